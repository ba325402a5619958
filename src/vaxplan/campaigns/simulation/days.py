"""The daily steps, forwards and in reverse, as compiled loops.

For age i, with x the week's change in transmission, and v and n the day's chance of losing a
course's protection and an infection's:

    outside = x multiplier rate_i sum_j K_ij infectivity_j infectious_j / infectious_days + imports
    home    = x sum_j pairs_ij infectious_out_j / infectious_days
    p       = 1 - exp(-outside - home)

    latent'     = latent + (u N - spared) p - latent / latent_days
    infectious' = infectious + latent / latent_days - infectious / infectious_days
    u'          = u (1 - p - n) + n
    spared'     = spared (1 - p - n) + n shielded - v only
    only'       = only (1 - v - n) + n shielded
    shielded'   = shielded (1 - v)

`u` is the share of the uncovered who are susceptible, and `spared` is how many fewer people are
susceptible for the doses. A course protects the `shielded`, and is all that protects those in
`only`. These three have a second copy, in which people are weighted by their group's severity.
The states `_OUT` follow the first two equations for those infected outside, who alone infect homes.

A lane is one community in one scenario. Lanes go in tiles of a fixed width, and all that a tile
knows of one age lies at fixed offsets in one row. The compiler can then use vector instructions,
and a tile with no travel runs from first day to last within the processor's nearest caches.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  (Numba calls its BLAS, which must load before threads are limited)
from numpy.typing import NDArray

from vaxplan.arrays import Floats, Ints
from vaxplan.compiling import compiled, inner

Tape = NDArray[np.float32]  # ample for a gradient, and half the traffic to memory

_Offset = int | np.int64  # Numba would compile a loop anew for each plain constant
_TILE = 64
_ROW = 27 * _TILE
_SLOTS = range(0, _ROW, _TILE)
# In reverse, the states hold the outcome's derivatives by them.
_SUSCEPTIBLE, _LATENT, _INFECTIOUS, _LATENT_OUT, _INFECTIOUS_OUT = _SLOTS[:5]
_SPARED, _ONLY, _SHIELDED, _SPARED_W, _ONLY_W, _SHIELDED_W = _SLOTS[5:11]
_CAUGHT, _MISSED, _MISSED_W = _SLOTS[11:14]  # the week's sums of p u, p spared and its copy
_MET, _FROM_OUTSIDE, _FROM_HOME, _OUTSIDE, _HOME = _SLOTS[14:19]
_COVERED_W, _CHANGE, _RATE, _INFECTIVITY, _PEOPLE = _SLOTS[19:24]
_IMPORTS, _COURSE_LOST, _IMMUNITY_LOST = _SLOTS[24:]
_STATES = (*_SLOTS[:11], _COVERED_W)
_TAPE_SUSCEPTIBLE, _TAPE_OUTSIDE, _TAPE_BOTH, _TAPE_SPARED, _TAPE_SPARED_W = _SLOTS[:5]
_EACH, _MILDER, _BY_SPARED, _BY_SPARED_W = _SLOTS[:4]


class State(NamedTuple):
    """Where an epidemic stands. Each is by (age group, scenario, community)."""

    susceptible: Floats  # the share of the uncovered
    latent: Floats
    infectious: Floats
    latent_outside: Floats  # those of them who were infected outside their homes
    infectious_outside: Floats
    spared: Floats
    only: Floats
    shielded: Floats
    spared_weighted: Floats
    only_weighted: Floats
    shielded_weighted: Floats
    covered_weighted: Floats


class Rates(NamedTuple):
    """How it spreads. Each is by (age group, scenario, community), or broadcasts to that."""

    outside: Floats  # m beta, times the community's scale of K
    infectivity: Floats  # over the population where there is no travel
    people: Floats
    imports: Floats  # added to the force of infection each day
    efficacy: Floats  # with a first axis for the brands
    course_kept: Floats  # 1 - v
    immunity_kept: Floats  # 1 - n


class Period(NamedTuple):
    """Some weeks that are taken in equal steps."""

    first: int
    weeks: int
    steps: int  # in a week
    onset: float  # the share of the latent who become infectious in a step
    recovery: float


class Routes(NamedTuple):
    """Takes the infectious to the prevalence that people meet, by a symmetric map.

    It is `dense`, or else the product of two sparse matrices whose rows are stacked. With no
    travel there are no communities.
    """

    communities: int
    dense: Floats
    starts: Ints
    columns: Ints
    values: Floats


class _Lanes(NamedTuple):
    work: Floats  # (tiles x ages, row)
    home: Floats  # (tiles x ages x ages, tile)
    contacts: Floats  # (ages, ages), symmetric
    multiplier: Floats  # (weeks,)
    change: Floats  # (tiles, weeks, tile)
    community: Ints  # (lanes,)
    cover: Floats  # (kinds, brands, weeks, ages, communities): the people who become covered
    efficacy: Floats  # (tiles, brands, ages, tile)
    weights: Floats  # (outcomes, tiles x ages, 4 tiles)
    spare: Floats  # (3, ages, lanes), for travel


class Simulation:
    """One run of some scenarios and communities, period by period.

    Args:
        home: Household transmission times pairs, by (age group, age group, scenario, community).
        change: x, by (week, scenario, community).
        weights: By (outcome, 4, age group, scenario, community). With them as a, b, c and d, an
            outcome adds p (u (a - b covered_weighted) - c spared - d spared_weighted).
    """

    def __init__(
        self,
        state: State,
        rates: Rates,
        home: Floats,
        contacts: Floats,
        multiplier: Floats,
        change: Floats,
        routes: Routes,
        cover: Floats,
        weights: Floats,
    ) -> None:
        self._shape = ages, scenarios, communities = state.infectious.shape
        self._rates, self._routes = rates, routes
        self._tapes: list[tuple[Period, Tape]] = []
        rows = ages * -(-scenarios * communities // _TILE)
        # Aligned, so that no vector straddles two cache lines.
        room = np.zeros(rows * _ROW + 8)
        work = room[-room.ctypes.data // 8 % 8 :][: rows * _ROW].reshape(rows, _ROW)
        by_row = np.moveaxis(self._tiled(weights), (0, 3), (1, 2))
        self._lanes = _Lanes(
            work,
            self._tiled(home).reshape(-1, _TILE),
            contacts,
            multiplier,
            self._tiled(change),
            np.tile(np.arange(communities), scenarios),
            np.ascontiguousarray(cover),
            self._tiled(rates.efficacy),
            np.ascontiguousarray(by_row).reshape(len(weights), rows, 4 * _TILE),
            np.zeros((3, ages, scenarios * communities)),
        )
        self._so_far = np.zeros((len(weights), rows, _TILE))
        slots = *_STATES, _RATE, _INFECTIVITY, _PEOPLE, _IMPORTS
        for values, slot in zip((*state, *rates), slots, strict=False):
            self._put(values, slot)

    def _tiled(self, values: Floats) -> Floats:
        """From (..., scenario, community) to (tile, ..., lane in the tile)."""
        front, (_, scenarios, communities) = values.shape[:-2], self._shape
        lanes = scenarios * communities
        padded = np.zeros((*front, lanes + -lanes % _TILE))
        padded[..., :lanes].reshape(*front, scenarios, communities)[:] = values
        by_tile = padded.reshape(*front, padded.shape[-1] // _TILE, _TILE)
        return np.ascontiguousarray(np.moveaxis(by_tile, -2, 0))

    def _untiled(self, rows: Floats) -> Floats:
        """From (..., row, lane in the tile) to (..., age group, scenario, community)."""
        front, (ages, scenarios, communities) = rows.shape[:-2], self._shape
        by_age = rows.reshape(*front, -1, ages, _TILE).swapaxes(-3, -2).reshape(*front, ages, -1)
        return by_age[..., : scenarios * communities].reshape(*front, *self._shape)

    def _put(self, values: Floats, slot: int) -> None:
        if values.any():
            self._lanes.work[:, slot : slot + _TILE] = self._tiled(values).reshape(-1, _TILE)

    def _got(self, slot: int) -> Floats:
        return self._untiled(self._lanes.work[:, slot : slot + _TILE].copy())

    def _set_waning(self, period: Period) -> None:
        self._put(1 - self._rates.course_kept ** (7 / period.steps), _COURSE_LOST)
        self._put(1 - self._rates.immunity_kept ** (7 / period.steps), _IMMUNITY_LOST)

    @property
    def susceptible(self) -> Floats:
        """Of the uncovered, by (age group, scenario, community)."""
        return self._got(_SUSCEPTIBLE)

    @property
    def state(self) -> State:
        return State(*map(self._got, _STATES))

    @property
    def so_far(self) -> Floats:
        """By (outcome, age group, scenario, community)."""
        return self._untiled(self._so_far.copy())

    def advance(self, period: Period, taped: bool = False) -> Floats:
        """Gives what the period adds, by (outcome, week, scenario, community)."""
        lanes, (_, scenarios, communities) = self._lanes, self._shape
        length = period.weeks * period.steps * len(lanes.work) * taped
        tape = np.empty((length, 5 * _TILE), np.float32)
        added = np.zeros((len(lanes.weights), period.weeks, len(lanes.change) * _TILE))
        self._set_waning(period)
        _forwards(lanes, self._routes, period, tape, added, self._so_far)
        self._tapes.append((period, tape))
        by_lane = added[..., : scenarios * communities]
        return by_lane.reshape(*added.shape[:2], scenarios, communities)

    def reverse(self) -> Floats:
        """The first outcome's derivative by the cover, once every period has been taped."""
        lanes, slope = self._lanes, np.zeros_like(self._lanes.cover)
        lanes.work[:, :_COVERED_W] = lanes.spare[:] = 0
        for period, tape in reversed(self._tapes):
            self._set_waning(period)
            _backwards(lanes, self._routes, period, tape, slope)
        return slope


@inner
def _chance(force: float) -> float:
    """1 - exp(-force), to within 1e-9 and far closer for a usual force. Unlike exp, it vectorises.

    It is the series at a sixteenth of the force, doubled four times.
    """
    x = (force if force < 32.0 else 32.0) * 0.0625
    tail = 1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040)))
    p = x * (1 - x * (1 / 2 - x * (1 / 6 - x * tail)))
    p *= 2 - p
    p *= 2 - p
    p *= 2 - p
    return p * (2 - p)


@inner
def _load(work: Floats, tile: int, offset: _Offset, source: Floats) -> None:
    ages, lanes = source.shape
    for i in range(ages):
        to, of = work[tile * ages + i, offset:], source[i, tile * _TILE :]
        for k in range(min(_TILE, lanes - tile * _TILE)):
            to[k] = of[k]


@inner
def _store(work: Floats, tile: int, offset: _Offset, target: Floats) -> None:
    ages, lanes = target.shape
    for i in range(ages):
        of, to = work[tile * ages + i, offset:], target[i, tile * _TILE :]
        for k in range(min(_TILE, lanes - tile * _TILE)):
            to[k] = of[k]


@inner
def _between_ages(work: Floats, tile: int, contacts: Floats, home: Floats) -> None:
    """Both matrices are symmetric, so this serves in reverse too."""
    ages = len(contacts)
    for i in range(ages):
        to = work[tile * ages + i]
        for k in range(_TILE):
            to[_OUTSIDE + k] = to[_HOME + k] = 0.0
        for j in range(ages):
            of = work[tile * ages + j]
            rate = contacts[i, j]
            pairs = home[(tile * ages + i) * ages + j]
            for k in range(_TILE):
                to[_OUTSIDE + k] += rate * of[_FROM_OUTSIDE + k]
            for k in range(_TILE):
                to[_HOME + k] += pairs[k] * of[_FROM_HOME + k]


@inner
def _sparse(routes: Routes, first_row: _Offset, source: Floats, target: Floats) -> None:
    for c in range(routes.communities):
        to = target[c]
        for k in range(len(to)):
            to[k] = 0.0
        for at in range(routes.starts[first_row + c], routes.starts[first_row + c + 1]):
            of, value = source[routes.columns[at]], routes.values[at]
            for k in range(len(to)):
                to[k] += value * of[k]


@inner
def _transpose(source: Floats, target: Floats) -> None:
    for row in range(len(source)):
        for column in range(len(target)):
            target[column, row] = source[row, column]


@compiled
def _travel(routes: Routes, spare: Floats) -> None:
    """From the first of `spare` to the second."""
    count = routes.communities
    source, target = spare[0].reshape(-1, count), spare[1].reshape(-1, count)
    if len(routes.dense):
        np.dot(source, routes.dense, target)
    else:
        ends, between = spare[2].reshape(count, -1), spare[1].reshape(count, -1)
        _transpose(source, ends)
        _sparse(routes, np.int64(0), ends, between)
        _sparse(routes, count, between, ends)
        _transpose(ends, target)


@inner
def _set_change(lanes: _Lanes, tile: int, week: int) -> None:
    ages, change = len(lanes.contacts), lanes.change[tile, week]
    for row in range(tile * ages, (tile + 1) * ages):
        w = lanes.work[row]
        for k in range(_TILE):
            w[_CHANGE + k] = change[k]


@inner
def _cover(lanes: _Lanes, tile: int, week: int, brand: int) -> None:
    """Those who become covered are shielded with the chance `efficacy`."""
    ages, places = len(lanes.contacts), lanes.community[tile * _TILE : (tile + 1) * _TILE]
    for i in range(ages):
        w, efficacy = lanes.work[tile * ages + i], lanes.efficacy[tile, brand, i]
        plain, weighted = lanes.cover[0, brand, week, i], lanes.cover[1, brand, week, i]
        for k in range(len(places)):
            w[_OUTSIDE + k], w[_HOME + k] = plain[places[k]], weighted[places[k]]
        for k in range(_TILE):
            u, new, new_w = w[_SUSCEPTIBLE + k], w[_OUTSIDE + k], w[_HOME + k]
            w[_COVERED_W + k] += new_w
            new, new_w = new * efficacy[k], new_w * efficacy[k]
            w[_SHIELDED + k] += new
            w[_SPARED + k] += new * u
            w[_ONLY + k] += new * u
            w[_SHIELDED_W + k] += new_w
            w[_SPARED_W + k] += new_w * u
            w[_ONLY_W + k] += new_w * u


@inner
def _cover_back(lanes: _Lanes, tile: int, week: int, brand: int, tape: Tape, slope: Floats) -> None:
    """`tape` starts at the week's first step. `_CAUGHT` holds the derivative by `_COVERED_W`."""
    ages, places = len(lanes.contacts), lanes.community[tile * _TILE : (tile + 1) * _TILE]
    for i in range(ages):
        w, kept, efficacy = lanes.work[tile * ages + i], tape[i], lanes.efficacy[tile, brand, i]
        plain, weighted = lanes.cover[0, brand, week, i], lanes.cover[1, brand, week, i]
        by_plain, by_weighted = slope[0, brand, week, i], slope[1, brand, week, i]
        for k in range(len(places)):
            c, u, e = places[k], kept[_TAPE_SUSCEPTIBLE + k], efficacy[k]
            by_new, by_new_w = w[_SPARED + k] + w[_ONLY + k], w[_SPARED_W + k] + w[_ONLY_W + k]
            by_plain[c] += e * (u * by_new + w[_SHIELDED + k])
            by_weighted[c] += e * (u * by_new_w + w[_SHIELDED_W + k]) + w[_CAUGHT + k]
            w[_SUSCEPTIBLE + k] += e * (plain[c] * by_new + weighted[c] * by_new_w)
            w[_COVERED_W + k] -= weighted[c]


@inner
def _count(lanes: _Lanes, tile: int, added: Floats, week: int, so_far: Floats) -> None:
    ages = len(lanes.contacts)
    for row in range(tile * ages, (tile + 1) * ages):
        w = lanes.work[row]
        for outcome in range(len(added)):
            of, in_all = lanes.weights[outcome, row], so_far[outcome, row]
            in_week = added[outcome, week, tile * _TILE :]
            for k in range(_TILE):
                new = w[_CAUGHT + k] * (of[_EACH + k] - of[_MILDER + k] * w[_COVERED_W + k])
                new -= w[_MISSED + k] * of[_BY_SPARED + k] + w[_MISSED_W + k] * of[_BY_SPARED_W + k]
                in_week[k] += new
                in_all[k] += new
        for k in range(_TILE):
            w[_CAUGHT + k] = w[_MISSED + k] = w[_MISSED_W + k] = 0.0


@inner
def _step(lanes: _Lanes, tile: int, period: Period, week: int, met: int, tape: Tape) -> None:
    work, ages, multiplier = lanes.work, len(lanes.contacts), lanes.multiplier[week]
    onset, recovery, days = period.onset, period.recovery, 7 / period.steps
    for row in range(tile * ages, (tile + 1) * ages):
        w, seen = work[row], work[row, met:]
        for k in range(_TILE):
            w[_FROM_OUTSIDE + k] = multiplier * w[_INFECTIVITY + k] * seen[k]
        for k in range(_TILE):
            w[_FROM_HOME + k] = w[_INFECTIOUS_OUT + k]
    _between_ages(work, tile, lanes.contacts, lanes.home)
    for i in range(ages):
        w = work[tile * ages + i]
        for k in range(_TILE):
            x = recovery * w[_CHANGE + k]
            outside = x * w[_RATE + k] * w[_OUTSIDE + k] + days * w[_IMPORTS + k]
            w[_OUTSIDE + k], w[_HOME + k] = _chance(outside), _chance(outside + x * w[_HOME + k])
        if len(tape):
            kept = tape[i]
            for k in range(_TILE):
                kept[_TAPE_SUSCEPTIBLE + k] = w[_SUSCEPTIBLE + k]
                kept[_TAPE_OUTSIDE + k] = w[_OUTSIDE + k]
                kept[_TAPE_BOTH + k] = w[_HOME + k]
                kept[_TAPE_SPARED + k] = w[_SPARED + k]
                kept[_TAPE_SPARED_W + k] = w[_SPARED_W + k]
        for k in range(_TILE):
            e, f = w[_LATENT + k], w[_LATENT_OUT + k]
            at_risk = w[_SUSCEPTIBLE + k] * w[_PEOPLE + k] - w[_SPARED + k]
            w[_LATENT + k] = e * (1 - onset) + at_risk * w[_HOME + k]
            w[_LATENT_OUT + k] = f * (1 - onset) + at_risk * w[_OUTSIDE + k]
            w[_INFECTIOUS + k] = w[_INFECTIOUS + k] * (1 - recovery) + e * onset
            w[_INFECTIOUS_OUT + k] = w[_INFECTIOUS_OUT + k] * (1 - recovery) + f * onset
        for k in range(_TILE):
            p, v, n = w[_HOME + k], w[_COURSE_LOST + k], w[_IMMUNITY_LOST + k]
            u, spared, spared_w = w[_SUSCEPTIBLE + k], w[_SPARED + k], w[_SPARED_W + k]
            only, only_w = w[_ONLY + k], w[_ONLY_W + k]
            shielded, shielded_w = w[_SHIELDED + k], w[_SHIELDED_W + k]
            w[_CAUGHT + k] += p * u
            w[_MISSED + k] += p * spared
            w[_MISSED_W + k] += p * spared_w
            w[_SUSCEPTIBLE + k] = u * (1 - p - n) + n
            w[_SPARED + k] = spared * (1 - p - n) + n * shielded - v * only
            w[_SPARED_W + k] = spared_w * (1 - p - n) + n * shielded_w - v * only_w
            w[_ONLY + k] = only * (1 - v - n) + n * shielded
            w[_ONLY_W + k] = only_w * (1 - v - n) + n * shielded_w
            w[_SHIELDED + k], w[_SHIELDED_W + k] = shielded * (1 - v), shielded_w * (1 - v)


@inner
def _step_back(lanes: _Lanes, tile: int, period: Period, week: int, tape: Tape) -> None:
    """Leaves in `_MET` what the derivative by the infectious still lacks, before any travel."""
    work, ages, multiplier = lanes.work, len(lanes.contacts), lanes.multiplier[week]
    onset, recovery = period.onset, period.recovery
    for i in range(ages):
        w, kept, of = work[tile * ages + i], tape[i], lanes.weights[0, tile * ages + i]
        for k in range(_TILE):
            u = kept[_TAPE_SUSCEPTIBLE + k]
            outside = kept[_TAPE_OUTSIDE + k]
            p = kept[_TAPE_BOTH + k]
            spared, spared_w = kept[_TAPE_SPARED + k], kept[_TAPE_SPARED_W + k]
            by_e, by_f, by_i = w[_LATENT + k], w[_LATENT_OUT + k], w[_INFECTIOUS + k] + w[_MET + k]
            by_u, by_spared, by_spared_w = w[_SUSCEPTIBLE + k], w[_SPARED + k], w[_SPARED_W + k]
            v, n, x = w[_COURSE_LOST + k], w[_IMMUNITY_LOST + k], recovery * w[_CHANGE + k]
            each = of[_EACH + k] - of[_MILDER + k] * w[_COVERED_W + k]
            at_risk, by_at_risk = u * w[_PEOPLE + k] - spared, p * by_e + outside * by_f
            gain, gain_w = of[_BY_SPARED + k] + by_spared, of[_BY_SPARED_W + k] + by_spared_w
            by_p = u * (each - by_u) - spared * gain - spared_w * gain_w + at_risk * by_e
            by_force = by_p * (1.0 - p)
            w[_FROM_HOME + k] = x * by_force
            w[_FROM_OUTSIDE + k] = x * w[_RATE + k] * (by_force + at_risk * by_f * (1.0 - outside))
            w[_CAUGHT + k] -= p * u * of[_MILDER + k]
            w[_SUSCEPTIBLE + k] = by_u * (1 - n) + p * (each - by_u) + w[_PEOPLE + k] * by_at_risk
            w[_SPARED + k] = by_spared * (1 - n) - p * gain - by_at_risk
            w[_SPARED_W + k] = by_spared_w * (1 - n) - p * gain_w
            by_only, by_only_w = w[_ONLY + k], w[_ONLY_W + k]
            w[_SHIELDED + k] = w[_SHIELDED + k] * (1 - v) + n * (by_spared + by_only)
            w[_SHIELDED_W + k] = w[_SHIELDED_W + k] * (1 - v) + n * (by_spared_w + by_only_w)
            w[_ONLY + k] = by_only * (1 - v - n) - v * by_spared
            w[_ONLY_W + k] = by_only_w * (1 - v - n) - v * by_spared_w
            w[_LATENT + k] = by_e * (1 - onset) + by_i * onset
            w[_LATENT_OUT + k] = by_f * (1 - onset) + w[_INFECTIOUS_OUT + k] * onset
            w[_INFECTIOUS + k] = by_i * (1 - recovery)
    _between_ages(work, tile, lanes.contacts, lanes.home)
    for row in range(tile * ages, (tile + 1) * ages):
        w = work[row]
        for k in range(_TILE):
            w[_INFECTIOUS_OUT + k] = w[_INFECTIOUS_OUT + k] * (1 - recovery) + w[_HOME + k]
            w[_MET + k] = multiplier * w[_INFECTIVITY + k] * w[_OUTSIDE + k]


@compiled
def _forwards(
    lanes: _Lanes, routes: Routes, period: Period, tape: Tape, added: Floats, so_far: Floats
) -> None:
    work, spare, tiles, ages = lanes.work, lanes.spare, len(lanes.change), len(lanes.contacts)
    steps, travel = period.weeks * period.steps, routes.communities > 0
    together, (brands, covered_weeks) = 1 if travel else max(steps, 1), lanes.cover.shape[1:3]
    for tile in range(tiles):
        _store(work, tile, np.int64(_INFECTIOUS), spare[0])
    for first in range(0, steps, together):
        if travel:
            _travel(routes, spare)
        for tile in range(tiles):
            for step in range(first, first + together):
                week, within = period.first + step // period.steps, step % period.steps
                if within == 0:
                    _set_change(lanes, tile, week)
                    for brand in range(brands * (week < covered_weeks)):
                        _cover(lanes, tile, week, brand)
                if travel:
                    _load(work, tile, np.int64(_MET), spare[1])
                kept = tape[(tile * steps + step) * ages :]
                _step(lanes, tile, period, week, _MET if travel else _INFECTIOUS, kept)
                if travel:
                    _store(work, tile, np.int64(_INFECTIOUS), spare[0])
                if within == period.steps - 1:
                    _count(lanes, tile, added, week - period.first, so_far)


@compiled
def _backwards(lanes: _Lanes, routes: Routes, period: Period, tape: Tape, slope: Floats) -> None:
    work, spare, tiles, ages = lanes.work, lanes.spare, len(lanes.change), len(lanes.contacts)
    steps, travel = period.weeks * period.steps, routes.communities > 0
    together, (brands, covered_weeks) = 1 if travel else max(steps, 1), lanes.cover.shape[1:3]
    for last in range(steps - 1, -1, -together):
        for tile in range(tiles):
            for step in range(last, last - together, -1):
                week, within = period.first + step // period.steps, step % period.steps
                if within == period.steps - 1:
                    _set_change(lanes, tile, week)
                if travel:
                    _load(work, tile, np.int64(_MET), spare[1])
                kept = tape[(tile * steps + step) * ages :]
                _step_back(lanes, tile, period, week, kept)
                if travel:
                    _store(work, tile, np.int64(_MET), spare[0])
                for brand in range(brands * (within == 0 and week < covered_weeks)):
                    _cover_back(lanes, tile, week, brand, kept, slope)
        if travel:
            _travel(routes, spare)
