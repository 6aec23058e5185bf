"""Estimates with standard errors, and Wald intervals on the scale of each one's link."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import expit, logit

from jscr.config.families import POSITIVE, UNIT
from jscr.config.prior_entries import RANGES, family_of
from jscr.ml.maximizing import Maximum
from jscr.ml.regions import region_shares
from jscr.models.parameters import reported_names
from jscr.problem.points import PointProblem
from jscr.results.density import Cells

_Z = 1.959964
_RANGES = {**RANGES, "N": POSITIVE, "D": POSITIVE, "share": UNIT}


def estimates(maximum: Maximum) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The summary, and the covariance of the estimates on their natural scales."""
    problem, layout = maximum.problem, maximum.layout
    by_key = {key: own for key, own in reported_names(problem).items() if key != "psi"}
    names = ["N", "D", *(name for own in by_key.values() for name in own)]
    names += [f"N[{name}]" for name in problem.regions]
    shares = region_shares(problem)

    def reported(position: Array) -> Array:
        theta, size = layout.constrain(position[: layout.size]), _size(maximum, position)
        density = size * problem.area_unit / problem.space.area
        parts = [jnp.stack([size, density]), *(theta[key] for key in by_key)]
        return jnp.concatenate([*parts, size * shares(theta.get("beta_density"))])

    values, slopes = _with_slopes(reported, maximum)
    covariance = slopes @ maximum.summit.covariance @ slopes.T
    errors = np.where(slopes.any(1), np.sqrt(np.diag(covariance)), 0)
    ends = map(_interval, names, values, errors)
    rows = [(value, error, *own) for value, error, own in zip(values, errors, ends, strict=True)]
    index = pd.Index(names, name="parameter")
    summary = pd.DataFrame(rows, index, ["estimate", "se", "lower", "upper"])
    return summary, pd.DataFrame(covariance, index, names)


def expected_density(maximum: Maximum, cells: Cells) -> pd.DataFrame:
    problem, layout, areas = maximum.problem, maximum.layout, cells.labels["area"].to_numpy()
    matrix = problem.density.design.matrix(cells.covariates()) if problem.density else None

    def surface(position: Array) -> Array:
        logs = jnp.zeros(len(areas))
        if matrix is not None:
            logs += matrix @ layout.constrain(position[: layout.size])["beta_density"]
        return _size(maximum, position) * jnp.exp(logs - jax.nn.logsumexp(logs, b=areas))

    values, slopes = _with_slopes(surface, maximum)
    errors = np.sqrt(((slopes @ maximum.summit.covariance) * slopes).sum(1))
    return cells.labels.assign(expected=values, expected_se=errors)


def _size(maximum: Maximum, position: Array) -> Array:
    problem = maximum.problem
    return (
        jnp.asarray(1.0 * problem.M) if isinstance(problem, PointProblem) else jnp.exp(position[-1])
    )


def _with_slopes(function: Callable[[Array], Array], maximum: Maximum) -> tuple[np.ndarray, ...]:
    with jax.enable_x64(True):
        both = jax.jit(lambda position: (function(position), jax.jacfwd(function)(position)))
        return tuple(map(np.asarray, both(maximum.summit.position)))


def _interval(name: str, value: float, error: float) -> np.ndarray:
    reach, bounds = _Z * error * np.array([-1, 1]), _RANGES[family_of(name)]
    with np.errstate(all="ignore"):
        if error and bounds == POSITIVE:
            return value * np.exp(reach / value)
        if error and bounds == UNIT:
            return expit(logit(value) + reach / (value * (1 - value)))
    return value + reach
