"""Counts by date: each row's day, and whether its count is new, a running total or a week's."""

import bisect
import re
from collections.abc import Sequence
from typing import get_args

import numpy as np

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.notices import quoted
from vaxplan.tables.dates import WeekSystem, week_start
from vaxplan.tables.declaration import Answer
from vaxplan.tables.formats.grid import factorise
from vaxplan.tables.names import header_words, listed
from vaxplan.tables.roles import Role, choose
from vaxplan.tables.rows import combined
from vaxplan.tables.table import Days, Table

SERIES_KEYS = ("sum_over", "scale", "running_total", "repeats", "dated")
DATE = Role(
    "date",
    "the dates",
    ("date", "dates", "day", "week of", "datum", "fecha"),
    r"\b(?:date|week|day|time)\b",
    holds="dates",
    vague=("date",),
)

_WEEK_NUMBER = re.compile(r"(\d{4})(?:[-_/ ]|, |(?=\d\d$))(\d\d?)")
_WEEK_WORDS = {"mmwr": "mmwr|epi", "iso": "iso"}
_RUNNING = re.compile(r"\b(?:cum\w*|running|to date|so far|ytd)\b")
_NEW = re.compile(r"\b(?:new|daily|weekly|inciden\w+|per (?:day|week))\b")
_WEEKLY = re.compile(r"\b(?:weekly|(?:7|seven) ?days?|7 d|per week)\b")
_MEAN = re.compile(r"\b(?:mean|average|avg|ma|smoothed)\b")
_YEAR_OF_STEPS = 365  # no count of what is new rises so many times with hardly a fall
_LEAST_STEPS = 2  # between the dates of a series, for rising counts to look like running totals


def read_days(
    table: Table, role: Role = DATE, others: Sequence[Role] = (), *, required: bool = True
) -> Days:
    """The day of each row, which for a numbered week is its first; all NaT if it has no dates.

    Raises InputError with a question, if it could be another column or another kind of week.
    """
    if numbered := _numbered_weeks(table, role):
        table.use(role.name, *numbered)
        return _week_starts(table, numbered)
    if not (column := choose(table, role, others, required=required)):
        return np.full(len(table), "NaT", "datetime64[D]")
    return table.dates(column) - np.timedelta64(6 * (table.declared.dated == "end"), "D")


def _numbered_weeks(table: Table, role: Role) -> list[str]:
    """The columns of a year and a week, or the one that has both, unless a header says `date`."""
    words = {column: set(header_words(column).split()) for column in table.columns[:60]}
    weeks = [[c] for c in words if words[c] & {"week", "yearweek", "epiweek"} or c == role.name]
    years = [column for column in words if words[column] - {"iso", "mmwr", "epi"} == {"year"}]
    choices = [[role.name]] if table.find(role.name) else weeks + [[*years[:1], *w] for w in weeks]
    for columns in choices:
        cells = zip(*(table.sample().text(c, required=False) for c in columns), strict=True)
        if all(_WEEK_NUMBER.fullmatch(", ".join(row)) for row in cells):
            months = columns == [role.name] and not re.search("(?i)week", table.header(role.name))
            return [] if months and table.declared.dated not in get_args(WeekSystem) else columns
    return []


def _week_starts(table: Table, columns: list[str]) -> Days:
    cells = zip(*map(table.text, columns), strict=True)
    labels, code = factorise(list(map(", ".join, cells)))
    found = [_WEEK_NUMBER.fullmatch(label) for label in labels]
    starts = {
        system: np.array([f and week_start(int(f[1]), int(f[2]), system) for f in found], "M8[D]")
        for system in get_args(WeekSystem)
    }
    headers = " ".join(map(table.header, columns))
    said = [system for system, words in _WEEK_WORDS.items() if re.search(words, headers.lower())]
    # The two have a week 53 in different years, so a series that spans one often shows which it is.
    valid = [system for system, days in starts.items() if not np.isnat(days).any()]
    unbroken = [s for s in valid if (np.diff(np.unique(starts[s])).astype(int) == 7).all()]
    dated = table.declared.dated
    systems = [dated] if dated in starts else said or unbroken or valid
    if len(systems) > 1:
        asked = f"the weeks under {listed(columns)} could be MMWR weeks, from Sunday, or ISO weeks"
        likeliest = "mmwr" if headers.isupper() else "iso"  # as the CDC heads them
        raise table.ask("weeks", asked, {"dated": likeliest}, {"dated": "iso"})
    system = str(systems[0]) if systems else "iso"
    table.treated(f"{system.upper()} weeks")
    for row in np.flatnonzero(np.isnat(starts[system])[code])[:5].tolist():
        fault = f"{quoted(labels[code[row]])} is no {system.upper()} week"
        table.complain(fault, row=row, column=columns[-1])
    return np.asarray(starts[system][code])


def says_running(header: str) -> bool | None:
    """Whether a header says that its counts are running totals, or new; None if it says neither."""
    words = header_words(header)
    return True if _RUNNING.search(words) else False if _NEW.search(words) else None


def by_date(series: Ints, days: Days, values: Floats) -> tuple[Ints, Ints, Floats]:
    """Each series' counts in order of date, with those of one date added up.

    Returns:
        For each series and date: one of its rows, its series, and its count.
    """
    rows = np.flatnonzero(~np.isnan(values))
    cell = combined(series[rows], days[rows].astype(np.int64))
    first = rows[np.unique(cell, return_index=True)[1]]
    return first, series[first], np.bincount(cell, values[rows], len(first)).astype(float)


def mostly_rises(series: Ints, days: Days, values: Floats, fewest: int = _LEAST_STEPS) -> bool:
    """Whether counts mostly rise and hardly ever fall, over at least `fewest` steps a series."""
    _, owner, counts = by_date(series, days, values)
    # Rows that were made ready for later dates hold 0, as do those before the first count.
    owner, counts = owner[counts > 0], counts[counts > 0]
    steps = np.diff(counts)[np.diff(owner) == 0]
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    long_enough = len(steps) >= fewest * len(np.unique(owner[1:][np.diff(owner) == 0]))
    # A long series of small counts stays level on most days, whichever kind it is.
    mostly = 2 * rises > len(steps) or rises >= 10
    return bool(long_enough and mostly and falls <= 0.1 * rises + (len(steps) >= 14))


def is_running_total(
    table: Table,
    column: str,
    series: Ints,
    days: Days,
    values: Floats,
    shown_new: bool = False,
    may_grow: bool = False,
) -> bool:
    """Whether a column's counts include those of earlier dates.

    Args:
        series: Each row's series, such as its community and age.
        shown_new: Whether another table shows that they do not.
        may_grow: Whether new counts too may rise for months, as an epidemic's do.

    Raises:
        InputError: With a question, if they rise as such totals do and nothing says what they are,
            or if daily rows may each hold a week's count.
    """
    header, stated = table.header(column), table.declared.running_total
    running = says_running(header) if stated is None else stated
    if running is None and not shown_new and mostly_rises(series, days, values):
        _, owner, counts = by_date(series, days, values)
        first = np.unique(owner, return_index=True)[1]
        last = np.flatnonzero(np.diff(owner, append=-1))
        # Counts that creep up from a high start are more likely a steady supply.
        creeping = counts[last].sum() < 1.5 * counts[first].sum() and len(counts) < 14 * len(first)
        if len(counts) >= _YEAR_OF_STEPS * len(first):
            table.treated("read as running totals")
            return True
        headed_total = "total" in header_words(header)
        said = f"column {quoted(header)} mostly rises and hardly ever falls"
        said += ", as a running total does"
        likeliest: Answer | None = {"running_total": headed_total or not creeping}
        if may_grow and len(counts) < 60 * len(first) and not headed_total:
            said += ", or a growing epidemic. If it is a running total, say so"
            said, likeliest = said + table.as_in({"running_total": True}), None
        raise table.ask("running-total", said, likeliest, {"running_total": False})
    if running:
        table.treated("read as running totals")
    else:
        _check_weekly_figure(table, column, series, days, values)
    return bool(running)


def _check_weekly_figure(
    table: Table, column: str, series: Ints, days: Days, values: Floats
) -> None:
    """Ask whether daily rows each hold a whole week's count, if they or their header suggest it."""
    rows, owner, counts = by_date(series, days, values)
    next_day = (np.diff(days[rows]).astype(int) == 1) & (np.diff(owner) == 0)
    if table.declared.scale is not None or 2 * next_day.sum() <= len(next_day):
        return
    starts = np.flatnonzero(np.r_[True, ~(next_day & (np.diff(counts) == 0))])
    lengths = np.diff(starts, append=len(counts))[counts[starts] > 0]
    in_weeks = lengths[lengths >= 7].sum() >= max(14, 0.7 * lengths.sum())
    words = header_words(table.header(column))
    if in_weeks or (_WEEKLY.search(words) and not _MEAN.search(words)):
        said = f"column {quoted(table.header(column))} may give a week's count on each of its days"
        likely = _WEEKLY.search(words) or (len(set(counts)) > 1 and not _MEAN.search(words))
        raise table.ask("weekly-figure", said, {"scale": "1/7" if likely else 1}, {"scale": 1})


def check_counts(table: Table, column: str, values: Floats) -> None:
    """Ask whether they are shares, if none is above 1 and some are fractions."""
    at_most_one = values[values > 0].max(initial=0) <= 1
    if at_most_one and (values % 1 > 0).any() and not table.declared.scale:
        said = f"column {quoted(table.header(column))} looks like shares; expected counts"
        raise table.ask("unit", said, None, {"scale": 1})


def new_counts(
    table: Table, column: str, series: Ints, days: Days, values: Floats, shown_new: bool = False
) -> Floats:
    """What is new in each row, and never negative. An empty cell is 0.

    A negative row corrects those before it. Raises InputError with any question.
    """
    check_counts(table, column, values)
    running = is_running_total(table, column, series, days, values, shown_new)
    if not running:
        if empty := int(np.isnan(values).sum()):
            table.warn(f"{empty:,} empty cells were read as 0", column)
        if not (values < 0).any():
            return np.nan_to_num(values)
        table.warn(
            f"negative rows, of {-values[values < 0].sum():,.0f} in all, were taken off their own "
            "earlier rows as far as those go",
            column,
        )
    rows, owner, counts = by_date(series, days, values)
    new = np.zeros(len(values))
    for own in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(owner)) + 1):
        totals = counts[own] if running else counts[own].cumsum()
        if running and (np.diff(totals) < 0).any():
            said = "a running total falls; the fewest totals that explain it were set aside"
            table.warn(said, column)
        new[rows[own]] = mended(totals, running)
    return new


def mended(totals: Floats, running: bool) -> Floats:
    """What is new at each of some totals that may fall.

    Where they came as `running` totals, the fewest that explain a fall are set aside. Otherwise a
    fall is a correction of those before it.
    """
    if running and (np.diff(totals) < 0).any():
        totals = np.maximum.accumulate(totals * never_falling(totals))
    return np.diff(np.minimum.accumulate(totals[::-1])[::-1].clip(0), prepend=0)


def never_falling(totals: Floats) -> Flags:
    """The most totals that never fall, so that one wrong entry, high or low, spoils no other."""
    tops: list[float] = []
    lengths = []
    for value in totals.tolist():
        lengths.append(bisect.bisect_right(tops, value))
        tops[lengths[-1] : lengths[-1] + 1] = [value]
    kept, wanted = np.zeros(len(totals), dtype=bool), len(tops) - 1
    for place in reversed(range(len(totals))):
        if lengths[place] == wanted:
            kept[place], wanted = True, wanted - 1
    return kept
