"""Dates and numbered weeks as people write them."""

import datetime
import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from typing import Literal, NamedTuple

from dateutil import parser

WeekSystem = Literal["mmwr", "iso"]

_ISO_WEEK = re.compile(r"(\d{4})[-_ /]?(?:w|wk|week|kw) ?(\d\d?)(?:-([1-7]))?")
_SERIAL = re.compile(r"([2-6]\d{4})(?:[.,]\d+)?")
_SERIAL_ZERO = datetime.date(1899, 12, 30)
# The library fills in what a text lacks, so a whole date is the same under both of these.
_DEFAULTS = datetime.datetime(2001, 1, 1), datetime.datetime(2004, 3, 2)
_NO_DATE = re.compile(r"(?!\d{8}$)\d*[.,]?\d*|\d{1,3}(?:[ ,.]\d{3})+(?:[.,]\d+)?|\D*|.{61,}")
_MONTH = "(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
_FROM_A_LABEL = re.compile(
    rf"\d\d?[-./ ]+{_MONTH}\.?(?:[-./ ]+\d{{2,4}})?|{_MONTH}[-./ ]+\d\d?"
    r"|\d{4}-\d\d-\d\d(?:[ t][\d:]+)?|\d\d?[./]\d\d?[./]\d{2,4}"
)


class Dates(NamedTuple):
    """What a column's distinct cells mean."""

    days: dict[str, datetime.date]  # without the cells that are no date
    ambiguous: list[str]  # could be day first or month first, and the column does not say
    serial: bool  # some were spreadsheet day numbers


def read_dates(cells: Collection[str], expected: Collection[datetime.date] = ()) -> Dates:
    """Read cells together, since one `14/03/2020` settles the order of day and month for all.

    Failing that, an order is settled if it alone makes the latest date one that is `expected`.
    """
    readings = {cell: _readings(cell) for cell in cells}
    proven = {
        day_first is None
        for day_first, month_first in readings.values()
        if (day_first is None) != (month_first is None)
    }
    if not proven and expected:
        each = ([pair[month_first] for pair in readings.values()] for month_first in (0, 1))
        latest = (max(filter(None, days), default=None) for days in each)
        proven = {bool(month_first) for month_first, day in enumerate(latest) if day in expected}
    days, ambiguous = {}, []
    for cell, (day_first, month_first) in readings.items():
        if day_first and month_first and day_first != month_first:
            if len(proven) == 1:
                days[cell] = month_first if True in proven else day_first
            elif not proven and "." in cell[:3]:  # nobody writes the month first with points
                days[cell] = day_first
            else:
                ambiguous.append(cell)
        elif day := day_first or month_first:
            days[cell] = day
    return Dates(days, ambiguous, any(map(_SERIAL.fullmatch, days)))


def read_date(value: object) -> datetime.date:
    """One date, as a case file or an option gives it. Raises ValueError, with the reason."""
    if (day := read_dates([str(value)]).days.get(str(value))) and not isinstance(value, int):
        return day
    raise ValueError(f"expected a date such as 2027-01-04, not {str(value)[:60]!r}")


def _readings(cell: str) -> tuple[datetime.date | None, datetime.date | None]:
    """The date if days come first, and if months do."""
    text = " ".join(unicodedata.normalize("NFKC", cell).lower().replace("–", "-").split())
    if serial := _SERIAL.fullmatch(text):
        return (_SERIAL_ZERO + datetime.timedelta(int(serial[1])),) * 2
    if week := _ISO_WEEK.fullmatch(text):
        monday = week_start(int(week[1]), int(week[2]), "iso")
        return (monday and monday + datetime.timedelta(int(week[3] or 1) - 1),) * 2
    if _NO_DATE.fullmatch(text):
        return None, None
    if not (leading := re.match(r"(?:[a-z]{3,9}[.,]? )?(\d\d?)\W+\d\d?\W+\d", text)):
        return (_parsed(text, day_first=False),) * 2
    # The library swaps day and month where it must, which would hide what the cell proves.
    day_first, month_first = _parsed(text, day_first=True), _parsed(text, day_first=False)
    return (
        day_first if day_first and day_first.day == int(leading[1]) else None,
        month_first if month_first and month_first.month == int(leading[1]) else None,
    )


def _parsed(text: str, day_first: bool) -> datetime.date | None:
    with suppress(ValueError, OverflowError):
        if re.fullmatch(r"[12]\d{3}-\d\d-\d\d", text):  # much the commonest, and far quicker
            return datetime.date.fromisoformat(text)
        one, other = (
            parser.parse(text, default=default, dayfirst=day_first, ignoretz=True).date()
            for default in _DEFAULTS
        )
        return one if one == other and 1800 <= one.year <= 2200 else None
    return None


def week_start(year: int, week: int, system: WeekSystem) -> datetime.date | None:
    """The Sunday of an MMWR week, or the Monday of an ISO week; None if the year has no such."""
    from epiweeks import Week

    with suppress(ValueError):
        if 1800 <= year <= 2200:
            return Week(year, week, "cdc" if system == "mmwr" else "iso").startdate()
    return None


def written_as_dates(cells: list[str]) -> list[bool]:
    """Which cells are written as dates. A count such as 44,000 could pass for a day number."""
    found = read_dates({cell for cell in cells if not re.fullmatch(r"\d{1,5}([.,]\d*)?", cell)})
    known = {*found.days, *found.ambiguous}
    return [cell in known for cell in cells]


def looks_like_date(text: str) -> bool:
    """Whether a spreadsheet may have made this from a label such as 5-9."""
    return bool(_FROM_A_LABEL.fullmatch(text.strip().casefold()))
