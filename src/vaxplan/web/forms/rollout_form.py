"""The rollout's form, which starts from the bundled example, and the case that it gives."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from vaxplan.errors import InputError
from vaxplan.limits import MAX_ROLLOUT_PERIODS
from vaxplan.phrases import joined
from vaxplan.rollout.case import from_dict
from vaxplan.rollout.rules import DESCRIPTIONS, TITLES
from vaxplan.tables.settings import EXAMPLES, read_toml
from vaxplan.web.forms.fields import Entries, Field, Form, Kind, form_of, shown, shown_list

ROWS = 10  # classes of each kind
OWN_ORDER = "own_order"
CLASSES: dict[str, dict[str, tuple[str, Kind]]] = {
    "sensitivity": {
        "name": ("name", "text"),
        "share": ("share", "percent"),
        "onset": ("fall ill", "percent"),
        "recovery": ("recover", "percent"),
        "cure": ("are cured", "percent"),
        "death": ("die", "percent"),
    },
    "contact": {
        "name": ("name", "text"),
        "share": ("share", "percent"),
        "contacts": ("contacts", "number"),
    },
}
_PER_CONTACT = "Per contact with an exposed person."
_SETTINGS: dict[str, tuple[str, Kind, str]] = {
    "susceptible": ("People who can be infected", "count", "At the start."),
    "exposed": ("People exposed", "count", "Infectious at the start, with no symptoms yet."),
    "infection_probability": ("Chance of infection", "percent", _PER_CONTACT),
    "periods": ("Periods", "count", "How far ahead to look."),
    "efficacy": ("Efficacy of a dose", "percent", "The share of those dosed who are protected."),
    "carry_over": ("Keep unused doses for later", "tick", ""),
}
_CHOICES = {
    "period_name": (
        "A period is a",
        "Only a label: every rate here is per period.",
        {"day": "day", "week": "week", "month": "month"},
    ),
    "minimise": (
        "Judge by",
        "What the optimal strategy keeps lowest.",
        {"exposures": "Exposures", "deaths": "Deaths", "peak_infected": "Peak infected"},
    ),
}
_USUAL = ("none", "pro_rata", "S1C2", "C1S2", "CxS", "optimal")


@cache
def rollout_form() -> Form:
    return form_of(_fields(read_toml(EXAMPLES / "rollout" / "case.toml")["rollout"]))


def _fields(example: dict[str, Any]) -> Iterator[Field]:
    for key, (label, kind, help) in _SETTINGS.items():
        yield Field(key, label, kind, shown(example.get(key), kind), help)
    for key, (label, help, options) in _CHOICES.items():
        value = example.get(key, next(iter(options)))
        yield Field(key, label, "choice", value, help, options=tuple(options.items()))
    help = "One figure, or several with semicolons, as in 0; 0; 500; 1,200. The last one goes on."
    supply = example["doses_per_period"]
    figures = supply if isinstance(supply, list) else [supply]
    while figures[1:] and figures[-1] == figures[-2]:
        figures = figures[:-1]
    yield Field("doses_per_period", "Doses each period", "text", shown_list(figures, "count"), help)
    for feature, columns in CLASSES.items():
        for index in range(ROWS):
            row = example[feature][index] if index < len(example[feature]) else {}
            for key, (label, kind) in columns.items():
                title = f"{feature.capitalize()} class {index + 1}, {label}"
                yield Field(f"{feature}.{index}.{key}", title, kind, shown(row.get(key), kind))
    for name, words in DESCRIPTIONS.items():
        ticked = shown(name in example.get("strategies", _USUAL), "tick")
        help = f"{words[0].upper()}{words[1:]}."
        yield Field(f"strategy.{name}", TITLES[name], "tick", ticked, help)
    help = "Groups from first to last, as in frail/quiet, frail/busy, robust/busy."
    orders = {each["name"]: each.get("order") for each in example.get("strategy", ())}
    order = shown(orders.get(OWN_ORDER), "text")
    yield Field(OWN_ORDER, "An order of your own", "text", order, help, placeholder="none")


def rollout_edits(document: dict[str, Any], file: str) -> dict[str, str]:
    """What to type in the form to get this rollout case.

    Raises InputError if the case is faulty, or has anything that the form cannot hold.
    """
    from_dict(document, source=file)
    section, usual = document["rollout"], rollout_form()
    held = {*_SETTINGS, *_CHOICES, *CLASSES, "doses_per_period", "strategies", "strategy"}
    lost = [key for key in section if key not in held]
    varying = [key for key in _SETTINGS if type(section.get(key)) in (list, dict)]
    lost += [f"{key} for each period or group" for key in varying]
    names = [each["name"] for each in section.get("strategy", ())]
    lost += [f"the strategy {name}" for name in names if name != OWN_ORDER]
    for feature, columns in CLASSES.items():
        lost += [f"more than {ROWS} {feature} classes"] * (len(section[feature]) > ROWS)
        lost += {key for row in section[feature] for key in row.keys() - columns}
    if lost:
        raise InputError(f"the page has no place for {joined(lost)}, so it is not opened", file)
    return {f.name: f.value for f in _fields(section) if f.value != usual[f.name].value}


def rollout_settings(entries: Entries) -> dict[str, Any]:
    """The case as its TOML file would hold it."""
    section: dict[str, Any] = {}
    for key in (*_SETTINGS, *_CHOICES):
        section[key] = entries.value(key, required=True)
        entries.owns(key, f"rollout.{key}")
    section["doses_per_period"] = _supply(entries, section["periods"])
    section["strategies"] = [name for name in DESCRIPTIONS if entries.value(f"strategy.{name}")]
    for feature in CLASSES:
        section[feature] = rows = list[dict[str, object]]()
        entries.owns(f"{feature}.0.share", f"rollout.{feature}")
        for index in range(ROWS):
            if cells := entries.row(f"{feature}.{index}.", f"rollout.{feature}.{len(rows)}"):
                rows.append({k: entries.value(name, required=True) for k, name in cells.items()})
    if order := entries.items(OWN_ORDER):
        section["strategy"] = [{"name": OWN_ORDER, "order": order}]
        section["strategies"].append(OWN_ORDER)
        entries.owns(OWN_ORDER, "rollout.strategy.0")
    if not section["strategies"]:
        entries.refuse("strategy.pro_rata", "tick this or another strategy")
    entries.check()
    return {"format": 1, "name": "Rollout", "rollout": section}


def _supply(entries: Entries, periods: object) -> object:
    name = "doses_per_period"
    entries.owns(name, f"rollout.{name}")
    if not (doses := entries.figures(name, "count")):
        return None if entries.text(name) else entries.value(name, required=True)
    if len(doses) > 1 and isinstance(periods, int) and periods <= MAX_ROLLOUT_PERIODS:
        return doses + doses[-1:] * (periods - len(doses))
    return doses[-1]
