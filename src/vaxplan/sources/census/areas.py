"""Which area and line each row of a census table counts."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from vaxplan.arrays import Ints
from vaxplan.notices import quoted
from vaxplan.phrases import first_few
from vaxplan.sources import communities
from vaxplan.sources.census.area_table import NAME, NAME_HEADERS, AreaTable, Subject, read_from
from vaxplan.sources.communities import CODE_WORDS, COMMUNITY, PLACE_WORDS
from vaxplan.tables.dates import written_as_dates
from vaxplan.tables.margins import mentions_total
from vaxplan.tables.names import community_key, header_words, listed
from vaxplan.tables.rows import earlier_rows, settle_splits
from vaxplan.tables.table import Table

_NEVER_AREA = r"\d|\b(?:sex|gender|size|year|date|time|total|population|households|level)\b"
# The census API gives a code in parts, of these many digits.
_API_PARTS = {"state": 2, "county": 3, "tract": 6, "block group": 1}
_COLUMNS_TRIED = 40
_FEW_SERIES = 4  # in a table of one area, so few labels are more likely series than its parts


@dataclass(frozen=True, eq=False)
class RowAreas:
    """What the columns of a table call each row's area. Lists are by row."""

    spellings: list[str]  # the id as written
    names: list[str]  # to show; empty if there is none
    aliases: list[list[str]]  # the cells of other columns that tell the same areas apart
    wider: list[list[str]]  # those of columns that group the areas, such as the province
    columns: list[str]  # all that are about areas
    blank: list[int]  # the rows with no id, which only a subtotal may be


def area_candidates(table: Table, besides: Collection[str | None]) -> list[str]:
    """The columns that could name areas. One with no such header is tried if it is the first."""
    free = [c for c in table.columns if c not in besides and c not in table.declared.columns]
    names = [column for column in NAME.candidates(table) if column not in besides]
    hinted = [*(column for column in COMMUNITY.candidates(table) if column not in besides), *names]
    others = [c for c in free[:_COLUMNS_TRIED] if not re.search(COMMUNITY.never, header_words(c))]
    first = [c for c in others if c == table.columns[0] and not re.search(r"\d", c)]
    if first and names and table.is_numeric(first[0]):
        first = []
    sample = table.select(np.arange(min(len(table), 20)))
    tried = [*dict.fromkeys([*hinted, *first])][:_COLUMNS_TRIED]
    found = [c for c in tried if COMMUNITY.is_named_by(c) or not _measures_or_dates(sample, c)]
    if any(map(COMMUNITY.is_named_by, found)):
        return found
    worded = [c for c in others if not table.is_numeric(c) and not _measures_or_dates(sample, c)]
    if not found and not worded:
        # With nothing else, even `area` with decimals or `unit` must hold the ids.
        last = hinted or [column for column in free[:1] if column == table.columns[0]]
        return [c for c in last[:1] if not re.search(_NEVER_AREA, header_words(c))]
    unhinted = [column for column in worded if column not in found]
    if not (found and unhinted):
        return found or worded
    finest = max((table.text(c, required=False) for c in found), key=lambda cells: len(set(cells)))
    return found + [c for c in unhinted if _divides(table.text(c, required=False), finest)]


def _divides(cells: list[str], wider: list[str]) -> bool:
    """Districts lie each in one province, whatever their header. Sexes are in all of them."""
    pairs = {pair for pair in set(zip(cells, wider, strict=True)) if not _is_subtotal(pair[0])}
    parts, wholes = ({pair[side] for pair in pairs} for side in (0, 1))
    several = len(parts) > max(len(wholes), _FEW_SERIES * (len(wholes) == 1))
    return several and len(pairs) <= 1.5 * len(parts) and 2 * cells.count("") < len(cells)


def _measures_or_dates(sample: Table, column: str) -> bool:
    cells = [cell for cell in sample.text(column, required=False) if not cell.isdigit()]
    if _says_code(column) or not cells:
        return False
    measured = "area" in header_words(column) and sample.is_numeric(column)
    return measured or all(written_as_dates(cells))


def _read_row_areas(table: Table, besides: Collection[str | None]) -> RowAreas:
    """Each row's area. Raises `InputError` if no column names them."""
    cells = {c: table.text(c, required=False) for c in area_candidates(table, besides)}
    if not cells:
        raise table.error(
            f"no column names the areas; the columns are {listed(table.columns)}. Say which"
            + table.as_in({"columns": {COMMUNITY.name: "HEADER"}})
        )
    # Subtotals must not make the province seem to tell more areas apart than the district.
    fineness = {
        c: len({community_key(cell) for cell in set(cells[c]) if not _is_subtotal(cell)})
        for c in cells
    }
    name_column = next((c for c in map(table.find, NAME.headers) if c in cells), None)
    id_column = _id_column(table, fineness, name_column)
    is_named, finest = COMMUNITY.is_named_by(id_column), fineness[id_column]
    cells[id_column] = table.decoded(cells[id_column], COMMUNITY.name)
    too_coarse = name_column is None or (fineness[name_column] < finest and not is_named)
    if too_coarse and name_column not in table.declared.columns:
        name_column = _name_beside(table, id_column, cells, fineness)
    names = _with_states(table, name_column, cells[name_column]) if name_column else []
    spellings = names if id_column == name_column else cells[id_column]
    used = [id_column]

    aliases = [names] if names else []
    if len(table) == 1 or finest > 1:
        as_fine = (c for c in cells if c not in (id_column, name_column) and fineness[c] == finest)
        aliases += [cells[c] for c in as_fine if _tell_alike(cells[c], cells[id_column])]
    parts = [column for column in map(table.find, _API_PARTS) if column]
    if not is_named and (codes := _api_codes(table, parts)):
        aliases.append(codes)
        names = ["" if name.isdigit() else name for name in names]
        if len(parts) == 2 or not (names and all(names)):
            spellings, used = codes, parts
    rivals = [column for column in cells if column not in used]
    # Beside names that go with it, a column headed as a code leaves no doubt.
    has_names = aliases[1:] or fineness.get(name_column or "") == finest
    telling = f"{PLACE_WORDS}|{CODE_WORDS}" if has_names else PLACE_WORDS
    unsaid = not (is_named or re.search(telling, header_words(id_column)))
    if rivals and unsaid and used == [id_column] and table.is_numeric(id_column):
        said = f"the numbers under {quoted(id_column)} may be the areas"
        likeliest, literal = ({"columns": {COMMUNITY.name: c}} for c in (rivals[0], id_column))
        raise table.ask("column", f"{said}, but {listed(rivals)} could be", likeliest, literal)
    wider = [cells[column] for column in rivals if fineness[column] < finest]
    blank = [row for row, text in enumerate(spellings) if not text] if "" in spellings else []
    if not is_named or any(map(_is_subtotal, set(spellings))):
        others = [cells[column] for column in rivals if column != name_column]
        spellings = _told_apart(spellings, others, every=not is_named)
    table.use(COMMUNITY.name, *used)
    if name_column and name_column not in used:
        table.use(NAME.name, name_column)
    return RowAreas(spellings, names or [""] * len(table), aliases, wider, [*cells, *parts], blank)


def _says_code(column: str) -> bool:
    return bool(re.search(CODE_WORDS, header_words(column)))


def _is_subtotal(cell: str) -> bool:
    return not cell or (not cell.isdigit() and mentions_total(cell))


def _tell_alike(one: list[str], other: list[str]) -> bool:
    return len(set(zip(one, other, strict=True))) <= max(len(set(one)), len(set(other))) * 1.5


def _id_column(table: Table, fineness: dict[str, int], name_column: str | None) -> str:
    """A column headed as an id; or of the finest, a name, the first column, or a code."""
    if found := next((c for c in fineness if COMMUNITY.is_named_by(c)), None):
        return found
    finest = [column for column in fineness if fineness[column] == max(fineness.values())]
    coded = [column for column in finest if _says_code(column)]
    first = table.columns[0]
    if max(fineness.values()) == 1:  # one area: the last level is the lowest
        coded.reverse()
        if len(table) > 1 or re.search(r"\d", first):
            finest = [column for column in finest if column != first] or finest
    return next(c for c in [name_column, first, *coded, *finest] if c and c in finest)


def _name_beside(
    table: Table, id_column: str, cells: dict[str, list[str]], fineness: dict[str, int]
) -> str | None:
    """A column of words that goes with a column of codes."""
    if not any(map(str.isdigit, "".join(cells[id_column][:20]))):
        return None
    fine = (c for c in cells if c != id_column and fineness[c] >= 0.8 * fineness[id_column])
    worded = [column for column in fine if not (_says_code(column) or table.is_numeric(column))]
    at = table.columns.index
    return min(worded, key=lambda column: abs(at(column) - at(id_column)), default=None)


def _with_states(table: Table, column: str, names: list[str]) -> list[str]:
    """County names repeat from state to state."""
    state = table.find("state", "Recip_State")
    states = table.text(state, required=False) if state and state != column else []
    if not states or states[0].isdigit() or column == table.find(*NAME_HEADERS):
        return names
    return [name and f"{name}, {state}" for name, state in zip(names, states, strict=True)]


def _api_codes(table: Table, parts: list[str]) -> list[str] | None:
    if len(parts) < 2 or parts != list(map(table.find, _API_PARTS))[: len(parts)]:
        return None
    columns = [table.text(part, required=False) for part in parts]
    if not all(column[0].isdigit() for column in columns):
        return None
    widths = list(_API_PARTS.values())
    return ["".join(map(str.zfill, row, widths)) for row in zip(*columns, strict=True)]


def _told_apart(spellings: list[str], others: list[list[str]], *, every: bool) -> list[str]:
    """A name that two provinces share, such as `Central` or `Total`, gets its province."""
    for column in others:
        seen: dict[str, set[str]] = {}
        for text, other in set(zip(spellings, column, strict=True)):
            if other and (_is_subtotal(text) or (every and not _is_subtotal(other))):
                seen.setdefault(text, set()).add(other)
        shared = {text for text, found in seen.items() if len(found) > 1 or not text}
        spellings = [
            ", ".join(filter(None, [text, other])) if text in shared else text
            for text, other in zip(spellings, column, strict=True)
        ]
    return [text or "(no name)" for text in spellings]


def areas_of_rows(
    table: Table,
    subject: Subject,
    lines: list[str],
    besides: Collection[str],
    counts: Sequence[str],
    only: Sequence[str] | None,
    row_lines: Ints | None = None,
    named: bool = True,
) -> AreaTable:
    """One series of a table's rows, as a table of areas.

    Args:
        lines: The label of each column; or, with `row_lines`, those that the rows have.
        besides: The columns of lines and counts, which name no area.
        counts: The columns that are added up.
        named: Whether a column names the areas. If none does, there is one.
    """
    line = np.zeros(len(table), np.int64) if row_lines is None else row_lines
    if table.find("Recip_County") and (fips := table.find("FIPS")):
        # The CDC has a row for each state's people of unknown county.
        known = np.array([text.upper() != "UNK" for text in table.text(fips, required=False)])
        table, line = table.select(known), line[known]
    notes = []
    if named:
        found = _read_row_areas(table, set(besides))
    else:
        # A table of one area may name it above the header, as Statistics Canada's do.
        titles = (t[1] for t in table.titles if len(t) == 2 and COMMUNITY.is_named_by(t[0]))
        whole = next(titles, "all")
        found = RowAreas([whole] * len(table), [""] * len(table), [], [], [], [])
        notes.append(f"{table.file} has no column of areas, so it is one, {quoted(whole)}.")
    ids, area = communities.group_ids(found.spellings)
    if not only:
        communities.check_community_count(len(ids), table.file)
    subtotal = np.array([not name.isdigit() and mentions_total(name) for name in ids]) & named
    subtotal[area[found.blank]] = True

    cell, used = area * len(lines) + line, {*besides, *found.columns}
    series = settle_splits(table, cell, counts, besides=used, ordinary=~subtotal[area], latest=True)
    kept = np.flatnonzero(series.kept)
    if lost := [ids[each] for each in np.setdiff1d(area[~subtotal[area]], area[kept])]:
        chosen = listed(table.chosen_by)
        table.warn(f"left out {first_few(lost)}, with no row of totals under {chosen}.")

    # A row that still repeats another may be a subtotal, so for now it is an area of its own.
    repeat = earlier_rows(cell[kept] * len(series.names) + series.part[kept])
    columns = None
    if row_lines is None:
        columns = list(table.columns)
        lines = ["" if c in found.columns else each for c, each in zip(columns, lines, strict=True)]
    else:
        for row in kept[(repeat > 0) & ~subtotal[area[kept]]][:5].tolist():
            fault = f"a second row for {ids[area[row]]} and {lines[line[row]]!r}."
            table.complain(fault + read_from(table), row=row)
    table.check()
    own_area = repeat * len(ids) + area[kept]
    _, first, index = np.unique(own_area, return_index=True, return_inverse=True)
    order = np.argsort(first)
    first_rows = kept[first[order]].tolist()
    heads = table.select(first_rows)

    def by_area(column: list[str]) -> list[str]:
        return [column[row] for row in first_rows]

    kinds = [c for c in table.columns[:40] if re.search(r"\b(?:level|type)\b", header_words(c))]
    level = next((column for column in kinds if "level" in header_words(column)), None)
    if any(len(heads.distinct(c)) == 1 for c in table.columns[:40] if "parent" in header_words(c)):
        level = None  # areas of one parent do not contain each other, whatever they are called
    # A census id such as 0500000US01001 starts with its level.
    coded = [text[:3] for text in by_area(found.spellings) if re.match(r"\d{3}\w{4}US", text)]
    asked = communities.columns_asked(table, only)
    return AreaTable(
        table.select(kept),
        subject,
        [ids[each] for each in area[first_rows].tolist()],
        [name or None for name in by_area(found.names)],
        subtotal[area[first_rows]],
        lines,
        columns=columns,
        count_columns=counts,
        row_areas=np.argsort(order)[index],
        row_lines=None if columns else line[kept],
        parts=series.names,
        notes=notes,
        aliases=list(map(by_area, found.aliases)),
        attributes={name: heads.text(c, required=False) for name, c in asked.items()},
        groupings=[*map(by_area, found.wider), *(heads.text(c, required=False) for c in kinds)],
        unnamed=set(np.flatnonzero(np.isin(first_rows, found.blank)).tolist()),
        levels=heads.text(level, required=False) if level else coded * (len(coded) == len(heads)),
        level_column=level,
    )
