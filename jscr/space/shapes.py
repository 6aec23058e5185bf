"""Continuous state spaces (rectangles, trap buffers and polygons), and their edge tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from jscr.faults import Fault, InputError, refusal
from jscr.space.grids import cover, even_grid
from jscr.space.state_space import StateSpace

_USUAL_CELLS = 2_000
_MAX_CELLS = 50_000
_SLAB_COUNTS = tuple(4**power for power in range(8))
_MAX_ENTRIES = 1_000_000
# A share of the polygon's height. A point that float32 puts in the next slab still finds its edges.
_MARGIN = 1e-6


class EdgeSlabs(NamedTuple):
    """A polygon's edges, binned into horizontal slabs for a fast point-in-polygon test.

    A point is inside if a ray along x crosses an odd number of the edges of its slab. Its slab is
    floor((y - y0) / slab_height), clipped to the slabs there are. An edge counts where (y1 > y) !=
    (y2 > y), which never holds for the padding, whose two ends are one point.
    """

    y0: float
    slab_height: float
    edges: np.ndarray  # (slabs, K, 4): x1, y1, x2, y2


def rectangle(x: Sequence[float], y: Sequence[float]) -> StateSpace:
    """The rectangle with these (lowest, highest) coordinates. Raises InputError if it is empty."""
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
    area = float((x[1] - x[0]) * (y[1] - y[0]))
    return StateSpace("rectangle", area, box, even_grid(box, (1, 1)))


def buffered(
    trap_xy: ArrayLike,
    buffer: float,
    clip: bool = False,
    areas: Sequence[shapely.Geometry] | None = None,
) -> StateSpace:
    """Build a state space by buffering the traps.

    Args:
        trap_xy: The traps' coordinates, (traps, 2).
        buffer: The distance by which to widen their bounding box.
        clip: Whether to keep only the area within `buffer` of some trap.
        areas: The traps' polygons, which are buffered in place of their points.

    Raises:
        InputError: If the buffer is invalid or leaves no area.
    """
    points = np.asarray(trap_xy, dtype=float) if areas is None else shapely.get_coordinates(areas)
    traps = np.unique(points, axis=0)
    low, high = traps.min(axis=0) - buffer, traps.max(axis=0) + buffer
    is_empty = buffer == 0 and areas is None and (clip or (low == high).any())
    if not np.isfinite(buffer) or buffer < 0 or is_empty:
        problem = f"A buffer of {buffer:g} leaves no area around the traps."
        remedy = "Give a positive distance in the traps' units, about three times sigma."
        raise refusal("space.buffer", problem, remedy)
    if not clip:
        return rectangle((low[0], high[0]), (low[1], high[1]))
    # 128 sides miss 0.04% of a circle. Where traps are many, little of any circle is boundary.
    segments = 32 if len(traps) < 500 else 12
    shapes = shapely.points(traps) if areas is None else np.array(areas, object)
    return polygon(shapely.union_all(shapely.buffer(shapes, buffer, quad_segs=segments)))


def polygon(geometry: shapely.Geometry, source: str = "space.polygon") -> StateSpace:
    """The state space of a polygon, which may have holes and several parts.

    Raises:
        InputError: If the geometry is not a valid polygon with an area.
    """
    geometry = shapely.force_2d(geometry)
    if faults := polygon_faults(geometry, source, "The shape"):
        raise InputError(faults)
    area = geometry.area
    # Cells overhang the boundary by about 0.64 of a side, so this keeps the waste near a fifth.
    side = min(np.sqrt(area / _USUAL_CELLS), 0.4 * area / geometry.length)
    lattice = cover(geometry, max(side, np.sqrt(area / _MAX_CELLS)))
    return StateSpace("polygon", float(area), geometry, lattice)


def polygon_faults(geometry: shapely.Geometry, source: str, subject: str) -> list[Fault]:
    """The faults that stop a geometry from serving as an area. `subject` names it in them."""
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


def edge_slabs(space: StateSpace) -> EdgeSlabs:
    """Bin the space's edges into the fewest slabs that nearly minimise K, the most in any slab."""
    left, bottom, _, top = space.geometry.bounds
    edges = _sloping_edges(space.geometry)
    heights = (np.sort(edges[:, 1::2], axis=1) - bottom) / (top - bottom) + [-_MARGIN, _MARGIN]
    fullest = {count: _fullest(_slab_range(heights, count), count) for count in _SLAB_COUNTS}
    allowed = {count: k for count, k in fullest.items() if count == 1 or count * k <= _MAX_ENTRIES}
    count = next(count for count, k in allowed.items() if k <= 1.25 * min(allowed.values()))

    first, last = _slab_range(heights, count).T
    edge = np.repeat(np.arange(len(edges)), last - first + 1)
    slab = first[edge] + _rank_among_equals(edge)
    order = np.argsort(slab, kind="stable")
    table = np.tile([left, bottom, left, bottom], (count, allowed[count], 1))
    table[slab[order], _rank_among_equals(slab[order])] = edges[edge[order]]
    return EdgeSlabs(bottom, (top - bottom) / count, table)


def _sloping_edges(geometry: shapely.Geometry) -> np.ndarray:
    rings = shapely.get_rings(shapely.get_parts(geometry))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    edges = np.hstack([corners[:-1], corners[1:]])
    return edges[(ring[:-1] == ring[1:]) & (edges[:, 1] != edges[:, 3])]


def _slab_range(heights: np.ndarray, count: int) -> np.ndarray:
    return np.clip(np.floor(heights * count), 0, count - 1).astype(np.int64)


def _fullest(ranges: np.ndarray, count: int) -> int:
    entering = np.bincount(ranges[:, 0], minlength=count + 1)
    leaving = np.bincount(ranges[:, 1] + 1, minlength=count + 1)
    return int(np.cumsum(entering - leaving).max())


def _rank_among_equals(ascending: np.ndarray) -> np.ndarray:
    return np.arange(len(ascending)) - np.searchsorted(ascending, ascending)
