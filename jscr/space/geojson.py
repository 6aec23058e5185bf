"""Polygons from GeoJSON, which is read without GDAL."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from jscr.faults import Faults, refusal
from jscr.space.features import Feature, Layer, as_properties
from jscr.space.systems import read_system


def read_geojson(content: bytes, source: str) -> Layer:
    """The features that have an area. Points and lines beside them, such as traps, are ignored."""
    document = _parse(content, source)
    features, faults = [], Faults()
    for number, entry in enumerate(_entries(document), start=1):
        try:
            polygons = list(_polygons(entry))
        except (TypeError, ValueError, KeyError, IndexError, shapely.errors.ShapelyError):
            problem = f"The coordinates of feature {number} do not form a polygon."
            remedy = "Give each polygon as a list of rings, each of three or more [x, y] corners."
            faults.add(source, problem, remedy)
            continue
        if polygons:
            features.append(Feature(number, _properties(entry), polygons))
    faults.raise_any()
    return Layer(features, _system(document, source))


def _parse(content: bytes, source: str) -> Any:
    try:
        try:
            return json.loads(content)  # detects UTF-8, UTF-16 and UTF-32, with or without a BOM
        except UnicodeDecodeError:
            return json.loads(content.decode("cp1252", errors="replace"))
    except (ValueError, RecursionError) as error:
        remedy = "Give GeoJSON, a GeoPackage, or the .shp of an unzipped shapefile."
        raise refusal(source, f"The file is not GeoJSON ({error}).", remedy) from None


def _system(document: Any, source: str) -> str | None:
    """The `crs` member, which the standard has dropped and which QGIS and sf still write."""
    match document:
        case {"crs": {"properties": {"name": str(name)}}}:
            return read_system(name, source)
    return None


def _entries(document: Any) -> list[dict[str, Any]]:
    entries = document.get("features", document) if isinstance(document, dict) else document
    entries = entries if isinstance(entries, list) else [entries]
    return [entry for entry in entries if isinstance(entry, dict)]


def _properties(entry: dict[str, Any]) -> dict[str, str]:
    found = entry.get("properties")
    return as_properties({"id": entry.get("id"), **(found if isinstance(found, dict) else {})})


def _polygons(entry: Any) -> Iterator[shapely.Polygon]:
    """Parts one by one, so that a MultiPolygon whose parts overlap can still be merged."""
    kind = str(entry.get("type")).casefold() if isinstance(entry, dict) else None
    if kind == "feature":
        yield from _polygons(entry.get("geometry"))
    elif kind == "geometrycollection":
        for member in entry["geometries"]:
            yield from _polygons(member)
    elif kind == "multipolygon":
        yield from (_from_rings(rings) for rings in entry["coordinates"] if rings)
    elif kind == "polygon" and entry["coordinates"]:
        yield _from_rings(entry["coordinates"])


def _from_rings(rings: list[Any]) -> shapely.Polygon:
    shell, *holes = (np.array([(c[0], c[1]) for c in ring], dtype=float) for ring in rings)
    if not all(np.isfinite(ring).all() for ring in (shell, *holes)):
        raise ValueError("a corner is not a pair of numbers")
    return shapely.Polygon(shell, holes)
