"""The search over all schedules, by conditional-gradient steps (Frank and Wolfe 1956).

Each step asks a linear program for the schedule that the gradient favours, and moves towards it.
Every point on the way keeps the limits. The outcome is not convex, so the end is a local optimum.
"""

from collections.abc import Callable

import numpy as np

from vaxplan.arrays import Flags, Floats
from vaxplan.campaigns.strategies.objective import Harm
from vaxplan.campaigns.strategies.program import ScheduleProgram
from vaxplan.campaigns.threads import Threads

MOST_STEPS = 60
_SETTLED = 1e-4  # the share of the outcome that the last few steps together must gain
_FEW = 3
_COLUMNS_IN_PROGRAM = 40_000
_STEPS_IN_DEAL = 5


def improve(
    harm: Harm,
    first: Floats,
    free: Flags,
    floor: Floats | None = None,
    steps: int = MOST_STEPS,
    tick: Callable[[], None] = lambda: None,
) -> Floats:
    """A schedule at least as good as `first`, which differs only in the `free` cells.

    `floor` is the fewest first doses so far, by (week, community). `first` must keep it.
    """
    logistics = harm.logistics
    columns = logistics.open_weeks * int((logistics.waiting[:, free] > 0).sum())
    count = min(-(-columns // _COLUMNS_IN_PROGRAM), max(len(logistics.capacity) // 2, 1))
    if not columns or not logistics.spare.any():
        return first
    value, slope = harm.with_slope(first)
    if not slope.any():
        return first
    values, reach = [value], 1.0
    for step in range(steps):
        if step == 0 or (count > 1 and step % _STEPS_IN_DEAL == 0):
            programs = _deal(harm, first, free, floor, count, step)
        direction = np.zeros_like(first)
        for program, best in zip(programs, _solve(harm, programs, slope, first), strict=True):
            direction[:, program.communities] = best - first[:, program.communities]
        promise = float(np.vdot(slope, direction))
        if promise >= -0.1 * _SETTLED * value:
            break
        if (moved := _along(harm, first, direction, value, promise, reach)) is None:
            break
        reach, first, value, slope = moved
        values.append(value)
        tick()
        if len(values) > _FEW and values[-1 - _FEW] - value < _SETTLED * value:
            break
    return first


def _solve(
    harm: Harm, programs: list[ScheduleProgram], slope: Floats, first: Floats
) -> list[Floats]:
    """A warm solver cannot be sent elsewhere, so only this process's threads can share these."""
    pool = harm.workers.executor
    each = pool.map if isinstance(pool, Threads) and len(programs) > 1 else map
    return list(each(lambda program: program.best(slope, first), programs))


def _deal(
    harm: Harm, first: Floats, free: Flags, floor: Floats | None, count: int, seed: int
) -> list[ScheduleProgram]:
    """One program, or for a large case several, each with the doses that its communities now use.

    The time then grows only as the communities do. Doses cross between them as they are dealt anew.
    """
    logistics = harm.logistics
    size = logistics.waiting.sum(axis=1)
    jitter = np.random.default_rng(seed).uniform(1, 2, len(size))
    by_size = np.argsort(-size * jitter, kind="stable")
    used = logistics.doses(first + logistics.following(first)).cumsum(axis=0)
    unused = np.maximum(logistics.spare - used.sum(axis=1), 0)
    hands = [np.sort(by_size[start::count]) for start in range(count)]
    shares = [(hand, size[hand].sum() / size.sum()) for hand in hands]
    return [
        ScheduleProgram(
            logistics, hand, used[:, hand].sum(axis=1) + share * unused, first, free, floor
        )
        for hand, share in shares
    ]


def _along(
    harm: Harm, first: Floats, direction: Floats, value: float, promise: float, reach: float
) -> tuple[float, Floats, float, Floats] | None:
    """A step that gains: the reach to try next, and the schedule with its value and slope."""
    for _ in range(8):
        trial = np.maximum(first + reach * direction, 0)
        found, slope = harm.with_slope(trial)
        bend = found - value - promise * reach
        lowest = -promise * reach**2 / (2 * bend) if bend > 0 else np.inf  # of the parabola
        if found < value:
            return min(lowest, 3 * reach, 1.0), trial, found, slope
        reach = max(lowest, reach / 20)
    return None
