"""A table of values between pairs: square, with or without labels, or with a row for each pair."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.errors import InputError
from vaxplan.tables import reader
from vaxplan.tables.declaration import Source
from vaxplan.tables.formats.grid import Grid
from vaxplan.tables.margins import find_header, is_total
from vaxplan.tables.numbers import any_reading
from vaxplan.tables.roles import Role, TableKind, require
from vaxplan.tables.rows import group_labels, settle_splits
from vaxplan.tables.table import Table

IsLabel = Callable[[str], bool]
_ROWS_SEARCHED = 60


@dataclass(frozen=True, eq=False)
class Matrix:
    """A matrix as a list of its entries, with `transposed` already applied.

    Attributes:
        rows, columns: The labels of each side. A side with none has empty ones.
        row, column: Each entry's place among them.
        values: Each entry; NaN for an empty cell. A pair may have several, which are its parts.
        table_row: Each entry's row in `table`.
        corner: The header above the rows' labels; None if the table has a row for each pair.
    """

    table: Table
    rows: list[str]
    columns: list[str]
    row: Ints
    column: Ints
    values: Floats
    table_row: Ints
    corner: str | None

    def transposed(self) -> "Matrix":
        self.table.treated("transposed")
        return replace(self, rows=self.columns, columns=self.rows, row=self.column, column=self.row)


def read_matrix(source: Source, kind: TableKind, is_label: IsLabel, most: int) -> Matrix:
    """Read a matrix whose kind has three roles: the rows' labels, the columns', and the values.

    Its entries are counts, which may be scaled, added up or left empty, if the kind takes `scale`.

    Args:
        is_label: Whether a cell is surely the label of a row or a column.
        most: The limit on entries.
    """
    expect, of_counts = reader.expected_headers(source, kind), "scale" in kind.keys
    grid, file = reader.open_grid(source, expect, 0 if source.declared.where else most)
    width, top = int(np.median(grid.widths)), find_header(grid, expect)[0]
    header = grid.row(top)
    roles = sum(any(map(role.is_named_by, header)) for role in kind.roles)
    worded = not any(is_label(cell) or cell[-1:].isdigit() for cell in header[1:])
    if source.declared.columns or roles > 1 or (worded and len(grid) - top - 1 > width):
        table = reader.table_at(grid, file, source, top, kind)
        _check_size(len(table), most, file)
        matrix = _from_pairs(table, kind.roles, is_label, of_counts)
    else:
        reader.check_declaration(source, kind, file)
        matrix = _from_square(grid, file, source, is_label, most, of_counts)
    return matrix.transposed() if source.declared.transposed else matrix


def _check_size(entries: int, most: int, file: str) -> None:
    if entries > most:
        side = math.isqrt(most)
        fault = f"it has more entries than the limit of {most:,}, which is {side:,} by {side:,}"
        raise InputError(fault, file)


def _from_pairs(table: Table, roles: Sequence[Role], is_label: IsLabel, of_counts: bool) -> Matrix:
    def holds_labels(column: str) -> bool:
        cells = table.sample().text(column, required=False)
        return 2 * sum(map(is_label, cells)) > len(cells)

    sides = [require(table, role, roles, fits=holds_labels) for role in roles[:2]]
    value = require(table, roles[2], roles)
    spelt: dict[str, str] = {}
    (rows, row), (columns, column) = (group_labels(table.text(side), spelt) for side in sides)
    values = table.counts(value, shares=True) if of_counts else table.numbers(value)
    table.check()
    kept = settle_splits(table, row * len(columns) + column, [value] * of_counts).kept
    at = np.flatnonzero(kept)
    return Matrix(table, rows, columns, row[at], column[at], values[at], at, None)


def _from_square(
    grid: Grid, file: str, source: Source, is_label: IsLabel, most: int, of_counts: bool
) -> Matrix:
    first, end = _extent(grid, file, is_label)
    width, header = int(grid.widths[first:end].max()), grid.row(first)
    _check_size((end - first - 1) * (width - 1) * (not source.declared.where), most, file)
    headed = _is_header(header, end - first, is_label)
    # R's write.table leaves out the corner, so that the labels start a column early.
    labels = [""] * (width - len(header)) + header if header[0] and is_label(header[0]) else header
    labels = (labels + [""] * width)[:width] if headed else [""] * width
    headers = {
        at: label or (f"(column {at + 1})" if headed else str(at + 1))
        for at, label in enumerate(labels)
    }
    table = reader.rows_where(Table(source, file, grid, headers, np.arange(first + headed, end)))
    names = [c for c in table.unclaimed(width) if c in labels or any(table.text(c, required=False))]
    if names[1:] and is_label(names[0]):  # the rows' labels need not come first
        names.sort(key=lambda name: is_label(name) or not _is_side(table, [name], is_label))
    sides: list[str] = []
    while names[1:] and not is_label(names[0]):
        if not _is_side(table, names, is_label if not sides else lambda _: False):
            break
        sides.append(names.pop(0))
    names = [c for c in names if not is_total(c) and (is_label(c) or table.is_numeric(c))]
    if not (names and len(table)):
        raise InputError("there are no numbers in this file", file)
    table.use("labels", *sides[-1:])
    table.use("values", *names)
    read = partial(table.counts, optional=True, shares=True) if of_counts else table.numbers
    values = np.column_stack([read(name) for name in names])
    rows = table.text(sides[-1]) if sides else [""] * len(table)
    table.check()
    row, column = np.indices(values.shape).reshape(2, -1)
    across = [name if name in labels else "" for name in names]
    return Matrix(table, rows, across, row, column, values.ravel(), row, "".join(sides[-1:]))


def _extent(grid: Grid, file: str, is_label: IsLabel) -> tuple[int, int]:
    """The first row of a square matrix and the one after its last, without titles or totals."""

    def filled(row: int) -> list[str]:
        return list(filter(None, grid.row(row)))

    def has_data(row: int) -> bool:
        cells = filled(row)
        return not is_total(cells[0]) and any(any_reading(c) or is_label(c) for c in cells)

    last = next(filter(has_data, range(len(grid))[::-1][:_ROWS_SEARCHED]), None)
    if last is None:
        raise InputError("there are no numbers in this file", file)
    # A title is narrow, though it may have a number beside it, as in "Year, 2020".
    least = len(filled(last))
    wide = (r for r in range(last) if 2 * len(filled(r)) > least or any_reading(filled(r)[0]))
    return next(wide, last), last + 1


def _is_header(cells: list[str], height: int, is_label: IsLabel) -> bool:
    """Whether the first row of a square matrix holds labels."""
    corner, *rest = cells
    if not (any_reading(corner) or is_label(corner)):
        return True
    return _mostly_labels(rest, is_label) or (_rising(cells) and height == len(cells) + 1)


def _is_side(table: Table, names: list[str], is_label: IsLabel) -> bool:
    """Whether the first of these columns holds the labels or the numbers of the rows."""
    cells = table.text(names[0], required=False)
    return _mostly_labels(cells, is_label) or (_rising(cells) and len(names) > len(cells))


def _mostly_labels(cells: list[str], is_label: IsLabel) -> bool:
    return 2 * sum(is_label(cell) or not any_reading(cell) for cell in cells if cell) > len(cells)


def _rising(cells: Sequence[str]) -> bool:
    """Whether cells could be the first ages of bands, or number the rows."""
    numbers = [value for cell in cells for value in any_reading(cell.rstrip("+")) if value % 1 == 0]
    return 1 < len(numbers) == len(cells) and numbers[0] <= 1 and numbers == sorted(set(numbers))
