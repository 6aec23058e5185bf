"""NumPyro's continuous distributions of one variable, described without importing JAX.

Importing JAX takes seconds and fixes its devices, so priors are checked against this table, and
drawn with SciPy. The tests hold every entry to NumPyro's own arguments, support and density.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

Bounds = tuple[float, float]
REAL: Bounds = (-math.inf, math.inf)
POSITIVE: Bounds = (0.0, math.inf)
UNIT: Bounds = (0.0, 1.0)

Z_975 = 1.959964  # half the width of a 95% interval of the standard normal


@dataclass(frozen=True)
class Argument:
    name: str
    within: Bounds = REAL  # an open interval
    default: float | None = None


@dataclass(frozen=True)
class Family:
    arguments: tuple[Argument, ...]
    support: Bounds | Callable[..., Bounds]
    # From `host_distributions` and the arguments, an object with SciPy's pdf, cdf and ppf.
    curve: Callable[..., Any]
    bases: tuple[str, ...] = field(default=())  # what `base_dist` may be, for wrappers


def _positive(name: str, default: float | None = None) -> Argument:
    return Argument(name, POSITIVE, default)


def _last_two(*values: float) -> Bounds:
    return values[-2], values[-1]


_LOC = Argument("loc", default=0.0)
_SCALE = _positive("scale", 1.0)
_RATE = _positive("rate", 1.0)
_SHAPE = _positive("concentration")
_SHAPES = (_positive("concentration1"), _positive("concentration0"))
_LIMITS = (Argument("low", default=-math.inf), Argument("high", default=math.inf))
_BASE = Argument("base_dist")
_SYMMETRIC = ("Cauchy", "Laplace", "Logistic", "Normal", "SoftLaplace", "StudentT")


def _location_scale(scipy_name: str) -> Family:
    return Family((_LOC, _SCALE), REAL, lambda c, *both: c.scipy_family(scipy_name)(*both))


FAMILIES: Mapping[str, Family] = {
    "AsymmetricLaplace": Family(
        (_LOC, _SCALE, _positive("asymmetry", 1.0)),
        REAL,
        lambda c, loc, scale, kappa: c.scipy_family("laplace_asymmetric")(kappa, loc, scale),
    ),
    "AsymmetricLaplaceQuantile": Family(
        (_LOC, _SCALE, Argument("quantile", UNIT, 0.5)),
        REAL,
        lambda c, loc, scale, q: c.scipy_family("laplace_asymmetric")(
            math.sqrt(q / (1 - q)), loc, scale / math.sqrt(q * (1 - q))
        ),
    ),
    "Beta": Family(_SHAPES, UNIT, lambda c, a, b: c.beta(a, b)),
    "BetaProportion": Family(
        (Argument("mean", UNIT), _SHAPE),
        UNIT,
        lambda c, mean, total: c.beta(mean * total, (1 - mean) * total),
    ),
    "Cauchy": _location_scale("cauchy"),
    "Chi2": Family((_positive("df"),), POSITIVE, lambda c, df: c.scipy_family("chi2")(df)),
    "Dagum": Family(
        (_SHAPE, _positive("sharpness"), _positive("scale")),
        POSITIVE,
        lambda c, shape, sharpness, scale: c.scipy_family("burr")(sharpness, shape, scale=scale),
    ),
    "DoublyTruncatedPowerLaw": Family(
        (Argument("alpha"), _positive("low"), _positive("high")),
        _last_two,
        lambda c, alpha, low, high: c.power_law(alpha, low, high),
    ),
    "Exponential": Family((_RATE,), POSITIVE, lambda c, rate: c.gamma(1, rate)),
    "FoldedDistribution": Family((_BASE,), POSITIVE, lambda c, base: c.folded(base), _SYMMETRIC),
    "Gamma": Family((_SHAPE, _RATE), POSITIVE, lambda c, shape, rate: c.gamma(shape, rate)),
    "Gompertz": Family(
        (_SHAPE, _RATE),
        POSITIVE,
        lambda c, shape, rate: c.scipy_family("gompertz")(shape, scale=1 / rate),
    ),
    "Gumbel": _location_scale("gumbel_r"),
    "HalfCauchy": Family(
        (_SCALE,), POSITIVE, lambda c, scale: c.scipy_family("halfcauchy")(scale=scale)
    ),
    "HalfNormal": Family(
        (_SCALE,), POSITIVE, lambda c, scale: c.truncated(c.normal(0, scale), *POSITIVE)
    ),
    "InverseGamma": Family(
        (_SHAPE, _RATE),
        POSITIVE,
        lambda c, shape, rate: c.scipy_family("invgamma")(shape, scale=rate),
    ),
    "Kumaraswamy": Family(_SHAPES, UNIT, lambda c, a, b: c.kumaraswamy(a, b)),
    "Laplace": _location_scale("laplace"),
    "Levy": Family(
        (Argument("loc"), _positive("scale")),
        lambda loc, scale: (loc, math.inf),
        lambda c, loc, scale: c.scipy_family("levy")(loc, scale),
    ),
    "Logistic": _location_scale("logistic"),
    "LogNormal": Family((_LOC, _SCALE), POSITIVE, lambda c, loc, sd: c.log_normal(loc, sd)),
    "LogUniform": Family(
        (_positive("low"), _positive("high")),
        _last_two,
        lambda c, low, high: c.scipy_family("loguniform")(low, high),
    ),
    "LowerTruncatedPowerLaw": Family(
        (Argument("alpha", (-math.inf, -1.0)), _positive("low")),
        lambda alpha, low: (low, math.inf),
        lambda c, alpha, low: c.scipy_family("pareto")(-alpha - 1, scale=low),
    ),
    "Normal": Family((_LOC, _SCALE), REAL, lambda c, loc, sd: c.normal(loc, sd)),
    "Pareto": Family(
        (_positive("scale"), _positive("alpha")),
        lambda scale, alpha: (scale, math.inf),
        lambda c, scale, alpha: c.scipy_family("pareto")(alpha, scale=scale),
    ),
    "SoftLaplace": Family(
        (Argument("loc"), _positive("scale")),
        REAL,
        lambda c, loc, scale: c.scipy_family("hypsecant")(loc, scale),
    ),
    "StudentT": Family(
        (_positive("df"), _LOC, _SCALE),
        REAL,
        lambda c, df, loc, scale: c.scipy_family("t")(df, loc, scale),
    ),
    "TruncatedCauchy": Family(
        (_LOC, _SCALE, *_LIMITS),
        _last_two,
        lambda c, loc, scale, low, high: c.truncated(
            c.scipy_family("cauchy")(loc, scale), low, high
        ),
    ),
    "TruncatedDistribution": Family(
        (_BASE, *_LIMITS),
        _last_two,
        lambda c, base, low, high: c.truncated(base, low, high),
        _SYMMETRIC,
    ),
    "TruncatedGamma": Family(
        (_positive("concentration", 1.0), _RATE, *_LIMITS),
        lambda shape, rate, low, high: (max(low, 0.0), high),
        lambda c, shape, rate, low, high: c.truncated(c.gamma(shape, rate), low, high),
    ),
    "TruncatedNormal": Family(
        (_LOC, _SCALE, *_LIMITS),
        _last_two,
        lambda c, loc, scale, low, high: c.scipy_family("truncnorm")(
            (low - loc) / scale, (high - loc) / scale, loc, scale
        ),
    ),
    "Uniform": Family(
        (Argument("low", default=0.0), Argument("high", default=1.0)),
        _last_two,
        lambda c, low, high: c.uniform(low, high),
    ),
    "Weibull": Family(
        (_positive("scale"), _SHAPE),
        POSITIVE,
        lambda c, scale, shape: c.scipy_family("weibull_min")(shape, scale=scale),
    ),
}

DISCRETE_STEMS = ("Bernoulli", "Binomial", "Categorical", "Discrete", "Geometric", "Poisson")
