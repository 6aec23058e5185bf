"""Polygons from shapefiles and GeoPackages, by way of GDAL."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import shapely

from jscr.faults import InputError, listing, refusal
from jscr.space.extras import import_extra
from jscr.space.features import Feature, Layer, as_properties, polygons_in
from jscr.space.systems import read_system

# GDAL is shown nothing else: some of its formats name other files, or servers, to be read.
SIGNATURES = (b"\x00\x00\x27\x0a", b"SQLite format 3\x00")
_NO_SYSTEM = ("Undefined geographic SRS", "Undefined Cartesian SRS", "Undefined SRS", "LOCAL_CS")


def read_gis_file(path: Path, layer: str | None, key: str) -> Layer:
    """Of several layers: `layer`, or else the only one of polygons, or the one called `key`."""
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
        Feature(at + 1, as_properties({n: _value(v[at]) for n, v in fields.items()}), polygons)
        for at, geometry in enumerate(geometries)
        if (polygons := polygons_in(geometry))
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
