"""The fields under an uploaded table: which columns, rows and days of it are read."""

from collections.abc import Iterator, Sequence

from vaxplan.case.uncertainty.series import TODAY_DAYS
from vaxplan.web.editing.draft import Draft
from vaxplan.web.editing.slots import Placement, Tabled
from vaxplan.web.forms.fields import Entries, Field
from vaxplan.web.wording import Ask

_ROLES = {
    "sizes": ("community",),
    "ages": ("community",),
    "vaccinated": ("community",),
    "communities": ("community",),
    "rt": ("community",),
    "immune": ("community",),
    "deliveries": ("date", "doses"),
}
_NO_COLUMNS = ("boundaries", "matrix", "households")
_LABELS = {"rt": "Rt", "person_weight": "people's weights", "weight": "households' weights"}
_DAYS = {"from": ("First day", f"the last {TODAY_DAYS} days"), "to": ("Last day", "the latest")}


def prefix(table: Placement) -> str:
    return f"read/{table.key}/"


def reading_fields(table: Placement, tabled: Tabled, asks: Sequence[Ask]) -> Iterator[Field]:
    """`asks` are the readers' questions about this table."""
    choices, at = table.choices, prefix(table)
    if series := "series" in choices:
        help = (
            f"Today's Rt is taken from these days. With no first day, it is the last {TODAY_DAYS}."
        )
        for key, (label, blank) in _DAYS.items():
            day = str(choices.get(key, ""))
            yield Field(at + key, label, "text", day, help * (key == "to"), placeholder=blank)
    if not (asks or table.slot not in _NO_COLUMNS) or not (
        headers := tabled.headers(table.written)
    ):
        return
    chosen = choices.get("columns", {})
    options = tuple((h, h) for h in dict.fromkeys([*headers, *chosen.values()]))
    wanted = [role for ask in asks for role in ask.columns if role not in chosen]
    roles = wanted + ["rt", "date"] * series + [*_ROLES.get(table.slot, ()), *chosen]
    for role in dict.fromkeys(roles):
        label = f"Column of {_LABELS.get(role, role.replace('_', ' '))}"
        automatic = ("", "Found by its name"), *options
        yield Field(
            f"{at}column/{role}",
            label,
            "choice",
            chosen.get(role, ""),
            options=automatic,
            asked=role in wanted,
        )
    tests = dict.fromkeys((header for ask in asks for header in ask.where), "")
    for header, value in (tests | choices.get("where", {})).items():
        text = "; ".join(map(str, value)) if isinstance(value, list) else str(value)
        label = f"Only rows where “{header}” is"
        name = f"{at}where/{header}"
        yield Field(name, label, "text", text, placeholder="anything", asked=not text)
    yield Field(f"{at}test", "Only rows where", "choice", options=(("", "(all rows)"), *options))
    yield Field(f"{at}value", "is", "text")
    ignored = "; ".join(choices.get("ignore", []))
    help = "Their headers, with semicolons between."
    yield Field(f"{at}ignore", "Columns to pass over", "text", ignored, help, placeholder="none")


def apply_readings(draft: Draft, entries: Entries) -> None:
    for table in draft.placements():
        at = prefix(table)
        names = [name for name in entries.form if name.startswith(at)]
        if not entries.changed(*names):
            continue
        typed = {name.removeprefix(at): entries.text(name) for name in names}
        choices = dict(table.choices)
        choices |= {key: typed[key] for key in _DAYS if key in typed}
        if "ignore" in typed:
            if typed["test"] and entries.value(f"{at}value", required=True):
                typed[f"where/{typed['test']}"] = typed["value"]
            columns, where = (
                {
                    n.removeprefix(kind): text
                    for n, text in typed.items()
                    if n.startswith(kind) and text
                }
                for kind in ("column/", "where/")
            )
            rows = {h: _items(text) if ";" in text else text for h, text in where.items()}
            choices |= {"columns": columns, "where": rows, "ignore": _items(typed["ignore"])}
        choices = {key: value for key, value in choices.items() if value}
        entries.owns(next(filter(entries.changed, names)), table.key)
        draft.put(table.steps, choices["table"] if [*choices] == ["table"] else choices)


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(";") if item.strip()]
