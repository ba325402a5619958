"""A community's need at each level, and what it does where no policy meets its target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from vaxplan.errors import SolverError
from vaxplan.model.community import Community, Risk
from vaxplan.model.households import Policy
from vaxplan.model.targets import is_met, resolved
from vaxplan.solve.chance import Found
from vaxplan.solve.measures import MEASURES, excess
from vaxplan.solve.pricing import Mix
from vaxplan.solve.problem import Effort, Problem
from vaxplan.solve.tradeoff import least_excess

_ROOM = 1e-4  # of R: a plan that could stand this much more is not held by its target


@dataclass(frozen=True, eq=False)
class Need:
    """The fewest doses found at one level, apart from reserved ones, and a bound on the fewest.

    Where the target is out of reach, the strictest allowed level has the cheapest policy of least
    mean excess, and the others have no policy.
    """

    policy: Mix | Policy | None
    doses: float
    bound: float
    reachable: bool = True
    proven: bool = True  # False where the search ended with neither a plan nor proof that none is


def needs(community: Community, effort: Effort, strictest: int) -> Sequence[Need]:
    """The need at every level."""
    first = Problem(community)
    risk = resolved(community.risk, first.unvaccinated, first.probability)
    found, start = [], None
    for level in range(len(community.scenarios.is_rt)):
        problem = first.at_level(level)
        best = MEASURES[risk.measure](problem, risk, effort, start)
        start = best.pool
        if best.mix is not None:
            found.append(_need(problem, _least_risky(problem, risk, best, effort)))
            continue
        missed = Need(None, math.inf, best.bound * problem.population)
        if level == strictest:
            closest = _need(problem, _best_effort(problem, effort))
            # Unless the target is proven out of reach, a cheaper policy may yet meet it.
            missed = replace(closest, bound=min(closest.bound, missed.bound))
        found.append(replace(missed, reachable=False, proven=best.bound == math.inf))
    return found


def _need(problem: Problem, found: Found) -> Need:
    if found.mix is None:
        raise SolverError(f"The policy of least excess for {problem.community.name} was lost.")
    doses = float(problem.cost @ found.mix.mean) * problem.population
    return Need(found.mix, doses, min(found.bound * problem.population, doses))


def _least_risky(problem: Problem, risk: Risk, found: Found, effort: Effort) -> Found:
    """Where floors alone set the doses, many policies tie. Take the one of least excess."""
    if found.mix is None or not problem.community.vaccine.has_floors or effort.late:
        return found
    judge = problem.at_mean() if risk.measure == "average" else problem

    def has_room(mix: Mix) -> bool:
        return is_met(risk, judge.r(mix.mean) + _ROOM, judge.probability)

    if not has_room(found.mix):
        return found
    doses = float(problem.cost @ found.mix.mean)
    safest = least_excess(problem, effort, most_doses=doses, start=found.pool).mix
    return replace(found, mix=safest) if has_room(safest) else found


def _best_effort(problem: Problem, effort: Effort) -> Found:
    # The least excess defines the need, and no gap in doses would show a hurried one to be wrong.
    least = least_excess(problem, Effort(0.0))
    target = replace(problem.community.risk, excess=least.excess)
    return excess(problem, target, effort, least.pool)
