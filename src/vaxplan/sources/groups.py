"""The size of a campaign's group, such as health workers, in each community."""

from collections.abc import Sequence

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.notices import quoted
from vaxplan.sources.bands import parse_band
from vaxplan.sources.communities import COMMUNITY, OUTSIDE, UNKNOWN, Places, community_column
from vaxplan.sources.dated import AGE_GROUP, age_column, leave_out, places_of
from vaxplan.tables.names import listed
from vaxplan.tables.questions import Reading
from vaxplan.tables.roles import Role, TableKind, require
from vaxplan.tables.rows import complain_of_repeats, settle_splits
from vaxplan.tables.table import Table

_PEOPLE = Role(
    "people",
    "the group's people",
    ("people", "count", "workers", "staff", "residents"),
    holds="numbers",
    vague=("count", "residents"),  # of a care home, or of the whole community
)
_SHARE = Role("share", "the group's share", ("share",), holds="numbers")
GROUP_PEOPLE = TableKind(
    "People by community",
    "Columns community and people.",
    (COMMUNITY, _PEOPLE),
    keys=("sum_over", "scale", "repeats"),
)
GROUP_SHARES = TableKind(
    "Share by community",
    "A row per community, with a column of shares for each age group.",
    (COMMUNITY, AGE_GROUP, _SHARE),
    parse_band,
    keys=("repeats",),
)
_TWICE = "this community has such a row already"


def read_group_people(table: Table, places: Places) -> tuple[Floats, Reading]:
    """People by community. Every community needs a row."""
    table, place, column = _own_rows(table, places)
    count = require(table, _PEOPLE)
    people = table.counts(count)
    table.check()
    known = np.where(place == UNKNOWN, len(places.ids) + np.arange(len(place)), place)
    parts = settle_splits(table, known, [count])
    leave_out(table, column, place == UNKNOWN, people * parts.kept, "outside the case")
    kept = parts.kept & (place >= 0)
    cell = place * len(parts.names) + parts.part
    complain_of_repeats(table.select(kept), cell[kept], _TWICE, 10)
    by_community = np.bincount(place[kept], people[kept], len(places.ids)).astype(float)
    return by_community, table.select(kept).reading(by_community.sum(), "people")


def read_group_shares(
    table: Table, places: Places, age_groups: Sequence[str], wanted: Sequence[int]
) -> tuple[Floats, Reading]:
    """Shares by (community, age group).

    The table has a column for each `wanted` age, or a `share` with or without an `age_group`.
    """
    table, place, _ = _own_rows(table, places)
    table, place = table.select(place >= 0), place[place >= 0]
    share = table.find(_SHARE.name)
    column, age = share and age_column(table, age_groups), np.zeros_like(place)
    if column:
        fault = f"is not one of the age groups {listed(age_groups)}"
        table.text(column)  # an empty cell is a problem too
        age = table.positions(column, age_groups, lambda label: f"{quoted(label)} {fault}")
    names = {at: table.find(age_groups[at]) or share or age_groups[at] for at in wanted}
    values = {at: table.numbers(name, low=0, high=1) for at, name in names.items()}
    table.check()
    cell = place * len(age_groups) + age
    kept = settle_splits(table, cell).kept
    complain_of_repeats(table.select(kept), cell[kept], _TWICE, 10)
    shares = np.zeros((len(places.ids), len(age_groups)))
    for at in wanted:
        rows = kept & (age == at) if column else kept
        shares[place[rows], at] = values[at][rows]
        if absent := places.absent(place[rows]):
            table.complain(f"there is no row for age {age_groups[at]} in {absent}")
    return shares, table.select(kept).reading()


def _own_rows(table: Table, places: Places) -> tuple[Table, Ints, str]:
    """The rows that `only` does not leave out, their communities, and the column of those."""
    column = community_column(table, places, required=True) or COMMUNITY.name
    place = places_of(table, column, places)
    if absent := places.absent(place):
        table.complain(f"there are no rows for {absent}. Add them, with 0 if need be")
    return table.select(place != OUTSIDE), place[place != OUTSIDE], column
