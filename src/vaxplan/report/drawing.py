"""One look for every chart, and its rendering to SVG or PNG with no browser or network.

Put users' text in data values and titles only. Vega-Lite reads field names and expressions as code.
"""

import hashlib
import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from markupsafe import Markup

from vaxplan.phrases import printable
from vaxplan.report.document import Spec
from vaxplan.report.renderer import RENDERER

# Okabe and Ito's colours, and three of Tol's. Large areas need the first few to differ in lightness
# too: with no red or green, vermilion is only a darker orange.
BLUE, ORANGE, GREEN, VERMILION = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, GREY, INK = "#cc79a7", "#56b4e9", "#8a929b", "#1d2630"
CATEGORIES = (BLUE, ORANGE, SKY, "#882255", GREEN, PURPLE, "#332288", VERMILION, "#999933", GREY)
SEQUENTIAL = ("#eaf2f8", "#b3d3e8", "#6aaad3", "#2a7fb8", "#0b4a7a")
WIDTH = 640
"""The width of a plot that fills the page."""

_FONT = "Helvetica, Arial, 'Liberation Sans', sans-serif"
_TEXT = {"labelColor": "#46515d", "labelFontSize": 12, "titleColor": INK, "titleFontSize": 12}
THEME: dict[str, Any] = {
    "font": _FONT,
    "background": "white",
    "padding": 8,
    "view": {"stroke": None, "continuousWidth": WIDTH, "continuousHeight": 240},
    "title": {"anchor": "start", "color": INK, "fontSize": 13, "subtitleColor": "#46515d"},
    "axis": {
        **_TEXT,
        "titleFontWeight": "normal",
        "titlePadding": 8,
        "labelLimit": 260,
        "gridColor": "#e7eaee",
        "domainColor": "#b9c0c8",
        "tickColor": "#b9c0c8",
    },
    "axisBand": {"ticks": False, "labelPadding": 6},
    "legend": {**_TEXT, "orient": "top", "titleFontWeight": "normal", "labelLimit": 260},
    "header": {**_TEXT, "labelFontWeight": "bold", "labelLimit": 320},
    "mark": {"color": BLUE, "aria": False},  # a label on every mark would double a page's size
    "text": {"color": INK, "fontSize": 12},
    "line": {"strokeWidth": 2},
}

_NOT_XML = re.compile("[\ufffe\uffff]")  # besides control characters
_INHERITED = re.compile(
    r"constructor|valueOf|to(Locale)?String|hasOwnProperty|isPrototypeOf|propertyIsEnumerable|__\w+__"
)
_PNG_SCALE = 2
_MASK = "\u2063"  # has no width
_TAG_WITH_ID = re.compile(r'<[^<>]*(?: id="|="url\(#)[^<>]*>')
_ID = re.compile(r'( id="|="url\(#)')


def records(**columns: Sequence[Any] | Any) -> dict[str, Any]:
    """Inline data for a chart, from lists or arrays of one length."""
    lists = [c.tolist() if hasattr(c, "tolist") else list(c) for c in columns.values()]
    return {"values": [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]}


def warm() -> None:
    """Start the renderer in the background, so that the first chart need not wait for it."""
    with suppress(OSError):  # the first chart says why
        RENDERER.start()


def to_svg(chart: Spec) -> str:
    svg: str = RENDERER.draw(json.dumps(_drawable(chart | {"config": THEME})))
    return svg.replace(_MASK, "")


def to_png(chart: Spec) -> bytes:
    png: bytes = RENDERER.draw(to_svg(chart), _PNG_SCALE)
    return png


def inline_svg(chart: Spec, description: str = "") -> Markup:
    """The chart as markup for a page. `description` is what a screen reader says."""
    svg = to_svg(chart)
    # Every drawing numbers its clips and gradients from the start, and ids are page-wide.
    prefix = "c" + hashlib.sha256(svg.encode()).hexdigest()[:8] + "-"
    svg = _TAG_WITH_ID.sub(lambda tag: _ID.sub(rf"\g<1>{prefix}", tag[0]), svg)
    opening = Markup('<svg role="img" aria-label="{}"').format(printable(description) or "Chart")
    return opening + Markup(svg.removeprefix("<svg"))


def _drawable(value: Any) -> Any:
    """Without the text that stops Vega: control characters, and JavaScript's inherited keys."""
    if isinstance(value, str):
        mask = _MASK if _INHERITED.fullmatch(value) else ""
        return _NOT_XML.sub("\ufffd", printable(value)) + mask
    if isinstance(value, float) and not math.isfinite(value):
        return None  # JSON has no such numbers
    if isinstance(value, dict):
        return {key: _drawable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_drawable(item) for item in value]
    return value
