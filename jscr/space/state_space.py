"""The region in which activity centres lie, in the working coordinates and in float64."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])

# In cells. A point on the lattice's rim belongs to it, also after rounding to float32.
_RIM = 1e-4


@dataclass(frozen=True)
class Lattice:
    """Equal cells, perhaps rotated. Cell (a, b) has its corner at origin + (a, b) @ axes."""

    origin: np.ndarray  # (2,)
    axes: np.ndarray  # (2, 2): each row is one edge of a cell
    index: np.ndarray  # (cells along a, cells along b): 0, 1, ... for cells in use, else -1

    @classmethod
    def of_cells(cls, origin: np.ndarray, axes: np.ndarray, cells: np.ndarray) -> "Lattice":
        """The smallest lattice whose cell p is at (a, b) = cells[p]."""
        first = cells.min(axis=0)
        cells = cells - first
        index = np.full(cells.max(axis=0) + 1, -1, dtype=np.int32)
        index[cells[:, 0], cells[:, 1]] = np.arange(len(cells))
        return cls(origin + first @ axes, axes, index)

    @cached_property
    def cells(self) -> np.ndarray:
        """(a, b) of each cell in use, in the order of their numbers."""
        used = np.argwhere(self.index >= 0)
        cells = np.empty_like(used)
        cells[self.index[used[:, 0], used[:, 1]]] = used
        return cells

    @property
    def cell_area(self) -> float:
        """The area of one cell."""
        return float(abs(np.linalg.det(self.axes)))

    def place(self, steps: np.ndarray) -> np.ndarray:
        """The coordinates of positions (..., 2) given in cells from the origin."""
        return self.origin + steps @ self.axes

    def locate(self, xy: ArrayLike) -> np.ndarray:
        """The number of the cell that holds each point (..., 2), or -1."""
        steps = (np.asarray(xy, dtype=float) - self.origin) @ np.linalg.inv(self.axes)
        a, b = steps[..., 0], steps[..., 1]
        rows, columns = self.index.shape
        within = (a >= -_RIM) & (a <= rows + _RIM) & (b >= -_RIM) & (b <= columns + _RIM)
        row = np.minimum(np.where(within, a, 0).astype(np.intp), rows - 1)
        column = np.minimum(np.where(within, b, 0).astype(np.intp), columns - 1)
        return np.where(within, self.index[row, column], -1)


@dataclass(frozen=True)
class StateSpace:
    """A rectangle, a polygon or a set of pixels.

    `lattice` covers the space, so that a sampler can propose a centre by picking a cell. A
    rectangle is its one cell. A polygon has a few thousand small cells, those that touch it. Pixel
    p is cell p, and its middle lies in that cell.

    On pixels `geometry` is an outline to draw, which is coarsened where it would be very intricate.
    The methods use the pixels themselves.
    """

    kind: Literal["rectangle", "polygon", "pixels"]
    area: float
    geometry: shapely.Geometry
    lattice: Lattice
    middles: np.ndarray | None = None  # (pixels, 2)
    pixel_size: float | None = None
    covariates: pd.DataFrame | None = None  # a row for each pixel
    categorical: bool = False  # centres sit at the pixels' middles
    rows: np.ndarray | None = None  # (pixels,): each pixel's row in its file
    # (2, 2): a pixel's edges, where the pixels are off any one lattice and so are not its cells
    scattered_axes: np.ndarray | None = None
    constants: pd.DataFrame | None = None  # one row: the covariates of its session

    @property
    def pixel_axes(self) -> np.ndarray:
        """The two edges of a pixel, as rows."""
        return self.lattice.axes if self.scattered_axes is None else self.scattered_axes

    def pixel_at(self, xy: ArrayLike) -> np.ndarray:
        """The pixel that holds each point (..., 2), or -1."""
        if self.scattered_axes is None:
            return self.lattice.locate(xy)
        # The margin closes the hairline gaps that rounded middles leave between pixels.
        distance, pixel = self._tree.query(self._steps(xy), p=np.inf, distance_upper_bound=0.501)
        return np.where(np.isfinite(distance), pixel, -1)

    def contains(self, xy: ArrayLike) -> np.ndarray:
        """Whether each point (..., 2) is in the space or on its boundary."""
        if self.kind == "pixels":
            return self.pixel_at(xy) >= 0
        points = np.asarray(xy, dtype=float)
        shapely.prepare(self.geometry)
        return shapely.intersects_xy(self.geometry, points[..., 0], points[..., 1])

    def distance_outside(self, xy: ArrayLike) -> np.ndarray:
        """How far each point (..., 2) is from the space: 0 inside it."""
        points = np.asarray(xy, dtype=float)
        outside = ~np.asarray(self.contains(points))
        distance = np.zeros(points.shape[:-1])
        if outside.any() and self.kind == "pixels":
            distance[outside] = self._distance_to_pixels(points[outside])
        elif outside.any():
            distance[outside] = shapely.distance(self.geometry, shapely.points(points[outside]))
        return distance

    def sample_uniform(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """n independent uniform centres (n, 2); pixels' middles where centres are categorical."""
        if self.categorical and self.middles is not None:
            return self.middles[rng.integers(len(self.middles), size=n)]
        cells = self.lattice.cells
        tries_per_point = len(cells) * self.lattice.cell_area / self.area
        kept = np.empty((0, 2))
        while len(kept) < n:
            tries = min(int((n - len(kept)) * tries_per_point * 1.1) + 8, 1_000_000)
            steps = cells[rng.integers(len(cells), size=tries)] + rng.random((tries, 2))
            points = self.lattice.place(steps)
            kept = np.concatenate([kept, points[self.contains(points)]])
        return kept[:n]

    def covariates_at(self, xy: np.ndarray, pixel: np.ndarray | None = None) -> pd.DataFrame:
        """What a density formula may use at points (n, 2) of the space: x, y and covariates."""
        rows = pd.DataFrame(index=pd.RangeIndex(len(xy)))
        if self.covariates is not None:
            rows = self.covariates.iloc[self.pixel_at(xy) if pixel is None else pixel]
            rows = rows.reset_index(drop=True)
        if self.constants is not None:
            same = self.constants.iloc[np.zeros(len(xy), int)].reset_index(drop=True)
            rows = rows.join(same.drop(columns=rows.columns, errors="ignore"))
        return rows.assign(x=xy[:, 0], y=xy[:, 1])

    def is_constant(self, covariate: str) -> bool:
        """Whether it is one of its session's, and so the same everywhere."""
        return self.constants is not None and covariate in self.constants

    def _steps(self, xy: ArrayLike) -> np.ndarray:
        """Points in the frame where pixels are upright unit squares."""
        return (np.asarray(xy, dtype=float) - self.lattice.origin) @ np.linalg.inv(self.pixel_axes)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        assert self.middles is not None
        return KDTree(self._steps(self.middles), balanced_tree=False, compact_nodes=False)

    def _distance_to_pixels(self, points: np.ndarray) -> np.ndarray:
        # The nearest square need not have the nearest middle, so several are tried.
        steps = self._steps(points)
        _, near = self._tree.query(steps, k=list(range(1, min(self._tree.n, 16) + 1)))
        gaps = np.maximum(np.abs(self._tree.data[near] - steps[:, None]) - 0.5, 0)
        return np.linalg.norm(gaps @ self.pixel_axes, axis=-1).min(axis=1)
