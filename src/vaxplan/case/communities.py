"""Each community's own settings, from its row of the communities table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.case.inputs import Memo
from vaxplan.case.schema.labels import Labels, key_of, name_of
from vaxplan.case.schema.overrides import Overridden
from vaxplan.case.schema.parameter import AGE, PERSON, STATUS, band_starts
from vaxplan.case.schema.settings import OWN, QUALIFIED, TARGETS, Settings
from vaxplan.case.uncertainty.blocks import UncertaintyBlock, unknown_name
from vaxplan.case.uncertainty.values import Series
from vaxplan.errors import Faults, message_of
from vaxplan.model.community import Community, Vaccine
from vaxplan.model.measures import MEASURES, Risk
from vaxplan.notices import case_key, notice
from vaxplan.phrases import first_few, joined
from vaxplan.sources.communities import (
    COMMUNITY,
    UNKNOWN,
    Directory,
    Places,
    columns_asked,
    community_column,
)
from vaxplan.sources.population import Population
from vaxplan.tables.names import community_key
from vaxplan.tables.questions import Reading
from vaxplan.tables.table import Table

# With no qualifier these bound the whole community, and are no default for an age group.
_TOTALS = {"min_coverage": "min_total_coverage", "max_coverage": "max_total_coverage"}
_BY_LABEL = QUALIFIED | {"penalty": OWN["penalty"]}
# The columns that are fields of `Community` as they stand.
_PLAIN = [each.name for each in fields(Community) if each.name in OWN.keys() - _BY_LABEL]


@dataclass(frozen=True, eq=False)
class CommunityTable:
    """The table of each community's name and own numbers."""

    file: str
    ids: Mapping[str, str]  # how each community key was written
    names: Mapping[str, str]
    columns: tuple[str, ...]  # of numbers
    numbers: Mapping[str, Mapping[str, float]]  # by community key and column; no empty cells
    readings: tuple[Reading, ...] = ()
    attributes: Mapping[str, list[list[str]]] = field(default_factory=dict)  # that `only` uses


NO_TABLE = CommunityTable("", {}, {}, (), {})


def read_communities(table: Table, only: Sequence[str] | None = None) -> CommunityTable:
    """Raises InputError with every unknown column, faulty cell and repeated community."""
    known, asked = ["community", "name", *OWN], columns_asked(table, only)
    numbers: dict[str, Floats] = {}
    seen: dict[str, str] = {}
    for column in table.columns:
        if seen.setdefault(key_of(column), column) != column:
            table.complain(f"the columns '{seen[key_of(column)]}' and '{column}' are the same")
        elif limits := name_of(column) in OWN and OWN[name_of(column)].range:
            numbers[column] = table.numbers(
                column, low=limits.low, high=limits.high, whole=limits.whole, optional=True
            )
            for row in np.flatnonzero((numbers[column] == limits.low) & limits.above_low)[:10]:
                table.complain(f"expected {limits}, not 0", row=int(row), column=column)
    seen["community"] = community_column(table, required=True) or COMMUNITY.name
    for column in table.unclaimed(len(table.columns)):
        if key_of(column) not in known:
            table.complain(unknown_name("column", column, known) + table.if_unwanted(column))
    ids: dict[str, str] = {}
    for row, written in enumerate(table.text(seen["community"])):
        if written and community_key(written) in ids:
            table.complain(f"'{written}' has a row already", row=row, column=seen["community"])
        ids[community_key(written)] = written
    table.check()
    names = table.text(seen["name"], required=False) if "name" in seen else [""] * len(ids)
    lists = {column: values.tolist() for column, values in numbers.items()}
    rows = {
        key: {column: cells[row] for column, cells in lists.items() if not math.isnan(cells[row])}
        for row, key in enumerate(ids)
    }
    named = {key: name for key, name in zip(ids, names, strict=True) if name}
    table.use("name", *filter(None, [seen.get("name")]))
    attributes = {name: [table.text(column, required=False)] for name, column in asked.items()}
    reading = table.reading(len(ids), "communities")
    return CommunityTable(table.file, ids, named, tuple(numbers), rows, (reading,), attributes)


def columns_in_force(
    table: CommunityTable, settings: Settings, changes: Overridden
) -> tuple[list[str], list[str]]:
    """The table's columns that `--set` and the risk measure leave in force, and any warnings."""
    columns, warnings = [], list[str]()
    for column in table.columns:
        name, section = name_of(column), OWN[name_of(column)].section
        removed = (section,) in changes.keys and section not in changes.document
        if name in TARGETS and name not in MEASURES[settings.risk.measure].targets:
            if ("risk", "measure") not in changes.keys:
                said = f"{table.file}: this measure of risk does not use "
                warnings.append(said + case_key(name) + ".")
        elif not (removed or changes.pins(section, column)):
            columns.append(column)
            if OWN[name].by == PERSON and changes.pins(section, name):
                said = f"{table.file}: its column {column} is more specific than the "
                key = case_key(f"vaccine.{name}")
                warnings.append(said + key + " that was set, so it still applies.")
    return columns, warnings


class CommunityMaker:
    """Combines the case's settings with each community's. Equal vaccines are one object."""

    def __init__(
        self,
        settings: Settings,
        qualified: Mapping[str, float],
        table: CommunityTable,
        columns: Iterable[str],
        labels: Labels,
        memo: Memo,
        faults: Faults,
    ) -> None:
        self._settings, self._table, self._labels, self._memo = settings, table, labels, memo
        self._base = {name: getattr(settings.vaccine, name) for name in QUALIFIED}
        self._base |= {key_of(f"penalty:{level.name}"): level.penalty for level in settings.levels}
        self._columns = {text: labels.column(text) for text in self._base}
        for text, value in qualified.items():
            with faults.gathering(f"vaccine.{text}"):
                if key_of(text) in self._base:
                    raise ValueError("it is given twice")
                self._columns[key_of(text)], self._base[key_of(text)] = labels.column(text), value
        self._keys = {text: key_of(text) for text in columns}
        for text, key in self._keys.items():
            try:
                if key == "penalty":
                    raise ValueError("name the level, as in 'penalty:LEVEL'")
                self._columns[key] = labels.column(text)
            except ValueError as error:
                faults.add(None, f"column '{text}': {error}", table.file)
        self._winners: dict[tuple[str, ...], dict[str, list[str | None]]] = {}

    def numbers(self, key: str) -> dict[str, float]:
        """A community's own numbers that are in force, by column key."""
        row = self._table.numbers.get(key, {})
        return {self._keys[text]: value for text, value in row.items() if text in self._keys}

    def fields(self, places: Places, faults: Faults) -> list[dict[str, Any]]:
        """For each community, the fields of `Community` that come from settings.

        A fault is recorded once, with the communities that it affects.
        """
        found, failed = [], dict[str, list[str]]()
        made: dict[tuple[tuple[str, float], ...], dict[str, Any]] = {}
        for name, numbers in zip(places.ids, map(self.numbers, places.keys), strict=True):
            try:
                if (same := tuple(numbers.items())) not in made:
                    made[same] = self._fields(numbers)
                found.append(made[same])
            except ValueError as error:
                failed.setdefault(message_of(error), []).append(name)
        for reason, names in failed.items():
            whom = "" if len(names) == len(places.ids) else f" (for {first_few(names)})"
            faults.add(None, reason + whom)
        return found

    def _fields(self, numbers: dict[str, float]) -> dict[str, Any]:
        values = self._base | numbers
        cells = {
            name: tuple(values[k] if k else _BY_LABEL[name].default for k in keys)
            for name, keys in self._winning_keys(tuple(values)).items()
        }
        own: dict[str, Any] = {"penalty": cells.pop("penalty"), "risk": self._risk(numbers)}
        own["vaccine"] = self._vaccine(values, cells)
        for name in _PLAIN:
            own[name] = numbers.get(name, getattr(self._settings.supply, name, OWN[name].default))
        return own

    def _winning_keys(self, present: tuple[str, ...]) -> dict[str, list[str | None]]:
        """For each setting and each of its cells, the key that gives its value."""
        if present not in self._winners:
            labels, winners = self._labels, {}
            offered = [self._columns[key] for key in present if key not in _TOTALS]
            for name, row in _BY_LABEL.items():
                columns = [column for column in offered if column.name == name]
                found = [labels.winner(columns, at) for at in labels.cells(row.by)]
                winners[name] = [key_of(column.text) if column else None for column in found]
            self._winners[present] = winners
        return self._winners[present]

    def _risk(self, numbers: Mapping[str, float]) -> Risk:
        risk = self._settings.risk
        wanted = MEASURES[risk.measure].targets
        target = {key: numbers[key] for key in wanted if key in numbers} or {
            key: value for key in wanted if (value := getattr(risk, key)) is not None
        }
        if len(target) > 1:
            said = notice(" gives both excess and `excess_share`; keep one")
            raise ValueError(self._table.file + said)
        if wanted and not target:
            keys = joined([case_key(f"risk.{name}") for name in wanted], "or")
            raise ValueError("this measure of risk needs " + keys)
        rest = {name: numbers.get(name, v) for name, v in risk if name not in ("measure", *TARGETS)}
        return MEASURES[risk.measure](**target, **rest)

    def _vaccine(
        self, values: Mapping[str, float], cells: Mapping[str, tuple[float, ...]]
    ) -> Vaccine:
        plain = {name: value for name, value in self._settings.vaccine if name not in cells}
        for name in plain.keys() & values.keys():
            limits = OWN[name].range
            plain[name] = int(values[name]) if limits and limits.whole else values[name]
        plain |= {total: values[name] for name, total in _TOTALS.items()}
        del plain["priority"]  # the case's, and the same in every community
        plain["band_starts"] = band_starts(plain.pop("size_bands"))

        def make() -> Vaccine:
            arrays: dict[str, Any] = {}
            for name, own in cells.items():
                shape = [self._labels.count(k) for k in (STATUS, AGE) if k in QUALIFIED[name].by]
                arrays[name] = np.array(own, dtype=float).reshape(shape)
            return Vaccine(**arrays, **plain)

        return self._memo.get(("vaccine", *cells.items(), *plain.items()), make)


def only_as_ids(only: Sequence[str], table: CommunityTable) -> list[str]:
    """`only`, with ids for the entries that need the communities table's names or columns."""
    names = [table.names.get(key, "") for key in table.ids]
    ids = Directory(list(table.ids.values()))
    known = Directory(ids.ids, [names], table.attributes)
    entries = []
    for entry in only:
        sign, bare = ("!", entry[1:]) if entry.startswith("!") else ("", entry)
        found = [] if ids.matching(bare) else known.matching(bare)
        entries += [sign + known.ids[index] for index in found] or [entry]
    return entries


def places_of_case(
    population: Population, table: CommunityTable, only: Sequence[str] | None
) -> Places:
    """The case's communities, under every name that the households or `table` give them."""
    keys = map(community_key, population.ids)
    each = zip(keys, population.names, population.ids, strict=True)
    names = tuple(table.names.get(key) or name or own for key, name, own in each)
    known = population.directory or Directory([*population.ids, *population.unselected])
    if table.names:
        aliases = [table.names.get(key, "") for key in known.keys]
        known = replace(known, aliases=[*known.aliases, aliases])
    return Places(population.ids, names, known, only)


def matched_table(table: CommunityTable, places: Places, faults: Faults) -> CommunityTable:
    """The communities table, under the communities' own keys."""
    new = _own_keys(table.ids, places, faults, "communities", table.file)
    return replace(
        table,
        ids={new[key]: name for key, name in table.ids.items()},
        names={new[key]: name for key, name in table.names.items()},
        numbers={new[key]: row for key, row in table.numbers.items()},
    )


def matched_block(block: UncertaintyBlock, places: Places, faults: Faults) -> UncertaintyBlock:
    """A block under the communities' own keys. It must have rows for each."""
    if block.shared:
        return block
    new = _own_keys(block.ids, places, faults, block.key, block.table)
    present = {new[old] for old in block.rows if old}
    if absent := [own for own, k in zip(places.ids, places.keys, strict=True) if k not in present]:
        said = f"there are no rows for {first_few(absent)}. "
        advice = notice("Add them, or list the communities to plan for in `only`")
        faults.add(block.key, said + advice, block.table, "only")
    if list(new) == list(new.values()):
        return block
    ids = dict(zip(places.keys, places.ids, strict=True))

    def renamed(series: Series) -> Series:
        each = ((old and new.get(old, old), own) for old, own in series.days.items())
        days = {k: replace(own, community=ids.get(k or "", own.community)) for k, own in each}
        return replace(series, days=days)

    return replace(
        block,
        rows={old and new[old]: rows for old, rows in block.rows.items()},
        ids={new[old]: name for old, name in block.ids.items()},
        owners={source: new[old] for source, old in block.owners.items()},
        sources=tuple(renamed(s) if isinstance(s, Series) else s for s in block.sources),
    )


def _own_keys(
    written: Mapping[str, str], places: Places, faults: Faults, where: str, file: str | None
) -> dict[str, str]:
    """For the key of each spelling, that of its community. One not planned for keeps its own."""
    new, first, strangers = {}, dict[str, str](), []
    for old, name in written.items():
        found, called = places.find(name), places.known.called(name)
        new[old] = places.keys[found] if found >= 0 else old
        if found == UNKNOWN and (
            called or not places.only or Directory([name]).would_keep(places.only)[0]
        ):
            strangers.append(name)
        if (twin := first.setdefault(new[old], name)) != name:
            faults.add(where, f"{twin!r} and {name!r} are one community; spell it one way", file)
    if strangers:
        why = places.why_unknown(strangers[0])
        said = f"there are no households for {first_few(strangers)}: {why}. "
        advice = notice("To plan for some communities, list them in `only`")
        if len(strangers) == len(written) > 1:
            advice = notice("If one of them stands for all, choose its rows with `table.where`")
        faults.add(where, said + advice, file, remedy="only")
    return new
