"""A campaign's document: the page to sign, and the evidence behind it."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from vaxplan.campaigns.results.calendar import Turn
from vaxplan.campaigns.results.campaign import Campaign
from vaxplan.campaigns.results.signing import place_to_sign, signed_file
from vaxplan.case.schema.settings import DISEASES
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.notices import Notice
from vaxplan.phrases import counted, legible, number
from vaxplan.report.campaign import sheets
from vaxplan.report.campaign.brief import CampaignBrief, brief
from vaxplan.report.campaign.charts import FIGURES
from vaxplan.report.campaign.sheets import day
from vaxplan.report.case import assumptions, made_up, with_exact_case
from vaxplan.report.document import (
    Answer,
    Block,
    Chart,
    Document,
    On,
    Section,
    Signature,
    Table,
    Text,
    Warnings,
    chart,
    frames,
    intro,
    note,
    notes,
    shortened,
)
from vaxplan.report.estimate.charts import at_a_glance
from vaxplan.report.estimate.document import doses_so_far, over_time, verdict
from vaxplan.report.folder import write_folder
from vaxplan.report.labels import ROWS
from vaxplan.report.omissions import has_map

_NOT_REAL = re.compile("made.up|illustrati", re.IGNORECASE)  # as a case's own notes may say
_OPENINGS = 10  # tiers on the first page
_MANY = 300  # communities; a longer order goes last, so as not to bury the evidence
_STRATEGIES = (
    "“Everyone at once” shares doses among all the willing, and “Oldest first” works down the age "
    "groups. “Best order found” is one order of groups for all communities, so it can be "
    "announced. “Best schedule found” may differ by community and week. Groups that must come "
    "first do so in all of them. Strategies meet the same scenarios, so the difference between two "
    "is surer than their ranges suggest."
)
_UNRANKED = "The order among groups that are not reached changes no outcome, so it is no ranking."


def campaign_document(made: Campaign) -> Document:
    """All that is shown of a campaign."""
    words = brief(made)
    blocks = [
        Section("", _brief(made, words), style="brief"),
        Section("", sheets.for_the_workbook(made), on=On.WORKBOOK),
        Section("", _evidence(made), style="evidence"),
    ]
    preset = made.case.preset
    disease = made.setting.inputs.settings.disease or (preset and DISEASES[preset.preset.name])
    against = f" against {legible(disease)}" if disease else ""
    kind = f"Vaccine campaign{against}: the week of {day(made.start)}"
    name, files = made.case.name, partial(_files, made)
    document = Document("campaign", kind, name, blocks, made.to_dict, made.warnings, files)
    return with_exact_case(document, made.case)


def sign(result: Campaign) -> Path:
    """Keep a result as signed, in `signed/DATE` beside its case file, whole or not at all.

    Later weeks are built on it. Signing a week again keeps the earlier one, as `DATE-replaced-1`.

    Returns:
        The signed week's folder.

    Raises:
        InputError: The case is in no file of your own, a later week is signed, or a write failed.
    """
    folder = place_to_sign(result.case)
    write_folder(campaign_document(result), folder, signed=signed_file(result).model_dump_json())
    return folder


def _files(made: Campaign) -> dict[str, Any]:
    tables = frames(made, "schedule", "orders", "calendar", "trajectory", "outcomes", "stock")
    tables |= frames(made, "books", "communities", "immunity", "given_against_planned")
    return tables | {"immune_next_week.csv": None if made.today else made.immune_at(2)}


def _chart(made: Campaign, name: str, on: On = On.ALL) -> Chart:
    return chart(name, FIGURES[name], made, on=on)


def _has_full_order(made: Campaign) -> bool:
    """Whether the first page leaves out communities or columns of the order."""
    many = len(made.case.communities) > ROWS + 1
    return many or len(sheets.order(made)) > len(sheets.short_order(made, ROWS)) + 1


def _brief(made: Campaign, words: CampaignBrief) -> Iterator[Block]:
    yield Text(legible(made.case.name), on=On.TERMINAL)
    yield Answer(words.order, words.gain)
    yield Text(made.chosen.label, "Ordered for", name="Strategy", on=On.TERMINAL | On.WORKBOOK)
    yield from made_up(made.case, campaign=True)
    own = made.case.settings.get("notes", ())
    stops = [said for said in made.warnings if isinstance(said, Notice) and said.code == "stop"]
    for said in (*filter(_NOT_REAL.search, own), *stops):
        yield Text(said, name="Check", style="warning", on=On.WRITTEN)
    yield from (Text(alert, name="Warning", style="warning") for alert in words.alerts)
    yield Warnings(on=On.PAGE | On.WORKBOOK)
    if today := made.today:
        lead = "Today's epidemic"
        yield Text(f"{today.headline} {verdict(today)}", lead, id="today", name=lead)
        yield chart("todays_epidemic", at_a_glance, today)
    pair = [
        Section("This week's order", _order(made, words)),
        Section("Who is eligible", _eligible(words, made.chosen.turns)),
    ]
    yield Section("", pair, style="pair")
    yield Text(words.given, "Doses given so far", name="Doses given so far")
    yield Text(words.changes, "What changed", id="changes", name="What changed")
    others = [
        Table(sheets.against_others(made), "Outcomes by strategy", id="against"),
        Text(words.better, name="Other strategies"),
    ]
    yield Section(f"Beside the other strategies, over {sheets.counted_weeks(made)}", others)
    yield Text(words.beds, "Hospital beds", id="beds-filled", name="Hospital beds")
    yield Text(words.cost, "Cost", id="cost", name="Cost")
    yield Text(words.limit, "What holds the campaign back", name="What holds it back")
    yield Text(words.caveats, name="Limits", style="note")
    yield Signature(on=On.REPORT)


def _order(made: Campaign, words: CampaignBrief) -> Iterator[Block]:
    largest = sheets.short_order(made, ROWS)
    few = len(made.case.communities) <= _MANY
    yield Table(shortened(largest, 60), id="largest", style="totalled", on=~On.PAGE)
    on_page = sheets.order(made) if few else sheets.short_order(made, _MANY)
    yield Table(on_page, "This week's order", on=On.PAGE)
    if _has_full_order(made):
        where = "follows" if few else "is at the end"
        yield note(f"The full order {where}.", on=On.REPORT)
    yield Text(words.shipping, name="Shipping", style="note")
    yield _chart(made, "map_of_order", On.PAGE)


def _eligible(words: CampaignBrief, steps: Sequence[Turn]) -> Iterator[Block]:
    opening = [tier for tier in steps if tier.opens or (tier.announced and not tier.done)]
    first = shortened(sheets.calendar(opening[:_OPENINGS])[:3], 120)
    yield Text(words.eligible, "This week", id="eligible", name="Eligible this week")
    yield Table(first, id="openings", on=On.REPORT)
    yield Table(sheets.calendar(steps), on=On.TERMINAL)
    if more := len(opening[_OPENINGS:]):
        yield Text(f"{more} more open later: see the calendar.", on=On.REPORT)
    yield Text(words.later, name="Others")
    yield Text(words.second_doses, name="Second doses")


def _evidence(made: Campaign) -> Iterator[Block]:
    whole = sheets.order(made) if _has_full_order(made) else []
    table = Table(whole, id="whole-order", style="totalled long")
    full_order = Section("The full order", [table], id="order", on=On.REPORT)
    few = len(made.case.communities) <= _MANY
    yield Warnings(on=On.REPORT)
    if few:
        yield full_order
    if made.today:
        yield Section("", [*over_time(made.today), doses_so_far(made.today.to_dict())], on=On.HTML)
    yield Section("Given against planned", _given(made), id="given", on=~On.WORKBOOK)
    yield Section("The epidemic over time", _over_time(made), id="curves", on=~On.WORKBOOK)
    yield Section("Who is vaccinated, when and where", _when(made), id="who", on=On.HTML)
    yield Section("The stock", _stock(made), id="doses-in-stock", on=On.HTML)
    yield Section("What holds the campaign back", _limits(made), id="limits", on=On.HTML)
    assumed = assumptions(made.case, made.notes)
    yield Section("Assumptions", assumed, id="assumed", folded=True, on=On.WRITTEN)
    own = [said for said in made.notes if said not in made.case.notes]
    yield notes(own, On.TERMINAL)
    if not few:
        yield full_order


def _given(made: Campaign) -> Iterator[Block]:
    if given := sheets.given(made, ROWS):
        yield intro(
            "The communities that are most doses behind come first. Those who were missed are "
            "still counted as waiting. Doses of no known community are left out."
        )
        yield Table(given, "Doses given against those planned", id="shortfall", style="totalled")
        yield _chart(made, "given_against_planned")
        weekly = Table(sheets.given_by_week(made), "Doses given by week", id="given-by-week")
        yield Section("Week by week", [weekly])


def _over_time(made: Campaign) -> Iterator[Block]:
    shown = dict.fromkeys([*sheets.leading(made), "infections"])
    for name in shown | dict.fromkeys(OUTCOMES):
        yield _chart(made, name, On.ALL if name in shown else On.NONE)
    totals = Table(sheets.outcomes(made), "Totals by strategy", id="outcomes")
    title = f"Totals over {counted(made.logistics.weeks, 'week')}, with 90% ranges"
    yield Section(title, [totals, note(_STRATEGIES, on=On.HTML)])
    yield _chart(made, "beds")
    yield Table(sheets.beds_and_costs(made), "Beds and costs by strategy", id="beds-and-costs")


def _when(made: Campaign) -> Iterator[Block]:
    room = "Where its clinics have room, a community may open the next group before others do."
    if steps := made.chosen.turns:
        yield _chart(made, "doses_by_tier")
        yield Table(sheets.calendar(steps), "Calendar")
        yield note(
            "A group is served once all its willing have had a first dose. Dates are the first "
            "days of weeks.",
            _UNRANKED if made.strategy == "best_order" else "",
            room if made.chosen.order else "",
        )
    if has_map(made.case):
        maps = [_chart(made, "map_of_order", On.REPORT), _chart(made, "map")]
        yield Section("", maps, style="maps")
    else:
        yield note(
            "There is no map without the communities' boundaries. The workbook has each one's "
            "coverage and outcomes."
        )


def _stock(made: Campaign) -> Iterator[Block]:
    opening = made.setting.books.opening.sum()
    yield _chart(made, "stock")
    yield Table(sheets.stock(made, whole=False), "Stock by week", style="long")
    yield note(
        f"The stock starts at {number(opening)}." if opening else "",
        "First and second doses count people; the other columns count doses. Only this week's "
        "shipment is an order.",
    )
    if books := sheets.books(made):
        overdrawn = bool((made.books["stock"] < 0).any())
        about = note("A stock below 0 was given before the deliveries record it." * overdrawn)
        yield Section("Earlier weeks", [Table(books, "The books", id="books", style="long"), about])


def _limits(made: Campaign) -> Iterator[Block]:
    if made.easings:
        yield _chart(made, "easing")
        yield Table(sheets.easing(made), "Easing each limit")
        yield note(
            "Each row eases one limit and keeps the others. More uptake can save lives with no "
            "more doses, since more of them go to the groups that come first."
        )
