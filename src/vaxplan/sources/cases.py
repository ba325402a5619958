"""Series of reported cases: daily, weekly or cumulative, with dates down or across."""

import re
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.errors import InputError
from vaxplan.notices import quoted
from vaxplan.sources.communities import COMMUNITY
from vaxplan.tables import series
from vaxplan.tables.dates import written_as_dates
from vaxplan.tables.declaration import Source
from vaxplan.tables.formats.grid import Grid
from vaxplan.tables.margins import find_header
from vaxplan.tables.names import community_key, header_words, listed
from vaxplan.tables.questions import Reading
from vaxplan.tables.reader import expected_headers, make_table, open_grid, rows_where, table_at
from vaxplan.tables.roles import Role, TableKind, require
from vaxplan.tables.rows import complain_of_repeats, earlier_rows, settle_splits
from vaxplan.tables.table import Table

_NEW = ("new cases", "new", "daily cases", "weekly cases", "new confirmed", "daily")
_PLAIN = ("cases", "confirmed cases", "confirmed", "count", "fälle", "casos", "incidence")
_TOTALS = ("cumulative", "cumulative cases", "cum cases", "tot cases", "total cases", "total")
_CASES = Role(
    "cases",
    "the cases",
    (*_NEW, *_PLAIN, *_TOTALS),
    r"\b(?:cases?|confirmed|faelle|cas|casi|gevallen)\b",
    r"\b(?:deaths?|tests?|per|rate|smoothed|average|avg|mean)\b",
    "numbers",
)
CASE_SERIES = TableKind(
    "Cases by date",
    "Daily, weekly or cumulative cases, with the dates down a column or across the top.",
    (series.DATE, _CASES),
    keys=series.SERIES_KEYS,
)
_SLACK = 0.1  # between new cases and the rise of their total, which is often revised
_DATES_ACROSS = 5


@dataclass(frozen=True, eq=False)
class WeeklyCases:
    """New cases in whole weeks."""

    first_day: date
    cases: Floats
    read_as: str  # such as "daily new cases"
    reading: Reading


def read_weekly_cases(
    source: Source, start: date | None = None, weeks: int | None = None
) -> WeeklyCases:
    """New cases in whole weeks from `start`; by default, from the first case to the end.

    Raises InputError for a faulty table, or with a question.
    """
    table = _dates_down(source)
    dates = series.read_days(table)
    table.check()
    column = _case_column(table, dates.astype(np.int64))
    counts = table.counts(column, signed=True, optional=True)
    table.check()
    parts = settle_splits(table, dates.astype(np.int64), [column], besides=_CASES.candidates(table))
    table, dates, counts = table.select(parts.kept), dates[parts.kept], counts[parts.kept]
    row_days, one = dates.astype(np.int64), np.zeros(len(table), np.int64)
    _check_one_series(table, row_days * len(parts.names) + parts.part[parts.kept])

    headed = header_words(table.header(column)) in _TOTALS and table.declared.running_total is None
    running = headed and series.mostly_rises(one, dates, counts)
    running = running or series.is_running_total(table, column, one, dates, counts)
    rows, _, values = series.by_date(one, dates, counts)
    days = row_days[rows]
    if running and 0 < (end := len(np.trim_zeros(values, "b"))) < len(values):
        table.warn(f"the total falls to 0 from {_day(days[end])} on, which was left out")
        days, values = days[:end], values[:end]
    if len(days) < 2:
        raise table.error("expected counts for at least two dates")
    step = 1 if (np.diff(days) % 7).any() else 7
    usual = np.quantile(np.diff(days), 0.5, method="lower")
    if usual > (7 if step == 7 or running else 3):
        spacing = f"its dates are mostly {usual} days apart"
        raise table.error(f"{spacing}; expected a count for each day or each week")

    edges, totals, filled = (_from_totals if running else _from_new)(table, days, values, step)
    kept = series.never_falling(totals)
    wanted = _week_edges(table, edges[kept], totals[kept], step, start, weeks)
    skipped = np.setdiff1d(np.arange(days[0], days[-1] + 1, step), days)
    empty = np.setdiff1d(row_days[np.isnan(counts)], np.arange(days[0], days[-1]))
    mended = {
        "it has no count for {}; " + filled: skipped,
        "it has an empty count for {}, before or after all the others": empty,
        "a total falls, or a count is negative, around {}; the fewest totals that explain it were "
        "set aside, and cases spread evenly between the rest": edges[~kept] - 1,
    }
    for how, when in mended.items():
        when = when[(when >= wanted[0] - 1) | (start is None)]
        if len(when := when[(when < wanted[-1]) | (weeks is None)]):
            more = f" and {len(when) - 1:,} more date(s)" if len(when) > 1 else ""
            table.warn(how.format(f"{_day(when[0])}{more}"))
    cases = np.diff(np.interp(wanted, edges[kept], totals[kept]))
    used = table.select((row_days >= wanted[0] - step) & (row_days < wanted[-1]))
    read_as = f"{'weekly' if step == 7 else 'daily'} {'cumulative' if running else 'new'} cases"
    return WeeklyCases(_day(wanted[0]), cases, read_as, used.reading(cases.sum(), "cases"))


def _day(number: int | np.int64) -> date:
    return date(1970, 1, 1) + timedelta(int(number))


def _from_totals(table: Table, days: Ints, totals: Floats, step: int) -> tuple[Ints, Floats, str]:
    """The day after each total, the cases before it, and how a skipped date is filled."""
    # A total is that of its week's last day.
    edges = days + 1 + 6 * (table.declared.dated is not None)
    # A first total of the size of one step's cases is that step's; a larger one is history.
    if 0 <= totals[0] <= 2 * np.diff(totals[: 1 + 7 // step]).max(initial=0):
        edges, totals = np.insert(edges, 0, edges[0] - step), np.insert(totals, 0, 0)
    return edges, totals, "the cases up to the next total were spread evenly over them"


def _from_new(table: Table, days: Ints, values: Floats, step: int) -> tuple[Ints, Floats, str]:
    """As `_from_totals`, for new cases."""
    every = np.arange(days[0], days[-1] + 1, step)
    new, filled = np.interp(every, days, values), "each was filled in from the weeks on either side"
    if step == 1:
        new, filled = new * np.isin(every, days), "they were taken as days with no cases"
    words = header_words(table.header(table.used_for(series.DATE.name)[0])).split()
    ending = step == 7 and not table.declared.dated and bool({"end", "ending", "ended"} & {*words})
    return np.append(every, every[-1] + step) - 6 * ending, np.insert(new.cumsum(), 0, 0), filled


def _case_column(table: Table, days: Ints) -> str:
    """New cases and their running total may stand side by side, if they agree."""
    found = [c for c in _CASES.candidates(table) if not np.nan_to_num(table.peek(c) % 1).any()]
    if len(found) > 1 and not earlier_rows(days).any():
        rises = [_since_first(table, column, days) for column in found]
        if all(np.isclose(own[:, None], rises[0], rtol=_SLACK).any() for own in rises):
            # Where dates are skipped, a running total still covers them.
            regular = len(set(np.diff(np.unique(days)))) == 1
            said = [c for c in found if series.says_running(c) is (not regular)]
            table.use(_CASES.name, column := (said or found)[0])
            return column
    # Cases are counted in whole numbers, so a column with decimals is more likely a rate.
    fractional = [column for column in _CASES.candidates(table) if column not in found]
    if not found and fractional and re.search(r"\bcases\b", header_words(fractional[0])):
        fractional = []  # smoothed or estimated, with no whole counts beside them
    role = replace(_CASES, together=(*found[:1], *fractional))
    return require(table, role, misfit=dict.fromkeys(fractional, "has decimals").get)


def _since_first(table: Table, column: str, days: Ints) -> Floats:
    """The cases after the first date, if a column is of new ones and if it is a running total."""
    values = table.peek(column)[np.argsort(days)]
    known = values[~np.isnan(values)]
    totals = {False: np.nansum(values[1:]), True: known[-1] - known[0] if len(known) else np.nan}
    said = series.says_running(column)
    return np.array([total for running, total in totals.items() if said in (None, running)])


def _check_one_series(table: Table, cell: Ints) -> None:
    complain_of_repeats(table, cell, "row {} has this date too; keep one row for each")
    table.check()
    for column in set(COMMUNITY.candidates(table)).intersection(table.unclaimed()):
        areas = {community_key(cell): cell for cell in table.text(column, required=False) if cell}
        if len(areas) > 1:
            said = f"column {quoted(column)} has several areas: {listed(areas.values(), 4)}"
            said += ". Choose one" + table.as_in({"where": {column: next(iter(areas.values()))}})
            raise table.ask("series", said, None, {"sum_over": [column]})


def _dates_down(source: Source) -> Table:
    """The chosen rows, with the dates in one column."""
    expect = expected_headers(source, CASE_SERIES, ["week"])
    grid, file = open_grid(source, expect)
    rows = [grid.row(row)[:200] for row in range(min(len(grid), 60))]
    if len(rows[0]) == 2 and written_as_dates(rows[0])[0]:
        return Table(source, file, grid, dict(enumerate(["date", "cases"])), np.arange(len(grid)))
    across = (n for n, row in enumerate(rows) if sum(written_as_dates(row)) >= _DATES_ACROSS)
    top, named = find_header(grid, expect)
    if (dates := next(across, None)) is not None and (dates <= top or not named):
        return _turned(grid, file, source, dates)
    return table_at(grid, file, source, top, CASE_SERIES)


def _turned(grid: Grid, file: str, source: Source, top: int) -> Table:
    """A table with dates across the top, turned. `where` chooses a row, or each is a column."""
    header, declared = grid.row(top), source.declared
    dated = written_as_dates(header)
    first, last = dated.index(True), len(dated) - dated[::-1].index(True)
    rows = np.arange(top + 1, len(grid))
    rows = rows[np.any([np.array(grid.column(at, rows), bool) for at in (first, last - 1)], axis=0)]
    if first == 0 and len(rows) > 1:
        fault = f"{len(rows):,} rows have counts, and no labels to choose by"
        raise InputError(f"{fault}; keep one, or label the rows in a first column", file)
    chooser = replace(source, declared=declared.model_copy(update={"columns": {}}))
    headers = {at: header[at] or f"(column {at + 1})" for at in range(first)}
    labels = rows_where(Table(chooser, file, grid, headers, rows))
    if not len(labels):
        raise InputError("there is a row of dates, but no counts below it", file)
    names = labels.cells(headers[first - 1]) if first else [""]
    if len(labels) == 1 and series.says_running(names[0]) is None:
        names = [*declared.columns.get(_CASES.name, [_CASES.name])]
    elif not (declared.columns or all(map(_CASES.is_named_by, names))):
        said = f"{len(labels):,} rows have counts. Choose one"
        example = {"where": {headers[0]: labels.cells(headers[0])[0]}}
        raise labels.ask("series", said + labels.as_in(example), None, None)
    at = np.searchsorted(grid.row_numbers, labels.row_numbers)
    columns = ([header[p], *grid.column(p, at, marked=True)] for p in range(first, last))
    return make_table(source, file, [["date", *names], *columns], grid.separator)


def _week_edges(
    table: Table, edges: Ints, totals: Floats, step: int, start: date | None, weeks: int | None
) -> Ints:
    """The first day of each week, and the day after the last."""
    span = f"its new cases run from {_day(edges[0])} to {_day(edges[-1] - 1)}"
    if start is None:
        first = int(edges[max(int((totals > totals[0]).argmax()) - 1, 0)])
    else:
        asked = (start - _day(0)).days
        first = int(edges[0] + step * round((asked - edges[0]) / step))
        if first != asked:
            table.warn(f"it is weekly, so the weeks start on {_day(first)}, not {start}.")
    if not edges[0] <= first < edges[-1]:
        raise table.error(f"{start} is outside the series: {span}")
    whole, spare = divmod(int(edges[-1]) - first, 7)
    if weeks is not None and weeks > whole:
        span += f", which is {whole} whole weeks from {_day(first)}"
        raise table.error(f"{weeks} weeks are too many: {span}")
    if weeks is None and spare:
        table.warn(f"the last {spare} day(s) are no whole week, and were left out.")
    return first + 7 * np.arange((whole if weeks is None else weeks) + 1)
