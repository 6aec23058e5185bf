"""R's arrays as the text of jscr's tables."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike


def numbered(prefix: str, count: int) -> np.ndarray:
    """Names such as C01, C02, ..., padded so that they sort in order."""
    return np.array([f"{prefix}{n:0{len(str(count))}d}" for n in range(1, count + 1)])


def csv(columns: dict[str, Any]) -> str:
    table = pd.DataFrame(columns)
    return table.to_csv(index=False, float_format="%.12g", na_rep="NA", lineterminator="\n")


def points_csv(xy: ArrayLike, **names: Sequence[str] | np.ndarray) -> str:
    x, y = np.asarray(xy, dtype=float).T
    return csv({**names, "x": x, "y": y})


def wide_csv(traps: np.ndarray, values: ArrayLike) -> str:
    """A row for each trap and a column for each occasion."""
    occasions = enumerate(np.asarray(values, dtype=float).T, start=1)
    return csv({"trap": traps, **{f"occ{number}": column for number, column in occasions}})


def encounters_csv(individuals: np.ndarray, traps: np.ndarray, counts: np.ndarray) -> str:
    """A row for each count above 0 in an array (individuals, traps, occasions)."""
    who, where, when = np.nonzero(counts)
    columns = {"individual": individuals[who], "trap": traps[where], "occasion": when + 1}
    return csv({**columns, "count": counts[who, where, when]})


def boundary_geojson(polygon: shapely.Geometry) -> str:
    """A polygon in kilometres, to the centimetre."""
    rounded = shapely.transform(shapely.orient_polygons(polygon), lambda xy: xy.round(5))
    feature = {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(rounded)}
    return json.dumps({"type": "FeatureCollection", "features": [feature]}) + "\n"
