"""Densities and quantiles on the host, for the priors that SciPy lacks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

# A rule for the mean over a distribution's quantiles, which reaches far into both tails.
_SCORES = np.linspace(-6, 6, 481)
LEVELS, WEIGHTS = stats.norm.cdf(_SCORES), stats.norm.pdf(_SCORES) / stats.norm.pdf(_SCORES).sum()


@dataclass(frozen=True)
class Curve:
    """The part of a frozen SciPy distribution that a prior needs."""

    pdf: Callable[[Any], Any]
    cdf: Callable[[Any], Any]
    ppf: Callable[[Any], Any]


def truncated(base: Any, low: float, high: float) -> Curve:
    below, mass = base.cdf(low), base.cdf(high) - base.cdf(low)
    return Curve(
        pdf=lambda x: np.where((x >= low) & (x <= high), base.pdf(x) / mass, 0.0),
        cdf=lambda x: np.clip((base.cdf(x) - below) / mass, 0, 1),
        ppf=lambda q: np.clip(base.ppf(below + q * mass), low, high),
    )


def folded(base: Any) -> Curve:
    def cdf(x: Any) -> Any:
        return np.maximum(base.cdf(x) - base.cdf(-x), 0.0)

    def ppf(q: float) -> float:
        beyond = 2 * np.abs(base.ppf([(1 - q) / 2, (1 + q) / 2])).max()
        if not 0 < q < 1:
            return 0.0 if q == 0 else np.inf
        return float(optimize.brentq(lambda x: cdf(x) - q, 0, beyond))

    return Curve(
        pdf=lambda x: np.where(x >= 0, base.pdf(x) + base.pdf(-x), 0.0),
        cdf=cdf,
        ppf=np.vectorize(ppf, otypes=[float]),
    )


def kumaraswamy(a: float, b: float) -> Curve:
    power = stats.beta(1, b)  # of x ** a

    def pdf(x: Any) -> Any:
        inside = np.where(x > 0, x, 1.0)
        return np.where(x > 0, power.pdf(inside**a) * a * inside ** (a - 1), 0.0)

    return Curve(pdf, lambda x: power.cdf(np.maximum(x, 0) ** a), lambda q: power.ppf(q) ** (1 / a))


def power_law(alpha: float, low: float, high: float) -> Any:
    if alpha == -1:
        return stats.loguniform(low, high)
    if alpha < -1:
        return truncated(stats.pareto(-alpha - 1, scale=low), low, high)
    return truncated(stats.powerlaw(alpha + 1, scale=high), low, high)
