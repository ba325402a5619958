"""The households of a case's communities, and the plain table that holds them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import TYPE_CHECKING

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.errors import InputError
from vaxplan.limits import MAX_AGE_GROUPS, MAX_HOUSEHOLD_SIZE, MAX_OPTIONS
from vaxplan.model.households import Households, HouseholdTypes
from vaxplan.notices import quoted
from vaxplan.phrases import counted, first_few
from vaxplan.sources import communities
from vaxplan.sources.communities import COMMUNITY, Directory, pick
from vaxplan.tables.declaration import Source, without
from vaxplan.tables.margins import is_total
from vaxplan.tables.names import fold
from vaxplan.tables.numbers import UNIT_HEADERS
from vaxplan.tables.questions import Reading
from vaxplan.tables.reader import read_table
from vaxplan.tables.roles import TableKind
from vaxplan.tables.rows import group_labels, without_repeats
from vaxplan.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

# Communities share one list of types unless that multiplies their options by more than this.
SHARING_WASTE = 3

HOUSEHOLDS = TableKind(
    "Households by their members' ages",
    "The case's own. Tables of sizes and ages would replace it.",
    (COMMUNITY,),
    lambda _: True,
    keys=("sum_over", "scale", "repeats"),
)


@dataclass(frozen=True, eq=False)
class Population:
    """A case's households. Every sequence and array has one entry for each of `ids`."""

    ids: tuple[str, ...]
    names: tuple[str | None, ...]  # display names that the tables give
    households: list[Households]
    statuses: tuple[str, ...]  # empty where the case has none
    left_out: Floats  # residents who are not in the modelled households; 0 where unknown
    disagreement: Floats  # between the size and age tables, as a share of the residents
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # assumptions, in plain words
    unselected: tuple[str, ...] = ()  # ids in the tables that `only` drops or that have no people
    readings: tuple[Reading, ...] = ()
    directory: Directory | None = None  # where the tables have names or other codes
    size_spread: str | None = None  # the guess at household sizes, where only their mean is known


def read_households(
    source: Source, age_groups: Sequence[str], only: Sequence[str] | None = None
) -> Population:
    """Read a table with a row for each community, status and mix of ages."""
    check_group_count(len(age_groups))
    table = read_table(source, HOUSEHOLDS, ["households", *age_groups])
    column = communities.community_column(table) or COMMUNITY.name
    communities.refuse_early(table, table.find(column), only)
    asked = communities.columns_asked(table, only)
    spellings, labels, members, counts = _read_columns(table, column, age_groups)
    ids, community = communities.group_ids(spellings)
    statuses, status = group_labels(labels) if labels else ([], np.zeros(len(table), np.int64))
    for role, written in {"status": statuses, COMMUNITY.name: ids}.items():
        _ask_of_lookalikes(table, role, written)
    if len(ids) > 1 and (summed := list(filter(is_total, ids))) and not table.declared.sum_over:
        header = table.header(column)
        said = f"several rows are called {quoted(summed[0])}, so their people may count twice"
        raise table.ask("nested", said, without(header, summed[:1]), {"sum_over": [header]})

    heads = table.select(np.unique(community, return_index=True)[1])
    names = heads.text("name", required=False) if "name" in map(fold, table.columns) else []
    names = [] if "name" in map(fold, age_groups) else names
    table.use("name", *["name"] * bool(names))
    attributes = {name: [heads.text(c, required=False)] for name, c in asked.items()}
    directory = Directory(ids, [names] * bool(names), attributes)
    chosen = directory.select(only)
    communities.check_community_count(int(chosen.sum()), table.file)
    wanted = chosen[community] & (counts > 0)
    vacant = wanted & ~members.any(axis=1)
    if vacant.any():
        table.warn(f"{counts[vacant].sum():,.10g} households have no members, and are left out.")
    wanted &= ~vacant
    peopled = np.bincount(community[wanted], minlength=len(ids)) > 0
    warnings = no_people(pick(ids, chosen & ~peopled), peopled.any(), table.file)

    kinds, kind = distinct_rows(np.column_stack([status[wanted], members[wanted]]))
    place = (np.cumsum(peopled) - 1)[community[wanted]]
    cells, cell = np.unique(place * len(kinds) + kind, return_inverse=True)
    if len(cells) < len(cell):
        counts[wanted] *= without_repeats(table.select(wanted), cell, ["households"])
    totals = np.bincount(cell, counts[wanted]).astype(float)
    types = HouseholdTypes(kinds[:, 1:].copy(), kinds[:, 0].copy(), max(len(statuses), 1))
    kept = pick(ids, peopled)
    return Population(
        ids=tuple(kept),
        names=tuple((names and names[i]) or None for i in np.flatnonzero(peopled)),
        households=gather(kept, types, cells, totals, table.file),
        statuses=tuple(statuses),
        left_out=np.zeros(len(kept)),
        disagreement=np.zeros(len(kept)),
        warnings=(*table.warnings, *warnings),
        unselected=tuple(pick(ids, ~peopled)),
        readings=(table.select(wanted).reading(totals.sum(), "households"),),
        directory=directory,
    )


def households_frame(population: Population, age_groups: Sequence[str]) -> "pd.DataFrame":
    """The plain household table, without the types that a community lacks."""
    import pandas as pd

    present = [(each, np.flatnonzero(each.counts > 0)) for each in population.households]
    ids = np.array(population.ids, dtype=object)
    columns = {"community": np.repeat(ids, [len(rows) for _, rows in present])}
    if population.statuses:
        status = np.concatenate([each.types.status[rows] for each, rows in present])
        columns["status"] = np.array(population.statuses, dtype=object)[status]
    members = np.concatenate([each.types.members[rows] for each, rows in present])
    columns.update(zip(age_groups, members.T, strict=True))
    columns["households"] = np.concatenate([each.counts[rows] for each, rows in present])
    return pd.DataFrame(columns)


def gather(
    ids: Sequence[str], types: HouseholdTypes, cells: Ints, counts: Floats, file: str
) -> list[Households]:
    """Each community's households, from the sorted, distinct cells of (communities, types)."""
    community, kind = np.divmod(cells, len(types.members))
    options = np.bincount(community, weights=(types.members + 1.0).prod(axis=1)[kind])
    check_options(options.max(), f"the households of {ids[int(options.argmax())]} have", file)
    dense = len(ids) * len(types.members) <= 10 * len(counts)
    if dense and types.option_count() <= min(MAX_OPTIONS, SHARING_WASTE * options.mean()):
        grid = np.zeros((len(ids), len(types.members)))
        grid[community, kind] = counts
        return [Households(types, row) for row in grid]
    ends = np.flatnonzero(np.diff(community)) + 1
    subsets: dict[bytes, HouseholdTypes] = {}
    households = []
    for own, own_counts in zip(np.split(kind, ends), np.split(counts, ends), strict=True):
        key = own.tobytes()
        if key not in subsets:
            subsets[key] = HouseholdTypes(types.members[own], types.status[own], types.statuses)
        households.append(Households(subsets[key], own_counts))
    return households


def no_people(empty: Sequence[str], others_remain: bool | np.bool_, file: str) -> list[str]:
    """The warning about communities with nobody in a household; an error if that is all of them."""
    if not others_remain:
        raise InputError("no community has any people in households.", file)
    if not empty:
        return []
    count = counted(len(empty), "community")
    return [f"{file}: left out {count} with nobody in a household: {first_few(empty)}."]


def _read_columns(
    table: Table, community: str, age_groups: Sequence[str]
) -> tuple[list[str], list[str] | None, Ints, Floats]:
    required = {name: table.find(name) for name in [community, *age_groups, "households"]}
    table.reject_unknown([*required, "status", "name", *UNIT_HEADERS])
    for name in [name for name, column in required.items() if column is None]:
        table.complain(f"there is no column {name!r}. Expected: {', '.join(required)}.")
    found = [column for column in required.values() if column is not None]
    if len(found) < len(required):
        table.check()

    spellings = table.text(found[0])
    status = table.find("status")
    labels = table.text(status) if status else None
    members = np.column_stack([table.numbers(name, low=0, whole=True) for name in found[1:-1]])
    counts = table.counts(found[-1])
    size = members.sum(axis=1)
    for row in np.flatnonzero(size > MAX_HOUSEHOLD_SIZE)[:5]:
        table.complain(
            f"a household of {size[row]:,.0f} members; the limit is {MAX_HOUSEHOLD_SIZE}. "
            "Each age column holds the members of one household, not a total.",
            row=int(row),
        )
    table.check()
    return spellings, labels, members.astype(np.int64), counts


def _ask_of_lookalikes(table: Table, role: str, labels: Sequence[str]) -> None:
    """A stray full stop would otherwise split a community or a status in two, unnoticed."""
    first: dict[str, str] = {}
    twins = {
        label: twin
        for label in labels
        if (twin := first.setdefault(re.sub(r"[.,;' ](?!\d)", "", fold(label)), label)) != label
    }
    if twins and role not in table.declared.values:
        pairs = first_few(f"{quoted(twin)} and {quoted(label)}" for label, twin in twins.items())
        apart = {"values": {role: {label: label for label in twins}}}
        said = f"{pairs} differ only in punctuation"
        raise table.ask("community", said, {"values": {role: twins}}, apart)


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """The sorted distinct rows, and each row's index among them. Faster than `np.unique`."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    first = np.ones(len(rows), dtype=bool)
    first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    index = np.empty(len(rows), dtype=np.int64)
    index[order] = np.cumsum(first) - 1
    return ordered[first], index


def compositions(groups: int, largest: int) -> Ints:
    """Every household of 1 to `largest` members, ordered by size."""
    check_options(comb(largest + 2 * groups, largest) - 1, f"households of up to {largest} have")
    members = np.zeros((1, 0), dtype=np.int64)
    for _ in range(groups):
        choices = largest - members.sum(axis=1) + 1
        added = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        members = np.column_stack([np.repeat(members, choices, axis=0), added])
    return members[np.argsort(members.sum(axis=1), kind="stable")][1:]


def check_options(options: float, subject: str, file: str | None = None) -> None:
    if options > MAX_OPTIONS:
        raise InputError(
            f"{subject} {options:,.0f} options (ways to choose who is vaccinated); the limit is "
            f"{MAX_OPTIONS:,} in one community. Use fewer age groups or a smaller top size.",
            file,
        )


def check_group_count(count: int) -> None:
    if not 1 <= count <= MAX_AGE_GROUPS:
        fault = f"there are {count} groups; the limit is 1 to {MAX_AGE_GROUPS}."
        raise InputError(fault, key="age_groups")
