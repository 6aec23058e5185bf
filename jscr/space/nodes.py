"""Grids of nodes, over which activity centres are summed."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from jscr.space.grids import clip_cells, cover, cut_cells, even_grid
from jscr.space.state_space import StateSpace


class Cells(NamedTuple):
    """The part of the space that each node stands for: all of it within one of these boxes."""

    middles: np.ndarray  # (nodes, 2)
    axes: np.ndarray  # (2, 2): each row is one edge of every box
    inside: np.ndarray  # (nodes, 2): a point of the space, which a centroid need not be


class Nodes(NamedTuple):
    """A midpoint rule. A node lies at the centroid of its cell.

    A cell may hold several pixels, whose covariates differ. So density is summed over the cell's
    `parts`, and the unused ones have no area.
    """

    points: np.ndarray  # (nodes, 2)
    parts: np.ndarray  # (nodes, parts, 2)
    areas: np.ndarray  # (nodes, parts)
    pixel: np.ndarray | None  # (nodes, parts)
    cells: Cells | None  # None where centres sit at the pixels' middles

    @property
    def step(self) -> float | None:
        """The longer side of a cell."""
        return self.cells and float(np.hypot(*self.cells.axes.T).max())


def lay_nodes(space: StateSpace, step: float) -> Nodes:
    """At most `step` apart; or the pixels' middles, where centres can lie nowhere else."""
    if space.middles is None:
        return _on_polygon(space, step) if space.kind == "polygon" else _on_rectangle(space, step)
    pixel, middles = np.arange(len(space.middles)), space.middles
    if space.categorical:
        return _of_whole_cells(space, middles, pixel, None)
    edge = float(np.hypot(*space.pixel_axes.T).max())  # which may be a little off `pixel_size`
    ratio = step / edge * (1 + 1e-6)  # so that a step gives itself again
    if ratio >= 2:
        return _on_blocks(space, int(ratio / 2) * 2)  # even, so that the step can be halved
    side = math.ceil(1 / ratio)
    axes = space.pixel_axes / side
    offsets = (np.indices((side, side)).reshape(2, -1).T - (side - 1) / 2) @ axes
    points = (middles[:, None] + offsets).reshape(-1, 2)
    return _of_whole_cells(space, points, pixel.repeat(side**2), Cells(points, axes, points))


def _of_whole_cells(
    space: StateSpace, points: np.ndarray, pixel: np.ndarray | None, cells: Cells | None
) -> Nodes:
    areas = np.full((len(points), 1), space.area / len(points))
    return Nodes(points, points[:, None], areas, None if pixel is None else pixel[:, None], cells)


def _on_rectangle(space: StateSpace, step: float) -> Nodes:
    across, up = np.ceil(np.ptp(np.reshape(space.geometry.bounds, (2, 2)), axis=0) / step - 1e-6)
    lattice = even_grid(space.geometry, (max(int(across), 1), max(int(up), 1)))
    points = lattice.place(lattice.cells + 0.5)
    return _of_whole_cells(space, points, None, Cells(points, lattice.axes, points))


def _on_polygon(space: StateSpace, step: float) -> Nodes:
    lattice = cover(space.geometry, step)
    middles, cut = lattice.place(lattice.cells + 0.5), cut_cells(space.geometry, lattice)
    pieces = clip_cells(space.geometry, lattice, cut)
    points, inside, areas = middles.copy(), middles.copy(), np.full(len(cut), lattice.cell_area)
    areas[cut] = shapely.area(pieces)
    kept = areas > 0
    for places, find in (points, shapely.centroid), (inside, shapely.point_on_surface):
        places[cut & kept] = shapely.get_coordinates(find(pieces[kept[cut]]))
    cells = Cells(middles[kept], lattice.axes, inside[kept])
    return Nodes(points[kept], inside[kept, None], areas[kept, None], None, cells)


def _on_blocks(space: StateSpace, side: int) -> Nodes:
    """Each cell is `side` by `side` pixels, some of which may be missing."""
    assert space.middles is not None
    lattice = space.lattice
    index = np.pad(
        lattice.index, [(0, -size % side) for size in lattice.index.shape], constant_values=-1
    )
    blocks = index.reshape(len(index) // side, side, -1, side).swapaxes(1, 2)
    used = (blocks >= 0).any((2, 3))
    pixel = -np.sort(-blocks[used].reshape(-1, side**2), axis=1)  # the missing come last
    present, pixel = pixel >= 0, np.where(pixel >= 0, pixel, pixel[:, :1])
    parts, areas = space.middles[pixel], present * (space.area / len(space.middles))
    points = (parts * present[..., None]).sum(1) / present.sum(1, keepdims=True)
    cells = Cells(lattice.place(side * (np.argwhere(used) + 0.5)), side * lattice.axes, parts[:, 0])
    return Nodes(points, parts, areas, pixel, cells)


def compact_groups(points: np.ndarray, size: int) -> np.ndarray:
    """(groups, size): the points' numbers, neighbours together. The last group is padded by -1."""
    groups, waiting = [], [np.arange(len(points))]
    while waiting:
        part = waiting.pop()
        if len(part) <= size:
            groups.append(np.pad(part, (0, size - len(part)), constant_values=-1))
            continue
        along = points[part, np.ptp(points[part], axis=0).argmax()]
        order, half = part[np.argsort(along, kind="stable")], -(-len(part) // size) // 2 * size
        waiting += [order[half:], order[:half]]
    return np.array(groups)
