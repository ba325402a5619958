"""Separation: the cuts that some moments break, for each convex risk measure.

Each cut is a mean of R over some scenarios, so tolerances are in units of R however rare they are.
"""

import numpy as np

from vaxplan.arrays import Flags, Floats
from vaxplan.model.risk import tail_weights
from vaxplan.solve.highs import TOLERANCE
from vaxplan.solve.master import Separation
from vaxplan.solve.problem import Problem, Row

BROKEN = 2 * TOLERANCE  # more than the LP itself may leave


def every_scenario(problem: Problem, kept: Flags | None = None, at_once: int = 3) -> Separation:
    """R is within the threshold in every scenario, or in every one that is kept."""

    def separate(moments: Floats, _: float) -> list[Row]:
        r = problem.r(moments)
        over = r > problem.threshold + BROKEN
        broken = np.flatnonzero(over if kept is None else over & kept)
        if len(broken) > at_once:
            broken = broken[np.argpartition(-r[broken], at_once)[:at_once]]
        return [problem.scenario_row(int(scenario)) for scenario in broken]

    return separate


def mean_excess(problem: Problem, allowed: float, unit: float = 0.0) -> Separation:
    """Mean excess is at most `allowed`, plus `unit` times the master's excess column.

    The worst cut sums the scenarios above the threshold (Klein Haneveld and van der Vlerk 2006).
    """

    def separate(moments: Floats, excess: float) -> list[Row]:
        r = problem.r(moments)
        weights = problem.probability * (r > problem.threshold + BROKEN)
        if not (mass := float(weights.sum())):
            return []
        weights /= mass
        if weights @ r - problem.threshold - (allowed + unit * excess) / mass <= BROKEN:
            return []
        return [problem.mean_row(weights, allowed / mass, unit / mass)]

    return separate


def tail_mean(problem: Problem, tail: float) -> Separation:
    """The mean of R over its worst `tail` of the probability is within the threshold."""

    def separate(moments: Floats, _: float) -> list[Row]:
        r = problem.r(moments)
        weights = tail_weights(r, problem.probability, tail)
        return [problem.mean_row(weights)] if weights @ r > problem.threshold + BROKEN else []

    return separate
