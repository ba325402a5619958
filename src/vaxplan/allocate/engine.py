"""What the planner asks of a solver. The fast method and the plain model both answer it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from vaxplan.case.case import Shortage
from vaxplan.model.community import Community
from vaxplan.model.households import Policy
from vaxplan.solve.need import Need
from vaxplan.solve.pricing import Mix

NEXT_DOSES = 1_000


@dataclass(frozen=True, eq=False)
class Claim:
    """A community in a shortage, at its strictest allowed level."""

    community: Community
    level: int
    need: Need
    floor: Mix  # the cheapest policy within its coverage limits
    floor_doses: float


@dataclass(frozen=True, eq=False)
class Sharing:
    """How a rule shares a supply. Reserved doses are already set aside, and count nowhere here."""

    policies: Sequence[Mix | Policy]
    doses: Sequence[float]
    objective: float
    bound: float


class Sharer(Protocol):
    """One shortage rule on one set of claims. It may keep what it learns between supplies."""

    def share(self, supply: float) -> Sharing:
        """The supply covers the floors. Raises `TooLittle` if the rule needs more still."""


class TooLittle(Exception):
    """Even the largest falls in reliability take `doses`, which is more than the supply."""

    def __init__(self, doses: float) -> None:
        super().__init__(doses)
        self.doses = doses


class Engine(Protocol):
    def needs(self, communities: Sequence[Community], strictest: int) -> list[Sequence[Need]]:
        """Each community's need at every level. Its coverage limits are known to be consistent."""

    def sharer(self, rule: Shortage, claims: Sequence[Claim]) -> Sharer: ...
