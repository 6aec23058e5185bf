"""Polygons from GeoJSON files, whose coordinates are taken to be the traps' own."""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from jscr.faults import Fault, InputError
from jscr.space.shapes import polygon_faults

_NAME_PROPERTIES = ("name", "region", "label", "title", "zone", "unit", "stratum", "site")
_SAVE_AS_GEOJSON = "Save the polygons as GeoJSON, in the same coordinates as the traps."


class _Feature(NamedTuple):
    number: int  # counted from 1 in the file
    properties: dict[str, str]
    polygons: list[shapely.Polygon]


def read_polygon(path: str | Path) -> shapely.Geometry:
    """All the file's polygons as one geometry. Where they overlap, the area counts once."""
    return _merge([part for feature in _read_features(Path(path)) for part in feature.polygons])


def read_regions(path: str | Path) -> dict[str, shapely.Geometry]:
    """The file's polygons by name. Features that share a name are one region."""
    features = _read_features(Path(path))
    key = _name_property(features)
    parts: dict[str, list[shapely.Polygon]] = defaultdict(list)
    for feature in features:
        parts[feature.properties.get(key, f"region {feature.number}")] += feature.polygons
    return {name: _merge(polygons) for name, polygons in parts.items()}


def _merge(polygons: list[shapely.Polygon]) -> shapely.Geometry:
    return polygons[0] if len(polygons) == 1 else shapely.union_all(polygons)


def _name_property(features: list[_Feature]) -> str:
    keys = list(dict.fromkeys(key for feature in features for key in feature.properties))
    exact = [key for key in _NAME_PROPERTIES if key in keys]
    similar = [key for key in keys if "name" in key]
    return (sorted(exact + similar, key=lambda key: "name" not in key) or ["id"])[0]


def _read_features(path: Path) -> list[_Feature]:
    """The features that have an area. Points and lines beside them, such as traps, are ignored."""
    features, faults = [], []
    for number, entry in enumerate(_entries(_read_json(path)), start=1):
        try:
            polygons = list(_polygons(entry))
        except (TypeError, ValueError, KeyError, IndexError, shapely.errors.ShapelyError):
            problem = f"The coordinates of feature {number} do not form a polygon."
            remedy = "Give each polygon as a list of rings, each of three or more [x, y] corners."
            faults.append(Fault(str(path), problem, remedy))
            continue
        for part in polygons:
            faults += polygon_faults(part, str(path), f"Feature {number}")
        if polygons:
            features.append(_Feature(number, _properties(entry), polygons))
    if not features and not faults:
        problem = "The file holds no Polygon or MultiPolygon; points and lines have no area."
        faults.append(Fault(str(path), problem, _SAVE_AS_GEOJSON))
    if faults:
        raise InputError(faults)
    return features


def _read_json(path: Path) -> Any:
    try:
        content = path.read_bytes()
        try:
            return json.loads(content)  # detects UTF-8, UTF-16 and UTF-32, with or without a BOM
        except UnicodeDecodeError:
            return json.loads(content.decode("cp1252", errors="replace"))
    except OSError as error:
        problem = f"The file cannot be read ({error.strerror})."
        remedy = "Check the path, which is relative to the config file."
    except (ValueError, RecursionError) as error:
        problem, remedy = f"The file is not GeoJSON ({error}).", _SAVE_AS_GEOJSON
    raise InputError([Fault(str(path), problem, remedy)])


def _entries(document: Any) -> list[dict[str, Any]]:
    entries = document.get("features", document) if isinstance(document, dict) else document
    entries = entries if isinstance(entries, list) else [entries]
    return [entry for entry in entries if isinstance(entry, dict)]


def _properties(entry: dict[str, Any]) -> dict[str, str]:
    found = entry.get("properties")
    values = {"id": entry.get("id"), **(found if isinstance(found, dict) else {})}
    texts = {key.casefold(): str(v).strip() for key, v in values.items() if v is not None}
    return {key: text for key, text in texts.items() if text}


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
