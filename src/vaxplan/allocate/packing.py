"""A decision made again in whole packs, with policies for the doses that are shipped."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from vaxplan.allocate.burden import Burdens
from vaxplan.allocate.decision import Decider, Decision
from vaxplan.allocate.supply.packs import DUST, Packs
from vaxplan.allocate.supply.queues import Queue
from vaxplan.arrays import Floats, Ints
from vaxplan.case.case import Case
from vaxplan.model.community import Community
from vaxplan.model.outcomes.table import OUTCOMES
from vaxplan.parallel.workers import Workers
from vaxplan.solve.least_excess import least_excess
from vaxplan.solve.pricing import Combination
from vaxplan.solve.subproblem import StoppingRule, Subproblem

_NEAR = 1.01  # times the least excess: no target is given up for less


class _Shortfall(NamedTuple):
    """The policy of least excess for an order. Its doses include the reserved ones."""

    policy: Combination
    doses: float
    excess: float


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
    return _for_targets(decider, decision, packs, workers, stopping)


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
    decider: Decider, decision: Decision, packs: Packs, workers: Workers, stopping: StoppingRule
) -> Decision:
    """An order that holds the need keeps the plan for the target; a smaller one is planned anew."""
    case, doses, needs = decider.case, decision.doses, decision.needs
    rule, known = case.supply.rule, [dict[int, _Shortfall]() for _ in doses]

    def plan_for(wanted: Sequence[Ints]) -> None:
        new = [[n for n in row.tolist() if n not in known[c]] for c, row in enumerate(wanted)]
        places = [c for c, orders in enumerate(new) if orders]
        jobs = [
            (case.communities[c], decision.levels[c], np.clip(new[c], floor, max(needs[c], floor)))
            for c in places
            for floor in [decider.floor_doses[c]]
        ]
        found = workers.map("Choosing among whole packs", partial(_planned, stopping), jobs)
        for c, plans in zip(places, found, strict=True):
            known[c].update(zip(new[c], plans, strict=True))

    def excess(orders: Ints) -> float:
        each = [own[n].excess for own, n in zip(known, orders.tolist(), strict=True)]
        return rule.overall(each, [c.households.population for c in case.communities])

    orders = packs.nearest(doses, needs)
    if rule.by_excess and (orders < needs - DUST).any():
        plan_for(candidates := packs.candidates(doses, needs))
        costs = [
            rule.pack_costs(row, np.array([own[n].excess for n in row.tolist()]), community)
            for row, own, community in zip(candidates, known, case.communities, strict=True)
        ]
        best = packs.best(candidates, costs, doses, needs)
        plan_for(list(best[:, None]))
        meets_more = (orders >= needs - DUST).sum() > (best >= needs - DUST).sum()
        orders = orders if meets_more and excess(orders) <= _NEAR * excess(best) else best
    # The reliability rule chose each plan for its own sake, so one stands if its order holds it.
    stands = orders >= (needs if rule.by_excess else doses) - DUST
    plan_for([orders[c : c + 1][: int(not own)] for c, own in enumerate(stands)])
    policies, used, at_need = list(decision.policies), doses.copy(), list(decision.at_need or ())
    for c, need in enumerate(row[n] for row, n in zip(decider.needs, decision.levels, strict=True)):
        if not stands[c]:
            policies[c], used[c], at_need[c] = *known[c][int(orders[c])][:2], False
        elif rule.by_excess and need.policy is not None:
            policies[c], used[c], at_need[c] = need.policy, needs[c], True
    return replace(decision, policies=policies, doses=used, at_need=at_need, orders=orders)


def _planned(
    stopping: StoppingRule, jobs: Sequence[tuple[Community, int, Floats]]
) -> list[list[_Shortfall]]:
    found = []
    for community, level, amounts in jobs:
        problem, pool, plans = Subproblem(community, level), None, []
        for doses in amounts:
            most = (doses - community.reserved_doses) / problem.population
            best = least_excess(problem, stopping, most_doses=most, start=pool)
            pool = best.pool
            plans.append(
                _Shortfall(best.combination, problem.doses(best.combination.mean), best.excess)
            )
        found.append(plans)
    return found
