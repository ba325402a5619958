"""Reading a policy to evaluate: by kind of household, or as a share of each age group."""

from collections.abc import Sequence
from functools import cache, partial
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from vaxplan.arrays import Floats, Ints
from vaxplan.case.case import Case
from vaxplan.limits import MAX_HOUSEHOLD_SIZE
from vaxplan.model.community import Community
from vaxplan.model.households import HouseholdTypes, Offers, Policy
from vaxplan.notices import quoted
from vaxplan.phrases import first_few
from vaxplan.sources.communities import UNKNOWN, Directory, Places
from vaxplan.sources.population import distinct_rows
from vaxplan.tables.declaration import Source
from vaxplan.tables.names import fold, listed
from vaxplan.tables.reader import make_table, read_table
from vaxplan.tables.table import Table

_NAMED = 10  # faults of one kind that are each reported
_KEYS = "community", "name", "household_size"
_BESIDE = "people", "invited", "vaccinated", "doses"  # what else a result's coverage.csv holds
_ROUNDED = 1.001e-3  # shares this near to summing to 1 are rescaled, as probabilities are


class PolicyFile(NamedTuple):
    """A policy table as it was read: each community's policy and level."""

    policies: Sequence[Policy | Offers]  # in the case's order, like the next
    levels: list[int | None]  # from the optional column `level`
    warnings: list[str]


def read_policy(case: Case, source: str | Path | pd.DataFrame) -> PolicyFile:
    """By household type, or as a share of each age group. Raises InputError with every fault."""
    doses = [f"vaccinate:{group}" for group in case.age_groups]
    known = ["community", *["status"] * bool(case.statuses), *case.age_groups, *doses, "share"]
    by_age = [f"{kind}:{group}" for kind in ("invite", "coverage") for group in case.age_groups]
    by_age += ["age_group", "coverage"]
    if isinstance(source, pd.DataFrame):
        cells = source.astype(object).where(source.notna(), "").map(str).to_numpy().tolist()
        header = list(map(str, source.columns))
        table = make_table(Source.of(Path("policy")), "the policy", [header, *cells])
    else:
        table = read_table(Path(source), expect=[*known, *by_age])
    policies: Sequence[Policy | Offers]
    if table.find("share", *doses) or not table.find(*by_age, *case.age_groups):
        policies, owner = _by_household(case, table, known, doses)
    else:
        policies, owner = _by_age(case, table)
    given = _levels(case, table, owner)
    table.check()
    return PolicyFile(policies, given, table.warnings)


def _communities(case: Case, table: Table) -> Ints:
    """Each row's community; negative if it is not planned, or unknown and so a problem."""
    ids, names = zip(*((each.id, each.name) for each in case.communities), strict=True)
    places = case.origin.places if case.origin else Places(ids, names, Directory(ids, [names]))
    cells = table.text(column := table.find("community") or "community")
    found = places.find_all(cells)
    for cell in list(dict.fromkeys(filter(None, compress(cells, found == UNKNOWN))))[:_NAMED]:
        table.complain(places.why_unknown(cell), row=cells.index(cell), column=column)
    return found


def _choices(table: Table, column: str, names: tuple[str, ...]) -> Ints:
    index, cells = {fold(name): n for n, name in enumerate(names)}, table.text(column)
    places = {cell: index.get(fold(cell), UNKNOWN) for cell in dict.fromkeys(cells)}
    for cell in [cell for cell, place in places.items() if cell and place == UNKNOWN][:_NAMED]:
        message = f"found {quoted(cell)}; expected one of {listed(names)}"
        table.complain(message, row=cells.index(cell), column=column)
    return np.array([places[cell] for cell in cells], dtype=np.int64)


def _one_level(table: Table, level: Ints, rows: Ints) -> int | None:
    if not len(rows := rows[level[rows] >= 0]):
        return None
    if len(other := rows[level[rows] != level[rows[0]]]):
        message = f"row {table.row_numbers[rows[0]]} gives this community another level"
        table.complain(message, row=int(other[0]), column="level")
    return int(level[rows[0]])


def _levels(case: Case, table: Table, owner: Ints) -> list[int | None]:
    """Each community's, from the optional column `level`. Also notes those with no rows."""
    rows = _rows_by_community(case, owner)
    if absent := [c.id for c, own in zip(case.communities, rows, strict=True) if not len(own)]:
        table.complain(
            f"there are no rows for {first_few(absent)}. Add them, or list the communities to "
            "evaluate in `only`"
        )
    if not (case.levels and table.find("level")):
        return [None] * len(rows)
    level = _choices(table, "level", case.levels)
    return [_one_level(table, level, own) for own in rows]


def _rows_by_community(case: Case, owner: Ints) -> list[Ints]:
    order = np.argsort(owner, kind="stable")
    starts = np.searchsorted(owner[order], np.arange(len(case.communities) + 1))
    return np.split(order, starts)[1:-1]


def _by_age(case: Case, table: Table) -> tuple[list[Offers], Ints]:
    """Each community's offers, and each row's community. Faults are left with the table.

    A table with no `status` or no `household_size` gives the same share to them all.
    """
    invited, known, group, share = _shares(case, table)
    optional = ["status"] * bool(case.statuses) + ["level"] * bool(case.levels)
    table.reject_unknown([*_KEYS, *known, *optional])
    owner = _communities(case, table)
    status = size = None
    if case.statuses and table.find("status"):
        status = _choices(table, "status", case.statuses)
    if table.find("household_size"):
        size = table.numbers("household_size", low=1, high=MAX_HOUSEHOLD_SIZE, whole=True)
    table.check()
    people = [community.households.by_size for community in case.communities]
    coverage = [np.full(count.shape, np.nan) for count in people]
    for row in np.flatnonzero(owner >= 0).tolist():
        cells = coverage[owner[row]][
            slice(None) if status is None else slice(status[row], status[row] + 1),
            slice(None) if size is None else slice(int(size[row]) - 1, int(size[row])),
            slice(None) if group is None else slice(group[row], group[row] + 1),
        ]
        if not np.isnan(cells).all():
            table.complain("an earlier row is for the same people", row=row, column="community")
        cells[:] = share[row]
    planned = np.unique(owner[owner >= 0]).tolist()
    gaps = ((n, np.argwhere(np.isnan(coverage[n]) & (people[n] > 0))) for n in planned)
    lacking = [(n, cells[0]) for n, cells in gaps if len(cells)]
    for n, (kind, members, age) in lacking[:_NAMED]:
        whose = "" if status is None else f" in {case.statuses[kind]} households"
        whose += "" if size is None else f", for a household size of {members + 1}"
        name, label = quoted(case.communities[n].id), quoted(case.age_groups[age])
        table.complain(f"{name} has no share for {label}{whose}; give 0 for nobody")
    offers = []
    for community, given in zip(case.communities, coverage, strict=True):
        accepting = community.vaccine.uptake[:, None] if invited else 1.0
        offers.append(Offers(np.nan_to_num(given) * accepting))
    return offers, owner


def _shares(case: Case, table: Table) -> tuple[bool, list[str], Ints | None, Floats]:
    """Whether they are of people invited, their columns, each row's age group, and the shares.

    The age groups are None where each has a column of its own.
    """
    if table.find("age_group"):
        group = _choices(table, "age_group", case.age_groups)
        share = table.numbers("coverage", low=0, high=1)
        return False, ["age_group", "coverage", *_BESIDE], group, share
    forms = [[kind + group for group in case.age_groups] for kind in ("invite:", "coverage:", "")]
    names = max(forms, key=lambda form: sum(table.find(name) is not None for name in form))
    # A result leaves the cell of an empty age group blank.
    columns = [table.numbers(name, low=0, high=1, optional=True) for name in names]
    return names is forms[0], names, None, np.column_stack(columns)


def _by_household(
    case: Case, table: Table, known: list[str], doses: list[str]
) -> tuple[list[Policy], Ints]:
    """Each community's policy, and each row's community."""
    table.reject_unknown([*known, *["level"] * bool(case.levels)])
    owner = _communities(case, table)
    status = _choices(table, "status", case.statuses) if case.statuses else np.zeros_like(owner)
    count = partial(table.numbers, low=0, high=MAX_HOUSEHOLD_SIZE, whole=True)
    members = np.column_stack(list(map(count, case.age_groups)))
    invited = np.column_stack(list(map(count, doses)))
    share = table.numbers("share", low=0)  # one above 1 shows in its sum
    for row, group in np.argwhere(invited > members)[:1000].tolist():
        message = f"{invited[row, group]:g} are vaccinated, of {members[row, group]:g} members"
        table.complain(message, row=row, column=doses[group])
    if not all(map(table.find, known)):
        table.check()
    kinds = np.column_stack([np.where(status < 0, np.nan, status), members])
    whole = np.nan_to_num(invited).astype(np.int64)
    return _matched(case, table, owner, kinds, whole, share), owner


def _matched(
    case: Case, table: Table, owner: Ints, kinds: Floats, invited: Ints, share: Floats
) -> list[Policy]:
    """Each community's policy. A row's kind is its status and members, with NaN for a fault."""
    placed, whole = ~np.isnan(kinds.sum(axis=1)), np.nan_to_num(kinds).astype(np.int64)
    distinct, kind_of_row = distinct_rows(whole) if len(whole) else (whole, whole[:, 0])

    @cache
    def type_of_kind(types: HouseholdTypes) -> Ints:
        own = np.column_stack([types.status, types.members]).tolist()
        index = {tuple(kind): n for n, kind in enumerate(own)}
        return np.array([index.get(tuple(kind), -1) for kind in distinct.tolist()], np.int64)

    policies, missing, missed, spare, rescaled = [], list[str](), 0, 0, 0
    for community, own in zip(case.communities, _rows_by_community(case, owner), strict=True):
        types, counts = community.households.types, community.households.counts
        rows = own[placed[own]]
        kind = type_of_kind(types)[kind_of_row[rows]]
        here = (kind >= 0) & (counts[kind] > 0)
        spare += int((~here & invited[rows].any(axis=1)).sum())
        rows, kind = rows[here], kind[here]
        total = np.bincount(kind, share[rows], len(types.members))
        given = np.bincount(kind, minlength=len(total)) > 0
        # A row that cannot be placed could be any kind's, so the sums would only mislead.
        if len(own) and placed[own].all():
            for bad in np.flatnonzero(given & (np.abs(total - 1) > _ROUNDED))[:_NAMED].tolist():
                said = f"the shares of {_described(case, community, bad)} sum to {total[bad]:.6g}"
                table.complain(f"{said}, not 1", row=int(rows[kind == bad][0]), column="share")
            lacking = np.flatnonzero(~given & (counts > 0)).tolist()
            missing += [_described(case, community, k) for k in lacking[: _NAMED - len(missing)]]
            missed += len(lacking)
        rescaled += int((given & (np.abs(total - 1) > 1e-6)).sum())
        rest = np.flatnonzero(~given)
        doses = np.vstack([invited[rows], 0 * types.members[rest]])
        shares = np.concatenate([share[rows] / np.maximum(total[kind], 0.5), np.ones(len(rest))])
        policies.append(Policy(np.concatenate([kind, rest]), doses, shares))
    strays = ", or its community is misspelt" if (owner == UNKNOWN).any() else ""
    for households in missing:
        table.complain(f"there is no row for {households}{strays}")
    if missed > _NAMED:
        table.complain(f"{missed - _NAMED:,} more kinds of household have no row")
    if spare:
        what = "a kind of household that their community does not have"
        table.warn(f"{spare:,} of the rows vaccinate in {what}, and count for nothing.")
    if rescaled:
        what = f"the shares of {rescaled:,} kinds of household"
        table.warn(f"{what} were within 0.1% of summing to 1, and were rescaled.")
    return policies


def _described(case: Case, community: Community, kind: int) -> str:
    types = community.households.types
    members = zip(types.members[kind].tolist(), case.age_groups, strict=True)
    status = f"{case.statuses[types.status[kind]]} " if case.statuses else ""
    who = ", ".join(f"{count} in {quoted(group)}" for count, group in members if count)
    return f"the {status}households of {quoted(community.id)} with {who}"
