"""Rt series as rt.live, EpiNow2, EpiEstim and plain tables give them."""

import datetime
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from vaxplan.arrays import Flags, Floats
from vaxplan.errors import InputError
from vaxplan.sources.areas import group_ids
from vaxplan.tables.dates import read_dates, written_as_dates
from vaxplan.tables.ids import community_key
from vaxplan.tables.names import fold, header_words, listed, quoted
from vaxplan.tables.reader import read_table
from vaxplan.tables.reading import Reading, Source, as_ref
from vaxplan.tables.roles import Role, check_roles, choose, is_numeric, require, settle
from vaxplan.tables.table import Table

_RT_NAMES = ("rt", "r_t", "r(t)", "r", "r_eff", "reff", "reproduction_rate", "reproduction_number")
# In order of preference. R turns Mean(R) into Mean.R. when it reads a table back.
_VALUES = (
    *_RT_NAMES,
    *("mean(r)", "mean.r.", "mean_r", "r_mean", "rt_mean", "mean", "ml"),
    *("median(r)", "median.r.", "median_r", "r_median", "rt_median", "median", "estimate", "value"),
)
_RT = Role(
    "rt",
    "Rt",
    _VALUES,
    r"\b(?:rt?|re|reff|reproduct\w+|infection rate)\b",
    r"\b(?:low\w*|high\w*|up\w*|lo|hi|ci\w*|sd|std|var\w*|quantile|q|min|max|growth|\d+)\b",
    (
        ("mean", "median"),
        *(
            (form.format("mean"), form.format("median"))
            for form in ("{}(r)", "{}.r.", "{}_r", "r_{}", "rt_{}")
        ),
    ),
)
_DATES = ("date", "dates", "date_end", "end_date", "reference_date", "day")
_DATE = Role("date", "dates", _DATES)
_DAY_NUMBERS = ("t_end", "t", "time", "index")
_REGIONS = (
    *("region", "state", "province", "country", "county", "district", "location", "area"),
    *("fips", "geography", "strat"),
)
_HIGHEST_RT = 100.0  # far above any disease; a column of cases or percentages is not Rt
LEAST_USUAL = 0.25  # daily growth rates lie below this, and few epidemics' Rt
MOST_USUAL = 6.0

Days = NDArray[np.datetime64]


@dataclass(frozen=True)
class RtSeries:
    """Daily estimates in date order; `dates` are NaT if the table has none.

    Where the table has a `community` column, `communities` holds each one's own series by id.
    """

    dates: Days
    values: Floats
    warnings: tuple[str, ...] = ()
    communities: Mapping[str, "RtSeries"] = field(default_factory=dict)
    reading: Reading | None = None


def read_rt_series(
    path: Source,
    *,
    start: datetime.date | str | None = None,
    end: datetime.date | str | None = None,
    where: Mapping[str, object] | None = None,
    last_days: int | None = None,
) -> RtSeries:
    """The estimates from `start` to `end`, both included, in the rows that match `where`.

    `last_days` keeps only so many days, up to the latest that has a value.
    """
    ref = as_ref(path)
    ref = replace(ref, where={**ref.where, **{k: str(v) for k, v in (where or {}).items()}})
    table = read_table(ref, expect=(*_VALUES, *_DATES, "t_end", "community"))
    check_roles(table, (_RT.name, _DATE.name, "community"))
    if not _RT.candidates(table):
        require(table, _RT)

    chosen = {table.find(column) for column in ref.where}
    for column in set(filter(None, [table.find("variable"), table.find("parameter")])) - chosen:
        table = _rows_of_rt(table, column)
    _require_one_region(table)
    table, days = _within(table, start, end)
    if (kind := table.find("type")) and kind not in chosen:
        table, days = _without_forecasts(table, days, kind)

    value_column = require(table, _RT, sense=lambda column: _unlike_rt(table, column))
    values = table.numbers(value_column, low=0, high=_HIGHEST_RT, optional=True)
    ids = _community_ids(table)
    _doubt_labels(table, value_column, days)
    _require_one_value_a_day(table, days, ids)
    table.check()

    if last_days and (recent := _recent(table, days, ids, ~np.isnan(values), last_days)).any():
        if stale := sorted(set(ids) - set(ids[recent])):
            raise InputError(
                f"{listed(stale)} has no Rt in the last {last_days} days, which stand for today. "
                "Bring it up to date, or choose the days with `from`",
                table.source,
            )
        table, days, values, ids = table.select(recent), days[recent], values[recent], ids[recent]
    known = ~np.isnan(values)
    if lacking := sorted(set(ids) - set(ids[known])):
        whose = f" for {listed(lacking)}" if lacking[0] else ""
        raise InputError(f"column {quoted(value_column)} has no values{whose}", table.source)
    if not known.all():
        table.warn(f"{_days(int((~known).sum()))} with no Rt left out")
    if zeros := int((values == 0).sum()):
        table.warn(f"{_days(zeros)} with an Rt of exactly 0 kept; it may be a failed estimate")
    if (usual := float(np.median(values[known]))) > MOST_USUAL:
        table.warn(f"Rt is about {usual:.3g}, which is more likely an R0, with nobody immune")
    series = _series(days[known], values[known], ids[known], tuple(table.warnings))
    mean = float(values[known].mean())
    return replace(series, reading=table.select(known).reading(mean, "as the mean Rt"))


def _recent(table: Table, days: Days, ids: NDArray[np.object_], known: Flags, count: int) -> Flags:
    """The rows of the last days. With no dates, days go by their numbers, or else by row."""
    when = days.astype(np.int64).astype(float)
    if np.isnat(days).all():
        counter = table.find("day", *_DAY_NUMBERS)
        when = table.peek(counter) if counter else np.full(len(ids), np.nan)
        if np.isnan(when).any():
            later = defaultdict[str, Iterator[int]](itertools.count)
            when = -np.array([next(later[name]) for name in ids[::-1]], float)[::-1]
    latest = when[known].max(initial=-np.inf)
    return np.asarray((when > latest - count) & (when <= latest))


def _unlike_rt(table: Table, column: str) -> str | None:
    """Why the column's numbers are no reproduction numbers, if they are not."""
    values = np.abs(table.peek(column))
    if np.isnan(values).all():
        return None
    usual, most = np.nanmedian(values), np.nanmax(values)
    if usual < LEAST_USUAL and most < 2 * LEAST_USUAL:
        return f"is about {usual:.2g}, like a growth rate"
    return f"is about {usual:,.0f}, like a count" if usual > _HIGHEST_RT / 4 else None


def _doubt_labels(table: Table, value_column: str, days: Days) -> None:
    """Labels may show that the values are not Rt, or that rows with no dates are not days."""
    ref = table.choices.ref
    column = table.find("indicator", "measure", "metric")
    if column and not re.search(_RT.hints, header_words(value_column)) and not ref.chooses:
        kinds = dict.fromkeys(_labels(table, column))
        if not any(re.search(_RT.hints, header_words(kind)) for kind in kinds):
            table.warn(
                f"column {quoted(value_column)} was taken for Rt, but {quoted(column)} calls it "
                f"{listed(kinds)}. {settle(table, _RT, value_column)}"
            )
    if not np.isnat(days).all() or table.find("community", "day", *_DAY_NUMBERS):
        return
    dated = _dated_columns(table)
    for column in [] if dated else table.columns[:40]:
        labels = [*dict.fromkeys(_labels(table, column))]
        if column != value_column and len(labels) > 1 and not is_numeric(table, column):
            table.warn(
                f"the rows differ in {quoted(column)} ({listed(labels, 4)}), but were read as one "
                f"series. If those are communities, write {ref.line({'community': column})}"
            )


def _rows_of_rt(table: Table, column: str) -> Table:
    """A long table names each row's quantity."""
    labels = _labels(table, column)
    kinds = dict.fromkeys(labels)
    named = [kind for kind in kinds if fold(kind) in _RT_NAMES]
    if "R" in named:  # beside it, r is the growth rate
        named = [kind for kind in named if kind != "r"]
    named = named or [
        kind
        for kind in kinds
        if not kind
        or (re.search(_RT.hints, words := header_words(kind)) and not re.search(_RT.never, words))
    ]
    if not named:
        line = table.choices.ref.line(where={column: labels[0]})
        raise InputError(
            f"no row of {quoted(column)} is R; it has {listed(kinds)}. If one of those is Rt, say "
            f"so, as in {line}",
            table.source,
        )
    if "" in kinds and "" not in named:
        table.warn(f"rows with an empty {quoted(column)} were left out")
    table.choices.where[column] = " or ".join(named)
    return table.select([label in named for label in labels])


def bin_series(values: Floats, bins: int) -> tuple[Floats, Floats]:
    """Each equal-width bin's mean Rt and its share of the days. Empty bins are left out."""
    values = np.asarray(values, float)
    if bins < 1:
        raise InputError(f"bins is {bins}; expected 1 or more")
    if not len(values) or not np.isfinite(values).all():
        raise InputError("an Rt series needs at least one value, and only finite ones")
    span = np.ptp(values) or 1.0
    # The nudge keeps a value that is on an edge, such as 1.2, from falling below it by rounding.
    place = np.minimum(np.floor((values - values.min()) / span * bins + 1e-9), bins - 1)
    _, members, counts = np.unique(place, return_inverse=True, return_counts=True)
    return np.bincount(members, values) / counts, counts / len(values)


def _labels(table: Table, column: str) -> list[str]:
    return table.text(column, required=False)


def _require_one_region(table: Table) -> None:
    if table.find("community"):
        return
    for column in filter(None, map(table.find, _REGIONS)):
        cells = filter(None, dict.fromkeys(_labels(table, column)))
        regions = list({community_key(cell): cell for cell in cells}.values())
        if len(regions) > 1:
            raise InputError(
                f"column {quoted(column)} has {len(regions):,} series: {listed(regions, 20)}. "
                f"Choose one, as in where = {{ {quoted(column)} = {quoted(regions[0])} }}, "
                f"or give each community its own: {table.choices.ref.line({'community': column})}",
                table.source,
            )


def _day(value: datetime.date | str, key: str) -> np.datetime64:
    day = read_dates([str(value)]).days.get(str(value))
    if day is None:
        raise InputError(f"`{key}` is {quoted(str(value))}; expected a date such as 2021-03-14")
    return np.datetime64(day)


def _dated_columns(table: Table) -> list[str]:
    first = table.select([0])
    return [c for c in table.columns[:40] if written_as_dates(_labels(first, c))[0]]


def _within(
    table: Table, start: datetime.date | str | None, end: datetime.date | str | None
) -> tuple[Table, Days]:
    column = table.find(*_DATES)
    if column is None and len(maybe := _dated_columns(table)) == 1:
        column = choose(table, _DATE, among=maybe) if start or end else None
    if column and fold(column) == "day":
        counts_days = all(cell.isdigit() and len(cell) < 5 for cell in _labels(table, column))
        column = None if counts_days else column
    if column is None:
        if start is not None or end is not None:
            raise InputError(
                '`from` and `to` need a column headed "date" (for EpiEstim, the day of t_end); '
                f"the columns are {listed(table.columns)}. {settle(table, _DATE, 'HEADER')}",
                table.source,
            )
        return table, np.full(len(table), "NaT", "datetime64[D]")
    table.choices.use(_DATE.name, column)
    days = table.dates(column)
    dated = ~np.isnat(days)
    if not dated.any():
        table.check()
    earliest, latest = days[dated].min(), days[dated].max()
    first = earliest if start is None else _day(start, "from")
    last = latest if end is None else _day(end, "to")
    if start is not None and end is not None and first > last:
        raise InputError(f"`from`, {first}, is after `to`, {last}", table.source)
    inside: Flags = (days >= first) & (days <= last)
    if not inside.any():
        asked = [f"from {first}"] * (start is not None) + [f"to {last}"] * (end is not None)
        table.complain(f"there is no day {' '.join(asked)}; it runs from {earliest} to {latest}")
        table.check()
    if first < earliest or last > latest:
        table.warn(f"{first} to {last} was asked for, but it runs from {earliest} to {latest}")
    return table.select(inside), days[inside]


def _without_forecasts(table: Table, days: Days, column: str) -> tuple[Table, Days]:
    forecast = np.array([fold(kind) == "forecast" for kind in _labels(table, column)], bool)
    if "" in _labels(table, column):
        table.warn(f"rows with an empty {quoted(column)} were read as estimates")
    if not forecast.any():
        return table, days
    advice = f'to use them, add {quoted(column)} = "forecast" to `where`'
    if forecast.all():
        raise InputError(f"those days have only forecasts; {advice}", table.source)
    table.warn(f"{_days(int(forecast.sum()))} of forecasts left out; {advice}")
    return table.select(~forecast), days[~forecast]


def _community_ids(table: Table) -> NDArray[np.object_]:
    """Each row's community, spelt one way; empty if the table has no such column."""
    if not table.find("community"):
        return np.full(len(table), "", object)
    ids, community = group_ids(table.text("community"))
    return np.array(ids, object)[community]


def _require_one_value_a_day(table: Table, days: Days, ids: NDArray[np.object_]) -> None:
    """A repeated day means that series are mixed, whatever the column that tells them apart."""
    moments = days.tolist()
    if np.isnat(days).all():
        if not (counter := table.find("day", *_DAY_NUMBERS)):
            return
        moments = _labels(table, counter)
    seen: dict[tuple[str, object], int] = {}
    for row, key in enumerate(zip(ids, moments, strict=True)):
        earlier = seen.setdefault(key, row)
        if earlier == row:
            continue
        pair = table.select([earlier, row])
        advice = "delete one"
        for column in table.columns:
            one, other = _labels(pair, column)
            if one != other and fold(column) not in _VALUES and any(map(str.isalpha, one)):
                advice = (
                    f"choose among {listed(dict.fromkeys(_labels(table, column)))}, "
                    f"as in where = {{ {quoted(column)} = {quoted(one)} }}"
                )
                break
        table.complain(
            f"day {key[1]} is also in row {table.row_numbers[earlier]}; "
            f"expected one value a day: {advice}",
            row=row,
        )
        return


def _series(
    days: Days, values: Floats, ids: NDArray[np.object_], warnings: tuple[str, ...]
) -> RtSeries:
    order = np.argsort(days, kind="stable")
    rows: dict[str, list[int]] = {name: [] for name in dict.fromkeys(ids) if name}
    if rows:
        for row in order.tolist():
            rows[ids[row]].append(row)
    communities = {name: RtSeries(days[own], values[own]) for name, own in rows.items()}
    return RtSeries(days[order], values[order], warnings, communities)


def _days(count: int) -> str:
    return f"{count:,} day" + "s" * (count != 1)
