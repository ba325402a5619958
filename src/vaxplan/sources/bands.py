"""Age bands: reading their labels, and summing a table's bands into a case's groups."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.errors import InputError, Problem

OLDEST = 130  # where an open band ends

_MONTHS = "jan|feb|mar|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_DATE = re.compile(
    rf"\d{{1,2}}[-./ ]+(?:{_MONTHS})[a-z]*\.?(?:[-./ ]+\d{{2,4}})?"
    rf"|(?:{_MONTHS})[a-z]*[-./ ]+\d{{1,2}}"
    r"|\d{4}-\d\d-\d\d(?:[ t][\d:]+)?|\d{1,2}[./]\d{1,2}[./]\d{2,4}"
)
_FILLER = re.compile(r"\b(?:age[ds]?|years?|yrs?|y|old|of|pop|population)\b")


@dataclass(frozen=True)
class Band:
    """Ages `low` to `high` in completed years, both included."""

    low: int
    high: int
    label: str

    def holds(self, other: "Band") -> bool:
        return self.low <= other.low and other.high <= self.high


def date_hint(label: str) -> str | None:
    """What to tell a user whose age label has become a date, or None if it has not."""
    if not _DATE.fullmatch(label.strip().casefold()):
        return None
    return (
        f"{label!r} looks like an age band that a spreadsheet turned into a date, as it turns 5-9 "
        "into 5-Sep. Format the cell as text and type the band again."
    )


def plain_words(label: str) -> str:
    """Lower case, with words and numbers apart and every kind of dash a hyphen."""
    text = unicodedata.normalize("NFKC", label).casefold()
    text = re.sub(r"[‐-―−]", "-", text).replace("≥", ">=").replace("≤", "<=")
    text = re.sub(r"(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)|[_:]|(?<!\d)-|-(?!\s*\d)", " ", text)
    return " ".join(text.split())


def parse_band(label: str) -> Band | None:
    """Read `5-17`, `65+`, `age_5_17`, `Under 5 years`, `18 and 19 years` and their like."""
    text = " ".join(_FILLER.sub(" ", plain_words(label)).split())
    if found := re.fullmatch(r"(\d{1,3})(?: ?- ?| to | and | )(\d{1,3})", text):
        low, high = int(found[1]), int(found[2])
    elif found := re.fullmatch(
        r"(\d{1,3}) ?(?:\+|plus|p|(?:and |or |& )?(?:over|older|above|up|more))|>= ?(\d{1,3})", text
    ):
        low, high = int(found[1] or found[2]), OLDEST
    elif found := re.fullmatch(r"(?:under |less than |lt |< ?|u )(\d{1,3})", text):
        low, high = 0, int(found[1]) - 1
    elif found := re.fullmatch(r"<= ?(\d{1,3})|(\d{1,3}) (?:and|or) (?:under|younger)", text):
        low, high = 0, int(found[1] or found[2])
    elif re.fullmatch(r"\d{1,3}", text):
        low = high = int(text)
    else:
        return None
    return Band(low, min(high, OLDEST), label) if low <= min(high, OLDEST) else None


def span(low: int, high: int) -> str:
    return f"{low}+" if high >= OLDEST else str(low) if low == high else f"{low}-{high}"


def parse_groups(labels: Sequence[str]) -> list[Band]:
    """A case's age groups as bands that do not overlap, in the case's order."""
    bands = [parse_band(label) for label in labels]
    problems = [
        Problem(
            "`age_groups`: "
            + (
                date_hint(label)
                or f"{label!r} is not a range of ages. With census tables, write groups such as "
                '"0-17", "18-64" and "65+".'
            )
        )
        for label, band in zip(labels, bands, strict=True)
        if band is None
    ]
    groups = [band for band in bands if band is not None]
    for younger, older in pairwise(sorted(groups, key=lambda band: band.low)):
        if older.low <= younger.high:
            problems.append(
                Problem(f"`age_groups`: {younger.label!r} and {older.label!r} overlap.")
            )
    if problems:
        raise InputError(problems)
    return groups


def gaps(bands: Sequence[Band]) -> list[str]:
    """The ranges of age that no band holds."""
    missing, reached = [], 0
    for band in sorted(bands, key=lambda band: band.low):
        if band.low > reached:
            missing.append(span(reached, band.low - 1))
        reached = max(reached, band.high + 1)
    return missing + ([span(reached, OLDEST)] if reached < 100 else [])


def group_of_age(groups: Sequence[Band]) -> Ints:
    """The group of each single year of age."""
    if missing := gaps(groups):
        raise InputError(
            f"`age_groups` leave a gap: no group holds ages {', '.join(missing)}. Every resident "
            "can pass on infection; to give a group no doses, set its `max_coverage` to 0."
        )
    group = np.full(OLDEST + 1, int(np.argmax([band.low for band in groups])))
    for index, band in enumerate(groups):
        group[band.low : band.high + 1] = index
    return group


def summing_matrix(bands: Sequence[Band], groups: Sequence[Band], file: str) -> Floats:
    """(bands, groups): 1 where the group holds the band. Every band must lie in one group."""
    top = max(groups, key=lambda group: group.low)
    groups = [
        Band(group.low, OLDEST, group.label) if group is top and group.high >= 99 else group
        for group in groups
    ]
    matrix = np.array([[group.holds(band) for group in groups] for band in bands], dtype=float)
    starts = ", ".join(map(str, sorted({band.low for band in bands})))
    faults = {}
    for band in [band for band, row in zip(bands, matrix, strict=True) if not row.any()]:
        touching = [repr(g.label) for g in groups if g.low <= band.high and band.low <= g.high]
        named = f"the band {span(band.low, band.high)} ({band.label!r})"
        faults[band.low, band.high] = (
            f"`age_groups` cut through {named}, at {' and '.join(touching)}. "
            f"With this table a group can start at {starts}."
            if touching
            else f"`age_groups` leave a gap: no group holds {named}."
        )
    if faults:
        raise InputError(Problem(fault, file) for fault in faults.values())
    return matrix
