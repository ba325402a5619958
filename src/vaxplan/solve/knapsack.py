"""The multiple-choice knapsack: one item from each group, of least cost within a capacity."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.solve.highs import INFINITY, Options, Status, checked, new_highs, settled
from vaxplan.solve.subproblem import StoppingRule

ROUNDING = 1e-11  # doses summed in another order still fit
_NODE_LIMIT = 20_000  # work, not time, so that reruns agree
_SLICES = 2_000
_RETRIES: list[Options] = [
    {"presolve": "off"},
    {"presolve": "off", "random_seed": 1, "mip_feasibility_tolerance": 1e-7},
]


@dataclass(frozen=True)
class Pick:
    """The item taken from each group, with their cost and a bound on the least cost."""

    items: Ints
    cost: float
    bound: float


def fits(doses: float, supply: float) -> bool:
    return doses <= supply * (1 + ROUNDING)


def padded(groups: Sequence[Sequence[float]]) -> Floats:
    """Groups of unequal length as rows, filled with items that cannot be chosen."""
    table = np.full((len(groups), max(map(len, groups))), np.inf)
    for row, group in zip(table, groups, strict=True):
        row[: len(group)] = group
    return table


def choose(
    costs: Floats, weights: Floats, capacity: float, stopping: StoppingRule, prove: bool = True
) -> Pick | None:
    """Rows are groups, and an item of infinite weight is absent. None if no choice fits.

    Proving the gap is slow where many choices are nearly as good. Without, the bound may be looser.
    """
    if not fits(lightest := float(weights.min(axis=1).sum()), capacity) or math.isinf(lightest):
        return None
    present = np.isfinite(weights)
    costs, weights = np.where(present, costs, np.inf), np.where(present, weights, 0.0)
    rows = np.arange(len(costs))

    def total(table: Floats, items: Ints) -> float:
        return float(table[rows, items].sum())

    items = costs.argmin(axis=1)
    if fits(total(weights, items), capacity):
        return Pick(items, total(costs, items), total(costs, items))
    capacity = max(capacity, lightest)
    items, price = _priced(costs, weights, capacity, np.where(present, weights, np.inf).argmin(1))
    items = _filled(costs, weights, capacity, items)
    priced = costs + price * weights
    reduced = priced - priced.min(axis=1, keepdims=True)
    best, bound = total(costs, items), float(priced.min(axis=1).sum()) - price * capacity
    if best - bound > stopping.gap * abs(best) and not stopping.late:
        # An item whose reduced cost passes the gap is in no better choice.
        core = reduced <= (best - bound) * (1 + 1e-9)
        core[rows, items] = True
        if prove:
            found, lower = _solve_core(costs, weights, capacity, core, items, stopping)
            bound = max(bound, lower)
        else:
            found = _search_core(np.where(core, reduced, np.inf), weights, capacity, price, items)
        if fits(total(weights, found), capacity) and total(costs, found) < best:
            items, best = found, total(costs, found)
    return Pick(items, best, min(bound, best))


def _priced(costs: Floats, weights: Floats, capacity: float, items: Ints) -> tuple[Ints, float]:
    """The best price per unit of weight, and a choice that fits and is cheapest at that price."""
    rows = np.arange(len(costs))

    def point(choice: Ints) -> tuple[float, float]:
        return float(costs[rows, choice].sum()), float(weights[rows, choice].sum())

    light, heavy = point(items), point(costs.argmin(axis=1))
    while True:
        price = max(0.0, (light[0] - heavy[0]) / (heavy[1] - light[1]))
        choice = (costs + price * weights).argmin(axis=1)
        cost, weight = point(choice)
        chord = light[0] + price * light[1]
        rounding = 1e-13 * (abs(light[0]) + abs(cost) + price * (light[1] + weight))
        if cost + price * weight >= chord - rounding or (cost, weight) in (light, heavy):
            return items, price
        if fits(weight, capacity):
            items, light = choice, (cost, weight)
        else:
            heavy = cost, weight


def _filled(costs: Floats, weights: Floats, capacity: float, items: Ints) -> Ints:
    """Spend what is left of the capacity on the swaps that save most for their weight."""
    rows, items = np.arange(len(costs)), items.copy()
    saving = costs[rows, items][:, None] - costs
    extra = weights - weights[rows, items][:, None]
    room = capacity - float(weights[rows, items].sum())
    groups, swaps = np.nonzero((saving > 0) & (extra <= room))
    order = np.argsort(extra[groups, swaps] / saving[groups, swaps], kind="stable")
    for group, item in zip(groups[order], swaps[order], strict=True):
        more = weights[group, item] - weights[group, items[group]]
        if costs[group, item] < costs[group, items[group]] and more <= room:
            items[group], room = item, room - more
    return items


def _search_core(
    reduced: Floats, weights: Floats, capacity: float, price: float, start: Ints
) -> Ints:
    """Group by group, keep the partial choice of least reduced cost in each slice of weight."""
    core, rows = np.isfinite(reduced), np.arange(len(start))
    # What the start is above the bound: its reduced costs, and the price of what it leaves.
    limit = reduced[rows, start].sum() + price * (capacity - weights[rows, start].sum())
    lightest = np.where(core, weights, np.inf).min(axis=1)
    room, steps = capacity - float(lightest.sum()), []
    taken, lost = np.zeros(1), np.full(1, reduced[rows, start] @ (core.sum(axis=1) == 1))
    for group in np.flatnonzero(core.sum(axis=1) > 1):
        own = np.flatnonzero(core[group])
        taken = np.add.outer(taken, weights[group, own] - lightest[group]).ravel()
        lost = np.add.outer(lost, reduced[group, own]).ravel()
        if not len(kept := np.flatnonzero((taken <= room) & (lost <= limit))):
            return start
        slices = (taken[kept] * (_SLICES / (taken[kept].max() or 1.0))).astype(np.int64)
        least, which = np.full(_SLICES + 1, np.inf), np.full(_SLICES + 1, -1)
        np.minimum.at(least, slices, lost[kept])
        best = lost[kept] == least[slices]
        which[slices[best]] = kept[best]
        which = which[which >= 0]
        taken, lost = taken[which], lost[which]
        steps.append((group, own, which))
    items, at = start.copy(), int((lost - price * taken).argmin())
    for group, own, which in reversed(steps):
        at, item = divmod(int(which[at]), len(own))
        items[group] = own[item]
    return items


def _solve_core(
    costs: Floats,
    weights: Floats,
    capacity: float,
    core: Flags,
    start: Ints,
    stopping: StoppingRule,
) -> tuple[Ints, float]:
    """The best choice among the core's items, and HiGHS's bound. Columns are swaps from `start`."""
    rows = np.arange(len(costs))
    base_cost, room = costs[rows, start].sum(), capacity - weights[rows, start].sum()
    core = core.copy()
    core[rows, start] = False
    groups, swaps = np.nonzero(core)
    count = len(groups)
    if not count:
        return start, float(base_cost)
    extra = weights[groups, swaps] - weights[groups, start[groups]]
    change = costs[groups, swaps] - costs[groups, start[groups]]
    weight_unit, cost_unit = np.abs(extra).max() / 1e3 or 1.0, np.abs(change).max() / 1e4 or 1.0
    highs = new_highs(
        mip_rel_gap=0.0,
        mip_abs_gap=float(stopping.gap * abs(base_cost) / cost_unit / 2),
        mip_feasibility_tolerance=1e-9,
        mip_max_nodes=_NODE_LIMIT,
        time_limit=max(stopping.deadline - time.time(), 0.1),
    )
    index = np.arange(count, dtype=np.int32)
    starts = np.unique(groups, return_index=True)[1].astype(np.int32)
    ones, free = np.ones(count), np.full(len(starts), -INFINITY)
    integer = np.full(count, highspy.HighsVarType.kInteger.value, dtype=np.uint8)
    for status in (
        highs.addVars(count, np.zeros(count), ones),
        highs.changeColsCost(count, index, change / cost_unit),
        highs.changeColsIntegrality(count, index, integer),
        highs.addRows(len(starts), free, ones[: len(starts)], count, starts, index, ones),
        highs.addRow(-INFINITY, max(room, 0) / weight_unit, count, index, extra / weight_unit),
    ):
        checked(status, "build the knapsack")
    # No swap at all is feasible, so any other ending is numerical, and another way may do.
    endings = Status.kOptimal, Status.kSolutionLimit, Status.kTimeLimit
    if settled(highs, endings, _RETRIES) not in endings:
        return start, -math.inf  # the caller's choice and bound stand, with a wider gap
    items, solution = start.copy(), highs.getSolution()
    if solution.value_valid:
        taken = np.array(solution.col_value) > 0.5
        items[groups[taken]] = swaps[taken]
    return items, float(base_cost + highs.getInfo().mip_dual_bound * cost_unit)
