"""Pieces of Vega-Lite that all charts share.

Users' text goes in data values, scale domains and titles, never in a field name or an expression.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from vaxplan.report.document import Spec
from vaxplan.report.drawing import BLUE, INK, ORANGE, records
from vaxplan.tables.table import Days

PLOT = 440  # the width of a plot that has names to its left
_SHORT = "~s"  # 2M


def by_kind(values: Mapping[str, Any], **shared: Any) -> Spec:
    """Inline data with a row for each `kind` and `value`. The kinds share the other columns."""
    parts = (records(kind=[k] * len(own), value=own, **shared) for k, own in values.items())
    return {"values": [row for part in parts for row in part["values"]]}


def amount(field: str, title: str | None, form: str | None = None, **scale: Any) -> Spec:
    """An axis of numbers, in this d3 format."""
    axis: Spec = {"tickCount": 5, "labelFlush": False} | ({"format": form} if form else {})
    if form == _SHORT:  # tick by tick, for 0 and 200k, not 0M and 0.2M
        axis["labelExpr"] = f"format(datum.value, '{_SHORT}')"
    return {"field": field, "type": "quantitative", "title": title, "axis": axis, "scale": scale}


def counts(field: str, title: str | None, top: float, **scale: Any) -> Spec:
    """An axis of counts up to `top`. Only large ones are in short, as 0.5 would be 500m."""
    return amount(field, title, _SHORT if top >= 10_000 else ",~f", **scale)


def timeline(**axis: Any) -> Spec:
    """The axis for the field `date`."""
    scale = {"type": "utc"}  # or a date would move with the time zone
    return {"field": "date", "type": "temporal", "title": None, "scale": scale, "axis": axis}


def weeks_axis(dates: Days, ticks: int = 8) -> Spec:
    """A `timeline` with a tick at some of these weeks."""
    form = "%-d %b %Y" if len(dates) > 40 else "%-d %b"
    values = dates[:: -(-len(dates) // ticks)].astype("M8[ms]").astype(int).tolist()
    return timeline(format=form, values=values, grid=False, labelFlush=False)


def category(field: str, order: Iterable[str], title: str | None = None, **axis: Any) -> Spec:
    """An axis of names, in this order."""
    scale, axis = {"domain": list(order)}, {"labelAngle": 0, **axis}
    return {"field": field, "type": "nominal", "title": title, "scale": scale, "axis": axis}


def keyed(kinds: Iterable[str], legend: Spec | None = None, **looks: Sequence[Any]) -> Spec:
    """Encodings that tell the field `kind` apart, such as `color=[BLUE, GREY]`, with a legend."""
    key = {"field": "kind", "type": "nominal", "title": None, "legend": legend or {}}
    order = list(kinds)
    return {name: key | {"scale": {"domain": order, "range": own}} for name, own in looks.items()}


def side_by_side(kinds: Iterable[str]) -> Spec:
    """The offset that gives each `kind` its own place within a category."""
    return {"field": "kind", "scale": {"domain": list(kinds)}}


def layer(mark: Spec | str, data: Spec | None = None, **channels: Spec | str) -> Spec:
    """Marks of one type. A channel that needs no scale of its own may be just a field's name."""
    encoding = {name: {"field": v} if isinstance(v, str) else v for name, v in channels.items()}
    return {"mark": mark, "encoding": encoding} | ({"data": data} if data else {})


def plot(width: float, height: float | Spec, *layers: Spec, **more: Any) -> Spec:
    """Layers on the same axes, with the last on top."""
    return {"width": width, "height": height, "layer": list(layers), **more}


def band(data: Spec, x: Spec, y: Spec, colour: str, opacity: float = 0.2, **mark: Any) -> Spec:
    """A range, shaded from `y` up to the field `high`."""
    area = {"type": "area", "color": colour, "opacity": opacity, **mark}
    return layer(area, data, x=x, y=y, y2="high")


def limit_line(value: float, channel: str = "x") -> Spec:
    """A dashed line across a plot."""
    mark = {"type": "rule", "color": INK, "strokeDash": [4, 3]}
    place = {channel: {"field": "limit", "type": "quantitative"}}
    return layer(mark, records(limit=[value]), **place)


def paired_dots(labels: Sequence[str], kinds: Mapping[str, Sequence[float]], x: Spec) -> Spec:
    """Two values for each row, joined: an open diamond for the first kind, a dot for the second."""
    first, second = kinds.values()
    y = category("label", labels, grid=True, labelPadding=12)
    rule = {"type": "rule", "color": "#b9c0c8", "strokeWidth": 2}
    joins = layer(rule, records(label=labels, value=first, other=second), x=x, x2="other", y=y)
    looks = keyed(kinds, stroke=[ORANGE, BLUE], fill=["white", BLUE])
    looks |= keyed(kinds, shape=["diamond", "circle"], size=[170, 35])
    point = {"type": "point", "opacity": 1, "strokeWidth": 2}
    dots = layer(point, by_kind(kinds, label=labels), x=x, y=y, **looks)
    return plot(PLOT, {"step": 19}, joins, dots)


def bars(rows: Iterable[tuple[str, float, str, str]], width: int, step: int = 22) -> Spec:
    """Bars from 0 with their figures to the right. A row is a label, value, text and colour."""
    labels, values, texts, colours = zip(*rows, strict=True)
    low, high = min(0, *values), max(0, *values)
    x = amount("value", None, domain=[low, high if high > low else 1], nice=False) | {"axis": None}
    y, ends = category("label", labels), [max(value, 0) for value in values]
    data = records(label=labels, value=values, end=ends, text=texts, colour=colours)
    filled = layer("bar", x=x, y=y, color={"field": "colour", "scale": None})
    text = {"type": "text", "align": "left", "dx": 4}
    figures = layer(text, x=x | {"field": "end"}, y=y, text="text")
    return plot(width, {"step": step}, filled, figures, data=data)
