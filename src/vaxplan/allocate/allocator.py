"""Who gets what from a supply: needs, then levels, then a shortage rule if no levels fit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from vaxplan.allocate.engine import Engine, Sharer
from vaxplan.allocate.results.invitations import Priority
from vaxplan.allocate.supply.limits import (
    Demand,
    Floor,
    ProRata,
    find_floors,
    floors_demand,
    too_little,
)
from vaxplan.allocate.supply.packs import orderable, pack_sizes, packed_floors
from vaxplan.arrays import Floats, Ints, bisected
from vaxplan.case.case import Case
from vaxplan.errors import SolverError
from vaxplan.model.community import Community, coverage_limits
from vaxplan.model.outcomes import OBJECTIVES, OUTCOMES, Burden
from vaxplan.notices import notice
from vaxplan.parallel.workers import Workers
from vaxplan.shortage.rule import Claim, TooLittle
from vaxplan.solve.knapsack import Pick, choose, fits
from vaxplan.solve.need import Need
from vaxplan.solve.response import Response, Vaccination
from vaxplan.solve.subproblem import StoppingRule


def allowed_levels(case: Case) -> list[int]:
    """Mildest first. A plan for an outcome weighs no levels: it takes one."""
    if case.choose in ("each", "common"):
        return [0] if case.objective in OUTCOMES else list(range(max(len(case.levels), 1)))
    return [case.levels.index(case.choose)]


class LevelChoice:
    """What each community may take at each level: its need there, reserved doses included."""

    def __init__(self, case: Case, needs: Sequence[Sequence[Need]]) -> None:
        self._case, self._allowed = case, np.array(allowed_levels(case))
        rows = [[row[level] for level in self._allowed] for row in needs]
        reachable = np.array([[need.reachable for need in row] for row in rows])
        # A level not proven out of reach may yet hold a better plan, so it counts in the bound.
        possible = reachable | np.array([[not need.proven for need in row] for row in rows])
        if case.choose == "common":
            reachable[:], possible[:] = reachable.all(axis=0), possible.all(axis=0)
        stuck = ~reachable.any(axis=1)
        reachable[stuck, -1] = possible[stuck, -1] = True
        reserved = np.array([[community.reserved_doses] for community in case.communities])
        doses = np.array([[need.doses for need in row] for row in rows]) + reserved
        bounds = np.array([[need.bound for need in row] for row in rows]) + reserved
        self._doses = np.where(reachable, doses, np.inf)
        self._bounds = np.where(possible, bounds, np.inf)

    @property
    def strictest(self) -> int:
        return int(self._allowed[-1])

    @property
    def least_supply(self) -> float:
        """The smallest supply that some choice of levels fits."""
        return float(self._grouped(self._doses).min(axis=1).sum())

    @property
    def least_supply_bound(self) -> float:
        return float(self._grouped(self._bounds).min(axis=1).sum())

    def _grouped(self, table: Floats) -> Floats:
        return table.sum(axis=0, keepdims=True) if self._case.choose == "common" else table

    def _objective(self, doses: Floats) -> Floats:
        communities = self._case.communities
        penalty = np.array([c.penalty for c in communities], dtype=float)[:, self._allowed]
        units = np.array(
            [OBJECTIVES[self._case.objective].units(c.households) for c in communities]
        )
        objective: Floats = doses / units[:, :1] + penalty * units[:, 1:]
        return objective

    def _pick(self, doses: Floats, supply: float, stopping: StoppingRule) -> Pick | None:
        return choose(self._grouped(self._objective(doses)), self._grouped(doses), supply, stopping)

    def best(self, supply: float | None, stopping: StoppingRule) -> Pick | None:
        """The level of each community, with the objective and its bound. None if nothing fits."""
        supply = math.inf if supply is None else supply
        stopping = stopping.tighter(0.2)
        plan, lower = (self._pick(table, supply, stopping) for table in (self._doses, self._bounds))
        if plan is None or lower is None:
            return None
        levels = np.broadcast_to(self._allowed[plan.items], len(self._doses))
        return Pick(levels, plan.cost, min(lower.bound, plan.cost))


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


def _excesses(community: Community, level: int, *vaccinations: Vaccination) -> list[float]:
    response = Response(community, level)
    return [response.excess(response.moments(given)) for given in vaccinations]


def overall_excess(
    case: Case,
    plans: Sequence[Sequence[Vaccination]],
    workers: Workers,
    levels: Sequence[int] | None = None,
) -> list[float]:
    """For each plan, as the shortage rule sums it up. Levels default to the strictest allowed."""
    levels = levels or [allowed_levels(case)[-1]] * len(case.communities)
    people = [community.households.population for community in case.communities]
    each = zip(
        *workers.each("Scoring plans", _excesses, case.communities, levels, *plans), strict=True
    )
    return [case.supply.rule.overall(excesses, people) for excesses in each]


WHOLE_NEED = 1 - 1e-13
_FALLS = "Even with the largest falls in reliability"
_OTHER_RULE = notice("raise `supply.may_fall`, or use another `supply.shortage` rule")


class Allocator:
    """One case's needs, solved once, to be decided at any number of supplies."""

    def __init__(
        self, case: Case, engine: Engine, workers: Workers, stopping: StoppingRule
    ) -> None:
        self.case, self._engine, self.workers, self._stopping = case, engine, workers, stopping
        self.reserved = np.array([community.reserved_doses for community in case.communities])
        self.floor_doses = self.reserved
        if any(map(coverage_limits, case.communities)):
            self.floor_doses = self.reserved + [floor.doses for floor in self._floors]
        self.needs = engine.needs(case.communities, allowed_levels(case)[-1])
        self.levels = LevelChoice(case, self.needs)

    @cached_property
    def _floors(self) -> list[Floor]:
        return find_floors(self.case, self.workers)

    @cached_property
    def unlimited(self) -> Decision:
        if (decision := self._at_need(None)) is None:
            raise SolverError("No choice of levels was found, though the supply is unlimited.")
        return decision

    @property
    def supply(self) -> float | None:
        """The case's own supply, in doses."""
        supply = self.case.supply
        if supply.share_of_need is not None:
            doses = supply.share_of_need * float(self.unlimited.doses.sum())
            enough = supply.share_of_need >= 1
            return orderable(doses, self.case.communities, self.floor_doses) if enough else doses
        return supply.stated_doses(self.case.population)

    @cached_property
    def pro_rata(self) -> ProRata:
        return ProRata(self.case)

    def fair_doses(self, supply: float, share: float) -> Floats | None:
        """The least that each gets in a shortage, apart from reserved doses. None for no share."""
        if not share:
            return None
        needs = np.array([row[self.levels.strictest].doses for row in self.needs])
        floors = np.array([floor.doses for floor in self._floors])
        return self.pro_rata.fair_doses(share, supply, floors, needs)

    def decide(self, supply: float | None, fair_share: float | None = None) -> Decision:
        """`fair_share` is the case's unless given. It can bind only in a shortage."""
        if supply is None:
            return self.unlimited
        if not fits(floors := float(self.floor_doses.sum()), supply):
            broken = floors_demand(self.case, floors)
            raise too_little(supply, broken, *self._packs_demand(), *self._rule_demand(floors))
        share = self.case.supply.fair_share if fair_share is None else fair_share
        return self._at_need(supply) or self._short(supply, share)

    def _packs_demand(self) -> Iterator[Demand]:
        if (pack := pack_sizes(self.case.communities)) is not None:
            yield packed_floors(self.floor_doses, pack)

    def _rule_demand(self, floors: float) -> Iterator[Demand]:
        """What the shortage rule needs, where a supply of just the floors is too little for it."""
        if not self.case.supply.rule.by_excess:
            try:
                self._sharer(floors - float(self.reserved.sum()), None)
            except TooLittle as short:
                yield self._falls_demand(short, self.case.supply.fair_share)

    def _falls_demand(self, short: TooLittle, share: float) -> Demand:
        reserved = float(self.reserved.sum())
        # A milder level with contacts of its own can need less than the strictest.
        low, enough = float(short.doses.sum()) + reserved, self.levels.least_supply
        if not share:
            return Demand(min(low, enough), f"{_FALLS}, the communities need", _OTHER_RULE)

        def covers(supply: float) -> bool:
            """Fair doses grow with the supply, but more slowly."""
            least = self.fair_doses(supply, share)
            return bool(
                np.maximum(short.doses, 0 if least is None else least).sum() + reserved <= supply
            )

        what = f"{_FALLS}, the communities and their fair shares need"
        return Demand(
            bisected(covers, min(low, enough), enough)[1],
            what,
            notice("lower `supply.fair_share`, {other_rule}", other_rule=_OTHER_RULE),
        )

    def _at_need(self, supply: float | None) -> Decision | None:
        if (pick := self.levels.best(supply, self._stopping)) is None:
            return None
        levels = pick.items.tolist()
        needs = [row[level] for row, level in zip(self.needs, levels, strict=True)]
        doses = self.reserved + [need.doses for need in needs]
        policies = [need.policy for need in needs if need.policy is not None]
        everyone = [True] * len(needs)
        return Decision(levels, policies, doses, doses, pick.cost, pick.bound, at_need=everyone)

    @cached_property
    def _sharer(self) -> Sharer:
        level = self.levels.strictest
        claims = [
            Claim(community, level, needs[level], floor.combination, floor.doses)
            for community, needs, floor in zip(
                self.case.communities, self.needs, self._floors, strict=True
            )
        ]
        return self._engine.sharer(self.case.supply.shortage, claims)

    def _short(self, supply: float, share: float) -> Decision:
        level, rule = self.levels.strictest, self.case.supply.rule
        reserved = float(self.reserved.sum())
        spendable = supply * SPENDABLE if rule.by_excess else supply
        least = self.fair_doses(supply, share)
        try:
            sharing = self._sharer(max(spendable - reserved, 0.0), least)
        except TooLittle as short:
            if fits((broken := self._falls_demand(short, share)).doses, supply):
                raise SolverError("The reliability rule refused a supply that fits.") from None
            raise too_little(supply, broken, *self._packs_demand()) from None
        needs = [row[level] for row in self.needs]
        policies, doses = list(sharing.policies), np.array(sharing.doses)
        if rule.by_excess:
            # Least excess is not every measure's aim, so a whole need goes to the plan made for it.
            for n, need in enumerate(needs):
                if need.policy is not None and doses[n] >= need.doses * WHOLE_NEED:
                    policies[n], doses[n] = need.policy, need.doses
        return Decision(
            [level] * len(needs),
            policies,
            self.reserved + doses,
            self.reserved + [need.doses for need in needs],
            sharing.objective,
            sharing.bound,
            self.case.supply.shortage,
            None if least is None else self.reserved + least,
            at_need=[policy is need.policy for policy, need in zip(policies, needs, strict=True)],
        )
