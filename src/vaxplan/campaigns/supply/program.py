"""The limits on a schedule, as a linear program."""

import highspy
import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.campaigns.supply.logistics import Logistics
from vaxplan.errors import SolverError
from vaxplan.solve.highs import INFINITY, Options, Status, checked, new_highs, set_options, settled

_LITTLE = 0.1  # of all that the program has gained on the present schedule
_SLACK = 1e-9  # so that rounding cannot put the present schedule past a limit
_TOLERANCE = 1e-6  # on a reduced cost, where the largest cost is 1
_GAINED_BY_COMMUNITY = 4  # columns at a time
_ITERATIONS = 10  # for each row and column; a solve seldom takes one
_RETRIES: list[Options] = [{}, {"presolve": "on"}]  # which removes ties that a simplex can cycle on


class ScheduleProgram:
    """Columns for first doses and draws on lots, and rows for the willing, clinics and stock.

    Running totals are columns of their own, carried from week to week, so a dose has few entries.
    """

    def __init__(
        self,
        logistics: Logistics,
        communities: Ints,
        lots: Floats,
        first: Floats,
        fixed: Floats,
        floor: Floats | None,
    ) -> None:
        """`lots` are theirs, by (brand, week, lot). The part `fixed` of `first` stays as it is."""
        self.communities = communities
        self._fixed = fixed = fixed[:, :, communities]
        weeks, brands, count, cells = fixed.shape
        visits = fixed + logistics.following(fixed) + logistics.owed[:, :, communities]
        per_visit = logistics.per_visit[:, communities]
        room = np.maximum(logistics.capacity[communities] - visits.sum(axis=(1, 3)), 0)
        spoken_for = np.einsum("wbck,bck->wb", visits, per_visit) * (1 - _SLACK)
        waiting = np.maximum(logistics.waiting[communities] - fixed.sum(axis=(0, 1)), 0)
        there = (lots.cumsum(axis=1) > 0) & (logistics.last_week >= np.arange(weeks)[:, None])
        usable = (logistics.open_weeks & there.any(axis=2).T)[..., None, None] & (waiting > _SLACK)
        self._at = week, brand, place, cell = np.nonzero(usable & logistics.allowed[:, None])

        # Rows: the willing, the clinics, each brand's use, two that bind nothing, each lot's stock,
        # and then the doses past the floor.
        clinic_row, use_row, idle_row = np.cumsum([count * cells, weeks * count, weeks * brands])
        clinic, use = clinic_row + week * count + place, use_row + week * brands + brand
        ones = np.ones(len(week))
        doses = per_visit[brand, place, cell]
        lag = logistics.brands.interval[brand]
        entries = [(place * cells + cell, ones), (clinic, ones), (use, doses)]
        if lag.any():
            entries.append((np.where(lag, clinic + lag * count, idle_row), ones))
            entries.append((np.where(lag, use + lag * brands, idle_row + 1), doses))
        stocked = np.nonzero(there.any(axis=1))
        arriving = lots[stocked[0], :, stocked[1]].T
        upper = [
            waiting.ravel(),
            room.ravel(),
            -spoken_for.ravel(),
            np.full(2, INFINITY),
            arriving.ravel(),
        ]
        lower = [np.full(idle_row + 2, -INFINITY), arriving.ravel()]
        carried = [idle_row + 2 + np.arange(arriving.size).reshape(arriving.shape)]
        if floor is not None:
            floor_row = idle_row + 2 + arriving.size
            entries.append((floor_row + week * count + place, -ones))
            so_far = first[:, :, communities].sum(axis=(1, 3)).cumsum(axis=0)
            kept = np.minimum(floor[:, communities], so_far * (1 - _SLACK))
            gained = (fixed.sum(axis=(1, 3)) - np.diff(kept, axis=0, prepend=0)).ravel()
            lower, upper = [*lower, gained], [*upper, gained]
            carried.append(floor_row + np.arange(weeks * count).reshape(weeks, count))
        self._most = np.minimum(waiting[place, cell], room[week, place])
        self._rows, self._values = (np.column_stack(side) for side in zip(*entries, strict=True))
        self._highs = _with_rows(np.concatenate(lower), np.concatenate(upper), np.hstack(carried))
        when, which = np.nonzero(there[stocked[0], :, stocked[1]].T)
        draws = np.column_stack(
            [use_row + when * brands + stocked[0][which], carried[0][when, which]]
        )
        _add(self._highs, draws, np.tile([-1.0, 1.0], (len(when), 1)), np.full(len(when), INFINITY))
        self._drawn_from = stocked[1][which]
        self._offset, self._held = self._highs.getNumCol(), np.zeros(0, np.int64)
        self._duals: Floats | None = None
        self._hold(np.flatnonzero(first[week, brand, communities[place], cell]))

    def _hold(self, columns: Ints) -> None:
        _add(self._highs, self._rows[columns], self._values[columns], self._most[columns])
        self._held = np.concatenate([self._held, columns])

    def best(self, slope: Floats, first: Floats) -> Floats:
        """Their schedule with nearly the least product with `slope`.

        That, and the present schedule `first`, are for all communities. Few doses are ever worth
        giving, so the solver holds only those that the duals have favoured, and gains more until
        they add little.
        """
        week, brand, place, cell = self._at
        at = week, brand, self.communities[place], cell
        if not len(week):
            return self._fixed
        if not np.isfinite(slope[at]).all():  # HiGHS would never return, whatever its limits
            raise SolverError("The gradient of the schedule's outcome overflowed.")
        cost = slope[at] / (np.abs(slope[at]).max() or 1.0)
        present, before = float(cost @ (first[at] - self._fixed[self._at])), np.inf
        self._gain_columns(cost)
        while True:
            doses = self._solve(cost)
            found = float(cost[self._held] @ doses)
            if before - found < _LITTLE * (present - found) or not self._gain_columns(cost):
                break
            before = found
        return self._with(doses)

    def exactly(self, cost: Floats, of_lots: Floats) -> Floats:
        """The schedule of least cost, where a dose drawn from each lot has a cost too."""
        self._hold(np.setdiff1d(np.arange(len(self._most)), self._held))
        if not len(self._held):
            return self._fixed
        draws = np.arange(self._offset - len(self._drawn_from), self._offset, dtype=np.int32)
        checked(
            self._highs.changeColsCost(len(draws), draws, of_lots[self._drawn_from]), "set costs"
        )
        return self._with(self._solve(cost[self._at]))

    def _with(self, doses: Floats) -> Floats:
        schedule = self._fixed.copy()
        schedule[tuple(index[self._held] for index in self._at)] += doses
        return schedule

    def _gain_columns(self, cost: Floats) -> bool:
        if self._duals is None:
            return False
        reduced = cost - np.einsum("ne,ne->n", self._duals[self._rows], self._values)
        reduced[self._held] = 0
        favoured = np.flatnonzero(reduced < -_TOLERANCE)
        most = _GAINED_BY_COMMUNITY * len(self.communities) + 50
        self._hold(favoured[np.argsort(reduced[favoured], kind="stable")[:most]])
        return bool(len(favoured))

    def _solve(self, cost: Floats) -> Floats:
        highs, columns = self._highs, self._offset + np.arange(len(self._held), dtype=np.int32)
        checked(highs.changeColsCost(len(columns), columns, cost[self._held]), "set costs")
        # This ends a simplex that cycles. It limits work and not time, so that reruns agree.
        most = _ITERATIONS * (highs.getNumRow() + highs.getNumCol()) + 10_000
        set_options(highs, {"simplex_iteration_limit": most})
        if settled(highs, [Status.kOptimal], _RETRIES) != Status.kOptimal:
            raise SolverError("HiGHS found no best step for the schedule.")
        solution = highs.getSolution()
        self._duals = np.array(solution.row_dual)
        return np.asarray(np.maximum(solution.col_value[self._offset :], 0))


def _with_rows(lower: Floats, upper: Floats, carried: Ints) -> highspy.Highs:
    """`carried` is by (week, running total): the rows whose remainder passes to the next week."""
    highs, none = new_highs(presolve="off"), np.zeros(0, np.int32)
    checked(highs.addRows(len(lower), lower, upper, 0, none, none, np.zeros(0)), "add rows")
    passing = np.column_stack([carried[:-1].ravel(), carried[1:].ravel()])
    for rows, signs in ((passing, [1.0, -1.0]), (carried[-1][:, None], [1.0])):
        _add(highs, rows, np.tile(signs, (len(rows), 1)), np.full(len(rows), INFINITY))
    return highs


def _add(highs: highspy.Highs, rows: Ints, values: Floats, most: Floats) -> None:
    """Columns from 0 to `most`, whose entries are by (column, entry)."""
    zeros, starts = np.zeros(len(most)), np.arange(len(most), dtype=np.int32) * rows.shape[1]
    matrix = rows.size, starts, rows.ravel().astype(np.int32), values.ravel()
    checked(highs.addCols(len(most), zeros, zeros, most, *matrix), "add columns")
