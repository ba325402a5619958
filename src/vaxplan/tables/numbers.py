"""Numbers as people write them, and signs that a column does not count in ones."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from vaxplan.arrays import Flags, Floats
from vaxplan.notices import quoted
from vaxplan.tables.dates import looks_like_date
from vaxplan.tables.formats.grid import NUMBER, PERCENT
from vaxplan.tables.names import header_words

CENSUS_CODES = [-111111111.0 * digit for digit in (2, 3, 5, 6, 7, 8, 9)]
NO_VALUE = {"na", "n/a", "nan", "null", "none"}

_SHAPE = str.maketrans("23456789", "11111111")
_PLAIN = str.maketrans("", "", "0123456789.eE+-\0")
_THREE_DECIMALS = re.compile(r"\0[-+]?[1-9][0-9]{0,2}\.[0-9]{3}(?=\0)")
_PROVES_POINT = re.compile(r"\0[0-9]*\.(?:[0-9]{1,2}|[0-9]{4,})\0|\x000\.")
_CENSUS_SIGNS = {"(x)", "**", "***", "*****"}
_SHEET_ERROR = re.compile(r"#[^\W\d][\w/ ¡]*[!?]?|#+|Err:\d+")
# Groups of three, or the Indian 12,34,567.
_NUMBER = {
    mark: re.compile(
        rf"([-+]?)([0-9]*|[1-9][0-9]{{0,2}}([{other} '’])(?:[0-9]{{3}}\3)*[0-9]{{3}}"
        rf"|[1-9][0-9]?(?:{indian}[0-9]{{2}})+{indian}[0-9]{{3}})"
        rf"(?:[{mark}]([0-9]*))?(?:[eE]([-+]?[0-9]{{1,4}}))? ?(%?)"
    )
    for mark, other, indian in [(".", ",", ","), (",", ".", "(?!)")]
}

UNIT_HEADERS = ("unit", "units", "unit of measure", "uom", "scale", "scalar_factor")
_PER_PACK = re.compile(r"\bper (?:vial|box|pack|carton|tray)|\b(?:pack|vial) size|presentation")

# Thousand Oaks is a place.
_MULTIPLES = {
    1_000_000: r"\bmillions\b|(?:\bin |\(|^)million(?: persons| people| doses|\)|$)",
    1_000: r"\b(?:thousands|milliers|tausend|en miles|ths)\b|['’(]000|\b000s\b"
    r"|(?:\bin |\(|^)thousand(?: persons| people| doses|\)|$)|\b(?:in|x) ?1[ ,.]?000\b",
}
_PACKS = re.compile(r"\b(?:vials?|box(?:es)?|cartons?|packs?|trays?|ampoules?)\b")
_RATE = re.compile(r"\bper (?:10+\b|1 000|cent|capita|hundred|thousand|million|vial|box|pack)")


def read_number(text: str) -> tuple[float, float]:
    """A cell's value with a decimal point, and with a decimal comma; NaN for no number."""
    if not text.isascii():
        if any(unicodedata.category(character) == "No" for character in text):
            return math.nan, math.nan  # 12² is a footnote, which NFKC would make 122
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    return _read_with(text, "."), _read_with(text, ",")


def _read_with(text: str, mark: str) -> float:
    found = _NUMBER[mark].fullmatch(text) if len(text) < 400 else None
    if not found or not (found[2] or found[4]):
        return math.nan
    sign, whole, _, fraction, exponent, percent = found.groups("")
    if not whole.isdigit():
        if whole and exponent:
            return math.nan
        whole = re.sub(r"\D", "", whole)
    # Shifting the exponent makes 85% exactly 0.85, which dividing would not always do.
    value = float(f"{sign}0{whole}.{fraction}e{int(exponent or 0) - 2 * len(percent)}")
    return value if math.isfinite(value) else math.nan


def any_reading(text: str) -> list[float]:
    """The values that a cell could have: none, one or two."""
    return [value for value in dict.fromkeys(read_number(text)) if not math.isnan(value)]


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks without which one of these cells would be no number."""
    shapes = {cell.translate(_SHAPE) for cell in cells if "." in cell or "," in cell}
    failures = (map(math.isnan, read_number(shape)) for shape in shapes)
    return {"," if no_point else "." for no_point, no_comma in failures if no_point != no_comma}


def is_sheet_error(text: str) -> bool:
    """Whether text is one of the errors that a spreadsheet leaves in a cell."""
    return text.startswith(
        ("#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#ERROR", "#MERGED")
    )


def describe(cell: str, *, cause: bool = True) -> str:
    """A faulty cell, with what it probably is. Without `cause`, only a sheet's error is named."""
    if not cell:
        return "the cell is empty"
    likely = _likely_cause(cell) if cause or is_sheet_error(cell) else None
    return f"{quoted(cell)} {likely}" if likely else f"found {quoted(cell)}"


def _likely_cause(text: str) -> str | None:
    if text.startswith("#ERROR"):
        return "is a spreadsheet error or a formula that was never calculated"
    if text == "#MERGED":
        return "stands for a cell merged with the one above or beside it"
    if _SHEET_ERROR.fullmatch(text):
        return "is a spreadsheet error"
    if text.lower() in _CENSUS_SIGNS:
        return "is a census sign for a missing value"
    if looks_like_date(text):
        return "looks like a date, which a spreadsheet may have made from what was typed"
    return None


def explain_ambiguous(cell: str) -> str:
    """What is wrong with a cell such as `1.234`, where nothing shows the decimal mark."""
    small, large = sorted(any_reading(cell), key=abs)
    return (
        f"{quoted(cell)} could be {small:.12g} or {large:.12g}, and the file does not settle "
        f"which; write {large:.12g} with no separator, or add a decimal: {cell.rstrip('% ')}0"
    )


@dataclass(frozen=True)
class Limits:
    """The numbers that a column allows."""

    low: float | None = None
    high: float | None = None
    whole: bool = False
    optional: bool = False  # whether a cell may be empty
    is_count: bool = False  # it may be an estimate, but 12.300 is taken as whole if in doubt

    def allow(self, values: Floats, whole: bool = False) -> Flags:
        low = -np.inf if self.low is None else self.low
        high = np.inf if self.high is None else self.high
        within = np.isfinite(values) & (values >= low) & (values <= high)
        return within & (values == np.round(values)) if whole or self.whole else within

    def explain(self, cell: str) -> str:
        """What is wrong with a number that is not allowed."""
        percent = self.high == 1 and not self.whole and "%" not in cell
        percent = percent and any(1 < value <= 100 for value in any_reading(cell))
        return f"found {quoted(cell)}; expected {self}" + (f", or {cell}%" if percent else "")

    def __str__(self) -> str:
        low, high = self.low, self.high
        kind = "a whole number" if self.whole else "a number"
        if low is not None and high is not None:
            return f"{kind + ' from ' if self.whole else ''}{low:,.12g} to {high:,.12g}"
        if low is not None:
            return f"{kind}, {low:,.12g} or more"
        return kind if high is None else f"{kind}, {high:,.12g} or less"


def plain_numbers(cells: Sequence[str]) -> Floats | None:
    """The quick way, for a column that a program wrote; None if any cell needs thought."""
    joined = "\0".join(["", *cells, ""])
    if _THREE_DECIMALS.search(joined) and not _PROVES_POINT.search(joined):
        return None
    if NUMBER in joined or PERCENT in joined:
        joined = joined.replace(NUMBER, "").replace(PERCENT, "")
        cells = joined.split("\0")[1:-1]
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    return None if joined.translate(_PLAIN) or not np.isfinite(values).all() else values


def decimal_mark(
    proven: set[str], separator: str | None, readings: tuple[Floats, Floats], limits: Limits
) -> str | None:
    """How to read cells such as 1.234; None if nothing says.

    Args:
        proven: The marks that the column's other cells prove, or else the file's.
        separator: That between the cells.
        readings: The cells' values with a decimal point, and with a decimal comma.
    """
    if len(proven) == 1:
        return next(iter(proven))
    point, comma = readings
    plain_csv = separator == "," and not proven
    if plain_csv and (point < comma).all():
        return "."
    point_fits, comma_fits = (limits.allow(each, limits.is_count).all() for each in readings)
    if point_fits != comma_fits:
        return "." if point_fits else ","
    return "." if plain_csv and (point > comma).all() else None


def multiple_in(texts: Iterable[str]) -> tuple[str, int] | None:
    """The first of these texts that says thousands or millions, and which."""
    for text in texts:
        for multiple, pattern in _MULTIPLES.items():
            if re.search(pattern, text[:500], re.IGNORECASE):
                return text, multiple
    return None


def says_packs(text: str) -> bool:
    """Whether a header or a unit is such as `vials`."""
    return bool(_PACKS.search(header_words(text))) and not says_rate(text)


def says_pack_size(text: str) -> bool:
    """Whether a header is such as `doses per vial`."""
    return bool(_PER_PACK.search(header_words(text)))


def says_rate(text: str) -> bool:
    """Whether a header or a unit is such as `cases per 100,000` or `percent`."""
    words = header_words(text)
    return bool(_RATE.search(words)) or words in ("%", "pc", "percent", "percentage")
