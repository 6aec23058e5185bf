"""Continuous state spaces: rectangles, buffers around traps, and polygons."""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike

from jscr.faults import Fault, InputError
from jscr.space.cover import cover, even_grid
from jscr.space.state_space import StateSpace

_USUAL_CELLS = 2_000
_MOST_CELLS = 50_000


def rectangle(x: Sequence[float], y: Sequence[float]) -> StateSpace:
    """The rectangle with these (lowest, highest) coordinates."""
    faults = [
        Fault(
            "space.bounds",
            f"{name} = {[float(end) for end in ends]} is not a range.",
            f"Give two finite numbers, the lower first, such as {name} = [0, 100].",
        )
        for name, ends in (("x", x), ("y", y))
        if len(ends) != 2 or not np.isfinite(ends).all() or ends[0] >= ends[1]
    ]
    if faults:
        raise InputError(faults)
    box = shapely.box(x[0], y[0], x[1], y[1])
    return StateSpace(
        "rectangle", float((x[1] - x[0]) * (y[1] - y[0])), box, even_grid(box, (1, 1))
    )


def buffered(trap_xy: ArrayLike, buffer: float, clip: bool = False) -> StateSpace:
    """The traps' bounding box widened by `buffer`; with `clip`, only what is that near a trap."""
    traps = np.unique(np.asarray(trap_xy, dtype=float), axis=0)
    low, high = traps.min(axis=0) - buffer, traps.max(axis=0) + buffer
    if not np.isfinite(buffer) or buffer < 0 or (buffer == 0 and (clip or (low == high).any())):
        problem = f"A buffer of {buffer:g} leaves no area around the traps."
        remedy = "Give a positive distance in the traps' units, about three times sigma."
        raise InputError([Fault("space.buffer", problem, remedy)])
    if not clip:
        return rectangle((low[0], high[0]), (low[1], high[1]))
    # 128 sides miss 0.04% of a circle. Where traps are many, little of any circle is boundary.
    circles = shapely.buffer(
        shapely.points(traps), buffer, quad_segs=32 if len(traps) < 500 else 12
    )
    return polygon(shapely.union_all(circles))


def polygon(geometry: shapely.Geometry, source: str = "space.polygon") -> StateSpace:
    """A polygon, which may have holes and several parts."""
    geometry = shapely.force_2d(geometry)
    if faults := polygon_faults(geometry, source, "The shape"):
        raise InputError(faults)
    area = geometry.area
    # Cells overhang the boundary by about 0.64 of a side, so this keeps the waste near a fifth.
    side = min(np.sqrt(area / _USUAL_CELLS), 0.4 * area / geometry.length)
    lattice = cover(geometry, max(side, np.sqrt(area / _MOST_CELLS)))
    return StateSpace("polygon", float(area), geometry, lattice)


def polygon_faults(geometry: shapely.Geometry, source: str, subject: str) -> list[Fault]:
    """Why a geometry cannot serve as an area, if it cannot."""
    if geometry.geom_type not in ("Polygon", "MultiPolygon"):
        problem = f"{subject} is a {geometry.geom_type}, which has no area."
        return [Fault(source, problem, "Give a Polygon or a MultiPolygon.")]
    if not geometry.is_valid:
        problem = f"{subject} is not a valid polygon: {shapely.is_valid_reason(geometry)}."
        remedy = (
            "List each ring's corners in order around it, so that no edges cross, or repair it "
            "with Fix Geometries in QGIS or st_make_valid in R."
        )
        return [Fault(source, problem, remedy)]
    if not geometry.area > 0:
        return [Fault(source, f"{subject} is empty.", "Give a polygon of three corners or more.")]
    return []
