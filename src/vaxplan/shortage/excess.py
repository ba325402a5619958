"""The two shortage rules that go by the excess of R: `least_excess` and `equal_risk`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vaxplan.arrays import Floats, Ints, bisected
from vaxplan.model.community import Community
from vaxplan.parallel.workers import Workers
from vaxplan.shortage.rule import Claim, Sharing, ShortageRule
from vaxplan.solve.need import Tradeoff, least_excess
from vaxplan.solve.pricing import Combination
from vaxplan.solve.subproblem import Neighbour, StoppingRule, Subproblem

# What is known of each community's least excess against its doses: plans above, lines below.
#
# Doses and excess are both per head here.


class FrontierPoint(NamedTuple):
    """A policy, with its doses and its excess."""

    doses: float
    excess: float
    combination: Combination


class Frontier:
    """What is known of one community's least excess against its doses."""

    def __init__(self, claim: Claim, ends: list[FrontierPoint]) -> None:
        self.claim, self.population = claim, claim.community.households.population
        self.fewest, self.most = min(p.doses for p in ends), max(p.doses for p in ends)
        self.hull = self._whole = _lower_hull(ends)  # `hull` starts at `fewest`
        self._floor, self._top = self.fewest, max(ends, key=lambda point: point.doses)
        # (slope, intercept): excess + slope * doses >= intercept. With no doses there is one plan.
        self.lines = [(0.0, 0.0 if self.most > 0 else self.hull[0].excess)]
        self.pool: Combination | None = None

    def start_at(self, doses: float) -> bool:
        """Allow no fewer doses than these. True if they are more than the floors take."""
        self.fewest = min(max(doses, self._floor), self.most)
        self._clip()
        return self.fewest > self._floor

    def _clip(self) -> None:
        self.hull = self._whole
        if self.fewest <= self._floor:
            return
        if self.hull[-1].doses < self.fewest:  # doses that must be taken, and lower no excess
            self.hull = [*self.hull, self._top]
        first = FrontierPoint(self.fewest, self.above(self.fewest), self.plan(self.fewest))
        self.hull = _lower_hull([first, *(p for p in self.hull if p.doses > self.fewest)])

    def learn(self, found: Tradeoff) -> None:
        # Rounding must not put a plan past either end, nor just out of the floors' reach.
        at_floor = found.doses <= self._floor * (1 + 5e-9)
        doses = self._floor if at_floor else min(found.doses, self.most)
        if abs(doses - self.fewest) <= 5e-9 * self.fewest:
            doses = self.fewest
        if doses > self.most * (1 - 1e-9):
            doses = self.most
        self._whole = _lower_hull(
            [*self._whole, FrontierPoint(doses, found.excess, found.combination)]
        )
        self._clip()
        self.lines.append((found.slope, found.intercept))
        self.pool = found.pool

    def above(self, doses: float) -> float:
        """An excess that these doses are known to reach."""
        return float(np.interp(doses, [p.doses for p in self.hull], [p.excess for p in self.hull]))

    def below(self, doses: float) -> float:
        """An excess that these doses cannot beat."""
        return max(intercept - slope * doses for slope, intercept in self.lines)

    def priced_above(self, price: float) -> float:
        return min(point.excess + price * point.doses for point in self.hull)

    def doses_at(self, price: float) -> float:
        return min(self.hull, key=lambda point: point.excess + price * point.doses).doses

    def priced_below(self, price: float) -> float:
        """A bound on the least `excess + price * doses`, from the lines alone or in pairs."""
        flat = [line for line in self.lines if line[0] <= price]
        steep = [line for line in self.lines if line[0] > price]
        return max(
            *(a + (price - s) * self.fewest for s, a in flat),
            *(a + (price - s) * self.most for s, a in steep),
            *(a + (b - a) * (price - s) / (t - s) for s, a in flat for t, b in steep),
            0.0,
        )

    def plan(self, doses: float) -> Combination:
        for left, right in pairwise(self.hull):
            if doses <= left.doses:
                return left.combination
            if doses < right.doses:
                return left.combination.blend(
                    right.combination, (doses - left.doses) / (right.doses - left.doses)
                )
        return self.hull[-1].combination


def _lower_hull(points: list[FrontierPoint]) -> list[FrontierPoint]:
    """The falling, convex chain under the points."""
    hull: list[FrontierPoint] = []
    for point in sorted(points, key=lambda p: p[:2]):
        if hull and point.excess >= hull[-1].excess:
            continue
        while len(hull) > 1:
            a, b = hull[-2:]
            fall, run = b.excess - a.excess, b.doses - a.doses
            if fall * (point.doses - a.doses) < (point.excess - a.excess) * run:
                break
            hull.pop()
        hull.append(point)
    return hull


@dataclass(frozen=True, eq=False)
class Segments:
    """The pieces of all the hulls, as arrays."""

    owner: Ints
    length: Floats  # doses per head
    top: Floats  # the excess at its start
    drop: Floats
    first: Floats  # each community's doses per head before any piece
    population: Floats

    @classmethod
    def of(cls, frontiers: Sequence[Frontier]) -> "Segments":
        pieces = [
            (n, right.doses - left.doses, left.excess, left.excess - right.excess)
            for n, frontier in enumerate(frontiers)
            for left, right in pairwise(frontier.hull)
        ]
        owner, length, top, drop = np.array(pieces).reshape(-1, 4).T
        first = np.array([frontier.hull[0].doses for frontier in frontiers])
        population = np.array([frontier.population for frontier in frontiers])
        return cls(owner.astype(np.int64), length, top, drop, first, population)

    def doses(self, filled: Floats) -> Floats:
        """Each community's doses per head, with this share of each piece."""
        return self.first + np.bincount(self.owner, filled * self.length, len(self.first))


def _ends(claim: Claim) -> list[FrontierPoint]:
    problem = Subproblem(claim.community, claim.level)
    ends = (end for end in (claim.floor, claim.need.policy) if isinstance(end, Combination))
    return [FrontierPoint(float(problem.cost @ e.mean), problem.excess(e.mean), e) for e in ends]


class Probe(NamedTuple):
    """A request for one community's best policy at a price, or within some doses."""

    claim: Claim
    price: float
    most_doses: float
    start: Combination | None


def _answer(probes: Sequence[Probe], stopping: StoppingRule) -> list[Tradeoff]:
    answers, neighbour = [], Neighbour()
    for probe in probes:
        problem = Subproblem(probe.claim.community, probe.claim.level)
        start = probe.start or neighbour.start(problem)
        answers.append(
            least_excess(
                problem, stopping, price=probe.price, most_doses=probe.most_doses, start=start
            )
        )
        if probe.start is None:
            neighbour.learn(answers[-1].combination)
    return answers


class Frontiers:
    """Every claim's frontier, and the work that refines them."""

    def __init__(self, claims: Sequence[Claim], workers: Workers) -> None:
        self._workers, self._round = workers, 0
        ends = workers.each("Sharing the supply", _ends, claims)
        self.all = [Frontier(claim, points) for claim, points in zip(claims, ends, strict=True)]
        self._asked: set[tuple[int, float, float, float]] = set()

    def start_at(self, least: Floats | None, stopping: StoppingRule) -> None:
        """Hold each community to at least these doses, or with None to its floors alone."""
        wanted = {}
        for n, frontier in enumerate(self.all):
            if frontier.start_at(0.0 if least is None else float(least[n]) / frontier.population):
                wanted[n] = 0.0, frontier.fewest
        if wanted:
            self.ask(wanted, stopping)

    def ask(self, wanted: dict[int, tuple[float, float]], stopping: StoppingRule) -> bool:
        """Solve each listed frontier at a (price, most doses). False if nothing was new."""
        new = {n: at for n, at in wanted.items() if (n, *at, stopping.gap) not in self._asked}
        self._asked.update((n, *at, stopping.gap) for n, at in new.items())
        probes = [Probe(self.all[n].claim, *at, self.all[n].pool) for n, at in new.items()]
        self._round += 1
        stage = f"Sharing the supply, round {self._round}"
        answers = self._workers.map(stage, partial(_answer, stopping=stopping), probes)
        for n, answer in zip(new, answers, strict=True):
            self.all[n].learn(answer)
        return bool(new)

    def plans(self, doses: Floats) -> list[Combination]:
        return [frontier.plan(d) for frontier, d in zip(self.all, doses.tolist(), strict=True)]


_MAX_ROUNDS = 200
PILOT, PILOT_FROM = 48, 200  # communities: in the pilot, and in a case that it repays


class LeastExcess(ShortageRule):
    """The least population-weighted mean excess, found by one price on a dose everywhere."""

    label = "Least transmission overall"
    how = "to leave the least excess transmission overall"
    aim = "the mean excess, weighted by population"
    why_no_more = "a further dose would cut no more excess here than elsewhere"

    def __init__(self, claims: Sequence[Claim], stopping: StoppingRule, workers: Workers) -> None:
        super().__init__(claims, stopping, workers)
        self._frontiers = Frontiers(claims, workers)
        self._demand: dict[float, float] = {}  # the doses taken at each price tried
        self._bounds: dict[float, float] = {}  # on the sum of excess and priced doses
        self._held = False  # whether those are for communities held above their floors

    def share(self, supply: float, least: Floats | None = None) -> Sharing:
        self._start_at(least)
        if len(self._frontiers.all) >= PILOT_FROM and not self._demand:
            self._follow_pilot(supply)
        frontiers, stopping, last_gap = self._frontiers.all, self._stopping, math.inf
        for rounds in range(_MAX_ROUNDS):
            segments = Segments.of(frontiers)
            population = segments.population
            doses, price = _steepest_first(segments, supply)
            above, _ = self._priced(price, population)
            # Each community sits where the price touches its hull, so this is its excess.
            excess = max(float(population @ (above - price * doses)), 0.0)
            bound = max(0.0, *(total - tried * supply for tried, total in self._bounds.items()))
            if excess - bound <= 0.9 * stopping.gap * excess or (rounds and stopping.late):
                break
            gap = 1 - bound / excess
            # The gap is on the excess alone, and a community's is on excess and priced doses.
            scale = excess / float(population @ above) / 4
            # While the price is far off, exact answers are wasted on it.
            rough = max(stopping.gap, gap**2 / 30) if gap < last_gap / 2 else stopping.gap
            guess = self._interpolated(supply) if gap < last_gap / 2 else None
            last_gap = gap
            asked = guess is not None and self._ask(guess, rough * scale, population)
            if not asked and not any(
                self._ask(price, wanted * scale, population) for wanted in (rough, stopping.gap)
            ):
                break
        people = float(population.sum())
        given = (doses * population).tolist()
        plans = self._frontiers.plans(doses)
        return Sharing(plans, given, excess / people, min(bound, excess) / people)

    def _start_at(self, least: Floats | None) -> None:
        if least is None and not self._held:
            return
        self._held = least is not None
        self._frontiers.start_at(least, self._stopping.tighter(0.1))
        frontiers = self._frontiers.all
        population = np.array([frontier.population for frontier in frontiers])
        for price in self._bounds:
            self._priced(price, population)
        for price in self._demand:
            self._demand[price] = float(population @ [f.doses_at(price) for f in frontiers])

    def _follow_pilot(self, supply: float) -> None:
        """Find the price on a few communities, then correct it by what all of them take at it."""
        frontiers, stopping = self._frontiers.all, self._stopping
        population, fewest, most = np.array([(f.population, f.fewest, f.most) for f in frontiers]).T
        floors, span = float(population @ fewest), float(population @ (most - fewest))
        # Even steps through the people, in order of need per head; each stands for as many.
        order = np.argsort(most, kind="stable")
        steps = (np.arange(PILOT) + 0.5) / PILOT * population.sum()
        picked = order[population[order].cumsum().searchsorted(steps)]
        claims = [frontiers[n].claim for n in picked]
        pilot = LeastExcess(claims, replace(stopping, gap=max(stopping.gap, 1e-5)), self._workers)
        for frontier in pilot._frontiers.all:
            frontier.population = 1.0
        aim = supply
        for _ in range(2):
            if stopping.late or not floors < aim < floors + span:
                return
            doses = float((fewest + (most - fewest) * (aim - floors) / span)[picked].sum())
            excess = pilot.share(doses, fewest[picked] if self._held else None).objective
            price = max(pilot._bounds, key=lambda tried: pilot._bounds[tried] - tried * doses)
            if price in self._demand:  # the correction is finer than the pilot can tell
                price *= self._demand[price] / supply
            scale = excess / (excess + price * doses / PILOT) / 4 if excess else 0.25
            if not self._ask(price, max(stopping.gap, 1e-5) * scale, population):
                return
            aim += supply - self._demand[price]

    def _priced(self, price: float, population: Floats) -> tuple[Floats, Floats]:
        """Each community's least `excess + price * doses`, from above and from below."""
        above = np.array([frontier.priced_above(price) for frontier in self._frontiers.all])
        below = np.array([frontier.priced_below(price) for frontier in self._frontiers.all])
        self._bounds[price] = float(population @ below)
        return above, below

    def _ask(self, price: float, gap: float, population: Floats) -> bool:
        """Solve at this price wherever the answer is not yet known to within the gap."""
        frontiers = self._frontiers.all
        above, below = self._priced(price, population)
        loose = np.flatnonzero(above - below > 2 * gap * above).tolist()
        wanted = {n: (price, frontiers[n].most) for n in loose}
        if not self._frontiers.ask(wanted, StoppingRule(gap, self._stopping.deadline)):
            return False
        self._priced(price, population)
        self._demand[price] = float(population @ [f.doses_at(price) for f in frontiers])
        return True

    def _interpolated(self, supply: float) -> float | None:
        """The price at which demand should meet the supply. The hulls' own price only bisects."""
        nearest = sorted(self._demand.items(), key=lambda tried: abs(tried[1] - supply))[:2]
        if len(nearest) < 2:
            return None
        (first, took), (second, other) = nearest
        if (took - other) * (first - second) >= 0:
            return None
        price = first + (second - first) * (supply - took) / (other - took)
        low = max((tried for tried, doses in self._demand.items() if doses > supply), default=0.0)
        high = min((tried for tried, d in self._demand.items() if d < supply), default=2 * first)
        return price if low < price < high else None


def _steepest_first(segments: Segments, supply: float) -> tuple[Floats, float]:
    """Doses per head from filling the steepest pieces, and the slope at which the supply ends."""
    slope = segments.drop / segments.length
    doses = segments.length * segments.population[segments.owner]
    room = max(supply - float(segments.first @ segments.population), 0.0)
    order = np.argsort(-slope, kind="stable")
    last = int(doses[order].cumsum().searchsorted(room, side="right"))
    if last == len(order):
        return segments.doses(np.ones_like(slope)), 0.0
    price = float(slope[order[last]])
    # Pieces of equal slope are filled to the same share, so that no community's place decides.
    tied = np.abs(slope - price) <= 1e-10 * price
    filled = ((slope > price) & ~tied).astype(float)
    filled[tied] = np.clip((room - filled @ doses) / doses[tied].sum(), 0, 1)
    return segments.doses(filled), price


# `equal_risk`: the least largest excess, then the next, found by one common excess.
#
# Every community comes down to that excess, unless its floors take it lower or its need ends
# sooner.


class EqualRisk(ShortageRule):
    """The least largest excess, then the next, found by one common level of excess."""

    label = "Help the worst off first"
    how = "to even out the risk, helping the worst off first"
    aim = "the largest mean excess of any community"
    why_no_more = "further doses go to communities whose excess is at least as high"
    overall_word = "largest"

    @staticmethod
    def overall(excess: Sequence[float], people: Sequence[float]) -> float:
        return max(excess)

    @staticmethod
    def pack_costs(orders: Ints, excess: Floats, community: Community) -> Floats:
        """Each further dose is worth the excess that it meets, so the worst off come first."""
        return -np.concatenate([[0.0], (np.diff(orders) * excess[:-1]).cumsum()])

    def __init__(self, claims: Sequence[Claim], stopping: StoppingRule, workers: Workers) -> None:
        super().__init__(claims, stopping, workers)
        self._frontiers = Frontiers(claims, workers)

    def share(self, supply: float, least: Floats | None = None) -> Sharing:
        self._frontiers.start_at(least, self._stopping.tighter(0.1))
        frontiers, stopping = self._frontiers.all, self._stopping
        for rounds in range(_MAX_ROUNDS):
            segments = Segments.of(frontiers)
            population = segments.population
            # A supply that equals the floors may be below them by rounding, and prove anything.
            supply = max(supply, float(segments.first @ population))
            highest = max(frontier.hull[0].excess for frontier in frontiers)
            _, common, doses = _common_excess(_enough(segments), population, supply, highest)
            lower, _, hopeful = _common_excess(self._at_least(), population, supply, highest)
            wanted = {}
            for n, frontier in enumerate(frontiers):
                tries = float(doses[n]), float(hopeful[n])
                doubt, at = max((frontier.above(d) - frontier.below(d), d) for d in tries)
                if doubt > stopping.gap / 4 * max(common, frontier.below(at)):
                    wanted[n] = 0.0, at
            if (rounds and stopping.late) or not self._frontiers.ask(wanted, stopping.tighter(0.1)):
                break
        largest = max(f.above(d) for f, d in zip(frontiers, doses.tolist(), strict=True))
        bound = max(lower, *(frontier.below(frontier.most) for frontier in frontiers))
        given = (doses * population).tolist()
        return Sharing(self._frontiers.plans(doses), given, largest, min(bound, largest))

    def _at_least(self) -> Callable[[float], Floats]:
        """Doses per head that the lines prove each community to take, at a common excess."""
        frontiers = self._frontiers.all
        lines = [(n, *line) for n, frontier in enumerate(frontiers) for line in frontier.lines]
        owner, slope, intercept = np.array(lines).T
        starts = np.searchsorted(owner, np.arange(len(frontiers)))
        fewest, most = np.array([(frontier.fewest, frontier.most) for frontier in frontiers]).T
        slope = np.maximum(slope, 1e-200)

        def doses(excess: float) -> Floats:
            proven = np.maximum.reduceat((intercept - excess) / slope, starts)
            return np.asarray(np.clip(proven, fewest, most))

        return doses


def _enough(segments: Segments) -> Callable[[float], Floats]:
    """Doses per head that known plans take to reach a common excess, or to come nearest."""
    return lambda excess: segments.doses(
        np.clip(segments.top - excess, 0, segments.drop) / segments.drop
    )


def _common_excess(
    doses: Callable[[float], Floats], population: Floats, supply: float, high: float
) -> tuple[float, float, Floats]:
    """An excess too low for the supply, one just above it that fits, and the doses between."""
    low = 0.0
    if doses(low) @ population <= supply:
        return low, low, doses(low)
    low, high = bisected(lambda excess: doses(excess) @ population <= supply, low, high)
    fitting, more = doses(high), doses(low)
    room, step = supply - fitting @ population, (more - fitting) @ population
    return low, high, fitting + (more - fitting) * (np.clip(room / step, 0, 1) if step > 0 else 0)
