"""Density in each cell of the map, as a table and as a GeoTIFF."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from jscr.components.density_formula import Density, LogSurface
from jscr.data.writing import table_text
from jscr.mcmc.run import Run, evenly_spaced
from jscr.problem.formulas import segment_frame
from jscr.problem.problem import Problem
from jscr.results.derived import log_weighted_sum, mean_density
from jscr.results.posterior import of_all_sessions
from jscr.results.saved import FORMAT_VERSION
from jscr.results.units import density_unit
from jscr.space import Coordinates
from jscr.space.coordinates import transform
from jscr.space.grids import MapGrid

_EXPECTED = ("expected", "expected_sd", "expected_q2.5", "expected_q97.5")
# A surface is evaluated for evenly spaced draws: the more cells, the fewer, within these limits.
_VALUES_IN_ALL, _MIN_DRAWS, _MAX_DRAWS = 10_000_000, 400, 4_000
_VALUES_AT_ONCE = 250_000
_DOTS_PER_CELL = 4  # along each side, where cells must be resampled
_MAX_DOTS = 4_000_000
# The north-west corner, a dot's width and height, and each dot's cell of the map or -1.
Raster = tuple[np.ndarray, np.ndarray, np.ndarray]


class Cells(NamedTuple):
    """What density is mapped on: a grid over the space, or a stream's segments."""

    labels: pd.DataFrame  # x, y and area, in the unit that D is given for; a segment's is 1
    covariates: Callable[[], pd.DataFrame]

    @classmethod
    def of(cls, problem: Problem, grid: MapGrid | None) -> "Cells":
        if grid:
            (x, y), areas = grid.middles.T, grid.areas / problem.area_unit
            labels = pd.DataFrame({"x": x, "y": y, "area": areas})
            return cls(labels, partial(grid.space.covariates_at, grid.points, grid.pixel))
        assert problem.segments is not None
        names, (x, y) = problem.segments.names, problem.segments.xy.T
        labels = pd.DataFrame({"segment": names, "x": x, "y": y, "area": 1.0})
        return cls(labels, partial(segment_frame, problem.segments))


def density_table(run: Run) -> pd.DataFrame:
    """A row for each cell."""
    problem, cells = run.problem, Cells.of(run.problem, run.totals.grid)
    areas = cells.labels["area"].to_numpy()
    level = mean_density(run)
    if problem.density:
        expected = _expected_surface(run, problem.density, cells, level.ravel())
    else:
        expected = _describe(level.reshape(1, -1).astype(float))
    return cells.labels.assign(
        realized=run.totals.cell_mean / areas,
        realized_sd=run.totals.cell_sd / areas,
        **dict(zip(_EXPECTED, np.broadcast_to(expected, (4, len(areas))), strict=True)),
    )


def _expected_surface(run: Run, density: Density, cells: Cells, level: np.ndarray) -> np.ndarray:
    """In each draw, the surface is scaled so that its mean over the map is the level."""
    areas = cells.labels["area"].to_numpy()
    wanted = np.clip(_VALUES_IN_ALL // len(areas), _MIN_DRAWS, _MAX_DRAWS)
    chosen = evenly_spaced(len(level), wanted)
    theta = {key: np.concatenate(values)[chosen] for key, values in run.theta.items()}
    logs, shares = partial(LogSurface(density, cells.covariates()), theta), areas / areas.sum()
    size = max(_VALUES_AT_ONCE // len(chosen), 1)
    blocks = [slice(start, start + size) for start in range(0, len(areas), size)]
    log_mean = logsumexp([log_weighted_sum(logs(rows), shares[rows]) for rows in blocks], axis=0)
    return np.hstack([_describe(level[chosen] * np.exp(logs(rows) - log_mean)) for rows in blocks])


def _describe(values: np.ndarray) -> np.ndarray:
    """(cells, draws) to (4, cells), in the order of the expected columns."""
    sd = values.std(axis=1, ddof=min(1, values.shape[1] - 1))
    # Sorting is vectorized, and quicker than the partitioning that np.quantile does.
    ordered = np.sort(values, axis=1)
    ends = np.round(np.array([0.025, 0.975]) * (values.shape[1] - 1)).astype(int)
    return np.vstack([values.mean(axis=1), sd, ordered[:, ends].T])


def can_write_geotiff() -> bool:
    return find_spec("rasterio") is not None


def has_one_map(problem: Problem) -> bool:
    """Whether all sessions have the same cells, so that they can be the bands of one raster."""
    spaces = ((x.space and x.space.geometry.wkb, x.coordinates.working) for x in problem.parts)
    return len(set(spaces)) == 1


def density_files(
    tables: Sequence[pd.DataFrame], grid: MapGrid | None, problem: Problem
) -> dict[str, bytes]:
    """density.csv and, with one grid and rasterio, density.tif. Each table is a session's."""
    files = {"density.csv": table_text(of_all_sessions(problem, tables)).encode()}
    if grid and can_write_geotiff() and has_one_map(problem):
        layers = [table.drop(columns=["x", "y", "area"]) for table in tables]
        named = [x.add_suffix(f"[{y}]") for x, y in zip(layers, problem.sessions, strict=False)]
        files["density.tif"] = _geotiff(grid, pd.concat(named or layers, axis=1), problem)
    return files


def _geotiff(grid: MapGrid, layers: pd.DataFrame, problem: Problem) -> bytes:
    """A band for each column, with north up, and NaN outside the state space."""
    from rasterio import Affine
    from rasterio.io import MemoryFile

    coordinates, unit = problem.coordinates, f"animals {density_unit(problem.config)}"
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
            file.update_tags(format_version=FORMAT_VERSION)
        return bytes(memory.read())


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
