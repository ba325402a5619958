"""The sheets of an xlsx, xls or ods workbook as grids.

An empty cell can mean "keep the default", so nothing may pass for one: an error, a formula with no
saved value and a merged number each become text that no reader takes for a value.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import repeat
from typing import Any
from xml.etree import ElementTree

from vaxplan.errors import InputError
from vaxplan.notices import quoted
from vaxplan.tables.formats.grid import NUMBER, PERCENT, Grid, check_size, open_zip
from vaxplan.tables.names import fold, listed

Rows = Iterator[list[str]]
Sheets = dict[str, tuple[bool, Callable[[], Rows]]]  # by name: whether it is visible, and its rows
Merged = tuple[int, int, int, int]  # the first row and column, and those after the last

_ERROR, _MERGED = "#ERROR", "#MERGED"
_LARGEST_SHEET = 1_048_576, 16_384  # rows and columns
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_ODS_ERROR = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def read_sheets(content: bytes, wanted: str | None, file: str) -> dict[str, Grid] | None:
    """The wanted sheet, or else every visible one. None if the content is no workbook."""
    archive = open_zip(content, file) if content.startswith(b"PK\x03\x04") else None
    parts = archive.namelist() if archive else []
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and the like, which go unread
            if archive and "content.xml" in parts:
                sheets = _ods_sheets(archive, file)
            elif any(part.startswith("xl/") for part in parts):
                sheets = _xlsx_sheets(content)
            elif content.startswith(b"\xd0\xcf\x11\xe0"):
                sheets = _xls_sheets(content)
            else:
                return None
            names = _chosen(sheets, wanted, file)
            return {name: Grid(sheets[name][1](), f"{file}#{name}") for name in names}
    except (InputError, ImportError, MemoryError):
        raise
    except Exception:  # the libraries raise all manner of errors for a damaged file
        fault = "the workbook is damaged, cut short or locked with a password"
        raise InputError(f"{fault}; save it again as xlsx or CSV", file) from None


def _chosen(sheets: Sheets, wanted: str | None, file: str) -> list[str]:
    if wanted is None:
        return [name for name, (visible, _) in sheets.items() if visible]
    if alike := [name for name in sheets if fold(name) == fold(wanted)]:
        return [wanted] if wanted in sheets else alike[:1]
    raise InputError(f"there is no sheet {quoted(wanted)}; the sheets are {listed(sheets)}", file)


def _text(value: object, shown_as: str = "") -> str:
    """A cell's value as a grid holds it. `shown_as` is its number format."""
    if type(value) in (int, float):
        percent = "%" in shown_as and "%" in re.sub(r'".*?"|[\\_*].', "", shown_as)
        return (PERCENT if percent else NUMBER) + repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value).replace("\0", "")


def _unmerged(rows: Iterable[list[str]], ranges: list[Merged]) -> Rows:
    """A label merged down a column belongs to each of its rows. A number may not, so is marked.

    `ranges` may grow as the rows are read.
    """
    starting: dict[int, list[Merged]] = {}
    open_ranges: list[tuple[int, int, int, str]] = []
    for number, row in enumerate(rows):
        while ranges:
            starting.setdefault(ranges[-1][0], []).append(ranges.pop())
        firsts = {}
        for _, left, end, right in starting.pop(number, ()):
            first = firsts[left] = row[left] if left < len(row) else ""
            if first.startswith((NUMBER, PERCENT)):
                open_ranges.append((end, left, right, _MERGED))
            elif first and right == left + 1:
                open_ranges.append((end, left, right, first))
        open_ranges = [each for each in open_ranges if each[0] > number]
        for _, left, right, fill in open_ranges:
            row += [""] * (right - len(row))
            row[left:right] = [firsts.get(left, fill), *[fill] * (right - left - 1)]
        yield row


def _xlsx_sheets(content: bytes) -> Sheets:
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries
    from openpyxl.utils.escape import unescape

    load = partial(load_workbook, read_only=True, keep_links=False)
    book = load(io.BytesIO(content), data_only=True)
    # A program that cannot calculate saves 0, and asks the next one to calculate on opening.
    summary = zipfile.ZipFile(io.BytesIO(content)).read("xl/workbook.xml")
    unsaved = (None, 0) if b'fullCalcOnLoad="1"' in summary else (None,)

    def cells(sheet: Any) -> Any:
        sheet.reset_dimensions()  # the stated ones are often wrong
        return sheet.iter_rows()

    def text(cell: Any, written: Any) -> str:
        value = cell.value
        if written and written.data_type == "f" and value in unsaved and cell.data_type == "n":
            return _ERROR
        if isinstance(value, str):
            return _text(unescape(value) if "_x" in value else value)
        return "" if value is None else _text(value, cell.number_format)

    def rows(sheet: Any) -> Rows:
        # Read as a stream, a sheet does not tell its merged cells, nor both formulas and values.
        xml = sheet._get_source().read()
        merged = re.findall(r'<(?:\w+:)?mergeCell ref="(\w+:\w+)"', xml.decode(errors="ignore"))
        corners: Any = map(range_boundaries, merged)
        ranges = [(top - 1, left - 1, end, right) for left, top, right, end in corners]
        formulas = repeat(None)
        if re.search(rb"<(?:\w+:)?f[ >/]", xml):
            formulas = cells(load(io.BytesIO(content))[sheet.title])
        each = zip(cells(sheet), formulas, strict=False)
        return _unmerged(
            (list(map(text, row, as_typed or repeat(None))) for row, as_typed in each), ranges
        )

    return {s.title: (s.sheet_state == "visible", partial(rows, s)) for s in book.worksheets}


def _xls_sheets(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            shown_as = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            return _text(cell.value, shown_as)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        return _ERROR if cell.ctype == xlrd.XL_CELL_ERROR else _text(cell.value)

    def rows(sheet: Any) -> Rows:
        ranges = [(top, left, end, right) for top, end, left, right in sheet.merged_cells]
        return _unmerged((list(map(text, row)) for row in sheet.get_rows()), ranges)

    return {sheet.name: (not sheet.visibility, partial(rows, sheet)) for sheet in book.sheets()}


def _ods_sheets(archive: zipfile.ZipFile, file: str) -> Sheets:
    """The libraries for this format give an empty cell for an error or a merged number."""
    document = ElementTree.fromstring(archive.read("content.xml"))
    hidden = {
        name
        for style in document.iterfind(f".//*[@{_TABLE}display='false']/..")
        for name in style.attrib.values()
    }

    def count(element: ElementTree.Element, of: str, most: int) -> int:
        return min(int(element.get(f"{_TABLE}number-{of}", 1)), most)

    def rows(sheet: ElementTree.Element, ranges: list[Merged]) -> Rows:
        (tallest, widest), number, blank, size = _LARGEST_SHEET, 0, 0, 0
        for row in sheet.iter(f"{_TABLE}table-row"):
            cells: list[str] = []
            at = 0
            for cell in row:
                times = count(cell, "columns-repeated", max(widest - at, 0))
                if text := _ods_text(cell):
                    cells += [""] * (at - len(cells)) + [text] * times
                    down = count(cell, "rows-spanned", widest)
                    across = count(cell, "columns-spanned", widest)
                    if down * across > 1:
                        ranges.append((number, at, number + down, at + across))
                at += times
            times = count(row, "rows-repeated", max(tallest - number, 0))
            number += times
            check_size(size := size + times * (len(cells) + sum(map(len, cells))), file)
            if cells:  # a sheet ends in a million blank rows
                yield from map(list, repeat((), blank))
                yield from map(list, repeat(cells, times))
            blank = 0 if cells else blank + times

    def unmerged(sheet: ElementTree.Element) -> Rows:
        ranges: list[Merged] = []
        return _unmerged(rows(sheet, ranges), ranges)

    sheets: Sheets = {}
    for sheet in document.iter(f"{_TABLE}table"):
        visible = sheet.get(f"{_TABLE}style-name") not in hidden
        sheets[sheet.attrib[f"{_TABLE}name"]] = visible, partial(unmerged, sheet)
    return sheets


def _ods_text(cell: ElementTree.Element) -> str:
    if cell.get(_ODS_ERROR) == "error":
        return _ERROR
    if number := cell.get(f"{_OFFICE}value"):
        return _text(float(number), "%" if cell.get(f"{_OFFICE}value-type") == "percentage" else "")
    stated = cell.get(f"{_OFFICE}date-value") or cell.get(f"{_OFFICE}string-value")
    lines = ("".join(line.itertext()) for line in cell.iterfind("{*}p"))
    return stated or "\n".join(lines) or (_ERROR if f"{_TABLE}formula" in cell.attrib else "")
