"""Density in each cell of the map: where the animals are, and where the model expects them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from jscr.config import Config
from jscr.inference.run import Run
from jscr.problem.families import AnyProblem
from jscr.problem.plots.formulas import segment_frame
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.problem import Density
from jscr.space.grids import MapGrid

_EXPECTED = ("expected", "expected_sd", "expected_q2.5", "expected_q97.5")
# A surface is evaluated for evenly spaced draws: the more cells, the fewer, within these limits.
_VALUES_IN_ALL, _MIN_DRAWS, _MAX_DRAWS = 10_000_000, 400, 4_000
_VALUES_AT_ONCE = 250_000


class Cells(NamedTuple):
    """What density is mapped on: a grid over the space, or a stream's segments."""

    labels: pd.DataFrame  # x, y and area, in the unit that D is given for; a segment's is 1
    covariates: Callable[[], pd.DataFrame]

    @classmethod
    def of(cls, problem: AnyProblem, grid: MapGrid | None) -> "Cells":
        if grid:
            (x, y), areas = grid.middles.T, grid.areas / problem.area_unit
            labels = pd.DataFrame({"x": x, "y": y, "area": areas})
            return cls(labels, partial(grid.space.covariates_at, grid.points, grid.pixel))
        assert isinstance(problem, PlotProblem)
        assert problem.segments is not None
        names, (x, y) = problem.segments.names, problem.segments.xy.T
        labels = pd.DataFrame({"segment": names, "x": x, "y": y, "area": 1.0})
        return cls(labels, partial(segment_frame, problem.segments))


def density_unit(config: Config) -> str:
    if config.space.segments is not None:
        return "a segment"
    return "per km²" if config.data.units else "per square unit"


def density_table(run: Run) -> pd.DataFrame:
    """A row for each cell."""
    problem, cells = run.problem, Cells.of(run.problem, run.tally.grid)
    areas = cells.labels["area"].to_numpy()
    level = run.draws["D_expected"] if problem.space else problem.M * run.draws["psi"] / len(areas)
    if problem.density:
        expected = _expected_surface(run, problem.density, cells, level.ravel())
    else:
        expected = _describe(level.reshape(1, -1).astype(float))
    return cells.labels.assign(
        realized=run.tally.cell_mean / areas,
        realized_sd=run.tally.cell_sd / areas,
        **dict(zip(_EXPECTED, np.broadcast_to(expected, (4, len(areas))), strict=True)),
    )


def in_users_coordinates(table: pd.DataFrame, problem: AnyProblem) -> pd.DataFrame:
    xy = problem.coordinates.to_user(table[["x", "y"]].to_numpy())
    return table.assign(x=xy[:, 0], y=xy[:, 1])


def _expected_surface(run: Run, density: Density, cells: Cells, level: np.ndarray) -> np.ndarray:
    """In each draw, the surface is scaled so that its mean over the map is the level."""
    areas = cells.labels["area"].to_numpy()
    wanted = np.clip(_VALUES_IN_ALL // len(areas), _MIN_DRAWS, _MAX_DRAWS)
    chosen = np.linspace(0, len(level) - 1, min(wanted, len(level))).round().astype(int)
    betas = np.array([run.draws[name].ravel()[chosen] for name in density.coefficients.names])
    matrix, shares = density.design.matrix(cells.covariates()), areas / areas.sum()
    blocks = list(_blocks(len(matrix), len(chosen)))
    log_mean = logsumexp([_log_sum(matrix[rows] @ betas, shares[rows]) for rows in blocks], axis=0)
    return np.hstack(
        [_describe(level[chosen] * np.exp(matrix[rows] @ betas - log_mean)) for rows in blocks]
    )


def _blocks(cells: int, draws: int) -> Iterator[slice]:
    size = max(_VALUES_AT_ONCE // draws, 1)
    return (slice(start, start + size) for start in range(0, cells, size))


def _log_sum(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """SciPy's logsumexp down the columns, which with weights is several times slower."""
    top = logs.max(axis=0)
    return top + np.log(weights @ np.exp(logs - top))


def _describe(values: np.ndarray) -> np.ndarray:
    """(cells, draws) to (4, cells), in the order of the expected columns."""
    sd = values.std(axis=1, ddof=min(1, values.shape[1] - 1))
    # Sorting is vectorized, and quicker than the partitioning that np.quantile does.
    ordered = np.sort(values, axis=1)
    ends = np.round(np.array([0.025, 0.975]) * (values.shape[1] - 1)).astype(int)
    return np.vstack([values.mean(axis=1), sd, ordered[:, ends].T])
