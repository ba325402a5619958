"""What floors, a fair share and the next doses are worth, by planning again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vaxplan.allocate.allocator import Allocator
from vaxplan.allocate.decision import Decision
from vaxplan.allocate.engine import NEXT_DOSES
from vaxplan.allocate.excess import overall_excess
from vaxplan.allocate.results.balance import NextDoses
from vaxplan.allocate.results.prices import FairSharePrice, FloorPrice
from vaxplan.allocate.supply.fair_share import SUGGESTED_SHARE, keeps
from vaxplan.allocate.supply.floors import without_floors
from vaxplan.case.case import Case
from vaxplan.parallel.workers import Workers
from vaxplan.solve.subproblem import StoppingRule

_PRICED_UNASKED = 100  # the most communities for which a fair share that is not set is priced


def with_next_doses(
    allocator: Allocator, supply: float | None, stopping: StoppingRule
) -> tuple[Decision, NextDoses | None]:
    """The decision and, in a shortage, what a few more doses would buy."""
    decision = allocator.decide(supply)
    if supply is None or decision.rule is None or stopping.late:
        return decision, None
    more = allocator.decide(supply + NEXT_DOSES)
    if stopping.late:
        return decision, None
    # Decide again on all that is now known, so that the difference is the doses' doing alone.
    decision = allocator.decide(supply)
    change = (more.doses - decision.doses).tolist()
    ids = (community.id for community in allocator.case.communities)
    recipients = {name: doses for name, doses in zip(ids, change, strict=True) if abs(doses) >= 0.5}
    return decision, NextDoses(NEXT_DOSES, more.objective if more.rule else None, recipients)


def floor_price(
    case: Case,
    decision: Decision,
    short_supply: float | None,
    allocator_for: Callable[[Case], Allocator],
    workers: Workers,
) -> FloorPrice | None:
    """None without floors. `short_supply` is the supply, if it falls short."""
    if not any(community.vaccine.has_floors for community in case.communities):
        return None
    free = allocator_for(replace(case, communities=tuple(map(without_floors, case.communities))))
    without = [row[level].doses for row, level in zip(free.needs, decision.levels, strict=True)]
    added = float(np.maximum(decision.needs - free.reserved - without, 0).sum())
    if short_supply is None:
        return FloorPrice(added, None)
    other = free.decide(short_supply)
    (unbound,) = overall_excess(free.case, [other.policies], workers, other.levels)
    (own,) = overall_excess(case, [decision.policies], workers, decision.levels)
    return FloorPrice(added, own - unbound)


def fair_share_price(
    allocator: Allocator, decision: Decision, supply: float, workers: Workers
) -> FairSharePrice | None:
    """In a shortage: of the case's own share or, where that is quick, of the suggested one."""
    case, own = allocator.case, allocator.case.supply.fair_share
    if not own and not (
        case.supply.rule.by_excess and 1 < len(case.communities) <= _PRICED_UNASKED
    ):
        return None
    least = None if own else allocator.fair_doses(supply, SUGGESTED_SHARE)
    other = decision
    if least is None or not keeps(decision.doses - allocator.reserved, least):
        other = allocator.decide(supply, 0.0 if own else SUGGESTED_SHARE)
    pair = [decision.policies, other.policies]
    fair, free = overall_excess(case, pair if own else pair[::-1], workers)
    return FairSharePrice(own or SUGGESTED_SHARE, bool(own), "excess", fair, free)
