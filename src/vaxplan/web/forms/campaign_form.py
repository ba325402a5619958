"""The campaign's form, and what typing in it changes in a case."""

import datetime
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from vaxplan.case.schema.labels import key_of
from vaxplan.case.schema.settings import PARAMETERS
from vaxplan.web.forms.fields import Change, Entries, Field, Form, Kind, form_of, shown, shown_list
from vaxplan.web.forms.outline import AS_IN_CASE, Outline

STARTING_CAMPAIGN = {"infected": 0.001, "latent_days": 3, "infectious_days": 5}  # made up
DELIVERIES, STOCK = "campaign.deliveries", "campaign.stock"
_PRIORITY, _MULTIPLIER = "campaign.priority", "campaign.contact_multiplier"
_SPARE_CARDS = 2
_REQUIRED = "campaign.latent_days", "campaign.infectious_days"
_ONLY_WITH_COUNTS = (
    *("surveillance.case_days", "surveillance.reported", "surveillance.from"),
    *(f"surveillance.incomplete_days.{name}" for name in ("cases", "admissions", "deaths")),
)
_AS_THEY_STAND = (
    *("end", "latent_days", "infectious_days", "capacity_share", "cover_second_doses"),
    *("keep_announced", "first_week", "follow_weeks", "drift", "local_fading", "imports"),
    *("season.amplitude", "season.peak", "admission_days", "death_days", "stay_days", "beds"),
    "disease",
)
# What the page says in place of the reference's words, which are for a case file.
_PLAIN: dict[str, dict[str, Any]] = {
    "campaign.start": {"help": "As in 2027-01-04."},
    "campaign.weeks": {"help": "Or give the last day."},
    "campaign.this_week": {"help": "“Plan next week” moves it on.", "placeholder": "week 1"},
    STOCK: {"help": "Only if you have counted them this week.", "kind": "count"},
    "campaign.infected": {"placeholder": ""},
    "campaign.second_dose_weeks": {"help": "The course must then have at least two doses."},
    "campaign.first_dose_efficacy": {"placeholder": "100"},
    "campaign.protection_weeks": {"help": "Counted from the week in which it is given."},
    "campaign.strategy": {"help": "The others are shown beside it."},
    "campaign.minimise": {"help": "What the best order and the best schedule aim at."},
    "campaign.scenarios": {"help": "More are steadier, and slower."},
    **{f"campaign.{key}": {} for key in _AS_THEY_STAND},
    **{key: {} for key in ("costs.dose", "costs.admission", *_ONLY_WITH_COUNTS)},
    "surveillance.reported": {"kind": "percent", "help": "If no survey, deaths or admissions say."},
}
_TOGETHER = "campaign.season", "costs"  # sections that go when their fields are all empty
CARDS: dict[str, dict[str, tuple[str, Kind, str]]] = {  # each cell's label, kind and placeholder
    "campaign.groups": {
        "name": ("name", "text", ""),
        "ages": ("ages", "text", "all"),
        "share": ("share", "percent", "from a table"),
        "severity_multiplier": ("times the risk", "number", "1"),
        "uptake": ("uptake", "percent", "as others"),
        "first": ("served first", "tick", ""),
    },
    "brands": {
        "name": ("name", "text", ""),
        "ages": ("ages", "text", "all"),
        "efficacy": ("efficacy", "percent", "as others"),
        "pack_size": ("doses in a pack", "count", "as others"),
        "second_dose_weeks": ("weeks to the second dose", "count", "as others"),
        "first_dose_efficacy": ("effect of the first dose", "percent", "as others"),
        "protection_weeks": ("weeks until it protects", "count", "as others"),
        "wastage": ("wastage", "percent", "0"),
        "share": ("share of unnamed doses", "percent", "none"),
    },
}
_CARD_TITLES = {"campaign.groups": "Group", "brands": "Brand"}


def starting_campaign() -> dict[str, Any]:
    """From next Monday, for half a year."""
    today = datetime.date.today()
    monday = today + datetime.timedelta(7 - today.weekday())
    return {"start": monday, "weeks": 26, **STARTING_CAMPAIGN}


def campaign_form(outline: Outline, begun: bool) -> Form:
    """The campaign's fields. Once it is `begun`, by a signed week, week 1 stays where it is."""
    cards = (field for key in CARDS for field in _cards(outline, key))
    form = form_of([*_settings(outline), _deliveries(outline), *cards])
    if begun:
        start, note = form["campaign.start"], "A week is signed, so this stays."
        form[start.name] = replace(start, value="", placeholder=start.value, note=note, locked=True)
    return form


def campaign_changes(entries: Entries, outline: Outline) -> Iterator[Change]:
    for name in filter(entries.changed, _PLAIN):
        undated = name == "campaign.start" and not outline.get("surveillance")
        yield name, name, entries.value(name, required=undated or name in _REQUIRED)
        if name == "campaign.end":  # which is checked with the whole section
            entries.owns(name, "campaign")
    for section in _TOGETHER:
        names = entries.under(f"{section}.")
        if entries.changed(*names) and not any(map(entries.text, names)):
            yield names[0], section, None
    if entries.changed(DELIVERIES):
        yield DELIVERIES, DELIVERIES, entries.figures(DELIVERIES, "count") or None
    if entries.changed(_MULTIPLIER):
        shares = entries.figures(_MULTIPLIER, "percent")
        yield _MULTIPLIER, _MULTIPLIER, shares[0] if len(shares) == 1 else shares or None
    if entries.changed(_PRIORITY):
        yield _PRIORITY, _PRIORITY, entries.tiers(_PRIORITY) or None
    for key in CARDS:
        yield from _changed_cards(entries, outline, key)


def _settings(outline: Outline) -> Iterator[Field]:
    counts = bool(outline.get("surveillance"))
    if outline.made_up & STARTING_CAMPAIGN.keys():
        yield Field("campaign.own_values", "These figures are my own estimates", "tick")
    for key, words in _PLAIN.items():
        if key in (("campaign.infected",) if counts else _ONLY_WITH_COUNTS):
            continue
        field = outline.field(key, **words)
        if field.options and PARAMETERS[key].default is None:
            field = replace(field, options=(("", "Deaths, if they are counted"), *field.options))
        if isinstance(given := outline.get(key), dict) or (key == STOCK and isinstance(given, str)):
            note = "The case gives this as a table or a range. A figure here replaces it."
            field = replace(field, value="", placeholder=AS_IN_CASE, note=note)
        elif counts and given is None and key in ("campaign.drift", "campaign.local_fading"):
            field = replace(field, value="", placeholder="from the counts")
        elif "kind" in words:
            field = replace(field, value=shown(given, field.kind))
        elif key == "campaign.capacity_share" and (own := len(outline.own_values("capacity"))):
            note = f"Your table gives {own:,} communities their own. A figure here replaces them."
            field = replace(field, value="", placeholder=field.value or AS_IN_CASE, note=note)
        yield field
    shares = outline.get(_MULTIPLIER, 1)
    yield outline.field(
        _MULTIPLIER,
        label="Contacts left, in percent",
        value=shown_list(shares if isinstance(shares, list) else [shares], "percent"),
        help="Outside the home: one figure, or one for each week with semicolons between.",
    )
    yield outline.field(
        _PRIORITY,
        value=shown_tiers(outline.get(_PRIORITY), "; "),
        help="From first to last, with semicolons between, in the calendar's words if you like: "
        "health workers; people aged 65+; everyone else. Those not listed get nothing.",
        placeholder="none",
    )


def shown_tiers(order: object, between: str = ", ") -> str:
    """An order as `Entries.tiers` reads it back."""
    tiers = order if isinstance(order, list) else [order] * bool(order)
    return between.join(" & ".join(map(str, t)) if isinstance(t, list) else str(t) for t in tiers)


def _deliveries(outline: Outline) -> Field:
    given, start = outline.get(DELIVERIES, []), outline.get("campaign.start", "week 1")
    help = f"A figure for each week from {start}, with semicolons between: 50,000; 70,000."
    if not isinstance(given, list):
        note = "Your table gives them. Correct it and upload it again, or remove it to type them."
        return outline.field(DELIVERIES, value="", help="", note=note, locked=True)
    total = sum(doses for doses in given if isinstance(doses, int | float))
    weeks = f"weeks 1 to {len(given)}" if len(given) > 1 else "week 1"
    note = f"{total:,.0f} doses in {weeks}, and none later." if given else ""
    return outline.field(DELIVERIES, value=shown_list(given, "count"), help=help, note=note)


def _rows(outline: Outline, key: str) -> list[dict[str, Any]]:
    return [*outline.get(key, []), *({} for _ in range(_SPARE_CARDS))]


def _cards(outline: Outline, key: str) -> Iterator[Field]:
    for at, row in enumerate(_rows(outline, key)):
        for cell, (label, kind, blank) in CARDS[key].items():
            value, note = row.get(cell), ""
            if cell == "efficacy" and row:
                own = outline.column(f"efficacy:{row.get('name')}")
                value, blank = own.given, blank if own.block is None else AS_IN_CASE
            if kind == "percent" and not isinstance(value, int | float):
                value = value if str(value).endswith("%") else None
            elif key != "brands" and cell == "share" and value == 0:
                value, note = None, "It has nobody yet. Give its share, or upload a table."
            name, title = f"{key}.{at}.{cell}", f"{_CARD_TITLES[key]} {at + 1}, {label}"
            yield Field(name, title, kind, shown(value, kind), note=note, placeholder=blank)


def _changed_cards(entries: Entries, outline: Outline, key: str) -> Iterator[Change]:
    if not entries.changed(*entries.under(f"{key}.")):
        return
    rows: list[dict[str, Any]] = []
    for at, old in enumerate(_rows(outline, key)):
        row = {}
        if cells := entries.row(f"{key}.{at}.", f"{key}.{len(rows)}"):
            row = dict(old)
            for cell, name in cells.items():
                if cell != "efficacy" and (entries.changed(name) or cell == "name"):
                    typed = entries.value(name, required=cell == "name")
                    row[cell] = entries.items(name) or None if cell == "ages" else typed
            if key != "brands" and entries.changed(cells["share"]):
                row.pop("people", None)
            if key != "brands" and row.get("share") is None and "people" not in row:
                row["share"] = 0  # until its table is uploaded
            rows.append({cell: value for cell, value in row.items() if value is not None})
        if key == "brands":
            names = old.get("name"), row.get("name")
            yield from _efficacy(entries, outline, f"brands.{at}.efficacy", *names)
    yield f"{key}.0.name", key, rows or None


def _efficacy(
    entries: Entries, outline: Outline, field: str, old: str | None, new: str | None
) -> Iterator[Change]:
    """A brand's efficacy is a parameter of the disease, and follows the brand's name."""
    if not entries.changed(field) and key_of(str(old)) == key_of(str(new)):
        return
    own = outline.column(f"efficacy:{old}")
    value = entries.value(field) if entries.changed(field) else own.given
    if own.block is not None:
        yield field, f"uncertainty.{own.block}.{own.column}", None
    if new and value is not None:
        block = len(outline.settings["uncertainty"]) if own.block is None else own.block
        yield field, f"uncertainty.{block}.efficacy:{new}", value
