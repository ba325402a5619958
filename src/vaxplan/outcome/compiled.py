"""The loops of `outcome.epidemics` in Numba, in single precision, one scenario at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.compiling import compiled, inner
from vaxplan.outcome.columns import MOST_PRESSURE, MOST_STEPS, RARE, SETTLED

_HALVINGS = 7
_BLOCK = 512  # homes at a time, which stay in the CPU's cache
_ROUNDING = 4 * float(np.finfo(np.float32).eps)
_single: Any = np.float32  # typed as the doubles are


class FinalSizeArrays(NamedTuple):
    """Those of `Epidemics`."""

    members: Floats  # (kinds, homes), in single precision
    edges: Ints  # the first home of each cell, and the end of the last
    pool: Ints  # (kinds,)
    kernel: Floats
    beta: Floats  # (cells, scenarios, kinds), like all that follow
    force: Floats
    at_home: Floats
    harm: Floats


@inner
def _combine(members: Floats, start: int, weights: Floats, total: Floats) -> None:
    """For as many homes as `total` holds, their members times a weight for each kind."""
    total[:] = 0
    for k in range(len(members)):
        weight, counts = _single(weights[k]), members[k, start:]
        for h in range(len(total)):
            total[h] += weight * counts[h]


@inner
def _expm1(values: Floats) -> None:
    """In place, by a series and doubling: unlike `math.expm1`, it takes many values at once."""
    for h in range(len(values)):
        x = max(values[h], _single(-20)) * _single(0.5**_HALVINGS)
        y = _single(1 / 6) + x * (_single(1 / 24) + x * _single(1 / 120))
        y = x + x * x * (_single(0.5) + x * y)
        for _ in range(_HALVINGS):
            y *= y + _single(2)
        values[h] = y


@inner
def _chances(
    a: FinalSizeArrays, cell: int, s: int, pressure: Floats, log: Floats, own: Floats
) -> None:
    for k in range(len(own)):
        escapes = math.exp(-min(a.beta[cell, s, k] * pressure[a.pool[k]], MOST_PRESSURE))
        harmless = 1 - a.at_home[cell, s, k] * (1 - escapes)
        log[k], own[k] = math.log(harmless), escapes / harmless


@inner
def _invert(matrix: Floats) -> None:
    """In place, with no pivoting: an M-matrix needs none, and any other fails the caller's test."""
    for i in range(len(matrix)):
        scale, matrix[i, i] = 1 / matrix[i, i], 1.0
        for j in range(len(matrix)):
            matrix[i, j] *= scale
        for r in range(len(matrix)):
            if r != i:
                times, matrix[r, i] = matrix[r, i], 0.0
                for j in range(len(matrix)):
                    matrix[r, j] -= times * matrix[i, j]


@compiled
def _in_use(
    a: FinalSizeArrays, per_head: Floats
) -> tuple[Floats, Floats, Ints, Floats, Floats, Floats]:
    """The members, weights and edges of the common homes; and by cell, the people, their pairs,
    and the pairs in rare homes."""
    kinds, cells, room = len(a.members), len(a.edges) - 1, np.count_nonzero(per_head)
    members, weights = np.empty((kinds, room), _single), np.empty(room, _single)
    edges = np.zeros(cells + 1, np.int64)
    everyone = np.zeros((cells, kinds))
    counts = np.empty(kinds)
    pairs, rare, at = np.zeros((cells, kinds, kinds)), np.zeros((cells, kinds, kinds)), 0
    for cell in range(cells):
        total, used = 0.0, 0
        for h in range(a.edges[cell], a.edges[cell + 1]):
            total, used = total + max(per_head[h], 0.0), used + (per_head[h] > 0)
        for h in range(a.edges[cell], a.edges[cell + 1]):
            if per_head[h] <= 0:
                continue
            common = per_head[h] * used > RARE * total
            for k in range(kinds):
                counts[k] = members[k, at] = a.members[k, h]
            into, weights[at] = pairs[cell] if common else rare[cell], per_head[h]
            for k in range(kinds):
                if counts[k]:
                    everyone[cell, k] += per_head[h] * counts[k]
                    for r in range(kinds):
                        into[k, r] += per_head[h] * counts[k] * counts[r]
            at += common
        edges[cell + 1] = at
    return members, weights, edges, everyone, pairs + rare, rare


@inner
def _add_sums(
    members: Floats, start: int, reach: Floats, each: Floats, sums: Floats, by_pair: Floats
) -> None:
    """Add the members of these homes, and their pairs, times `reach`."""
    for k in range(len(members)):
        counts, total = members[k, start:], _single(0)
        for h in range(len(reach)):
            each[h] = reach[h] * counts[h]
            total += each[h]
        sums[k] += total
        if not total:
            continue
        for r in range(k, len(members)):
            counts, total = members[r, start:], _single(0)
            for h in range(len(reach)):
                total += each[h] * counts[h]
            by_pair[k, r] += total
            by_pair[r, k] = by_pair[k, r]


@compiled
def settle(
    a: FinalSizeArrays, per_head: Floats, imported: float, pressures: Floats, prices: Floats
) -> Floats:
    """The outcome in each scenario, or NaN. Moves `pressures` to the root, and fills `prices`."""
    members, weights, edges, everyone, pairs, rare = _in_use(a, per_head)
    kinds, pools, outcomes = len(members), len(a.kernel), np.full(len(pressures), np.nan)
    # Arrays that are unpacked from one are not known to be contiguous, and their loops are slow.
    spread, each = np.empty_like(weights), np.empty_like(weights)
    log, own, sums, brought = np.empty((4, kinds))
    ceiling, shed, rise, miss, move, slope = np.empty((6, pools))
    by_pair, (response, inverse) = np.empty((kinds, kinds)), np.empty((2, pools, pools))
    for s in range(len(pressures)):
        pressure, ceiling[:] = pressures[s], imported
        for cell in range(len(everyone)):
            for k in range(kinds):
                for i in range(pools):
                    ceiling[i] += a.kernel[a.pool[k], i] * a.force[cell, s, k] * everyone[cell, k]
        for i in range(pools):
            pressure[i] = min(pressure[i], ceiling[i])
        for _ in range(MOST_STEPS):
            shed[:], rise[:], response[:], outcome = 0.0, 0.0, 0.0, 0.0
            for cell in range(len(everyone)):
                _chances(a, cell, s, pressure, log, own)
                start, reach = edges[cell], spread[: edges[cell + 1] - edges[cell]]
                _combine(members, start, log, reach)
                _expm1(reach)
                weight = weights[start:]
                for h in range(len(reach)):
                    reach[h] *= weight[h]
                for k in range(kinds):
                    sums[k] = everyone[cell, k]
                    brought[k] = a.beta[cell, s, k] * a.at_home[cell, s, k] * own[k]
                    for r in range(kinds):
                        sums[k] += log[r] * rare[cell, r, k]
                        by_pair[k, r] = pairs[cell, k, r]
                _add_sums(members, start, reach, each, sums, by_pair)
                for k in range(kinds):
                    missed, slope[:] = own[k] * max(sums[k], 0.0), 0.0
                    for r in range(kinds):
                        slope[a.pool[r]] += own[k] * by_pair[k, r] * brought[r]
                    slope[a.pool[k]] += missed * (a.beta[cell, s, k] - brought[k])
                    reached = max(everyone[cell, k] - missed, 0.0)
                    shed[a.pool[k]] += a.force[cell, s, k] * reached
                    outcome += a.harm[cell, s, k] * reached
                    for j in range(pools):
                        response[a.pool[k], j] += a.force[cell, s, k] * slope[j]
                        rise[j] += a.harm[cell, s, k] * slope[j]
            for i in range(pools):
                miss[i] = imported - pressure[i]
                for j in range(pools):
                    miss[i] += shed[j] * a.kernel[j, i]
                    inverse[i, j] = (i == j) * (1 + 1e-12)
                    for r in range(pools):
                        inverse[i, j] -= a.kernel[i, r] * response[r, j]
            _invert(inverse)
            growing, settled, scale = False, True, pressure.max()
            for i in range(pools):
                total, rounding, move[i] = 0.0, 0.0, 0.0
                for j in range(pools):
                    total, rounding = total + inverse[i, j], rounding + inverse[i, j] * ceiling[j]
                    move[i] += inverse[i, j] * miss[j]
                growing |= not total > 0
                settled &= abs(move[i]) <= SETTLED * scale + _ROUNDING * rounding
            if settled and not growing:
                prices[s, :] = 0
                for i in range(pools):
                    pressure[i], outcome = pressure[i] + move[i], outcome + rise[i] * move[i]
                    for j in range(pools):
                        for r in range(pools):
                            prices[s, r] += rise[i] * inverse[i, j] * a.kernel[j, r]
                outcomes[s] = outcome
                break
            for i in range(pools):
                after = min(max(pressure[i] + move[i], imported), ceiling[i])
                pressure[i] = ceiling[i] if growing else after
    return outcomes


@compiled
def at_home(members: Floats, start: int, logs: Floats, spared: Floats, values: Floats) -> None:
    """Take from the values of one cell's homes what is caught at home, over all scenarios."""
    total = np.empty(_BLOCK, _single)
    reach, worth = total.copy(), total.copy()
    for first in range(0, len(values), _BLOCK):
        count, total[:] = min(_BLOCK, len(values) - first), 0
        for s in range(len(logs)):
            _combine(members, start + first, logs[s], reach[:count])
            _combine(members, start + first, spared[s], worth[:count])
            _expm1(reach[:count])
            for h in range(count):
                total[h] += reach[h] * worth[h]
        for h in range(count):
            values[first + h] -= total[h]
