"""Starting a study's disease from a preset, its campaign, its counts, or its own data."""

import copy
from typing import Any

from vaxplan.case.schema.labels import name_of
from vaxplan.case.schema.settings import DISEASES
from vaxplan.case.starting.presets import TWO_DOSES, apply_preset
from vaxplan.errors import InputError
from vaxplan.tables.rewriting import Document
from vaxplan.tables.settings import value_at
from vaxplan.web.editing.draft import COUNTS, OF_DISEASE, Draft, Placement, preset_of
from vaxplan.web.forms.campaign_form import STARTING_CAMPAIGN, starting_campaign
from vaxplan.web.forms.fields import STARTING_DISEASE, Field
from vaxplan.web.forms.plan_form import NEW_STUDY

PRESET = "preset.disease"


def preset_field(document: Document) -> Field:
    if preset := preset_of(document):
        chosen, help, options = preset.name, preset.scope, DISEASES
    else:
        chosen, help = "", "It fills in all that your tables do not give."
        options = {"": "Choose a disease, or type below", **DISEASES}
    label = "Start from published values"
    return Field(PRESET, label, "choice", chosen, help, options=tuple(options.items()))


def choose_preset(draft: Draft, disease: str) -> None:
    for table in draft.placements(*OF_DISEASE):
        if draft.is_examples(table):  # whose disease was another
            draft.put(table.steps, None)
    columns = zip(draft.blocks, draft.tables.columns(draft.document), strict=True)
    keep = {name_of(c) for block, names in columns if "table" in block for c in names}
    keep |= {"rt"} if "surveillance" in draft.document else set()
    draft.document = apply_preset(draft.document, disease, keep)
    draft.shelved.clear()
    left = {n for b in draft.blocks for n, value in STARTING_DISEASE.items() if b.get(n) == value}
    draft.made_up &= {*left, "infected", "households"}
    draft.notices.append(
        f"The disease and the doses per course now have published values for {DISEASES[disease]}, "
        "in place of any that were typed or an example's. Your tables still count."
    )


def published_campaign(document: Document) -> dict[str, Any]:
    """The figures of the case's preset for a campaign that is only now begun."""
    figures = preset.figures if (preset := preset_of(document)) else ()
    found = {k: v for f in figures if f.section == "campaign" for k, v in f.entries(()).items()}
    doses = value_at(document, ("vaccine", "doses_per_course"))
    two_doses = isinstance(doses, int | float) and doses >= 2
    return {key: value for key, value in found.items() if two_doses or key not in TWO_DOSES}


def start_campaign(draft: Draft) -> None:
    if "campaign" not in draft.document:
        published = published_campaign(draft.document)
        draft.document["campaign"] = starting_campaign() | published
        draft.made_up |= STARTING_CAMPAIGN.keys() - published


def start_counts(draft: Draft, slot: str) -> None:
    """The first table of counts takes the place of Rt and of the share who are infectious."""
    if "surveillance" in draft.document:
        return
    if slot not in COUNTS:
        raise InputError("upload the cases, admissions or deaths first")
    start_campaign(draft)
    campaign = draft.document["campaign"]
    draft.take_out(["rt"])
    draft.made_up -= {"infected"}
    campaign.pop("infected", None)
    if campaign.get("start") == starting_campaign()["start"]:
        del campaign["start"]  # which is then the day after the counts
    for table in draft.placements("communities"):
        columns = draft.tables.in_use(table).items()
        draft.ignore(table, [header for name, header in columns if name_of(name) == "infected"])
    draft.notices.append("Rt and the share who are infectious now come from your counts.")


def leave_example(draft: Draft) -> list[Placement]:
    """Start anew if the census is an example's. Gives the user's own tables, to place again."""
    if not any(map(draft.is_examples, draft.placements("households", "sizes", "ages"))):
        return []
    own = [table for table in draft.placements() if not draft.is_examples(table)]
    draft.document = copy.deepcopy(NEW_STUDY)
    draft.shelved.clear()
    said = "The example's tables, title and disease are gone, as this is your own data."
    draft.notices.append(said)
    return own
