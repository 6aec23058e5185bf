"""The polygons of a file as they stand in it, whatever its format."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import shapely


class Feature(NamedTuple):
    number: int  # counted from 1 in the file
    properties: dict[str, str]
    polygons: list[shapely.Polygon]


class Layer(NamedTuple):
    features: list[Feature]
    system: str | None  # None where the file names none


def as_properties(values: Mapping[str, Any]) -> dict[str, str]:
    """Those that have a value, as text, by their names in lower case."""
    texts = {key.casefold(): str(v).strip() for key, v in values.items() if v is not None}
    return {key: text for key, text in texts.items() if text}


def polygons_in(geometry: shapely.Geometry | None) -> list[shapely.Polygon]:
    if geometry is None or geometry.is_empty:
        return []
    if hasattr(geometry, "geoms"):
        return [polygon for part in geometry.geoms for polygon in polygons_in(part)]
    return [shapely.force_2d(geometry)] if geometry.geom_type == "Polygon" else []
