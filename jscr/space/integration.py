"""Rules for integrating a density surface over a state space."""

from typing import NamedTuple

import numpy as np
import shapely

from jscr.space.cover import clip_cells, cover, cut_cells, even_grid, near_square_shape
from jscr.space.state_space import Lattice, StateSpace

_MOST_POINTS = 8_000  # the rule is evaluated at every step of a chain
_CUT_DEGREE = 4  # the rule of a cell that the boundary cuts is exact for polynomials of this degree
_POWERS = np.array([(i, j) for i in range(_CUT_DEGREE + 1) for j in range(_CUT_DEGREE + 1 - i)])
_MIDDLES_SUFFICE = 100_000  # so many pixels are small beside any smooth trend

_Rule = tuple[np.ndarray, np.ndarray]


class Quadrature(NamedTuple):
    """The integral of f over the space is close to sum(weights * f(points))."""

    points: np.ndarray  # (n, 2), all inside the space
    weights: np.ndarray  # (n,), positive, summing to the area
    pixel: np.ndarray | None  # (n,): the pixel of each point


def quadrature(space: StateSpace, smooth: bool = True) -> Quadrature:
    """A rule for the space. `smooth=False` says that the surface is constant within each pixel."""
    pixel = None
    if space.middles is not None:
        count = len(space.middles)
        order = _order_within_pixels(count) if smooth and not space.categorical else 1
        points, weights = space.middles, np.ones(count)
        if order > 1:
            points, weights = _on_cells(space.lattice, space.lattice.cells, order)
        pixel = np.repeat(np.arange(count), order**2)
    elif space.kind == "rectangle":
        grid = even_grid(space.geometry, near_square_shape(space.geometry, 256, fewest=8))
        points, weights = _on_cells(grid, grid.cells, 4)
    else:
        points, weights = _on_polygon(space.geometry)
    return Quadrature(points, weights * (space.area / weights.sum()), pixel)


def _order_within_pixels(count: int) -> int:
    return 1 if count >= _MIDDLES_SUFFICE else int(np.clip(np.sqrt(_MOST_POINTS / count), 2, 16))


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
        if 9 * np.sum(~cut) + len(_POWERS) * np.sum(cut) <= _MOST_POINTS:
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
    """A few of the points, weighted to keep the moments, however many corners the boundary has.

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
