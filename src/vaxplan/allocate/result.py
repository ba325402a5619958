"""A finished plan."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from vaxplan.allocate.fresh import FreshTest
from vaxplan.allocate.recount import Outcome
from vaxplan.case.case import Case, Shortage
from vaxplan.model.community import Community
from vaxplan.model.households import Policy
from vaxplan.solve.problem import OPTIMAL_GAP

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Order:
    """Whole packs, and the risk with them."""

    doses: int
    reliability: float
    excess: float
    target_met: bool
    spare: float  # beyond what the policy uses
    unusable: float  # beyond what all its willing, eligible people could take
    invitations: tuple[str, ...] = ()  # whom the order serves


@dataclass(frozen=True, eq=False)
class Allocation:
    """One community's part. Doses and needs include its reserved doses."""

    community: Community
    level: int
    policy: Policy
    outcome: Outcome
    need: float
    need_by_level: tuple[float | None, ...]  # None where the target is out of reach
    invitations: tuple[str, ...]  # sentences, under `eligibility` and `age`
    wanted_reliability: float | None
    fresh: FreshTest | None = None
    against_infection: Outcome | None = None  # where the plan is for another criterion
    order: Order | None = None

    @property
    def doses(self) -> float:
        return self.outcome.doses + self.community.reserved_doses

    @property
    def population(self) -> float:
        return self.community.households.population

    @property
    def reachable(self) -> bool:
        return self.need_by_level[self.level] is not None


@dataclass(frozen=True)
class NextDoses:
    """What a few more doses would buy in a shortage."""

    doses: float
    objective: float | None  # the shortage rule's, with them; None if they end the shortage
    recipients: dict[str, float]  # the change in doses, by community id


@dataclass(frozen=True)
class Balance:
    """The supply against the need."""

    supply: float
    need: float  # the smallest supply that some choice of levels fits
    unlimited: float  # the doses that the plan would take with no limit
    unused: float
    rule: Shortage | None  # set where the supply falls short
    next_doses: NextDoses | None

    @property
    def missing(self) -> float:
        return max(self.need - self.supply, 0.0) if self.rule else 0.0


@dataclass(frozen=True)
class FloorPrice:
    """What the coverage floors add."""

    doses: float  # to the need, at the plan's levels
    excess: float | None  # in a shortage, to the mean excess; under `equal_risk`, to the largest


@dataclass(frozen=True, eq=False)
class Plan:
    case: Case = field(repr=False)
    allocations: tuple[Allocation, ...] = field(repr=False)
    objective: float
    bound: float
    balance: Balance | None  # None where the supply is unlimited
    floor_price: FloorPrice | None
    warnings: tuple[str, ...]
    solver: str
    requested_gap: float = field(repr=False)
    timings: dict[str, float] = field(repr=False)

    @property
    def gap(self) -> float:
        """How far above the proven bound the objective may lie, as a share of it."""
        doubt = max(self.objective - self.bound, 0.0)
        return doubt / abs(self.objective) if self.objective else float(doubt > 0)

    @property
    def status(self) -> Literal["optimal", "feasible", "short"]:
        if not all(allocation.outcome.target_met for allocation in self.allocations):
            return "short"
        return "optimal" if self.gap <= OPTIMAL_GAP else "feasible"

    @property
    def doses(self) -> float:
        return sum(allocation.doses for allocation in self.allocations)

    @property
    def population(self) -> float:
        return sum(allocation.population for allocation in self.allocations)

    @property
    def excess(self) -> float:
        """The mean excess, weighted by population."""
        return self.mean([allocation.outcome.after.excess for allocation in self.allocations])

    def mean(self, values: list[float]) -> float:
        """The population-weighted mean of one value for each community."""
        return float(np.average(values, weights=[a.population for a in self.allocations]))

    def to_dict(self) -> dict[str, Any]:
        """What `plan --json` prints."""
        from vaxplan.allocate.record import record

        return record(self)

    @cached_property
    def communities(self) -> "pd.DataFrame":
        """A row for each community."""
        from vaxplan.allocate.frames import communities_frame

        return communities_frame(self)

    @cached_property
    def coverage(self) -> "pd.DataFrame":
        """People and doses by community, status, household size and age group."""
        from vaxplan.allocate.frames import coverage_frame

        return coverage_frame(self)

    @cached_property
    def policy(self) -> "pd.DataFrame":
        """For each household type, whom to invite and in what share of those households."""
        from vaxplan.allocate.frames import policy_frame

        return policy_frame(self)
