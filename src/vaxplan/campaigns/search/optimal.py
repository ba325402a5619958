"""The search over all schedules, by conditional-gradient steps (Frank and Wolfe 1956).

Each step asks a linear program for the schedule that the gradient favours, and moves towards it.
Every point on the way keeps the limits. The outcome is not convex, so the end is a local optimum.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vaxplan.arrays import Floats, ratio
from vaxplan.campaigns.search.objective import MeanOutcome
from vaxplan.campaigns.supply.logistics import Schedule
from vaxplan.campaigns.supply.program import ScheduleProgram
from vaxplan.parallel.workers import Threads

MOST_STEPS = 60
_SETTLED = 1e-4  # the share of the outcome that the last few steps together must gain
_FEW = 3
_COLUMNS_IN_PROGRAM = 40_000
_STEPS_IN_DEAL = 5


def improve(
    objective: MeanOutcome,
    start: Schedule,
    fixed: Floats,
    floor: Floats | None = None,
    steps: int = MOST_STEPS,
    tick: Callable[[], None] = lambda: None,
) -> Floats:
    """First doses that are at least as good as the start's, and keep its `fixed` part.

    `floor` is the fewest first doses so far, by (week, community). The start must keep it.
    """
    if not start.logistics.hold_back:
        return _within_its_doses(objective, start, fixed, floor, steps, tick)
    logistics, first = objective.logistics, start.first
    free = logistics.waiting - fixed.sum(axis=(0, 1)) > 0
    columns = int(logistics.open_weeks.sum()) * int(free.sum())
    count = min(-(-columns // _COLUMNS_IN_PROGRAM), max(len(logistics.capacity) // 2, 1))
    if not columns or not logistics.lots.any():
        return first
    value, slope = objective.with_slope(start)
    if not slope.any():
        return first
    values, reach = [value], 1.0
    for step in range(steps):
        if step == 0 or (count > 1 and step % _STEPS_IN_DEAL == 0):
            programs = _partition(objective, first, fixed, floor, count, step)
        direction = np.zeros_like(first)
        for program, best in zip(programs, _solve(objective, programs, slope, first), strict=True):
            direction[:, :, program.communities] = best - first[:, :, program.communities]
        promise = float(np.vdot(slope, direction))
        if promise >= -0.1 * _SETTLED * value:
            break
        if (moved := _along(objective, first, direction, value, promise, reach)) is None:
            break
        reach, first, value, slope = moved
        values.append(value)
        tick()
        if len(values) > _FEW and values[-1 - _FEW] - value < _SETTLED * value:
            break
    return first


def _within_its_doses(
    objective: MeanOutcome,
    start: Schedule,
    fixed: Floats,
    floor: Floats | None,
    steps: int,
    tick: Callable[[], None],
) -> Floats:
    """Where second doses are not held back, each week keeps its number of first doses.

    Only who has them is searched for, as if every second dose came on time.
    """
    real, first = start.logistics, start.first
    on_time = replace(real, hold_back=True, due=0 * real.due)
    late = first * ~on_time.open_weeks[..., None, None]
    visits = first + on_time.following(first)
    weekly = replace(
        on_time,
        lots=on_time.by_depot(visits - late)[..., None] * np.eye(real.weeks),
        last_week=np.arange(real.weeks),
        capacity=np.maximum(real.capacity, visits.sum(axis=(1, 3)).max(axis=0)),
        waiting=(real.waiting - late.sum(axis=(0, 1))).clip(0),
    )
    search, early = replace(objective, logistics=weekly), Schedule(weekly, first - late)
    return late + improve(search, early, np.minimum(fixed, early.first), floor, steps, tick)


def _solve(
    objective: MeanOutcome, programs: list[ScheduleProgram], slope: Floats, first: Floats
) -> list[Floats]:
    """A warm solver cannot be sent elsewhere, so only this process's threads can share these."""
    pool = objective.workers.executor
    each = pool.map if isinstance(pool, Threads) and len(programs) > 1 else map
    return list(each(lambda program: program.best(slope, first), programs))


def _partition(
    objective: MeanOutcome,
    first: Floats,
    fixed: Floats,
    floor: Floats | None,
    count: int,
    seed: int,
) -> list[ScheduleProgram]:
    """One program, or for a large case several, each with the doses that its communities now use.

    The time then grows only as the communities do. Doses cross between them as they are dealt anew.
    """
    logistics = objective.logistics
    size = logistics.waiting.sum(axis=1)
    jitter = np.random.default_rng(seed).uniform(1, 2, len(size))
    by_size = np.argsort(-size * jitter, kind="stable")
    used, lots = Schedule(logistics, first).used, logistics.lots[0]
    drawn = logistics.run_down(lots, used.sum(axis=2).T)[0]
    programs = []
    for block in (np.sort(by_size[start::count]) for start in range(count)):
        own = drawn * ratio(used[..., block].sum(axis=2), used.sum(axis=2)).T[..., None]
        own += size[block].sum() / size.sum() * (lots - drawn)
        programs.append(ScheduleProgram(logistics, block, own, first, fixed, floor))
    return programs


def _along(
    objective: MeanOutcome,
    first: Floats,
    direction: Floats,
    value: float,
    promise: float,
    reach: float,
) -> tuple[float, Floats, float, Floats] | None:
    """A step that gains: the reach to try next, and the schedule with its value and slope."""
    for _ in range(8):
        trial = np.maximum(first + reach * direction, 0)
        found, slope = objective.with_slope(Schedule(objective.logistics, trial))
        bend = found - value - promise * reach
        lowest = -promise * reach**2 / (2 * bend) if bend > 0 else np.inf  # of the parabola
        if found < value:
            return min(lowest, 3 * reach, 1.0), trial, found, slope
        reach = max(lowest, reach / 20)
    return None
