"""From a path to the cells of a CSV or JSON file as text, within the limit on a table's size."""

import csv
import gzip
import io
import json
import re
import stat
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import compress, islice, zip_longest
from pathlib import Path

import numpy as np
from charset_normalizer import from_bytes

from vaxplan import limits
from vaxplan.arrays import Ints
from vaxplan.errors import InputError
from vaxplan.limits import MAX_COLUMNS, MAX_JSON_BYTES
from vaxplan.notices import case_key, either
from vaxplan.tables.names import fold, header_key, listed, suggestion

ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]  # nearly any bytes are valid in the last
_TRIAL_BYTES = 64 << 20  # of a gzip file, unpacked to judge the size of the rest
_BEST_COMPRESSION = 1032  # deflate can do no better

# A workbook's number is never in doubt, so its cell starts with one of these, as a sheet shows it.
NUMBER, PERCENT = "\x02", "\x03"
BROKEN = "#UNCLOSED QUOTATION MARK"  # stands for a row that could not be cut into cells

_BLOCK = 512  # rows
_SPACE = " \t\n\r\x0b\x0c\u00a0\u2007\u2009\u202f\u3000\u200b\ufeff"
# The apostrophe that stops a spreadsheet from running text as a formula, and Excel's ="01001".
_GUARD = re.compile(r"""^'(?='*[-=+@])|^="(?=[0-9]+"$)([0-9]+)"$""")
_SEPARATOR_LINE = re.compile(r'"?sep=([\t -!#-~])"?[,;\t ]*\n', re.IGNORECASE)
_NO_TABLE = re.compile(r'\s*(<!doctype|<html|<\?xml|<table|\{\s*"|%PDF|\{\\rtf)', re.IGNORECASE)


def split_sheet(path: Path | str) -> tuple[Path, str | None]:
    """Split `book.xlsx#Sheet`. A file that really has `#` in its name is left whole."""
    text = str(path)
    if "#" not in text or _is_file(text):
        return Path(path), None
    for mark in (found.start() for found in re.finditer("#", text)):
        if _is_file(text[:mark]):
            return Path(text[:mark]), text[mark + 1 :] or None
    book = re.fullmatch(r"(.*?\.(?:xls[xm]?|ods|zip))#(.*)", text, re.IGNORECASE)
    return (Path(book[1]), book[2] or None) if book else (Path(path), None)


def _is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except OSError:
        return False


def check_size(size: float, file: str) -> None:
    """Refuse a table of so many bytes, if that is past the limit."""
    if size > limits.MAX_TABLE_BYTES:
        raise InputError(
            f"it is past the limit of {limits.MAX_TABLE_BYTES / 1e9:g} GB for a table, unpacked. "
            "Keep only the rows and columns that the case needs",
            file,
        )


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzip."""
    file = path.name or str(path)
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder; expected a file", file)
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not an ordinary file; save it to one first", file)
        check_size(status.st_size, file)
        content = path.read_bytes()
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*")]
        hint = suggestion(path.name, beside, clause=True)
        raise InputError(f"there is no file {path}{hint and '; '}{hint}", file) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}", file) from None
    return _gunzip(content, file) if content.startswith(b"\x1f\x8b") else content


def _gunzip(packed: bytes, file: str) -> bytes:
    stated = int.from_bytes(packed[-4:], "little")
    check_size(stated if stated <= _BEST_COMPRESSION * len(packed) else 0, file)
    try:
        with gzip.GzipFile(fileobj=(raw := io.BytesIO(packed))) as stream:
            content = stream.read(_TRIAL_BYTES)
            if len(content) == _TRIAL_BYTES:
                # The stated size wraps at 4 GB, but rows compress alike to within a factor of 3.
                check_size(_TRIAL_BYTES * len(packed) / raw.tell() / 3, file)
                check_size(stream.seek(limits.MAX_TABLE_BYTES + 1), file)
                content = gzip.decompress(packed)
            return content
    except (OSError, EOFError, zlib.error):
        raise InputError("the gzip file is damaged or cut short; fetch it again", file) from None


def open_zip(content: bytes, file: str) -> zipfile.ZipFile:
    """An archive whose members together are within the limit."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except ZIP_FAULTS:
        raise InputError("the workbook or archive is damaged or cut short", file) from None
    check_size(sum(member.file_size for member in archive.infolist()), file)
    return archive


def zipped_table(archive: zipfile.ZipFile, wanted: str | None, file: str) -> bytes:
    """The table in an archive such as a census download."""
    names = [
        name
        for name in archive.namelist()
        if name.lower().endswith((".csv", ".tsv", ".txt")) and not name.startswith("__MACOSX")
    ]
    if wanted:
        chosen = [name for name in names if fold(wanted) in (fold(name), fold(Path(name).name))]
    else:
        chosen = [name for name in names if name.endswith("-Data.csv")] or names
    if len(chosen) != 1:
        held = f"it holds {listed(names)}; " + name_one(file, names[0]) if names else "it has none"
        raise InputError("expected one table in the archive; " + held, file)
    try:
        with archive.open(chosen[0]) as member:
            # Asking for the stated size bounds the memory that a false one can take.
            return member.read(archive.getinfo(chosen[0]).file_size + 1)
    except ZIP_FAULTS:
        raise InputError("the archive is damaged, or locked with a password", file) from None


def name_one(file: str, part: str) -> str:
    """Advice on choosing one sheet of a workbook, or one table of an archive."""
    return either(f'name one, as in "{file}#{part}"', "upload one by itself")


def decode(content: bytes, file: str, encoding: str | None = None) -> str:
    """Text with `\\n` for line ends. Unless an encoding is stated, it is one of the usual three."""
    # The library ranks by how much like prose a text is, and would make "â‰¥6" of a short "≥6".
    found = from_bytes(content, cp_isolation=[encoding] if encoding else _ENCODINGS, threshold=100)
    text = min(found, key=lambda match: match.encoding == "cp1252", default=None)
    if text is None:
        raise InputError(
            f"this is no text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. Save it as CSV "
            "UTF-8 or as a workbook, or give the table its " + case_key("table.encoding"),
            file,
        )
    lines = str(text).removeprefix("\ufeff").removesuffix("\x1a").replace("\0", "")
    return re.sub(r"\r\r?\n|\r", "\n", lines) if "\r" in lines else lines


def read_text(path: Path) -> str:
    """A text file, with `\\n` for line ends."""
    return decode(read_bytes(Path(path)), Path(path).name)


class Grid:
    """The rows of a file that are not blank.

    Each column of a block of rows is held as one string, so that a table takes little more memory
    than its file, however many of its columns go unread.

    Attributes:
        widths: The cells in each row.
        row_numbers: Each row's number, as a spreadsheet shows it.
        separator: None for a workbook or JSON.
    """

    def __init__(
        self, rows: Iterable[Sequence[str]], file: str, separator: str | None = None, first: int = 1
    ) -> None:
        self.separator = separator
        self._blocks: list[list[str]] = []
        widths: list[int] = []
        numbers: list[int] = []
        waiting: list[Sequence[str]] = []
        rows, spare = iter(rows), 3_000_000  # empty cells, beyond ten for each that is filled
        while read := list(islice(rows, _BLOCK - len(waiting))):
            filled = [text.strip(_SPACE) for text in map("".join, read)]
            waiting += compress(read, filled)
            widths += map(len, compress(read, filled))
            above = numbers[-1] if numbers else 0
            numbers += compress(range(first, first := first + len(read)), filled)
            spanned = numbers[-1] - above if numbers else 0  # blank rows at the end cost nothing
            width = max(map(len, waiting), default=0)
            spare += 10 * sum(map(len, filled)) - width * spanned
            if width > MAX_COLUMNS:
                raise InputError(f"a row has more cells than the limit of {MAX_COLUMNS:,}", file)
            if spare < 0:
                raise InputError(
                    f"the table spans too many empty cells, by row {numbers[-1]:,}. Look for a "
                    "stray cell far from it: in a spreadsheet, Ctrl+End goes to the last in use",
                    file,
                )
            if len(waiting) == _BLOCK:
                self._keep(waiting)
        self._keep(waiting)
        self.widths, self.row_numbers = np.array(widths, np.int64), np.array(numbers, np.int64)

    def _keep(self, rows: list[Sequence[str]]) -> None:
        self._blocks.append(list(map("\0".join, zip_longest(*rows, fillvalue=""))))
        rows.clear()

    def __len__(self) -> int:
        return len(self.widths)

    def row(self, row: int) -> list[str]:
        """A row's trimmed text."""
        block, at = divmod(int(row), _BLOCK)
        columns = self._blocks[block][: self.widths[row]]
        return _cells("\0".join(column.split("\0", at + 1)[at] for column in columns))

    def column(self, place: int, rows: Ints, *, marked: bool = False) -> list[str]:
        """A column's trimmed text in these rows. `marked` keeps the marks of stored numbers."""
        if not len(rows):
            return []
        needed = np.bincount(rows // _BLOCK) > 0
        blocks = compress(self._blocks, needed)
        empty = "\0" * (_BLOCK - 1)
        cells = _cells("\0".join(b[place] if place < len(b) else empty for b in blocks), marked)
        at = (needed.cumsum() - 1)[rows // _BLOCK] * _BLOCK + rows % _BLOCK
        if (np.diff(at) == 1).all():
            return cells[at[0] : at[-1] + 1]
        return list(map(cells.__getitem__, at.tolist()))

    def rows_with(self, *words: str, columns: int) -> Iterator[int]:
        """The rows that have any of these words in their first columns."""
        for number, block in enumerate(self._blocks):
            for text in block[:columns]:
                for word in (word for word in words if word in text):
                    cells = enumerate(text.split("\0"), number * _BLOCK)
                    yield from (row for row, cell in cells if word in cell)


def _cells(joined: str, marked: bool = False) -> list[str]:
    if not marked and (NUMBER in joined or PERCENT in joined):
        joined = joined.replace(NUMBER, "").replace(PERCENT, "")
    cells = joined.split("\0")
    if any(space in joined for space in _SPACE):
        cells = [cell.strip(_SPACE) for cell in cells]
    if "'" in joined or '="' in joined:
        cells = [_GUARD.sub(r"\1", cell) for cell in cells]
    return cells


def factorise(cells: Sequence[str]) -> tuple[list[str], Ints]:
    """The distinct cells in order of appearance, and each cell's place among them."""
    index = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    return list(index), np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))


def parse_text(text: str, file: str, expect: Collection[str]) -> Grid:
    """The grid of delimited text, or of JSON. `expect` holds headers that help to cut it."""
    if re.match(r"\s*\[\s*[\[{]", text[:200]):
        return Grid(_json_rows(text, file), file)
    if _NO_TABLE.match(text[:200]):
        raise InputError("this is a document or a web page; expected CSV or a workbook", file)
    if stated := _SEPARATOR_LINE.match(text):
        return Grid(_csv_rows(text[stated.end() :], stated[1]), file, stated[1], first=2)
    separator = _find_separator(text[:100_000], expect)
    return Grid(_csv_rows(text, separator), file, separator)


def _find_separator(sample: str, expect: Collection[str]) -> str:
    """The one that shows the expected headers, and then gives most rows the same width.

    `csv.Sniffer` fails on a title above the header.
    """
    candidates = [separator for separator in "\t;,|" if separator in sample]
    if len(candidates) < 2 and candidates != ["|"]:
        return candidates[0] if candidates else ","
    keys = set(map(header_key, expect))

    def fit(separator: str) -> tuple[int, int]:
        reader = csv.reader(io.StringIO(sample), delimiter=separator, skipinitialspace=True)
        rows = [row for row in islice(reader, 60) if "".join(row).strip()]
        named = max((len(keys & set(map(header_key, row[:300]))) for row in rows), default=0)
        return named, max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    # On a tie the comma loses, as it is also a decimal mark.
    return max(candidates if "," in candidates else [*candidates, ","], key=fit)


def _csv_rows(text: str, separator: str) -> Iterator[list[str]]:
    # Spaces after a closing quote are harmless. Anything else there means that a quote was lost.
    if '" ' in text:
        text = re.sub(f'" +(?=[{re.escape(separator)}\n])', '"', text)
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        try:
            yield from reader
            return
        except csv.Error:  # it does no harm in a title or a footnote
            yield [BROKEN]


def _json_rows(text: str, file: str) -> Iterator[list[str]]:
    """A list of rows, as the census API gives, or a list of records."""
    if len(text) > MAX_JSON_BYTES:
        limit = f"{MAX_JSON_BYTES / 1e6:g} MB"
        raise InputError(f"JSON is past the limit of {limit}; save the table as CSV", file)
    try:
        rows = json.loads(text, parse_float=NUMBER.__add__, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the JSON is damaged or cut short: {error}", file) from None
    headers = rows[0]
    if all(isinstance(row, dict) for row in rows):
        headers = list(dict.fromkeys(header for row in rows for header in row))
        rows.insert(0, headers)
    for number, row in enumerate(rows, 1):
        cells = list(map(row.get, headers)) if isinstance(row, dict) and row is not headers else row
        flat = type(cells) is list and not any(isinstance(cell, list | dict) for cell in cells)
        if not flat or len(cells) != len(headers):
            fault = "expected JSON rows of plain values, each as long as the first"
            raise InputError(f"row {number}: {fault}", file)
        yield ["" if cell is None else str(cell).replace("\0", "") for cell in cells]
