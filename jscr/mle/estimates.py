"""The estimates at a likelihood's maximum, with errors by the delta method and Wald's intervals."""

from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import shapely
from jax import Array
from scipy.special import expit, logit, logsumexp

from jscr.components.distributions import POSITIVE, UNIT, Z_975
from jscr.components.parameters import PARAMETERS, base_name
from jscr.mcmc.run import Sample
from jscr.mle.optimize import Maximum, compiled
from jscr.problem.problem import Problem
from jscr.results.checks import SurveyChecks
from jscr.results.density import Cells
from jscr.results.derived import ESA, effective_areas, log_mean_surface
from jscr.results.equations import LINKS, LOG_D0, equations_of, needs_intercept
from jscr.space.grids import BORDER_NUDGE, even_nodes

_NUDGE = 1e-6  # of a coordinate
_NODES = 200_000  # on which a density surface is integrated


class Sloped(NamedTuple):
    """Some quantities at the maximum."""

    values: np.ndarray  # (quantities,)
    slopes: np.ndarray  # (quantities, coordinates)


class Estimates:
    def __init__(self, maximum: Maximum, checks: SurveyChecks) -> None:
        likelihood, self._problem = maximum.likelihood, maximum.problem
        self._covariance, self._checks = maximum.optimum.covariance, checks

        def vectors(position: Array) -> dict[str, Array]:
            theta = likelihood.layout.constrain(position[: likelihood.layout.size])
            return {**theta, "N": jnp.atleast_1d(likelihood.expected_size(position))}

        with jax.enable_x64(True):
            both = compiled(lambda position: (vectors(position), jax.jacfwd(vectors)(position)))
            values, slopes = jax.device_get(both(maximum.optimum.position))
        self._vectors = {key: Sloped(values[key], slopes[key]) for key in values}

    @cached_property
    def _rows(self) -> dict[str, np.ndarray]:
        """Each reported quantity, followed by its slopes."""
        problem, sizes, regions = self._problem, [], []
        for at, part in enumerate(problem.parts):
            size = np.append(*(x[at] for x in self._vectors["N"]))
            sizes.append({"N": size, "D": size / part.area})
            regions.append(self._in_regions(at, part))
        rows = problem.joined(sizes)
        for key, names in problem.reported_names.items():
            if key != "psi":
                rows |= zip(names, np.column_stack(self._vectors[key]), strict=True)
        rows |= problem.joined(regions)
        if ESA not in rows:
            areas = effective_areas(self._nudged, self._checks)
            rows |= {name: _with_slopes(values) for name, values in areas.items()}
        return rows

    @cached_property
    def _nudged(self) -> Sample:
        """The maximum, and then a small step up each coordinate, and down each."""
        draws: dict[str, np.ndarray] = {}
        for key, names in self._problem.reported_names.items():
            values, slopes = self._vectors[key]
            points = values[:, None] + _NUDGE * np.column_stack([0 * values, slopes, -slopes])
            draws |= zip(names, points[:, None], strict=True)
        blank = np.zeros((1, 1 + 2 * len(self._covariance)))
        return Sample(self._problem, draws | dict.fromkeys(self._problem.size_names, blank))

    def for_equations(self) -> dict[str, Any]:
        """What `DeltaMethod` takes, of the estimates that a prediction may need."""
        problem, rows = self._problem, dict(self._rows)
        if needs_intercept(problem):
            theta = {key: values[0] for key, values in self._nudged.theta.items()}
            level = _on_link_scale("log", rows["D"])
            rows[LOG_D0] = level - _with_slopes(log_mean_surface(problem, theta))
        links: dict[str, str] = {}
        for equation in equations_of(problem, by_mcmc=False).values():
            links |= {x: "identity" if x == LOG_D0 else equation.link for x in equation.baseline}
            links |= dict.fromkeys(equation.coefficients, "identity")
        table = np.array([_on_link_scale(link, rows[name]) for name, link in links.items()])
        covariance = table[:, 1:] @ self._covariance @ table[:, 1:].T
        return {"links": links, "estimates": table[:, 0], "covariance": covariance}

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The summary, and the covariance of the estimates on their natural scales."""
        rows = self._rows
        table = np.array(list(rows.values()))
        values, slopes = table[:, 0], table[:, 1:]
        covariance = slopes @ self._covariance @ slopes.T
        errors = np.where(slopes.any(1), np.sqrt(np.diag(covariance)), 0)
        ends = np.array(list(map(_interval, rows, values, errors)))
        index, columns = pd.Index(rows, name="parameter"), ["estimate", "se", "lower", "upper"]
        summary = pd.DataFrame(np.column_stack([values, errors, ends]), index, columns)
        return summary, pd.DataFrame(covariance, index, list(rows))

    def density(self, session: int, cells: Cells) -> pd.DataFrame:
        """The expected density in each cell."""
        covariates = cells.covariates() if self._problem.density else None
        values, slopes = self._surface(session, covariates, cells.labels["area"].to_numpy())
        errors = np.sqrt(((slopes @ self._covariance) * slopes).sum(1))
        return cells.labels.assign(expected=values, expected_se=errors)

    def _surface(self, session: int, covariates: pd.DataFrame | None, areas: np.ndarray) -> Sloped:
        """The density at some nodes, whose integral over their areas is the session's N."""
        size, size_slopes = (x[session] for x in self._vectors["N"])
        logs, log_slopes = np.zeros(len(areas)), np.zeros((len(areas), 1))
        if (density := self._problem.density) and (beta := self._vectors.get("beta_density")):
            logs, log_slopes = map(density.design.matrix(covariates).__matmul__, beta)
        relative = np.exp(logs - logsumexp(logs, b=areas))
        log_slopes = log_slopes - (areas * relative) @ log_slopes
        return Sloped(size * relative, relative[:, None] * (size_slopes + size * log_slopes))

    def _in_regions(self, session: int, problem: Problem) -> dict[str, np.ndarray]:
        """Each one's N, followed by its slopes."""
        if (space := problem.space) is None or not problem.regions:
            return {}
        points, weights, pixel = even_nodes(space, _NODES if problem.density_varies else 1)
        covariates = space.covariates_at(points, pixel) if problem.density else None
        surface = np.column_stack(self._surface(session, covariates, weights))
        nudged, found = (points + BORDER_NUDGE * np.sqrt(space.area)).T, {}
        for name, region in problem.regions.items():
            inside = shapely.contains_xy(region, *nudged) * weights
            if not space.categorical:
                if not inside.any():  # smaller than the nodes' spacing
                    inside[shapely.distance(region, shapely.points(points)).argmin()] = 1
                # So that only the surface is approximated, and not the area.
                inside *= shapely.intersection(region, space.geometry).area / inside.sum()
            found[f"N[{name}]"] = inside @ surface
        return found


def _on_link_scale(link: str, row: np.ndarray) -> np.ndarray:
    """Of a value that is followed by its slopes. A probability of 1 is kept finite for JSON."""
    value, slopes = row[0], row[1:]
    rate = {"log": value, "logit": value * (1 - value), "identity": 1.0}[link]
    with np.errstate(all="ignore"):
        return np.append(np.nan_to_num(LINKS[link][0](value)), np.where(slopes, slopes / rate, 0))


def _with_slopes(nudged: np.ndarray) -> np.ndarray:
    """From a quantity's values at the points of `Estimates._nudged`."""
    up, down = np.split(nudged[1:], 2)
    return np.append(nudged[0], (up - down) / (2 * _NUDGE))


def _interval(name: str, value: float, error: float) -> np.ndarray:
    """Wald's, on the scale of the link."""
    base, reach = base_name(name), Z_975 * error * np.array([-1, 1])
    otherwise = UNIT if base == "share" else POSITIVE
    low, high = PARAMETERS[base].range if base in PARAMETERS else otherwise
    if not error or low == -np.inf:
        return value + reach
    with np.errstate(all="ignore"):
        if high == np.inf:
            return low + (value - low) * np.exp(reach / (value - low))
        width, share = high - low, (value - low) / (high - low)
        return low + width * expit(logit(share) + reach / (width * share * (1 - share)))
