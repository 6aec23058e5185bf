"""Estimates with standard errors, and Wald intervals on the scale of each one's link."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import shapely
from jax import Array
from jax.nn import logsumexp
from scipy.special import expit, logit

from jscr.components.distributions import POSITIVE, UNIT
from jscr.components.parameters import PARAMETERS, base_name
from jscr.mle.optimize import Maximum
from jscr.problem.problem import Problem
from jscr.results.density import Cells
from jscr.space.grids import BORDER_NUDGE, even_nodes

_Z = 1.959964
_NODES = 200_000  # on which a density surface is integrated


def estimates(maximum: Maximum) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The summary, and the covariance of the estimates on their natural scales."""
    problem, layout = maximum.problem, maximum.likelihood.layout
    by_key = {key: own for key, own in problem.reported_names.items() if key != "psi"}
    names = ["N", "D", *(name for own in by_key.values() for name in own)]
    names += [f"N[{name}]" for name in problem.regions]
    shares, space = region_shares(problem), problem.space
    assert space is not None

    def reported(position: Array) -> Array:
        theta = layout.constrain(position[: layout.size])
        size = maximum.likelihood.expected_size(position)
        density = size * problem.area_unit / space.area
        parts = [jnp.stack([size, density]), *(theta[key] for key in by_key)]
        return jnp.concatenate([*parts, size * shares(theta.get("beta_density"))])

    values, slopes = _with_slopes(reported, maximum)
    covariance = slopes @ maximum.optimum.covariance @ slopes.T
    errors = np.where(slopes.any(1), np.sqrt(np.diag(covariance)), 0)
    ends = map(_interval, names, values, errors)
    rows = [(value, error, *own) for value, error, own in zip(values, errors, ends, strict=True)]
    index = pd.Index(names, name="parameter")
    summary = pd.DataFrame(rows, index, ["estimate", "se", "lower", "upper"])
    return summary, pd.DataFrame(covariance, index, names)


def expected_density(maximum: Maximum, cells: Cells) -> pd.DataFrame:
    problem = maximum.problem
    layout = maximum.likelihood.layout
    areas = cells.labels["area"].to_numpy()
    matrix = problem.density.design.matrix(cells.covariates()) if problem.density else None

    def surface(position: Array) -> Array:
        logs = jnp.zeros(len(areas))
        if matrix is not None:
            logs += matrix @ layout.constrain(position[: layout.size])["beta_density"]
        return maximum.likelihood.expected_size(position) * jnp.exp(
            logs - jax.nn.logsumexp(logs, b=areas)
        )

    values, slopes = _with_slopes(surface, maximum)
    errors = np.sqrt(((slopes @ maximum.optimum.covariance) * slopes).sum(1))
    return cells.labels.assign(expected=values, expected_se=errors)


def _with_slopes(function: Callable[[Array], Array], maximum: Maximum) -> tuple[np.ndarray, ...]:
    with jax.enable_x64(True):
        both = jax.jit(lambda position: (function(position), jax.jacfwd(function)(position)))
        return tuple(map(np.asarray, both(maximum.optimum.position)))


def _interval(name: str, value: float, error: float) -> np.ndarray:
    """Wald's, on the scale of the link."""
    base, reach = base_name(name), _Z * error * np.array([-1, 1])
    low, high = (
        PARAMETERS[base].range if base in PARAMETERS else UNIT if base == "share" else POSITIVE
    )
    if not error or low == -np.inf:
        return value + reach
    with np.errstate(all="ignore"):
        if high == np.inf:
            return low + (value - low) * np.exp(reach / (value - low))
        width, share = high - low, (value - low) / (high - low)
        return low + width * expit(logit(share) + reach / (width * share * (1 - share)))


def region_shares(problem: Problem) -> Callable[[Array | None], Array]:
    """A function of the density's coefficients, with an entry for each region."""
    space, regions = problem.space, list(problem.regions.values())
    if space is None or not regions:
        return lambda _: jnp.zeros(0)
    points, weights, pixel = even_nodes(space, _NODES if problem.density else 1)
    nudged = (points + BORDER_NUDGE * np.sqrt(space.area)).T
    inside = np.array([shapely.contains_xy(region, *nudged) for region in regions]) * weights
    if not space.categorical:
        for own, region in zip(inside, regions, strict=True):
            part = shapely.intersection(region, space.geometry)
            if not own.any():  # smaller than the nodes' spacing
                own[shapely.distance(region, shapely.points(points)).argmin()] = 1
            own *= part.area / own.sum()  # so that only the surface is approximated, not the area
    if problem.density is None:
        return lambda _: jnp.asarray(inside.sum(1) / weights.sum())
    matrix = problem.density.design.matrix(space.covariates_at(points, pixel))

    def shares(coefficients: Array | None) -> Array:
        logs = matrix @ coefficients
        return inside @ jnp.exp(logs - logsumexp(logs, b=weights))

    return shares
