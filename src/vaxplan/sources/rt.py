"""Rt series as rt.live, EpiNow2, EpiEstim and plain tables give them."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.errors import InputError
from vaxplan.notices import case_key, quoted
from vaxplan.phrases import counted
from vaxplan.sources.communities import COMMUNITY, community_column, group_ids
from vaxplan.tables.declaration import Source
from vaxplan.tables.names import fold, header_words, listed
from vaxplan.tables.questions import Reading
from vaxplan.tables.reader import read_table
from vaxplan.tables.roles import Role, TableKind, require
from vaxplan.tables.rows import combined, complain_of_repeats, earlier_rows, settle_splits
from vaxplan.tables.series import DATE, read_days
from vaxplan.tables.table import Days, Table

_RT_NAMES = ("rt", "r_t", "r(t)", "r", "r_eff", "reproduction_rate", "reproduction_number")
# R turns Mean(R) into Mean.R., and into R.Mean.R. when it saves EpiEstim's whole result.
_MEANS, _MEDIANS = (
    tuple(form.format(average) for form in ("{}(r)", "r {}", "rt {}", "r.{}.r", "{}"))
    for average in ("mean", "median")
)
_RT = Role(
    "rt",
    "Rt",
    (*_RT_NAMES, *_MEANS, "ml", *_MEDIANS, "estimate", "value"),
    r"\b(?:rt?|re|reff|reproduct\w+|infection rate)\b",
    r"\b(?:low\w*|high\w*|up\w*|lo|hi|ci\w*|sd|std|var\w*|quantile|q|min|max|growth|\d+"
    r"|t start|t end|t|index|cases|deaths|count)\b",
    "numbers",
    vague=("estimate", "value"),
    together=(*_MEANS, *_MEDIANS),
)
_DATE = replace(DATE, headers=("date", "dates", "date end", "end date", "reference date"))
_DAY_NUMBER = Role("day", "the day's number", ("day", "t_end", "r.t_end", "t", "time", "index"))
RT_SERIES = TableKind(
    "Rt by community",
    "Columns community, rt and probability, or a daily series. Lasting differences move the doses "
    "most. One week's do not: they fade before the doses work.",
    (_RT, _DATE, COMMUNITY),
    keys=("repeats", "dated"),
)
_HIGHEST_RT = 100.0  # far above any disease; a column of cases or percentages is not Rt
LEAST_USUAL = 0.25  # daily growth rates lie below this, and few epidemics' Rt
MOST_USUAL = 6.0


@dataclass(frozen=True, eq=False)
class ObservedRt:
    """The days of an Rt series that the case uses, in order; `dates` are NaT if it has none."""

    dates: Days
    values: Floats
    level: str | None = None  # None where it is for no one level
    community: str | None = None  # an id; None where it is for all of them


def read_rt_series(
    source: Source,
    start: datetime.date | None = None,
    end: datetime.date | None = None,
    last_days: int | None = None,
) -> tuple[Mapping[str | None, ObservedRt], Reading]:
    """The estimates from `start` to `end`, by community, or under None for all communities.

    `last_days` keeps only so many days, up to the latest that has a value.
    """
    table = read_table(source, RT_SERIES, _DAY_NUMBER.headers)
    if not _RT.candidates(table):
        _rt_column(table)  # asks which it is, before any question about the rows
    for column in table.unclaimed():
        if fold(column) in ("variable", "parameter", "indicator", "measure", "metric"):
            table = _rows_of_rt(table, column)
    table, days = _within(table, start, end)
    if (kind := table.find("type")) in table.unclaimed():
        table, days = _without_forecasts(table, days, str(kind))
    column = _rt_column(table)
    values = table.numbers(column, low=0, high=_HIGHEST_RT, optional=True)
    ids, community = _communities(table, days)
    table.check()
    when = _moments(table, days, community)
    kept = _one_value_a_day(table, combined(community, when))
    if last_days:
        latest = when[kept & ~np.isnan(values)].max(initial=when.min())
        kept &= (when > latest - last_days) & (when <= latest)
    if blank := int(np.isnan(values[kept]).sum()):
        table.warn(f"{counted(blank, 'day')} with no Rt left out")
    kept &= ~np.isnan(values)
    if len(lacking := np.setdiff1d(community, community[kept])):
        whose = f" for {listed(str(ids[at]) for at in lacking)}" if ids[0] else ""
        recent = f" in the last {last_days} days. Bring it up to date, or set " + case_key("from")
        fault = f"column {quoted(table.header(column))} has no values{whose}"
        raise table.error(fault + (recent if last_days and kept.any() else ""))
    if zeros := int((values[kept] == 0).sum()):
        said = f"{counted(zeros, 'day')} with an Rt of exactly 0 kept; it may be a failed estimate"
        table.warn(said)
    if (usual := float(np.median(values[kept]))) > MOST_USUAL:
        table.warn(f"Rt is about {usual:.3g}, which is more likely an R0, with nobody immune")
    rows = np.flatnonzero(kept)[np.lexsort([when[kept], community[kept]])]
    each = zip(ids, np.split(rows, np.flatnonzero(np.diff(community[rows])) + 1), strict=True)
    series = {name: ObservedRt(days[own], values[own], community=name) for name, own in each}
    return series, table.select(kept).reading(values[kept].mean(), "as the mean Rt")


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


def _rt_column(table: Table) -> str:
    def misfit(column: str) -> str | None:
        if np.isnan(values := np.abs(table.peek(column))).all():
            return None
        usual, most = np.nanmedian(values), np.nanmax(values)
        if usual < LEAST_USUAL and most < 2 * LEAST_USUAL:
            return f"is about {usual:.2g}, like a growth rate"
        return f"is about {usual:,.0f}, like a count" if usual > _HIGHEST_RT / 4 else None

    return require(table, _RT, misfit=misfit)


def _rows_of_rt(table: Table, column: str) -> Table:
    """A long table names each row's quantity."""
    labels = table.text(column, required=False)
    kinds = dict.fromkeys(labels)
    named = [kind for kind in kinds if fold(kind) in _RT_NAMES]
    if "R" in named:  # beside it, r is the growth rate
        named = [kind for kind in named if kind != "r"]
    named = named or [kind for kind in kinds if not kind or _RT.is_hinted_by(kind)]
    if not named:
        if any(re.search(_RT.hints, header_words(each)) for each in _RT.candidates(table)):
            return table
        said = f"no row of {quoted(column)} is R; it has {listed(kinds)}"
        raise table.ask("series", said, None, {"where": {column: labels[0]}})
    if "" in kinds and "" not in named:
        table.warn(f"rows with an empty {quoted(column)} were left out")
    table.kept_where(column, named)
    return table.select([label in named for label in labels])


def _within(
    table: Table, start: datetime.date | None, end: datetime.date | None
) -> tuple[Table, Days]:
    days = read_days(table, _DATE, required=bool(start or end))
    if not table.used_for(_DATE.name):
        return table, days
    table.check()
    earliest, latest = days.min(), days.max()
    first, last = np.datetime64(start or earliest), np.datetime64(end or latest)
    if start and end and first > last:
        raise table.error(case_key("from") + f", {first}, is after " + case_key("to") + f", {last}")
    inside: Flags = (days >= first) & (days <= last)
    if not inside.any():
        asked = " ".join(f"{word} {day}" for word, day in [("from", start), ("to", end)] if day)
        raise table.error(f"there is no day {asked}; it runs from {earliest} to {latest}")
    if first < earliest or last > latest:
        table.warn(f"{first} to {last} was asked for, but it runs from {earliest} to {latest}")
    return table.select(inside), days[inside]


def _without_forecasts(table: Table, days: Days, column: str) -> tuple[Table, Days]:
    kinds = table.text(column, required=False)
    forecast = np.array([fold(kind) == "forecast" for kind in kinds], bool)
    if "" in kinds:
        table.warn(f"rows with an empty {quoted(column)} were read as estimates")
    if forecast.all():
        said = "those days have only forecasts. Ask for them"
        raise table.error(said + table.as_in({"where": {column: "forecast"}}))
    if forecast.any():
        table.warn(f"{counted(int(forecast.sum()), 'day')} of forecasts left out")
    return table.select(~forecast), days[~forecast]


def _communities(table: Table, days: Days) -> tuple[list[str | None], Ints]:
    """The communities that have a series, and each row's. One series may stand for them all."""
    if column := community_column(table):
        ids, community = group_ids(table.text(column, required=column == COMMUNITY.name))
        is_own = fold(column) == COMMUNITY.name and table.header(column) not in table.chosen_by
        if is_own or len(set(ids) - {""}) > 1:
            return [*ids], community
    # With no days to repeat, only a label shows that rows are of several places.
    for column in table.unclaimed() if np.isnat(days).all() else ():
        labels = table.distinct(column)
        if len(labels) > 1 and not (table.is_numeric(column) or table.holds_dates(column)):
            said = f"the rows differ in {quoted(column)} ({listed(labels, 4)})"
            said += ", which may be communities"
            likeliest = {"columns": {COMMUNITY.name: column}}
            raise table.ask("series", said, likeliest, {"ignore": [column]})
    return [None], np.zeros(len(table), np.int64)


def _moments(table: Table, days: Days, community: Ints) -> Ints:
    """Each row's day. With no dates, days go by their numbers, or else by row up to the last."""
    if not np.isnat(days).all():
        return days.astype(np.int64)
    for column in _DAY_NUMBER.candidates(table)[:1]:
        if not np.isnan(numbers := table.peek(column)).any():
            table.use(_DAY_NUMBER.name, column)
            return numbers.astype(np.int64)
    return -earlier_rows(community[::-1])[::-1]


def _one_value_a_day(table: Table, cell: Ints) -> Flags:
    """The rows to read. A repeated day means that series are mixed."""
    measures = [c for c in table.unclaimed() if table.is_numeric(c) and (table.peek(c) % 1).any()]
    kept = settle_splits(table, cell, besides=measures).kept
    fault = "row {} has this day too; expected one value a day"
    complain_of_repeats(table.select(kept), cell[kept], fault)
    table.check()
    return kept
