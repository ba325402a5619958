"""The five risk measures: each finds the fewest doses that meet its kind of target."""

from collections.abc import Callable

from vaxplan.model.community import Measure, Risk
from vaxplan.solve import cuts
from vaxplan.solve.chance import ChanceSearch, Found
from vaxplan.solve.master import Separation, minimise
from vaxplan.solve.pricing import Mix
from vaxplan.solve.problem import Effort, Problem

Solver = Callable[[Problem, Risk, Effort, Mix | None], Found]
"""Takes a resolved target and, optionally, a pool of policies to start from."""


def _convex(problem: Problem, separate: Separation, effort: Effort, start: Mix | None) -> Found:
    solution = minimise(
        problem.pricing, problem.cost, problem.limits, separate, effort.tighter(0.7), start=start
    )
    return Found(solution.mix, solution.bound, solution.pool)


def worst(problem: Problem, risk: Risk, effort: Effort, start: Mix | None) -> Found:
    return _convex(problem, cuts.every_scenario(problem), effort, start)


def average(problem: Problem, risk: Risk, effort: Effort, start: Mix | None) -> Found:
    return worst(problem.at_mean(), risk, effort, start)


def excess(problem: Problem, risk: Risk, effort: Effort, start: Mix | None) -> Found:
    if not risk.excess:
        return worst(problem, risk, effort, start)
    return _convex(problem, cuts.mean_excess(problem, risk.excess), effort, start)


def cvar(problem: Problem, risk: Risk, effort: Effort, start: Mix | None) -> Found:
    return _convex(problem, cuts.tail_mean(problem, 1 - (risk.reliability or 0.0)), effort, start)


def chance(problem: Problem, risk: Risk, effort: Effort, start: Mix | None) -> Found:
    return ChanceSearch(problem, effort).solve(risk.reliability or 0.0)


MEASURES: dict[Measure, Solver] = {
    "chance": chance,
    "excess": excess,
    "average": average,
    "cvar": cvar,
    "worst": worst,
}
