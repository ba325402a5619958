"""What surrounds the data of a table: titles, the header, footnotes and totals."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import islice

import numpy as np

from vaxplan.arrays import Ints
from vaxplan.errors import InputError, NoRowsError
from vaxplan.notices import quoted
from vaxplan.tables.declaration import Source
from vaxplan.tables.formats.grid import BROKEN, Grid
from vaxplan.tables.names import fold, header_key
from vaxplan.tables.numbers import any_reading, is_sheet_error, read_number
from vaxplan.tables.table import Table

_ROWS_SEARCHED, _COLUMNS_SEARCHED, _COLUMNS_COMPARED = 60, 300, 40
_FIXED_WIDTH = re.compile(r"[A-Z]?[-\d ]{20,}")
_NOTE = re.compile(r"(?:data )?(?:sources?|notes?|footnotes?) ?[:.]|[*†]|# |```", re.IGNORECASE)
_TOTAL = re.compile(
    r"(?:grand |sub-?)?totals?(?: general| général)?:?|totale|totaal|sum|summe|gesamt|insgesamt"
)
# "State total" and "All counties", but not "All other counties" or the ward of All Saints.
_MAYBE_TOTAL = re.compile(r"\b(?:(?:sub)?totals?|overall|all(?! (?:other|saint|soul|hallow)))\b")
_TOTAL_STEM = re.compile("tota|all|sum|gesamt")
_NO_PLACE = re.compile(
    r"(?:of which|dont|davon|darunter)\b.*|(?:\w+ )?(?:average|mean|median)"
    r"|national|nacional|nationwide|statewide|whole country|ensemble",
    re.IGNORECASE,
)
_MENTIONS_FOLLOWED = 60
_ROUNDING = 1e-3


def is_total(label: str) -> bool:
    """Whether a label is a word for a total, and nothing else."""
    return bool(_TOTAL.fullmatch(fold(label)))


def mentions_total(label: str) -> bool:
    """Whether a label is such as `Total`, `Coast subtotal` or `All counties`."""
    if not _TOTAL_STEM.search(label.lower()):  # a quick test, as every area's name is tried
        return False
    return is_total(label) or bool(_MAYBE_TOTAL.search(fold(label)))


def is_summary(label: str) -> bool:
    """Whether a label is such as `National`, `Average` or `of which urban`."""
    return bool(_NO_PLACE.fullmatch(label))


def find_header(grid: Grid, expect: Collection[str]) -> tuple[int, int]:
    """The header's row, and how many expected names it has."""
    keys = set(map(header_key, expect))
    rows = [grid.row(row)[:_COLUMNS_SEARCHED] for row in range(min(len(grid), _ROWS_SEARCHED))]
    filled = [len(row) - row.count("") for row in rows]
    counts = Counter(filled)
    usual = max(counts, key=lambda width: (width > 1, counts[width] * width))

    def named(row: int) -> int:
        return len(keys.intersection(map(header_key, rows[row])))

    # The header lies above the first full row with a number, unless it is that row.
    full = (r for r in range(len(rows)) if filled[r] >= usual and any(map(any_reading, rows[r])))
    data = next(full, len(rows) - 1)
    tall = max(filled[:data], default=0) > usual / 2
    above = range(data) if tall and not named(data) else range(data + 1)
    # R and pandas leave the first header empty.
    best = max(above, key=lambda row: (named(row), min(usual, filled[row] + (rows[row][0] == ""))))
    if keys and not named(best):
        best = max([best, *range(len(rows))], key=named)
    return best, named(best)


def lay_out(grid: Grid, file: str, source: Source, top: int, nested: bool = False) -> Table:
    """The table under the header in row `top`, without its footnotes and totals.

    With `nested`, the caller looks for subtotals, so only a plain grand total is left out.
    """
    unseparated = grid.widths.max() == 1 < len(grid)
    if unseparated and all(_FIXED_WIDTH.fullmatch(grid.row(row)[0]) for row in (0, 1)):
        fault = "this is a fixed-width file, with no header or separators; download it as CSV"
        raise InputError(fault, file)
    names = [" ".join(cell.split()) for cell in grid.row(top)]
    while len(names) > 1 and not names[-1] and grid.separator:
        names.pop()
    if not grid.separator:  # a sheet's rows end at their last cell
        names += [""] * (int(grid.widths[top:].max()) - len(names))
    tagged = top + 1 < len(grid) and all(re.match("#[a-z]|$", cell) for cell in grid.row(top + 1))
    end = _start_of_notes(grid, top, names)
    if not len(rows := np.arange(top + 1 + tagged, end)):
        number = grid.row_numbers[top]
        raise NoRowsError(f"there is a header in row {number} but no data below it", file)
    rows, totals, false_totals = _without_totals(grid, rows, names, nested)
    table = Table(source, file, grid, _headers(grid, names, rows), rows)
    table.titles = [list(filter(None, grid.row(row))) for row in range(top)]
    if end < len(grid):
        note = next(filter(None, grid.row(end)))
        table.warn(f"the note from row {grid.row_numbers[end]} on, {quoted(note)}, was left out")
    for where in totals:
        table.warn(f"{where} is a total and was left out")
    for where in false_totals:
        table.complain(
            f"{where} looks like a total but is not the sum of the other rows; "
            "delete it, or rename it if it is data"
        )
    if grid.separator:
        _check_widths(table, grid, rows, len(names), int(grid.widths[top]))
    return table


def _headers(grid: Grid, names: list[str], rows: Ints) -> dict[int, str]:
    """Name the columns that have no header, unless they are empty or merely number the rows."""
    headers = {}
    for place, name in enumerate(names):
        cells = [] if name else grid.column(place, rows)
        numbering = place == 0 and cells[:1] in (["0"], ["1"]) and len(names) > 1
        if numbering and cells == [str(int(cells[0]) + row) for row in range(len(cells))]:
            continue
        if name or any(cells):
            headers[place] = name or f"(column {place + 1}, which has no header)"
    return headers


def _check_widths(table: Table, grid: Grid, rows: Ints, width: int, padded_width: int) -> None:
    """A row of another width has values under the wrong headers."""
    widths = grid.widths[rows]
    faulty = widths < width
    for place in range(width, min(int(widths.max()), width + _COLUMNS_SEARCHED)):
        faulty[widths > place] |= np.array(grid.column(place, rows[widths > place]), bool)
    # A spare empty cell in only some rows may be an empty last column, pushed along by a comma.
    if (widths > width).any() and padded_width == width and grid.separator == ",":
        faulty |= (widths > width) & ("" in grid.column(width - 1, rows[widths == width]))
    single = np.flatnonzero(widths == 1)
    broken = set(single[np.array(grid.column(0, rows[single]), object) == BROKEN].tolist())
    for row in sorted({*broken, *np.flatnonzero(faulty).tolist()}):
        fault = f"found {widths[row]} cells under {width} headers; "
        if row in broken:
            fault = 'a cell opens with a quotation mark (") and does not end with one; close it'
        elif widths[row] > width:
            fault += f"put quotes round a value that holds {quoted(grid.separator or '')}, "
            fault += "or give the extra column a header"
        else:
            fault += "a value or a separator is missing, or the file was cut short"
        table.complain(fault, row=row)


def _start_of_notes(grid: Grid, top: int, names: list[str]) -> int:
    """The first row of any lines such as `Source: ...` that follow a table."""
    end, columns = len(grid), len(names) - names.count("")
    for row in range(len(grid) - 1, max(len(grid) - _ROWS_SEARCHED, top + 1), -1):
        cells = list(filter(None, grid.row(row)))
        numbered = len(cells) == 2 and len(cells[0]) < 3 and len(cells[1].split()) > 4
        if columns < 2 or not cells or (len(cells) > 1 and not numbered):
            break
        after_gap = grid.row_numbers[row] > grid.row_numbers[row - 1] + 1
        if _NOTE.match(cells[0]) or (after_gap and len(cells[0].split()) > 4):
            end = row
    return end


def _without_totals(
    grid: Grid, rows: Ints, names: list[str], nested: bool
) -> tuple[Ints, list[str], list[str]]:
    """The rows of data, the totals, and the rows that are called a total but are none."""
    totals: list[str] = []
    false_totals: list[str] = []
    if fold(names[0]) in ("label (grouping)", "label") and _label(grid.row(rows[0])):
        return rows, [], []  # in a census table view, the total is a line of the table
    # Sorting a sheet moves its total among the data.
    mentions = islice(grid.rows_with("otal", "OTAL", columns=_COLUMNS_COMPARED), _MENTIONS_FOLLOWED)
    among = [row for row in mentions if rows[0] <= row <= rows[-1] and _label(grid.row(row))]
    repeated = set()
    for row in dict.fromkeys([int(rows[-1]), int(rows[0]), *among]):
        cells, others = grid.row(row), rows[rows != row]
        if (label := _label(cells)) in repeated or not len(others):
            continue
        if label and label in grid.column(cells.index(label), others):
            repeated.add(label)  # a series of totals, which the table's reader chooses or refuses
            continue
        is_long = len(set(grid.column(0, rows[:_ROWS_SEARCHED]))) < min(len(rows), _ROWS_SEARCHED)
        if nested and label and is_long and label != cells[0]:
            continue
        if not (label or _may_be_total(grid, cells, others)):
            continue
        verdicts = [
            _compare(cell, grid.column(place, others))
            for place, cell in enumerate(cells[:_COLUMNS_COMPARED])
            if (label or place) and any(any_reading(cell))
        ]
        sums, shown = verdicts.count("sum"), label or cells[0]
        where = f"row {grid.row_numbers[row]}" + (f", {quoted(shown)}," if shown else "")
        bare = len(names) > 1 and all(cell in ("", label) or is_sheet_error(cell) for cell in cells)
        if not label and sums < max(len(verdicts), 1):
            continue
        if bare or 2 * sums >= max(len(verdicts), 1):
            totals.append(where)
            rows = others
        elif not nested and (sums or set(verdicts) == {"larger"}):
            false_totals.append(where)
    return rows, totals, false_totals


def _label(cells: list[str]) -> str | None:
    return next((cell for cell in cells[:_COLUMNS_COMPARED] if is_total(cell)), None)


def _may_be_total(grid: Grid, cells: list[str], others: Ints) -> bool:
    """Whether a row is called such as `State total`, or is the only one with no name."""
    if len(others) < 2:
        return False
    return mentions_total(cells[0]) if cells[0] else "" not in grid.column(0, others)


def _compare(cell: str, column: list[str]) -> str:
    """How a cell stands to a column, under either decimal mark: its sum, larger, or other."""
    counts = Counter(column)
    readings = np.array([read_number(text) for text in counts])
    repeats = np.array(list(counts.values()))
    verdict = "other"
    for mark, total in enumerate(read_number(cell)):
        values = np.where(np.isnan(readings[:, mark]), readings[:, 1 - mark], readings[:, mark])
        values = np.clip(np.nan_to_num(values), -1e200, 1e200)
        if abs(float(values @ repeats) - total) <= _ROUNDING * abs(total):
            return "sum"
        if total > values.max():
            verdict = "larger"
    return verdict
