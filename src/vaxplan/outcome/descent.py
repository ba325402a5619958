"""The least outcome that some doses give in one community, near a start.

Each step goes towards the policy that is best at today's pressures (a conditional gradient), with
each age group's coverage kept within a trust region.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.errors import SolverError
from vaxplan.model.community import Community
from vaxplan.outcome.columns import Columns
from vaxplan.outcome.epidemics import Epidemics, Settled
from vaxplan.solve.master import minimise, no_cuts
from vaxplan.solve.pricing import Combination
from vaxplan.solve.subproblem import Row, StoppingRule, Subproblem

_SMALLEST_REGION = 1e-5  # of an age group
_AS_GOOD = 5e-4  # the share of the outcome that a simpler policy may add


@dataclass(frozen=True)
class Precision:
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
                unit, valued = (
                    self._columns.set_values(self._epidemics.values(point.settled)),
                    point,
                )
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
