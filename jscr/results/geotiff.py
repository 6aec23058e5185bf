"""The density map as a GeoTIFF in the user's coordinate system. It needs the `raster` extra."""

import math
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from jscr.space import Coordinates
from jscr.space.coordinates import transform
from jscr.space.grids import MapGrid

_DOTS_PER_CELL = 4  # along each side, where cells must be resampled
_MAX_DOTS = 4_000_000


def can_write_geotiff() -> bool:
    return find_spec("rasterio") is not None


def geotiff(
    grid: MapGrid, layers: pd.DataFrame, coordinates: Coordinates, unit: str, tags: dict[str, Any]
) -> bytes:
    """A band for each column, with north up, and NaN outside the state space."""
    from rasterio import Affine
    from rasterio.io import MemoryFile

    corner, step, cells = _own_cells(grid, coordinates) or _resampled(grid, coordinates)
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            height=cells.shape[0],
            width=cells.shape[1],
            count=len(layers.columns),
            dtype="float32",
            nodata=np.nan,
            crs=coordinates.user,
            transform=Affine(step[0], 0, corner[0], 0, -step[1], corner[1]),
            compress="deflate",
            interleave="band",
        ) as file:
            for band, (name, values) in enumerate(layers.items(), start=1):
                file.write(np.append(values, np.nan).astype(np.float32)[cells], band)
                file.set_band_description(band, name)
                file.set_band_unit(band, unit)
            file.update_tags(**tags)
        return bytes(memory.read())


# The north-west corner, a dot's width and height, and each dot's cell of the map or -1.
Raster = tuple[np.ndarray, np.ndarray, np.ndarray]


def _own_cells(grid: MapGrid, coordinates: Coordinates) -> Raster | None:
    """If they are upright in the user's system."""
    lattice, step = grid.lattice, np.diagonal(grid.lattice.axes)
    upright = np.array_equal(lattice.axes, np.diag(step)) and (step > 0).all()
    if coordinates.projected or grid.space.scattered_axes is not None or not upright:
        return None
    corner = lattice.place(np.array([0, lattice.index.shape[1]]))
    return corner, step, lattice.index.T[::-1]


def _resampled(grid: MapGrid, coordinates: Coordinates) -> Raster:
    """Each dot takes the value of the cell that holds its middle, so that none is blurred."""
    corners = grid.corners.reshape(-1, 2)
    outline = coordinates.to_user(corners)
    if coordinates.projected and _crosses_the_date_line(outline, coordinates):
        outline = np.column_stack([outline[:, 0] % 360, outline[:, 1]])
    low, high = outline.min(axis=0), outline.max(axis=0)
    dots = _DOTS_PER_CELL * np.ptp(corners, axis=0) / math.sqrt(grid.areas.max())
    dots = np.ceil(dots * min(math.sqrt(_MAX_DOTS / dots.prod()), 1)).astype(int)
    step = (high - low) / dots
    x, y = (low[axis] + (np.arange(dots[axis]) + 0.5) * step[axis] for axis in (0, 1))
    middles = np.stack(np.meshgrid(x, y[::-1]), axis=-1)
    cells = grid.locate(transform(middles, coordinates.user, coordinates.working))
    return np.array([low[0], high[1]]), step, cells


def _crosses_the_date_line(points: np.ndarray, coordinates: Coordinates) -> bool:
    from pyproj import CRS

    degrees = coordinates.user is not None and CRS(coordinates.user).is_geographic
    return bool(degrees and np.ptp(points[:, 0]) > 180)
