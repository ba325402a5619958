"""Schedules that minimise an objective: the best fixed order, refined along the gradient.

The problem is not convex, so the result is a local optimum. Gradient steps alone stall above the
best fixed order, which is why orders come first. Work is counted, never timed, so that a case
gives the same schedule on any machine.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.progress import Progress, silent
from vaxplan.rollout.adjoint import Aim, Tape, Weights, gradient, record
from vaxplan.rollout.dynamics import TINY, Dosing, Factors, Model, Trajectory, Turn, simulate, total
from vaxplan.rollout.rules import following, in_order, nearest_doses, ranking

EVERY_ORDER_UP_TO = 6
_TIE_WEIGHT = 1e-9  # of the second objective, which settles what the first leaves open
_STEPS = np.array([16, 4, 1, 0.25, 0.06])
_BATCH = 200_000  # groups x runs in one array


@dataclass(frozen=True, eq=False)
class Goal:
    """An objective for each of several starting states, planned side by side.

    With `draws` (periods, groups, scenarios), it is the mean of the worst `tail` of the scenarios.
    A batch is laid out as (candidates, scenarios, starts), flattened.
    """

    model: Model
    objective: Aim
    draws: Floats | None = None
    tail: float = 1.0

    @property
    def starts(self) -> int:
        return int(self.model.start.susceptible.shape[1])

    @property
    def scenarios(self) -> int:
        return 1 if self.draws is None else int(self.draws.shape[2])

    def batch(self, candidates: int) -> tuple[Model, int, Factors | None]:
        """The model, the number of runs and the factors of a batch."""
        copies, model, draws = candidates * self.scenarios, self.model, self.draws
        if self.starts > 1:
            model = replace(model, start=model.start.map(lambda people: np.tile(people, copies)))
        if draws is None:
            return model, copies * self.starts, None
        factors = np.tile(np.repeat(draws, self.starts, axis=2), candidates)
        return model, copies * self.starts, factors.__getitem__

    def follow(self, schedules: Floats) -> Dosing:
        """Doses by (period, group, candidate, start), given alike in every scenario of a batch."""
        copies, groups = self.scenarios, self.model.groups
        return following(lambda t: np.repeat(schedules[t], copies, axis=1).reshape(groups, -1))

    def tail_weights(self, values: Floats) -> Floats:
        """Each scenario's weight in the CVaR. Scenarios are the second axis from the end."""
        place = np.argsort(np.argsort(-values, axis=-2), axis=-2)
        size = self.tail * self.scenarios
        return np.asarray(np.clip(size - place, 0, 1) / size)

    def measures(self, outcome: Trajectory) -> Floats:
        """The objective and its tie-break, as (2, candidates, scenarios, starts)."""
        second = outcome.exposures if self.objective == "deaths" else outcome.deaths
        both = np.stack([getattr(outcome, self.objective), second])
        return both.reshape(2, -1, self.scenarios, self.starts)

    def score(self, policy: Dosing, candidates: int = 1) -> Floats:
        """The objective and its tie-break, as (2, candidates, starts)."""
        model, runs, factors = self.batch(candidates)
        values = self.measures(simulate(model, policy, runs, factors))
        return np.asarray((values * self.tail_weights(values[0])).sum(axis=2))


def _least(scores: Floats) -> Ints:
    """The best candidate for each start; a tie goes to the second objective."""
    tied = scores[0] <= scores[0].min(axis=0) * (1 + 1e-14)
    return np.asarray(np.where(tied, scores[1], np.inf).argmin(axis=0))


def candidate_orders(model: Model) -> Ints:
    """Every order of a few groups, or else rankings by harm done and suffered, as columns."""
    if model.groups <= EVERY_ORDER_UP_TO:
        return np.array(list(itertools.permutations(range(model.groups)))).T
    time_exposed = 1 / np.maximum(model.leaving_exposed, 1 / model.periods)
    infectivity = model.contacts * time_exposed
    illness = model.onset * time_exposed
    fatality = illness * model.death / np.maximum(1 - model.staying_infected, TINY)
    caught = model.contacts if model.mixing == "both" else 1
    keys = [infectivity, model.contacts, illness, fatality]
    keys += [infectivity * illness, infectivity * fatality]
    relative = infectivity / (infectivity.mean() + TINY)
    keys += [relative + weight * fatality / (fatality.mean() + TINY) for weight in (0.3, 3)]
    return np.hstack([ranking(key * caught, infectivity) for key in keys])


def best_order(goal: Goal, orders: Ints) -> Ints:
    """For each start, the best of the orders."""
    policy = in_order(np.repeat(orders, goal.scenarios * goal.starts, axis=1))
    return orders[:, _least(goal.score(policy, orders.shape[1]))]


def _improve_order(goal: Goal, order: Ints, progress: Progress) -> Ints:
    """Move one group at a time to another place, while that helps."""
    groups, passes = len(order), 12
    tries = int(np.clip(1e6 // (groups * goal.model.periods), 8, 400))
    moves = np.argwhere(~np.eye(groups, dtype=bool))
    random = np.random.default_rng(0)
    for done in range(passes):
        progress("Trying orders", done, passes)
        tried = moves if len(moves) <= tries else random.choice(moves, tries)
        moved = [np.insert(np.delete(order, old), new, order[old]) for old, new in tried]
        best = best_order(goal, np.column_stack([order, *moved]))
        if (best == order).all():
            break
        order = best
    return order


def _weights(objective: Aim, run: Tape, outcome: Trajectory, sharpness: float) -> Weights:
    if objective == "exposures":
        return Weights(1, _TIE_WEIGHT)
    if objective == "deaths":
        return Weights(_TIE_WEIGHT, 1)
    # A peak has no gradient where two periods tie, so the periods near it share the weight.
    states = [*(turn.state for turn in run.turns[1:]), outcome.end]
    infected = np.array([total(state.infected) for state in states])
    near = (infected / np.maximum(infected.max(axis=0), TINY)) ** sharpness
    return Weights(0, _TIE_WEIGHT, near / np.maximum(near.sum(axis=0), TINY))


def descent(goal: Goal, schedule: Floats, sharpness: float = 100) -> tuple[Floats, Floats]:
    """The doses that a schedule really gives, and a direction that improves them."""
    model, runs, factors = goal.batch(1)
    # A perfect vaccine can empty a group, and an empty group shows no gradient.
    model = replace(model, efficacy=np.minimum(model.efficacy, 1 - 1e-7))
    policy = goal.follow(schedule[:, :, None])
    run, outcome = record(model, policy, runs, factors)
    weights = goal.tail_weights(goal.measures(outcome)[0, 0])

    def mean(values: Floats) -> Floats:
        return np.asarray((values.reshape(*values.shape[:-1], *weights.shape) * weights).sum(-2))

    slopes = mean(gradient(model, run, _weights(goal.objective, run, outcome, sharpness), factors))
    usable = mean(np.array([np.minimum(t.available, total(t.eligible)) for t in run.turns]))
    # Late doses matter far less than early ones, so each period gets its own scale.
    steepest = np.maximum(np.abs(slopes).max(axis=1), TINY)
    return mean(np.array(run.doses)), -slopes / steepest[:, None] * usable[:, None]


def refine(goal: Goal, schedule: Floats, rounds: int, progress: Progress = silent) -> Floats:
    """Take gradient steps from a schedule (periods, groups, starts). It never gets worse."""
    best = goal.score(goal.follow(schedule[:, :, None]))[:, 0]
    ceiling, each = best[0] * (1 + 1e-14), np.arange(goal.starts)
    scale, stalls = np.ones(goal.starts), np.zeros(goal.starts, dtype=int)
    for done in range(rounds):
        progress("Refining the schedule", done, rounds)
        doses, direction = descent(goal, schedule, 100 * 10.0 ** stalls.min())
        steps = _STEPS[:, None] * scale
        tried = doses[:, :, None] + steps * direction[:, :, None]
        scores = goal.score(goal.follow(tried), len(steps))
        gains = (best[0] - scores[0]) + _TIE_WEIGHT * (best[1] - scores[1])
        gains[scores[0] > ceiling] = -np.inf
        pick = gains.argmax(axis=0)
        gain, step = gains[pick, each], steps[pick, each]
        better = gain > 1e-14 * best[0]
        schedule = np.where(better, doses + step * direction, schedule)
        best = np.where(better, scores[:, pick, each], best)
        scale = np.where(better, np.clip(step, 1e-6, 1e3), scale / 100)
        stalls = np.where(gain > 1e-8 * best[0], 0, stalls + 1)
        if stalls.min() >= (3 if rounds > 3 else 1):
            break
    return schedule


def _schedule(goal: Goal, policy: Dosing) -> Floats:
    doses: list[Floats] = []
    simulate(goal.model, policy, goal.starts, watch=lambda _, given: doses.append(given))
    return np.array(doses)


def optimal(
    model: Model, objective: Aim, rivals: Iterable[Dosing], progress: Progress = silent
) -> Dosing:
    """A schedule for the whole horizon that is no worse than any rival or candidate order."""
    goal = Goal(model, objective)
    order = best_order(goal, candidate_orders(model))
    if model.groups > EVERY_ORDER_UP_TO:
        order = _improve_order(goal, order, progress)
    policies = [in_order(order), *rivals]
    scores = np.hstack([goal.score(policy) for policy in policies])
    first, bar = policies[_least(scores)[0]], scores[0].min()
    rounds = int(np.clip(2e6 // (model.periods * (model.groups + 100)), 4, 60))
    eager = Goal(_using_every_dose(model), objective)
    schedule = refine(eager, _schedule(goal, first), rounds, progress)
    generous = following(schedule.__getitem__, every_dose=True)
    value = goal.score(generous)[0].item()
    # Doses are held back only where that clearly helps.
    start = _schedule(goal, generous if value <= bar else first)
    sparing = following(refine(goal, start, rounds // 4, progress).__getitem__)
    helps = value > min(bar * (1 + 1e-13), goal.score(sparing)[0].item() * (1 + 1e-4))
    return sparing if helps else generous


def _using_every_dose(model: Model) -> Model:
    return replace(model, minimum=np.full(model.minimum.shape, np.inf))


def rolling(
    model: Model, look_ahead: int, draws: Factors | None = None, tail: float = 1.0
) -> Dosing:
    """Each period, minimise exposures over the look-ahead, and give that plan's first doses.

    `draws` gives a period's factors by group and scenario; the worst `tail` of them then counts.
    """
    orders, model = candidate_orders(model), _using_every_dose(model)

    def plan(turn: Turn, runs: slice, factors: Floats | None) -> Floats:
        ahead = model.window(turn.state.map(lambda x: x[:, runs]), turn.period, look_ahead)
        expected = Goal(ahead, "exposures")
        schedule = _schedule(expected, in_order(best_order(expected, orders)))
        schedule = refine(Goal(ahead, "exposures", factors, tail), schedule, rounds=3)
        available = turn.available[runs]
        return nearest_doses(schedule[0], turn.eligible[:, runs], available, available)

    def give(turn: Turn) -> Floats:
        if not (turn.eligible * turn.available).any():
            return np.zeros(turn.eligible.shape)
        periods = range(turn.period, min(turn.period + look_ahead, model.periods))
        factors = np.array([draws(period) for period in periods]) if draws else None
        width = max(orders.shape[1], len(_STEPS) * (1 if factors is None else factors.shape[2]))
        size = max(_BATCH // (width * model.groups * len(periods)), 1)
        firsts = range(0, len(turn.available), size)
        return np.hstack([plan(turn, slice(first, first + size), factors) for first in firsts])

    return give
