"""A polygon's edges sorted into horizontal slabs, for a point-in-polygon test of fixed cost."""

from typing import NamedTuple

import numpy as np
import shapely

from jscr.space.state_space import StateSpace

_SLAB_COUNTS = tuple(4**power for power in range(8))
_MOST_ENTRIES = 1_000_000
# A share of the polygon's height. A point that float32 puts in the next slab still finds its edges.
_MARGIN = 1e-6


class EdgeSlabs(NamedTuple):
    """A point is inside if a ray along x crosses an odd number of the edges of its slab.

    Its slab is floor((y - y0) / slab_height), clipped to the slabs there are. An edge counts where
    (y1 > y) != (y2 > y), which never holds for the padding, whose two ends are one point.
    """

    y0: float
    slab_height: float
    edges: np.ndarray  # (slabs, K, 4): x1, y1, x2, y2


def edge_slabs(space: StateSpace) -> EdgeSlabs:
    """The fewest slabs that bring K, the edges in the fullest slab, near its least."""
    left, bottom, _, top = space.geometry.bounds
    edges = _sloping_edges(space.geometry)
    heights = (np.sort(edges[:, 1::2], axis=1) - bottom) / (top - bottom) + [-_MARGIN, _MARGIN]
    fullest = {count: _fullest(_slab_range(heights, count), count) for count in _SLAB_COUNTS}
    allowed = {count: k for count, k in fullest.items() if count == 1 or count * k <= _MOST_ENTRIES}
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
