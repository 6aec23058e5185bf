"""Searched polygons: the share of an animal's locations that fall in each.

The density f = e / A is radial, so its integral over a polygon is a sum over the edges. An edge at
the perpendicular distance p from the centre adds the integral of F(r) d(angle) / 2 pi along it,
where F(r) is the share of A within r. With r = p cosh(v), the angle changes by dv / cosh(v), and
the integrand is smooth in v whatever sigma is. So one Gauss rule serves every sigma.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from jax import Array
from jaxtyping import Float, Int

from jscr.components.arrays import Leaf, array_namespace
from jscr.components.detection.base import DetectionFunction
from jscr.components.pytrees import pytree

# A Gauss rule on (0, 1), once for each side of the foot of the perpendicular.
_STEPS, _WEIGHTS = np.tile(np.polynomial.legendre.leggauss(16) + np.array([[1], [0]]), 2) / 2
_IS_BEFORE = np.arange(32) < 16
_ON_THE_LINE = 1e-6  # of the edge's length: a centre so near to its line sees it end on


@pytree
class Outlines:
    """Every polygon's edges, with the polygon on their left."""

    start: Float[Leaf, "2 edges"]
    direction: Float[Leaf, "2 edges"]  # of length 1
    length: Float[Leaf, " edges"]
    polygon: Float[Leaf, "edges traps"]  # 1 where the edge is that polygon's

    @classmethod
    def of(cls, polygons: Sequence[Any], origin: np.ndarray, width: int) -> "Outlines":
        """`width` is the number of traps, with their padding."""
        parts, owner = shapely.get_parts(shapely.orient_polygons(polygons), return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        steps = np.diff(corners, axis=0)
        length = np.hypot(*steps.T)
        edge = np.flatnonzero((np.diff(ring) == 0) & (length > 0))
        polygon = 1.0 * (owner[part[ring[edge]], None] == np.arange(width))
        return cls((corners[edge] - origin).T, steps[edge].T / length[edge], length[edge], polygon)

    def shares(
        self,
        centers: Float[Array, "centers 2"],
        sigma: Float[Array, "#centers #classes"],
        function: DetectionFunction,
        parameters: dict[str, Array],
    ) -> Float[Array, "centers #classes traps"]:
        """The integral of f over each polygon, to within about 1e-5."""
        xp, (east, north) = array_namespace(centers, sigma), self.direction[..., None]
        x, y = self.start[..., None] - centers.T[:, None]  # (edges, centers)
        across, along, length = x * north - y * east, x * east + y * north, self.length[:, None]
        gap = xp.maximum(xp.abs(across), _ON_THE_LINE * length)
        first, last = xp.arcsinh(along / gap), xp.arcsinh((along + length) / gap)
        first, last, gap, side = (x[..., None] for x in (first, last, gap, across / gap))
        middle = xp.clip(0, first, last)
        widths = xp.where(_IS_BEFORE, first, last) - middle  # (edges, centers, steps)
        growth = xp.exp(middle + widths * _STEPS)
        cosh = (growth + 1 / growth) / 2
        angles = side * xp.abs(widths) * _WEIGHTS / cosh
        scales = sigma.T[:, None, :, None]
        # The CPU compiler of JAX 0.10 may get these sums wrong, with a leading axis of length 1.
        scales = scales[0] if len(scales) == 1 else scales
        within = function.share_within((gap * cosh) ** 2, scales, **parameters)
        by_edge = (within * angles).sum(-1) / (2 * np.pi)  # (*classes, edges, centers)
        by_polygon = (by_edge[..., None, :] * self.polygon[..., None]).sum(-3)
        by_polygon = by_polygon.reshape(sigma.shape[1], *by_polygon.shape[-2:])
        # Far from a polygon its edges cancel, and rounding may leave less than nothing.
        return xp.maximum(xp.moveaxis(by_polygon, -1, 0), 0)

    def contains(self, points: Float[Array, "... 2"], polygon: Int[Array, "..."]) -> Array:
        """Whether each point is in that polygon, by the edges that cross a ray to the east."""
        east, north = self.direction
        x, y = self.start[0] - points[..., :1], self.start[1] - points[..., 1:]
        crosses = ((y > 0) != (y + north * self.length > 0)) & (
            (x * north > y * east) == (north > 0)
        )
        return (crosses * self.polygon.T[polygon]).sum(-1) % 2 == 1
