"""The outline of a set of pixels, quickly even for a million of them."""

import numpy as np
import shapely

from jscr.space.state_space import UNIT_SQUARE, Lattice

# Merging costs about a tenth of a millisecond a piece.
_MOST_PIECES = 10_000


def lattice_outline(lattice: Lattice) -> shapely.Geometry:
    """The union of the cells in use; of blocks of them, where the cells are too speckled."""
    used, block = lattice.index >= 0, 1
    while len((runs := _runs(used))[0]) > _MOST_PIECES:
        used, block = _halve(used), 2 * block
    row, start, stop = runs
    rows, columns = lattice.index.shape
    last = np.minimum((row + 1) * block, rows), np.minimum(stop * block, columns)
    # Whole numbers merge without slivers, so the rotation comes afterwards.
    merged = shapely.union_all(shapely.box(row * block, start * block, *last))
    return shapely.transform(shapely.simplify(merged, 0), lattice.place)


def scattered_outline(middles: np.ndarray, axes: np.ndarray) -> shapely.Geometry:
    """The union of pixels that are on no lattice; if they are many, of the cells they fall in."""
    steps = (middles - middles[0]) @ np.linalg.inv(axes)
    if len(middles) > _MOST_PIECES:
        origin = middles[0] - np.array([0.25, 0.25]) @ axes
        return lattice_outline(Lattice.of_cells(origin, axes, np.floor(steps + 0.25).astype(int)))
    # Squares are widened a little, and the union narrowed again, to close hairline gaps.
    margin = 0.005
    squares = shapely.polygons(steps[:, None] + (UNIT_SQUARE - 0.5) * (1 + 2 * margin))
    merged = shapely.simplify(shapely.union_all(squares), margin)
    merged = shapely.buffer(merged, -margin, join_style="mitre")
    return shapely.transform(merged, lambda corners: middles[0] + corners @ axes)


def _runs(used: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, start and stop of each unbroken run of cells."""
    change = np.diff(np.pad(used, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    row, start = np.nonzero(change == 1)
    return row, start, np.nonzero(change == -1)[1]


def _halve(used: np.ndarray) -> np.ndarray:
    even = np.pad(used, [(0, length % 2) for length in used.shape])
    return even[::2, ::2] | even[1::2, ::2] | even[::2, 1::2] | even[1::2, 1::2]
