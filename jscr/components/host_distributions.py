"""Densities and quantiles on the host, for the priors that `scipy.stats` lacks, and the commonest.

That package takes a second to import, which is much of a short fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from scipy import special

# A rule for the mean over a distribution's quantiles, which reaches far into both tails.
_SCORES = np.linspace(-6, 6, 481)
LEVELS, WEIGHTS = special.ndtr(_SCORES), special.softmax(-(_SCORES**2) / 2)


@dataclass(frozen=True)
class Curve:
    """The part of a frozen SciPy distribution that a prior needs."""

    pdf: Callable[[Any], Any]
    cdf: Callable[[Any], Any]
    ppf: Callable[[Any], Any]


def scipy_family(name: str) -> Any:
    return getattr(import_module("scipy.stats"), name)


def normal(loc: float, scale: float) -> Curve:
    return Curve(
        pdf=lambda x: np.exp(-(((x - loc) / scale) ** 2) / 2) / (scale * np.sqrt(2 * np.pi)),
        cdf=lambda x: special.ndtr((x - loc) / scale),
        ppf=lambda q: loc + scale * special.ndtri(q),
    )


def log_normal(loc: float, scale: float) -> Curve:
    log = normal(loc, scale)
    return Curve(
        pdf=lambda x: np.where(x > 0, log.pdf(np.log(x)) / x, 0.0),
        cdf=lambda x: log.cdf(special.xlogy(1, np.maximum(x, 0))),
        ppf=lambda q: np.exp(log.ppf(q)),
    )


def uniform(low: float, high: float) -> Curve:
    return Curve(
        pdf=lambda x: ((x >= low) & (x <= high)) / (high - low),
        cdf=lambda x: np.clip((x - low) / (high - low), 0, 1),
        ppf=lambda q: low + q * (high - low),
    )


def gamma(shape: float, rate: float) -> Curve:
    def pdf(x: Any) -> Any:
        log = special.xlogy(shape - 1, rate * x) - rate * x - special.gammaln(shape)
        return np.where((x >= 0) & (x < np.inf), rate * np.exp(log), 0.0)

    return Curve(
        pdf,
        cdf=lambda x: special.gammainc(shape, rate * np.maximum(x, 0)),
        ppf=lambda q: special.gammaincinv(shape, q) / rate,
    )


def beta(a: float, b: float) -> Curve:
    def pdf(x: Any) -> Any:
        log = special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)
        return np.where((x >= 0) & (x <= 1), np.exp(log), 0.0)

    return Curve(
        pdf,
        cdf=lambda x: special.betainc(a, b, np.clip(x, 0, 1)),
        ppf=lambda q: special.betaincinv(a, b, q),
    )


def truncated(base: Any, low: float, high: float) -> Curve:
    below, mass = base.cdf(low), base.cdf(high) - base.cdf(low)
    return Curve(
        pdf=lambda x: np.where((x >= low) & (x <= high), base.pdf(x) / mass, 0.0),
        cdf=lambda x: np.clip((base.cdf(x) - below) / mass, 0, 1),
        ppf=lambda q: np.clip(base.ppf(below + q * mass), low, high),
    )


def folded(base: Any) -> Curve:
    from scipy import optimize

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
    power = beta(1, b)  # of x ** a

    def pdf(x: Any) -> Any:
        inside = np.where(x > 0, x, 1.0)
        return np.where(x > 0, power.pdf(inside**a) * a * inside ** (a - 1), 0.0)

    return Curve(pdf, lambda x: power.cdf(np.maximum(x, 0) ** a), lambda q: power.ppf(q) ** (1 / a))


def power_law(alpha: float, low: float, high: float) -> Any:
    if alpha == -1:
        return scipy_family("loguniform")(low, high)
    if alpha < -1:
        return truncated(scipy_family("pareto")(-alpha - 1, scale=low), low, high)
    return truncated(scipy_family("powerlaw")(alpha + 1, scale=high), low, high)
