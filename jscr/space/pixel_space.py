"""State spaces of square pixels (habitat masks): laying them out, and fitting a lattice to them.

A pixel's "middle" is its midpoint; "centre" is reserved for activity centres. While a lattice is
fitted, points are complex numbers: a node is `anchor + edge * (a + bi)`, so the one number `edge`
holds both rotation and scale.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from jscr.faults import Fault, InputError, refusal
from jscr.limits import MAX_PIXELS
from jscr.space.coordinates import transform
from jscr.space.state_space import UNIT_SQUARE, Lattice, StateSpace

_CLOSEST, _ADJOINING = 0.9, 1.05  # in pixels
_FINE_CELL = 0.63  # its diagonal is below _CLOSEST, so that it holds at most one middle
_MAX_CELLS_IN_BOX = 100_000_000  # bounds the index of a lattice fitted to given midpoints
_MAX_FAULTS = 10
# In pixels. Middles this near to different nodes are more than 0.9 of a pixel apart.
_MAX_OFFSET = 0.04
_MAX_STRETCH = 0.01
_MAX_UPRIGHT_OFFSET = 0.002  # anything more may be a slight rotation, which is worth fitting
# Merging costs about a tenth of a millisecond per piece.
_MAX_PIECES = 10_000
_MAX_IN_BOX = 10 * MAX_PIXELS  # the candidate midpoints that `lay_pixels` may test
_MAX_ROUNDING = 0.05  # the fraction of a cell by which rounding may move a midpoint


def pixels(
    middles: ArrayLike,
    size: float,
    covariates: pd.DataFrame | None = None,
    categorical: bool = True,
    source: str = "pixels",
    rows: ArrayLike | None = None,
) -> StateSpace:
    """Build a state space from pixel midpoints. The pixels are sorted by x and then y.

    Args:
        middles: The midpoints, (pixels, 2).
        size: The length of a pixel's side.
        covariates: One row per pixel, in the order of `middles`.
        categorical: Whether activity centres are restricted to the midpoints. If not, the midpoints
            must lie on one square lattice.
        source: The file's name, for messages.
        rows: Each pixel's row in that file.

    Raises:
        InputError: If the midpoints or the size are invalid, or pixels overlap.
    """
    xy = np.asarray(middles, dtype=float).reshape(-1, 2)
    numbers = np.arange(1, len(xy) + 1) if rows is None else np.asarray(rows)
    _check_values(xy, size, source, numbers)
    order = np.lexsort((xy[:, 1], xy[:, 0]))
    xy, numbers = xy[order], numbers[order]
    if covariates is not None:
        covariates = covariates.iloc[order].reset_index(drop=True)
    space = _lay_out(xy, float(size), source, numbers)
    if space.scattered_axes is not None and not categorical:
        problem = f"The middles do not lie on one square grid with a spacing of {size:g}."
        remedy = (
            "Check pixel_size, resample the habitat to a regular grid, or leave out centers = "
            '"continuous", so that centres sit at the middles.'
        )
        raise refusal(source, problem, remedy)
    return replace(space, covariates=covariates, categorical=categorical, rows=numbers)


def lay_pixels(shape: shapely.Geometry, size: float) -> np.ndarray:
    """The midpoints (pixels, 2) inside a shape, of a grid that starts at its lower left corner.

    Raises:
        InputError: If there would be no pixels, or too many.
    """
    low, high = np.reshape(shape.bounds, (2, 2))
    counts = np.ceil((high - low) / size)
    if shape.area / size**2 > MAX_PIXELS or counts.prod() > _MAX_IN_BOX:
        problem = f"It makes about {counts.prod():,.0f} pixels, and the limit is {MAX_PIXELS:,}."
        remedy = "Use larger pixels. Their size is in metres or kilometres, and never degrees."
        raise refusal("[space] pixel_size", problem, remedy)
    x, y = (start + size * (np.arange(n) + 0.5) for start, n in zip(low, counts, strict=True))
    shapely.prepare(shape)
    across, up = np.nonzero(shapely.intersects_xy(shape, x[:, None], y[None, :]))
    if not len(across):
        problem = f"No pixel of side {size:g} has its middle in the state space."
        raise refusal("[space] pixel_size", problem, "Use smaller pixels.")
    return np.column_stack([x[across], y[up]])


def regrid_degrees(
    degrees: np.ndarray, system: str, working: str | None, size: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Lay square pixels over a longitude-latitude grid, whose cells are not square.

    Args:
        degrees: The midpoints of the grid's cells, (cells, 2).
        system: Their geographic system.
        working: The projected system of the new pixels.
        size: The length of a new pixel's side.

    Returns:
        The new midpoints (pixels, 2), and the position of the cell that holds each; or None if the
        points are not on a regular grid.
    """

    def from_first(points: np.ndarray) -> np.ndarray:
        return (points - degrees[0] + 180) % 360 - 180

    offsets = from_first(degrees)
    steps = np.array([_step(values) for values in offsets.T])
    cells = np.round(offsets / steps)
    known = pd.Index(cells[:, 0] + 1j * cells[:, 1])
    # Scattered points fit some very fine grid, but then none has a neighbour on it.
    if not (np.abs(offsets / steps - cells).max() < _MAX_ROUNDING and known.is_unique):
        return None
    if min((known + way).isin(known).mean() for way in (1, 1j)) < 0.25:
        return None
    corners = [degrees + steps * [a, b] for a in (-0.5, 0.5) for b in (-0.5, 0.5)]
    outer = transform(np.concatenate(corners).clip([-540, -90], [540, 90]), system, working)
    middles = lay_pixels(shapely.box(*outer.min(axis=0), *outer.max(axis=0)), size)
    under = np.round(from_first(transform(middles, working, system)) / steps)
    found = known.get_indexer(under[:, 0] + 1j * under[:, 1])
    return middles[found >= 0], found[found >= 0]


def gaps_between(space: StateSpace) -> np.ndarray | None:
    """Each midpoint's distance to the nearest other; or None if any two pixels are adjacent."""
    assert space.middles is not None
    xy, reach = space.middles, _ADJOINING * (space.pixel_size or 0)
    # They are sorted, so neighbours in the list nearly always settle it.
    if len(xy) < 2 or (np.hypot(*np.diff(xy, axis=0).T) <= reach).any():
        return None
    distance, _ = _nearest_neighbours(xy)
    return distance if distance.min() > reach else None


def _lay_out(xy: np.ndarray, size: float, source: str, rows: np.ndarray) -> StateSpace:
    alignment = _align_upright(xy, size)
    lattice = Lattice.of_cells(*alignment) if alignment else None
    # One middle to a cell proves the spacing, which spares most grids the search for neighbours.
    if lattice is None or np.count_nonzero(lattice.index >= 0) < len(xy):
        distance, neighbour = _nearest_neighbours(xy)
        _check_spacing(distance, neighbour, size, source, rows)
        edge = _estimate_edge(xy[neighbour] - xy, size)
        alignment = _align_rotated(xy, size, edge, seed=int(distance.argmin()))
        if alignment is None:
            return _scattered(xy, size, _axes_of(edge))
        lattice = Lattice.of_cells(*alignment)
    return StateSpace("pixels", len(xy) * size**2, _lattice_outline(lattice), lattice, xy, size)


def _scattered(xy: np.ndarray, size: float, axes: np.ndarray) -> StateSpace:
    lattice = Lattice.of_cells(*_fine_cells(xy, _FINE_CELL * size))
    outline = _scattered_outline(xy, axes)
    return StateSpace("pixels", len(xy) * size**2, outline, lattice, xy, size, scattered_axes=axes)


class _Alignment(NamedTuple):
    origin: np.ndarray  # (2,): the corner of cell (0, 0)
    axes: np.ndarray  # (2, 2)
    cells: np.ndarray  # (pixels, 2)


def _fine_cells(xy: np.ndarray, side: float) -> _Alignment:
    # An irrational offset keeps regularly spaced middles off the cells' edges.
    origin = xy.min(axis=0) - side * (np.sqrt(2) - 1)
    return _Alignment(origin, side * np.eye(2), np.floor((xy - origin) / side).astype(np.int64))


def _nearest_neighbours(xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.spatial import KDTree

    distance, found = KDTree(xy, balanced_tree=False, compact_nodes=False).query(xy, k=2)
    # Of two equal middles, either may come first.
    itself_second = found[:, 1] == np.arange(len(xy))
    return distance[:, 1], np.where(itself_second, found[:, 0], found[:, 1])


def _check_values(xy: np.ndarray, size: float, source: str, rows: np.ndarray) -> None:
    bad = np.flatnonzero(~np.isfinite(xy).all(axis=1))[:_MAX_FAULTS]
    faults = [
        Fault(source, f"The middle is ({x:g}, {y:g}).", "Give x and y as numbers.", int(row))
        for (x, y), row in zip(xy[bad], rows[bad], strict=True)
    ]
    if len(xy) == 0:
        faults.append(Fault(source, "There are no pixels.", "Give a row for each pixel."))
    if not (np.isfinite(size) and size > 0):
        remedy = "Give the length of a pixel's side, in the traps' units."
        faults.append(Fault("space.pixel_size", f"{size:g} is not a positive length.", remedy))
    if not faults and np.prod((span := np.ptp(xy, axis=0) / size) + 1) > _MAX_CELLS_IN_BOX:
        problem = f"The middles span {span[0]:,.0f} by {span[1]:,.0f} pixels of size {size:g}."
        remedy = "Check that pixel_size is in the units of x and y, and look for a stray middle."
        faults.append(Fault(source, problem, remedy))
    if faults:
        raise InputError(faults)


def _check_spacing(
    distance: np.ndarray, neighbour: np.ndarray, size: float, source: str, rows: np.ndarray
) -> None:
    close = np.flatnonzero(distance < _CLOSEST * size)
    pairs = np.sort(np.column_stack([rows[close], rows[neighbour[close]]]), axis=1)
    pairs, first = np.unique(pairs, axis=0, return_index=True)
    usual = float(np.median(distance))
    remedy = "Remove one of the two, or correct its coordinates."
    shown = _MAX_FAULTS
    if 0 < usual < _CLOSEST * size:
        remedy, shown = f"Most middles are {usual:g} apart: should that be pixel_size?", 1
    faults = [
        Fault(
            source,
            f"This middle is {gap:g} from that in row {earlier}, closer than {_CLOSEST} of "
            f"pixel_size = {size:g}, so the pixels overlap.",
            remedy,
            int(later),
        )
        for (earlier, later), gap in zip(pairs[:shown], distance[close[first]], strict=False)
    ]
    if len(pairs) > shown:
        problem = f"{len(pairs) - shown:,} more pairs of middles are too close."
        faults.append(Fault(source, problem, "Correct them in the same way."))
    if faults:
        raise InputError(faults)


def _axes_of(edge: complex) -> np.ndarray:
    return np.array([[edge.real, edge.imag], [-edge.imag, edge.real]])


def _align_upright(middles: np.ndarray, size: float) -> _Alignment | None:
    """The unrotated lattice with exactly this spacing, if the middles lie on it."""
    points = _complex(middles)
    nodes = np.round((points - points[0]) / size)
    return _accept(points, nodes, complex(size), _MAX_UPRIGHT_OFFSET)


def _align_rotated(middles: np.ndarray, size: float, edge: complex, seed: int) -> _Alignment | None:
    """The lattice whose edge is near `edge`, if the middles lie on one."""
    points = _complex(middles)
    offsets = points - points[seed]
    distance = np.abs(offsets) / size
    # A rough edge miscounts cells far from the seed, so it is refined over ever wider circles.
    shift, radius = 0j, 3.0
    while radius < 3 * distance.max():
        near = offsets[distance <= radius]
        nodes = np.round((near - shift) / edge)
        if spread := np.sum(np.abs(nodes - nodes.mean()) ** 2):
            edge = complex(np.sum(np.conj(nodes - nodes.mean()) * near) / spread)
            shift = np.mean(near - edge * nodes)
        radius *= 3
    if abs(abs(edge) / size - 1) > _MAX_STRETCH:
        return None
    return _accept(points, np.round((offsets - shift) / edge), edge, _MAX_OFFSET)


def _estimate_edge(to_neighbour: np.ndarray, size: float) -> complex:
    """Estimate a pixel's edge from the directions between the closest midpoints."""
    steps = _complex(to_neighbour)
    length = np.abs(steps)
    closest = steps[length <= 1.08 * length.min()]
    if length.min() > 1.1 * size:
        return complex(size)  # no pixels adjoin, so nothing shows a rotation
    # The fourth power makes the four directions of a square lattice one.
    direction = np.mean((closest / np.abs(closest)) ** 4)
    return complex(size * np.exp(0.25j * np.angle(direction)) if abs(direction) > 0.9 else size)


def _complex(xy: np.ndarray) -> np.ndarray:
    return xy[:, 0] + 1j * xy[:, 1]


def _accept(points: np.ndarray, nodes: np.ndarray, edge: complex, most: float) -> _Alignment | None:
    residual = points - points[0] - edge * nodes
    if np.abs(residual - residual.mean()).max() > most * abs(edge):
        return None
    corner = points[0] + residual.mean() - edge * (0.5 + 0.5j)
    cells = np.column_stack([nodes.real, nodes.imag]).astype(np.int64)
    return _Alignment(np.array([corner.real, corner.imag]), _axes_of(edge), cells)


def _lattice_outline(lattice: Lattice) -> shapely.Geometry:
    """The union of the cells in use, coarsened to blocks if it has too many pieces."""
    used, block = lattice.index >= 0, 1
    while len((runs := _runs(used))[0]) > _MAX_PIECES:
        used, block = _halve(used), 2 * block
    row, start, stop = runs
    rows, columns = lattice.index.shape
    last = np.minimum((row + 1) * block, rows), np.minimum(stop * block, columns)
    # Whole numbers merge without slivers, so the rotation comes afterwards.
    merged = shapely.union_all(shapely.box(row * block, start * block, *last))
    return shapely.transform(shapely.simplify(merged, 0), lattice.place)


def _scattered_outline(middles: np.ndarray, axes: np.ndarray) -> shapely.Geometry:
    """The union of pixels that are on no lattice; if they are many, of the cells they fall in."""
    steps = (middles - middles[0]) @ np.linalg.inv(axes)
    if len(middles) > _MAX_PIECES:
        origin = middles[0] - np.array([0.25, 0.25]) @ axes
        return _lattice_outline(Lattice.of_cells(origin, axes, np.floor(steps + 0.25).astype(int)))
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


def _step(values: np.ndarray) -> float:
    """The spacing of a row of values with gaps, or NaN if they are all one."""
    gaps = np.diff(np.unique(values.round(8)))
    return float(gaps.sum() / np.round(gaps / gaps.min()).sum()) if len(gaps) else np.nan
