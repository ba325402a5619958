"""The least outcome found in one community: for some doses, and as a curve against its doses."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.errors import SolverError
from vaxplan.model.community import Community
from vaxplan.model.measures import Worst
from vaxplan.outcome.columns import Columns
from vaxplan.outcome.epidemics import Epidemics, Settled
from vaxplan.solve.master import minimise, no_cuts
from vaxplan.solve.need import cheapest, least_excess
from vaxplan.solve.pricing import Combination
from vaxplan.solve.subproblem import Row, StoppingRule, Subproblem

# The least outcome that some doses give in one community, near a start.
#
# Each step goes towards the policy that is best at today's pressures (a conditional gradient), with
# each age group's coverage kept within a trust region.

_SMALLEST_REGION = 1e-5  # of an age group
_AS_GOOD = 5e-4  # the share of the outcome that a simpler policy may add


@dataclass(frozen=True)
class Precision:
    """How closely a descent solves the final size, and how many steps it takes."""

    imported: float  # the pressure from outside
    tolerance: float  # stop where a step promises less than this share of the outcome
    steps: int


@dataclass(frozen=True, eq=False)
class Point:
    """A policy, with the figures of `Columns` for its moments. Doses are per head."""

    doses: float
    policy: Combination
    settled: Settled

    @property
    def outcome(self) -> float:
        return self.settled.outcome


class Descent:
    """Conditional-gradient steps to the least outcome that some doses give in one community."""

    def __init__(self, community: Community, level: int, weights: Mapping[str, float]) -> None:
        self.problem, self._columns = Subproblem(community, level), Columns(community)
        self._epidemics = Epidemics(community, self._columns.homes, self.problem.contacts, weights)
        layout, people = self.problem.layout, community.households.people.sum(axis=0)

        def figures(slopes: Floats) -> Floats:
            return np.append(slopes[: layout.cells * layout.groups], 0.0)

        self._cost = figures(self.problem.cost)
        self._value = np.eye(len(self._cost))[-1]
        self._limits = [Row(figures(row.slopes), row.bound) for row in self.problem.limits]
        # A tiny group's coverage is taken as a small one's, or its rows would be badly scaled.
        shares = np.maximum(people / people.sum(), 1e-3)
        self._coverage = np.array([figures(layout.linear(row)) for row in np.diag(1 / shares)])
        self._pool = self.problem.pricing.extremes

    def doses(self, policy: Combination) -> float:
        return float(self._cost @ self._columns.valued(policy).mean)

    def point(self, policy: Combination, imported: float, near: Point | None = None) -> Point:
        policy = self._columns.valued(policy.used())
        settled = self._epidemics.settle(
            self._columns.per_head(policy), imported, near.settled if near else None
        )
        return Point(float(self._cost @ policy.mean), policy, settled)

    def _best(self, rows: list[Row], start: Combination) -> Combination | None:
        """At the latest values."""
        pool = self._columns.valued(self._pool).blend(start, 1.0)
        rows, stopping = [*self._limits, *rows], StoppingRule(1e-4)
        solution = minimise(self._columns, self._value, rows, no_cuts, stopping, start=pool)
        self._pool = solution.pool
        return solution.combination

    def extreme(self, most: bool) -> Combination:
        """The policy of fewest doses within the coverage limits, or of most."""
        homes, vaccine = self._columns.homes, self.problem.community.vaccine
        status = self.problem.community.households.types.status[homes.type_index]
        doses = (homes.members[:, len(self._coverage) :] * vaccine.doses_per_offer[status]).sum(
            axis=1
        )
        self._columns.set_values(-doses if most else doses)
        start = self._columns.valued(self._pool)
        found = minimise(
            self._columns, self._value, self._limits, no_cuts, StoppingRule(0.0), start=start
        )
        if found.combination is None:
            raise SolverError(f"The limits of {self.problem.community.name} no longer agree.")
        return found.combination

    def _towards(self, point: Point, region: float) -> tuple[Combination, float] | None:
        """The best policy of the same doses in the region, and how much of 1 it gains in value."""
        now = self._columns.valued(point.policy)
        rows = [Row(self._cost, point.doses), Row(-self._cost, -point.doses)]
        if region < 1:
            sides = np.vstack([self._coverage, -self._coverage])
            rows += [Row(side, float(side @ now.mean) + region) for side in sides]
        try:
            best = self._best(rows, now)
        except SolverError:  # these rows leave almost no inside; the point itself still stands
            return None
        return None if best is None else (best, float(now.mean[-1] - best.mean[-1]))

    def descend(self, point: Point, precision: Precision, region: float = 1.0) -> Point:
        unit, valued = 0.0, None
        for _ in range(precision.steps):
            if valued is not point:
                unit = self._columns.set_values(self._epidemics.values(point.settled))
                valued = point
            if (found := self._towards(point, region)) is None:
                break
            target, promised = found[0], found[1] * unit
            if promised <= precision.tolerance * point.outcome + 1e-15:
                break
            trial = self.point(target, precision.imported, point)
            length = float(np.abs(self._coverage @ (target.mean - point.policy.mean)).max())
            if (share := (point.outcome - trial.outcome) / promised) < 0.3:
                # The least of the parabola through both ends, with the slope at the first.
                step = float(np.clip(0.5 / (1 - share), 0.1, 0.6))
                part = self.point(point.policy.blend(target, step), precision.imported, point)
                trial = min(trial, part, key=lambda each: each.outcome)
                region = max(step * length, region / 8, _SMALLEST_REGION)
            elif share > 0.7 and length > 0.99 * region:
                region *= 2
            point = min(point, replace(trial, doses=point.doses), key=lambda each: each.outcome)
        return point

    def simplest(self, point: Point, precision: Precision) -> Point:
        """A policy that is as good, and takes fewer sentences to state."""
        first, imported = point, precision.imported

        @cache
        def exactly(one: Point) -> float:
            per_head = self._columns.per_head(one.policy)
            return self._epidemics.settle(per_head, imported, one.settled, exact=True).outcome

        def as_good(other: Point) -> bool:
            # The quick outcome flatters a policy of many small parts, by a few parts in 1,000.
            if other.outcome <= first.outcome * (1 + _AS_GOOD):
                return True
            near = other.outcome <= 1.01 * first.outcome
            return near and exactly(other) <= exactly(first) * (1 + _AS_GOOD)

        self._columns.set_values(self._epidemics.values(point.settled))
        # A vertex with the same coverage.
        found = self._towards(point, 1e-9)
        if found and as_good(vertex := self.point(found[0], imported, point)):
            point = vertex
        if self.problem.community.vaccine.targeting in ("eligibility", "age"):
            return next(filter(as_good, self._without_slivers(point, imported)), point)
        return point

    def _without_slivers(self, point: Point, imported: float) -> Iterator[Point]:
        """No clinic will draw lots for a handful of doses, so the other rules take those over."""
        columns = self._columns
        if not (slivers := columns.slivers(point.policy, self._cost)).any():
            return
        columns.keep_to((columns.shares(point.policy) > 0) & ~slivers)
        reach = float((self._coverage @ columns.figures_of(point.policy, slivers)).max())
        found = (self._towards(point, times * reach + 1e-8) for times in (1.01, 4))
        left = [(columns.slivers(one[0], self._cost).sum(), one[0]) for one in found if one]
        for count, policy in sorted(left, key=lambda each: each[0]):
            if count < slivers.sum():
                yield self.point(policy, imported, point)


# The least outcome found in one community against its doses. Both are per head.
#
# There are two kinds of good policy, which protect those at risk or stop the spread, and a descent
# seldom crosses from one to the other. So each stretch of doses is tried from both.

SAME_DOSES = 1e-9
_ROUGH = StoppingRule(0.03)
_PIECES = 12  # between two points, for sharing a supply


@dataclass(frozen=True, eq=False)
class Curve:
    """The least outcome found in one community at each number of doses. Both are per head."""

    community: Community  # with a sample of its scenarios
    level: int
    weights: Mapping[str, float]
    points: tuple[Point, ...] = ()  # in order of doses, from the fewest allowed to the most

    @property
    def doses(self) -> Floats:
        return np.array([point.doses for point in self.points])

    def descent(self) -> Descent:
        return Descent(self.community, self.level, self.weights)

    def explored(self, precision: Precision, shares: Sequence[float]) -> "Curve":
        """With points at the ends, and at these shares of the doses that stop every scenario."""
        descent, imported = self.descent(), precision.imported
        problem = descent.problem
        low, high = (descent.point(descent.extreme(most), imported) for most in (False, True))
        curve = self.adding(descent.descend(low, precision))
        if high.doses <= low.doses + SAME_DOSES:
            return curve
        curve = curve.adding(descent.descend(high, precision))
        enough = cheapest(problem, Worst(), _ROUGH)
        top = high.doses if enough.combination is None else descent.doses(enough.combination)
        top, pool = max(top, low.doses + 0.25 * (high.doses - low.doses)), enough.pool
        for doses in low.doses + np.array(shares) * (min(top, high.doses) - low.doses):
            # Going up from fewer doses protects those at risk first.
            below = curve.points[-2]
            rising = descent.descend(
                descent.point(curve.between(doses), imported, below), precision
            )
            safest = least_excess(problem, _ROUGH, most_doses=doses, start=pool)
            pool = safest.pool
            share = (doses - safest.doses) / max(high.doses - safest.doses, 1e-12)
            stopping = descent.point(safest.combination, imported, rising)
            if share > SAME_DOSES:
                stopping = descent.point(
                    stopping.policy.blend(high.policy, share), imported, stopping
                )
            curve = curve.adding(rising).adding(descent.descend(stopping, precision, region=0.25))
        return curve

    def adding(self, point: Point) -> "Curve":
        """With this point, unless one as good has the same doses."""
        same = [p for p in self.points if abs(p.doses - point.doses) <= SAME_DOSES]
        if any(other.outcome <= point.outcome for other in same):
            return self
        points = [*(p for p in self.points if p not in same), point]
        return replace(self, points=tuple(sorted(points, key=lambda each: each.doses)))

    def nearest(self, doses: float) -> Point:
        return self.points[int(np.abs(self.doses - doses).argmin())]

    def _ends(self, doses: float) -> tuple[Point, Point]:
        above = min(max(bisect_left(self.doses.tolist(), doses), 1), len(self.points) - 1)
        return self.points[max(above - 1, 0)], self.points[above]

    def between(self, doses: float) -> Combination:
        """A blend of the neighbouring policies that takes these doses."""
        low, high = self._ends(doses)
        share = (doses - low.doses) / max(high.doses - low.doses, SAME_DOSES)
        return low.policy.blend(high.policy, min(max(share, 0.0), 1.0))

    def refined(self, wanted: Sequence[float], precision: Precision) -> "Curve":
        """With a point at each of these doses."""
        descent, curve, imported = self.descent(), self, precision.imported
        for doses in wanted:
            low, high = curve._ends(doses)
            starts = [curve.between(doses)]
            # A blend of the two kinds of policy is poor, so each end is also carried there alone.
            for end, far in ((low, curve.points[-1]), (high, curve.points[0])):
                if SAME_DOSES < abs(doses - end.doses) < abs(far.doses - end.doses):
                    starts.append(
                        end.policy.blend(far.policy, (doses - end.doses) / (far.doses - end.doses))
                    )
            blend, *carried = (descent.point(start, imported, low) for start in starts)
            if unlike := [point for point in carried if point.outcome < blend.outcome]:
                curve = curve.adding(
                    descent.descend(min(unlike, key=lambda p: p.outcome), precision, 0.25)
                )
            curve = curve.adding(descent.descend(blend, precision, 0.25))
        return curve

    def revalued(self, imported: float, *starts: Combination) -> "Curve":
        """Every point, and those of more policies, under this pressure from outside."""
        descent, curve = self.descent(), replace(self, points=())
        for point in self.points:
            curve = curve.adding(descent.point(point.policy, imported, point))
        for start in starts:
            curve = curve.adding(descent.point(start, imported))
        return curve

    def guesses(self, least: float) -> tuple[Floats, Floats]:
        """Doses from `least` up, with the outcomes that a smooth curve through the points gives."""
        from scipy.interpolate import PchipInterpolator

        known, outcomes = self.doses, np.minimum.accumulate([p.outcome for p in self.points])
        if len(known) == 1:
            return known, outcomes
        steps = np.arange(_PIECES * (len(known) - 1) + 1) / _PIECES
        doses = np.unique(np.clip(np.interp(steps, np.arange(len(known)), known), least, known[-1]))
        with np.errstate(over="ignore"):
            return doses, PchipInterpolator(known, outcomes)(doses)
