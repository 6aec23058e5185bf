"""Grids over a state space: covering lattices, quadrature rules and map cells."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from jscr.space.state_space import UNIT_SQUARE, Lattice, StateSpace

# Bounds a lattice's index, which spans the bounding box however little of that is used.
_MAX_CELLS_IN_BOX = 4_000_000
_MAX_POINTS = 8_000  # the rule is evaluated at every step of a chain
_CUT_DEGREE = 4  # the rule of a cell that the boundary cuts is exact for polynomials of this degree
_POWERS = np.array([(i, j) for i in range(_CUT_DEGREE + 1) for j in range(_CUT_DEGREE + 1 - i)])
_MIDDLES_SUFFICE = 100_000  # with this many pixels, the midpoint rule is accurate enough
_Rule = tuple[np.ndarray, np.ndarray]
# A midpoint on the border of two regions counts in just one, once moved by this fraction of the
# space's width, in a direction that no border is likely to have.
BORDER_NUDGE = np.array([1.0e-6, 0.6e-6])


class Quadrature(NamedTuple):
    """A quadrature rule: the integral of f over the space is about sum(weights * f(points))."""

    points: np.ndarray  # (n, 2), all inside the space
    weights: np.ndarray  # (n,), positive, summing to the area
    pixel: np.ndarray | None  # (n,): the pixel of each point


@dataclass(frozen=True)
class MapGrid:
    """Cells that divide a state space. Cell c is cell c of `lattice`, or pixel c."""

    space: StateSpace
    lattice: Lattice
    middles: np.ndarray  # (cells, 2)
    areas: np.ndarray  # (cells,): of the part inside the space
    points: np.ndarray  # (cells, 2): a point of each cell that is inside the space
    pixel: np.ndarray | None  # (cells,): the pixel of each cell

    @property
    def corners(self) -> np.ndarray:
        """(cells, 4, 2), anticlockwise, and not clipped to the space."""
        axes = self.lattice.axes if self.pixel is None else self.space.pixel_axes
        return self.middles[:, None] + (UNIT_SQUARE - 0.5) @ axes

    def locate(self, xy: ArrayLike) -> np.ndarray:
        """The cell that holds each point (..., 2), or -1."""
        return self.lattice.locate(xy) if self.pixel is None else self.space.pixel_at(xy)


def quadrature(space: StateSpace, smooth: bool = True) -> Quadrature:
    """Build a quadrature rule for the space.

    Args:
        space: The state space.
        smooth: False if the integrand is constant within each pixel, so that one point per pixel is
            enough.
    """
    pixel = None
    if space.middles is not None:
        count = len(space.middles)
        order = _order_within_pixels(count) if smooth and not space.categorical else 1
        points, weights = space.middles, np.ones(count)
        if order > 1:
            points, weights = _on_cells(space.lattice, space.lattice.cells, order)
        pixel = np.repeat(np.arange(count), order**2)
    elif space.kind == "rectangle":
        grid = even_grid(space.geometry, _near_square_shape(space.geometry, 256, fewest=8))
        points, weights = _on_cells(grid, grid.cells, 4)
    else:
        points, weights = _on_polygon(space.geometry)
    return Quadrature(points, weights * (space.area / weights.sum()), pixel)


def map_grid(space: StateSpace, cells: int = 2_500) -> MapGrid:
    """The cells on which to map density: the space's pixels, or about `cells` near-square cells."""
    if space.middles is not None:
        count = len(space.middles)
        areas = np.full(count, space.area / count)
        return MapGrid(space, space.lattice, space.middles, areas, space.middles, np.arange(count))
    if space.kind == "rectangle":
        return _whole_cells(
            space, even_grid(space.geometry, _near_square_shape(space.geometry, cells))
        )
    return _clipped_cells(space, cover(space.geometry, np.sqrt(space.area / cells)))


def even_nodes(space: StateSpace, wanted: int) -> Quadrature:
    """Evenly spaced nodes, each weighted by its area.

    If activity centres are restricted to pixel midpoints, these are the nodes. Otherwise there are
    about `wanted` nodes, and at least one per pixel.
    """
    grid = map_grid(space, wanted)
    if grid.pixel is None or space.categorical:
        return Quadrature(grid.points, grid.areas, grid.pixel)
    side = math.ceil(math.sqrt(wanted / len(grid.areas)))
    offsets = ((np.indices((side, side)).reshape(2, -1).T + 0.5) / side - 0.5) @ space.pixel_axes
    points = (grid.points[:, None] + offsets).reshape(-1, 2)
    return Quadrature(points, np.repeat(grid.areas, side**2), np.repeat(grid.pixel, side**2))


def cover(geometry: shapely.Geometry, side: float) -> Lattice:
    """The upright square cells that overlap a polygon. `side` is enlarged if memory requires."""
    low, high = np.reshape(geometry.bounds, (2, 2))
    extent = high - low
    side = max(side, np.sqrt(extent.prod() / _MAX_CELLS_IN_BOX), extent.max() / 100_000)
    shapely.prepare(geometry)
    # Quartering blocks of cells makes the work scale with the polygon, not its bounding box.
    blocks = np.zeros((1, 2), dtype=np.int64)
    for level in range(max(int(np.ceil(np.log2(extent.max() / side))), 1) - 1, -1, -1):
        blocks = (2 * blocks[:, None] + UNIT_SQUARE.astype(np.int64)).reshape(-1, 2)
        # Shrunk a little, so that a cell which only shares an edge with the polygon is left out.
        first = low + (blocks * 2**level + 1e-9) * side
        last = low + ((blocks + 1) * 2**level - 1e-9) * side
        blocks = blocks[shapely.intersects(geometry, shapely.box(*first.T, *last.T))]
    return Lattice.of_cells(low, side * np.eye(2), blocks[np.lexsort(blocks.T[::-1])])


def even_grid(geometry: shapely.Geometry, shape: tuple[int, int]) -> Lattice:
    """The bounding box divided into equal cells, all in use."""
    low, high = np.reshape(geometry.bounds, (2, 2))
    index = np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape)
    return Lattice(low, np.diag((high - low) / shape), index)


def _cell_corners(lattice: Lattice) -> np.ndarray:
    """The corners of each cell, anticlockwise: (cells, 4, 2)."""
    return lattice.place(lattice.cells[:, None] + UNIT_SQUARE)


def cut_cells(geometry: shapely.Geometry, lattice: Lattice) -> np.ndarray:
    """Whether the polygon's boundary cuts each cell."""
    shapely.prepare(geometry)
    return ~shapely.covers(geometry, shapely.polygons(_cell_corners(lattice)))


def clip_cells(geometry: shapely.Geometry, lattice: Lattice, chosen: np.ndarray) -> np.ndarray:
    """The part of the polygon in each chosen cell."""
    return shapely.intersection(shapely.polygons(_cell_corners(lattice)[chosen]), geometry)


def _near_square_shape(geometry: shapely.Geometry, cells: int, fewest: int = 1) -> tuple[int, int]:
    """The shape of a grid of about `cells` cells over the bounds, at least `fewest` each way."""
    left, bottom, right, top = geometry.bounds
    across = np.sqrt(cells * (right - left) / (top - bottom))
    across = np.clip(across, fewest, max(cells / fewest, fewest))
    return round(across), max(round(cells / across), fewest)


def _order_within_pixels(count: int) -> int:
    return 1 if count >= _MIDDLES_SUFFICE else int(np.clip(np.sqrt(_MAX_POINTS / count), 2, 16))


def _on_unit_square(order: int) -> _Rule:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    grid = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 2)
    return (grid + 1) / 2, np.outer(weights, weights).ravel() / 4


def _on_cells(lattice: Lattice, cells: np.ndarray, order: int) -> _Rule:
    nodes, weights = _on_unit_square(order)
    points = lattice.place(cells[:, None] + nodes).reshape(-1, 2)
    return points, np.tile(weights * lattice.cell_area, len(cells))


def _on_polygon(geometry: shapely.Geometry) -> _Rule:
    side = np.sqrt(geometry.area / 500)
    while True:
        lattice = cover(geometry, side)
        cut = cut_cells(geometry, lattice)
        if 9 * np.sum(~cut) + len(_POWERS) * np.sum(cut) <= _MAX_POINTS:
            break
        side = 1.15 * lattice.axes[0, 0]
    rules = [_on_cells(lattice, lattice.cells[~cut], 3)]
    rules += [
        _thin(*_on_piece(piece)) for piece in clip_cells(geometry, lattice, cut) if piece.area
    ]
    return np.concatenate([rule[0] for rule in rules]), np.concatenate([rule[1] for rule in rules])


def _on_piece(piece: shapely.Geometry) -> _Rule:
    """Gauss points on the piece's triangles, each seen as a square with one side collapsed."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(piece))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)
    nodes, weights = _on_unit_square(3)
    along, across = nodes[:, :1], nodes[:, 1:]
    a, b, c = (corners[:, None, corner] for corner in range(3))
    points = a + along * (b - a) + along * across * (c - b)
    return points.reshape(-1, 2), np.outer(2 * shapely.area(triangles), weights * along.T).ravel()


def _thin(points: np.ndarray, weights: np.ndarray) -> _Rule:
    """Keep a few points, reweighted to preserve the moments, however complex the boundary.

    Such weights exist by Caratheodory's theorem, and non-negative least squares finds them.
    """
    from scipy.optimize import nnls

    if len(points) <= len(_POWERS):
        return points[weights > 0], weights[weights > 0]
    local = points - np.average(points, axis=0, weights=weights)
    monomials = np.prod((local / np.abs(local).max())[:, None] ** _POWERS, axis=-1)
    basis = np.linalg.qr(monomials)[0].T  # well conditioned even on a sliver
    shares, _ = nnls(basis, basis @ weights / weights.sum(), maxiter=1_000)
    return points[shares > 0], shares[shares > 0] * weights.sum()


def _whole_cells(space: StateSpace, lattice: Lattice) -> MapGrid:
    middles = lattice.place(lattice.cells + 0.5)
    return MapGrid(space, lattice, middles, np.full(len(middles), lattice.cell_area), middles, None)


def _clipped_cells(space: StateSpace, lattice: Lattice) -> MapGrid:
    middles = lattice.place(lattice.cells + 0.5)
    areas, points = np.full(len(middles), lattice.cell_area), middles.copy()
    cut = cut_cells(space.geometry, lattice)
    pieces = clip_cells(space.geometry, lattice, cut)
    areas[cut] = shapely.area(pieces)
    inner = shapely.point_on_surface(pieces)
    points[cut] = np.column_stack([shapely.get_x(inner), shapely.get_y(inner)])
    # A cell with no area would have no density.
    kept = areas > 0
    lattice = Lattice.of_cells(lattice.origin, lattice.axes, lattice.cells[kept])
    return MapGrid(space, lattice, middles[kept], areas[kept], points[kept], None)
