"""The fields under an uploaded table, one for each key of its declaration."""

import copy
import re
from collections.abc import Iterator
from typing import Any

from vaxplan.case.schema.settings import SCENARIOS
from vaxplan.case.schema.wording import label_of
from vaxplan.case.uncertainty.values import TODAY_DAYS
from vaxplan.notices import quoted
from vaxplan.sources.boundaries import BOUNDARIES
from vaxplan.sources.rt import RT_SERIES
from vaxplan.tables.questions import Proposal
from vaxplan.tables.reader import GENERAL_KEYS
from vaxplan.tables.roles import TableKind
from vaxplan.web.editing.draft import Draft, Placement, TableFolder
from vaxplan.web.forms.fields import Entries, Field

_DAYS = {"from": f"the last {TODAY_DAYS} days", "to": "the latest"}
_LISTS = ("ignore", "sum_over")
_YES_OR_NO = {"true": "Yes", "false": "No"}
_OPTIONS = {
    **dict.fromkeys(("running_total", "transposed", "per_pair", "diagonal"), _YES_OR_NO),
    "repeats": {"once": "Count once", "add": "Add up"},
    "dated": {
        "start": "Their first day",
        "end": "Their last day",
        "mmwr": "MMWR numbers",
        "iso": "ISO numbers",
    },
}
_HELP = {
    "to": f"Today's Rt is taken from these days. With no first day, it is the last {TODAY_DAYS}.",
    **dict.fromkeys(_LISTS, "Their headers, with semicolons between."),
    "values": "As in: dose A=1; dose B=2; community HomaBay=Homa Bay.",
    "scale": "A number such as 1000, a column's header, or % for percentages with no sign.",
}


def reading_fields(
    table: Placement, kind: TableKind, tables: TableFolder, asked: Proposal | None
) -> Iterator[Field]:
    """A table's fields. Those that would answer the questions `asked` about it are marked."""
    given, at = table.choices, table.prefix
    if "series" in given:
        for name, blank in _DAYS.items():
            label, day = str(label_of(name)), str(given.get(name, ""))
            yield Field(at + name, label, "text", day, _HELP.get(name, ""), placeholder=blank)
    elif kind is RT_SERIES:
        kind = SCENARIOS
    if kind is BOUNDARIES:
        return
    answer = asked and (asked.declaration or asked.literal)
    wanted = {k: v for k, v in (answer.as_keys() if answer else {}).items() if v != given.get(k)}
    chosen = {role: _shown(headers) for role, headers in given.get("columns", {}).items()}
    proposed = {role: _shown(headers) for role, headers in wanted.get("columns", {}).items()}
    headers = {header: header for header in tables.headers(table.written)}
    others = {header: header for header in (*chosen.values(), *proposed.values())}
    options = tuple(({"": "Found by its name"} | headers | others).items())
    roles = {role.name: role.what for role in kind.roles}
    for role in dict.fromkeys([*roles, *chosen, *proposed]):
        name, label = f"{at}column/{role}", f"Column of {roles.get(role, role)}"
        lacking = role in proposed and role not in chosen
        yield Field(name, label, "choice", chosen.get(role, ""), options=options, asked=lacking)
    tests = dict.fromkeys(wanted.get("where", ()), "") | given.get("where", {})
    for header, value in tests.items():
        name, label, text = f"{at}where/{header}", f"Only rows where “{header}” is", _shown(value)
        yield Field(name, label, "text", text, placeholder="anything", asked=not text)
    options = ("", "(all rows)"), *headers.items()
    yield Field(f"{at}test", "Only rows where", "choice", options=options)
    yield Field(f"{at}value", "is", "text")
    for name in (k for k in (*GENERAL_KEYS, *kind.keys) if k not in ("columns", "where")):
        options = tuple({"": "Not stated", **_OPTIONS[name]}.items()) if name in _OPTIONS else ()
        yield Field(
            f"{at}key/{name}",
            str(label_of(f"table.{name}")),
            "choice" if options else "text",
            _shown(given.get(name, "")),
            _HELP.get(name, ""),
            options=options,
            asked=name in wanted,
        )


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{role} {code} = {to}" for role in value for code, to in value[role].items()]
    if isinstance(value, list):
        return "; ".join(map(str, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def apply_readings(draft: Draft, entries: Entries) -> None:
    """Write the fields that were changed into their tables' declarations."""
    for table in draft.placements():
        at, keys = table.prefix, copy.deepcopy(table.choices)
        for name in filter(entries.changed, entries.under(at)):
            entries.owns(name, table.key)
            (part, _, which), text = name.removeprefix(at).partition("/"), entries.text(name)
            if part == "test" and entries.value(f"{at}value", required=True):
                part, which, text = "where", text, entries.text(f"{at}value")
            if part in _DAYS:
                keys[part] = text
            elif part == "key":
                keys[which] = _typed(which, text, entries, name)
            elif part in ("column", "where"):
                own = keys.setdefault("columns" if part == "column" else part, {})
                known = text in draft.tables.headers(table.written)
                own[which] = _items(text) if ";" in text and not known else text
                if not text:
                    del own[which]
        if keys != table.choices:
            keys = {name: value for name, value in keys.items() if value or value is False}
            draft.put(table.steps, keys["table"] if [*keys] == ["table"] else keys)


def _typed(key: str, text: str, entries: Entries, field: str) -> object:
    if key == "values":
        codes: dict[str, dict[str, str]] = {}
        for item in _items(text):
            if found := re.fullmatch(r"(\S+) +(.+?) *= *(.*)", item):
                codes.setdefault(found[1], {})[found[2]] = found[3]
            else:
                said = f"expected a role, a code, = and its meaning; not {quoted(item)}"
                entries.refuse(field, said)
        return codes
    if key == "scale" and re.fullmatch(r"[\d.,]+", text):
        return entries.value(field, "count" if "," in text else "number")
    return _items(text) if key in _LISTS else {"true": True, "false": False}.get(text, text)


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(";") if item.strip()]
