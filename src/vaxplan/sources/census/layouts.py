"""Tables of counts by area, in any layout, as areas and labelled lines.

The layouts are a row for each area (plain, or a census bulk download), a column for each area (as
in a data.census.gov table view), and a row for each area and line. A line is a band or a size.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.sources.bands import date_hint
from vaxplan.sources.census.area_table import NAME, AreaTable, Subject, check_line_count
from vaxplan.sources.census.areas import area_candidates, areas_of_rows
from vaxplan.sources.communities import COMMUNITY, refuse_early
from vaxplan.tables.ages import split_sex
from vaxplan.tables.dates import written_as_dates
from vaxplan.tables.declaration import Source
from vaxplan.tables.margins import mentions_total
from vaxplan.tables.names import fold, header_words, listed
from vaxplan.tables.reader import read_table
from vaxplan.tables.roles import require
from vaxplan.tables.rows import group_labels
from vaxplan.tables.table import Table

_SIZES = [f"{size}-person household" for size in range(1, 7)] + ["7-or-more person household"]
_STARTS = [0, 5, 10, 15, 18, 20, 21, 22, 25, 30, 35, 40, 45, 50, 55, 60, 62, 65, 67, 70, 75, 80, 85]
_AGES = [*(f"{low} to {end - 1} years" for low, end in pairwise(_STARTS)), "85 years and over"]
# The lines of each table in order, for files that have the codes but not their labels.
PUBLISHED_LINES = {
    "B11016": ["Total", "Family", *_SIZES[1:], "Nonfamily", *_SIZES],
    "B25009": ["Total", "Owner occupied", *_SIZES, "Renter occupied", *_SIZES],
    "B01001": ["Total", "Male", *_AGES, "Female", *_AGES],
}
_CODE = re.compile(r"(B\d{5})[_ ]?(?:(\d{3})E?|E(\d{3}))", re.IGNORECASE)
_ESTIMATE = re.compile(r"(?:estimate|!!total:?)(?:!!|;|$)", re.IGNORECASE)
_NO_COUNT = re.compile(r"(?:^|!!)(?:percent[^!]*|margin of error)(?:!!|;|$)", re.IGNORECASE)
VIEW_COLUMN = "Label (Grouping)"
_SEXES = ["female", "male"]
_COLUMNS_TRIED, _ROWS_TRIED = 40, 2000

T = TypeVar("T")


def published_lines(table: Table) -> tuple[Table, list[str] | None]:
    """The rows below any second header, and each column's label; None if it is no such table.

    A column that holds no estimate has the label "". Raises `InputError` if all are such.
    """
    columns = table.columns
    lines = _coded_lines(columns)
    if any(map(_CODE.fullmatch, columns)) or table.find("GEO_ID", "GEO.id"):
        first = table.select([0])
        second_header = [first.text(column, required=False)[0] for column in columns]
        below = table.select(np.arange(len(table)) > 0)
        if any("!!" in label for label in second_header):
            table, lines = below, _estimate_lines(second_header)
        elif {"id", "geography"} & {label.casefold() for label in second_header}:
            # American FactFinder wrote "Estimate; Male: - Under 5 years", or the bare label.
            table = below
            lines = lines or [
                "" if _NO_COUNT.match(label) else re.split(r"; |: - ", label)[-1]
                for label in second_header
            ]
    if lines is None and any("!!" in column for column in columns):
        lines = _estimate_lines(columns)
    if lines is not None and not any(lines):
        raise table.error("no column holds an estimate.")
    return table, lines


def view_columns(table: Table) -> dict[str, str]:
    """The area of each column of estimates, if this is a data.census.gov table view."""
    return {
        column: re.sub(r"(?i)(?:!!total)?!!estimate$", "", column).strip()
        for column in table.columns
        if column.casefold().endswith("!!estimate")
        and not re.search(r"(?i)!!(?:percent[^!]*|male|female)!!", column)
    }


def _coded_lines(columns: Sequence[str]) -> list[str] | None:
    """Labels for columns such as B01001_003E, with "" for all other columns."""
    lines = []
    for column in columns:
        code = _CODE.fullmatch(column)
        known = PUBLISHED_LINES.get(code[1].upper(), []) if code else []
        number = int(code[2] or code[3]) if code else 0
        lines.append(known[number - 1] if 1 <= number <= len(known) else "")
    return lines if any(lines) else None


def _estimate_lines(labels: Sequence[str]) -> list[str]:
    """The last part of labels such as "Estimate!!Total:!!Male:!!Under 5 years", with any sex."""
    lines = []
    for label in labels:
        *path, last = label.split("!!")
        sex = [part.rstrip(":") for part in path if part.casefold().rstrip(":") in _SEXES]
        counts = _ESTIMATE.match(label) and not _NO_COUNT.search(label)
        lines.append(" ".join([*sex, last]) if counts else "")
    return lines


def open_census(source: Source, subject: Subject) -> Table:
    return read_table(source, subject, [VIEW_COLUMN])


def read_areas(table: Table, subject: Subject, only: Sequence[str] | None) -> AreaTable:
    """Find a table's layout. Raises `InputError` if it has none, or could have several."""
    refuse_early(table, table.find(*COMMUNITY.headers), only)
    if areas := view_columns(table):
        labels = table.find(VIEW_COLUMN, "Label") or table.columns[0]
        return _column_per_area(table, subject, labels, areas, published=True)
    table, coded = published_lines(table)
    if not len(table):
        raise table.error("there are two header rows but no data below them")
    if coded or not (found := line_columns(table, subject)):
        return _row_per_area(table, subject, coded, only)
    line = found[0] if len(found) == 1 else require(table, subject.line, fits=found.__contains__)
    table.use(subject.line.name, line)

    about_lines = [line, *subject.line.candidates(table)]
    numeric = [c for c in table.columns if c not in about_lines and table.is_numeric(c)]
    known = [c for c in numeric if subject.count.is_named_by(c) or split_sex(c)[0]]
    if about_areas := area_candidates(table, [*about_lines, *known]):
        numeric = [column for column in numeric if column not in about_areas]
    elif numeric and not known:
        _ask_for_year(table, numeric)
        return _column_per_area(table, subject, line, {c: c for c in numeric}, published=False)
    counts = _count_columns(table, subject, numeric)
    return _row_per_line(table, subject, about_lines, counts, bool(about_areas), only)


def line_columns(table: Table, subject: Subject) -> list[str]:
    """The columns that could label the lines, in a table with a row for each; none in any other."""
    role = subject.line
    headed = role.candidates(table)
    if role.name in table.declared.columns:
        return [role.name]
    across = sum(subject.is_line(without_measure(c)) for c in table.columns[:200]) > 1
    if across and not (table.find(*role.headers) and table.find(*subject.count.headers)):
        return []
    sample = table.select(np.arange(min(len(table), _ROWS_TRIED)))
    meanings: dict[tuple[object, ...], str] = {}
    for column in dict.fromkeys([*headed, *table.columns[:_COLUMNS_TRIED]]):
        labels = sample.distinct(column)[:150]
        if any(re.fullmatch(r"\d+[.,]\d+", label) for label in labels):
            continue  # a mean, not a label
        if column in headed:
            read = [label for label in labels if subject.is_line(label) or date_hint(label)]
        else:
            numeric = all(re.fullmatch(r"[\d.,% ]*", label) for label in labels)
            if numeric or COMMUNITY.is_named_by(column) or NAME.is_named_by(column):
                continue
            read = [label for label in labels if subject.is_line(label) and not date_hint(label)]
        unread = [label for label in labels if label not in read and not mentions_total(label)]
        if role.is_named_by(column) or len(read) > max(len(unread), 1):
            meanings.setdefault(tuple(map(subject.parse, labels)), column)
    found = list(meanings.values())
    # Beside its labels, a statistics office often numbers the categories.
    found = [column for column in found if "code" not in header_words(column)] or found
    return list(filter(role.is_named_by, found)) or found


def _count_columns(table: Table, subject: Subject, numeric: list[str]) -> list[str]:
    """The column of counts, or the two that give them by sex."""
    role = subject.count
    sexed = {c: sex for c in numeric if role.leaves_room(c) and (sex := split_sex(c)[0]) in _SEXES}
    named = [column for column in role.candidates(table) if column not in sexed]
    if sorted(sexed.values()) == _SEXES:
        if not named:
            table.use(role.name, *sexed)
            return list(sexed)
        added = sum(np.nansum(table.peek(each)) for each in sexed)
        if np.isclose(added, np.nansum(table.peek(named[0])), rtol=0.02):
            numeric = [column for column in numeric if column not in sexed]
    return [require(table, role, fits=numeric.__contains__)]


def _ask_for_year(table: Table, columns: list[str]) -> None:
    """Columns that are years are not areas, nor bands that a spreadsheet changed."""
    dated = zip(columns, written_as_dates(columns), strict=True)
    if years := [c for c, is_date in dated if is_date or re.fullmatch(r"(?:19|20)\d\d", c)]:
        said = (
            f"the columns {listed(years)} are dates, as of several years, and no column names the "
            "areas, so it would be read as one. For more, the layouts have a row for each area, a "
            "column for each area, or a row for each area and band"
        )
        raise table.ask("column", said, {"columns": {"count": years[-1]}}, None)


def _column_per_area(
    table: Table, subject: Subject, labels: str, areas: dict[str, str], *, published: bool
) -> AreaTable:
    columns, ids = list(areas), list(areas.values())
    lines = _checked_labels(table, labels)
    check_line_count(len(lines), table)
    table.use(subject.line.name, labels)
    counted = table.select([i for i, line in enumerate(lines) if subject.is_line(line)][:4])
    subtotals = np.array(list(map(mentions_total, ids)))
    found = AreaTable(table, subject, ids, [*ids], subtotals, lines, published, columns)
    return found.nested(np.array([counted.peek(column) for column in columns]), [])


def _row_per_area(
    table: Table, subject: Subject, coded: list[str] | None, only: Sequence[str] | None
) -> AreaTable:
    columns = list(table.columns)
    for column in columns:
        if hint := date_hint(column):
            table.complain(hint, column=column)
    table.check()
    lines = coded or list(map(without_measure, columns))
    counted = []
    for column, line in zip(columns, lines, strict=True):
        if subject.is_line(line):
            counted.append(column)
            check_line_count(len(counted), table)
    # A table of households and their mean size has no lines, but its counts still add up.
    sums = counted or [c for c in columns if re.search(r"households|population", fold(c))]
    found = areas_of_rows(table, subject, lines, counted, sums or columns[-1:], only)
    compared = _spread(sums)
    return _nested(replace(found, published=bool(coded)), map(found.rows.peek, compared), compared)


def _row_per_line(
    table: Table,
    subject: Subject,
    about_lines: list[str],
    counts: list[str],
    named: bool,
    only: Sequence[str] | None,
) -> AreaTable:
    labelled = np.array(table.text(about_lines[0], required=False), bool)
    if not labelled.all():  # a row with neither a label nor a count only names a unit
        table = table.select(labelled | ~np.isnan(table.peek(counts[0])))
    lines, row_lines = group_labels(_checked_labels(table, about_lines[0]))
    besides = [*about_lines, *counts]
    found = areas_of_rows(table, subject, lines, besides, counts, only, row_lines, named)
    compared = _spread([at for at, line in enumerate(lines) if subject.is_line(line)])
    values = found.rows.peek(counts[0])
    return _nested(found, (values * (found.row_lines == line) for line in compared), counts[:1])


def _spread(lines: list[T]) -> list[T]:
    """A few lines from all over a table, which are enough to show that an area is a sum."""
    return lines[:: max(1, len(lines) // 4)][:6]


def _nested(found: AreaTable, by_row: Iterable[Floats], columns: list[str]) -> AreaTable:
    assert found.row_areas is not None
    some = [np.bincount(found.row_areas, np.nan_to_num(values)) for values in by_row]
    return found.nested(np.array(some, float).T.reshape(len(found.ids), len(some)), columns)


def _checked_labels(table: Table, column: str) -> list[str]:
    labels = table.text(column)
    distinct = dict.fromkeys(labels)
    check_line_count(len(distinct), table)
    for label in distinct:
        if hint := date_hint(label):
            table.complain(hint, row=labels.index(label), column=column)
    table.check()
    return labels


def without_measure(header: str) -> str:
    """Nomis heads a column as in "Household size: 2 people; measures: Value"."""
    label, _, measure = header.partition("; measures: ")
    return label.rpartition(": ")[2] * (measure == "Value") if measure else header
