"""A decision made again in whole packs, with policies for the doses that are shipped."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from vaxplan.allocate.allocator import Decider, Decision
from vaxplan.allocate.burden import Burdens
from vaxplan.allocate.supply.packs import DUST, Packs
from vaxplan.allocate.supply.queues import Queue
from vaxplan.arrays import Floats, Ints
from vaxplan.case.case import Case
from vaxplan.model.community import Community
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.parallel.workers import Workers
from vaxplan.solve.need import least_excess
from vaxplan.solve.pricing import Combination
from vaxplan.solve.subproblem import StoppingRule, Subproblem

_NEAR = 1.01  # times the least excess: no target is given up for less


class _Shortfall(NamedTuple):
    """The policy of least excess for an order. Its doses include the reserved ones."""

    policy: Combination
    doses: float
    excess: float


class _Shortfalls:
    """The policies of least excess for the orders that are tried, each solved once."""

    def __init__(
        self, decider: Decider, decision: Decision, workers: Workers, stopping: StoppingRule
    ) -> None:
        self._case, self._floors, self._decision = decider.case, decider.floor_doses, decision
        self._workers, self._stopping = workers, stopping
        self._known = [dict[int, _Shortfall]() for _ in decision.doses]

    def solve(self, orders: Mapping[int, Sequence[int]]) -> None:
        """Plan for these orders, by the community's index."""
        new = {c: [n for n in row if n not in self._known[c]] for c, row in orders.items()}
        new = {c: row for c, row in new.items() if row}
        places = [self._case.communities[c] for c in new], [self._decision.levels[c] for c in new]
        most = np.maximum(self._decision.needs, self._floors)
        usable = (np.clip(row, self._floors[c], most[c]) for c, row in new.items())
        task = partial(_planned, self._stopping)
        found = self._workers.each("Choosing among whole packs", task, *places, usable)
        for (c, row), plans in zip(new.items(), found, strict=True):
            self._known[c].update(zip(row, plans, strict=True))

    def of(self, community: int, order: int) -> _Shortfall:
        return self._known[community][order]

    def overall_excess(self, orders: Ints) -> float:
        """With one order for each community."""
        self.solve({c: [order] for c, order in enumerate(orders.tolist())})
        each = [self.of(c, order).excess for c, order in enumerate(orders.tolist())]
        people = [community.households.population for community in self._case.communities]
        return self._case.supply.rule.overall(each, people)


def in_packs(
    decider: Decider,
    decision: Decision,
    supply: float | None,
    workers: Workers,
    stopping: StoppingRule,
) -> Decision | None:
    """None without packs. A search for an outcome has chosen its packs already."""
    case = decider.case
    packs = Packs.of(case, decider.floor_doses, decision.fair_doses, supply)
    if packs is None or decision.packed:
        return decision.packed
    if queue := decision.priority and Queue.following(case, decision.priority):
        return _in_order(case, decision, queue, packs, workers)
    return _for_targets(decider, decision, packs, _Shortfalls(decider, decision, workers, stopping))


def _in_order(
    case: Case, decision: Decision, queue: Queue, packs: Packs, workers: Workers
) -> Decision:
    """All are to reach the same point in the order, so each gets the packs nearest to it."""
    doses = decision.doses
    spent = case.objective in OUTCOMES or decision.rule is not None
    orders = packs.nearest(doses, doses)
    kept = (orders >= doses - DUST) & (not spent)
    offers = zip(kept, decision.policies, queue.within(orders.tolist()), strict=True)
    policies = [own if keeps else other for keeps, own, other in offers]
    used = np.where(kept, doses, np.minimum(orders, queue.most_doses))
    (burden,) = Burdens(case.communities, levels=decision.levels).of([policies], workers)
    return replace(
        decision, policies=policies, doses=used, burden=burden, at_need=kept.tolist(), orders=orders
    )


def _for_targets(
    decider: Decider, decision: Decision, packs: Packs, shortfalls: _Shortfalls
) -> Decision:
    """An order that holds the need keeps the plan for the target; a smaller one is planned anew."""
    doses, needs, by_excess = decision.doses, decision.needs, decider.case.supply.rule.by_excess
    orders = packs.nearest(doses, needs)
    if by_excess and (orders < needs - DUST).any():
        orders = _orders_by_excess(decider.case, decision, packs, orders, shortfalls)
    # The reliability rule chose each plan for its own sake, so one stands if its order holds it.
    stands = orders >= (needs if by_excess else doses) - DUST
    shortfalls.solve({c: [order] for c, order in enumerate(orders.tolist()) if not stands[c]})
    policies, used, at_need = list(decision.policies), doses.copy(), list(decision.at_need or ())
    for c, order in enumerate(orders.tolist()):
        need = decider.needs[c][decision.levels[c]]
        if not stands[c]:
            short = shortfalls.of(c, order)
            policies[c], used[c], at_need[c] = short.policy, short.doses, False
        elif by_excess and need.policy is not None:
            policies[c], used[c], at_need[c] = need.policy, needs[c], True
    return replace(decision, policies=policies, doses=used, at_need=at_need, orders=orders)


def _orders_by_excess(
    case: Case, decision: Decision, packs: Packs, nearest: Ints, shortfalls: _Shortfalls
) -> Ints:
    """The orders of least excess, or the `nearest` if they meet more targets at little cost."""
    doses, needs = decision.doses, decision.needs
    candidates, costs = packs.candidates(doses, needs), []
    shortfalls.solve({c: row.tolist() for c, row in enumerate(candidates)})
    for c, row in enumerate(candidates):
        excess = np.array([shortfalls.of(c, order).excess for order in row.tolist()])
        costs.append(case.supply.rule.pack_costs(row, excess, case.communities[c]))
    best = packs.best(candidates, costs, doses, needs)
    near = shortfalls.overall_excess(nearest) <= _NEAR * shortfalls.overall_excess(best)
    meets_more = (nearest >= needs - DUST).sum() > (best >= needs - DUST).sum()
    return nearest if near and meets_more else best


def _planned(
    stopping: StoppingRule, place: Community, level: int, amounts: Floats
) -> list[_Shortfall]:
    problem, pool, plans = Subproblem(place, level), None, []
    for doses in amounts:
        most = (doses - place.reserved_doses) / problem.population
        best = least_excess(problem, stopping, most_doses=most, start=pool)
        pool, policy = best.pool, best.combination
        plans.append(_Shortfall(policy, problem.doses(policy.mean), best.excess))
    return plans
