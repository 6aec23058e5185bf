"""The values that a detection parameter takes in a fit."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, logit

from jscr.problem.problem import Parameter, Predictor, Problem


def typical_values(predictor: Predictor, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """At the posterior medians, with the shape of `predictor.row`."""
    parameters = filter(None, (predictor.baseline, predictor.coefficients))
    names = [name for parameter in parameters for name in parameter.names]
    return values_at(predictor, {name: float(np.median(draws[name])) for name in names})


def typical_baseline(problem: Problem, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """At the posterior medians, and averaged over the classes."""
    point = {name: float(np.median(values)) for name, values in draws.items()}
    return baseline_at(problem, point).mean(axis=0)


def baseline_at(problem: Problem, point: Mapping[str, float]) -> np.ndarray:
    """Each trap's lam0 or p0, to be broadcast to (classes, traps, occasions)."""
    values = values_at(problem.baseline, point)
    if problem.trial_baseline is None:
        return values
    trials = problem.traps_under("bernoulli")[:, None]
    return np.where(trials, values_at(problem.trial_baseline, point), values)


def values_at(predictor: Predictor, point: Mapping[str, float]) -> np.ndarray:
    """At one value of each parameter, with the shape of `predictor.row`."""
    values = vector_of(predictor.baseline, point)[predictor.level]
    if predictor.coefficients:
        shift = predictor.matrix @ vector_of(predictor.coefficients, point)
        values = values * np.exp(shift) if predictor.link == "log" else expit(logit(values) + shift)
    return values[predictor.row]


def vector_of(parameter: Parameter, point: Mapping[str, float]) -> np.ndarray:
    return np.array([point[name] for name in parameter.names], dtype=float)
