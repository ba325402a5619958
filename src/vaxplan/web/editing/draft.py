"""A study's case while it is being changed, and where it has each kind of table."""

import contextlib
import copy
import filecmp
import glob
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any, cast

from vaxplan.case.schema.columns import SPREAD
from vaxplan.case.schema.labels import key_of, name_of
from vaxplan.case.schema.overrides import override, rival_columns
from vaxplan.case.schema.settings import OWN, PARAMETERS, SCENARIOS, UNCERTAIN
from vaxplan.case.starting.presets import Preset, find_preset, preset_bands
from vaxplan.case.uncertainty.blocks import COLUMNS, ROW_COLUMNS, table_of
from vaxplan.errors import InputError
from vaxplan.sources.groups import GROUP_SHARES
from vaxplan.sources.rt import RT_SERIES
from vaxplan.tables.declaration import READING_KEYS
from vaxplan.tables.names import fold
from vaxplan.tables.reader import read_table
from vaxplan.tables.rewriting import Document, Steps
from vaxplan.tables.roles import TableKind
from vaxplan.tables.settings import EXAMPLES, split_key, value_at
from vaxplan.web.forms import fields
from vaxplan.web.forms.campaign_form import starting_campaign
from vaxplan.web.forms.outline import Outline
from vaxplan.web.store.documents import file_of

_EXPECTED = (*COLUMNS, "date", "name", "fips")


@dataclass(frozen=True)
class Slot:
    """A place to upload one kind of table."""

    table: TableKind
    steps: Steps = ()  # to its key; none for a table of scenarios, which is a block of its own


_BY_AGE = "Columns community and immune, with a row or a column for each age group if need be."
_IMMUNITY = replace(SCENARIOS, label="Immunity by community", layout=_BY_AGE)
_IN_SCHEMA = [row for row in PARAMETERS.values() if row.table and row.section != "campaign.groups"]
SLOTS = {
    "rt": Slot(RT_SERIES),
    "immune": Slot(_IMMUNITY),
    **{row.name: Slot(row.table, tuple(row.key.split("."))) for row in _IN_SCHEMA if row.table},
    "scenarios": Slot(SCENARIOS),
}
del SLOTS["planned"]  # the signed weeks take its place
COUNTS = "cases", "admissions", "deaths"
OF_DISEASE = "rt", "immune", "scenarios"  # the slots whose tables are in blocks of scenarios


def slots_of(document: Document) -> dict[str, Slot]:
    """`SLOTS`, and one for each group of the campaign."""
    slots = dict(SLOTS)
    for at, group in enumerate(value_at(document, ("campaign", "groups")) or []):
        table = replace(GROUP_SHARES, label=f"{GROUP_SHARES.label}: {group.get('name')}")
        slots[f"group-{at}"] = Slot(table, ("campaign", "groups", at, "share"))
    return slots


def preset_of(document: Document) -> Preset | None:
    """The preset that the case started from."""
    disease = value_at(document, ("preset", "disease"))
    return find_preset(disease) if disease else None


@dataclass(frozen=True)
class Placement:
    """One table of a case."""

    slot: str
    steps: Steps
    given: str | dict[str, Any]  # its path, or that with the columns and rows to read

    @property
    def written(self) -> str:
        given = self.given
        return given if isinstance(given, str) else str(given.get("table") or given["series"])

    @property
    def name(self) -> str:
        """As messages give it."""
        return PurePosixPath(self.written.replace("\\", "/")).name

    @property
    def choices(self) -> dict[str, Any]:
        return {"table": self.given} if isinstance(self.given, str) else self.given

    @property
    def key(self) -> str:
        return ".".join(map(str, self.steps))

    @property
    def prefix(self) -> str:
        """How the names of its fields begin."""
        return f"read/{self.key}/"


def _is_table(value: object) -> bool:
    if isinstance(value, dict):
        return isinstance(value.get("table") or value.get("series"), str)
    return isinstance(value, str) and any(letter.isalpha() for letter in value)


class TableFolder:
    """The tables in one folder, whose files never change, and where a case names them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._headers: dict[str, list[str]] = {}

    def path(self, written: str) -> Path | None:
        """With any #Sheet. None unless it is one of the folder's files."""
        found = file_of(written, lambda path: (self.folder / path).is_file())
        return self.folder / written.replace("\\", "/") if found else None

    def headers(self, written: str) -> list[str]:
        """Empty if the table cannot be read, which loading the case reports."""
        if written not in self._headers:
            self._headers[written] = []
            with contextlib.suppress(InputError):
                if path := self.path(written):
                    self._headers[written] = list(read_table(path, expect=_EXPECTED).columns)
        return self._headers[written]

    def in_use(self, table: Placement) -> dict[str, str]:
        """The header of each column that is read, by the name that the case knows it by."""
        roles = {fold(str(h)): role for role, h in table.choices.get("columns", {}).items()}
        ignored = set(map(fold, table.choices.get("ignore", [])))
        headers = self.headers(table.written)
        return {roles.get(fold(h), h): h for h in headers if fold(h) not in ignored}

    def columns(self, document: Document) -> list[list[str]]:
        """The parameters of each block of scenarios."""
        found = []
        for at, block in enumerate(document.get("uncertainty", [])):
            table = Placement("", ("uncertainty", at, "table"), table_of(block))
            names = [*(self.in_use(table) if _is_table(table.given) else ()), *block]
            found.append([name for name in names if name_of(name) in UNCERTAIN])
        return found

    def placements(self, document: Document) -> Iterator[Placement]:
        """Every table that a case names."""
        for name, slot in slots_of(document).items():
            given = value_at(document, slot.steps) if slot.steps else None
            if slot.table.several and isinstance(given, list):
                tables = [(at, each) for at, each in enumerate(given) if _is_table(each)]
                yield from (Placement(name, (*slot.steps, at), each) for at, each in tables)
            elif _is_table(given):
                yield Placement(name, slot.steps, given)  # type: ignore[arg-type]
        for at, group in enumerate(value_at(document, ("campaign", "groups")) or []):
            if _is_table(group.get("people")):
                steps = "campaign", "groups", at, "people"
                yield Placement(f"group-{at}", steps, group["people"])
        for at, block in enumerate(document.get("uncertainty", [])):
            for key, given in (block | {"table": table_of(block)}).items():
                if key == "table" and _is_table(given):
                    table = Placement("scenarios", ("uncertainty", at, key), given)
                    names = set(map(name_of, self.in_use(table)))
                    kind = "rt" if names & {*SPREAD} else "immune" if "immune" in names else None
                    yield Placement(kind or table.slot, table.steps, given)
                elif name_of(key) == "rt" and isinstance(given, dict) and _is_table(given):
                    yield Placement("rt", ("uncertainty", at, key), given)


@dataclass
class Draft:
    """A study's keys during one change, with the tables that the change writes."""

    document: Document
    tables: TableFolder
    shelved: dict[str, Any]  # typed values that a table replaced, by column
    notices: list[str] = field(default_factory=list)
    written: list[str] = field(default_factory=list)  # tables that the change itself made

    def __post_init__(self) -> None:
        for block in (block for block in self.blocks if "table" in block):
            block["table"] = table_of(block)
            for key in READING_KEYS:
                block.pop(key, None)
        self._before = copy.deepcopy(self.document)

    @property
    def blocks(self) -> list[dict[str, Any]]:
        """The case's own list of blocks of scenarios."""
        return cast("list[dict[str, Any]]", self.document.setdefault("uncertainty", []))

    @property
    def made_up(self) -> set[str]:
        """The keys that still have made-up starting values."""
        return Outline(self.document).made_up

    @made_up.setter
    def made_up(self, names: set[str]) -> None:
        if names != self.made_up:
            self.put(("made_up",), sorted(names) or None)

    def placements(self, *slots: str) -> list[Placement]:
        return [p for p in self.tables.placements(self.document) if not slots or p.slot in slots]

    def is_examples(self, table: Placement) -> bool:
        """Whether it is a bundled example's own file."""
        path, alike = self.tables.path(table.written), EXAMPLES.glob(f"*/{glob.escape(table.name)}")
        return bool(path) and any(filecmp.cmp(str(path), each, shallow=False) for each in alike)

    def put(self, steps: Steps, value: object) -> None:
        """Set a value, making any sections above it; or remove it if it is None."""
        node: Any = self.document
        for step in steps[:-1]:
            node = node[step] if isinstance(step, int) else node.setdefault(step, {})
        if value is not None:
            node[steps[-1]] = value
        elif value_at(self.document, steps) is not None:
            del node[steps[-1]]

    def write(self, name: str, content: str) -> str:
        """Add a table of our own making, and give its path. No file is ever rewritten."""
        for count in range(1, 10_000):
            path = self.tables.folder / (f"{name}.csv" if count == 1 else f"{name} ({count}).csv")
            if not path.exists():
                path.write_bytes(content.encode())
            if path.read_bytes() == content.encode():
                break
        self.written.append(path.name)
        return path.name

    def apply(self, changes: Mapping[str, object]) -> None:
        """Make the case file mean what these overrides would mean.

        An override wins over a table's column. In a file it does not, so the column is set aside.
        """
        typed = [split_key(key, self.document) for key, v in changes.items() if v is not None]
        changed = override(self.document, changes.items())
        self.document = changed.document
        for table in self.placements("communities"):
            columns = {c: h for c, h in self.tables.in_use(table).items() if name_of(c) in OWN}
            beaten = [h for c, h in columns.items() if changed.pins(OWN[name_of(c)].section, c)]
            self.ignore(table, beaten)
        for _, at, column in (p for p in typed if p[0] == "uncertainty" and len(p) == 3):
            same = {key_of(column), *rival_columns(column)}
            for table in self.placements(*OF_DISEASE):
                if table.steps == ("uncertainty", int(at), "table"):
                    self._take_from(table, lambda c, same=same: key_of(c) in same)  # type: ignore[misc]

    def take_out(self, columns: Sequence[str]) -> None:
        """Remove these columns' parameters from every block, so that another can give them."""
        families = set(map(_family, columns))

        def unwanted(column: str) -> bool:
            return _family(column) in families

        for table in self.placements(*OF_DISEASE):
            if table.steps[-1] == "table":
                self._take_from(table, unwanted)
        for block in self.blocks:
            for key in [k for k in block if k not in ("table", *ROW_COLUMNS) and unwanted(k)]:
                value = block.pop(key)
                typed = "distribution" in value if isinstance(value, dict) else True
                if typed and not isinstance(value, list) and key not in self.made_up:
                    self.shelved[key] = value
        self.made_up = {name for name in self.made_up if not unwanted(name)}

    def settled(self) -> Document:
        """The finished case: with nothing left empty, and no parameter of the disease missing."""
        self._end_counts()
        self._mind_registry()
        self._drop_empty_blocks()
        tables = self.placements(*OF_DISEASE)
        if all(t.steps[-1] != "table" or self.tables.headers(t.written) for t in tables):
            self._fill_gaps()
            self._drop_spare_labels()
        own = (name_of(c) for t in self.placements("communities") for c in self.tables.in_use(t))
        if "infected" in self.made_up and "infected" in own:  # its gaps must not be filled
            self.put(("campaign", "infected"), None)
            self.made_up -= {"infected"}
        mixing = self.document.get("mixing")
        if isinstance(mixing, dict) and not (mixing.keys() - {"weights"}):
            del self.document["mixing"]
        sampling, earlier = (each.get("sampling", {}) for each in (self.document, self._before))
        if sampling != earlier or self.blocks != self._before.get("uncertainty"):
            sampling.pop("draws", None)  # they were drawn for other scenarios
        return self.document

    def _parameters(self, document: Document) -> list[str]:
        return [column for block in self.tables.columns(document) for column in block]

    def _end_counts(self) -> None:
        """With the last table of counts gone, the campaign needs its own figures again."""
        if "surveillance" in self.document and not self.placements(*COUNTS):
            del self.document["surveillance"]
            campaign = self.document["campaign"]
            starting = {k: v for k, v in starting_campaign().items() if k not in campaign}
            campaign |= {k: v for k, v in starting.items() if k != "weeks" or "end" not in campaign}
            self.made_up |= {"infected"}

    def _mind_registry(self) -> None:
        """Beside a registry, immunity by age is that of the people with no past course.

        A preset's is everyone's, so it gives way to its efficacy for those who have one.
        """
        preset = preset_of(self.document)
        figures = {each.key: each for each in preset.figures} if preset else {}
        if "immune" in figures and self.placements("vaccinated"):
            bands = preset_bands(self.document["age_groups"])
            for block in (each for each in self.blocks if each == figures["immune"].entries(bands)):
                block.clear()
                block["immune:vaccinated"] = figures["efficacy"].entries(bands)["efficacy"]
                self.made_up |= {"immune"}
                self.notices.append(
                    "A past course now protects as a new one would. Under “Immunity and past "
                    "courses”, say how many of those with none are immune: until then, nobody is."
                )
        if "immune:vaccinated" not in map(key_of, self._parameters(self.document)):
            return
        for block in self.blocks:
            for key in filter(_is_immune_by_age, list(block)):
                block[f"{key}:unvaccinated"] = block.pop(key)
        for table in self.placements(*OF_DISEASE):
            used = self.tables.in_use(table).items()
            if own := {f"{c}:unvaccinated": header for c, header in used if _is_immune_by_age(c)}:
                named = table.choices.get("columns", {}).items()
                others = {c: header for c, header in named if header not in own.values()}
                self.put(table.steps, table.choices | {"columns": others | own})

    def _fill_gaps(self) -> None:
        """What was typed before a table replaced it comes back when the table goes."""
        given = set(map(_family, self._parameters(self.document)))
        given |= {"rt"} if "surveillance" in self.document else set()
        groups = set(map(str, self.document.get("age_groups", ())))
        groups |= {str(brand.get("name")) for brand in self.document.get("brands", ())}
        back = {key: self.shelved.pop(key) for key in [*self.shelved] if _family(key) not in given}
        back = {key: v for key, v in back.items() if set(key.split(":")[1:]) <= groups}
        given |= set(map(_family, back))
        starting = {n: v for n, v in fields.STARTING_DISEASE.items() if n not in given}
        if back or starting:
            self.blocks.append(copy.deepcopy(back | starting))
            self.made_up |= set(starting)

    def _drop_spare_labels(self) -> None:
        """Brands and a criterion only pick among efficacies, so they go when those do."""

        def qualified(document: Document) -> bool:
            return any(name_of(c) == "efficacy" and ":" in c for c in self._parameters(document))

        if qualified(self._before) and not qualified(self.document):
            if "campaign" not in self.document:  # where they have their own lots too
                self.put(("brands",), None)
            self.put(("criterion",), None)

    def _drop_empty_blocks(self) -> None:
        for block in self.blocks:
            cells = [value for key, value in block.items() if key not in ROW_COLUMNS]
            if "table" not in block and not any(isinstance(cell, list) for cell in cells):
                for key in ROW_COLUMNS:
                    block.pop(key, None)
        self.document["uncertainty"] = list(filter(None, self.blocks))

    def _take_from(self, table: Placement, unwanted: Callable[[str], bool]) -> None:
        columns = {c: h for c, h in self.tables.in_use(table).items() if name_of(c) in UNCERTAIN}
        going = [header for column, header in columns.items() if unwanted(column)]
        if going and len(going) == len(columns):
            self.put(table.steps, None)
            self.notices.append(f"{table.name} is no longer used.")
        else:
            self.ignore(table, going)

    def ignore(self, table: Placement, headers: list[str]) -> None:
        """Stop reading these columns of a table, and say so."""
        if headers:
            ignored = [*table.choices.get("ignore", []), *headers]
            self.put(table.steps, table.choices | {"ignore": ignored})
            self.notices.append(f"In {table.name}, {', '.join(headers)} is no longer used.")


def _is_immune_by_age(column: str) -> bool:
    by_one_label = name_of(column) == "immune" and column.count(":") == 1
    return by_one_label and "vaccinated" not in fold(column)


def _family(column: str) -> str:
    """A column's parameter, where the ways to give transmission count as one."""
    return "rt" if name_of(column) in SPREAD else name_of(column)
