"""People already vaccinated, from a registry's counts by community and age."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.notices import case_key, quoted
from vaxplan.phrases import first_few
from vaxplan.sources.bands import OLDEST, Band, gaps, parse_band, parse_bands, span
from vaxplan.sources.census.ages import AGE, Ages, counts_below, finest_cover
from vaxplan.sources.census.area_table import AreaTable, Subject, rounding
from vaxplan.sources.census.matching import Areas
from vaxplan.sources.communities import count_of, pick
from vaxplan.tables.ages import plain_words
from vaxplan.tables.declaration import Answer
from vaxplan.tables.names import listed
from vaxplan.tables.roles import Role
from vaxplan.tables.rows import MOST_LEFT_OUT, is_unknown

END = OLDEST + 1
OPEN_BAND_YEARS = 20  # over which an open top band's residents are spread, where it must be cut
LEAST_COMPLETE = 0.9  # of a state's records that name a county
_MOST_SHARE = 5  # a registry may pass 100% of the census, but never by so much

_DOSES = re.compile(r"\b(?:doses?|boosters?|first|second|third|partial\w*|[123] (?:st|nd|rd))\b")
_EVERYONE = ("", "yes", "all", "all ages", "total")
_PREFIX = re.compile(r"\b(?:series complete|fully vaccinated|vaccinated)\b")


REGISTRY = Subject(
    "People already vaccinated",
    "Counts by community and age, to plan boosters too.",
    line=AGE,
    count=Role(
        "count",
        "people vaccinated",
        ("vaccinated", "fully vaccinated", "count", "people"),
        r"\b(?:vaccinated|complete)\b",
        r"\b(?:not|partially|partly)\b",
        "numbers",
    ),
    parse=lambda label: _band(plain_words(label), ""),
    totals=("completeness",),
    shares=True,
)


def read_coverage(
    table: AreaTable, chosen: Areas, ages: Ages, groups: Sequence[Band]
) -> tuple[Floats, float]:
    """The share vaccinated by (community, age group), and the people in all."""
    areas, bands = chosen.rows_in(table), _registry_bands(table)
    ids, names = chosen.ids, chosen.shown
    by_year = ages.residents @ np.array([_even_spread(band) for band in ages.bands])
    counts = table.counts(areas, list(bands), optional=True, role="vaccinated")
    for column, (line, band) in enumerate(bands.items()):
        given = counts[~np.isnan(counts[:, column]), column]
        if table.percentages(line):
            _check_shares(table, band.label, given.max(initial=0))
            counts[:, column] *= by_year[:, band.low : band.high + 1].sum(axis=1)
        elif (given % 1).any() and table.rows.declared.scale is None:
            said = f"{quoted(band.label)} has {given[given % 1 > 0][0]:g}"
            said += ", so it does not count people"
            if given.max() > 1:
                likeliest = {"scale": "%"} if given.max() <= 100 else None
                raise table.rows.ask("percentages", said, likeliest, None)
            raise table.rows.error(f"{said}. Write shares as percentages, such as 64%")
    _check_parts(table, bands, counts)
    _check_meaning(table, areas, bands, counts, by_year.sum(axis=1))
    counts /= _completeness(table, areas, names)[:, None]
    unlisted = gaps(list(bands.values()))
    spans = [*bands.values(), *filter(None, map(parse_band, unlisted))]
    if (reached := max(band.high for band in spans)) < OLDEST:
        spans.append(Band(reached + 1, OLDEST, ""))
    counts = np.pad(counts, [(0, 0), (0, len(spans) - len(bands))])

    rate = np.zeros_like(by_year)
    unknown, over, under = np.zeros((3, len(areas)), bool)
    patterns, pattern = np.unique(~np.isnan(counts), axis=0, return_inverse=True)
    for index, known in enumerate(patterns):
        rows = pattern.ravel() == index
        narrowest = sorted(np.flatnonzero(known), key=lambda at: spans[at].high - spans[at].low)
        younger = counts_below([spans[at] for at in narrowest], counts[rows][:, narrowest])
        unknown[rows] = END not in younger
        for low, end in pairwise(sorted(younger)):
            vaccinated = younger[end] - younger[low]
            residents = by_year[rows, low:end].sum(axis=1)
            over[rows] |= vaccinated > residents + 0.5
            under[rows] |= vaccinated < -0.5
            rate[rows, low:end] = np.clip(vaccinated / np.maximum(residents, 1e-9), 0, 1)[:, None]

    if unknown.any():
        fault = f"empty cells leave the number vaccinated unknown in {count_of(pick(ids, unknown))}"
        fault += ". Fill them in (0 means nobody), or leave these out: "
        first = f"!{ids[int(unknown.argmax())]}"
        raise table.rows.error(fault + case_key("only", [first]) + ".", remedy="only")
    gappy = np.isnan(counts.sum(axis=1))
    remarks = [
        (over, "more vaccinated than residents in an age band, which is treated as all of them"),
        (under, "fewer vaccinated in a band than in one inside it; its other ages count as none"),
        (gappy, "empty cells, so wider age bands are used"),
    ]
    for flags, text in remarks:
        if flags.any():
            table.rows.warn(f"{text}, in {count_of(pick(names, flags))}.")
    if unlisted:
        table.rows.warn(f"it has no count for ages {', '.join(unlisted)}: taken as 0.")
    table.notes.append(
        f"People already vaccinated come from {first_few(b.label for b in bands.values())} in "
        f"{table.file}, as a share of each band's residents. Coverage is even within a band."
    )
    in_group = np.array([_years(group.low, group.high) for group in groups]).T
    residents = by_year @ in_group
    coverage = ((rate * by_year) @ in_group) / np.maximum(residents, 1e-9)
    return np.clip(coverage.round(12), 0, 1), float((rate * by_year).sum())


def _check_shares(table: AreaTable, label: str, highest: float) -> None:
    """Ask of percentages that were added up, as of women and of men, or that lack their sign."""
    rows = table.rows
    stated = list(map(rows.find, rows.declared.sum_over))
    added = [column for column in rows.used_for("added over") if column not in stated]
    literal: Answer = {"sum_over": added}
    if not added and table.row_lines is not None and len(table.count_columns) > 1:
        added = list(table.count_columns)
        literal = {"columns": {REGISTRY.count.name: added}}
    if added:
        said = f"percentages under {listed(added)} are of different people, and do not add up"
        raise rows.ask("percentages", f"{said}. Give counts, or one for everyone", None, literal)
    if highest > _MOST_SHARE and rows.declared.scale is None:
        said = f"{quoted(label)} has {highest:g} among percentages, with no % sign"
        raise rows.ask("percentages", said, {"scale": "%"}, {"scale": 1})


def _check_parts(table: AreaTable, bands: dict[int, Band], counts: Floats) -> None:
    """Bands that hold every age once must add up to the count of everyone."""
    every = list(bands.values())
    whole = next((band for band in every if band.high - band.low == OLDEST), None)
    parts = [band for band in every if band is not whole]
    if whole is None or not (cover := finest_cover(parts)):
        return
    added = counts[:, [every.index(band) for band in cover]].sum(axis=1)
    total = counts[:, every.index(whole)]
    known = ~np.isnan(added + total)
    added, total = added[known].sum(), total[known].sum()
    if abs(total - added) <= rounding(total, len(cover)):
        return
    said = (
        f"the bands {first_few(band.label for band in cover)} add up to {added:,.0f}, but "
        f"{quoted(whole.label)} to {total:,.0f}"
    )
    line = next(line for line, band in bands.items() if band is whole)
    alone = table.passing_over([line for line, band in bands.items() if band is not whole])
    if not (1 - MOST_LEFT_OUT) * total <= added <= total:
        cause = "they counted residents" if added > total else "many ages are unknown"
        raise table.rows.ask("total", f"{said}, as if {cause}", alone, table.passing_over([line]))
    table.rows.warn(f"{said}. The {total - added:,.0f} of unknown age were left out")


def _check_meaning(
    table: AreaTable, areas: Ints, bands: dict[int, Band], counts: Floats, residents: Floats
) -> None:
    """Doses and percentages are not people."""
    ask, declared = table.rows.ask, table.rows.declared
    labelled = any(_PREFIX.search(plain_words(band.label)) for band in bands.values())
    others = table.strays(bands, every=True)
    doses = [i for i in others if _DOSES.search(plain_words(table.lines[i]))]
    if doses and not labelled and table.columns and not declared.columns:
        second = [i for i in doses if re.search(r"second|2", plain_words(table.lines[i]))] or doses
        said = f"{table.labels(list(bands))} may count doses, beside {table.labels(doses)}"
        raise ask("column", said, table.naming(second[0], "vaccinated"), table.passing_over(doses))
    unlisted, strays = gaps(list(bands.values())), table.strays(bands)
    if unknown := [i for i in strays if is_unknown(table.lines[i])]:
        table.total_confirms(areas, np.nan_to_num(counts), (), unknown)
    unread = [i for i in strays if i not in unknown]
    if unlisted and unread and not (labelled and table.columns):
        said = f"{table.labels(unread)} was not understood, and no count is for ages {unlisted[0]}"
        raise ask("line", said, table.naming(unread[0], unlisted[0]), table.passing_over(unread))
    few = 0 < np.nan_to_num(counts).max() <= 100 and np.nansum(counts) < 0.05 * residents.sum()
    if few and declared.scale is None and not any(map(table.percentages, bands)):
        said = "every cell is at most 100, so they may be percentages with no % sign"
        raise ask("percentages", said, {"scale": "%"}, {"scale": 1})


def _completeness(table: AreaTable, areas: Ints, names: Sequence[str]) -> Floats:
    """The share of its vaccinated that each area's counts hold, if the case names such a column.

    The CDC counts in a county only those whose records name it.
    """
    if (line := table.find_line(["completeness", "completeness pct"])) is None or not table.columns:
        return np.ones(len(areas))
    rows, column, by_area = table.rows, table.columns[line], np.full(len(table.ids), np.nan)
    by_area[table.row_areas] = rows.peek(column)
    complete = np.nan_to_num(by_area[areas] / (1 if rows.percentages(column).any() else 100), nan=1)
    if column in rows.declared.columns:
        rows.use(column, column)
        rows.treated("divided by their completeness")
        return np.where(complete > 0, complete, 1).clip(max=1)
    shares = zip(names, complete, strict=True)
    if low := [f"{name} ({share:.0%})" for name, share in shares if share < LEAST_COMPLETE]:
        said = (
            f"{column} is under {LEAST_COMPLETE:.0%} in {count_of(low)}. Only that share of the "
            "state's vaccinated have a known county, so the counts are low unless they are divided "
            "by it"
        )
        likeliest = table.naming(line, "completeness")
        raise rows.ask("completeness", said, likeliest, table.passing_over([line]))
    return np.ones(len(areas))


def _registry_bands(table: AreaTable) -> dict[int, Band]:
    """Lines that count vaccinated people. If any says so by name, only those that do."""
    words = [plain_words(line) for line in table.lines]
    labelled = [band for text in words if _PREFIX.search(text) and (band := _band(text, ""))]
    by_age = any(band.high - band.low < OLDEST for band in labelled)
    bands: dict[int, Band] = {}
    stated = table.rows.declared.columns if table.columns else {}
    in_context = parse_bands(words)
    for index, (line, text) in enumerate(zip(table.lines, words, strict=True)):
        band = _band(text, line)
        if band and (settled := in_context[index]):
            band = Band(settled.low, settled.high, line)
        if "vaccinated" in stated or line in stated:  # what the case names is all that is read
            bands |= {index: band} if band and line in stated else {}
            continue
        if band is None or (by_age and not _PREFIX.search(text)):
            continue
        if labelled and text in _EVERYONE:
            continue
        if twin := next((b for b in bands.values() if b.holds(band) and band.holds(b)), None):
            ages = span(band.low, band.high)
            said = f"{quoted(twin.label)} and {quoted(line)} both count ages {ages}"
            raise table.rows.ask("overlap", said, table.passing_over([index]), None)
        bands[index] = band
    if not bands:
        raise table.rows.error(
            "found no counts of vaccinated people. Expected columns named by age, such as 18-64 "
            "and 65+, or one column named vaccinated, or the CDC's Series_Complete columns. "
            f"The table has {first_few([*filter(None, table.lines)])}. Name the column"
            + table.rows.as_in({"columns": {"vaccinated": "HEADER"}})
        )
    return bands


def _band(words: str, label: str) -> Band | None:
    if not words or re.search(r"\bpop|\bnot\b", words):
        return None
    rest = " ".join(_PREFIX.sub(" ", words).split())
    band = Band(0, OLDEST, label) if rest in _EVERYONE else parse_band(rest)
    return band and Band(band.low, band.high, label)


def _years(low: int, high: int) -> Floats:
    """1 for each year of age from `low` to `high`, and 0 for the rest."""
    return ((np.arange(END) >= low) & (np.arange(END) <= high)).astype(float)


def _even_spread(band: Band) -> Floats:
    high = max(band.low + OPEN_BAND_YEARS, 85) - 1 if band.high >= 99 else band.high
    years = _years(band.low, min(high, band.high))
    return years / float(years.sum())
