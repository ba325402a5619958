"""Pricing and separation as compiled loops, and the arrays that they work on."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.compiling import compiled, inner
from vaxplan.model.community import Community
from vaxplan.model.households import HouseholdTypes
from vaxplan.model.reproduction import dilution_factor
from vaxplan.solve.moments import Layout
from vaxplan.solve.pricing import (
    Combination,
    OptionTables,
    Pricing,
    band_moments,
    distinct_stems,
    option_tables,
)
from vaxplan.solve.response import Response


class PricingTables(NamedTuple):
    """What pricing reads. With `dense` moments of every (unit, option), it needs no more."""

    dense: Floats  # (units, options, moments), or empty
    weight: Floats  # (types,): households per head
    acceptance: Floats  # (moments,)
    members: Floats  # (types, age groups)
    factor: Floats  # (types,): dilution
    kinds: Ints  # (types, 6): status, cell, free group, room, first stem, stems
    picks: Floats  # (distinct stems, age groups)
    stems: Ints  # each stem's row of `picks`
    shape: tuple[int, int]  # statuses, cells


@inner
def best(
    ages: tuple[int, ...], tables: PricingTables, direction: Floats, choice: Ints, work: Floats
) -> None:
    """Fill `choice` with the one of least product with `direction`."""
    dense, picks, stems, kinds = tables.dense, tables.picks, tables.stems, tables.kinds
    for unit in range(len(dense)):
        least, choice[unit] = 0.0, 0
        for option in range(1, dense.shape[1]):
            value = 0.0
            for n in range(len(direction)):
                value += dense[unit, option, n] * direction[n]
            if value < least:
                least, choice[unit] = value, option
    if len(dense):
        return
    groups, (statuses, cells), size = len(ages), tables.shape, len(direction)
    mixed, squares = cells * groups, (cells + statuses * groups) * groups
    d, row = work[:size], work[size : size + groups]
    # For each status: the second derivatives, then each pick's first derivatives and its value.
    block, start = groups * groups + len(picks) * (groups + 1), size + groups
    for n in range(size):
        d[n] = direction[n] * tables.acceptance[n]
    for status in range(statuses):
        own, n = work[start + status * block :], squares + status * groups * (groups + 1) // 2
        for i in range(groups):
            for r in range(i, groups):
                own[i * groups + r] = own[r * groups + i] = d[n] * (2 if i == r else 1)
                n += 1
        for pick in range(len(picks)):
            at, value = groups * groups + pick * (groups + 1), 0.0
            for i in range(groups):
                slope = 0.0
                for r in range(groups):
                    slope += own[i * groups + r] * picks[pick, r]
                own[at + i] = slope
                value += slope * picks[pick, i]
            own[at + groups] = value / 2
    for kind in range(len(kinds)):
        status, cell, free, room = kinds[kind, 0], kinds[kind, 1], kinds[kind, 2], kinds[kind, 3]
        own, factor = work[start + status * block :], tables.factor[kind]
        by_housemate = d[mixed + status * groups * groups :]
        for i in range(groups):
            slope = -by_housemate[i * groups + i] - own[i * groups + i] / 2
            for r in range(groups):
                slope += by_housemate[r * groups + i] * tables.members[kind, r]
            row[i] = d[cell * groups + i] + factor * slope
        bend = factor * own[free * groups + free] / 2
        # A parabola that opens downwards is least at an end, like the chord between its ends.
        base, bend = row[free] + min(bend, 0.0) * room, max(bend, 1e-150)
        inverse, least, found, first = -0.5 / bend, np.inf, 0.0, kinds[kind, 4]
        for stem in range(kinds[kind, 5]):
            # Unsigned, so that no index is checked for being negative.
            its = np.uint64(stems[np.uint64(first + stem)])
            place = np.uint64(groups * groups) + its * np.uint64(groups + 1)
            value = factor * own[place + np.uint64(groups)]
            for i in range(groups):
                value += row[i] * picks[its, i]
            slope = base + factor * own[place + np.uint64(free)]
            extra = min(max(np.rint(slope * inverse), 0.0), room)
            value += extra * (slope + bend * extra)
            found = stem * (room + 1) + extra if value < least else found
            least = min(least, value)
        choice[kind] = int(found)


@inner
def _add_type(
    ages: tuple[int, ...],
    tables: PricingTables,
    kind: int,
    option: int,
    sign: float,
    moments: Floats,
    invited: Floats,
) -> None:
    kinds, groups, (statuses, cells) = tables.kinds, len(ages), tables.shape
    stem, extra = divmod(np.uint32(option), np.uint32(kinds[kind, 3] + 1))
    pick, status = tables.stems[kinds[kind, 4] + stem], kinds[kind, 0]
    for i in range(groups):
        invited[i] = tables.picks[pick, i] + (extra if i == kinds[kind, 2] else 0)
    single = moments[kinds[kind, 1] * groups :]
    mixed = moments[(cells + status * groups) * groups :]
    pairs = groups * (groups + 1) // 2
    square, n = moments[(cells + statuses * groups) * groups + status * pairs :], 0
    for i in range(groups):
        each = sign * tables.weight[kind] * invited[i]
        single[i] += each
        each *= tables.factor[kind]
        for r in range(groups):
            mixed[r * groups + i] += each * (tables.members[kind, r] - (r == i))
        for r in range(groups):
            if r >= i:
                square[n] += each * (invited[r] - (r == i))
                n += 1


@inner
def moments_of(
    ages: tuple[int, ...],
    tables: PricingTables,
    choices: Ints,
    moments: Floats,
    at: int,
    work: Floats,
) -> None:
    """Fill row `at` of `moments`: from the row before it, where their choices mostly agree."""
    dense, choice, own = tables.dense, choices[at], moments[at]
    own[:] = 0
    for unit in range(len(dense)):
        for n in range(len(own)):
            own[n] += dense[unit, choice[unit], n]
    if len(dense):
        return
    before, changed, invited = choices[max(at - 1, 0)], 0, 0
    for kind in range(len(choice)):
        changed, invited = changed + (choice[kind] != before[kind]), invited + (choice[kind] > 0)
    anew = at == 0 or 2 * changed >= invited
    for kind in range(len(choice)):
        if anew or choice[kind] != before[kind]:
            for side in range(1 if anew else 2):
                if option := before[kind] if side else choice[kind]:
                    _add_type(ages, tables, kind, option, 1.0 - 2 * side, own, work)
    for n in range(len(own)):
        own[n] = own[n] * tables.acceptance[n] + (0.0 if anew else moments[at - 1, n])


@inner
def work_size(ages: tuple[int, ...], tables: PricingTables) -> int:
    groups = len(ages)
    each = groups * groups + len(tables.picks) * (groups + 1)
    return len(tables.acceptance) + groups + tables.shape[0] * each


@compiled
def price(
    ages: tuple[int, ...], tables: PricingTables, directions: Floats, choices: Ints
) -> Floats:
    """The moments of `choices`, each first set to the best in its direction if there are any."""
    work = np.empty(work_size(ages, tables))
    moments = np.empty((len(choices), len(tables.acceptance)))
    for n in range(len(choices)):
        if len(directions):
            best(ages, tables, directions[n], choices[n], work)
        moments_of(ages, tables, choices, moments, n, work)
    return moments


_CERTAIN = 2e-7  # how far above its tangent R may lie, as a share of it
_MOST_STEPS = 120
UNTIL_CERTAIN = -1  # steps


class Planes(NamedTuple):
    """R by scenario. Under a matrix, a scenario's tangent is set by its `weights` on the ages."""

    slopes: Floats  # (scenarios, moments), at one outside contact
    start: Floats  # (scenarios, pairs of age groups), or one column under even mixing
    contacts: Floats
    probability: Floats
    kernel: Floats  # F F', with no negative entry; empty under even mixing
    pair: Ints  # (moments,)
    weights: Floats  # (scenarios, age groups)
    shape: tuple[int, int]  # statuses, cells


@inner
def _by_age(ages: tuple[int, ...], planes: Planes, s: int, moments: Floats, d: Floats) -> None:
    """Fill `d` with a scenario's symmetric matrix D, row by row."""
    groups, (statuses, cells), slopes = len(ages), planes.shape, planes.slopes[s]
    pairs = groups * (groups + 1) // 2
    for status in range(statuses):
        # Unsigned, so that no index is checked for being negative.
        mixed, n = np.uint64((cells + status * groups) * groups), 0
        square = np.uint64((cells + statuses * groups) * groups + status * pairs)
        for i in range(groups):
            for r in range(groups):
                if r < i:
                    continue
                one, other = mixed + np.uint64(i * groups + r), mixed + np.uint64(r * groups + i)
                total = slopes[square + np.uint64(n)] * moments[square + np.uint64(n)]
                total += slopes[one] * moments[one] + (0.0 if status else planes.start[s, n])
                if r > i:
                    total = (total + slopes[other] * moments[other]) / 2
                if status:
                    total += d[i * groups + r]
                d[i * groups + r] = d[r * groups + i] = total
                n += 1
    for cell in range(cells):
        for i in range(groups):
            at = np.uint64(cell * groups + i)
            d[i * groups + i] += slopes[at] * moments[at]


@inner
def r_at(
    ages: tuple[int, ...],
    planes: Planes,
    s: int,
    moments: Floats,
    enough: float,
    steps: int,
    work: Floats,
) -> float:
    """R in a scenario, or a lower figure if R is surely below `enough`. NaN if it will not settle.

    Under a matrix, power iteration turns the weights until Collatz and Wielandt's bound meets it.
    Given a number of `steps`, it stops there, with the value of a tangent that lies below R.
    """
    slopes, kernel, groups = planes.slopes, planes.kernel, len(ages)
    if not len(kernel):
        total = planes.start[s, 0]
        for n in range(len(moments)):
            total += slopes[s, n] * moments[n]
        return float(planes.contacts[s] * total)
    y, u, turned, d = planes.weights[s], work[:groups], work[groups:], work[2 * groups :]
    _by_age(ages, planes, s, moments, d)
    enough /= planes.contacts[s]
    for step in range(_MOST_STEPS):
        lower, norm = 0.0, 0.0
        for i in range(groups):
            total = 0.0
            for r in range(groups):
                total += d[i * groups + r] * y[r]
            u[i], lower = total, lower + y[i] * total
        if step == steps:
            return float(planes.contacts[s] * lower)
        upper, above = max(lower * (1 + _CERTAIN), enough), False
        for i in range(groups):
            total = 0.0
            for r in range(groups):
                total += kernel[i, r] * u[r]
            turned[i], norm = total, norm + total * u[i]
            # A weight of 0 proves nothing, unless its age group has no contacts.
            above |= (total > upper * y[i]) | ((y[i] <= 0) & (kernel[i, i] > 0))
        if not above:
            return float(planes.contacts[s] * lower)
        if norm <= 0:
            break
        scale = 1 / math.sqrt(norm)
        for i in range(groups):
            y[i] = turned[i] * scale
    return math.nan


@inner
def add_tangent(
    ages: tuple[int, ...], planes: Planes, s: int, share: float, row: Floats, work: Floats
) -> float:
    """Add a share of a scenario's slopes to `row`. Returns that share of its R with no doses."""
    share *= planes.contacts[s]
    if not len(planes.kernel):
        for n in range(len(row)):
            row[n] += share * planes.slopes[s, n]
        return float(share * planes.start[s, 0])
    start, n = 0.0, 0
    for i in range(len(ages)):
        for r in range(len(ages)):
            if r >= i:
                work[n] = share * planes.weights[s, i] * planes.weights[s, r]
                start += work[n] * planes.start[s, n]
                n += 1
    for n in range(len(row)):
        row[n] += work[np.uint64(planes.pair[n])] * planes.slopes[s, n]
    return start


_ByType = tuple[Floats, Floats, Ints, Floats, Ints]
_NO_TYPES: _ByType = (
    np.zeros((0, 0)),
    np.zeros(0),
    np.zeros((0, 0), np.int64),
    np.zeros((0, 0)),
    np.zeros(0, np.int64),
)


@lru_cache(maxsize=2)
def _by_type(tables: OptionTables, types: HouseholdTypes) -> _ByType:
    layout, options = tables.layout, tables.options
    cell = types.status * layout.bands + types.band(layout.band_starts)
    kinds = types.status, cell, options.free, options.room, options.starts, options.stem_counts
    picks, which = distinct_stems(options.stems)
    return (
        np.ascontiguousarray(types.members, dtype=float),
        dilution_factor(types.size, layout.dilution),
        np.column_stack(kinds).astype(np.int64),
        np.ascontiguousarray(picks),
        which.astype(np.int64),
    )


class CompiledPricing(Pricing):
    """`Pricing` by the compiled loops."""

    def __init__(self, community: Community) -> None:
        households, layout = community.households, Layout.of(community)
        acceptance = layout.acceptance(community.vaccine.uptake)
        dense = np.zeros((0, 0, 0))
        by_type = _NO_TYPES
        if community.vaccine.targeting in ("eligibility", "age"):
            dense = np.ascontiguousarray(band_moments(community) * acceptance)
            self.last = np.full(len(dense), dense.shape[1] - 1)
            self.option_count = dense[..., 0].size
        else:
            tables = option_tables(community)
            by_type, self.last = _by_type(tables, households.types), tables.last
            self.option_count = int(tables.options.counts.sum())
        weight, self.ages = households.counts / households.population, (0,) * layout.groups
        self.tables = PricingTables(
            dense, weight, acceptance, *by_type, (layout.statuses, layout.cells)
        )

    def _priced(self, directions: Floats) -> tuple[Ints, Floats]:
        choices = np.empty((len(directions), len(self.last)), np.int64)
        return choices, price(self.ages, self.tables, np.array(directions, order="C"), choices)

    def _moments(self, choices: Ints) -> Floats:
        return price(self.ages, self.tables, np.zeros((0, 0)), choices.astype(np.int64, order="C"))

    def best(self, direction: Floats) -> Ints:
        choice: Ints = self._priced(direction[None])[0][0]
        return choice

    def moments(self, choice: Ints) -> Floats:
        moments: Floats = self._moments(choice[None])[0]
        return moments

    def best_moments(self, directions: Floats) -> Floats:
        return np.vstack(
            [
                self._priced(some)[1]
                for some in np.split(directions, range(256, len(directions), 256))
            ]
        )

    def combination(self, choices: Ints) -> Combination:
        return Combination(choices, self._moments(choices), np.eye(1, len(choices))[0])


def planes(response: Response) -> Planes | None:
    """None under a matrix whose R may rise with a dose: power iteration proves nothing there."""
    mixing, count = response.community.mixing, len(response.probability)
    kernel, weights = np.zeros((0, 0)), np.zeros((0, 0))
    if not mixing.even:
        kernel = np.maximum(mixing.factor @ mixing.factor.T, 0)
        if not (mixing.monotone and kernel.any()):
            return None
        weights = np.tile(kernel.sum(axis=1) / np.sqrt(kernel.sum()), (count, 1))
    start = np.ascontiguousarray(response.by_pair.T).reshape(count, -1)
    each = (np.array(values, order="C") for values in (response.contacts, response.probability))
    contacts, probability = each
    slopes, layout = response.coefficients.by_scenario, response.layout
    shape = layout.statuses, layout.cells
    return Planes(slopes, start, contacts, probability, kernel, layout.pair, weights, shape)
