"""A plan before its recount, and what the planner asks of whatever decides one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from vaxplan.allocate.results.priority import Priority
from vaxplan.allocate.supply.levels import LevelChoice
from vaxplan.arrays import Floats, Ints
from vaxplan.case.case import Case
from vaxplan.model.outcomes.table import Burden
from vaxplan.solve.need import Need
from vaxplan.solve.response import Vaccination

SPENDABLE = 1 - 1e-12  # so that rounding in a sum never takes a plan past the supply


@dataclass(frozen=True, eq=False)
class Decision:
    """Each community's level and policy, before the recount. Doses include the reserved ones."""

    levels: Sequence[int]
    policies: Sequence[Vaccination]
    doses: Floats
    needs: Floats  # at these levels
    objective: float
    bound: float | None  # None where nothing is proven
    rule: str | None = None  # where the supply falls short: a shortage rule, outcome or "priority"
    fair_doses: Floats | None = None  # the least that each must get, where there is a fair share
    priority: Priority | None = None
    burden: Burden | None = None
    at_need: Sequence[bool] | None = None  # whether each follows the plan made for its target
    orders: Ints | None = None  # the whole packs that these policies are made for
    packed: "Decision | None" = None  # the same decision made again in whole packs


class Decider(Protocol):
    """One case's needs, and its decision at any supply."""

    case: Case
    floor_doses: Floats  # reserved ones included

    @property
    def needs(self) -> Sequence[Sequence[Need]]: ...

    @property
    def levels(self) -> LevelChoice: ...

    @property
    def unlimited(self) -> Decision: ...

    def decide(self, supply: float | None) -> Decision: ...
