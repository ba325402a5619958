"""`reliability`: model 15 of Gujjula 2022, as a knapsack over staircases of doses by reliability.

Only the steps that the knapsack could want are found. An unexplored stretch is priced at its
lowest doses and its highest reliability, so the knapsack over those is a bound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.model.community import Community
from vaxplan.model.measures import SAME_PROBABILITY, reliability
from vaxplan.parallel.workers import Workers
from vaxplan.shortage.rule import Claim, Sharing, ShortageRule, TooLittle
from vaxplan.solve.chance import WORK_LIMIT, ChanceSearch
from vaxplan.solve.knapsack import choose, padded
from vaxplan.solve.pricing import Combination
from vaxplan.solve.subproblem import Row, StoppingRule, Subproblem

RISE_REWARD = 5e3
FALL_PENALTY = 5e6
_NEXT_STEP = 2 * SAME_PROBABILITY
_SEARCHES = 2_000  # at the most, for one supply: a limit on work, so that reruns agree


def wanted_reliability(community: Community, reached_at_need: float) -> float:
    """Where rises and falls count from: for a measure with none, what its own plan reaches."""
    stated = community.risk.wanted_reliability
    return reached_at_need if stated is None else stated


def cost(community: Community, wanted: float, doses: float, reached: float) -> float:
    """A community's term of the objective."""
    change = min(reached - wanted, community.may_rise)
    fall = -change if change < -SAME_PROBABILITY else 0.0
    return doses / community.households.total - RISE_REWARD * max(change, 0.0) + FALL_PENALTY * fall


@dataclass(frozen=True, eq=False)
class _Step:
    """The answer to one reliability asked: a plan, if one was found, and a bound on any."""

    asked: float
    bound: float
    combination: Combination | None
    doses: float = math.inf
    reached: float = 0.0


def _reached(problem: Subproblem, combination: Combination) -> float:
    return reliability(problem.r(combination.mean), problem.probability, problem.threshold)


def _wanted(claim: Claim) -> float:
    assert isinstance(claim.need.policy, Combination)
    problem = Subproblem(claim.community, claim.level)
    return wanted_reliability(claim.community, _reached(problem, claim.need.policy))


def _climb(
    claim: Claim, least: float, asked: list[float], stopping: StoppingRule, work_limit: int
) -> list[_Step]:
    problem = Subproblem(claim.community, claim.level)
    if least:
        problem.limits.append(Row(-problem.cost, -least / problem.population))
    search, steps = ChanceSearch(problem, stopping, work_limit), []
    for wanted in sorted(asked, reverse=True):
        found = search.solve(wanted)
        bound = found.bound * problem.population
        if (policy := found.combination) is None:
            steps.append(_Step(wanted, bound, None))
        else:
            doses = float(problem.cost @ policy.mean) * problem.population
            steps.append(_Step(wanted, bound, policy, doses, _reached(problem, policy)))
    return steps


@dataclass(frozen=True)
class _Stretch:
    """Reliabilities up to `top` that take at least `doses`. `ask` would narrow it."""

    doses: float
    top: float
    ask: tuple[float, ...] = ()


class _Staircase:
    """The fewest doses known for each reliability in one community."""

    def __init__(self, claim: Claim, wanted: float) -> None:
        community = claim.community
        self.claim, self.wanted = claim, wanted
        self.lowest = max(wanted - community.may_fall, 0.0)
        self.highest = min(wanted + community.may_rise, 1.0)
        self.steps: list[_Step] = []
        self.least = 0.0  # doses that every step takes, where that is more than its floors do

    def start_at(self, doses: float) -> None:
        # A plan for the whole need must stay within reach, whatever the rounding.
        least = doses * (1 - 1e-9) if doses > self.claim.floor_doses else 0.0
        if least != self.least:
            self.least, self.steps = least, []

    def plans(self) -> list[_Step]:
        found = [step for step in self.steps if step.combination is not None]
        need = self.claim.need
        if found or not isinstance(need.policy, Combination):
            return found
        # Even the largest fall is out of reach, so it keeps the best that it can do.
        return [_Step(self.lowest, need.bound, need.policy, need.doses, self.lowest)]

    def stretches(self) -> list[_Stretch]:
        if all(step.combination is None for step in self.steps):
            return [_Stretch(step.bound, step.reached) for step in self.plans()]
        steps, stretches, bound = sorted(self.steps, key=lambda step: step.asked), [], 0.0
        for step, above in zip(steps, [*(s.asked for s in steps[1:]), self.highest], strict=True):
            bound = max(bound, step.bound)
            if step.combination is None:
                stretches.append(_Stretch(bound, above))
            elif above - step.reached <= 1.5 * _NEXT_STEP:
                stretches.append(_Stretch(bound, step.reached))
            else:
                bottom = max(step.reached, step.asked) + _NEXT_STEP
                stretches.append(_Stretch(bound, above, (bottom, (bottom + above) / 2)))
        return stretches


class Reliability(ShortageRule):
    """The rule that gives up the least reliability, as a knapsack over the staircases."""

    label = "Let reliability rise or fall"
    how = "by letting each community's reliability rise or fall within its limits"
    aim = "the doses per household, with the price of rises and falls in reliability"
    why_no_more = "letting its reliability fall frees doses at the least cost"
    by_excess = False

    def __init__(self, claims: Sequence[Claim], stopping: StoppingRule, workers: Workers) -> None:
        super().__init__(claims, stopping, workers)
        wanted = workers.each("Sharing the supply", _wanted, claims)
        self._stairs = [_Staircase(c, w) for c, w in zip(claims, wanted, strict=True)]

    def _ask(self, wanted: Sequence[Sequence[float]]) -> int:
        asking = [
            (stair, sorted(new))
            for stair, asked in zip(self._stairs, wanted, strict=True)
            if (new := set(asked) - {step.asked for step in stair.steps})
        ]
        work_limit = int(np.clip(8 * WORK_LIMIT // len(self._stairs), 200, WORK_LIMIT // 4))
        task = partial(_climb, stopping=self._stopping.tighter(0.1), work_limit=work_limit)
        probes = [(stair.claim, stair.least, asked) for stair, asked in asking]
        answers = self._workers.each(
            "Trading reliability for doses", task, *zip(*probes, strict=True)
        )
        for (stair, _), steps in zip(asking, answers, strict=True):
            stair.steps += steps
        return sum(len(asked) for _, asked in asking)

    def share(self, supply: float, least: Floats | None = None) -> Sharing:
        stairs, stopping, searches = self._stairs, self._stopping.tighter(0.1), 0
        for n, stair in enumerate(stairs):
            stair.start_at(0.0 if least is None else float(least[n]))
        if not all(stair.steps for stair in stairs):
            self._ask([(stair.lowest, stair.wanted, stair.highest) for stair in stairs])
        while True:
            plans = [stair.plans() for stair in stairs]
            stretches = [stair.stretches() for stair in stairs]
            doses, costs = self._tables([[(p.doses, p.reached) for p in row] for row in plans])
            best = choose(costs, doses, supply, stopping)
            fewest, hopes = self._tables([[(s.doses, s.top) for s in row] for row in stretches])
            lower = choose(hopes, fewest, supply, stopping)
            if best is None or lower is None:
                raise TooLittle(doses.min(axis=1))
            hoped = [row[item] for row, item in zip(stretches, lower.items, strict=True)]
            proven = best.cost - lower.bound <= self._stopping.gap * abs(best.cost) / 2
            if proven or stopping.late or searches > max(_SEARCHES, 6 * len(stairs)):
                break
            if not (asked := self._ask([stretch.ask for stretch in hoped])):
                break
            searches += asked
        taken = [row[item] for row, item in zip(plans, best.items, strict=True)]
        combinations = [step.combination for step in taken if step.combination is not None]
        return Sharing(
            combinations, [step.doses for step in taken], best.cost, min(lower.bound, best.cost)
        )

    def _tables(self, items: list[list[tuple[float, float]]]) -> tuple[Floats, Floats]:
        """The doses and the cost of each (doses, reliability)."""
        costs = [
            [cost(s.claim.community, s.wanted, *i) for i in row]
            for s, row in zip(self._stairs, items, strict=True)
        ]
        return padded([[doses for doses, _ in row] for row in items]), padded(costs)
