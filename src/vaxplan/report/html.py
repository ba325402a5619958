"""A document as HTML: one self-contained report, which needs no network and no script."""

from collections.abc import Iterable
from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from vaxplan.case.schema.wording import plain
from vaxplan.phrases import estimate, legible, number, percent, printable, small
from vaxplan.report.document import Block, Chart, Document, On, Section, walk
from vaxplan.report.drawing import inline_svg
from vaxplan.report.omissions import optional
from vaxplan.report.page_fit import steps_smaller
from vaxplan.version import __version__

Drawn = dict[str, tuple[Markup, str]]
"""Each chart's SVG and caption, by its id."""


def _for_readers(value: object) -> object:
    if isinstance(value, str) and not isinstance(value, Markup):
        return printable(plain(value))
    return value


@cache
def environment(*packages: str) -> Environment:
    """The report's templates, after those of any other packages.

    Every value is escaped, and every message is put in a reader's words.
    """
    loader = ChoiceLoader([PackageLoader(name) for name in (*packages, "vaxplan.report")])
    made = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, finalize=_for_readers
    )
    made.trim_blocks = made.lstrip_blocks = True
    made.filters.update(estimate=estimate, legible=legible, number=number)
    made.filters.update(percent=percent, small=small, kind=lambda block: type(block).__name__)
    made.globals["version"] = __version__
    return made


def draw(blocks: Iterable[Block], left_out: list[str]) -> Drawn:
    """Draw the charts among these blocks. Each that fails adds a sentence to `left_out`."""
    drawn = {}
    for block in walk(blocks):
        if isinstance(block, Chart):
            with optional(f"The chart {block.id} is", left_out):
                if figure := block.draw():
                    drawn[block.id] = inline_svg(*figure), figure.caption
    return drawn


def report(document: Document, left_out: list[str]) -> str:
    """The text of `report.html`. Each chart that fails adds a sentence to `left_out`."""
    blocks = document.shown(On.REPORT)
    drawn = draw(blocks, left_out)
    brief = next((b for b in blocks if isinstance(b, Section) and "brief" in b.style), None)
    smaller = steps_smaller(document.title, brief, drawn) if brief else 0
    page, document = environment().get_template("report.html"), document.warning_of(left_out)
    return page.render(document=document, blocks=blocks, drawn=drawn, smaller=smaller, page=False)
