"""The outlines of communities, from GeoJSON."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vaxplan.errors import InputError
from vaxplan.notices import case_key, notice, quoted
from vaxplan.phrases import first_few
from vaxplan.sources.communities import Places
from vaxplan.tables.formats.grid import read_text
from vaxplan.tables.questions import Reading
from vaxplan.tables.roles import TableKind

BOUNDARIES = TableKind("Map outlines", "A GeoJSON file.")
Owner = Callable[[str], str | None]  # the planned community that a label means


@dataclass(frozen=True, eq=False)
class Boundaries:
    """The outlines of a case's communities."""

    outlines: dict[str, dict[str, Any]]  # a Polygon or MultiPolygon by community id
    reading: Reading


def read_boundaries(path: Path, id_property: str | None, places: Places) -> Boundaries:
    """The outline of each community that has a feature, under any of its ids or names.

    Raises `InputError` if the file is not GeoJSON in longitude and latitude, or has none of them.
    """
    features, ids = _features(path), places.ids

    def owner(label: str) -> str | None:
        return ids[found] if label and (found := places.find(label)) >= 0 else None

    warnings: list[str] = []
    if id_property is None:
        id_property, warnings = _instead_of_row_numbers(features, owner, path.name)
    polygons: dict[str, list[Any]] = {}
    kept = 0
    for feature in features:
        community = owner(_label(feature, id_property))
        if community is not None and feature.get("geometry") is not None:
            kept += 1
            try:
                polygons.setdefault(community, []).extend(_polygons(feature["geometry"]))
            except ValueError as error:
                raise InputError(f"the outline of {community} {error}", path.name) from None
    if not polygons:
        message = _no_match(features, id_property, ids, owner)
        raise InputError(message, path.name, remedy="boundaries_id")
    outlines = {
        each: {"type": "Polygon", "coordinates": parts[0]}
        if len(parts) == 1
        else {"type": "MultiPolygon", "coordinates": parts}
        for each in ids
        if (parts := polygons.get(each))
    }
    used = id_property or "id"
    ignored = tuple(name for name in _properties(features[0]) if name != used)
    columns = {"community": (used,)}
    reading = Reading(path.name, "boundaries", columns, ignored, len(features), kept)
    reading = replace(reading, total=len(outlines), unit="outlines", warnings=tuple(warnings))
    return Boundaries(outlines, reading)


def _instead_of_row_numbers(
    features: list[dict[str, Any]], owner: Owner, file: str
) -> tuple[str | None, list[str]]:
    """Programs number the features that they write, and a number may pass for a community's id."""
    labels = [_label(feature, None) for feature in features]
    first = labels[0] if labels else ""
    if first not in ("0", "1") or labels != [str(int(first) + n) for n in range(len(labels))]:
        return None, []
    by_number = list(map(owner, labels))
    said = f"{file}: the feature ids are row numbers, {labels[0]} to {labels[-1]}"
    for name, count in _matches(features, owner).most_common(1):
        if [owner(_label(feature, name)) for feature in features] == by_number:
            break
        if count >= sum(map(bool, by_number)):
            if first == "0":
                return name, [f"{said}, so {quoted(name)} was used."]
            fault = f"the feature ids are row numbers, and {quoted(name)} names the communities in "
            fault += "another way. Say which, as in " + case_key("boundaries_id", name)
            raise InputError(fault, file, remedy="boundaries_id")
    return None, []


def _matches(features: list[dict[str, Any]], owner: Owner) -> Counter[str]:
    """For each property, how many communities it names."""
    pairs = ((name, owner(str(v))) for each in features for name, v in _properties(each).items())
    return Counter(name for name, community in dict.fromkeys(pairs) if community)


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
        parts = (part for part in geometry["geometries"] if isinstance(part, dict))
        areas = (part for part in parts if "Poly" in str(part.get("type")))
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
    features: list[dict[str, Any]], id_property: str | None, ids: Sequence[str], owner: Owner
) -> str:
    names = first_few(dict.fromkeys(name for feature in features for name in _properties(feature)))
    hint: str = notice("Set `boundaries_id` to the property that names them: ")
    hint += names or "it has none"
    if matches := _matches(features, owner):
        hint = "Try " + case_key("boundaries_id", matches.most_common(1)[0][0])
    return f"no feature's {id_property or 'id'} is one of {first_few(ids)}. " + hint
