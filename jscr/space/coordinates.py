"""The coordinate system that the user works in, and the one that the model works in."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Coordinates:
    """Systems are WKT, or None where unknown. Points are (x, y), or (longitude, latitude)."""

    user: str | None = None  # of the traps as the user gave them
    working: str | None = None  # of Survey.xy and the state space, in the units that they are in

    @property
    def projected(self) -> bool:
        """Whether jscr moved the user's points into a system of its own."""
        return self.user != self.working

    def to_user(self, xy: ArrayLike) -> np.ndarray:
        """Working points, of shape (..., 2), in the user's system."""
        return transform(xy, self.working, self.user)

    def from_user(self, xy: ArrayLike) -> np.ndarray:
        return transform(xy, self.user, self.working)

    def swapped(self, xy: ArrayLike) -> np.ndarray:
        """Where working points would be, had the user given their coordinates the other way."""
        return self.from_user(self.to_user(xy)[..., ::-1])


def transform(xy: ArrayLike, source: str | None, target: str | None) -> np.ndarray:
    """Points of shape (..., 2) in another system. They stay as they are if either is unknown.

    A point that has no place in the target is infinite.
    """
    points = np.asarray(xy, dtype=float)
    if source is None or target is None or source == target:
        return points
    return np.stack(_transformer(source, target).transform(points[..., 0], points[..., 1]), axis=-1)


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(source, target, always_xy=True)
