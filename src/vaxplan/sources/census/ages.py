"""A census table of residents by age."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.phrases import first_few
from vaxplan.sources.bands import OLDEST, Band, gaps, parse_band, parse_bands, span
from vaxplan.sources.census.area_table import AreaTable, Lines, Subject
from vaxplan.sources.census.layouts import open_census, read_areas
from vaxplan.tables.ages import split_sex
from vaxplan.tables.declaration import Source
from vaxplan.tables.roles import Role

POPULATION_LINES = ("total population", "population", "residents", "pop")
ANY_COUNT = ("count", "value", "total", "number", "n")
OBSERVED = ("observation", "obs_value", "both sexes")  # as statistics offices head a count
NO_LABEL = r"\b(?:mean|median|average|avg|sample)\b"
_EXPECTED = "expected bands that hold every age once"
_TOTAL_LINES = ("total", *POPULATION_LINES, "t tl", "all ages", "all usual residents", "all")

AGE = Role("age", "ages", ("age group", "age band", "age", "ages"), r"\bages?\b", NO_LABEL)
RESIDENTS = Subject(
    "Residents by age",
    "A row per community: community, age_0_17 … age_65plus, in any bands. Census table B01001 "
    "works as it is.",
    line=AGE,
    count=Role(
        "count",
        "residents",
        ("population", "people", "residents", *OBSERVED, *ANY_COUNT, "persons", "pop"),
        holds="numbers",
        vague=ANY_COUNT,
    ),
    parse=parse_band,
)


@dataclass(frozen=True, eq=False)
class Ages:
    """Residents by (community, band)."""

    bands: list[Band]
    residents: Floats


def open_ages(source: Source, only: Sequence[str] | None = None) -> AreaTable:
    """A table of residents by age, in any layout."""
    return read_areas(open_census(source, RESIDENTS), RESIDENTS, only)


def read_ages(table: AreaTable, areas: Ints, groups: Sequence[Band] = ()) -> Ages:
    """The finest bands that hold every age once. A summary band may cut one where a group starts.

    Raises `InputError` if there are none, or they do not add up.
    """
    sexes, labels = zip(*map(split_sex, table.lines), strict=True)
    found = enumerate(parse_bands(labels))
    parsed = {at: Band(band.low, band.high, table.lines[at]) for at, band in found if band}
    if not parsed:
        raise table.unrecognised("age bands", "age_0_17 or 65+", "B01001")
    strays = table.strays(parsed)
    lines = _of_both_sexes(table, parsed, sexes)
    every = [parsed[own[0]] for own in lines.values()]
    if not (bands := finest_cover(every)):
        return _by_differences(table, areas, every, lines, strays)
    chosen = {(band.low, band.high): lines[band.low, band.high] for band in bands}
    summaries = {ages: own for ages, own in lines.items() if ages not in chosen}
    if table.published:
        usual = Counter(map(len, chosen.values())).most_common(1)[0][0]
        for ages, own in chosen.items():
            repeated = table.counts(areas, own) if len(own) > usual else None
            if repeated is not None and (repeated == repeated[:, :1]).all():
                chosen[ages] = own[:1]  # a profile gives some lines again, as summaries
        if uneven := [span(*ages) for ages, own in chosen.items() if len(own) != usual]:
            raise table.rows.error(f"ages {first_few(uneven)} are not given for both sexes.")
        summaries = {ages: own[:usual] for ages, own in summaries.items() if len(own) >= usual}

    counts = table.added(areas, list(chosen.values()))
    table.check_summaries(areas, bands, counts, summaries)
    if not table.total_confirms(areas, counts, _TOTAL_LINES, strays):
        # Nothing shows whether a band inside another is a part of it, or a misprint.
        inner = [b for b in every if any(c is not b and c.holds(b) for c in bands)]
        # One that is worded unlike the bands, such as `over 85`, is plainly an extra.
        wordings = {re.sub(r"\d+", "0", band.label) for band in bands}
        alike = [band for band in inner if re.sub(r"\d+", "0", band.label) in wordings]
        if alike and len(inner) == len(summaries):
            raise table.incomplete([*_overlaps(alike, bands), _EXPECTED], [])
    starts = {group.low for group in groups} - {band.low for band in bands}
    if not (cutting := {s: own for s, own in summaries.items() if starts & {s[0], s[1] + 1}}):
        return Ages(bands, counts)
    given = np.hstack([counts, table.added(areas, list(cutting.values()))])
    below = counts_below([*bands, *(Band(*ages, "") for ages in cutting)], given)
    edges = {band.low for band in bands} | {bands[-1].high + 1}
    for start in starts & below.keys():  # a rounded summary must not pass the band that it cuts
        ends = (max(e for e in edges if e < start), min(e for e in edges if e > start))
        below[start] = below[start].clip(*(below[end] for end in ends))
        edges.add(start)
    return _between({age: below[age] for age in sorted(edges)})


def finest_cover(bands: Sequence[Band]) -> list[Band]:
    """The most bands that hold every age once, youngest first; none if no choice of them does."""
    if gaps(bands):
        return []
    best: dict[int, list[Band]] = {0: []}
    for band in sorted(bands, key=lambda band: band.low):
        if band.low in best and len(best[band.low]) >= len(best.get(band.high + 1, [])):
            best[band.high + 1] = [*best[band.low], band]
    return best[max(best)] if max(best) > max(band.high for band in bands) else []


def counts_below(bands: Sequence[Band], counts: Floats) -> dict[int, Floats]:
    """The people below each age that the bands can separate, from their (communities, bands).

    Each band is a difference of two such numbers, so `18+` and a total give those under 18. Where
    bands repeat one another, as a total does its parts, the earlier are believed.
    """
    linked = {0: 0} | {age: age for band in bands for age in (band.low, band.high + 1)}
    below = {age: np.zeros(len(counts)) for age in linked}
    for band, count in zip(bands, counts.T, strict=True):
        low, end = band.low, band.high + 1
        if linked[low] != linked[end]:
            shift = below[low] + count - below[end]
            for age in [age for age in linked if linked[age] == linked[end]]:
                linked[age], below[age] = linked[low], below[age] + shift
    return {age: below[age] - below[0] for age in sorted(linked) if linked[age] == linked[0]}


def _between(below: dict[int, Floats]) -> Ages:
    """The bands between ages, from the residents below each."""
    bands = [Band(low, end - 1, span(low, end - 1)) for low, end in pairwise(below)]
    return Ages(bands, np.diff(np.column_stack(list(below.values())), axis=1))


def _by_differences(
    table: AreaTable, areas: Ints, bands: list[Band], lines: Lines, strays: list[int]
) -> Ages:
    """Open bands such as 18+ and 65+, which the total completes. Raises `InputError` for others."""
    total = table.find_line(_TOTAL_LINES)
    if total is not None and not strays and not table.published:
        counts = table.added(areas, [*lines.values(), [total]])
        below = counts_below([*bands, Band(0, OLDEST, "")], counts)
        are_open = all(band.low == 0 or band.high == OLDEST for band in bands)
        if are_open and len(below) == len(bands) + 2 and _between(below).residents.min() >= 0:
            return _between(below)
    missing = gaps(bands)
    faults = [f"no band holds ages {ages}" for ages in missing] or _overlaps(bands, bands)
    raise table.incomplete([*faults, _EXPECTED], strays, missing[0] if missing else "")


def _of_both_sexes(table: AreaTable, parsed: dict[int, Band], sexes: Sequence[str | None]) -> Lines:
    """For each band, the line for everyone, or else those for women and for men."""
    by_sex: dict[tuple[int, int], dict[str, list[int]]] = {}
    for index, band in parsed.items():
        own = by_sex.setdefault((band.low, band.high), {})
        own.setdefault(sexes[index] or "both", []).append(index)
    lines, halves = {}, []
    for ages, own in by_sex.items():
        twins = next((each for each in own.values() if len(each) > 1), None)
        if twins and not table.published:
            raise table.rows.error(f"{table.labels(twins)} overlap: they count the same ages.")
        if "both" in own or len(own) == 2:
            lines[ages] = own.get("both") or [*own["female"], *own["male"]]
        else:
            halves.append(ages)
    # A band of one sex, such as women of 15 to 49, is only a summary if the rest are whole.
    if halves and gaps([Band(*ages, "") for ages in lines]):
        fault = f"ages {first_few(span(*ages) for ages in halves)} are not given for both sexes"
        raise table.incomplete([fault], table.strays(parsed))
    return lines


def _overlaps(some: Sequence[Band], others: Sequence[Band]) -> list[str]:
    pairs = {
        " and ".join(sorted([repr(one.label), repr(other.label)])) + " overlap": None
        for one in some
        for other in others
        if one is not other and one.overlaps(other)
    }
    return list(pairs)
