"""Age bands: reading their labels, and summing a table's bands into a case's groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.errors import InputError, Problem
from vaxplan.notices import case_key, either, notice
from vaxplan.tables.ages import plain_words, starts_above, years
from vaxplan.tables.dates import looks_like_date

OLDEST = 130  # where an open band ends

_OPEN = " An open band cannot be split evenly."
_HOW_TO_SPLIT = notice(
    " To share its people evenly among its years, {setting}.",
    setting=either("set households.split_bands = true", notice("tick `households.split_bands`")),
)


@dataclass(frozen=True)
class Band:
    """Ages `low` to `high` in completed years, both included."""

    low: int
    high: int
    label: str

    def holds(self, other: "Band") -> bool:
        return self.low <= other.low and other.high <= self.high

    def overlaps(self, other: "Band") -> bool:
        return self.low <= other.high and other.low <= self.high


def date_hint(label: str) -> str | None:
    """What to tell a user whose age label has become a date, or None if it has not."""
    if not looks_like_date(label):
        return None
    return (
        f"{label!r} looks like an age band that a spreadsheet turned into a date, as it turns 5-9 "
        "into 5-Sep. Format the cell as text and type the band again."
    )


def parse_band(label: str) -> Band | None:
    """The band of a label that `years` can read, with an end even if it is open."""
    if (ages := years(label)) is None or ages[0] > OLDEST:
        return None
    return Band(ages[0], OLDEST if ages[1] is None else min(ages[1], OLDEST), label)


def parse_bands(labels: Sequence[str]) -> list[Band | None]:
    """As `parse_band`, for labels that settle each other's meaning.

    After `18-64`, `over 65` starts at 65. Eurostat's `Y_OPEN` is every age past the last band.
    """
    bands = [parse_band(label) for label in labels]
    ends = {band.high + 1 for band in bands if band and band.high < OLDEST}
    for index, (label, band) in enumerate(zip(labels, bands, strict=True)):
        if band and band.low not in ends and band.low - 1 in ends and starts_above(label):
            bands[index] = Band(band.low - 1, band.high, label)
        elif ends and plain_words(label) in ("y open", "open ended age class"):
            bands[index] = Band(max(ends), OLDEST, label)
    return bands


def span(low: int, high: int) -> str:
    """A band's label, such as `5-17` or `65+`."""
    return f"{low}+" if high >= OLDEST else str(low) if low == high else f"{low}-{high}"


def parse_groups(labels: Sequence[str]) -> list[Band]:
    """A case's age groups as bands that do not overlap, in the case's order."""
    bands = parse_bands(labels)
    advice = 'With census tables, write groups such as "0-17", "18-64" and "65+".'
    faults = [
        date_hint(label) or f"{label!r} is not a range of ages. {advice}"
        for label, band in zip(labels, bands, strict=True)
        if band is None
    ]
    groups = [band for band in bands if band is not None]
    for younger, older in pairwise(sorted(groups, key=lambda band: band.low)):
        if older.low <= younger.high:
            faults.append(f"{younger.label!r} and {older.label!r} overlap.")
    if faults:
        raise InputError(Problem(fault, key="age_groups") for fault in faults)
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
            f"no group holds ages {', '.join(missing)}. Every resident can pass on infection; to "
            "give a group no doses, set its " + case_key("vaccine.max_coverage") + " to 0.",
            key="age_groups",
        )
    group = np.full(OLDEST + 1, int(np.argmax([band.low for band in groups])))
    for index, band in enumerate(groups):
        group[band.low : band.high + 1] = index
    return group


def summing_matrix(
    bands: Sequence[Band], groups: Sequence[Band], file: str, *, split: bool = False
) -> Floats:
    """(bands, groups): the share of each band that is in each group.

    Raises `InputError` if groups leave a gap, or cut through a band. With `split`, a closed band
    that they cut is shared by its years.
    """
    top = max(groups, key=lambda group: group.low)
    groups = [Band(g.low, OLDEST, g.label) if g is top and g.high >= 99 else g for g in groups]
    matrix = np.array([[group.holds(band) for group in groups] for band in bands], dtype=float)
    starts = ", ".join(map(str, sorted({band.low for band in bands})))
    faults = {}
    for at in np.flatnonzero(~matrix.any(axis=1)).tolist():
        band = bands[at]
        years_in = [min(g.high, band.high) + 1 - max(g.low, band.low) for g in groups]
        shared = np.maximum(years_in, 0)
        divisible = band.high < OLDEST and shared.sum() == band.high + 1 - band.low
        if split and divisible:
            matrix[at] = shared / shared.sum()
            continue
        named = f"the band {span(band.low, band.high)} ({band.label!r})"
        fault = f"the groups leave a gap: none holds {named}."
        if touching := " and ".join(repr(g.label) for g in groups if g.overlaps(band)):
            fault = f"the groups cut through {named}, at {touching}. "
            fault += f"With this table a group can start at {starts}."
            fault += _HOW_TO_SPLIT if divisible else _OPEN if band.high == OLDEST else ""
        faults[band.low, band.high] = fault
    if faults:
        raise InputError(Problem(fault, file, "age_groups") for fault in faults.values())
    return matrix
