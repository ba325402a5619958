"""A figure for each community, on its boundaries."""

from collections.abc import Callable
from typing import Literal

from vaxplan.allocate.result import Allocation, Plan
from vaxplan.report.charts.outlines import extent, flat_outlines, middle
from vaxplan.report.charts.parts import Figure, clipped, layer, shade, words
from vaxplan.report.drawing import INK, records

Shown = Literal["coverage", "need", "reliability"]

_NAMED = 10  # communities, beyond which names would cover the map
_FIGURES: dict[Shown, tuple[str, str, Callable[[Allocation], float]]] = {
    "coverage": (
        "People vaccinated",
        "The share of people that the plan vaccinates.",
        lambda a: float(a.outcome.courses.sum()) / a.population,
    ),
    "need": (
        "Share of its need",
        "The share of its need that each community gets.",
        lambda a: a.doses / a.need if a.need else 1.0,
    ),
    "reliability": (
        "Reliability",
        "The chance that R stays within its limit, for each community on its own.",
        lambda a: a.outcome.after.reliability,
    ),
}


def community_map(
    plan: Plan, shown: Shown = "coverage", width: int = 560, height: int = 420
) -> Figure | None:
    """None without boundaries. The map takes as much of the width and height as its shape needs."""
    shapes = flat_outlines(plan.case.boundaries or {})
    if not shapes:
        return None
    title, caption, value_of = _FIGURES[shown]
    drawn = [allocation for allocation in plan.allocations if allocation.community.id in shapes]
    values = list(map(value_of, drawn))
    size = extent(shapes)[1] + 1
    scale = min(width / size[0], height / size[1])
    features = [
        {
            "type": "Feature",
            "value": value,
            "geometry": {
                "type": "MultiPolygon",
                "coordinates": [
                    [ring.astype(int).tolist() for ring in rings]
                    for rings in shapes[allocation.community.id]
                ],
            },
        }
        for allocation, value in zip(drawn, values, strict=True)
    ]
    edge = {"stroke": "#56616d", "strokeWidth": min(0.7, 4 / len(drawn) ** 0.5)}
    key = {"title": title, "format": ".1~%", "tickCount": 3, "orient": "bottom", "offset": 6}
    key |= {"gradientLength": 170, "gradientThickness": 9, "titlePadding": 3}
    fill = shade("value", max(values)) | {"legend": key}
    layers = [layer({"type": "geoshape", **edge}, {"values": features}, fill=fill)]
    if len(drawn) <= _NAMED:
        x, y = zip(*(middle(shapes[a.community.id]).tolist() for a in drawn), strict=True)
        names = records(x=x, y=y, text=[clipped(a.community.name, 18) for a in drawn])
        place = {"longitude": {"field": "x"}, "latitude": {"field": "y"}, "text": words()}
        text = {"type": "text", "fontSize": 11, "fill": INK}
        halo = text | {"stroke": "white", "strokeWidth": 3, "strokeJoin": "round"}
        layers += [layer(mark, names, **place) for mark in (halo, text)]
    if missing := len(plan.allocations) - len(drawn):
        caption += f" Not drawn, for want of a boundary: {missing:,} of {len(plan.allocations):,}."
    chart = {
        "width": round(size[0] * scale),
        "height": round(size[1] * scale),
        "projection": {"type": "identity", "scale": scale, "translate": [0, 0]},
        "layer": layers,
    }
    return Figure(chart, caption)
