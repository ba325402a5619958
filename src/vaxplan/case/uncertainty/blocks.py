"""Reading one `[[uncertainty]]` block, inline or from a table, into rows for each community."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from pydantic import ValidationError

from vaxplan.arrays import Floats, Ints
from vaxplan.case.inputs import Inputs
from vaxplan.case.schema.labels import key_of, name_of
from vaxplan.case.schema.overrides import rival_columns
from vaxplan.case.schema.parameter import SHARE, read_label
from vaxplan.case.schema.settings import SCENARIOS, SUM_TOLERANCE, UNCERTAIN
from vaxplan.case.uncertainty.values import (
    Distribution,
    Series,
    joint_bins,
    read_distribution,
    read_series,
)
from vaxplan.errors import Faults, InputError
from vaxplan.limits import MAX_SCENARIOS
from vaxplan.notices import either, notice, quoted
from vaxplan.phrases import first_few
from vaxplan.sources.bands import parse_band
from vaxplan.sources.communities import COMMUNITY, community_column, group_ids
from vaxplan.sources.dated import AGE_GROUP
from vaxplan.tables.declaration import READING_KEYS, Declaration, Source
from vaxplan.tables.formats.grid import factorise
from vaxplan.tables.names import community_key, suggestion
from vaxplan.tables.questions import Reading
from vaxplan.tables.reader import read_table
from vaxplan.tables.roles import choose
from vaxplan.tables.rows import combined, earlier_rows, without_repeats
from vaxplan.tables.settings import explain
from vaxplan.tables.table import Table

ROW_COLUMNS = ("community", "label", "probability")
COLUMNS = [*ROW_COLUMNS, *UNCERTAIN]
NUMBER = -1  # in `BlockRows.source`: the cell is a plain number
_LONGEST_KEY = 40  # characters


def digest(*parts: object) -> bytes:
    """A short stand-in for these arrays and values, to find equal ones by."""
    made = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            made.update(b"%a%b" % (part.shape, part.tobytes()))
        else:
            made.update(repr(part).encode())
    return made.digest()


@dataclass(frozen=True, eq=False)
class BlockRows:
    """One community's joint distribution of a block's parameters."""

    weight: Floats  # (rows,): the probabilities as written, all above 0
    values: Floats  # (rows, columns)
    source: Ints  # (rows, columns): NUMBER, or an index into the block's `sources`
    labels: tuple[str, ...] | None
    _fingerprints: dict[object, bytes] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def probability(self) -> Floats:
        return self.weight / float(self.weight.sum())

    @cached_property
    def has_distribution(self) -> bool:
        return bool((self.source != NUMBER).any())

    @cached_property
    def fingerprint(self) -> bytes:
        return digest(self.weight, self.values, self.source, self.labels)

    def fingerprint_of(self, columns: tuple[int, ...], weighted: bool = True) -> bytes:
        """Of some columns alone. Where they are the same in every row, the rows do not matter."""
        if (columns, weighted) not in self._fingerprints:
            cells = np.hstack([self.values[:, columns], self.source[:, columns]])
            parts = [cells[0]] if (cells == cells[0]).all() else [cells, weighted and self.weight]
            self._fingerprints[columns, weighted] = digest(*parts)
        return self._fingerprints[columns, weighted]

    def take(self, index: Ints) -> "BlockRows":
        labels = self.labels and tuple(self.labels[i] for i in index)
        return BlockRows(self.weight[index], self.values[index], self.source[index], labels)


@dataclass(frozen=True, eq=False)
class UncertaintyBlock:
    """One independent factor of the uncertainty: its columns, and each community's rows."""

    key: str  # such as uncertainty.0
    table: str | None  # the file's name, for messages
    columns: tuple[str, ...]
    rows: Mapping[str | None, BlockRows]  # by community key, or under None for all of them
    ids: Mapping[str, str]  # how each community key was written
    sources: tuple[Distribution | Series, ...]
    sources_of: tuple[tuple[int, ...], ...]  # for each column, those that it uses
    owners: Mapping[int, str]  # for each source that is one community's, its key
    readings: tuple[Reading, ...] = ()

    def __post_init__(self) -> None:
        if not self.rows:
            raise InputError("its series have no community in common", key=self.key)

    @property
    def shared(self) -> bool:
        return None in self.rows

    def rows_of(self, communities: Sequence[str]) -> list[BlockRows]:
        """The rows of each of these community keys, or else the one set that all share."""
        return [self.rows[None]] if self.shared else [self.rows[key] for key in communities]

    def distributions(self, column: int) -> dict[int, Distribution]:
        used = ((index, self.sources[index]) for index in self.sources_of[column])
        return {index: each for index, each in used if isinstance(each, Distribution)}


@dataclass
class _BlockCells:
    """A block's columns as read: each has one cell, or one for every row."""

    texts: dict[str, list[str]] = field(default_factory=dict)
    numbers: dict[str, Floats] = field(default_factory=dict)
    source: dict[str, list[int]] = field(default_factory=dict)
    sources: list[Distribution | Series] = field(default_factory=list)
    table: str | None = None
    readings: list[Reading] = field(default_factory=list)


def read_blocks(
    given: object, set_keys: frozenset[tuple[str, ...]], inputs: Inputs, faults: Faults
) -> list[UncertaintyBlock]:
    """The blocks that read without fault. A column in `set_keys` wins over a table's own."""
    if not (isinstance(given, list) and given and all(isinstance(b, dict) for b in given)):
        form = either("one or more [[uncertainty]] blocks, with double brackets, that give ")
        keys = notice("`rt` or `contacts`, `household_transmission` and `efficacy`")
        faults.add("uncertainty", "expected " + form + keys)
        return []
    blocks = []
    for index, raw in enumerate(given):
        wins = frozenset(k[2] for k in set_keys if k[:-1] == ("uncertainty", str(index)))
        wins |= {rival for k in wins.intersection(map(key_of, raw)) for rival in rival_columns(k)}
        with faults.gathering():
            blocks.append(_remembered(f"uncertainty.{index}", raw, wins, inputs))
    return blocks


def _remembered(
    key: str, raw: dict[str, Any], wins: frozenset[str], inputs: Inputs
) -> UncertaintyBlock:
    identity = (key, json.dumps(raw, default=str), wins)
    block = inputs.memo.get(identity, lambda: _read_block(key, raw, wins, inputs))
    # A remembered block's files are inputs of this case too.
    if block.table:
        inputs.find(f"{key}.table", _declared(raw).table)
    for series in block.sources:
        if isinstance(series, Series):
            inputs.find(series.key, series.settings.table)
    return block


def _read_block(
    key: str, raw: dict[str, Any], wins: frozenset[str], inputs: Inputs
) -> UncertaintyBlock:
    faults, cells = Faults(inputs.file), _BlockCells()
    if "table" in raw:
        with faults.gathering(f"{key}.table"):
            _read_table(cells, inputs.source(f"{key}.table", _declared(raw)), wins)
    about_table = ("table", *READING_KEYS) if "table" in raw else ()
    for column in [column for column in raw if column not in about_table]:
        with faults.gathering():
            _read_inline(cells, column, raw[column], key, inputs)
    faults.check()

    lengths = {name: len(cell) for name, cell in (cells.texts | cells.numbers).items()}
    count = max(lengths.values(), default=0)
    single = {name for name in raw if not isinstance(raw[name], list)}
    if any(n != count and name not in single for name, n in lengths.items()):
        sizes = ", ".join(f"{name} has {n}" for name, n in lengths.items() if name not in single)
        faults.add(key, f"its lists must be of one length, but {sizes}")
    if not cells.numbers.keys() - {"probability"}:
        faults.add(key, f"it gives no parameter. Expected some of: {', '.join(UNCERTAIN)}")
    faults.check()
    return _split(key, cells, count, faults)


def table_of(block: dict[str, Any]) -> Any:
    """A block's table as it is written, with any of its keys that stand beside it moved inside."""
    given = block.get("table", "")
    if beside := {key: block[key] for key in READING_KEYS if key in block}:
        return (given if isinstance(given, dict) else {"table": given}) | beside
    return given


def cells_of(block: Mapping[str, Any]) -> Iterator[Any]:
    """Every value that is written in a block, whether alone or in a list."""
    for given in block.values():
        yield from given if type(given) is list else [given]


def _declared(block: dict[str, Any]) -> Declaration:
    """Raises ValueError for a faulty key of the block's table."""
    given = table_of(block)
    try:
        return Declaration.model_validate(given if isinstance(given, dict) else {"table": given})
    except ValidationError as error:
        raise ValueError(explain(error, Declaration).problems[0].located) from None


def _read_table(cells: _BlockCells, source: Source, wins: frozenset[str]) -> None:
    table = read_table(source, SCENARIOS, COLUMNS)
    cells.table = table.file
    if not (COMMUNITY.candidates(table) or AGE_GROUP.candidates(table)):
        _check_count(len(table), "", table.file, source.key)  # before a million numbers are read
    free = {*table.unclaimed(len(table.columns)), *source.declared.columns}
    for column in filter(free.__contains__, table.columns):
        limits = SHARE if key_of(column) == "probability" else UNCERTAIN.get(name_of(column))
        if key_of(column) in wins:
            table.use("set aside", column)
        elif key_of(column) == "label":
            table.use("label", column)
            cells.texts["label"] = table.text(column, required=False)
        elif limits:
            name = "probability" if key_of(column) == "probability" else column
            cells.numbers[name] = table.numbers(column, low=limits.low, high=limits.high)
    age = choose(table, AGE_GROUP)
    if community := community_column(table):
        ids = cells.texts["community"] = table.text(community)
        for other in filter(table.is_free, COMMUNITY.candidates(table)):  # a name beside a code
            if len(set(zip(ids, table.text(other, required=False), strict=True))) == len(set(ids)):
                table.use("set aside", *table.used_for("set aside"), other)
    _check_other_columns(table, community)
    owner = group_ids(cells.texts["community"])[1] if community else np.zeros(len(table), np.int64)
    if age:
        _with_ages_across(cells, table, age, owner)
    elif not {"probability", "label"} & {*cells.numbers, *cells.texts}:
        _check_one_row_each(cells, table, owner)
    cells.readings.append(table.reading())


def _check_count(scenarios: int, whose: str, file: str | None, key: str) -> None:
    if scenarios > MAX_SCENARIOS:
        past = f"{scenarios:,} scenarios{whose} are past the limit of {MAX_SCENARIOS:,}"
        raise InputError(past, file, key)


def _check_other_columns(table: Table, community: str | None) -> None:
    """No column may go unread, nor be passed over if it gives each row's age."""
    for header in filter(AGE_GROUP.is_named_by, table.declared.ignore):
        if len(set(table.cells(header))) > 1 and table.declared.repeats is None:
            harm = "with that passed over, each age would be a scenario for all ages"
            said = f"its rows differ in {quoted(header)}; {harm}"
            as_ages = {"columns": {AGE_GROUP.name: header}}
            raise table.ask("column", said, as_ages, {"repeats": "add"})
    others = table.unclaimed(len(table.columns))
    others += [role for role in table.declared.columns if table.is_free(role)]
    if not community and len(others) == 1 and not table.is_numeric(others[0]):
        said = f"unknown column {quoted(others[0])}, which may hold the communities"
        raise table.ask("column", said, {"columns": {COMMUNITY.name: others[0]}}, None)
    for column in others:
        table.complain(unknown_name("column", column, COLUMNS) + table.if_unwanted(column))
    table.check()


def _with_ages_across(cells: _BlockCells, table: Table, column: str, owner: Ints) -> None:
    """Turn a row for each age into columns such as `immune:65+`.

    A community's first row of each age is its first scenario, and so on.
    """
    ages, age = factorise(table.text(column))
    table.check()
    scenario = combined(owner, earlier_rows(combined(owner, age)))
    rows = np.full((scenario.max() + 1, len(ages)), -1)
    rows[scenario, age] = np.arange(len(table))
    for row, lacking in np.argwhere(rows < 0)[:5].tolist():
        said = f"there is no row like this one for age {quoted(ages[lacking])}"
        table.complain(said, row=rows[row].max())
    table.check()
    weight = cells.numbers.pop("probability", None)
    cells.numbers = {
        f"{name}:{label}": values[rows[:, at]]
        for name, values in cells.numbers.items()
        for at, label in enumerate(ages)
    }
    if weight is not None:
        if np.ptp(weight[rows], axis=1).any():
            advice = "list each age's in the same order"
            table.complain(f"the ages of one scenario differ in probability; {advice}")
        cells.numbers["probability"] = weight[rows[:, 0]]
    cells.texts = {name: [text[row] for row in rows[:, 0]] for name, text in cells.texts.items()}


def _check_one_row_each(cells: _BlockCells, table: Table, owner: Ints) -> None:
    """Where most communities have one row, another is more likely a slip than a scenario."""
    counts = np.bincount(owner)
    if not 0 < 2 * (counts > 1).sum() < len(counts):
        return
    kept = without_repeats(table, owner, [])
    cells.numbers = {name: values[kept] for name, values in cells.numbers.items()}
    cells.texts = {name: list(compress(text, kept)) for name, text in cells.texts.items()}
    repeated = list(compress(cells.texts["community"], earlier_rows(owner[kept]) == 1))
    if repeated and table.declared.repeats is None:
        said = f"most communities have one row, but there are more for {first_few(repeated)}"
        harm = "which would be equally likely scenarios"
        raise table.ask("repeats", f"{said}, {harm}", None, {"repeats": "add"})


def unknown_name(kind: str, column: str, known: list[str]) -> str:
    """The message for a stray key or column. Its suggestion looks past any qualifiers."""
    hint = suggestion(column.partition(":")[0], known, f"Expected one of: {', '.join(known)}")
    # `Uptake 65+` lacks only its colon, and plain `uptake` would be read for every age.
    for space in re.finditer(r"[\s_]+(?=\S)", "" if ":" in column else column[:_LONGEST_KEY]):
        name, label = name_of(column[: space.start()]), column[space.end() :]
        if name in known and name not in ROW_COLUMNS and parse_band(label):
            hint = f"Did you mean '{name}:{label}'?"
    return f"unknown {kind} '{column}'. {hint}"


def _read_inline(
    cells: _BlockCells, column: str, given: object, block: str, inputs: Inputs
) -> None:
    key, faults = f"{block}.{column}", Faults(inputs.file)
    items = given if isinstance(given, list) else [given]
    if column not in ROW_COLUMNS and name_of(column) not in UNCERTAIN:
        faults.add(block, unknown_name("key", column, ["table", *COLUMNS]))
    elif column in cells.numbers or column in cells.texts:
        faults.add(key, f"{cells.table} has this column too; remove one")
    elif cells.table and isinstance(given, list):
        faults.add(key, "beside a table, give one value or distribution, not a list")
    elif not items:
        faults.add(key, "the list is empty")
    faults.check()
    if column in ("community", "label"):
        with faults.gathering(key):
            cells.texts[column] = [read_label(item) for item in items]
        return faults.check()

    numbers, source = np.zeros(len(items)), [NUMBER] * len(items)
    for row, item in enumerate(items):
        with faults.gathering(key):
            place = f"{key}.{row}" if isinstance(given, list) else key
            cell = _read_cell(item, name_of(column), place, inputs)
            if isinstance(cell, float):
                numbers[row] = cell
            else:
                source[row] = len(cells.sources)
                cells.sources.append(cell)
                cells.readings += [cell.reading] if isinstance(cell, Series) else []
        if len(faults.problems) >= 10:
            break
    cells.numbers[column], cells.source[column] = numbers, source
    return faults.check()


def _read_cell(item: object, name: str, key: str, inputs: Inputs) -> float | Distribution | Series:
    if name == "probability":
        return SHARE.read(item)
    if not isinstance(item, dict):
        return UNCERTAIN[name].read(item)
    if "distribution" in item:
        return read_distribution(item, UNCERTAIN[name])
    if "series" not in item:
        raise ValueError('expected numbers, {distribution = "...", ...} or {series = "..."}')
    if name != "rt":
        raise ValueError("only rt may be a series")
    return read_series(item, key, inputs)


def _split(key: str, cells: _BlockCells, count: int, faults: Faults) -> UncertaintyBlock:
    """The block, from its cells: one set of rows for each community."""
    weight = cells.numbers.pop("probability", None)
    columns = tuple(cells.numbers)
    texts = {name: text * (count // len(text)) for name, text in cells.texts.items()}
    everything = BlockRows(
        np.ones(count) if weight is None else np.resize(weight, count),
        np.column_stack([np.resize(cells.numbers[name], count) for name in columns]),
        np.column_stack([np.broadcast_to(cells.source.get(n, NUMBER), count) for n in columns]),
        tuple(texts["label"]) if "label" in texts else None,
    )
    ids: dict[str, str] = {}
    groups: dict[str | None, Ints] = {None: np.arange(count)}
    if "community" in texts:
        names, owner = group_ids(texts["community"])
        ids = {community_key(name): name for name in names}
        order = np.argsort(owner, kind="stable")
        groups = dict(zip(ids, np.split(order, np.cumsum(np.bincount(owner))[:-1]), strict=True))

    rows = {}
    for community, index in groups.items():
        whose = f" for {ids[community]}" if community else ""
        total = float(everything.weight[index].sum())
        _check_count(len(index), whose, cells.table or faults.file, key)
        if weight is not None and abs(total - 1) > SUM_TOLERANCE and len(faults.problems) < 10:
            faults.add(f"{key}.probability", f"those{whose} sum to {total:.6g}, not 1", cells.table)
        rows[community] = everything.take(index[everything.weight[index] > 0])
    faults.check()
    owners = {
        source: community_key(name)
        for sources in cells.source.values()
        if len(sources) == count
        for source, name in zip(sources, texts.get("community", ()), strict=False)
    }
    if any(isinstance(source, Series) for source in cells.sources):
        rows = _with_bins(rows, ids, cells.sources)
    used = tuple(tuple(i for i in cells.source.get(name, ()) if i != NUMBER) for name in columns)
    sources, readings = tuple(cells.sources), tuple(cells.readings)
    return UncertaintyBlock(key, cells.table, columns, rows, ids, sources, used, owners, readings)


def _with_bins(
    rows: dict[str | None, BlockRows], ids: dict[str, str], sources: list[Distribution | Series]
) -> dict[str | None, BlockRows]:
    """Replace each row that names a series by a row for each bin. Adds to `ids`."""
    series = {index: each for index, each in enumerate(sources) if isinstance(each, Series)}
    local = [each for each in series.values() if None not in each.days]
    if local and None in rows:
        ids |= {key: str(own.community) for s in local for key, own in s.days.items() if key}
        rows = dict.fromkeys(ids, rows[None])
    binned = {}
    for community, own in rows.items():
        needed = [series[index] for index in np.unique(own.source) if index in series]
        if all(None in each.days or community in each.days for each in needed):
            binned[community] = _expand(own, series, community)
    return binned


def _expand(rows: BlockRows, series: Mapping[int, Series], community: str | None) -> BlockRows:
    parts = []
    for row in range(len(rows)):
        columns = [column for column, index in enumerate(rows.source[row]) if index in series]
        part = rows.take(np.array([row]))
        if columns:
            rt, probability = joint_bins([series[i] for i in rows.source[row, columns]], community)
            part = rows.take(np.full(len(rt), row))
            part.weight[:] *= probability
            part.values[:, columns], part.source[:, columns] = rt, NUMBER
        parts.append(part.take(np.flatnonzero(part.weight > 0)))
    return BlockRows(
        np.concatenate([part.weight for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.source for part in parts]),
        rows.labels and tuple(label for part in parts for label in part.labels or ()),
    )
