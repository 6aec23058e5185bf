"""Square cells laid over a polygon."""

import numpy as np
import shapely

from jscr.space.state_space import UNIT_SQUARE, Lattice

# Bounds a lattice's index, which spans the bounding box however little of that is used.
_MOST_CELLS_IN_BOX = 4_000_000


def cover(geometry: shapely.Geometry, side: float) -> Lattice:
    """The upright square cells that overlap the polygon. They have this side if memory allows."""
    low, high = np.reshape(geometry.bounds, (2, 2))
    extent = high - low
    side = max(side, np.sqrt(extent.prod() / _MOST_CELLS_IN_BOX), extent.max() / 100_000)
    shapely.prepare(geometry)
    # Quartering blocks of cells keeps the work in step with the polygon and not with its box.
    blocks = np.zeros((1, 2), dtype=np.int64)
    for level in range(max(int(np.ceil(np.log2(extent.max() / side))), 1) - 1, -1, -1):
        blocks = (2 * blocks[:, None] + UNIT_SQUARE.astype(np.int64)).reshape(-1, 2)
        # Shrunk a little, so that a cell which only shares an edge with the polygon is left out.
        first = low + (blocks * 2**level + 1e-9) * side
        last = low + ((blocks + 1) * 2**level - 1e-9) * side
        blocks = blocks[shapely.intersects(geometry, shapely.box(*first.T, *last.T))]
    return Lattice.of_cells(low, side * np.eye(2), blocks[np.lexsort(blocks.T[::-1])])


def cell_corners(lattice: Lattice) -> np.ndarray:
    """(cells, 4, 2), anticlockwise."""
    return lattice.place(lattice.cells[:, None] + UNIT_SQUARE)


def cut_cells(geometry: shapely.Geometry, lattice: Lattice) -> np.ndarray:
    """Whether the polygon's boundary cuts each cell."""
    shapely.prepare(geometry)
    return ~shapely.covers(geometry, shapely.polygons(cell_corners(lattice)))


def clip_cells(geometry: shapely.Geometry, lattice: Lattice, chosen: np.ndarray) -> np.ndarray:
    """The part of the polygon in each chosen cell."""
    return shapely.intersection(shapely.polygons(cell_corners(lattice)[chosen]), geometry)


def even_grid(geometry: shapely.Geometry, shape: tuple[int, int]) -> Lattice:
    """The bounding box divided into equal cells, all in use."""
    low, high = np.reshape(geometry.bounds, (2, 2))
    index = np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape)
    return Lattice(low, np.diag((high - low) / shape), index)


def near_square_shape(geometry: shapely.Geometry, cells: int, fewest: int = 1) -> tuple[int, int]:
    """How to divide the bounding box into about so many cells, with `fewest` or more each way."""
    left, bottom, right, top = geometry.bounds
    across = np.sqrt(cells * (right - left) / (top - bottom))
    across = np.clip(across, fewest, max(cells / fewest, fewest))
    return round(across), max(round(cells / across), fewest)
