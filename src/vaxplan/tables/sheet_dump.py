"""A script that turns a workbook on standard input into rows of text on standard output.

The workbook library aborts the process when a damaged or sparse file makes it ask for too much
memory, so it runs here, apart. This file imports nothing from vaxplan, to start quickly.

The library also gives an empty cell for an error such as #N/A and for a formula with no saved
value. An empty cell can mean "keep the default", so those are first rewritten to stay visible.
"""

import contextlib
import datetime
import io
import marshal
import re
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

_MEMORY_FLOOR = 300 << 20
_MEMORY_PER_BYTE = 40
_SPARE_CELLS = 3_000_000  # how many more cells than bytes a sheet may span

_XLSX_ERROR = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(?=["'])""")
_XLSX_UNCALCULATED = re.compile(
    rb"<c\s(?![^<>]*\bt=\"str\")[^<>]*?\b(r=\"\w+\")[^<>]*>\s*<f\b[^<>]*(?:/>|>[^<]*</f>)\s*"
    rb"(?:<v\s*/>|<v></v>)?\s*</c>"
)
_ODS_ERROR = re.compile(rb'<table:table-cell\s[^<>]*calcext:value-type="error"[^<>]*>')
_ODS_VALUE = re.compile(rb'\s(?:office|calcext):[\w-]*value[\w-]*="[^"]*"')
_XLS_CODE = rb"[\x00\x07\x0f\x17\x1d\x24\x2a]"
_XLS_ERROR = re.compile(rb"(\x05\x02\x08\x00.{3}\x00..)" + _XLS_CODE + rb"\x01", re.DOTALL)
_XLS_FORMULA_ERROR = re.compile(
    rb"(\x06\x00.{5}\x00..)\x02\x00" + _XLS_CODE + rb"(?=...\xff\xff)", re.DOTALL
)


def _show_ods_error(cell: re.Match[bytes]) -> bytes:
    tag = _ODS_VALUE.sub(b"", cell[0])
    return tag.replace(b"cell", b'cell office:value-type="string" office:string-value="#ERROR"', 1)


def show_errors(content: bytes) -> tuple[bytes, bool]:
    """The workbook with errors as text, and whether TRUE now stands for an error (in xls)."""
    if not content.startswith(b"PK"):
        shown = _XLS_ERROR.sub(b"\\1\x01\x00", content)
        shown = _XLS_FORMULA_ERROR.sub(b"\\1\x01\x00\x01", shown)
        return shown, shown != content
    archive = zipfile.ZipFile(io.BytesIO(content))
    changed = {}
    for name in archive.namelist():
        if name == "content.xml" or ("worksheets/" in name and name.endswith(".xml")):
            xml = original = archive.read(name)
            if b'"error"' in xml:
                xml = _ODS_ERROR.sub(_show_ods_error, xml)
            if b't="e"' in xml or b"t='e'" in xml:
                xml = _XLSX_ERROR.sub(rb"\1str", xml)
            if b"<f" in xml:
                xml = _XLSX_UNCALCULATED.sub(rb'<c \1 t="str"><v>#ERROR</v></c>', xml)
            if xml != original:
                changed[name] = xml
    if not changed:
        return content, False
    rewritten = io.BytesIO()
    with zipfile.ZipFile(rewritten, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, changed.get(name) or archive.read(name))
    return rewritten.getvalue(), False


def cell_text(value: object, true_is_error: bool) -> str:
    if isinstance(value, str):
        return value.replace("\0", "")
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return "#ERROR" if value is True and true_is_error else str(value)


def sheet_rows(sheet: Any, unpacked_size: int, true_is_error: bool) -> list[Any]:
    """Each row's number, its cells, and which of them are numbers."""
    top, left = sheet.start or (0, 0)
    if sheet.height * (left + sheet.width) > _SPARE_CELLS + unpacked_size:
        raise MemoryError
    values = sheet.to_python()
    # A label merged down a column belongs to each of its rows. A count may not, so it is refused.
    for (first, column), (last, last_column) in getattr(sheet, "merged_cell_ranges", None) or ():
        if column == last_column and 0 <= first - top < len(values):
            row = values[first - top]
            value = row[column - left] if 0 <= column - left < len(row) else ""
            for below in values[first - top + 1 : last - top + 1] if value != "" else ():
                below[column - left] = value if isinstance(value, str) else "#MERGED"
    return [
        (
            number,
            [""] * left + [cell_text(value, true_is_error) for value in row],
            bytes(left) + bytes([type(value) in (int, float) for value in row]),
        )
        for number, row in enumerate(values, top + 1)
        if row.count("") < len(row)
    ]


def dump(content: bytes, wanted: str | None, unpacked_size: int) -> dict[str, list[Any]]:
    """Rows by sheet name. With a wanted sheet, the others are named but left empty."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    content, true_is_error = show_errors(content)
    if b"opendocument.spreadsheet" in content[:200]:
        # An ods is parsed on opening, and only with a file's name is the cause of a failure kept.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            Path(folder, "book.ods").write_bytes(content)
            book = CalamineWorkbook.from_path(Path(folder, "book.ods"))
    else:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets: dict[str, list[Any]] = {}
    for about in book.sheets_metadata:
        shown = wanted is not None or about.visible == SheetVisibleEnum.Visible
        if about.typ == SheetTypeEnum.WorkSheet and shown:
            sheets[about.name] = []
            if wanted in (None, about.name):
                sheet = book.get_sheet_by_name(about.name)
                sheets[about.name] = sheet_rows(sheet, unpacked_size, true_is_error)
    return sheets


def main() -> None:
    content, wanted, unpacked_size = marshal.load(sys.stdin.buffer)
    if sys.platform != "win32":
        import resource

        most = _MEMORY_FLOOR + _MEMORY_PER_BYTE * unpacked_size
        for kind, limit in [(resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, most)]:
            with contextlib.suppress(ValueError, OSError):  # a tighter limit is already set
                resource.setrlimit(kind, (limit, limit))
    sys.stdout.buffer.write(marshal.dumps(dump(content, wanted, unpacked_size)))


if __name__ == "__main__":
    main()
