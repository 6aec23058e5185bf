"""Quantities that follow from a run's draws: `esa`, and the intercept of its density."""

import numpy as np

from jscr.components.density_formula import LogSurface
from jscr.components.parameters import base_name
from jscr.mcmc.run import Sample
from jscr.problem.formulas import segment_frame
from jscr.problem.problem import Problem
from jscr.results.checks import SurveyChecks
from jscr.space import quadrature

ESA = "esa"
_VALUES_AT_ONCE = 2_000_000


def derived_draws(sample: Sample, checks: SurveyChecks) -> dict[str, np.ndarray]:
    """Where every animal is identified, esa is one of the reported quantities."""
    if sample.problem.marks != "all" or ESA in map(base_name, sample.draws):
        return {}
    return {x: y.reshape(sample.sizes.shape) for x, y in effective_areas(sample, checks).items()}


def effective_areas(sample: Sample, checks: SurveyChecks) -> dict[str, np.ndarray]:
    """(draws,) by its reported names. There are none unless the survey is by traps."""
    each = [
        own.effective_areas(x.thetas) for x, own in zip(sample.parts, checks.parts, strict=True)
    ]
    return sample.problem.joined([{} if areas is None else {ESA: areas} for areas in each])


def mean_density(sample: Sample) -> np.ndarray:
    """The expected density over one session's whole space, or on a stream in a segment."""
    problem = sample.problem
    if problem.segments:
        return np.asarray(problem.M * sample.draws["psi"] / len(problem.segments.names))
    return sample.draws["D_expected"]


def log_mean_surface(problem: Problem, theta: dict[str, np.ndarray]) -> np.ndarray:
    """(draws,): the log of the mean of exp(X beta + g) over the space. `theta` is (draws, ...)."""
    density, space = problem.density, problem.space
    assert density is not None
    if space:
        is_smooth = bool(density.process or {"x", "y"} & set(density.design.variables))
        points, weights, pixel = quadrature(space, is_smooth)
        covariates = space.covariates_at(points, pixel)
    else:
        assert problem.segments is not None
        covariates = segment_frame(problem.segments)
        weights = np.ones(len(covariates))
    surface, shares = LogSurface(density, covariates), weights / weights.sum()
    draws, size = len(next(iter(theta.values()))), max(_VALUES_AT_ONCE // len(shares), 1)
    parts = ({key: x[at : at + size] for key, x in theta.items()} for at in range(0, draws, size))
    return np.concatenate([log_weighted_sum(surface(own), shares) for own in parts])


def log_intercepts(sample: Sample) -> np.ndarray:
    """(chains, draws): the log of the expected density where every column of the formula is 0."""
    with np.errstate(divide="ignore"):
        logs = np.log(mean_density(sample))
    if sample.problem.density is None:
        return np.asarray(logs)
    theta = {key: np.concatenate(values, dtype=float) for key, values in sample.theta.items()}
    return np.asarray(logs - log_mean_surface(sample.problem, theta).reshape(logs.shape))


def log_weighted_sum(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """SciPy's logsumexp down the columns, which with weights is several times slower."""
    top = logs.max(axis=0)
    return np.asarray(top + np.log(weights @ np.exp(logs - top)))
