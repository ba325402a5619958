"""What `--set` does to a case: it replaces keys that exclude it, and wins over tables."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from vaxplan.case.schema.columns import SPREAD
from vaxplan.case.schema.labels import key_of, name_of
from vaxplan.case.schema.settings import AMOUNTS, TARGETS, UNCERTAIN, Settings
from vaxplan.errors import InputError
from vaxplan.model.measures import MEASURES
from vaxplan.notices import case_key
from vaxplan.tables.declaration import READING_KEYS
from vaxplan.tables.settings import apply_override, check_key, split_key, unknown_key, value_at

_EXCLUSIVE = [
    ("supply", AMOUNTS),
    ("households", ("sizes", "mean_size")),
    ("campaign", ("weeks", "end")),
    *(("risk", each.targets) for each in MEASURES.values()),
]
_DATED_BY = {"stock": "stock_date", "start": "this_week"}  # the second is of the first's old value


@dataclass(frozen=True)
class Overridden:
    """A case's keys after `--set`, with the keys that it changed."""

    document: dict[str, Any]
    keys: frozenset[tuple[str, ...]]  # the parts of every key that was set or removed
    warnings: tuple[str, ...]

    def pins(self, section: str, name: str) -> bool:
        """Whether `--set` has the last word on this key, whatever a table says."""
        if name == "capacity" and "capacity_share" in self.document.get("campaign", {}):
            return ("campaign", "capacity_share") in self.keys
        rivals = next((keys for s, keys in _EXCLUSIVE if s == section and name in keys), ())
        given = self.document.get(section, {})
        if any((section, rival) in self.keys and rival in given for rival in rivals):
            return True
        return (section, key_of(name)) in self.keys


def override(original: dict[str, Any], changes: Iterable[tuple[str, object]]) -> Overridden:
    """A copy of a case's keys with these changes, in which None removes a key."""
    document = copy.deepcopy(original)
    keys: set[tuple[str, ...]] = set()
    for key, value in changes:
        parts = _existing_spelling(document, split_key(key, document))
        if value is None:
            _check_removal(parts)
        else:
            _open_table(document, parts)
            _make_way(document, parts)
        apply_override(document, parts, value)
        keys.update(_pinned(document, parts, value))
    warnings = _drop_other_targets(document, keys) if ("risk", "measure") in keys else []
    return Overridden(document, frozenset(keys), tuple(warnings))


def _check_removal(parts: list[str]) -> None:
    check_key(parts, Settings)
    columns = ["table", *READING_KEYS, "community", "label", "probability", *UNCERTAIN]
    if parts[0] == "uncertainty" and len(parts) > 2 and name_of(parts[2]) not in columns:
        raise InputError(f"--set: {unknown_key('.'.join(parts[:3]), columns)}")


def _section(document: dict[str, Any], parts: list[str]) -> dict[str, Any]:
    """The section or uncertainty block that a key is in, or an empty stand-in."""
    in_a_list = isinstance(document.get(parts[0]), list) and len(parts) > 2
    section = value_at(document, parts[: 2 if in_a_list else 1])
    return section if isinstance(section, dict) else {}


def _existing_spelling(document: dict[str, Any], parts: list[str]) -> list[str]:
    """Qualifiers come in any order and case, so `a:x:y` must replace the file's `a:Y:X`."""
    at = 2 if parts[0] == "uncertainty" else 1
    if len(parts) > at:
        spellings = {key_of(key): key for key in _section(document, parts)}
        parts[at] = spellings.get(key_of(parts[at]), parts[at])
    return parts


def _open_table(document: dict[str, Any], parts: list[str]) -> None:
    """To take `columns` or `where`, a table that is only a file's name becomes `{table = ...}`."""
    node: Any = document
    for part, after in pairwise(parts):
        if not isinstance(node, dict):
            return
        if after in READING_KEYS and isinstance(node.get(part), str):
            node[part] = {"table": node[part]}
        node = node.get(part)


def _make_way(document: dict[str, Any], parts: list[str]) -> None:
    """Remove the keys that exclude the one being set."""
    section = _section(document, parts)
    for name, rivals in _EXCLUSIVE:
        if parts[0] == name and len(parts) == 2 and parts[1] in rivals:
            for rival in rivals:
                section.pop(rival, None)
    if parts in (["sampling", "seed"], ["sampling", "scenarios"]):
        section.pop("draws", None)
    if parts[0] == "campaign" and len(parts) == 2:
        section.pop(_DATED_BY.get(parts[1], ""), None)
    if parts == ["mixing", "contacts"]:
        section.clear()
    if parts == ["mixing", "matrix"]:
        section.pop("contacts", None)
        section.pop("own_age", None)
    if parts[0] == "households" and len(parts) > 1 and not section:
        document.pop("households", None)
    if parts[0] == "uncertainty" and len(parts) > 2:
        if parts[2] == "table" and "table" not in section:
            section.clear()
        for key in [key for key in section if key_of(key) in rival_columns(parts[2])]:
            del section[key]


def rival_columns(column: str) -> list[str]:
    """The keys of the columns that give the same thing another way: `rt` for `contacts`."""
    name, colon, qualifiers = key_of(column).partition(":")
    return [other + colon + qualifiers for other in SPREAD if name in SPREAD and other != name]


def _pinned(document: dict[str, Any], parts: list[str], value: object) -> set[tuple[str, ...]]:
    if isinstance(value, dict | list) and (len(parts) == 1 or parts[0] == "levels"):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {key for k, item in items for key in _pinned(document, [*parts, str(k)], item)}
    if parts[0] == "levels" and parts[2:] == ["penalty"]:
        return {("levels", key_of(f"penalty:{_section(document, parts).get('name')}"))}
    if parts[0] == "uncertainty":
        return {(*parts[:2], *map(key_of, parts[2:3]))}
    return {(parts[0], *map(key_of, parts[1:2]))}


def _drop_other_targets(document: dict[str, Any], keys: set[tuple[str, ...]]) -> list[str]:
    """A new measure sets aside the targets of the old one."""
    risk = document.get("risk")
    if not isinstance(risk, dict) or str(risk.get("measure")) not in MEASURES:
        return []
    unused = [k for k in TARGETS if k in risk and k not in MEASURES[risk["measure"]].targets]
    for name in unused:
        del risk[name]
    said = f" is not used by the measure '{risk['measure']}'."
    return [case_key(f"risk.{name}") + said for name in unused if ("risk", name) in keys]
