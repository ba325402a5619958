"""Finding the table in a grid: its header, and the rows that are not data."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from vaxplan.arrays import Ints
from vaxplan.errors import InputError
from vaxplan.tables.grid import Grid
from vaxplan.tables.names import fold, header_key, quoted
from vaxplan.tables.numbers import any_reading, is_sheet_error, read_number
from vaxplan.tables.table import Table

_ROWS_SEARCHED = 60
_COLUMNS_SEARCHED = 300
MOST_COLUMNS = 200_000
_TOTAL = re.compile(
    r"(?:grand |sub-?)?totals?(?: general| général)?:?|totale|totaal|sum|summe|gesamt|insgesamt"
)
_NOTE = re.compile(r"(?:data )?(?:sources?|notes?|footnotes?) ?[:.]|[*†]|# |```", re.IGNORECASE)


def find_header(grid: Grid, expect: Collection[str]) -> tuple[int, int]:
    """The header's row, and how many expected names it has."""
    keys = set(map(header_key, expect))
    rows = [grid.row(row)[:_COLUMNS_SEARCHED] for row in range(min(len(grid), _ROWS_SEARCHED))]
    filled = [len(row) - row.count("") for row in rows]
    counts = Counter(filled)
    usual = max(counts, key=lambda width: (width > 1, counts[width] * width))

    def named(row: int) -> int:
        return len(keys.intersection(map(header_key, rows[row]))) if keys else 0

    # The header lies above the first full row with a number, unless it is that row.
    data = next(
        (
            row
            for row in range(len(rows))
            if filled[row] >= usual and any(map(any_reading, rows[row]))
        ),
        len(rows) - 1,
    )
    above = range(data) if max(filled[:data], default=0) > usual / 2 else range(data + 1)
    # R and pandas leave the first header empty.
    best = max(above, key=lambda row: (named(row), min(usual, filled[row] + (rows[row][0] == ""))))
    if keys and not named(best):
        best = max([best, *range(len(rows))], key=named)
    return best, named(best)


def lay_out(grid: Grid, source: str, expect: Collection[str], warnings: list[str]) -> Table:
    if not len(grid):
        raise InputError("the file is empty; expected a header row and then data", source)
    if grid.widths.max() > MOST_COLUMNS:
        raise InputError(f"a row has more cells than the limit of {MOST_COLUMNS:,}", source)
    top, _ = find_header(grid, expect)
    names = [" ".join(cell.split()) for cell in grid.row(top)]
    rows = _without_notes(grid, np.arange(top + 1, len(grid)), names, source, warnings)
    if not len(rows):
        number = grid.row_numbers[top]
        raise InputError(f"there is a header in row {number} but no data below it", source)
    if grid.separator is not None:
        while len(names) > 1 and not names[-1]:
            names.pop()
    rows, doubt = _without_total(grid, rows, names, source, warnings)
    table = Table(source, grid, _headers(grid, names, rows), rows, warnings)
    if doubt:
        table.complain(doubt)
    if grid.separator is not None:
        _check_widths(table, grid, rows, len(names), int(grid.widths[top]))
    return table


def _headers(grid: Grid, names: list[str], rows: Ints) -> dict[int, str]:
    """Name the columns that have no header, unless they are empty or merely number the rows."""
    headers = {}
    for place, name in enumerate(names):
        if name:
            headers[place] = name
            continue
        cells = grid.column(place, rows)
        numbering = place == 0 and cells[0] in ("0", "1") and len(names) > 1
        if numbering and cells == [str(int(cells[0]) + row) for row in range(len(cells))]:
            continue
        if any(cells):
            headers[place] = f"(column {place + 1}, which has no header)"
    return headers


def _check_widths(table: Table, grid: Grid, rows: Ints, width: int, padded_width: int) -> None:
    """A row of another width has values under the wrong headers."""
    widths = grid.widths[rows]
    faulty = widths < width
    longer = np.flatnonzero(widths > width)
    for place in range(width, int(widths.max())):
        longer = longer[widths[longer] > place]
        faulty[longer[np.array(list(map(bool, grid.column(place, rows[longer]))), bool)]] = True
        longer = longer[~faulty[longer]]
        if not len(longer):
            break
    # A spare empty cell in only some rows may be an empty last column, pushed along by a comma.
    if (widths == width).any() and padded_width == width and grid.separator == ",":
        last = grid.column(width - 1, rows[widths == width]) if (widths > width).any() else []
        faulty |= (widths > width) & ("" in last)
    for row in np.flatnonzero(faulty).tolist():
        advice = (
            f"put quotes round a value that holds {quoted(grid.separator or '')}, "
            "or give the extra column a header"
            if widths[row] > width
            else "a value or a separator is missing, or the file was cut short"
        )
        table.complain(f"found {widths[row]} cells under {width} headers; {advice}", row=row)


def _without_notes(
    grid: Grid, rows: Ints, names: list[str], source: str, warnings: list[str]
) -> Ints:
    """Leave out the lines such as `Source: ...` that follow a table."""
    end = len(rows)
    columns = len(names) - names.count("")
    for at in range(len(rows) - 1, max(len(rows) - _ROWS_SEARCHED, 0), -1):
        cells = list(filter(None, grid.row(rows[at])))
        if len(cells) > 1 or columns < 2 or not cells:
            break
        after_gap = grid.row_numbers[rows[at]] > grid.row_numbers[rows[at] - 1] + 1
        if _NOTE.match(cells[0]) or (after_gap and len(cells[0].split()) > 4):
            end = at
    if end < len(rows):
        note = next(filter(None, grid.row(rows[end])))
        number = grid.row_numbers[rows[end]]
        warnings.append(f"{source}: the note from row {number} on, {quoted(note)}, was left out")
    return rows[:end]


def _without_total(
    grid: Grid, rows: Ints, names: list[str], source: str, warnings: list[str]
) -> tuple[Ints, str | None]:
    """Leave out a first or last row that is called a total and is one; else give any doubt."""
    # In a census table view the total is a line of the table.
    if len(rows) < 2 or fold(names[0]) in ("label (grouping)", "label"):
        if len(rows) < 2 or _label(grid.row(rows[0])):
            return rows, None
    for row, others in [(rows[-1], rows[:-1]), (rows[0], rows[1:])]:
        cells = grid.row(row)
        label = _label(cells)
        if label is None:
            continue
        where = f"row {grid.row_numbers[row]}, {quoted(label)},"
        if fold(label) in map(fold, set(grid.column(cells.index(label), others))):
            warnings.append(f"{source}: {where} was read as data, like others of that name")
            continue
        verdicts = [
            _compare(cell, grid.column(place, others))
            for place, cell in enumerate(cells[:_COLUMNS_SEARCHED])
            if any(any_reading(cell))
        ]
        bare = all(cell in ("", label) or is_sheet_error(cell) for cell in cells) and len(names) > 1
        if bare or ("sum" in verdicts and 2 * verdicts.count("sum") >= len(verdicts)):
            warnings.append(f"{source}: {where} is a total and was left out")
            return others, None
        if "sum" in verdicts or (verdicts and set(verdicts) == {"larger"}):
            return rows, (
                f"{where} looks like a total but is not the sum of the other rows; "
                "delete it, or rename it if it is data"
            )
        warnings.append(f"{source}: {where} is not the sum of the others, so it was read as data")
    return rows, None


def _label(cells: list[str]) -> str | None:
    return next((cell for cell in cells if _TOTAL.fullmatch(fold(cell))), None)


def _compare(cell: str, column: list[str]) -> str:
    """How a cell stands to a column, under either decimal mark: its sum, larger, or other."""
    counts = Counter(column)
    readings = np.array([read_number(text) for text in counts])
    repeats = np.array(list(counts.values()))
    verdict = "other"
    for mark, total in enumerate(read_number(cell)):
        values = np.where(np.isnan(readings[:, mark]), readings[:, 1 - mark], readings[:, mark])
        values = np.clip(np.nan_to_num(values), -1e200, 1e200)
        if abs(float(values @ repeats) - total) <= 1e-3 * abs(total):  # rows are often rounded
            return "sum"
        if total > values.max():
            verdict = "larger"
    return verdict
