"""Which points are within reach of which, so that the work is linear in the area surveyed."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

REACH = 6.0  # in sigmas: beyond it a rate is under 2e-8 of its peak
_FEW_PAIRS = 30_000  # a table of them all is then quicker than a tree
_POINTS_AT_ONCE = 20_000


class Pairs(NamedTuple):
    point: np.ndarray
    site: np.ndarray
    squares: np.ndarray  # of their distances


class Sites:
    """Fixed places, such as traps."""

    def __init__(self, xy: np.ndarray) -> None:
        self.xy = xy

    def near(self, points: np.ndarray, reach: float) -> Pairs:
        """Every pair within reach, and perhaps others."""
        if len(points) * len(self.xy) <= _FEW_PAIRS:
            point, site = np.indices((len(points), len(self.xy))).reshape(2, -1)
            return Pairs(point, site, cdist(points, self.xy, "sqeuclidean").ravel())
        found = quick_tree(points).sparse_distance_matrix(self._tree, reach, output_type="ndarray")
        return Pairs(found["i"].copy(), found["j"].copy(), found["v"] ** 2)

    def near_in_parts(self, points: np.ndarray, reach: float) -> Iterator[Pairs]:
        """For sums over very many points, in bounded memory."""
        for first in range(0, len(points), _POINTS_AT_ONCE):
            pairs = self.near(points[first : first + _POINTS_AT_ONCE], reach)
            yield pairs._replace(point=pairs.point + first)

    @cached_property
    def _tree(self) -> KDTree:
        return quick_tree(self.xy)


def quick_tree(xy: np.ndarray) -> KDTree:
    return KDTree(xy, balanced_tree=False, compact_nodes=False)


def ranks_within(groups: np.ndarray) -> np.ndarray:
    """0, 1, ... along each run of a sorted array."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)
