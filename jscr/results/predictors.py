"""The values that a detection parameter takes in a fit."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, logit

from jscr.problem.problem import Parameter, Predictor


def typical_values(predictor: Predictor, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """At the posterior medians, with the shape of `predictor.row`."""
    values = _medians(predictor.baseline, draws)[predictor.level]
    if predictor.coefficients:
        shift = predictor.matrix @ _medians(predictor.coefficients, draws)
        values = values * np.exp(shift) if predictor.link == "log" else expit(logit(values) + shift)
    return values[predictor.row]


def _medians(parameter: Parameter, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.array([np.median(draws[name]) for name in parameter.names], dtype=float)
