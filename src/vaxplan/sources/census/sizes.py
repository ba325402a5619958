"""A census table of households by size, or of only their count or their mean size.

Where only a mean size is known, a household is one person and a negative binomial count of others,
up to a largest size. Its rate is solved for after that cut, so the mean is exact.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb

import numpy as np

from vaxplan.arrays import Floats, Ints, ratio
from vaxplan.errors import InputError
from vaxplan.limits import MAX_HOUSEHOLD_SIZE, MAX_OPTIONS
from vaxplan.notices import notice
from vaxplan.phrases import first_few, span
from vaxplan.sources.bands import OLDEST, Band, parse_band
from vaxplan.sources.census import layouts
from vaxplan.sources.census.ages import (
    AGE,
    ANY_COUNT,
    NO_LABEL,
    OBSERVED,
    POPULATION_LINES,
    RESIDENTS,
    Ages,
)
from vaxplan.sources.census.area_table import AreaTable, Lines, Subject, check_line_count
from vaxplan.sources.census.matching import Areas
from vaxplan.sources.communities import pick, places_among
from vaxplan.tables.ages import Span, members, plain_words, split_sex, years
from vaxplan.tables.declaration import Source
from vaxplan.tables.roles import Role, choose
from vaxplan.tables.rows import is_unknown
from vaxplan.tables.table import Table

_HOUSEHOLD = r"(?:households?|hhs?)"
_MEANS = [f"{a} {of} size" for a in ("mean", "average", "avg") for of in ("household", "hh")]
MEAN = Role(
    "mean_size",
    "the mean household size",
    ("mean_size", *_MEANS, "average size", "persons per household"),
    rf"\b(?:mean|average|avg|ave)\b.*\bsize\b|\b{_HOUSEHOLD} ?size$|\bper {_HOUSEHOLD}\b",
    r"\b(?:moe|margin|family|income|rooms?|children)\b",
    "numbers",
)
COUNT = Role(
    "households",
    "the count of households",
    ("households", "total households", "number of households", "no of households"),
    rf"\b{_HOUSEHOLD}\b",
    r"\b(?:size|per|mean|average|avg|median|population|persons?|people|percent\w*|pct|share|moe"
    r"|margin|income|with\w*|headed|\d{1,3})\b|%",
    "numbers",
)
HOUSEHOLD_SIZES = Subject(
    "Households by size",
    "A row per community: community, size_1, size_2 … size_7plus. Census table B11016 or B25009 "
    "works as it is.",
    line=Role("size", "household sizes", ("size", "household size"), r"size\b", NO_LABEL),
    count=Role(
        "count",
        "households",
        ("households", *OBSERVED, *ANY_COUNT),
        r"\bhouseholds\b",
        holds="numbers",
        vague=ANY_COUNT,
    ),
    parse=members,
    totals=("total", "population", MEAN.name, COUNT.name, AGE.name),
)
_HOUSEHOLD_LINES = ("total", "households", "total households", "all households", "all")
_LARGEST_MEAN = 20
_LEAST_TOP, _SHORT_TOP = 1.5, 2.5  # times the mean


TIMES_MEAN = 3  # the largest household, where the limit on options allows
_USUAL_TOP, _LARGE_TOP = 7, 0.2  # a size, and a share of the households
_GROUP_QUARTERS = 0.05  # of the residents: as many as commonly live in no household


@dataclass(frozen=True)
class SizeSpread:
    """A guess at how household sizes spread around their mean."""

    label: str
    others: str  # the distribution of the members beyond the first
    dispersion: float  # their variance is mean + dispersion x mean squared, before the cut


SIZE_SPREADS = {
    "narrow": SizeSpread("Sizes close to the mean", "Poisson", 0),
    "usual": SizeSpread("Between the other two", "negative binomial (shape 3)", 1 / 3),
    "wide": SizeSpread("More small and more large households", "geometric", 1),
}


def largest_size(groups: int, statuses: int) -> int:
    """The most members that the limit on options allows."""
    sizes = range(1, MAX_HOUSEHOLD_SIZE + 1)
    return max(n for n in sizes if statuses * (comb(n + 2 * groups, n) - 1) <= MAX_OPTIONS)


def size_shares(means: Floats, spread: str, largest: int, times: int = TIMES_MEAN) -> Floats:
    """(communities, sizes from 1): shares of the households. Each mean is from 1 to `largest`."""
    distinct, index = np.unique(means, return_inverse=True)
    tops = np.minimum(np.ceil(times * distinct - 1e-9), largest)
    others = np.arange(int(tops.max()))
    steps = np.log1p(SIZE_SPREADS[spread].dispersion * others[:-1]) - np.log(others[1:])
    log_weight = np.where(others < tops[:, None], np.append(0, np.cumsum(steps)), -np.inf)
    low, high = np.full(len(distinct), -40.0), np.full(len(distinct), 10.0)
    for _ in range(52):
        rate = (low + high) / 2
        shares = np.exp(log_weight + rate[:, None] * others)
        shares /= shares.sum(axis=1, keepdims=True)
        small = shares @ (others + 1) < distinct
        low, high = np.where(small, rate, low), np.where(small, high, rate)
    shares[shares < 1e-12] = 0
    return np.asarray(shares[index])


def with_top_spread(households: Floats, residents: Floats, largest: int) -> Floats:
    """(communities, sizes from 1), with the open top size spread upwards to hold the residents.

    Some residents live in prisons, dormitories and care homes. So the top is left as it is where
    few are missing, or where it is 7 or more and few households reach it. And its mean may pass
    its start by only about twice what the fall in the counts up to it suggests.
    Raises InputError if the sizes that this takes would pass `largest`.
    """
    top, count = households.shape[1], households[:, -1]
    wide = (top < _USUAL_TOP) | (count > _LARGE_TOP * households.sum(axis=1))
    missing = residents - people_in(households)
    likely = 0.5 + 2 * count / np.maximum(households[:, -2], 1e-9) if top > 1 else np.inf
    wide &= missing > _GROUP_QUARTERS * residents
    if not (beyond := np.clip(ratio(missing, count), 0, likely) * wide).any():
        return households
    room = max(largest - top, 0)
    if (count * (beyond - 0.75 * room) > 0.01 * residents).any():
        raise InputError(
            f"households of {top} or more must average {top + beyond.max():.1f} members to hold "
            f"the residents, but with these age groups the limit on options stops at {largest}. "
            "Use fewer age groups",
            key="age_groups",
        )
    shares = size_shares(1 + np.minimum(beyond, 0.75 * room), "wide", room + 1, times=2)
    return np.hstack([households[:, :-1], count[:, None] * shares])


@dataclass(frozen=True, eq=False)
class Sizes:
    """Households by (community, size from 1)."""

    households: Floats
    open_top: bool  # the last size means "or more"
    residents: Floats | None  # where the table gives them; NaN for an empty cell
    warnings: tuple[str, ...] = ()
    complete: bool = True  # an open top size, or the table's total, shows that none is missing
    assumed: str = ""  # how, where only the mean size is known


def open_sizes(source: Source, only: Sequence[str] | None = None) -> AreaTable:
    """A table of households by size. One of only their mean or count is laid out as one of ages.

    That is because it often is the table of ages. Its `subject` is then `RESIDENTS`.
    """
    table = layouts.open_census(source, HOUSEHOLD_SIZES)
    means = list(filter(table.is_numeric, MEAN.candidates(table)))
    summarised = means or COUNT.candidates(table)
    if not summarised or layouts.view_columns(table) or layouts.published_lines(table)[1]:
        return layouts.read_areas(table, HOUSEHOLD_SIZES, only)
    labels = list(map(layouts.without_measure, table.columns))
    for column in layouts.line_columns(table, HOUSEHOLD_SIZES)[:1]:
        labels = table.distinct(column)
        check_line_count(len(labels), table)
    sizes = _sizes_among(labels)
    banded = [size for size in sizes if size[1] not in (None, size[0])]
    if means and any((size, size) not in sizes for low, high in banded for size in (low, high)):
        table.warn("its sizes are in bands, so they were set aside, and its mean size is used")
    elif sizes:
        return layouts.read_areas(table, HOUSEHOLD_SIZES, only)
    return layouts.read_areas(table, RESIDENTS, only)


def sizes_of(
    table: AreaTable | None,
    age_table: AreaTable | None,
    areas: Areas,
    ages: Ages | None,
    mean_size: float | None,
    spread: str,
    largest: int,
) -> Sizes:
    """Households by size, as a table counts them or else as their mean suggests."""
    by_age = ages.residents.sum(axis=1) if ages else None
    sizes = ratio = None
    if table and table.subject is HOUSEHOLD_SIZES:
        sizes = read_sizes(table, areas.rows_in(table))
        housed = np.maximum(people_in(sizes.households), 1)
        residents = housed if by_age is None else np.maximum(by_age, 1)
        table.ask_if_percentages(areas.rows_in(table), sizes.households, residents / housed)
        ratio = housed / residents
    if age_table and ages:
        age_table.ask_if_percentages(areas.rows_in(age_table), ages.residents, ratio)
    if table:
        return sizes or _from_means(table, areas.rows_in(table), by_age, spread, largest)
    assert by_age is not None and mean_size
    return _assumed(by_age / mean_size, np.full(len(by_age), mean_size), spread, largest)


def people_in(by_size: Floats) -> Floats:
    """The people in each community's households, from their counts by size."""
    return by_size @ np.arange(1, by_size.shape[1] + 1)


def read_sizes(table: AreaTable, areas: Ints) -> Sizes:
    """Households by size. Raises `InputError` unless each size is counted once, and they add up."""
    found = {i: size for i, line in enumerate(table.lines) if (size := members(line))}
    if any(ages[0] == 0 != ages[1] for line in table.lines if (ages := years(line))):
        # No size starts at 0, so the table has ages too.
        found = {i: size for i, size in found.items() if not years(table.lines[i])}
    parsed = {i: Band(a, b or OLDEST, table.lines[i]) for i, (a, b) in found.items() if a}
    if not parsed:
        example = "size_1 to size_7plus, or mean_size"
        raise table.unrecognised("household sizes", example, "B11016 or B25009")
    top = max(size.low for size in parsed.values())
    largest = table.labels([i for i, size in parsed.items() if size.low == top][:1])
    if top > MAX_HOUSEHOLD_SIZE:
        past = f"{largest} counts households of {top}; the limit is {MAX_HOUSEHOLD_SIZE}."
        raise table.rows.error(past)
    lines: Lines = {}
    for index, band in parsed.items():
        lines.setdefault((band.low, band.high), []).append(index)
    open_top = (top, OLDEST) in lines and (top, top) not in lines
    wanted = [(size, size) for size in range(1, top)] + [(top, OLDEST if open_top else top)]
    missing = [size for size in wanted if size not in lines]
    summaries = {size: own for size, own in lines.items() if size not in wanted}
    faults = [f"no count for size {size}" for size, _ in missing]
    for (low, high), own in lines.items():
        is_odd = (low, high) in summaries and (missing or high > wanted[-1][1] or low == top)
        if is_odd or (len(own) > 1 and not table.published):
            overlaps = high in (low, OLDEST)
            fault = f"overlaps another size, up to {largest}" if overlaps else "is not one size"
            faults.append(f"{table.lines[own[-1]]!r} {fault}")
    strays = table.strays(found)
    if faults:
        expected = "expected each size from 1 up, of which the last may be open, as in 7+"
        first_missing = str(missing[0][0]) if missing else ""
        raise table.incomplete([*faults[:4], expected], strays, first_missing)
    counts = table.added(areas, [lines[size] for size in wanted])
    table.check_summaries(areas, [parsed[lines[size][0]] for size in wanted], counts, summaries)
    unread = [line for line in strays if not is_unknown(table.lines[line])]
    total = table.find_line(_HOUSEHOLD_LINES)
    stated = np.nan if total is None else table.counts(areas, [total], optional=True, role="total")
    if unread and not open_top and not np.array_equal(np.ravel(stated), counts.sum(axis=1)):
        said = f"{table.labels(unread)} was not understood, and the sizes end at {top}"
        says_larger = re.compile(rf"\b(?:{top}|{top + 1}|large\w*|more)\b").search
        larger = [line for line in unread if says_larger(plain_words(table.lines[line]))]
        without = table.passing_over(unread)
        likeliest = table.naming(larger[0], f"{top + 1}+") if larger else without
        raise table.rows.ask("line", said, likeliest, without)
    confirmed = table.total_confirms(areas, counts, _HOUSEHOLD_LINES, strays)
    population = table.find_line(POPULATION_LINES)
    residents = None if population is None else table.residents(areas, population)
    return Sizes(counts, open_top, residents, complete=open_top or confirmed)


def _sizes_among(labels: Sequence[str]) -> list[Span]:
    """`5-9` could be sizes or ages, but only ages start at 0 and go on so far."""
    bands = {label: band for label in labels if (band := parse_band(split_sex(label)[1]))}
    starts = [band.low for band in bands.values()]
    ages = bands if 0 in starts and max(starts) >= 15 else {}
    return [size for label in labels if label not in ages and (size := members(label))]


def _from_means(
    table: AreaTable, areas: Ints, by_age: Floats | None, spread: str, largest: int
) -> Sizes:
    """Households of assumed sizes, from a table of their count or their mean size.

    `by_age` is each area's residents, where there is a table of ages.
    Raises `InputError` for a mean that cannot be one, or where the people cannot be counted.
    """
    ids = [table.ids[area] for area in areas]
    mean, count = (_column(table.rows, role) for role in (MEAN, COUNT))
    line = table.find_line(POPULATION_LINES) if table.columns else None
    stated = None if line is None else table.residents(areas, line)
    residents = np.full(len(areas), np.nan) if by_age is None else by_age
    if stated is not None:
        residents = np.where(stated > 0, stated, residents)
    if not (mean or count) or (np.isnan(residents).any() and not (mean and count)):
        raise table.rows.error(
            'with no counts by size, two of the columns "households", "mean_size" and "population" '
            "are needed, or one of the first two and a table of ages."
        )
    area = places_among(areas, len(table.ids))[table.row_areas]
    rows, area = table.rows.select(area >= 0), area[area >= 0]
    counts = rows.counts(count) if count else None
    given = rows.numbers(mean, low=0) if mean else None
    rows.check()

    def same(role: Role, values: Floats) -> Floats:
        """Each area's value, which all of its rows must share."""
        found = values[np.unique(area, return_index=True)[1]]
        if differ := first_few(ids[i] for i in np.unique(area[values != found[area]])):
            advice = notice("Give one row for each area, or choose among them with `table.where`.")
            raise rows.error(f"{role.what} differs between the rows of {differ}. " + advice)
        return found

    # Rows of one area are parts of it, such as urban and rural, unless they are its age bands.
    households: Floats | None = None
    if counts is not None:
        added = np.bincount(area, counts).astype(float)
        households = added if table.columns else same(COUNT, counts)
    if given is None:
        assert households is not None
        if empty := pick(ids, (households == 0) & (residents > 0)):
            raise rows.error(f"residents but no households in {first_few(empty)}.")
        means = residents / np.maximum(households, 1e-300)
    elif table.columns and counts is not None and households is not None:
        means = np.bincount(area, counts * given) / np.maximum(households, 1e-300)
    else:
        means = same(MEAN, given)
    lived_in = (residents if households is None else households) > 0
    if odd := np.flatnonzero(lived_in & ((means < 1) | (means > _LARGEST_MEAN))).tolist():
        header = table.rows.header(mean or count or "")
        cause = "" if mean else " Are the households in thousands, or of another area?"
        found = first_few(f"{means[i]:,.2f} in {ids[i]}" for i in odd)
        fault = f"column {header!r} gives a mean household size of {found}"
        raise rows.error(f"{fault}; expected 1 to {_LARGEST_MEAN}.{cause}")
    means = np.where(lived_in, means, means[lived_in].min(initial=_LARGEST_MEAN))
    households = residents / means if households is None else households
    return replace(_assumed(households, means, spread, largest), residents=stated)


def _column(table: Table, role: Role) -> str | None:
    """Only a header can point to the mean or the count, since the table may hold the ages too."""
    found = list(filter(table.is_numeric, role.candidates(table)))
    return choose(table, role, fits=found.__contains__) if found else None


def _assumed(households: Floats, means: Floats, spread: str, largest: int) -> Sizes:
    """These households by size. Raises `InputError` if `largest` is too near a mean."""
    most = means[households > 0].max(initial=1)
    cut = (
        f"With this many age groups a household can have at most {largest} members, and the mean "
        f"is up to {most:.3g}."
    )
    if largest < _LEAST_TOP * most:
        raise InputError(f"{cut} Use fewer age groups.", key="age_groups")
    warnings = []
    if largest < min(_SHORT_TOP * most, MAX_HOUSEHOLD_SIZE):
        warnings.append(f"{cut} So every guess at the sizes lacks large households.")
    means = np.minimum(means, most)
    shares = size_shares(means, spread, largest)
    said = (
        f"Household sizes are assumed from their mean ({span(means, '{:.3g}'.format)}): one person "
        f"and a {SIZE_SPREADS[spread].others} count of others, up to {TIMES_MEAN} times the mean "
        f"and at most {shares.shape[1]} in all."
    )
    return Sizes(households[:, None] * shares, False, None, tuple(warnings), assumed=said)
