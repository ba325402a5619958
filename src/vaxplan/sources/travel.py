"""Flows of people between communities."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.limits import MAX_TRAVEL_ROWS
from vaxplan.notices import quoted
from vaxplan.sources.communities import OUTSIDE, UNKNOWN, Places
from vaxplan.sources.dated import find_places, leave_out
from vaxplan.tables.declaration import Source, without
from vaxplan.tables.matrix import Matrix, read_matrix
from vaxplan.tables.names import header_words, listed
from vaxplan.tables.questions import Reading
from vaxplan.tables.roles import Role, TableKind
from vaxplan.tables.rows import MOST_LEFT_OUT
from vaxplan.tables.table import Table

if TYPE_CHECKING:
    from scipy import sparse

_HOME, _AWAY = r"\b(?:from|origin|home|resid\w*|source)\b", r"\b(?:to|dest\w*|work ?place|target)\b"
TRAVEL = TableKind(
    "Travel between communities",
    "Columns from, to and flow, or a square table with the communities along both sides.",
    (
        Role("from", "where people live", ("from", "origin", "geoid_o"), _HOME),
        Role("to", "where they go", ("to", "destination", "geoid_d"), _AWAY),
        Role(
            "flow",
            "flows",
            ("flow", "flows", "people"),
            r"flow|trip|commut|workers|count\b|share",
            holds="numbers",
        ),
    ),
    keys=("sum_over", "scale", "repeats", "transposed", "diagonal"),
)
_MOST_WEIGHT = 20  # in a row of shares or weights; no table of people is so small
_FEWEST_WORKERS = 0.02  # of a community
_EVERYONE = 0.75  # of a community: rows that hold fewer people count only some, such as workers


@dataclass(frozen=True, eq=False)
class Travel:
    """The flows above 0 between a case's communities, as the table gave them."""

    origin: Ints
    destination: Ints
    flow: Floats

    @property
    def in_people(self) -> bool:
        """With no flow from a community to itself, flows are people a day."""
        return not (self.origin == self.destination).any()

    def shares(self, population: Floats) -> tuple[Ints, Ints, Floats]:
        """Rows, columns and values of W: the share of a community's time spent in each."""
        leaving = np.bincount(self.origin, self.flow, len(population))
        total = np.where(leaving > 0, population if self.in_people else leaving, 1.0)
        at_home = np.maximum(1 - leaving / total, 0)
        everyone = np.arange(len(population))
        return (
            np.concatenate([self.origin, everyone]),
            np.concatenate([self.destination, everyone]),
            np.concatenate([self.flow / total[self.origin], at_home]),
        )

    def meeting(self, population: Floats) -> "sparse.csr_array":
        """H, for which H H' takes the infectious to the prevalence that each community meets."""
        from scipy import sparse

        (rows, columns, values), count = self.shares(population), len(population)
        present = np.bincount(columns, values * population[rows], count)
        scaled = values / np.sqrt(np.where(present > 0, present, 1))[columns]
        return sparse.csr_array((scaled, (rows, columns)), shape=(count, count))


def read_travel(source: Source, places: Places, population: Floats) -> tuple[Travel, Reading]:
    """A long or a square table. Raises InputError for a bad flow, or with a question."""

    def is_place(cell: str) -> bool:
        return bool(cell) and places.find(cell) != UNKNOWN

    matrix = read_matrix(source, TRAVEL, is_place, MAX_TRAVEL_ROWS)
    table = matrix.table
    if matrix.corner is not None:
        matrix = _oriented(matrix)
    origin = find_places(table, table.decoded(matrix.rows, "from"), places, "from")[matrix.row]
    visited = find_places(table, table.decoded(matrix.columns, "to"), places, "to")
    destination = visited[matrix.column]
    if empty := int((np.isnan(matrix.values) & (origin != destination)).sum()):
        table.warn(f"{empty:,} empty cells were read as 0")
    flow, inside = np.nan_to_num(matrix.values), (origin >= 0) & (destination >= 0)
    if not inside.any():
        raise table.error("no flow is between the case's communities")
    _count_lost(matrix, origin, destination, flow)
    kept = inside & (flow > 0) & ((origin != destination) | (table.declared.diagonal is not False))
    travel = Travel(origin[kept], destination[kept], flow[kept])
    _check_sense(table, travel, places, population)
    rows = table.select(np.unique(matrix.table_row[kept]))
    return travel, rows.reading(travel.flow.sum(), "in all flows")


def _oriented(matrix: Matrix) -> Matrix:
    """A square table with its rows as where people live. A corner such as "to/from" says so."""
    table, words = matrix.table, header_words(matrix.corner or "")
    if not (all(matrix.rows) and all(matrix.columns)):
        fault = f"this is a {len(matrix.rows)} by {len(matrix.columns)} table with no labels"
        raise table.error(f"{fault}; put the communities' ids along both sides")
    if table.declared.transposed is not None or not re.match(_AWAY, words):
        return matrix
    if re.search(_HOME, words):
        return matrix.transposed()
    said = f"{quoted(matrix.corner or '')} heads the rows, so they may be where people go"
    raise table.ask("transposed", said, {"transposed": True}, {"transposed": False})


def _count_lost(matrix: Matrix, origin: Ints, destination: Ints, flow: Floats) -> None:
    """Say what goes to places outside the case. Asks, if much goes to or from unknown ones."""
    table, starts_inside = matrix.table, origin >= 0
    if lost := flow[starts_inside & (destination == OUTSIDE)].sum():
        part = f"{lost / flow[starts_inside].sum():.1%} of all"
        table.warn(f"flows to communities that are not planned for, {part}, were dropped")
    if matrix.corner is None:
        rows = table.select(matrix.table_row)
        ends = (destination, origin) if table.declared.transposed else (origin, destination)
        for role, own in zip(("from", "to"), ends, strict=True):
            counted = flow * (starts_inside | (own == UNKNOWN) & (destination >= 0))
            leave_out(rows, table.used_for(role)[0], own == UNKNOWN, counted, "outside the case")
    elif lost := flow[(unknown := starts_inside & (destination == UNKNOWN))].sum():
        labels = [matrix.columns[at] for at in np.unique(matrix.column[unknown])]
        share = lost / flow[starts_inside].sum()
        said = f"{share:.1%} of all flows go outside the case, to {listed(labels, 4)}"
        if share > MOST_LEFT_OUT:
            answer = {"ignore": labels} if table.find(labels[0]) else without(matrix.corner, labels)
            raise table.ask("left-out", said, answer, answer)
        table.warn(f"{said}. They were left out")


def _check_sense(table: Table, travel: Travel, places: Places, population: Floats) -> None:
    leaving = np.bincount(travel.origin, travel.flow, len(population))
    rule = "with no flow from a community to itself, flows are people a day"
    if travel.in_people:
        if over := places.named(np.flatnonzero(leaving > population * (1 + 1e-9))):
            table.complain(f"{rule}, but more leave {over} than live there")
        elif 0 < leaving.max() <= 1 and table.declared.scale is None:
            said = f"{rule}, but these look like shares. If so, add the share who stay"
            raise table.ask("unit", said, None, {"scale": 1})
        return
    staying = travel.origin[travel.origin == travel.destination]
    all_leave = places.named(np.setdiff1d(travel.origin, staying))
    held = leaving.sum() / population[leaving > 0].sum()
    sums = leaving[leaving > 0]
    are_shares = sums.max() <= _MOST_WEIGHT or np.allclose(sums, 100, rtol=0.05)
    if table.declared.diagonal is None and (all_leave or (held < _EVERYONE and not are_shares)):
        said = f"its rows hold {held:.0%} of the people, as a table of workers does"
        said += ", so the rest may stay at home"
        if all_leave:
            said = f"there is no flow from {all_leave} to itself, so all of its people would leave"
        likeliest = None if are_shares else {"diagonal": bool(held < _FEWEST_WORKERS)}
        raise table.ask("diagonal", said, likeliest, {"diagonal": True})
    if absent := places.absent(travel.origin):
        table.warn(f"there are no flows from {absent}, whose people stay at home")
