"""The search for the best order: of the cells in every community, and then of some communities.

From each start, the gradient ranks the orders that are one move away, and simulations settle the
most promising. Herd immunity gives several local optima, so the starts differ widely.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from vaxplan.arrays import Floats, ratio
from vaxplan.campaigns.search.objective import MeanOutcome
from vaxplan.campaigns.supply.logistics import Logistics, Schedule
from vaxplan.campaigns.supply.rules import Rules
from vaxplan.case.tiers import Order, Tier, in_turn

Tiers = tuple[tuple[int, ...], ...]  # an order that is the same everywhere, as its cells

_OUTBREAK = 10  # times the share who are infectious elsewhere
_AHEAD = 1, 2, 3, 5, 10  # communities: more would be too many to announce
_GAIN = 1e-5  # a smaller share of the outcome is no reason to move
_CLOSE = 0.01  # of the outcome: fresh scenarios may rank two such orders the other way
_MOST_MOVES = 60  # from one start
_MOST_RANKED = 150  # moves, where the cells are many
_TRIES = 2  # failures in a row that end a descent
_LAST_TRIES = 6  # the same for the best order of all
_CHEAP_STEPS = 1_000_000  # the work that buys more tries: a small case tries every move


def find_order(
    objective: MeanOutcome,
    first: Order,
    rules: Sequence[Order],
    tick: Callable[[], None] = lambda: None,
) -> list[Order]:
    """The best order found behind the tiers `first`, and any other local optimum that is close.

    The best is never worse than any of `rules`.
    """
    search = _OrderSearch(objective, first, tick)
    if not search.cells:
        return [first]
    given = [search.own_part(rule) for rule in rules]
    more = _CHEAP_STEPS // objective.epidemic.steps
    starts = dict.fromkeys(search.starts())
    optima = [search.descend(start, _TRIES + more) for start in starts]
    best = search.descend(min([*optima, *given], key=search.value), _LAST_TRIES + more)
    close = {search.key(order): order for order in [best, *optima]}.values()
    bar = search.value(best) * (1 + _CLOSE)
    best_ones = (search.completed(order) for order in close if search.value(order) <= bar)
    return [(*first, *map(Tier, order)) for order in best_ones]


def with_communities_first(
    objective: MeanOutcome,
    first: Order,
    order: Order,
    gain: float,
    fair: Callable[[Schedule], bool],
) -> Order | None:
    """The best order found that puts some communities ahead, if it gains about so much.

    Those with an outbreak lead, and then those where a dose does most. The rest may be left out,
    where the others can take every dose: a full clinic would otherwise pass its doses on to them.
    """
    logistics, rules, epidemic = objective.logistics, Rules(objective.logistics), objective.epidemic
    plain, waiting = rules.schedule(order), logistics.waiting.copy()
    value, slope = objective.with_slope(plain)
    for tier in first:
        waiting *= ~tier.members(waiting.shape) | tier.to_floor
    worth = _early_worth(logistics, slope) * waiting
    ill = epidemic.probability @ epidemic.state.infectious.sum(axis=0)
    people = epidemic.rates.people.sum(axis=(0, 1))
    elsewhere = (ill.sum() - ill) / (people.sum() - people)
    outbreak = np.flatnonzero(ill / people > _OUTBREAK * elsewhere).tolist()[: _AHEAD[-1]]
    ranked = [
        c
        for c in np.argsort(ratio(worth.sum(axis=1), waiting.sum(axis=1))).tolist()
        if c not in outbreak
    ]

    def tiers(places: list[int], share: float) -> list[Tier]:
        """Their cells by worth: so many of them in turn, or for 0, all at once."""
        each = ratio(worth[places].sum(axis=0), there := waiting[places].sum(axis=0))
        cells = [cell for cell in np.argsort(each, kind="stable").tolist() if there[cell] > 0]
        turns = [[cell] for cell in cells[: int(np.ceil(share * len(cells)))]] or [cells]
        return [Tier(local=tuple(product(places, turn))) for turn in turns]

    found: dict[Order, float] = {}
    for count, share, rest in product((0, *_AHEAD), (0, 1, 0.5), (order[len(first) :], ())):
        other = in_turn(*first, *tiers(outbreak, share), *tiers(ranked[:count], share), *rest)
        if other in found or count >= len(ranked) + (not count):
            continue
        schedule, found[other] = rules.schedule(other), np.inf
        promising = outbreak or np.vdot(slope, plain.first - schedule.first) >= gain
        if promising and schedule.used.sum() > plain.used.sum() - 1 and fair(schedule):
            found[other] = objective(schedule)
    least = min(found.values())
    close = (other for other, own in found.items() if own <= least + gain / 4)
    return (
        min(close, key=lambda other: (len(other), found[other]))
        if value - least > gain / 2
        else None
    )


def _early_worth(logistics: Logistics, slope: Floats) -> Floats:
    """By (community, cell), the slope as each brand first comes, weighted by its doses."""
    supply = logistics.lots.sum(axis=(0, 3))
    week = np.maximum((supply > 0).argmax(axis=1), logistics.opening)
    weights = supply.sum(axis=1)[:, None] * logistics.allowed
    early = slope[week, np.arange(len(week))]
    return np.asarray((early * ratio(weights, weights.sum(axis=0))[:, None]).sum(axis=0))


class _OrderSearch:
    """Orders here leave out the tiers that come first."""

    def __init__(self, objective: MeanOutcome, first: Order, tick: Callable[[], None]) -> None:
        self._objective, self._first, self._tick = objective, first, tick
        waiting = np.flatnonzero(objective.logistics.waiting.sum(axis=0) > 0).tolist()
        served = {cell for tier in first if not tier.to_floor for cell in tier.cells}
        self.cells = [cell for cell in waiting if cell not in served]
        self._rules = Rules(objective.logistics)
        self._reached: dict[Tiers, Tiers] = {}
        self._values: dict[Tiers, float] = {}
        self._settled: dict[Tiers, int] = {}  # with the tries that they withstood
        self._worth = np.zeros(objective.logistics.waiting.shape[1])

    def own_part(self, rule: Order) -> Tiers:
        own = (tier.cells for tier in rule if not tier.to_floor)
        tiers = (tuple(cell for cell in cells if cell in self.cells) for cells in own)
        return tuple(filter(None, tiers))

    def _schedule(self, order: Tiers) -> Schedule:
        schedule = self._rules.schedule((*self._first, *map(Tier, order)))
        if order not in self._reached:
            given = np.einsum("wbck->k", schedule.first) > 0
            last = max((at for at, tier in enumerate(order) if given[[*tier]].any()), default=-1)
            self._reached[order] = order[: last + 1]
        return schedule

    def key(self, order: Tiers) -> Tiers:
        """The tiers that the doses reach. Orders that agree on these have one schedule."""
        if order not in self._reached:
            self._schedule(order)
        return self._reached[order]

    def value(self, order: Tiers) -> float:
        if (key := self.key(order)) not in self._values:
            self._values[key] = self._objective(self._schedule(order))
            self._tick()
        return self._values[key]

    def _by_worth(self, slope: Floats) -> Tiers:
        """The cells by what an early dose of theirs does."""
        logistics = self._objective.logistics
        doses = (logistics.waiting * logistics.per_visit.mean(axis=0)).sum(axis=0)
        self._worth = ratio((_early_worth(logistics, slope) * logistics.waiting).sum(axis=0), doses)
        return tuple((cell,) for cell in sorted(self.cells, key=self._worth.__getitem__))

    def starts(self) -> Iterator[Tiers]:
        """By own risk, by what stops the spread, and by both together."""
        objective, even = self._objective, self._schedule((tuple(self.cells),))
        count, less = objective.epidemic.counts[objective.outcome]
        spared = 1 - (1 - objective.epidemic.rates.efficacy.mean(axis=0)) * (1 - less)
        direct = (objective.epidemic.probability @ (count * spared)).T[:, :, None]
        own_risk = direct * objective.logistics.severity
        yield self._by_worth(
            np.broadcast_to(-own_risk.reshape(even.first.shape[2:]), even.first.shape)
        )
        for outcome in dict.fromkeys(["infections", objective.outcome]):
            yield self._by_worth(replace(objective, outcome=outcome).with_slope(even)[1])

    def descend(self, order: Tiers, tries: int) -> Tiers:
        for _ in range(_MOST_MOVES):
            if self._settled.get(self.key(order), 0) >= tries:
                break
            value, slope = self._objective.with_slope(self._schedule(order))
            self._values.setdefault(self.key(order), value)
            self._tick()
            for other in self._ranked(order, slope)[:tries]:
                if self.value(other) < value * (1 - _GAIN):
                    order = other
                    break
            else:
                self._settled[self.key(order)] = tries
        return order

    def _ranked(self, order: Tiers, slope: Floats) -> list[Tiers]:
        """Other orders with schedules of their own, from the most promising."""
        whole = self._by_worth(slope)
        moves = sorted(self._moves(order), key=lambda move: move[0])[:_MOST_RANKED]
        found: dict[Tiers, tuple[float, Tiers]] = {}
        for other in dict.fromkeys([whole, *(other for _, other in moves)]):
            if self._reached.get(other) not in found:
                promise = float(np.vdot(self._schedule(other).first, slope))
                found.setdefault(self.key(other), (promise, other))
        found.pop(self.key(order), None)
        bar = self.value(order) * (1 - _GAIN)
        hopeful = [each for key, each in found.items() if self._values.get(key, -1) < bar]
        return [other for _, other in sorted(hopeful)]

    def _moves(self, order: Tiers) -> Iterator[tuple[float, Tiers]]:
        """One cell put elsewhere, or two tiers joined, each with a rough guess at the change."""
        reached, worth = len(self.key(order)), self._worth
        for home, tier in enumerate(order):
            for cell in tier:
                rest = tuple(filter(None, (tuple(k for k in t if k != cell) for t in order)))
                for at in range(min(len(rest), reached + 1) + 1):
                    if at < reached or home < reached:
                        passed = [k for t in rest[min(at, home) : max(at, home)] for k in t]
                        guess = float((worth[cell] - worth[passed]).sum()) * np.sign(home - at)
                        yield guess, (*rest[:at], (cell,), *rest[at:])
            if home < reached and home + 1 < len(order):
                joined = tuple(sorted(tier + order[home + 1]))
                yield 0.0, (*order[:home], joined, *order[home + 2 :])

    def completed(self, order: Tiers) -> Tiers:
        """With the tiers that no dose reaches put in order of worth, should more doses come."""
        reached = self.key(order)
        worth = self._by_worth(self._objective.with_slope(self._schedule(order))[1])
        longer = tuple(tier.cells for tier in in_turn(*map(Tier, (*reached, *worth))))
        return longer if self.key(longer) == reached else order
