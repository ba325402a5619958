"""A script that turns a workbook on standard input into rows of text on standard output.

The workbook library aborts the process when a damaged or sparse file makes it ask for too much
memory, so it runs here, apart. This file imports nothing from vaxplan, to start quickly.
"""

import contextlib
import datetime
import io
import marshal
import sys
from typing import Any

_MEMORY_FLOOR = 600 << 20
_MEMORY_PER_BYTE = 40


def cell_text(value: object) -> str:
    if isinstance(value, str):
        return value.replace("\0", "")
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return str(value)


def dump(content: bytes, wanted: str | None) -> list[tuple[str, list[Any]]]:
    """Each sheet's name and rows: a row is its number, its cells, and which cells are numbers."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = []
    for about in book.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        if wanted is None and about.visible != SheetVisibleEnum.Visible:
            continue
        rows = []
        if wanted in (None, about.name):
            sheet = book.get_sheet_by_name(about.name)
            top, left = sheet.start or (0, 0)
            for number, row in enumerate(sheet.to_python(), top + 1):
                if row.count("") < len(row):
                    stored = bytes(left) + bytes(type(value) in (int, float) for value in row)
                    rows.append((number, [""] * left + list(map(cell_text, row)), stored))
        sheets.append((about.name, rows))
    return sheets


def main() -> None:
    content, wanted, unpacked_size = marshal.load(sys.stdin.buffer)
    if sys.platform != "win32":
        import resource

        most = _MEMORY_FLOOR + _MEMORY_PER_BYTE * unpacked_size
        for kind, limit in [(resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, most)]:
            with contextlib.suppress(ValueError, OSError):  # a tighter limit is already set
                resource.setrlimit(kind, (limit, limit))
    sys.stdout.buffer.write(marshal.dumps(dump(content, wanted)))


if __name__ == "__main__":
    main()
