"""The same communities in several tables, however each table names them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vaxplan.arrays import Flags, Ints
from vaxplan.errors import InputError, Problem
from vaxplan.notices import case_key, notice, quoted
from vaxplan.phrases import counted, first_few
from vaxplan.sources.census.area_table import AreaTable
from vaxplan.sources.census.microdata import Survey
from vaxplan.sources.census.nesting import innermost
from vaxplan.sources.communities import Directory, check_community_count, group_ids, pick
from vaxplan.tables.names import community_key, listed

# By the start of the new codes and of the old.
_REDRAWN = {
    ("091", "090"): "Since 2022 the census divides Connecticut into planning regions (09110 to "
    "09190), where older tables and the CDC's registry have its former counties (09001 to 09015)."
}


@dataclass(frozen=True, eq=False)
class Areas:
    """The chosen communities, and where each table has them."""

    ids: list[str]
    names: list[str | None]
    tables: Sequence[AreaTable | Survey]
    rows: Ints  # (tables, communities)
    unselected: list[str]
    directory: Directory
    warnings: list[str]

    @property
    def shown(self) -> list[str]:
        """As a warning names them: few readers know a county by its code."""
        return [name or id_ for id_, name in zip(self.ids, self.names, strict=True)]

    def rows_in(self, table: AreaTable | Survey) -> Ints:
        return np.asarray(self.rows[self.tables.index(table)])

    def keeping(self, kept: Flags) -> "Areas":
        """With the others among the unselected."""
        ids, names, rows = pick(self.ids, kept), pick(self.names, kept), self.rows[:, kept]
        unselected = self.unselected + pick(self.ids, ~kept)
        return replace(self, ids=ids, names=names, rows=rows, unselected=unselected)


def match_areas(tables: Sequence[AreaTable | Survey], only: Sequence[str] | None) -> Areas:
    """The communities that `only` chooses. Raises `InputError` if a table lacks one of them."""
    ids, index = group_ids([text for table in tables for text in table.ids])
    warnings: list[str] = []
    if any(len(table.ids) < len(ids) for table in tables):
        ids, index = group_ids(_joined_spellings(tables, warnings))
    places = np.split(index, np.cumsum([len(table.ids) for table in tables])[:-1])
    rows = np.full((len(tables), len(ids)), -1)
    for row, own in zip(rows, places, strict=True):
        row[own] = np.arange(len(own))

    def aligned(column: Sequence[str | None], row: Ints) -> list[str]:
        return [(column[at] or "") if at >= 0 else "" for at in row.tolist()]

    aliases, names = [], [""] * len(ids)
    attributes: dict[str, list[list[str]]] = {}
    for table, row in zip(tables, rows, strict=True):
        names = [old or new for old, new in zip(names, aligned(table.names, row), strict=True)]
        spelt = [aligned(column, row) for column in [*table.aliases, table.ids]]
        aliases += [column for column in spelt if column != ids and column not in aliases]
        for header, column in table.attributes.items():
            attributes.setdefault(header, []).append(aligned(column, row))
    directory = Directory(ids, [names, *(each for each in aliases if each != names)], attributes)
    chosen = directory.select(only)
    totals = [(t, own) for t, own in zip(tables, places, strict=True) if isinstance(t, AreaTable)]
    for table, own in totals:
        _count_once(table, own, chosen, rows.min(axis=0) >= 0, only)
    listed_by_id = np.isin(directory.keys, list(map(community_key, only or ())))
    for table, own in totals:
        _ask_if_nested(table, (chosen & ~listed_by_id)[own])
    check_community_count(int(chosen.sum()), tables[0].file)
    _require_rows(tables, ids, chosen & (rows < 0), rows >= 0)
    every = Areas(ids, [name or None for name in names], tables, rows, [], directory, warnings)
    return every.keeping(chosen)


def _joined_spellings(tables: Sequence[AreaTable | Survey], warnings: list[str]) -> list[str]:
    """Each table's ids, with a name or other code replaced by the id that another table gives."""
    spelt = [list(table.ids) for table in tables]
    # A table with both codes and names leads, since it can join those that have either.
    order = sorted(range(len(tables)), key=lambda t: all(c == spelt[t] for c in tables[t].aliases))
    for rank, follower in enumerate(order):
        table, own = tables[follower], spelt[follower]
        for leader in order[:rank]:
            known = Directory(spelt[leader], [*tables[leader].aliases, tables[leader].ids])
            taken, leading = set(map(community_key, own)), set(known.keys)
            # With codes in common, two codes that differ are two areas, whatever their names.
            apart = taken.isdisjoint(leading)
            by_name = 0
            for area, text in enumerate(own):
                if community_key(text) in leading:
                    continue
                others = [column[area] for column in table.aliases if column[area]]
                for spelling in [text, *(others if apart else [])]:
                    found = known.called(spelling)
                    if len(found) == 1 and known.keys[found[0]] not in taken:
                        own[area] = known.ids[found[0]]
                        taken.add(known.keys[found[0]])
                        by_name += spelling != text and community_key(spelling) not in leading
                        break
            if by_name:
                warnings.append(
                    f"{table.file} has no code in common with {tables[leader].file}, so "
                    f"{counted(by_name, 'community')} were matched by name."
                )
    return [text for own in spelt for text in own]


def _count_once(
    table: AreaTable, places: Ints, chosen: Flags, everywhere: Flags, only: Sequence[str] | None
) -> None:
    """Of an area and those inside it, leave only one level chosen."""
    wider, finer = [], []
    named = any(not entry.startswith("!") for entry in only or ())
    known: dict[int, Ints] = {}  # every area of a level shares one list of members
    for area, members in table.members.items():
        if id(members) not in known:
            known[id(members)] = places[innermost(table.members, area)]
        inside = known[id(members)]
        if chosen[places[area]] and chosen[inside].any():
            if everywhere[places[area]] and not everywhere[inside].any():
                finer.append(inside)  # another table has only the wider areas
            else:
                wider.append(area)
        elif chosen[places[area]] and table.subtotals[area] and not named:
            # The subtotal of areas that were left out must not stand in for them.
            wider.append(area)
    chosen[places[wider]] = False
    for inside in finer:
        chosen[inside] = False
    if wider:
        table.rows.warn(
            f"left out {first_few([table.ids[area] for area in sorted(wider)])}, since each is "
            "the sum of other areas, whose people would count twice."
        )
    if finer:
        said = "the smaller areas were left out, since another table has only their sums."
        table.rows.warn(said)


def _ask_if_nested(table: AreaTable, chosen: Flags) -> None:
    """Ask of a chosen area that may contain others, unless the declaration says that none does."""
    apart = table.all_apart
    if set(apart["sum_over"]) <= set(table.rows.declared.sum_over):
        return
    levels = Counter(pick(table.levels, chosen))
    if len(levels) > 1:
        said = f"its areas are of several levels, {listed(levels)}, so people may count twice"
        if table.level_column:
            finest = {"where": {table.level_column: levels.most_common(1)[0][0]}}
            raise table.rows.ask("nested", said, finest, apart)
        raise table.rows.ask("nested", f"{said}. Choose with " + case_key("only"), None, apart)
    for area in (area for area in table.doubtful if chosen[area]):
        said = f"{quoted(table.ids[area])} {table.doubtful[area]}, so its people may count twice"
        raise table.rows.ask("nested", said, table.leaving_out(area), apart)


def _require_rows(
    tables: Sequence[AreaTable | Survey], ids: list[str], lacking: Flags, present: Flags
) -> None:
    absent = [pick(ids, flags) for flags in lacking]
    if not any(absent):
        return
    advice = notice("Choose the communities to plan with `only`, by ids, names or patterns")
    short = [t for t in range(len(tables)) if absent[t]]
    first = short[0]
    # Each has what the other lacks: one cause, so one message.
    if other := next((t for t in short if (lacking[first] & present[t]).any()), None):
        theirs, ours = absent[first], absent[other]
        cause = "If one table has names and another codes, give one of them both."
        if ours[0][0].isdigit() == theirs[0][0].isdigit():
            cause = "They may spell them differently, or have the boundaries of different years."
        for (new, old), known in _REDRAWN.items():
            if {new, old} <= {name[:3] for name in ours + theirs if len(name) == 5}:
                cause = known
        fault = (
            f"no row for {counted(len(theirs), 'community')} that {tables[other].file} has: "
            f"{first_few(theirs)}; and that has no row for {first_few(ours)}. {cause} "
        )
        raise InputError(fault + advice + ".", tables[first].file, remedy="only")
    raise InputError(
        Problem(
            f"no row for {counted(len(absent[t]), 'community')} that another table has: "
            f"{first_few(absent[t])}. " + advice + f'; "!{absent[t][0]}" leaves one out.',
            tables[t].file,
            remedy="only",
        )
        for t in short
    )
