"""The outlines of communities, from GeoJSON."""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vaxplan.errors import InputError
from vaxplan.sources.areas import listing
from vaxplan.tables.ids import community_key
from vaxplan.tables.reader import read_text


def read_boundaries(
    path: Path, id_property: str | None, ids: Sequence[str], names: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """A Polygon or MultiPolygon for each community that has a feature, by id or else by name."""
    features = _features(path)
    repeats = Counter(map(community_key, names))
    owner = {community_key(n): i for i, n in zip(ids, names, strict=True)}
    owner = {key: each for key, each in owner.items() if repeats[key] == 1}
    owner |= {community_key(each): each for each in ids}

    polygons: dict[str, list[Any]] = {}
    for feature in features:
        community = owner.get(community_key(_label(feature, id_property)))
        if community is not None and feature.get("geometry") is not None:
            try:
                polygons.setdefault(community, []).extend(_polygons(feature["geometry"]))
            except ValueError as error:
                raise InputError(f"the outline of {community} {error}", path.name) from None
    if not polygons:
        raise InputError(_no_match(features, id_property, ids, set(owner)), path.name)
    return {
        each: {"type": "Polygon", "coordinates": parts[0]}
        if len(parts) == 1
        else {"type": "MultiPolygon", "coordinates": parts}
        for each in ids
        if (parts := polygons.get(each))
    }


def _features(path: Path) -> list[dict[str, Any]]:
    if path.suffix.lower() in {".shp", ".zip", ".gpkg", ".kml", ".kmz"}:
        raise InputError("boundaries must be GeoJSON; export this file as that", path.name)
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"boundaries must be GeoJSON, but: {error}", path.name) from None
    kind = content.get("type") if isinstance(content, dict) else None
    features = [content] if kind == "Feature" else kind and content.get("features")
    if not (isinstance(features, list) and all(isinstance(each, dict) for each in features)):
        other = ", not TopoJSON" if kind == "Topology" else ""
        raise InputError(f"boundaries must be a GeoJSON FeatureCollection{other}", path.name)
    return features


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties")
    return properties if isinstance(properties, dict) else {}


def _label(feature: dict[str, Any], id_property: str | None) -> str:
    own = feature.get("id") if id_property in (None, "id") else None
    label = own if id_property is None else _properties(feature).get(id_property, own)
    return "" if label is None else str(label)


def _polygons(geometry: Any) -> list[Any]:
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind == "GeometryCollection" and isinstance(geometry.get("geometries"), list):
        areas = [
            g
            for g in geometry["geometries"]
            if isinstance(g, dict) and "Poly" in str(g.get("type"))
        ]
        return [polygon for part in areas for polygon in _polygons(part)]
    if kind not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"must be a Polygon or MultiPolygon, not {kind}")
    try:
        given = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
        polygons = [[np.array(ring, dtype=float)[:, :2] for ring in rings] for rings in given]
    except (KeyError, IndexError, TypeError, ValueError, OverflowError):
        raise ValueError("has coordinates that are not rings of points") from None
    for ring in (ring for rings in polygons for ring in rings):
        if ring.shape[1] != 2 or not (np.abs(ring) <= [360, 90]).all():
            raise ValueError("is not in longitude and latitude; export it in WGS 84 (EPSG:4326)")
    return [[ring.tolist() for ring in rings] for rings in polygons if rings]


def _no_match(
    features: list[dict[str, Any]], id_property: str | None, ids: Sequence[str], keys: set[str]
) -> str:
    names = list(dict.fromkeys(name for feature in features for name in _properties(feature)))
    matches = Counter(
        name
        for feature in features
        for name, value in _properties(feature).items()
        if community_key(str(value)) in keys
    )
    hint = f"Set boundaries_id to the property that names them: {listing(names) or 'it has none'}"
    if matches:
        hint = f'Try boundaries_id = "{matches.most_common(1)[0][0]}"'
    return f"no feature's {id_property or 'id'} is one of {listing(ids)}. {hint}"
