"""Maps: communities' boundaries laid flat, and shaded by a figure.

Projecting here, not in Vega, makes a ring's direction harmless, copes with the 180th meridian, and
lets a detailed file be thinned to what a page can show.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.case.case import Case
from vaxplan.model.community import Community
from vaxplan.phrases import legible
from vaxplan.report.charts import layer, plot
from vaxplan.report.document import Figure, Spec
from vaxplan.report.drawing import INK, SEQUENTIAL
from vaxplan.report.omissions import has_map

Shape = list[list[Floats]]  # polygons, each an outer ring and its holes
Size = tuple[int, int]  # a width and a height, in pixels

_GRID = 900  # steps across the map; closer points are merged
_NAMED = 10  # communities, beyond which names would cover the map
_LETTER = 5.8  # pixels across, on average
_MAINLAND = (-125.5, -66, 24, 50)  # west, east, south, north
# The far parts of the United States: bounds, then left edge and width as shares of the mainland.
_INSETS = (
    ((-190, -129, 50, 72), 0.0, 0.24),
    ((-180, -154, 18, 29), 0.26, 0.11),
    ((-68.5, -64, 17, 19), 0.62, 0.07),
)


def flat_outlines(geometries: Mapping[str, dict[str, Any]]) -> dict[str, Shape]:
    """Equal-area shapes by id, on a grid of whole numbers with y downwards."""
    shapes = {name: shape for name, given in geometries.items() if (shape := _shape(given))}
    if not shapes:
        return {}
    flat = _with_insets(shapes) or _projected(shapes)
    low, high = extent(flat)
    flat = _moved(flat, _GRID / (float((high - low).max()) or 1), low, np.zeros(2))
    return {name: _thinned(shape) for name, shape in flat.items()}


def extent(shapes: Mapping[str, Shape]) -> tuple[Floats, Floats]:
    points = _points(shapes)
    return points.min(axis=0), points.max(axis=0)


def middle(shape: Shape) -> Floats:
    """The centroid of the largest part."""
    ring = max((polygon[0] for polygon in shape), key=lambda ring: abs(_area(ring)))
    cross = _cross(ring)
    centre: Floats = cross @ (ring + np.roll(ring, -1, axis=0)) / (3 * cross.sum())
    return centre


def _shape(geometry: dict[str, Any]) -> Shape:
    parts = geometry["coordinates"]
    polygons = [parts] if geometry["type"] == "Polygon" else parts
    return [[np.array(ring, float) for ring in rings] for rings in polygons if len(rings[0]) > 2]


def _points(shapes: Mapping[str, Shape]) -> Floats:
    return np.vstack([polygon[0] for shape in shapes.values() for polygon in shape])


def _projected(shapes: Mapping[str, Shape]) -> dict[str, Shape]:
    """Lambert's azimuthal equal-area projection, about the middle of the shapes."""
    lon, lat = np.radians(_points(shapes)).T
    east = np.arctan2(np.sin(lon).mean(), np.cos(lon).mean())
    turned = (lon - east + np.pi) % (2 * np.pi) - np.pi
    east, north = east + (turned.min() + turned.max()) / 2, (lat.min() + lat.max()) / 2

    def project(ring: Floats) -> Floats:
        lon, lat = np.radians(ring).T
        facing = np.cos(lat) * np.cos(lon - east)
        k = np.sqrt(2 / np.maximum(1 + np.sin(north) * np.sin(lat) + np.cos(north) * facing, 1e-9))
        y = np.cos(north) * np.sin(lat) - np.sin(north) * facing
        return np.column_stack([k * np.cos(lat) * np.sin(lon - east), -k * y])

    return {name: [list(map(project, rings)) for rings in shape] for name, shape in shapes.items()}


def _with_insets(shapes: Mapping[str, Shape]) -> dict[str, Shape] | None:
    """Alaska, Hawaii and Puerto Rico set below the mainland; None for any other map."""
    boxes = [_MAINLAND, *(box for box, _, _ in _INSETS)]
    regions: list[dict[str, Shape]] = [{} for _ in boxes]
    for name, shape in shapes.items():
        lon, lat = shape[0][0][0]
        lon -= 360 * (lon > 0)
        inside = [w <= lon <= e and s <= lat <= n for w, e, s, n in boxes]
        if not any(inside):
            return None
        regions[inside.index(True)][name] = shape
    if not regions[0]:
        return None
    flat = _projected(regions[0])
    low, high = extent(flat)
    across = float((high - low).max())
    for region, (_, left, width) in zip(regions[1:], _INSETS, strict=True):
        if region:
            inset = _projected(region)
            start, end = extent(inset)
            corner = np.array([low[0] + left * across, high[1] + 0.01 * across])
            flat |= _moved(inset, width * across / (float((end - start).max()) or 1), start, corner)
    return flat


def _moved(shapes: Mapping[str, Shape], by: float, start: Floats, to: Floats) -> dict[str, Shape]:
    return {
        name: [[(ring - start) * by + to for ring in rings] for rings in shape]
        for name, shape in shapes.items()
    }


def _thinned(shape: Shape) -> Shape:
    kept = []
    for rings in shape:
        outer, *holes = (_snapped(ring, hole=n > 0) for n, ring in enumerate(rings))
        if outer is not None:
            kept.append([outer, *(hole for hole in holes if hole is not None)])
    # A community smaller than a step is still on the map, as a speck.
    speck = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    return kept or [[np.round(shape[0][0][0]) + speck]]


def _snapped(ring: Floats, hole: bool) -> Floats | None:
    ring = np.round(ring)
    ring = ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1)]
    if not (area := _area(ring)):
        return None
    ring = ring[::-1] if (area < 0) != hole else ring  # a hole shows only if it winds the other way
    return np.vstack([ring, ring[:1]])


def _cross(ring: Floats) -> Floats:
    following = np.roll(ring, -1, axis=0)
    return ring[:, 0] * following[:, 1] - following[:, 0] * ring[:, 1]


def _area(ring: Floats) -> float:
    return float(_cross(ring).sum()) / 2


def of_shares(
    case: Case, shares: Sequence[float], title: str, caption: str, room: Size = (300, 300)
) -> Figure | None:
    """As `shaded`, from light to dark."""
    scale = {"domain": [0, max(shares) or 1], "range": SEQUENTIAL, "interpolate": "rgb"}
    return shaded(case, shares, scale, {"title": title, "format": ".1~%"}, caption, room)


def shaded(
    case: Case, values: Sequence[float], colours: Spec, key: Spec, caption: str, room: Size
) -> Figure | None:
    """A map of each community's value, as large as fits the room. None without boundaries."""
    if not (has_map(case) and (shapes := flat_outlines(case.boundaries or {}))):
        return None
    drawn = [community for community in case.communities if community.id in shapes]
    size = extent(shapes)[1] + 1
    scale = min(room[0] / size[0], room[1] / size[1])
    features = [
        _feature(shapes[community.id], value)
        for community, value in zip(case.communities, values, strict=True)
        if community.id in shapes
    ]
    edge = {"stroke": "#b9c0c8", "strokeWidth": min(1, 6 / len(drawn) ** 0.5)}
    key = key | {"tickCount": 3, "orient": "bottom", "offset": 6}
    key |= {"gradientLength": 170, "gradientThickness": 9, "titlePadding": 3}
    fill = {"field": "value", "type": "quantitative", "scale": colours, "legend": key}
    layers = [layer({"type": "geoshape", **edge}, {"values": features}, fill=fill)]
    if len(drawn) <= _NAMED:
        names = _names(drawn, shapes, scale)
        text = {"type": "text", "fontSize": 11, "fill": INK}
        halo = text | {"stroke": "white", "strokeWidth": 3, "strokeJoin": "round"}
        layers += [layer(m, names, longitude="x", latitude="y", text="text") for m in (halo, text)]
    if missing := len(values) - len(drawn):
        caption += f" Not drawn, for want of a boundary: {missing:,} of {len(values):,}."
    flat = {"type": "identity", "scale": scale, "translate": [0, 0]}
    chart = plot(round(size[0] * scale), round(size[1] * scale), *layers, projection=flat)
    return Figure(chart, caption)


def _feature(shape: Shape, value: float) -> Spec:
    rings = [[ring.astype(int).tolist() for ring in polygon] for polygon in shape]
    geometry = {"type": "MultiPolygon", "coordinates": rings}
    return {"type": "Feature", "value": value, "geometry": geometry}


def _names(drawn: list[Community], shapes: dict[str, Shape], scale: float) -> Spec:
    """Each name at its community's middle, unless it would cover that of a larger one."""
    placed: list[tuple[float, float, str]] = []
    for community in sorted(drawn, key=lambda community: -community.households.people.sum()):
        shape = shapes[community.id]
        low, high = extent({"": shape})
        room = int((high[0] - low[0]) * scale / _LETTER)
        name, (x, y) = legible(community.name, max(room, 12)), middle(shape).tolist()
        if not any(
            abs(y - down) * scale < 13 and abs(x - across) * scale < _LETTER * len(name + other) / 2
            for across, down, other in placed
        ):
            placed.append((x, y, name))
    return {"values": [{"x": x, "y": y, "text": name} for x, y, name in placed]}
