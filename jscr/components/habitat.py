"""The state space on the device.

A sampler's centre is always a point of the plane. Where centres are categorical it stands for the
pixel that it lies in, and `location` gives that pixel's middle, so every kernel serves both kinds.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, UInt32

from jscr.components.arrays import Leaf
from jscr.components.pytrees import pytree, static
from jscr.space import StateSpace, edge_slabs
from jscr_kernels.draws import below, unit

Centers = Float[Array, "... 2"]


@pytree
class Outline:
    """A polygon's edges, as `jscr.space.edge_slabs` sorts them."""

    bottom: Leaf
    slab_height: Leaf
    edges: Float[Leaf, "slabs 4 edges"]

    def contains(self, centers: Centers) -> Bool[Array, "..."]:
        x, y = centers[..., :1], centers[..., 1:]
        slab = jnp.clip((y[..., 0] - self.bottom) / self.slab_height, 0, len(self.edges) - 1)
        x1, y1, x2, y2 = jnp.moveaxis(self.edges[slab.astype(jnp.int32)], -2, 0)
        to_the_left = ((x - x1) * (y2 - y1) < (y - y1) * (x2 - x1)) == (y2 > y1)
        return (((y1 > y) != (y2 > y)) & to_the_left).sum(-1) % 2 == 1


@pytree
class Habitat:
    corner: Float[Leaf, "2"]
    axes: Float[Leaf, "2 2"]
    inverse_axes: Float[Leaf, "2 2"]
    index: Int[Leaf, "columns rows"]
    cells: Int[Leaf, "cells 2"]
    outline: Outline | None
    middles: Float[Leaf, "pixels 2"] | None  # where centres are categorical
    log_area: Leaf  # of the points that are centres
    log_cover: Leaf  # the area of the cells, over which `propose` is uniform
    least_jump: Leaf  # a shorter step would seldom change the pixel
    kind: str = static()

    def propose(self, bits: UInt32[Array, "... 3"]) -> Centers:
        steps = unit(bits[..., :2])
        if self.kind != "rectangle":
            steps += self.cells[below(bits[..., 2], len(self.cells))]
        return self._place(steps)

    def within_pixel(self, pixel: Array, bits: UInt32[Array, "... 2"]) -> Centers:
        """A uniform point of each pixel's cell; its middle if rounding puts that point outside."""
        points = self._place(self.cells[pixel] + unit(bits))
        within = self.cell_at(points) == pixel
        return jnp.where(within[..., None], points, self.middle_of_cell(pixel))

    def middle_of_cell(self, cell: Array) -> Centers:
        return self._place(self.cells[cell] + 0.5)

    def cell_at(self, centers: Centers) -> Int[Array, "..."]:
        """The lattice's cell, which on pixels is the pixel, or -1."""
        steps = _times(centers - self.corner, self.inverse_axes)
        a, b = steps[..., 0], steps[..., 1]
        columns, rows = self.index.shape
        within = (a >= 0) & (a < columns) & (b >= 0) & (b < rows)
        if self.kind == "rectangle":
            return jnp.where(within, 0, -1)
        flat = jnp.where(within, a.astype(jnp.int32) * rows + b.astype(jnp.int32), 0)
        return jnp.where(within, self.index.ravel()[flat], -1)

    def contains(self, centers: Centers) -> Bool[Array, "..."]:
        within = self.cell_at(centers) >= 0
        return within if self.outline is None else within & self.outline.contains(centers)

    def location(self, centers: Centers) -> Centers:
        """Where distances are measured from."""
        return centers if self.middles is None else self.middles[self.cell_at(centers)]

    def _place(self, steps: Array) -> Centers:
        return self.corner + _times(steps, self.axes)


def _times(points: Array, matrix: Array) -> Array:
    # Not `@`, which drops to a lower precision on accelerators.
    return points[..., :1] * matrix[0] + points[..., 1:] * matrix[1]


def build_habitat(space: StateSpace, origin: np.ndarray) -> Habitat:
    lattice, outline = space.lattice, None
    cover = len(lattice.cells) * lattice.cell_area
    if space.kind == "polygon":
        slabs = edge_slabs(space)
        edges = np.swapaxes(slabs.edges - np.tile(origin, 2), 1, 2)
        outline = Outline(slabs.y0 - origin[1], slabs.slab_height, edges)
    categorical = space.categorical and space.middles is not None
    return Habitat(
        corner=lattice.origin - origin,
        axes=lattice.axes,
        inverse_axes=np.linalg.inv(lattice.axes),
        index=lattice.index,
        cells=lattice.cells,
        outline=outline,
        middles=space.middles - origin if categorical else None,
        log_area=np.log(space.area if outline else cover),
        log_cover=np.log(cover),
        least_jump=1.5 * float(space.pixel_size or 0) * categorical,
        kind=space.kind,
    )
