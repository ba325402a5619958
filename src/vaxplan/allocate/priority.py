"""Plans that follow one order of age groups everywhere, and the search for the best order."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations, product

import numpy as np

from vaxplan.allocate.allocator import (
    SPENDABLE,
    Decision,
    LevelChoice,
    allowed_levels,
    overall_excess,
)
from vaxplan.allocate.burden import Burdens
from vaxplan.allocate.results.invitations import Priority, Tiers
from vaxplan.allocate.sample import miniature
from vaxplan.allocate.supply.limits import floors_demand, keeps, too_little
from vaxplan.allocate.supply.queues import Queue, Ramp, eligible_groups, everyday_priority
from vaxplan.arrays import Floats
from vaxplan.case.case import Case
from vaxplan.errors import ConflictError, SolverError
from vaxplan.model.community import Community
from vaxplan.model.households import Offers
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.notices import notice
from vaxplan.parallel.workers import Workers
from vaxplan.phrases import significant
from vaxplan.solve.knapsack import fits
from vaxplan.solve.need import Need
from vaxplan.solve.response import Response, Vaccination
from vaxplan.solve.subproblem import StoppingRule

Rank = tuple[float, ...]
"""How well an order does. The lowest is the best."""

Ranking = Callable[[Sequence[Tiers]], dict[Tiers, Rank]]
"""The ranks of some orders. It leaves out those that cannot be followed."""


def every_order(groups: Sequence[int]) -> Iterator[Tiers]:
    """Shared tiers included."""
    if not groups:
        yield ()
    for count in range(len(groups), 0, -1):
        for tier in combinations(groups, count):
            for rest in every_order([group for group in groups if group not in tier]):
                yield (tier, *rest)


def three_tier_orders(groups: Sequence[int]) -> Iterator[Tiers]:
    """Those served whole, in part and not at all: any order leaves a supply as one of these."""
    for places in product(range(3), repeat=len(groups)):
        if 1 in places:
            pairs = list(zip(groups, places, strict=True))
            yield _tidy([[group for group, place in pairs if place == n] for n in range(3)])


def _tidy(tiers: Sequence[Sequence[int]]) -> Tiers:
    return tuple(tuple(sorted(tier)) for tier in tiers if tier)


def _neighbours(tiers: Tiers) -> Iterator[Tiers]:
    """The orders in which one group has moved, or two tiers have merged or changed places."""
    for group in (group for tier in tiers for group in tier):
        rest = _tidy([[other for other in tier if other != group] for tier in tiers])
        for n in range(len(rest) + 1):
            yield (*rest[:n], (group,), *rest[n:])
            if n < len(rest):
                yield _tidy([*rest[:n], (*rest[n], group), *rest[n + 1 :]])
    for n in range(len(tiers) - 1):
        yield _tidy([*tiers[:n], tiers[n] + tiers[n + 1], *tiers[n + 2 :]])
        yield (*tiers[:n], tiers[n + 1], tiers[n], *tiers[n + 2 :])


def climb(starts: Sequence[Tiers], ranking: Ranking, late: Callable[[], bool]) -> dict[Tiers, Rank]:
    """From each start, move to the best neighbour while that helps. Gives every order ranked."""
    ranks, tried = ranking(starts), set(starts)
    for current in sorted(ranks, key=ranks.__getitem__):
        while not late():
            near = list(dict.fromkeys([current, *_neighbours(current)]))
            ranks |= ranking([tiers for tiers in near if tiers not in tried])
            tried.update(near)
            if (best := min(filter(ranks.__contains__, near), key=ranks.__getitem__)) == current:
                break
            current = best
    return ranks


@dataclass(frozen=True, eq=False)
class OrderNeed(Need):
    """A need that is met by going to `step` of an order, and so has no policy of its own."""

    step: float = 0.0


class _Walk:
    """One community at one level. Orders share most of their tiers' work, so it is kept."""

    def __init__(self, response: Response) -> None:
        self._response, self._met = response, dict[bytes, bool]()
        self._within: dict[bytes, float | None] = {}

    def _moments(self, ramp: Ramp, step: float) -> Floats:
        return self._response.offer_moments(ramp.at(step))

    def _meets(self, ramp: Ramp, step: int) -> bool:
        if (key := ramp.at(step).tobytes()) not in self._met:
            self._met[key] = self._response.meets_target(self._moments(ramp, step))
        return self._met[key]

    def _first_step(self, ramp: Ramp) -> float | None:
        end = next((n for n in range(int(ramp.end) + 1) if self._meets(ramp, n)), None)
        if not end:
            return end
        if (key := ramp.at(end - 1).tobytes() + ramp.at(end).tobytes()) not in self._within:
            self._within[key] = self._response.first_to_meet(
                lambda part: self._moments(ramp, end - 1 + part), 1.0
            )
        return end if (part := self._within[key]) is None else end - 1 + part

    def need(self, ramp: Ramp, closest: bool) -> OrderNeed:
        """With `closest`, a target out of reach takes the tiers that still lower the excess."""
        response, reachable = self._response, True
        if (step := self._first_step(ramp)) is None:
            if not closest:
                return OrderNeed(None, math.inf, math.inf, reachable=False)
            step, reachable = ramp.end, False
            least = response.excess(self._moments(ramp, step)) * (1 + 1e-9)
            while step and response.excess(self._moments(ramp, step - 1)) <= least:
                step -= 1
        doses = response.doses(self._moments(ramp, step)) - response.community.reserved_doses
        return OrderNeed(None, doses, doses, reachable, step=step)


def _needs(strictest: int, community: Community, *ramps: Ramp) -> list[list[OrderNeed]]:
    response = Response(community)
    target = community.risk.resolved(response.unvaccinated, response.probability)
    response.community = replace(community, risk=target)
    walks = [_Walk(response.at_level(n)) for n in range(len(community.scenarios.is_rt))]
    return [[walk.need(ramp, n == strictest) for n, walk in enumerate(walks)] for ramp in ramps]


def order_needs(
    communities: Sequence[Community], queues: Sequence[Queue], strictest: int, workers: Workers
) -> list[Sequence[Sequence[OrderNeed]]]:
    """By (queue, community, level)."""
    stage, ramps = "Working out what the order needs", (queue.ramps for queue in queues)
    return list(
        zip(*workers.each(stage, partial(_needs, strictest), communities, *ramps), strict=True)
    )


def no_order_fits(which: str) -> ConflictError:
    return ConflictError(
        notice(
            "{which} keeps the coverage floors within the caps, the uptake and the supply. Lower "
            "the floors, raise the caps or the supply, or change `vaccine.priority`.",
            which=which,
        ),
        remedy="vaccine.priority",
    )


class PriorityAllocator:
    """Shares a supply by following one order of age groups in every community."""

    def __init__(
        self,
        case: Case,
        priority: Priority,
        workers: Workers,
        known: tuple[Queue, Sequence[Sequence[OrderNeed]]] | None = None,
    ) -> None:
        """`known` is the order's queue and needs, where the caller has them already."""
        if (queue := known[0] if known else Queue.following(case, priority)) is None:
            raise no_order_fits("No plan in this order")
        self.case, self.priority, self.queue, self._workers = case, priority, queue, workers
        self._level = allowed_levels(case)[-1]
        self._reserved = np.array([community.reserved_doses for community in case.communities])
        self.floor_doses = self._reserved + queue.by_community(0.0)
        self.needs = (
            known[1] if known else order_needs(case.communities, [queue], self._level, workers)[0]
        )
        self.levels = LevelChoice(case, self.needs)

    @cached_property
    def unlimited(self) -> Decision:
        if (decision := self.at_need(None)) is None:
            raise SolverError("No choice of levels was found, though the supply is unlimited.")
        return decision

    def at_need(self, supply: float | None) -> Decision | None:
        """None where no choice of levels fits the supply."""
        if (pick := self.levels.best(supply, StoppingRule())) is None:
            return None
        levels = pick.items.tolist()
        needs = [row[level] for row, level in zip(self.needs, levels, strict=True)]
        offers = [Offers(r.at(n.step)) for r, n in zip(self.queue.ramps, needs, strict=True)]
        doses = self._reserved + [need.doses for need in needs]
        everyone = [True] * len(needs)
        return Decision(
            levels, offers, doses, doses, pick.cost, None, priority=self.priority, at_need=everyone
        )

    def decide(self, supply: float | None) -> Decision:
        """With the decision's burden, which is also its objective under an outcome."""
        case, outcome = self.case, self.case.objective
        if supply is not None and not fits(floors := float(self.floor_doses.sum()), supply):
            raise too_little(supply, floors_demand(case, floors))
        decision = self.unlimited
        if supply is not None:
            at_need = None if outcome in OUTCOMES else self.at_need(supply)
            decision = at_need or self._with_all(supply)
        burdens = Burdens(case.communities, levels=decision.levels)
        (burden,) = burdens.of([decision.policies], self._workers)
        objective = burden[outcome] if outcome in OUTCOMES else None
        if objective is None and decision.rule is not None:
            (objective,) = overall_excess(case, [decision.policies], self._workers)
        return replace(
            decision,
            burden=burden,
            objective=decision.objective if objective is None else objective,
        )

    def _with_all(self, supply: float) -> Decision:
        step, level = self.queue.step_for(supply * SPENDABLE), self._level
        doses = self._reserved + self.queue.by_community(step)
        needs = self._reserved + [row[level].doses for row in self.needs]
        return Decision(
            [level] * len(self.needs),
            self.queue.offers(step),
            doses,
            needs,
            np.nan,
            None,
            None if fits(self.levels.least_supply, supply) else "priority",
            priority=self.priority,
            at_need=(doses >= needs).tolist(),
        )


_ALL_ORDERS, _ALL_THREE_TIERS = 5, 6  # the most age groups for which all are tried
_COMMUNITIES, _SCENARIOS = 12, 200  # in the sample that ranks orders by doses or excess
_FINALISTS = 4
NEAR = 1.15  # a sample may misjudge one plan against another by this factor


def case_priority(
    case: Case, supply: float | None, workers: Workers, stopping: StoppingRule
) -> Priority:
    """The order that `vaccine.priority` names or gives."""
    if isinstance(case.priority, tuple):
        return Priority(case.priority)
    if case.priority in (None, "best"):
        return best_order(case, supply, workers, stopping)
    return everyday_priority(case, str(case.priority))


def best_order(
    case: Case, supply: float | None, workers: Workers, stopping: StoppingRule
) -> Priority:
    """The order that does best on the case's objective, or on excess where the supply is short.

    Raises ConflictError if no order keeps the limits.
    """
    levels = [allowed_levels(case)[-1]] * len(case.communities)
    if supply is not None and case.objective in OUTCOMES:
        search = OutcomeOrders(case, supply, workers)
        ranks, exact = search.ranks(stopping), search.sample.whole
        settle: Ranking = partial(search.ranking, burdens=Burdens(case.communities, levels=levels))
    else:
        small = miniature(case, _COMMUNITIES, _SCENARIOS)
        ranks = _searched(case, partial(_by_doses, small, supply, workers), stopping, False)
        exact, settle = small is case, partial(_by_doses, case, supply, workers)
    if not exact:
        ranks = settle(finalists(ranks))
    if not ranks:
        raise no_order_fits("No order of age groups")
    return Priority(min(ranks, key=lambda tiers: (ranks[tiers], len(tiers))))


def finalists(ranks: dict[Tiers, Rank]) -> list[Tiers]:
    """The best few orders that differ in what they do. Of those alike, the simplest is taken."""
    distinct: dict[Rank, Tiers] = {}
    for tiers in sorted(ranks, key=lambda tiers: (ranks[tiers], len(tiers))):
        distinct.setdefault(ranks[tiers][:3], tiers)
    return list(distinct.values())[:_FINALISTS]


def _searched(
    case: Case, ranking: Ranking, stopping: StoppingRule, three_tiers: bool
) -> dict[Tiers, Rank]:
    groups = eligible_groups(case)
    if three_tiers and len(groups) <= _ALL_THREE_TIERS:
        return ranking(list(dict.fromkeys(three_tier_orders(groups))))
    # Limits on everyone together make each order's queue slow to build.
    if len(groups) <= _ALL_ORDERS - (not all(map(Queue.by_age_only, case.communities))):
        return ranking(list(every_order(groups)))
    oldest = everyday_priority(case, "oldest_first").tiers or ()
    return climb([oldest, oldest[::-1], (groups,)], ranking, lambda: stopping.late)


def _queues(case: Case, supply: float | None, orders: Sequence[Tiers]) -> dict[Tiers, Queue]:
    made = zip(orders, Queue.in_orders(case, orders), strict=True)
    return {tiers: q for tiers, q in made if q and (supply is None or q.fits(supply))}


def _by_doses(
    case: Case, supply: float | None, workers: Workers, orders: Sequence[Tiers]
) -> dict[Tiers, Rank]:
    """An order whose needs fit the supply beats one whose needs do not."""
    if not (queues := _queues(case, supply, orders)):
        return {}
    needs = order_needs(case.communities, list(queues.values()), allowed_levels(case)[-1], workers)
    ranks: dict[Tiers, Rank] = {}
    short: dict[Tiers, float] = {}
    plans: dict[Tiers, Sequence[Vaccination]] = {}
    for (tiers, queue), own in zip(queues.items(), needs, strict=True):
        by_priority = PriorityAllocator(case, Priority(tiers), workers, (queue, own))
        if (decision := by_priority.at_need(supply)) is None:
            short[tiers] = by_priority.levels.least_supply
        else:
            missed = sum(not row[n].reachable for row, n in zip(own, decision.levels, strict=True))
            ranks[tiers] = 0, missed, significant(decision.objective, 9)
            plans[tiers] = decision.policies
    if supply is not None and short:
        spent = {tiers: queues[tiers] for tiers in short}
        excesses = _with_all(spent, supply, partial(overall_excess, case, workers=workers), {})
        ranks |= {tiers: (1, 0, excess, short[tiers]) for tiers, excess in excesses.items()}

    def plan(tiers: Tiers) -> Sequence[Vaccination]:
        return plans.get(tiers) or queues[tiers].sharing(supply or 0.0)

    return _ties_by_deaths(case, ranks, plan, workers)


def _ties_by_deaths(
    case: Case,
    ranks: dict[Tiers, Rank],
    plan: Callable[[Tiers], Sequence[Vaccination]],
    workers: Workers,
) -> dict[Tiers, Rank]:
    """Without the orders that tie for first place and leave more deaths than another of them."""
    first = min(ranks.values(), default=())[:3]
    tied = [tiers for tiers, rank in ranks.items() if rank[:3] == first]
    if len(tied) < 2 or case.objective == "deaths" or not case.counts_deaths:
        return ranks
    levels = [allowed_levels(case)[-1]] * len(case.communities)
    deaths = Burdens.rough(case.communities, levels).counts("deaths", [*map(plan, tied)], workers)
    worse = {tiers for tiers, n in zip(tied, deaths, strict=True) if n > min(deaths) * (1 + 1e-6)}
    return {tiers: rank for tiers, rank in ranks.items() if tiers not in worse}


def _with_all(
    queues: dict[Tiers, Queue],
    supply: float,
    score: Callable[[Sequence[Sequence[Offers]]], Sequence[float]],
    scores: dict[int, float],
) -> dict[Tiers, float]:
    """Each order's score with the whole supply. `scores` keeps them, by the coverage reached."""
    plans: dict[int, list[Offers]] = {}
    keys = {}
    for tiers, queue in queues.items():
        step = queue.step_for(supply * SPENDABLE)
        keys[tiers] = key = hash(queue.coverage(step).round(9).tobytes())
        if key not in plans and key not in scores:
            plans[key] = queue.offers(step)
    if plans:
        scores.update(zip(plans, score(list(plans.values())), strict=True))
    return {tiers: significant(scores[key], 9) for tiers, key in keys.items()}


class OutcomeOrders:
    """Orders ranked by the case's outcome, with the whole supply."""

    def __init__(self, case: Case, supply: float, workers: Workers) -> None:
        self._case, self._supply, self._workers = case, supply, workers
        levels = [allowed_levels(case)[-1]] * len(case.communities)
        self.sample = Burdens.rough(case.communities, levels)
        self._on_sample: dict[int, float] = {}

    def ranks(self, stopping: StoppingRule, fair_doses: Floats | None = None) -> dict[Tiers, Rank]:
        """On the sample. Orders that give some community less than `fair_doses` are left out."""
        by_age = all(map(Queue.by_age_only, self._case.communities))
        ranking = partial(self.ranking, burdens=self.sample, fair_doses=fair_doses)
        return _searched(self._case, ranking, stopping, by_age)

    def ranking(
        self, orders: Sequence[Tiers], burdens: Burdens, fair_doses: Floats | None = None
    ) -> dict[Tiers, Rank]:
        queues, supply = _queues(self._case, self._supply, orders), self._supply
        if fair_doses is not None:
            given = {t: q.by_community(q.step_for(supply * SPENDABLE)) for t, q in queues.items()}
            queues = {t: q for t, q in queues.items() if keeps(given[t], fair_doses)}
        score = partial(burdens.counts, self._case.objective, workers=self._workers)
        known = self._on_sample if burdens is self.sample else {}
        ranks: dict[Tiers, Rank]
        ranks = {tiers: (n,) for tiers, n in _with_all(queues, supply, score, known).items()}
        return _ties_by_deaths(
            self._case, ranks, lambda t: queues[t].sharing(supply), self._workers
        )
