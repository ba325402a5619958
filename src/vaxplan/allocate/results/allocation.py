"""One community's part of a plan."""

from collections.abc import Sequence
from dataclasses import dataclass

from vaxplan.allocate.verification.out_of_sample import OutOfSample
from vaxplan.allocate.verification.recount import Recount
from vaxplan.model.community import Community
from vaxplan.model.households import Policy
from vaxplan.model.offers import Offers
from vaxplan.phrases import joined


@dataclass(frozen=True)
class Order:
    """The whole packs that a community is shipped."""

    doses: int
    unrounded: float  # what it would get if packs could be split
    spare: float  # beyond what the policy uses
    unusable: float  # beyond what all its willing, eligible people could take


@dataclass(frozen=True, eq=False)
class Allocation:
    """One community's part. Doses and needs include its reserved doses.

    With packs, the policy and every figure that follows from it are for the order.
    """

    community: Community
    level: int
    policy: Policy | Offers  # offers, where the plan follows an order
    recount: Recount
    need: float
    need_by_level: tuple[float | None, ...]  # None where the target is out of reach
    invitations: tuple[str, ...]  # sentences, under `eligibility`, `age` or an order
    out_of_sample: OutOfSample | None = None
    against_infection: Recount | None = None  # where the plan is for another criterion
    order: Order | None = None
    pro_rata: float | None = None  # its doses under pro rata, where the supply limits the plan

    @property
    def doses(self) -> float:
        """Those that its policy uses."""
        return self.recount.doses + self.community.reserved_doses

    @property
    def unrounded_doses(self) -> float:
        return self.order.unrounded if self.order else self.doses

    @property
    def population(self) -> float:
        return self.community.households.population

    @property
    def share_of_pro_rata(self) -> float | None:
        """Its doses over those that pro rata would give it, both apart from reserved ones."""
        return self.recount.doses / self.pro_rata if self.pro_rata else None

    @property
    def reachable(self) -> bool:
        return self.need_by_level[self.level] is not None

    @property
    def coverage(self) -> float:
        """The share of its people that get a course."""
        return float(self.recount.courses.sum()) / self.population

    @property
    def verdict(self) -> str:
        """Whether it meets its target, in a word or three."""
        return "met" if self.recount.target_met else "missed" if self.reachable else "out of reach"


def names(allocations: Sequence[Allocation]) -> str:
    """The first few communities' names, as a sentence lists them."""
    return joined([allocation.community.name for allocation in allocations], most=6)
