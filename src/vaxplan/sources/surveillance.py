"""Counts of cases, admissions or deaths as they were reported, and surveys of past infection."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.limits import MAX_SURVEILLANCE_CELLS
from vaxplan.notices import quoted
from vaxplan.sources.bands import parse_band
from vaxplan.sources.communities import COMMUNITY, OUTSIDE, UNKNOWN, community_column
from vaxplan.sources.dated import (
    AGE_GROUP,
    ANY,
    DatedColumns,
    Frame,
    PlacedRows,
    age_column,
    check_bands_apart,
    leave_out,
    places_of,
)
from vaxplan.tables import series
from vaxplan.tables.margins import mentions_total
from vaxplan.tables.names import fold, header_words, listed
from vaxplan.tables.questions import Reading
from vaxplan.tables.roles import Role, TableKind, choose, require
from vaxplan.tables.rows import is_unknown
from vaxplan.tables.series import DATE, SERIES_KEYS
from vaxplan.tables.table import Days, Table

_DAY = replace(
    DATE, headers=(*DATE.headers, "week ending", "week end", "week starting", "week start")
)
_NO_COUNT = r"\bper\b|pct|percent|rate|avg|average|mean\b|\bma\b"
_ENDS, _STARTS = re.compile(r"\bend"), re.compile(r"\b(?:start|begin|commenc|week of)")
_NUMBERED = re.compile(r"(?i)\d{4}\W?w\d")
_EVERY_AGE = "0+"


def _counts_of(name: str, hints: str, others: str) -> TableKind:
    vague, never = ("count", "value"), f"{_NO_COUNT}|{others}"
    count = Role("count", name, (name, f"new {name}", *vague), hints, never, "numbers", vague)
    return TableKind(
        f"Counts of {name}",
        "Columns date and count, by day or by week, and community if you know it.",
        (_DAY, count, COMMUNITY, AGE_GROUP),
        keys=SERIES_KEYS,
    )


SERIES = {
    "cases": _counts_of("cases", "case|confirmed|positive", "death|died|admi|hospital"),
    "admissions": _counts_of("admissions", "admi|hospitali", "death|died|beds|icu|current"),
    "deaths": _counts_of("deaths", "death|died|deceased|fatalit", "(?!)"),
}

_SHARE = Role(
    "share",
    "the share ever infected",
    ("share", "seroprevalence"),
    r"prevalence|percent|estimate",
    r"low|high|upper|\bci\b",
    "numbers",
)
_LOW = Role("low", "the interval's low end", ("low", "lower"), r"\blow", holds="numbers")
_HIGH = Role("high", "its high end", ("high", "upper"), r"\bhigh|\bupp", holds="numbers")
SEROLOGY = TableKind(
    "Surveys of past infection",
    "Columns date and share, and any of low, high, community and age_group.",
    (DATE, _SHARE, _LOW, _HIGH, COMMUNITY, AGE_GROUP),
    keys=("scale",),
)


@dataclass(frozen=True, eq=False)
class Reports:
    """One series. It is not yet mended, since that must use no later date than an estimate's."""

    dates: Days  # (reports,): the last day that each covers, in order
    # What each adds, by (report, place); NaN where there is no count. The places are the
    # communities, if the table has any, and last the rows that name none.
    counts: Floats
    ages: Flags  # (age groups,): those that it counts
    running: bool  # whether it came as running totals, so that the first holds all before it
    has_blanks: bool  # which shows that a count it lacks is unknown, and not 0
    beyond: bool  # whether it had rows for communities that the case leaves out
    reading: Reading

    def saved(self, frame: Frame) -> tuple[dict[str, Any], dict[str, Any]]:
        """The columns of a table that reads back the same, and the keys to declare it with."""
        counts = np.nancumsum(self.counts, axis=0) if self.running else self.counts
        counts = np.where(np.isnan(self.counts), np.nan, counts)
        report, place = np.nonzero(~np.isnan(counts) | self.has_blanks)
        columns = {"date": self.dates[report].astype(str), "count": counts[report, place]}
        if self.counts.shape[1] > 1:
            columns[COMMUNITY.name] = np.array([*frame.places.ids, ""], object)[place]
        if not self.ages.all():  # the first age has the counts, and the others have a 0
            ages = np.array(frame.age_groups, object)[self.ages]
            columns = {name: values.repeat(len(ages)) for name, values in columns.items()}
            columns[AGE_GROUP.name] = np.tile(ages, len(report))
            columns["count"] *= columns[AGE_GROUP.name] == ages[0]
        return columns, {"running_total": self.running, "dated": "end", "scale": 1}


def read_reports(table: Table, kind: TableKind, frame: Frame) -> Reports:
    """One series of counts. Raises InputError for a bad cell, or with a question."""
    any_band = replace(frame, age_groups=(*frame.age_groups, _EVERY_AGE))
    columns = DatedColumns.of(table, kind, any_band, of_whole=True)
    column = require(table, kind.roles[1], kind.roles)
    placed = columns.placed([column], (), optional=True)
    table, days, _, _, owner, (values,) = placed
    if np.isnan(values).all():
        raise table.error(f"column {quoted(table.header(column))} has no counts")
    series.check_counts(table, column, values)
    running = series.is_running_total(table, column, owner, days, values, may_grow=True)
    rows, owner, added = series.by_date(owner, days, values)
    if running:
        added = np.where(np.diff(owner, prepend=-1) == 0, np.diff(added, prepend=0), added)
    by_row = np.bincount(rows, added.clip(0), len(table)).astype(float)
    labels = columns.table.distinct(columns.community) if columns.community else []
    places = frame.places
    beyond = any(places.find(each) == OUTSIDE and places.known.called(each) for each in labels)
    place = _places(columns.community, placed, frame, by_row, beyond)[rows]
    ages = np.ones(len(frame.age_groups), bool)
    if columns.age:
        check_bands_apart(table, columns.age, placed.place, days)
        known = table.select(placed.age >= 0)
        ages &= _ages_counted(known, columns.age, frame.age_groups).any(axis=0) | (not len(known))
    rows, place, added = (each[place != OUTSIDE] for each in (rows, place, added))
    dates, report = np.unique(days[rows], return_inverse=True)
    width = 1 + len(frame.places.ids) * bool((place >= 0).any())
    if (size := len(dates) * width) > MAX_SURVEILLANCE_CELLS:
        limit = f"past the limit of {MAX_SURVEILLANCE_CELLS:,}"
        raise table.error(f"dates x communities come to {size:,}, {limit}")
    cell = report * width + np.where(place < 0, width - 1, place)
    counts = np.where(np.bincount(cell, None, size), np.bincount(cell, added, size), np.nan)
    counts = counts.reshape(-1, width)
    dates = _last_days(table, dates, np.nansum(counts, axis=1), running)
    reading = table.reading(added.sum(), kind.roles[1].what)
    return Reports(dates, counts, ages, running, bool(np.isnan(values).any()), beyond, reading)


def _places(
    column: str | None, placed: PlacedRows, frame: Frame, added: Floats, beyond: bool
) -> Ints:
    """Each row's community, `UNKNOWN` if it counts in the whole alone, or `OUTSIDE`."""
    table = placed.table
    if column is None:
        return np.full(len(table), UNKNOWN)
    labels, code = table.labels(column)
    unplaced = np.array([not each or is_unknown(each) for each in labels], bool)
    # Where the table goes beyond the case, a row of no community may well belong to the rest.
    whole = unplaced[code] & (placed.place == UNKNOWN) & (not beyond)
    left = (placed.place == UNKNOWN) & ~whole
    leave_out(table, column, left, added, "outside the case")
    if count := added[whole].sum():
        table.warn(f"{count:,.0f} have no community, and count in the whole alone")
    return np.select([left, whole | (len(frame.places.ids) == 1)], [OUTSIDE, UNKNOWN], placed.place)


def _ages_counted(table: Table, column: str, age_groups: Sequence[str]) -> Flags:
    """By (row, age group), whether the row's ages are in that group. No age means all."""
    labels, code = table.labels(column)
    found = np.ones((len(labels), len(age_groups)), bool)
    for at, label in enumerate(labels):
        band = parse_band(label)
        if not label or mentions_total(label) or fold(label) in ("all", "all ages"):
            continue
        found[at] = [
            fold(label) == fold(name) or bool(band and group and band.overlaps(group))
            for name, group in zip(age_groups, map(parse_band, age_groups), strict=True)
        ]
        if not found[at].any():
            fault = f"{quoted(label)} is in none of the age groups {listed(age_groups)}"
            table.complain(fault, row=int(np.argmax(code == at)), column=column)
    return found[code]


def _last_days(table: Table, dates: Days, totals: Floats, running: bool) -> Days:
    """The last day that each report covers. Asks, if a weekly one could be dated by its first."""
    column, dated = table.used_for(_DAY.name)[-1], table.declared.dated
    if not table.holds_dates(column) or _NUMBERED.match(table.text(column)[0]):
        return dates + 6 + 6 * (dated == "end" and table.holds_dates(column))
    dates = dates + 6 * (dated == "end")  # which `read_days` took back to the start
    gaps = np.diff(dates).astype(int)
    if len(gaps) > 1 and gaps.min() > 7:
        fault = f"its dates are at least {gaps.min()} days apart; expected daily or weekly counts"
        raise table.error(fault)
    weekly = np.append(gaps, gaps[-1:]) % 7 == 0
    if dated is None and weekly.any():
        words, first = header_words(table.header(column)), int(weekly.argmax())
        # After daily rows, a week's count on the very next day can only be dated by its start.
        follows_days = first >= 7 and totals[first] < 4 * totals[first - 7 : first].mean()
        if _STARTS.search(words):
            dated = "start"
        elif weekly[first:].all() and not (running or follows_days or _ENDS.search(words)):
            weekend = dates[-1].item().weekday() in (4, 5)
            said = "its rows are a week apart, and each date could be the week's first day or last"
            raise table.ask("weeks", said, {"dated": "end" if weekend else "start"}, None)
    return dates + 6 * weekly if dated == "start" and len(gaps) else dates


@dataclass(frozen=True, eq=False)
class Surveys:
    """Surveys of the share ever infected. Every array has an entry for each."""

    dates: Days
    community: Ints  # `ANY` for the whole
    ages: Flags  # (surveys, age groups)
    share: Floats
    low: Floats  # of a 95% interval; NaN where there is none
    high: Floats
    labels: Sequence[str]  # of the ages, as written
    reading: Reading

    def saved(self, frame: Frame) -> tuple[dict[str, Any], dict[str, Any]]:
        """As `Reports.saved`."""
        columns = {"date": self.dates.astype(str), "share": self.share}
        columns |= {"low": self.low, "high": self.high, AGE_GROUP.name: np.array(self.labels)}
        columns[COMMUNITY.name] = np.array([*frame.places.ids, ""], object)[self.community]
        return columns, {}


def read_surveys(table: Table, frame: Frame) -> Surveys:
    """A survey for each row. Raises InputError for a bad cell, or with a question."""
    dates, roles = series.read_days(table, DATE, SEROLOGY.roles), SEROLOGY.roles
    where, place = community_column(table, frame.places), np.full(len(table), UNKNOWN)
    if where:
        place = places_of(table, where, frame.places)
        for row, label in enumerate(table.text(where, required=False)):
            if not label or mentions_total(label) or fold(label) == "all":
                place[row] = UNKNOWN
            elif place[row] == UNKNOWN:
                advice = ". For a survey of the whole case, pass over the column"
                advice += table.as_in({"ignore": [table.header(where)]})
                table.complain(frame.places.why_unknown(label) + advice, row=row, column=where)
    inside = place != OUTSIDE
    table, dates, place = table.select(inside), dates[inside], np.maximum(place[inside], ANY)
    age = age_column(table, (*frame.age_groups, _EVERY_AGE))
    main = require(table, _SHARE, roles)
    columns = main, *(choose(table, end, roles) for end in (_LOW, _HIGH))
    share, low, high = (
        _shares(table, column, optional=at > 0) if column else np.full(len(table), np.nan)
        for at, column in enumerate(columns)
    )
    in_percent = re.search(r"(?i)percent|pct|%", table.header(main))
    if ((share > 1).any() or in_percent) and not table.percentages(main).all():
        said = f"column {quoted(table.header(main))} looks like percentages"
        raise table.ask("unit", said, {"scale": "%"}, None)
    for row in np.flatnonzero((low > share) | (high < share)).tolist():
        table.complain("the share is outside its own interval", row=row, column=main)
    labels = table.text(age, required=False) if age else [""] * len(table)
    ages = np.ones((len(table), len(frame.age_groups)), bool)
    ages = _ages_counted(table, age, frame.age_groups) if age else ages
    return Surveys(dates, place, ages, share, low, high, labels, table.reading())


def _shares(table: Table, column: str, optional: bool) -> Floats:
    values = table.numbers(column, low=0, high=100, optional=optional)
    unsigned = table.percentages(column) & ~table.has_percent_sign(column)
    return np.where(unsigned, values / 100, values)
