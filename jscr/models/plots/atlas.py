"""Finding the plot that a point of the plane lies in, at a cost that does not grow with them."""

import jax.numpy as jnp
import numpy as np
import shapely
from jax import Array
from jaxtyping import Float, Int

from jscr.data.plots.shapes import Shapes
from jscr.models.pytrees import Leaf, padded, pytree

_SQUARES_PER_PLOT, _MAX_SQUARES = 64, 1_000_000


@pytree
class Atlas:
    """A grid of squares, each with the plots that may reach into it."""

    corner: Float[Leaf, "2"]
    side: Leaf
    candidates: Int[Leaf, "candidates columns rows"]
    middles: Float[Leaf, "2 plots"]
    squared_radii: Float[Leaf, "rings+1 plots"] | None
    edges: Float[Leaf, "4 plots edges"] | None  # of polygons: x1, y1, x2, y2

    def plot_at(self, x: Array, y: Array) -> Array:
        """ring * plots + plot; or, outside all of them, rings * plots."""
        _, columns, rows = self.candidates.shape
        column = jnp.clip((x - self.corner[0]) / self.side, 0, columns - 1).astype(jnp.int32)
        row = jnp.clip((y - self.corner[1]) / self.side, 0, rows - 1).astype(jnp.int32)
        near, plots = self.candidates[:, column, row], self.middles.shape[1]
        if self.squared_radii is None:
            return jnp.where(self._encloses(near, x, y), near, plots).min(0)
        square = (x - self.middles[0][near]) ** 2 + (y - self.middles[1][near]) ** 2
        ring = sum((square >= edge[near]).astype(jnp.int32) for edge in self.squared_radii) - 1
        rings = len(self.squared_radii) - 1
        return jnp.where((ring >= 0) & (ring < rings), ring * plots + near, rings * plots).min(0)

    def _encloses(self, plot: Array, x: Array, y: Array) -> Array:
        assert self.edges is not None
        (x1, y1, x2, y2), x, y = self.edges[:, plot], x[..., None], y[..., None]
        to_the_left = ((x - x1) * (y2 - y1) < (y - y1) * (x2 - x1)) == (y2 > y1)
        return (((y1 > y) != (y2 > y)) & to_the_left).sum(-1) % 2 == 1


def build_atlas(shapes: Shapes, origin: np.ndarray) -> Atlas:
    boxes = shapes.boxes - np.tile(origin, 2)
    corner = boxes[:, :2].min(0)
    extent = boxes[:, 2:].max(0) - corner
    side = np.sqrt(extent.prod() / min(_SQUARES_PER_PLOT * len(boxes), _MAX_SQUARES))
    shape = np.ceil(extent / side).astype(int)
    lows = corner + side * np.indices(shape).reshape(2, -1).T
    # The margin is for points that float32 rounds into the next square.
    squares = shapely.box(*(lows - side / 100).T, *(lows + 1.01 * side).T)
    square, plot = shapely.STRtree(shapely.box(*boxes.T)).query(squares)
    number = np.arange(len(square)) - np.searchsorted(square, square)
    candidates = np.zeros((number.max() + 1, len(squares)), int)  # a needless one does no harm
    candidates[number, square] = plot
    return Atlas(
        corner=corner,
        side=side,
        candidates=candidates.reshape(-1, *shape),
        middles=(shapes.middles - origin).T,
        squared_radii=None if shapes.radii is None else shapes.radii**2,
        edges=None if shapes.outlines is None else _edges(shapes.outlines, origin),
    )


def _edges(outlines: np.ndarray, origin: np.ndarray) -> np.ndarray:
    def of(outline: shapely.Geometry) -> np.ndarray:
        rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(outline)))
        return np.vstack([np.hstack([xy[:-1] - origin, xy[1:] - origin]) for xy in rings])

    each = list(map(of, outlines))
    most = max(map(len, each))  # the padding has no length, so no ray crosses it
    return np.moveaxis(np.stack([padded(edges, most) for edges in each]), -1, 0)
