"""What a form needs to know of a case, and the fields that stand for one key."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from vaxplan.case.case import Case
from vaxplan.case.schema.columns import SPREAD
from vaxplan.case.schema.labels import key_of, name_of
from vaxplan.case.schema.parameter import PERSON, Parameter
from vaxplan.case.schema.settings import PARAMETERS
from vaxplan.case.schema.wording import label_of, plain
from vaxplan.notices import marked_up
from vaxplan.web.forms.fields import Field, Kind, shown

OFFERED = {key: row for key, row in PARAMETERS.items() if row.offered}
AS_IN_CASE = "as in the case"


@dataclass(frozen=True)
class Setting:
    """Where and how a case gives a disease parameter."""

    block: int | None = None  # None where one range cannot replace it
    given: object = None  # a number or a distribution, if the file writes it so
    note: str = ""
    column: str = ""

    @property
    def ends(self) -> tuple[object, object] | None:
        given = self.given
        if not isinstance(given, dict):
            return None if given is None else (given, given)
        if given.get("distribution") == "uniform":
            return given.get("low"), given.get("high")
        return tuple(given["interval"]) if "interval" in given else None


@dataclass(frozen=True)
class Outline:
    """A case's keys, as its form needs them.

    `case` is None while the case does not load. `headers` then give each block's columns.
    """

    settings: Mapping[str, Any]
    case: Case | None = None
    headers: Sequence[Sequence[str]] | None = None

    def get(self, key: str, default: object = None) -> Any:
        section, dot, name = key.partition(".")  # an age group's label may have dots too
        values, name = (self.settings.get(section, {}), name) if dot else (self.settings, key)
        inner, dot, rest = name.partition(".")
        if dot and isinstance(values.get(inner), dict):
            values, name = values[inner], rest
        return next((v for k, v in values.items() if key_of(k) == key_of(name)), default)

    @property
    def columns(self) -> list[tuple[int, str]]:
        """Every uncertain column, with its block."""
        blocks = self.headers or self.settings["uncertainty"]
        if self.case:
            blocks = [block.columns for block in self.case.require_origin().uncertainty.blocks]
        return [(index, column) for index, block in enumerate(blocks) for column in block]

    @property
    def age_groups(self) -> list[str]:
        return [str(group) for group in self.settings["age_groups"]]

    @property
    def made_up(self) -> set[str]:
        """The keys that still have made-up starting values."""
        names = self.settings.get("made_up", [])
        return set(map(str, names if isinstance(names, list | tuple) else [names]))

    @property
    def has_registry(self) -> bool:
        """Whether people are either `vaccinated` or `unvaccinated`."""
        if self.case:
            return {*self.case.statuses} == {"vaccinated", "unvaccinated"}
        households = self.settings.get("households")
        return isinstance(households, dict) and "vaccinated" in households

    @property
    def measure(self) -> str:
        own = self.case.require_origin().columns if self.case else ()
        by_share = self.get("risk.excess_share") is not None or "excess_share" in map(key_of, own)
        measure = str(self.get("risk.measure"))
        return "excess_share" if measure == "excess" and by_share else measure

    def column(self, wanted: str) -> Setting:
        """Where the case gives just this column. Its block is None if it gives none."""
        for index, column in self.columns:
            if key_of(column) == key_of(wanted):
                given = self.settings["uncertainty"][index].get(column)
                return Setting(index, None if isinstance(given, list) else given, column=column)
        return Setting()

    def parameter(self, name: str) -> Setting:
        """Where the case gives a parameter that the form shows as a range."""
        names = SPREAD if name == "rt" else (name,)
        found = [column for _, column in self.columns if name_of(column) in names]
        brands = {key_of(f"{name}:{brand.get('name')}") for brand in self.get("brands", [])}
        found = [column for column in found if key_of(column) not in brands] or found
        if not found:
            source = "counts give" if self.get("surveillance") else "table gives"
            return Setting(note=f"Your {source} this.")
        if len(found) > 1 or ":" in found[0]:
            kinds = ", ".join(dict.fromkeys(c.partition(":")[2] or "others" for c in found))
            note = f"The case gives this separately for {kinds}, which one range cannot show."
            return Setting(note=f"{note} It is used as it stands.", column=found[0])
        setting = self.column(found[0])
        if setting.ends and name_of(setting.column) != "contacts":
            return setting
        note = f"The case gives {self._described(setting)}, which a range cannot show. "
        note += "Leave this empty to keep that, or type a range to replace it."
        return replace(setting, given=None, note=note)

    def _described(self, setting: Setting) -> str:
        if self.case is None or setting.block is None:
            return "a table"
        block = self.case.require_origin().uncertainty.blocks[setting.block]
        at = block.columns.index(setting.column)
        whose = "" if block.shared else " for each community"
        if (name := name_of(setting.column)) == "contacts":
            return f"contact rates{whose} in place of Rt"
        if block.distributions(at):
            return f"a distribution of its own{whose}"
        values = [value for rows in block.rows.values() for value in rows.values[:, at]]
        return f"scenarios{whose} {_spanned(values, kind_of(PARAMETERS[f'uncertainty.{name}']))}"

    def field(self, key: str, **more: Any) -> Field:
        """A field for one key. It is empty where communities have their own values."""
        name, notes, row = key.split(".", 1)[-1], [], PARAMETERS[key.partition(":")[0]]
        kind, value = kind_of(row), self.get(key, row.start or row.default)
        field = Field(
            key,
            row.label or label_of(key) or name,
            kind,
            shown(value, kind),
            plain(marked_up(row.help)),
            options=tuple(row.options.items()),
            placeholder=plain(marked_up(row.blank)),
        )
        field = replace(field, **more)
        if own := row.own and self.own_values(name):
            field = replace(field, value="", placeholder=AS_IN_CASE)
            notes.append(f"Communities have their own, {_spanned(own, kind)}.")
            notes.append("A figure here replaces them all.")
        if row.by == PERSON and ":" not in key:
            columns = self.case.require_origin().columns if self.case else ()
            keys = [k for k in (*self.settings.get("vaccine", ()), *columns) if name_of(k) == name]
            if groups := ", ".join(dict.fromkeys(k.partition(":")[2] for k in keys if ":" in k)):
                notes.append(f"The case keeps its own figure for: {groups}.")
        return replace(field, note=" ".join(notes) or field.note)

    def section(self, name: str, *elsewhere: str) -> Iterator[Field]:
        """A field for each of a section's keys that has a label."""
        keys = [key for key, row in OFFERED.items() if row.section == name and key not in elsewhere]
        return map(self.field, keys)

    def own_values(self, name: str) -> list[float]:
        if self.case is None:
            return []
        origin = self.case.require_origin()
        columns = [column for column in origin.columns if key_of(column) == key_of(name)]
        rows = [origin.table.numbers.get(key, {}) for key in origin.keys] if columns else []
        return [row[column] for row in rows for column in columns if column in row]


def kind_of(row: Parameter) -> Kind:
    if not row.range:
        return "choice" if row.options else "tick" if isinstance(row.default, bool) else "text"
    if row.range.whole or row.name in ("doses", "stock", "beds"):
        return "count"
    return "percent" if row.range.high == 1 or row.range.in_percent else "number"


def _spanned(values: list[float], kind: Kind) -> str:
    ends = min(values), max(values)
    low, high = (f"{100 * end:.3g}%" if kind == "percent" else f"{end:.3g}" for end in ends)
    return f"at {low}" if low == high else f"from {low} to {high}"
