"""Reading polygons from GeoJSON, GeoPackages and shapefiles into the working coordinate system."""

import json
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from jscr.faults import Faults, InputError, listing, refusal, strictly
from jscr.limits import check_size, read_limited
from jscr.shell import pasteable
from jscr.space.coordinates import Site, read_system
from jscr.space.shapes import polygon_faults

_NAME_PROPERTIES = ("name", "region", "label", "title", "zone", "unit", "stratum", "site")
# Shapefile and GeoPackage. GDAL gets no other format, as some can refer to other files or servers.
_GIS_SIGNATURES = (b"\x00\x00\x27\x0a", b"SQLite format 3\x00")
_NO_SYSTEM = ("Undefined geographic SRS", "Undefined Cartesian SRS", "Undefined SRS", "LOCAL_CS")


class Feature(NamedTuple):
    number: int  # counted from 1 in the file
    properties: dict[str, str]
    polygons: list[shapely.Polygon]


class Layer(NamedTuple):
    features: list[Feature]
    system: str | None  # None where the file names none


def read_polygon(
    path: str | Path, site: Site | None = None, layer: str | None = None
) -> shapely.Geometry:
    """Read all of a file's polygons as one geometry, in which overlaps count once.

    Args:
        path: A GeoJSON file, a GeoPackage or a shapefile.
        site: The survey's coordinate systems. Without it, coordinates are left as they are.
        layer: The layer to read, if the file has several.

    Raises:
        InputError: If the file cannot be read, has no valid polygon, or cannot be reprojected.
    """
    features = reproject_layer(read_layer(Path(path), layer, "polygon"), site, str(path))
    return merge([part for feature in features for part in feature.polygons])


def read_regions(path: str | Path, site: Site | None = None) -> dict[str, shapely.Geometry]:
    """Read a file's polygons by name, as `read_polygon` does. Features of one name are merged."""
    features = reproject_layer(read_layer(Path(path), None, "regions"), site, str(path))
    key = _name_property(features)
    parts: dict[str, list[shapely.Polygon]] = defaultdict(list)
    for feature in features:
        parts[feature.properties.get(key, f"region {feature.number}")] += feature.polygons
    return {name: merge(polygons) for name, polygons in parts.items()}


def place_geometry(geometry: shapely.Geometry, site: Site | None, source: str) -> shapely.Geometry:
    """Reproject a geometry that declares no system into the working one, if it needs that."""
    if site is None or not (parts := _polygons_in(geometry)):
        return geometry
    system = site.system_of(shapely.get_coordinates(parts), None, source)
    if system is None:
        return geometry
    return merge(strictly(_reproject, Feature(1, {}, parts), site, system, source).polygons)


def layer_of(shapes: Mapping[str, shapely.Geometry], key: str, source: str) -> Layer:
    """Geometries by name, as if a file that declares no system had the names under `key`."""
    if not shapes:
        raise refusal(source, "There are no polygons.", "Give each under its name.")
    faults, features = Faults(), []
    for number, (name, shape) in enumerate(shapes.items(), start=1):
        features.append(Feature(number, {key: name}, parts := _polygons_in(shape)))
        faults.found += [] if parts else polygon_faults(shape, source, repr(name))
    faults.raise_any()
    return Layer(features, None)


def import_extra(module: str, extra: str, source: str) -> ModuleType:
    """Import an optional dependency, or raise an InputError that names the extra to install."""
    try:
        return import_module(module)
    except ImportError:
        problem = f"Reading it needs {module.partition('.')[0]}, which is not installed."
        command = pasteable("pip", "install", f"jscr[{extra}]")
        raise refusal(source, problem, f"Run: {command}") from None


def _as_properties(values: Mapping[str, Any]) -> dict[str, str]:
    """The non-empty values as text, keyed by their names in lower case."""
    texts = {key.casefold(): str(v).strip() for key, v in values.items() if v is not None}
    return {key: text for key, text in texts.items() if text}


def _polygons_in(geometry: shapely.Geometry | None) -> list[shapely.Polygon]:
    if geometry is None or geometry.is_empty:
        return []
    if hasattr(geometry, "geoms"):
        return [polygon for part in geometry.geoms for polygon in _polygons_in(part)]
    return [shapely.force_2d(geometry)] if geometry.geom_type == "Polygon" else []


def read_layer(path: Path, layer: str | None, key: str) -> Layer:
    """A file's features as they stand. `key` is the config's, and may name the layer."""
    try:
        check_size(path.stat().st_size, str(path))
        with path.open("rb") as file:
            start = file.read(16)
        if start.startswith(_GIS_SIGNATURES):
            found = _read_gis_file(path, layer, key)
        else:
            found = _read_geojson(read_limited(path), str(path))
    except OSError as error:
        remedy = "Check the path, which is relative to the config file."
        raise refusal(str(path), f"The file cannot be read ({error.strerror}).", remedy) from None
    if not found.features:
        problem = "The file holds no Polygon or MultiPolygon; points and lines have no area."
        raise refusal(str(path), problem, "Save the outline as a polygon.")
    return found


def reproject_layer(layer: Layer, site: Site | None, source: str) -> list[Feature]:
    """The features in the working system. Raises InputError if a polygon is not valid."""
    corners = shapely.get_coordinates([part for one in layer.features for part in one.polygons])
    system = site.system_of(corners, layer.system, Path(source).name) if site else None
    faults = Faults()
    features = [_reproject(feature, site, system, source, faults) for feature in layer.features]
    faults.raise_any()
    return features


def _reproject(
    feature: Feature, site: Site | None, system: str | None, source: str, faults: Faults
) -> Feature:
    """Reproject a feature. A part need be valid in only one system, as across the antimeridian."""
    parts = []
    for part in feature.polygons:
        moved = site.polygon(part, system, source) if site else part
        if not polygon_faults(moved, source, ""):
            parts.append(moved)
        elif not _only_touches_itself(part) and (
            flaws := polygon_faults(part, source, f"Feature {feature.number}")
        ):
            faults.found += flaws
        else:
            parts += _polygons_in(shapely.make_valid(moved))
    return feature._replace(polygons=parts)


def _only_touches_itself(polygon: shapely.Polygon) -> bool:
    """Whether its rings touch without crossing, as ESRI's may, so that repair is safe."""
    if not np.isfinite(shapely.get_coordinates(polygon)).all() or not polygon.area > 0:
        return False
    return math.isclose(shapely.make_valid(polygon).area, polygon.area, rel_tol=1e-9)


def merge(polygons: list[shapely.Polygon]) -> shapely.Geometry:
    return polygons[0] if len(polygons) == 1 else shapely.union_all(polygons)


def _name_property(features: list[Feature]) -> str:
    keys = list(dict.fromkeys(key for feature in features for key in feature.properties))
    exact = [key for key in _NAME_PROPERTIES if key in keys]
    similar = [key for key in keys if "name" in key]
    return (sorted(exact + similar, key=lambda key: "name" not in key) or ["id"])[0]


def _read_geojson(content: bytes, source: str) -> Layer:
    """Read the features that have an area. Points and lines, such as traps, are ignored."""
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
    return _as_properties({"id": entry.get("id"), **(found if isinstance(found, dict) else {})})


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


def _read_gis_file(path: Path, layer: str | None, key: str) -> Layer:
    """Read `layer`; by default the only polygon layer, or the one called `key`."""
    pyogrio = import_extra("pyogrio", "gis", str(path))
    try:
        with warnings.catch_warnings(action="ignore"):  # about heights, measures and the like
            chosen = _choose_layer(dict(pyogrio.list_layers(path)), layer, key, str(path))
            about, _, shapes, columns = pyogrio.raw.read(path, layer=chosen, force_2d=True)
        geometries = [] if shapes is None else shapely.from_wkb(shapes, on_invalid="fix")
    except InputError:
        raise
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        remedy = "Keep a shapefile's .shx, .dbf and .prj beside it, or save the layer again."
        raise refusal(str(path), f"The file cannot be read ({error}).", remedy) from None
    fields = dict(zip(about["fields"], columns, strict=True))
    features = [
        Feature(at + 1, _as_properties({n: _value(v[at]) for n, v in fields.items()}), polygons)
        for at, geometry in enumerate(geometries)
        if (polygons := _polygons_in(geometry))
    ]
    named = about["crs"] and not any(words in about["crs"] for words in _NO_SYSTEM)
    return Layer(features, read_system(about["crs"], str(path)) if named else None)


def _value(value: Any) -> Any:
    if pd.isna(value):
        return None
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _choose_layer(kinds: dict[str, Any], layer: str | None, key: str, source: str) -> str | None:
    if layer is not None:
        if layer not in kinds:
            raise refusal(source, f"It has no layer {layer!r}.", f"Use one of: {listing(kinds)}.")
        return layer
    names = [name for name, kind in kinds.items() if "Polygon" in str(kind) or kind == "Unknown"]
    names = [name for name in names if name.casefold() == key] or names
    if len(names) > 1:
        remedy = "Name it in [space] layer." if key == "polygon" else f"Call the right one {key}."
        raise refusal(source, f"The layer could be any of {listing(names)}.", remedy)
    return names[0] if names else next(iter(kinds), None)
