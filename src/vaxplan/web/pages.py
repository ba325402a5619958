"""The page's HTML: its forms, and a document as an answer with places that fill later."""

import re
from collections.abc import Callable, Iterable, Iterator

from markupsafe import Markup

from vaxplan.case.schema.columns import OVER_TIME
from vaxplan.report.document import Block, Chart, Document, On, Section, walk
from vaxplan.report.html import draw, environment
from vaxplan.web.editing.draft import slots_of
from vaxplan.web.editing.version import StudyCase
from vaxplan.web.forms import fields
from vaxplan.web.forms.campaign_form import CARDS
from vaxplan.web.forms.outline import Outline
from vaxplan.web.forms.plan_form import TARGET_OF

_FORMS = {  # each part of the page's forms, and its template
    "data": "data_form.html",
    **dict.fromkeys(("aim", "disease", "plan", "people"), "plan_form.html"),
    **dict.fromkeys(("week", "campaign"), "campaign_form.html"),
}
_WEEKLY = ("campaign",), ("surveillance",)
_STYLED = re.compile(r'(<[^<>]*?) style="[^"]*"')

Panel = tuple[str, str]  # a place on the page, and its HTML


def render(template: str, /, **values: object) -> str:
    """Fill one of the page's templates."""
    return environment("vaxplan.web").get_template(template).render(values)


def forms_html(version: StudyCase) -> dict[str, str]:
    """The parts of the page that show a study's case, by their places."""
    slots = slots_of(version.document if version.editable else {})
    values = {
        "form": version.form,
        "study": version,
        "slots": slots,
        "of_campaign": [name for name, slot in slots.items() if slot.steps[:1] in _WEEKLY],
        "of_campaign_fields": fields.OF_CAMPAIGN,
        "made_up": Outline(version.document).made_up,
        "target_of": TARGET_OF,
        "cards": CARDS,
        "changing": OVER_TIME,
    }
    return {name: render(file, part=name, **values) for name, file in _FORMS.items()}


def answer(document: Document) -> str:
    """The document, with a place for each chart and for each section that waits."""
    return render("answer.html", document=document, blocks=document.shown(On.PAGE), page=True)


def later_panels(
    document: Document, analysed: Callable[[], Document] | None = None
) -> Iterator[Panel]:
    """What fills the places of `answer`. `analysed` gives the document that sections wait for."""
    yield from _charts(document, document.shown(On.PAGE))
    if analysed is None:
        return
    document = analysed()
    sections = [b for b in walk(document.shown(On.PAGE)) if isinstance(b, Section) and b.waits]
    for section in sections:
        html = render("answer.html", document=document, place=section, page=True)
        yield section.id, html if section.blocks else ""
    for section in sections:
        yield from _charts(document, section.blocks)


def _charts(document: Document, blocks: Iterable[Block]) -> Iterator[Panel]:
    for block in blocks:
        if isinstance(block, Section) and not block.waits:
            yield from _charts(document, block.blocks)
        elif isinstance(block, Chart):
            left_out: list[str] = []
            # The page's policy forbids style attributes, and a chart's only set its background.
            each = draw([block], left_out).items()
            drawn = {name: (Markup(_STYLED.sub(r"\1", svg)), words) for name, (svg, words) in each}
            values = {"place": block, "drawn": drawn, "left_out": left_out, "page": True}
            yield block.id, render("answer.html", document=document, **values).strip()
