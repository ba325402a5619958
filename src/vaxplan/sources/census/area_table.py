"""A table of counts as areas and labelled lines, whatever its layout was."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.errors import InputError
from vaxplan.limits import MAX_BANDS
from vaxplan.notices import quoted
from vaxplan.phrases import first_few
from vaxplan.sources.bands import Band
from vaxplan.sources.census.nesting import Members, find_nesting
from vaxplan.sources.communities import COMMUNITY, places_among
from vaxplan.tables.ages import members, plain_words, split_sex, years
from vaxplan.tables.declaration import Answer, without
from vaxplan.tables.margins import is_summary, is_total
from vaxplan.tables.names import community_key, header_words, listed
from vaxplan.tables.questions import Reading
from vaxplan.tables.roles import Role, TableKind
from vaxplan.tables.rows import MOST_LEFT_OUT, is_unknown
from vaxplan.tables.table import Table

Lines = dict[tuple[int, int], list[int]]  # the lines that add up to each band or size
_SMALL = 300  # an area below this shows that one of 100 is nothing odd
_TOO_FEW = 1.5  # how many times more people another table must have, to contradict this one
# Numbers that census tables often have beside their bands, and that plainly are not one.
_BESIDE = re.compile(
    r"\b(?:totals?|tl|all|population|pop|residents|households|p?code|id|fips|level|year|date|mean"
    r"|median|average|avg|density|km|area|lat\w*|lon\w*|ratio|rate|percent\w*|pct|share|moe"
    r"|margin|males?|females?)\b|%"
)
_NUMBERED_BESIDE = re.compile(r"percent|pct|share|moe|margin|%|km|\d{4}")

NAME_HEADERS = "name", "Geographic Area Name", "GEO.display-label"  # these need no state added
_PLACE_HEADERS = "Recip_County", "county", "area", "district"
NAME = Role("name", "the areas' names", NAME_HEADERS + _PLACE_HEADERS)


@dataclass(frozen=True, kw_only=True)
class Subject(TableKind):
    """A kind of census table, which counts something by line, such as residents by age."""

    line: Role  # the column of labels, where there is a row for each line
    count: Role
    parse: Callable[[str], object]  # what a label means; None if it is no line
    totals: tuple[str, ...] = ("total",)  # further roles that a case may name
    shares: bool = False  # whether a cell may be a percentage in place of a count
    keys: tuple[str, ...] = ("sum_over", "scale", "running_total", "repeats")
    nested: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "roles", (COMMUNITY, NAME, self.line, self.count))
        object.__setattr__(self, "open_roles", lambda r: r in self.totals or self.is_line(r))

    def is_line(self, label: str) -> bool:
        return bool(label) and bool(self.parse(label) or self.parse(split_sex(label)[1]))


def rounding(total: Floats, parts: int) -> Floats:
    """How far parts may miss their total: some offices round every cell to a multiple of 3 or 5."""
    return 0.01 * total + 2 * parts


def check_line_count(count: int, table: Table) -> None:
    if count > MAX_BANDS:
        raise table.error(f"more bands or sizes than the limit of {MAX_BANDS:,}.")


def read_from(table: Table) -> str:
    """The sentence that ends a message about a missing or a repeated row."""
    used = list(map(table.header, table.used_for(COMMUNITY.name)))
    return f" The areas were read from {listed(used)}." if used else " No column names areas."


@dataclass(frozen=True, eq=False)
class AreaTable:
    """A census table's areas and lines.

    The file has a row for each area if there are `columns`, a row for each area and line if there
    are `row_lines`, and otherwise a column for each area. Numbers are checked only when asked for,
    so a fault in an area that is not planned is let be.
    """

    rows: Table  # those of the file that are read
    subject: Subject
    ids: list[str]
    names: list[str | None]
    subtotals: Flags  # the areas that are labelled as one, or not at all
    lines: list[str]  # labels, such as "size_2" or "5 to 9 years"; "" for a column that has none
    published: bool = False  # by the Census Bureau, whose lines repeat by sex, tenure or family
    count_columns: Sequence[str] = ()  # each area's; or, with `row_lines`, those that are added up
    columns: list[str] | None = None  # each line's
    row_areas: Ints | None = None  # the area of each row
    row_lines: Ints | None = None
    parts: Sequence[str] = ("",)  # of each count, such as the sexes, which have a row each
    notes: list[str] = field(default_factory=list)
    # Each inner list has a cell for each area.
    aliases: list[list[str]] = field(default_factory=list)  # names and other codes
    attributes: dict[str, list[str]] = field(default_factory=dict)  # the columns that `only` uses
    groupings: list[list[str]] = field(default_factory=list)  # such as the province or the level
    unnamed: Collection[int] = ()  # the areas whose rows have no id
    members: Members = field(default_factory=dict)
    doubtful: dict[int, str] = field(default_factory=dict)  # why an area may contain others
    levels: list[str] = field(default_factory=list)  # each area's, such as district or ward
    level_column: str | None = None

    @property
    def file(self) -> str:
        return self.rows.file

    def counts(
        self, areas: Ints, lines: Sequence[int], *, optional: bool = False, role: str = ""
    ) -> Floats:
        """(areas, lines). The columns are recorded under `role`, by default that of the lines."""

        def read(rows: ArrayLike, columns: Sequence[str]) -> Floats:
            table = self.rows.select(rows)
            kind = {"whole": self.published, "optional": optional, "shares": self.subject.shares}
            found = [table.counts(column, **kind) for column in columns]
            table.check()
            return np.array(found)

        if self.row_areas is None:
            columns = [self.count_columns[area] for area in areas]
            self.rows.use(self.subject.count.name, *columns)
            return read(lines, columns)
        place = places_among(areas, len(self.ids))[self.row_areas]
        if self.columns:
            columns = [self.columns[line] for line in lines]
            self.rows.use(role or self.subject.line.name, *columns)
            values, place = read(place >= 0, columns), place[place >= 0]
            self._check_parts(areas, np.bincount(place, minlength=len(areas))[:, None], [""])
            return np.column_stack([np.bincount(place, each, len(areas)) for each in values])
        line, shape = places_among(lines, len(self.lines))[self.row_lines], (len(areas), len(lines))
        wanted = (place >= 0) & (line >= 0)
        values, cell = read(wanted, self.count_columns), (place * len(lines) + line)[wanted]
        rows = np.bincount(cell, minlength=len(areas) * len(lines)).reshape(shape)
        if not optional:
            self._check_parts(areas, rows, [self.lines[at] for at in lines])
        added = np.bincount(cell, values.sum(axis=0), rows.size).reshape(shape)
        return np.where(rows > 0, added, np.nan)

    def _check_parts(self, areas: Ints, rows: Ints, lines: Sequence[str]) -> None:
        """Raise `InputError` unless each (area, line) has a row for every part."""
        if len(short := np.argwhere(rows < len(self.parts))):
            absent = [f"{self.ids[areas[i]]} ({lines[j]})".removesuffix(" ()") for i, j in short]
            each = f" under each of {first_few(self.parts)}" * (len(self.parts) > 1)
            fault = f"no row for {first_few(absent)}{each}. Write 0 for none."
            raise self.rows.error(fault + read_from(self.rows))

    def percentages(self, line: int) -> bool:
        """Whether a line is written with % signs."""
        if self.columns:
            return bool(self.rows.percentages(self.columns[line]).any())
        rows = self.rows.select([line] if self.row_lines is None else self.row_lines == line)
        return bool(rows.percentages(self.count_columns[0]).any())

    def residents(self, areas: Ints, line: int) -> Floats:
        """A line of all residents, with NaN and a warning for an empty cell."""
        stated = self.counts(areas, [line], optional=True, role="population")[:, 0]
        if empty := [self.ids[area] for area in areas[np.isnan(stated)]]:
            said = f"{self.labels([line])} is empty for {first_few(empty)}"
            self.rows.warn(f"{said}, so the residents there are counted from the other figures.")
        return stated

    def find_line(self, names: Sequence[str]) -> int | None:
        """The first of these labels that the table has."""
        lines = [plain_words(line) for line in self.lines]
        names = [*names, *filter(is_total, lines)] if "total" in names else names
        return next((lines.index(name) for name in names if name in lines), None)

    def strays(self, known: Collection[int], *, every: bool = False) -> list[int]:
        """The other lines that hold numbers; unless `every`, only those that could be a band."""
        others = [i for i, line in enumerate(self.lines) if line and i not in known][:MAX_BANDS]
        if self.columns:
            splitting = {*self.rows.used_for("added over"), *self.rows.chosen_by}
            others = [i for i in others if self.columns[i] not in splitting]
        if not every:
            others = [i for i in others if self._could_be_band(self.lines[i])]
        return [i for i in others if not self.columns or self.rows.is_numeric(self.columns[i])]

    def _could_be_band(self, label: str) -> bool:
        words = header_words(label)
        if years(label) or members(label):
            return False  # one table may hold both ages and sizes
        numbered = re.search(r"\d", words) and not _NUMBERED_BESIDE.search(words)
        return bool(numbered) or not (self.published or _BESIDE.search(words))

    def labels(self, lines: Sequence[int]) -> str:
        return listed(self.rows.header(self.lines[line]) for line in lines)

    def passing_over(self, lines: Sequence[int]) -> Answer | None:
        """The keys that leave these lines unread; None if the case itself names one."""
        if self.columns is None:
            header = self.rows.header(self.rows.used_for(self.subject.line.name)[0])
            return without(header, (self.lines[line] for line in lines))
        columns = [self.columns[line] for line in lines]
        return None if self.rows.declared.columns.keys() & columns else {"ignore": columns}

    def naming(self, line: int, role: str) -> Answer:
        """The keys that say what a line is, which was not understood."""
        if self.columns is None:
            return {"values": {self.subject.line.name: {self.lines[line]: role}}}
        return {"columns": {role: self.rows.header(self.columns[line])}}

    def leaving_out(self, area: int) -> Answer | None:
        """The keys that leave an area unread; None if its rows have no label of their own."""
        if self.row_areas is None:
            is_own = re.compile(rf"{re.escape(self.ids[area])} ?(?:!!|$)").match
            return {"ignore": list(filter(is_own, self.rows.columns))}
        header = self.rows.header(self.rows.used_for(COMMUNITY.name)[0])
        cells = np.array(self.rows.cells(header), object)
        own = cells[self.row_areas == area][0]
        return None if own in cells[self.row_areas != area] else without(header, [own])

    @property
    def all_apart(self) -> Answer:
        """The keys that say that no area contains another."""
        role = self.subject.line if self.row_areas is None else COMMUNITY
        return {"sum_over": list(map(self.rows.header, self.rows.used_for(role.name)[:1]))}

    def ask_if_percentages(self, areas: Ints, counts: Floats, ratio: Floats | None) -> None:
        """Ask of areas whose `counts` add up to 100, or to 1, unless they may well be so small.

        `ratio` is the people that another table gives each area, over those that this one does.
        """
        sums = counts.sum(axis=1)
        whole = np.isclose(sums, 100, atol=2 + counts.shape[1] / 10)  # each was rounded
        whole |= np.isclose(sums, 1, atol=0.02) & (counts % 1).any(axis=1)
        if len(sums) == 1 or not whole.all():
            alone = not (~whole & (sums > 0) & (sums < _SMALL)).any()
            whole &= alone if ratio is None else ratio > _TOO_FEW
        if whole.any() and self.rows.declared.scale is None:
            said = (
                f"the counts of {first_few(self.ids[at] for at in areas[whole])} add up to about "
                f"{sums[whole][0].round(-2) or 1:.0f}, as percentages do. If they are, give "
                f"counts of {self.subject.count.what} in their place"
            )
            raise self.rows.ask("percentages", said, None, {"scale": 1})

    def total_confirms(
        self, areas: Ints, counts: Floats, names: Sequence[str], strays: list[int]
    ) -> bool:
        """Whether the table's own total, under one of these names, confirms (areas, lines).

        Those of unknown age or size are left out and counted. Raises InputError with a question if
        they are many, or the rest miss the total by more than rounding explains.
        """
        sums = counts.sum(axis=1)
        if unknown := [i for i in strays if is_unknown(self.lines[i])]:
            lost = np.nansum(self.counts(areas, unknown, optional=True, role="unknown"), axis=1)
            said, sums = f"{lost.sum():,.0f} are under {self.labels(unknown)}", sums + lost
            if lost.sum() > MOST_LEFT_OUT * sums.sum():
                answer = self.passing_over([*unknown, *filter(None, [self.find_line(names)])])
                raise self.rows.ask("left-out", f"{said}, and would be left out", answer, answer)
            if lost.any():
                self.rows.warn(f"{said}, and were left out")
        if (line := self.find_line(names)) is None:
            return False
        total = self.counts(areas, [line], optional=True, role="total")[:, 0]
        miss = np.abs(sums - total)
        off = miss > (0.5 if self.published else rounding(total, counts.shape[1]))
        if not off.any():
            return not np.isnan(total).all() and not (len(strays) > len(unknown) and miss.any())
        said = f"the counts do not add up to {self.labels([line])} for "
        said += self._against(areas[off], sums[off], total[off])
        no_total = self.passing_over([line])
        if self.published or (miss[off] > 0.25 * total[off]).any():
            unread = f"; {self.labels(strays)} was not understood" if strays else ""
            raise self.rows.ask("total", f"{said}{unread}. Is a line missing", None, no_total)
        raise self.rows.ask("total", said, no_total, no_total)

    def check_summaries(
        self, areas: Ints, bands: list[Band], counts: Floats, summaries: Lines
    ) -> None:
        """A summary holds all of the bands inside it, and at most those that it touches."""
        if not summaries:
            return
        given = self.added(areas, list(summaries.values()), "summaries, only checked")
        for stated, ((low, high), own) in zip(given.T, summaries.items(), strict=True):
            summary = Band(low, high, "")
            least = counts[:, list(map(summary.holds, bands))].sum(axis=1)
            most = counts[:, list(map(summary.overlaps, bands))].sum(axis=1)
            miss = np.nan_to_num(np.maximum(least - stated, stated - most))
            if (off := miss > rounding(most, len(bands))).any():
                said = f"{self.labels(own)} overlaps other lines, but is not their sum in "
                said += self._against(areas[off], stated[off], least[off])
                raise self.rows.ask("overlap", said, self.passing_over(own), None)
        labels = self.labels([own[0] for own in summaries.values()])
        self.notes.append(f"{self.file}: {labels} sum up other lines, and are not counted again.")

    def _against(self, areas: Ints, found: Floats, expected: Floats) -> str:
        each = zip(areas, found, expected, strict=True)
        return first_few(f"{self.ids[at]} ({a:,.0f} against {b:,.0f})" for at, a, b in each)

    def added(self, areas: Ints, lines: list[list[int]], role: str = "") -> Floats:
        """(areas, lists): the sum of each list of lines. With a `role`, a cell may be empty."""
        every = [line for own in lines for line in own]
        counts = self.counts(areas, every, optional=bool(role), role=role)
        return np.add.reduceat(counts, np.cumsum([0, *map(len, lines[:-1])]), axis=1)

    def incomplete(self, faults: list[str], strays: list[int], missing: str = "") -> InputError:
        """What is wrong with the lines. A label that is not understood may be the `missing`."""
        said = "; ".join(faults[:5])
        if not strays:
            return self.rows.error(said)
        said = f"{self.labels(strays)} was not understood, and {said}"
        likeliest = self.naming(strays[0], missing) if missing and len(strays) == 1 else None
        if missing and not likeliest:
            said += ". Say which it is" + self.rows.as_in(self.naming(strays[0], missing))
        return self.rows.ask("line", said, likeliest, None)

    def unrecognised(self, what: str, example: str, published: str) -> InputError:
        """The error for a table with none of its lines."""
        seen = first_few(dict.fromkeys(filter(None, self.lines)))
        columns = {self.subject.line.name: "HEADER", "count": "OTHER HEADER"}
        return self.rows.error(
            f"found no {what}. Expected census table {published}, or columns such as {example}. "
            f"The table has {seen}. If it has a row for each, name the columns"
            + self.rows.as_in({"columns": columns})
        )

    def reading(self, areas: Ints, total: float, unit: str) -> Reading:
        """The record of this table, once these areas have been read."""
        rows = self.rows
        if self.row_areas is not None:
            rows = rows.select(np.isin(self.row_areas, areas))
        return rows.reading(total, unit)

    def nested(self, counts: Floats, compared: Sequence[str]) -> "AreaTable":
        """With the areas that contain others, by the `counts` in the `compared` columns.

        Raises `InputError` for a repeated area, or a total that is not a sum.
        """
        table, ids, labelled = self.rows, list(self.ids), self.subtotals
        inside, unsure = find_nesting(counts, ids, labelled, self.groupings)
        if not counts.size:  # means do not add up, so only its label shows a total
            rest = np.flatnonzero(~labelled).tolist()
            inside = dict.fromkeys(np.flatnonzero(labelled).tolist(), rest) if rest else {}
        doubtful = dict.fromkeys(unsure, "is the sum of the other rows near it")
        doubtful |= {at: "may be no area" for at, name in enumerate(ids) if is_summary(name)}
        under = f" under {listed(compared)}" * bool(compared)
        sizes = np.nan_to_num(counts).sum(axis=1)
        for area in [area for area in np.flatnonzero(labelled).tolist() if area not in inside]:
            row = None if self.row_areas is None else int(np.argmax(self.row_areas == area))
            large = len(ids) > 2 and sizes[area] > np.median(sizes)
            if area in self.unnamed:
                table.complain(f"the row names no area, and is no sum of others{under}.", row=row)
            elif large and any(map(is_total, re.split(r"[ ,]+", ids[area]))):
                table.complain(
                    f"{quoted(ids[area])} looks like a total but is not the sum of the other rows"
                    f"{under}; delete it, or rename it if it is data",
                    row=row,
                )
            elif is_total(ids[area]) and len(ids) > 1:
                doubtful[area] = "is called a total, but is no sum of the others"
        table.check()
        if len(set(ids)) < len(ids) or self.row_areas is None:
            keys = list(map(community_key, ids))
            uses = Counter(keys)
            for number, area in enumerate(a for a in sorted(inside) if uses[keys[a]] > 1):
                ids[area] += f" (subtotal {number + 1})"
                uses[keys[area]] -= 1
            repeated = {k: name for k, name in zip(keys, self.ids, strict=True) if uses[k] > 1}
            if repeated:
                fault = f"each area must appear once; repeated: {first_few(repeated.values())}."
                raise table.error(fault)
        doubtful = {area: why for area, why in doubtful.items() if area not in inside}
        return replace(self, ids=ids, members=inside, doubtful=doubtful)
