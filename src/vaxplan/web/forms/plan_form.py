"""The planner's form, and what typing in it changes in a case, as `--set` overrides."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress
from pathlib import PurePosixPath
from typing import Any

from vaxplan.allocate.supply.limits import SUGGESTED_SHARE
from vaxplan.case.schema.labels import name_of
from vaxplan.case.schema.settings import AMOUNTS, TARGETS
from vaxplan.case.schema.wording import AIMS, ORDERS
from vaxplan.case.starting.new import CHANCE_GAP
from vaxplan.model.measures import MEASURES
from vaxplan.model.outcomes import OBJECTIVES
from vaxplan.shortage.rules import RULES
from vaxplan.web.forms import fields
from vaxplan.web.forms.campaign_form import campaign_changes, shown_tiers
from vaxplan.web.forms.disease import disease_changes, disease_fields
from vaxplan.web.forms.fields import Change, Entries, Field, Form, Kind, form_of, shown
from vaxplan.web.forms.outline import AS_IN_CASE, OFFERED, Outline

NEW_STUDY: dict[str, Any] = {  # as `vaxplan new` starts
    "format": 1,
    "name": "My vaccination plan",
    "made_up": list(fields.STARTING_DISEASE),
    "age_groups": ["0-17", "18-49", "50-64", "65+"],
    "households": {},
    "risk": {"measure": "chance", "reliability": 0.9},
    "vaccine": {"targeting": "eligibility", "uptake": 0.9},
    "uncertainty": [fields.STARTING_DISEASE],
    "supply": {"fair_share": SUGGESTED_SHARE},
    "solver": {"gap": CHANCE_GAP},
}
# These decide what the rest of the form holds.
SETUP = ("age_groups", "only", "boundaries_id", "state")
IN_STATE = "state="  # how an entry of `only` starts, to choose a whole state
SPARE_LEVELS = 5
SPLIT_BANDS = "households.split_bands"
OWN_ORDER, OWN_VALUES = "vaccine.order", "own_values"
# Each choice of risk, with the key that holds its target.
TARGET_OF = {name: next(iter(measure.targets), None) for name, measure in MEASURES.items()}
TARGET_OF["excess_share"] = "excess_share"
_FLOORS = ("vaccine.min_coverage", "vaccine.max_coverage")
_LEVEL: dict[str, tuple[str, Kind]] = {
    "name": ("name", "text"),
    "contact_multiplier": ("contacts left", "percent"),
    "penalty": ("cost", "number"),
}
# The fields that stand for one key, and need no code of their own to be read.
_DIRECT = {"objective", "supply.fair_share", SPLIT_BANDS, *OFFERED}
_DIRECT -= {*SETUP, *(f"risk.{key}" for key in TARGETS)}
_UNITS = ("doses", "% of people", "% of the need")
_ORDERS = {"": "No: each community has its own rule", **ORDERS, "own": "An order of my own"}
_USUAL_AIM = "", "Fewest doses; in a shortage, fewest deaths"
_USUAL_RULE = "", "As the aim says"
_SHORTAGE = (
    "Without deaths by age, or with intervention levels, a shortage is shared for the least spread."
)
_STATE = "To plan for one state from national tables that have a column of states."
_ONLY = "Names or ids, with commas between, besides any state. 48* is every id that starts with 48."


def setup_form(document: Mapping[str, Any], from_tables: bool) -> Form:
    """The fields that may be needed before the case will load at all."""
    wanted = from_tables, True, "boundaries" in document
    form = form_of(map(Outline(document).field, compress(SETUP, wanted)))
    given = document.get("only", [])
    if isinstance(given, dict):
        given = [f"{k}={v}" for k, vs in given.items() for v in (vs if type(vs) is list else [vs])]
    entries = list(map(str, given if isinstance(given, list) else [given]))
    states = [entry.removeprefix(IN_STATE) for entry in entries if entry.startswith(IN_STATE)]
    others = [entry for entry in entries if not entry.startswith(IN_STATE)]
    return form | {
        "state": Field("state", "State", "text", ", ".join(states), _STATE, placeholder="all"),
        "only": replace(form["only"], value=", ".join(others), help=_ONLY),
    }


def plan_form(outline: Outline) -> Form:
    parts = _aim, disease_fields, _risk, _supply, _vaccine, _by_age, _mixing, _levels, _more
    return form_of(field for part in parts for field in part(outline))


def _aim(outline: Outline) -> Iterator[Field]:
    objective = outline.get("objective", "")
    # Coverage only reproduces a paper, so it is offered only to a case that has it.
    aims = [(n, AIMS.get(n, n)) for n in OBJECTIVES if n != "coverage" or n == objective]
    help = "Fewest deaths needs a supply, and deaths under “Illness by age”."
    yield outline.field("objective", label="Aim", options=(_USUAL_AIM, *aims), help=help)
    order = outline.get("vaccine.priority", "")
    own = isinstance(order, list)
    yield outline.field(
        "vaccine.priority",
        kind="choice",
        value="own" if own else order,
        options=tuple(_ORDERS.items()),
        help="The same order of ages in every community is what can be announced.",
    )
    help = "Age groups from first to last. Join those that share a tier with &."
    example = ", ".join(reversed(outline.age_groups))
    tiers = shown_tiers(order) if own else ""
    yield Field(OWN_ORDER, "Your order", "text", tiers, help, placeholder=example)
    if outline.made_up & {*fields.STARTING_DISEASE, "immune"}:
        yield Field(OWN_VALUES, "These ranges are my own estimates", "tick")


def _mixing(outline: Outline) -> Iterator[Field]:
    """A weight for each matrix, where there are several."""
    tables, weights = outline.get("mixing.matrix"), outline.get("mixing.weights", [])
    for at, table in enumerate(tables if isinstance(tables, list) and tables[1:] else ()):
        name = PurePosixPath(table if isinstance(table, str) else table["table"]).name
        weight = shown(weights[at] if at < len(weights) else 1, "number")
        yield Field(f"mixing.weights.{at}", f"Weight of {name}", "number", weight)


def _risk(outline: Outline) -> Iterator[Field]:
    label = f"Keep R at or below {outline.get('risk.threshold', 1):g}"
    field = outline.field("risk.measure", label=label, value=outline.measure)
    by_share = "excess_share", "Within a share of today's excess"
    yield replace(field, options=(*field.options, by_share))
    yield from outline.section("risk")


def _supply(outline: Outline) -> Iterator[Field]:
    unit = next((key for key in AMOUNTS if outline.get(f"supply.{key}") is not None), "doses")
    amount = shown(outline.get(f"supply.{unit}"), "count" if unit == "doses" else "percent")
    help = "Leave it empty to learn how many doses are needed."
    yield Field("supply.amount", "Supply", "count", amount, help, placeholder="no limit")
    units = tuple(zip(AMOUNTS, _UNITS, strict=True))
    yield Field("supply.unit", "Unit of the supply", "choice", unit, options=units)
    # A rule that is not by excess needs limits on reliability, which only a case file gives.
    limited = outline.get("supply.may_fall") or outline.own_values("may_fall")
    offered = tuple(
        (name, rule.label)
        for name, rule in RULES.items()
        if rule.by_excess or limited or name == outline.get("supply.shortage")
    )
    yield outline.field("supply.shortage", options=(_USUAL_RULE, *offered), help=_SHORTAGE)
    help = "Every community gets at least this share of what sharing by population would give it. "
    help += "It does not apply with one order for everyone."
    yield outline.field("supply.fair_share", help=help)
    yield from outline.section("supply", "supply.shortage")


def _vaccine(outline: Outline) -> Iterator[Field]:
    first = "vaccine.targeting", "vaccine.uptake"
    yield from map(outline.field, first)
    yield from outline.section("vaccine", *first, *_FLOORS, "vaccine.even_floors")
    for name in ("uptake", "doses_per_course") if outline.has_registry else ():
        key, label = f"vaccine.{name}:vaccinated", OFFERED[f"vaccine.{name}"].label
        field = outline.field(key, label=f"{label}, vaccinated", help="", placeholder="as others")
        yield field if outline.get(key) is not None else replace(field, value="")


def _by_age(outline: Outline) -> Iterator[Field]:
    groups = outline.age_groups
    for group in [*groups, None]:
        ending, whose = (f":{group}", f"ages {group}") if group else ("", "everyone")
        for row in map(OFFERED.__getitem__, _FLOORS):
            field = outline.field(row.key + ending, label=f"{row.label} for {whose}", help="")
            idle = field.value == shown(row.default, "percent")
            yield replace(field, value="") if idle else field
    yield outline.field("vaccine.even_floors")


def _levels(outline: Outline) -> Iterator[Field]:
    own = outline.settings.get("levels", [])
    levels = own or [{"name": "As now", "contact_multiplier": 1, "penalty": 0}]
    for index in range(len(levels) + SPARE_LEVELS):
        level = levels[index] if index < len(levels) else {}
        for key, (label, kind) in _LEVEL.items():
            value = shown(level.get(key), kind)
            field = Field(f"levels.{index}.{key}", f"Level {index + 1}, {label}", kind, value)
            if key == "penalty" and level and outline.own_values(f"penalty:{level['name']}"):
                note = "Communities have their own costs; a figure here replaces them."
                field = replace(field, value="", placeholder=AS_IN_CASE, note=note)
            yield field
    options = {"each": "For each community", "common": "One for all communities"}
    options |= {level["name"]: f"Always {level['name']}" for level in own}
    chosen = outline.case.choose if outline.case else "each"
    offered = tuple(options.items())
    yield outline.field("intervention.choose", kind="choice", value=chosen, options=offered)


def _more(outline: Outline) -> Iterator[Field]:
    """The top-level keys, and the sections that have no part of their own."""
    placed = "risk", "supply", "vaccine", "intervention"
    saved = "The case has saved scenarios, which are used as they stand."
    for section in dict.fromkeys(r.section for r in OFFERED.values() if r.section not in placed):
        for field in outline.section(section, *SETUP, "criterion"):
            if field.name == "name" and outline.case:
                yield replace(field, value=outline.case.name)
            elif field.name == "sampling.scenarios" and outline.get("sampling.draws"):
                yield replace(field, value="", note=saved, locked=True)
            else:
                yield field


def setup_changes(entries: Entries) -> dict[str, object]:
    """The overrides for what was typed in the fields of `SETUP`."""
    changes: dict[str, object] = {}
    if entries.changed("age_groups"):
        changes["age_groups"] = entries.items("age_groups") or None
    if entries.changed("boundaries_id"):
        changes["boundaries_id"] = entries.value("boundaries_id")
    if entries.changed("only", "state"):
        entries.owns("only" if entries.changed("only") else "state", "only")
        states = [IN_STATE + state for state in entries.items("state")]
        changes["only"] = [*states, *entries.items("only")] or None
    return changes


def plan_changes(entries: Entries, outline: Outline) -> dict[str, object]:
    """The overrides for all else that was typed. Raises Refusal for an unreadable entry."""
    changes: dict[str, object] = {}
    for part in (_direct, disease_changes, _combined, _changed_levels, campaign_changes):
        for name, key, value in part(entries, outline):
            entries.owns(name, key)
            changes[key] = value
    entries.check()
    still = {name for name in outline.made_up if not _replaced(entries, name)}
    if still != outline.made_up:
        changes["made_up"] = sorted(still) or None
    return changes


def _replaced(entries: Entries, name: str) -> bool:
    """Whether a made-up starting value has given way to the user's own."""
    if name == "immune":
        return entries.changed(OWN_VALUES, *(own for own in entries.form if name_of(own) == name))
    if name in fields.STARTING_DISEASE:
        return entries.changed(f"{name}.low", f"{name}.high", OWN_VALUES)
    return name != "households" and entries.changed(f"campaign.{name}", f"campaign.{OWN_VALUES}")


def _direct(entries: Entries, outline: Outline) -> Iterator[Change]:
    for name in entries.form:
        if name.partition(":")[0] in _DIRECT and entries.changed(name):
            yield name, name, entries.value(name)


def _combined(entries: Entries, outline: Outline) -> Iterator[Change]:
    """The risk, the supply, the order and the weights, which each take several fields."""
    chosen = entries.text("risk.measure")
    if switched := entries.changed("risk.measure"):
        yield "risk.measure", "risk.measure", chosen.removesuffix("_share")
        if chosen != "chance" and outline.get("solver.gap") == CHANCE_GAP:
            yield "risk.measure", "solver", None  # the other measures are quick without
    name = f"risk.{TARGET_OF[chosen]}"
    if TARGET_OF[chosen] and (entries.changed(name) or (switched and entries.text(name))):
        yield name, name, entries.value(name, required=True)

    if entries.changed("supply.amount", "supply.unit"):
        unit = entries.text("supply.unit")
        amount = entries.value("supply.amount", "count" if unit == "doses" else "percent")
        given = [key for key in AMOUNTS if outline.get(f"supply.{key}") is not None]
        for key in given if amount is None else [unit]:
            yield "supply.amount", f"supply.{key}", amount

    name = "vaccine.priority"
    if entries.changed(name) and entries.text(name) != "own":
        yield name, name, entries.value(name)
    elif entries.changed(name, OWN_ORDER) and entries.text(name) == "own":
        yield OWN_ORDER, name, entries.tiers(OWN_ORDER) or outline.age_groups[::-1]

    if entries.changed(*(names := entries.under("mixing.weights."))):
        yield names[0], "mixing.weights", [entries.value(name, required=True) for name in names]


def _changed_levels(entries: Entries, outline: Outline) -> Iterator[Change]:
    """Edits go first, then additions, then removals from the end, so that positions hold."""
    if not entries.changed(*(names := entries.under("levels."))):
        return
    count = place = len(outline.settings.get("levels", []))
    removals: list[Change] = []
    for index in range(len(names) // len(_LEVEL)):
        cells = {key: f"levels.{index}.{key}" for key in _LEVEL}
        if not any(map(entries.text, cells.values())):
            removals += [(cells["name"], f"levels.{index}", None)] * (index < count)
            continue
        for key, name in cells.items():
            # A cost left out would be 0, and the plan would always take that level.
            value = entries.value(name, required=not entries.form[name].note)
            if entries.changed(name) or index >= count:
                yield name, f"levels.{index if index < count else place}.{key}", value
        place += index >= count
    yield from reversed(removals)
