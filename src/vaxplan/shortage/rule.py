"""What every shortage rule is given, gives back and says of itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.model.community import Community
from vaxplan.model.households import Policy
from vaxplan.parallel.workers import Workers
from vaxplan.solve.need import Need
from vaxplan.solve.pricing import Combination
from vaxplan.solve.subproblem import StoppingRule


@dataclass(frozen=True, eq=False)
class Claim:
    """A community in a shortage, at its strictest allowed level."""

    community: Community
    level: int
    need: Need
    floor: Combination  # the cheapest policy within its coverage limits
    floor_doses: float


@dataclass(frozen=True, eq=False)
class Sharing:
    """How a rule shares a supply. Reserved doses are already set aside, and count nowhere here."""

    policies: Sequence[Combination | Policy]
    doses: Sequence[float]
    objective: float
    bound: float


class TooLittle(Exception):
    """Even with the largest falls in reliability, the communities' `doses` pass the supply."""

    def __init__(self, doses: Floats) -> None:
        super().__init__(doses)
        self.doses = doses


class ShortageRule(ABC):
    """One rule on one set of claims. It may keep what it learns between supplies."""

    label: ClassVar[str]  # as a form offers it
    how: ClassVar[str]  # to follow "the doses are shared"
    aim: ClassVar[str]  # to follow "it minimises"
    why_no_more: ClassVar[str]  # why a community is left short
    by_excess: ClassVar[bool] = True  # it takes any supply above the floors, and passes no need
    overall_word: ClassVar[str] = "average"  # what `overall` is

    def __init__(self, claims: Sequence[Claim], stopping: StoppingRule, workers: Workers) -> None:
        self._stopping, self._workers = stopping, workers

    @abstractmethod
    def share(self, supply: float, least: Floats | None = None) -> Sharing:
        """The supply covers the floors, and `least`: doses that each must get, within its need.

        Raises `TooLittle` if the rule needs more still.
        """

    @staticmethod
    def overall(excess: Sequence[float], people: Sequence[float]) -> float:
        """One excess for all the communities."""
        return float(np.average(excess, weights=people))

    @staticmethod
    def pack_costs(orders: Ints, excess: Floats, community: Community) -> Floats:
        """What each of a community's possible orders costs, given the excess that each leaves."""
        return excess * community.households.population
