"""Communities as tables name them: finding one by any id or name, and choosing some with `only`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import translate
from functools import cached_property
from itertools import compress
from typing import TypeVar

import numpy as np

from vaxplan.arrays import Flags, Ints
from vaxplan.errors import InputError
from vaxplan.limits import MAX_COMMUNITIES
from vaxplan.notices import case_key, quoted
from vaxplan.phrases import counted, first_few
from vaxplan.tables.formats.grid import factorise
from vaxplan.tables.names import community_key, display_id, fold, header_key, nearest, suggestion
from vaxplan.tables.roles import Role, choose
from vaxplan.tables.table import Table

CODE_WORDS = r"\b(?:p?code|id|fips|geoid|iso|nuts|cd|ags|insee|cve)\b"
PLACE_WORDS = (
    r"\b(?:names?|nm|adm(?:in)?|geo\w*|areas?|regions?|provinces?|states?|count(?:y|ies)|country"
    r"|subcounty|districts?|municipalit\w+|wards?|tract|towns?|city|communes?|communit\w+|place"
    r"|departments?|authorit\w+|locations?|zones?|parish|village|constituency|kreis|gemeinde)\b"
)
COMMUNITY = Role(
    "community",
    "the communities",
    ("community", "GEO_ID", "Geography", "FIPS", "county_fips", "geo_code", "id", "GEO.id2"),
    f"{CODE_WORDS}|{PLACE_WORDS}",
    r"\b(?:sex|gender|age|size|year|date|time|unit|level|type|km|sq|ha|land|density|population"
    r"|pop|households|urban|rural|group|margin|estimate|cases|deaths)\b|^residence$",
)
OUTSIDE, UNKNOWN = -1, -2  # a community that `only` leaves out; a name that is no community's

T = TypeVar("T")
Column = Sequence[str]  # a cell for each community; empty where a table has none
_ROWS_AT_ONCE = 20_000
_NAMES_TRIED = 5_000  # for the nearest to a slip


def pick(items: Iterable[T], flags: Flags) -> list[T]:
    """The items whose flags are set."""
    return list(compress(items, flags))


def places_among(chosen: Ints | Sequence[int], count: int) -> Ints:
    """For each of `count` things, its place among the chosen ones; -1 if it is not chosen."""
    place = np.full(count, -1)
    place[np.asarray(chosen, np.int64)] = np.arange(len(chosen))
    return place


def count_of(names: Sequence[str]) -> str:
    """Such as `2 communities: Adams, Allen`."""
    return f"{counted(len(names), 'community')}: {first_few(names)}"


def group_ids(spellings: Sequence[str]) -> tuple[list[str], Ints]:
    """The distinct communities in order of appearance, and the index of each spelling's."""
    written, code = factorise(spellings)
    groups: dict[str, list[str]] = {}
    for spelling in written:
        groups.setdefault(community_key(spelling), []).append(spelling)
    index = {text: place for place, group in enumerate(groups.values()) for text in group}
    merged = np.array([index[text] for text in written], np.int64)
    return [display_id(group) for group in groups.values()], merged[code]


def check_community_count(count: int, file: str) -> None:
    if count > MAX_COMMUNITIES:
        past = f"more communities than the limit of {MAX_COMMUNITIES:,}. Choose fewer with "
        raise InputError(past + case_key("only") + ".", file, remedy="only")


def refuse_early(table: Table, column: str | None, only: Sequence[str] | None) -> None:
    """With no `only`, stop at the first community past the limit rather than match them all."""
    if only or column is None or len(table) <= MAX_COMMUNITIES:
        return
    keys: set[str] = set()
    for start in range(0, len(table), _ROWS_AT_ONCE):
        rows = table.select(np.arange(start, min(start + _ROWS_AT_ONCE, len(table))))
        keys.update(map(community_key, filter(None, rows.distinct(column))))
        check_community_count(len(keys), table.file)


def columns_asked(table: Table, only: Sequence[str] | None) -> dict[str, str]:
    """The columns that entries of `only` such as `state=Texas` choose by, under `header_key`."""
    names = (pair[0] for entry in only or () if (pair := _split_entry(str(entry))))
    asked = {header_key(name): column for name in names if (column := table.find(name))}
    table.use("only", *asked.values())
    return asked


def _split_entry(entry: str) -> tuple[str, str] | None:
    column, equals, value = entry.removeprefix("!").partition("=")
    return (column.strip(), value.strip()) if equals and column.strip() else None


def community_column(
    table: Table, places: "Places | None" = None, *, required: bool = False
) -> str | None:
    """The column of a table's communities. Every table but a census's finds it in this way.

    Where the case's communities are known, so that their cells can show it, any header will do.
    Raises InputError with a question, if two columns would put a row in different communities.
    """
    found = [c for c in COMMUNITY.candidates(table) if table.is_free(c)]
    if not (found and COMMUNITY.is_named_by(found[0])) and places:
        sample = table.sample()
        worded = [c for c in table.unclaimed() if c in found or not table.is_numeric(c)]
        known = {c: places.find_all(sample.text(c, required=False)) for c in [*found, *worded]}
        for column in set(worded) - set(found):  # `only` leaves out any text with a digit in it
            stray = [not places.known.called(cell) for cell in sample.text(column, required=False)]
            known[column][stray & (known[column] < 0)] = UNKNOWN
        best = max(((codes != UNKNOWN).mean() for codes in known.values()), default=0)
        found = [c for c in known if (known[c] != UNKNOWN).mean() > best / 2] or found
        if best and all((known[c] == known[found[0]]).all() for c in found):
            table.use(COMMUNITY.name, found[0], inferred=not COMMUNITY.is_hinted_by(found[0]))
            return found[0]
        return choose(table, COMMUNITY, required=required, fits=found.__contains__)
    if not found:
        return choose(table, COMMUNITY, required=required)
    # Of a district and its province, the district.
    finest = max(found, key=lambda column: len(table.distinct(column)))
    table.use(COMMUNITY.name, column := found[0] if COMMUNITY.is_named_by(found[0]) else finest)
    return column


@dataclass(frozen=True, eq=False)
class Directory:
    """Communities by their displayed ids, with the other things that tables call them."""

    ids: Sequence[str]
    aliases: Sequence[Column] = ()  # names and other codes
    attributes: Mapping[str, Sequence[Column]] = field(default_factory=dict)  # by `header_key`

    @cached_property
    def keys(self) -> list[str]:
        return list(map(community_key, self.ids))

    @cached_property
    def _by_id(self) -> dict[str, int]:
        return {each: index for index, each in enumerate(self.keys)}

    @cached_property
    def _by_alias(self) -> dict[str, set[int]]:
        found: dict[str, set[int]] = {}
        short: dict[str, set[int]] = {}  # "Travis County" for "Travis County, Texas"
        for column in self.aliases:
            for index, alias in enumerate(column):
                if alias:
                    found.setdefault(community_key(alias), set()).add(index)
                if "," in alias:
                    short.setdefault(fold(alias.partition(",")[0]), set()).add(index)
        return short | found

    def called(self, text: str) -> list[int]:
        """The community with this id, or else all those with this name or other code."""
        own = community_key(text)
        return [self._by_id[own]] if own in self._by_id else sorted(self._by_alias.get(own, ()))

    def select(self, only: Sequence[str] | None) -> Flags:
        """Which communities `only` keeps: those of its entries, less those of any `!entry`.

        Raises `InputError` if an entry matches nothing, or is a name that several share.
        """
        wanted, unwanted = np.zeros((2, len(self.ids)), dtype=bool)
        unmatched = []
        for entry in map(str, only or ()):
            excludes = entry.startswith("!") and community_key(entry) not in self._by_id
            found = self.matching(entry[1:] if excludes else entry)
            (unwanted if excludes else wanted)[found] = True
            if not found:
                unmatched.append(entry)
        if unmatched:
            entries, hint = first_few(map(repr, unmatched)), self._hint(unmatched[0])
            raise InputError(f"no community matches {entries}. {hint}", key="only")
        kept: Flags = (wanted | (not wanted.any())) & ~unwanted
        if only and not kept.any():
            raise InputError("it leaves out every community.", key="only")
        return kept

    def would_keep(self, only: Sequence[str]) -> Flags:
        """As `select`, for ids that are in no census table: an entry need match none of them."""
        wanted = [entry for entry in only if not entry.startswith("!")]
        kept = np.full(len(self.ids), not wanted)
        for entry in sorted(only, key=lambda entry: entry.startswith("!")):
            kept[self.matching(entry.removeprefix("!"))] = not entry.startswith("!")
        return kept

    def matching(self, entry: str) -> list[int]:
        """The communities of an id, a name, a pattern of either, or `column=value`."""
        is_pattern = bool(re.search(r"[*?\[]", entry))
        if is_pattern and community_key(entry) not in self._by_id:
            return _fit(entry, [self.ids]) or self._by_name(entry) or _fit(entry, self.aliases)
        return self._by_name(entry)

    def _by_name(self, entry: str) -> list[int]:
        if len(found := self.called(entry)) > 1:
            raise InputError(self.shared(entry, found), key="only")
        if not found and (pair := _split_entry(entry)):
            return _fit(pair[1], self.attributes.get(header_key(pair[0]), ()))
        return found

    def shared(self, name: str, found: Sequence[int]) -> str:
        """What is wrong with a name that these communities share."""
        names = self.aliases[0] if self.aliases else self.ids
        each = first_few(f"{self.ids[index]} ({names[index]})" for index in found)
        return (
            f"{name!r} is the name of {len(found):,} communities: {each}. "
            "Give the id of the one that is meant."
        )

    def _hint(self, entry: str) -> str:
        if pair := _split_entry(entry):
            if not (columns := self.attributes.get(header_key(pair[0]))):
                return f"No table of the communities has a column {pair[0]!r}."
            values = [*dict.fromkeys(cell for column in columns for cell in column if cell)]
            return suggestion(pair[1], values, f"That column has {first_few(values)}.")
        known = [*self.ids, *(alias for column in self.aliases for alias in column if alias)]
        hint = suggestion(entry, known, f"The communities are {first_few(self.ids)}.")
        return f'{hint} To choose by another column, write it as in "state=Texas".'


def _fit(pattern: str, columns: Sequence[Column]) -> list[int]:
    """The rows with a cell that is the pattern, or fits it."""
    fits, own = re.compile(translate(fold(pattern))).match, community_key(pattern)
    rows: set[int] = set()
    for column in columns:
        cells = {c for c in set(column) if c and fits(c if c.isdigit() else fold(c))}
        if not cells and not re.search(r"[*?]", pattern):
            cells = {cell for cell in set(column) if community_key(cell) == own}
        rows.update(row for row, cell in enumerate(column) if cell in cells)
    return sorted(rows)


@dataclass(frozen=True, eq=False)
class Places:
    """A case's communities, to which every other table's are matched.

    Attributes:
        ids, names: Of those that are planned for, in the order of every array.
        known: All those of the household tables, chosen or not.
    """

    ids: tuple[str, ...]
    names: tuple[str, ...]
    known: Directory
    only: Sequence[str] | None = None

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return tuple(map(community_key, self.ids))

    @cached_property
    def _index(self) -> dict[str, int]:
        return {each: at for at, each in enumerate(self.keys)}

    @cached_property
    def _spellings(self) -> dict[str, int]:
        """Every id and name of the planned communities."""
        inside = [(at, self._index[k]) for at, k in enumerate(self.known.keys) if k in self._index]
        names = {column[at]: place for column in self.known.aliases for at, place in inside}
        names = {name: place for name, place in names.items() if any(map(str.isalpha, name))}
        return dict(zip(self.ids, range(len(self.ids)), strict=True)) | names

    @cached_property
    def _by_first_words(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in self._spellings:
            words = fold(name).replace(",", " ").split()
            for count in range(1, len(words)):
                found.setdefault(" ".join(words[:count]), []).append(name)
        return found

    def find(self, text: str) -> int:
        """A community's position, `OUTSIDE` or `UNKNOWN`. A name that several share is unknown.

        A code that no household table has is outside too, if `only` would not keep it.
        """
        if (found := self._index.get(community_key(text))) is not None:
            return found
        if called := [self.known.keys[at] for at in self.known.called(text)]:
            inside = [self._index[each] for each in called if each in self._index]
            return OUTSIDE if not inside else inside[0] if len(inside) == 1 else UNKNOWN
        is_code = any(map(str.isdecimal, text))
        if is_code and self.only and not Directory([display_id([text])]).would_keep(self.only)[0]:
            return OUTSIDE
        return UNKNOWN

    def find_all(self, cells: Sequence[str]) -> Ints:
        written, code = factorise(cells)
        return np.array(list(map(self.find, written)), np.int64)[code]

    def likeliest(self, text: str, among: Iterable[int] | None = None) -> str | None:
        """The id or name that an unknown one was most likely meant for, of these communities."""
        if starting := self._by_first_words.get(fold(text)):  # "Adams" for "Adams County, Ohio"
            is_one = len(set(map(self._spellings.get, starting))) == 1
            return min(starting, key=len) if is_one else None
        places = range(len(self.ids)) if among is None else set(among)
        names = [name for name, place in self._spellings.items() if place in places]
        return nearest(text, names[:_NAMES_TRIED]) if any(map(str.isalpha, text)) else None

    def why_unknown(self, text: str) -> str:
        """What is wrong with a name that `find` does not know."""
        if called := self.known.called(text):
            return self.known.shared(text, called)
        close = self.likeliest(text)
        hint = f"; did you mean {quoted(close)}?" if close else ""
        return f"{quoted(text)} is not one of the case's communities{hint}"

    def absent(self, codes: Ints) -> str:
        """The communities that are not among the codes, in words; empty if there are none."""
        missing = np.setdiff1d(np.arange(len(self.ids)), codes)
        count = counted(len(missing), "community")
        return f"{count} ({self.named(missing)})" if len(missing) else ""

    def named(self, codes: Iterable[int]) -> str:
        """The first few of these communities, by name; empty if there are none."""
        return first_few(self.names[at] for at in codes)
