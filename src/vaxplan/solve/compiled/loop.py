"""The master's whole loop, as in `solve.master`, for a mean excess or for every kept scenario."""

import math
from typing import NamedTuple

import numpy as np

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.compiling import compiled, inner
from vaxplan.model.measures import BROKEN
from vaxplan.solve.compiled.pricing import (
    UNTIL_CERTAIN,
    Planes,
    PricingTables,
    add_tangent,
    best,
    moments_of,
    r_at,
    work_size,
)

# A simplex tableau that grows by rows and columns, for a master of a few dozen of each.
#
# Nothing rests on its accuracy: the master proves its bound by pricing, and checks its answer. Row
# 0 holds the reduced costs, and column 0 the values. `size` is the rows and columns in use.

_FEASIBLE, _OPTIMAL, _PIVOT = 1e-10, 1e-11, 1e-9
_MOST_PIVOTS = 200
ARTIFICIAL = 1  # the column of the one equality, which never enters the basis


@inner
def pivot(tableau: Floats, basis: Ints, size: Ints, row: int, column: int) -> None:
    scale = 1 / tableau[row, column]
    for j in range(size[1]):
        tableau[row, j] *= scale
    for i in range(size[0]):
        times = tableau[i, column]
        if i != row and times != 0:
            for j in range(size[1]):
                tableau[i, j] -= times * tableau[row, j]
            tableau[i, column] = 0
    basis[row] = column


@inner
def add_column(tableau: Floats, size: Ints, slacks: Ints, cost: float, entries: Floats) -> int:
    """`entries` and `slacks` have an item for each row from 1. Returns the column."""
    column = int(size[1])
    for i in range(size[0]):
        total = cost if i == 0 else 0.0
        for k in range(1, size[0]):
            total += tableau[i, slacks[k]] * entries[k]
        tableau[i, column] = total
    size[1] += 1
    return column


@inner
def close_row(tableau: Floats, basis: Ints, size: Ints, slacks: Ints) -> None:
    """Take in the row after the last, whose entries and bound have been written."""
    row, slack = size[0], size[1]
    for i in range(row):
        tableau[i, slack] = 0
    tableau[row, slack] = 1
    for i in range(1, row):
        times = tableau[row, basis[i]]
        if times != 0:
            for j in range(slack):
                tableau[row, j] -= times * tableau[i, j]
    basis[row] = slacks[row] = slack
    size[0] += 1
    size[1] += 1


@inner
def primal(tableau: Floats, basis: Ints, size: Ints) -> bool:
    """From a feasible basis to an optimal one. False if it fails."""
    for _ in range(_MOST_PIVOTS):
        column, steepest = 0, -_OPTIMAL
        for j in range(ARTIFICIAL + 1, size[1]):
            if tableau[0, j] < steepest:
                column, steepest = j, tableau[0, j]
        if not column:
            return True
        # Of the rows that nearly block it, take the largest pivot (Harris 1973).
        row, reach, largest = 0, 1e300, _PIVOT
        for i in range(1, size[0]):
            if tableau[i, column] > _PIVOT:
                reach = min(reach, (max(tableau[i, 0], 0.0) + 1e-13) / tableau[i, column])
        for i in range(1, size[0]):
            if tableau[i, column] > largest and tableau[i, 0] <= reach * tableau[i, column]:
                row, largest = i, tableau[i, column]
        if not row:
            return False
        pivot(tableau, basis, size, row, column)
    return False


@inner
def dual(tableau: Floats, basis: Ints, size: Ints) -> bool:
    """From an optimal basis to one that is feasible too. False if it fails."""
    for _ in range(_MOST_PIVOTS):
        row, lowest = 0, -_FEASIBLE
        for i in range(1, size[0]):
            if tableau[i, 0] < lowest:
                row, lowest = i, tableau[i, 0]
        if not row:
            return True
        column, reach, largest = 0, 1e300, _PIVOT
        for j in range(ARTIFICIAL + 1, size[1]):
            if tableau[row, j] < -_PIVOT:
                reach = min(reach, (max(tableau[0, j], 0.0) + 1e-13) / -tableau[row, j])
        for j in range(ARTIFICIAL + 1, size[1]):
            if -tableau[row, j] > largest and tableau[0, j] <= reach * -tableau[row, j]:
                column, largest = j, -tableau[row, j]
        if not column:
            return False
        pivot(tableau, basis, size, row, column)
    return False


FAILED, SOLVED, CUT_OFF = 0, 1, 2
ROOM = 90  # for cuts, and for policies
_PENALTY = 1e4  # on breaking every row alike, which keeps the LP feasible
_NEAR = 0.97  # of the threshold: the scenarios that are looked at in every round
_MOVED = 0.01  # in any moment, after which all are looked at again
_FIRST_STEPS = 3  # of power iteration, in the first round
_SLACK, _EXCESS = 2, 3  # columns of the tableau


class MasterGoal(NamedTuple):
    """Minimise `cost . moments + excess_cost * excess`."""

    cost: Floats
    excess_cost: float
    threshold: float
    allowed: float  # mean excess is at most this, plus `unit` times the excess column
    unit: float
    kept: Flags  # or, if there are any flags, these scenarios are controlled
    gap: float
    cutoff: float


class MasterRows(NamedTuple):
    """The given rows, with room for the cuts."""

    slopes: Floats
    bounds: Floats
    relief: Floats
    scenario: Ints  # -1 where a row is for no one scenario
    duals: Floats  # those that prove the bound


@inner
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for n in range(len(one)):
        total += one[n] * other[n]
    return total


@inner
def _worst_cut(
    ages: tuple[int, ...],
    planes: Planes,
    goal: MasterGoal,
    near: Ints,
    r: Floats,
    rows: MasterRows,
    at: int,
    work: Floats,
) -> bool:
    """Write the row of the scenario that is farthest above the threshold, if any is."""
    worst, highest = -1, goal.threshold + BROKEN
    for s in near:
        if r[s] > highest:
            worst, highest = s, r[s]
    if worst >= 0:
        rows.slopes[at, :] = 0
        start = add_tangent(ages, planes, worst, 1.0, rows.slopes[at], work)
        rows.bounds[at], rows.relief[at], rows.scenario[at] = goal.threshold - start, 0.0, worst
    return worst >= 0


@inner
def _sum_above(
    ages: tuple[int, ...],
    planes: Planes,
    limit: float,
    looked_at: Ints,
    r: Floats,
    inside: Flags,
    sums: Floats,
    work: Floats,
) -> None:
    """Bring up to date the slopes, start and probability summed over the scenarios `inside`."""
    for s in looked_at:
        if (r[s] > limit) != inside[s]:
            inside[s] = not inside[s]
            share = planes.probability[s] * (1 if inside[s] else -1)
            sums[-2] += add_tangent(ages, planes, s, share, sums[:-2], work)
            sums[-1] += share


@compiled
def minimise(
    ages: tuple[int, ...],
    tables: PricingTables,
    planes: Planes,
    goal: MasterGoal,
    rows: MasterRows,
    given: int,
    choices: Ints,
    moments: Floats,
    weights: Floats,
    known: int,
) -> tuple[int, float, float, int, int, int]:
    """Begins with `given` rows and `known` policies, at their `weights`, and adds to the arrays.

    Returns how it ended, the value, the bound, and the numbers of rows, policies and rounds.
    """
    height, size = len(rows.bounds) + 2, np.array([2, 2])
    tableau = np.empty((height, height + len(moments) + 4))
    basis, slacks = np.ones(height, np.int64), np.ones(height, np.int64)
    column, entries = np.zeros(len(moments), np.int64), np.zeros(height)
    work, r = np.empty(work_size(ages, tables) + 4 * len(ages) ** 2), np.empty(len(planes.contacts))
    mean = np.zeros(len(goal.cost))
    direction = np.zeros(len(goal.cost))
    looked = np.zeros(len(goal.cost))
    near, duals, values = np.empty(len(r), np.int64), np.zeros(height), np.zeros(tableau.shape[1])
    every, inside, sums = np.arange(len(r)), np.zeros(len(r), np.bool_), np.zeros(len(mean) + 2)
    largest = tableau[0, 0] = tableau[0, 1] = 0.0
    tableau[1, 0] = tableau[1, 1] = 1.0
    add_column(tableau, size, slacks, _PENALTY, entries)
    add_column(tableau, size, slacks, goal.excess_cost, entries)
    # The LP takes in rows and policies as they are counted.
    row_count, policies, rows_in, policies_in, nearby = given, known, 0, 0, -1
    value, bound, excess, rounds, last = math.inf, 0.0, 0.0, 0, False
    while row_count < len(rows.bounds) and policies < len(moments):
        for j in range(policies_in, policies):
            entries[1] = 1.0
            for i in range(rows_in):
                entries[i + 2] = _dot(rows.slopes[i], moments[j])
            column[j] = add_column(tableau, size, slacks, _dot(goal.cost, moments[j]), entries)
            if j == 0:
                pivot(tableau, basis, size, size[0] - 1, column[j])
        policies_in, sound = policies, primal(tableau, basis, size)
        for i in range(rows_in, row_count):
            row = tableau[size[0]]
            row[: size[1]] = 0
            row[0], row[_SLACK], row[_EXCESS] = rows.bounds[i], -1.0, -rows.relief[i]
            for j in range(policies):
                row[column[j]] = _dot(rows.slopes[i], moments[j])
            close_row(tableau, basis, size, slacks)
        rows_in = row_count
        if not (sound and dual(tableau, basis, size)):
            break
        values[:] = 0
        for i in range(1, size[0]):
            values[basis[i]] = max(tableau[i, 0], 0.0)
        total, mean[:] = 0.0, 0.0
        for j in range(policies):
            # The first cut is taken at the start, which is often near the end.
            weights[j] = values[column[j]] if rounds else weights[j]
            total += weights[j]
        for j in range(policies):
            weights[j] /= total
            for n in range(len(mean)):
                mean[n] += weights[j] * moments[j, n]
        excess, moved, rounds = values[_EXCESS], 0.0, rounds + 1
        value = _dot(goal.cost, mean) + goal.excess_cost * excess + _PENALTY * values[_SLACK]
        for n in range(len(mean)):
            moved = max(moved, abs(mean[n] - looked[n]))
        whole = last or nearby < 0 or moved > _MOVED
        # Where R is linear, the scenarios far above the threshold stay in the sum as they are.
        staying = not (len(goal.kept) or len(planes.kernel))
        looked_at = every if whole else near[:nearby]
        ceiling = goal.threshold / _NEAR if staying else np.inf
        if whole:
            nearby = 0
            for n in range(len(mean)):
                looked[n] = mean[n]
        # Any tangent gives a sound cut, so only the last look must be certain of R.
        steps = UNTIL_CERTAIN if last else _FIRST_STEPS if rounds == 1 else 1
        certain = last or (whole and not len(planes.kernel))
        for s in looked_at:
            if len(goal.kept) and not goal.kept[s]:
                continue
            r[s] = r_at(ages, planes, s, mean, goal.threshold, steps, work)
            if math.isnan(r[s]):
                return FAILED, value, bound, row_count, policies, rounds
            if whole and goal.threshold * _NEAR < r[s] < ceiling:
                near[nearby] = s
                nearby += 1
        if len(goal.kept):
            cut = _worst_cut(ages, planes, goal, near[:nearby], r, rows, row_count, work)
        else:
            # A small sum is also begun anew, lest the rounding of a large one swamp it.
            for anew in (not staying, True):
                if anew:
                    inside[:], sums[:] = False, 0.0
                again = every if anew and staying else looked_at
                _sum_above(ages, planes, goal.threshold + BROKEN, again, r, inside, sums, work)
                largest = sums[-1] if anew else max(largest, sums[-1])
                if sums[-1] >= 1e-3 * largest:
                    break
            mass, room = sums[-1], goal.allowed + goal.unit * excess
            over = _dot(sums[:-2], mean) + sums[-2] - mass * (goal.threshold + BROKEN)
            cut = mass > 0 and over > room
            if cut:
                for n in range(len(mean)):
                    rows.slopes[row_count, n] = sums[n] / mass
                rows.bounds[row_count] = goal.threshold + (goal.allowed - sums[-2]) / mass
                rows.relief[row_count], rows.scenario[row_count] = goal.unit / mass, -1
        row_count, last = row_count + cut, False
        if rounds == 1:
            continue
        improved = False
        if value - bound > goal.gap * value:
            charged = 0.0
            for i in range(rows_in):
                duals[i] = max(tableau[0, slacks[i + 2]], 0.0)
                charged += duals[i] * rows.relief[i]
            lower = 0.0
            for n in range(len(mean)):
                direction[n] = goal.cost[n]
            for i in range(rows_in):
                if rows.relief[i] > 0 and charged > goal.excess_cost:
                    duals[i] *= goal.excess_cost / charged
                lower -= duals[i] * rows.bounds[i]
                for n in range(len(mean)):
                    direction[n] += duals[i] * rows.slopes[i, n]
            best(ages, tables, direction, choices[policies], work)
            moments_of(ages, tables, choices, moments, policies, work)
            lower += _dot(direction, moments[policies])
            if lower > bound:
                bound = lower
                for i in range(rows_in):
                    rows.duals[i] = duals[i]
            if bound >= goal.cutoff:
                return CUT_OFF, value, bound, row_count, policies, rounds
            # Rounding keeps a smaller gain from ever entering the basis.
            improved = value - lower > 1e-10 and (cut or value - bound > goal.gap * value)
            policies += improved
        if not (cut or improved):
            if not certain:
                last = True
                continue
            for i in range(given):
                if _dot(rows.slopes[i], mean) - rows.relief[i] * excess - rows.bounds[i] > BROKEN:
                    return FAILED, value, bound, row_count, policies, rounds
            ended = FAILED if values[_SLACK] > 1e-14 else SOLVED
            return ended, value, min(bound, value), row_count, policies, rounds
    return FAILED, value, bound, row_count, policies, rounds
