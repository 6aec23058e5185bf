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


@dataclass(frozen=True)
class Argument:
    name: str
    within: Bounds = REAL  # an open interval
    default: float | None = None


@dataclass(frozen=True)
class Family:
    arguments: tuple[Argument, ...]
    support: Bounds | Callable[..., Bounds]
    # From `jscr.config.curves` and the arguments, an object with SciPy's pdf, cdf and ppf.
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
    return Family((_LOC, _SCALE), REAL, lambda c, *both: getattr(c.stats, scipy_name)(*both))


FAMILIES: Mapping[str, Family] = {
    "AsymmetricLaplace": Family(
        (_LOC, _SCALE, _positive("asymmetry", 1.0)),
        REAL,
        lambda c, loc, scale, kappa: c.stats.laplace_asymmetric(kappa, loc, scale),
    ),
    "AsymmetricLaplaceQuantile": Family(
        (_LOC, _SCALE, Argument("quantile", UNIT, 0.5)),
        REAL,
        lambda c, loc, scale, q: c.stats.laplace_asymmetric(
            math.sqrt(q / (1 - q)), loc, scale / math.sqrt(q * (1 - q))
        ),
    ),
    "Beta": Family(_SHAPES, UNIT, lambda c, a, b: c.stats.beta(a, b)),
    "BetaProportion": Family(
        (Argument("mean", UNIT), _SHAPE),
        UNIT,
        lambda c, mean, total: c.stats.beta(mean * total, (1 - mean) * total),
    ),
    "Cauchy": _location_scale("cauchy"),
    "Chi2": Family((_positive("df"),), POSITIVE, lambda c, df: c.stats.chi2(df)),
    "Dagum": Family(
        (_SHAPE, _positive("sharpness"), _positive("scale")),
        POSITIVE,
        lambda c, shape, sharpness, scale: c.stats.burr(sharpness, shape, scale=scale),
    ),
    "DoublyTruncatedPowerLaw": Family(
        (Argument("alpha"), _positive("low"), _positive("high")),
        _last_two,
        lambda c, alpha, low, high: c.power_law(alpha, low, high),
    ),
    "Exponential": Family((_RATE,), POSITIVE, lambda c, rate: c.stats.expon(scale=1 / rate)),
    "FoldedDistribution": Family((_BASE,), POSITIVE, lambda c, base: c.folded(base), _SYMMETRIC),
    "Gamma": Family(
        (_SHAPE, _RATE), POSITIVE, lambda c, shape, rate: c.stats.gamma(shape, scale=1 / rate)
    ),
    "Gompertz": Family(
        (_SHAPE, _RATE), POSITIVE, lambda c, shape, rate: c.stats.gompertz(shape, scale=1 / rate)
    ),
    "Gumbel": _location_scale("gumbel_r"),
    "HalfCauchy": Family((_SCALE,), POSITIVE, lambda c, scale: c.stats.halfcauchy(scale=scale)),
    "HalfNormal": Family((_SCALE,), POSITIVE, lambda c, scale: c.stats.halfnorm(scale=scale)),
    "InverseGamma": Family(
        (_SHAPE, _RATE), POSITIVE, lambda c, shape, rate: c.stats.invgamma(shape, scale=rate)
    ),
    "Kumaraswamy": Family(_SHAPES, UNIT, lambda c, a, b: c.kumaraswamy(a, b)),
    "Laplace": _location_scale("laplace"),
    "Levy": Family(
        (Argument("loc"), _positive("scale")),
        lambda loc, scale: (loc, math.inf),
        lambda c, loc, scale: c.stats.levy(loc, scale),
    ),
    "Logistic": _location_scale("logistic"),
    "LogNormal": Family(
        (_LOC, _SCALE), POSITIVE, lambda c, loc, sd: c.stats.lognorm(sd, scale=math.exp(loc))
    ),
    "LogUniform": Family(
        (_positive("low"), _positive("high")),
        _last_two,
        lambda c, low, high: c.stats.loguniform(low, high),
    ),
    "LowerTruncatedPowerLaw": Family(
        (Argument("alpha", (-math.inf, -1.0)), _positive("low")),
        lambda alpha, low: (low, math.inf),
        lambda c, alpha, low: c.stats.pareto(-alpha - 1, scale=low),
    ),
    "Normal": _location_scale("norm"),
    "Pareto": Family(
        (_positive("scale"), _positive("alpha")),
        lambda scale, alpha: (scale, math.inf),
        lambda c, scale, alpha: c.stats.pareto(alpha, scale=scale),
    ),
    "SoftLaplace": Family(
        (Argument("loc"), _positive("scale")),
        REAL,
        lambda c, loc, scale: c.stats.hypsecant(loc, scale),
    ),
    "StudentT": Family(
        (_positive("df"), _LOC, _SCALE), REAL, lambda c, df, loc, scale: c.stats.t(df, loc, scale)
    ),
    "TruncatedCauchy": Family(
        (_LOC, _SCALE, *_LIMITS),
        _last_two,
        lambda c, loc, scale, low, high: c.truncated(c.stats.cauchy(loc, scale), low, high),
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
        lambda c, shape, rate, low, high: c.truncated(
            c.stats.gamma(shape, scale=1 / rate), low, high
        ),
    ),
    "TruncatedNormal": Family(
        (_LOC, _SCALE, *_LIMITS),
        _last_two,
        lambda c, loc, scale, low, high: c.stats.truncnorm(
            (low - loc) / scale, (high - loc) / scale, loc, scale
        ),
    ),
    "Uniform": Family(
        (Argument("low", default=0.0), Argument("high", default=1.0)),
        _last_two,
        lambda c, low, high: c.stats.uniform(low, high - low),
    ),
    "Weibull": Family(
        (_positive("scale"), _SHAPE),
        POSITIVE,
        lambda c, scale, shape: c.stats.weibull_min(shape, scale=scale),
    ),
}

DISCRETE_STEMS = ("Bernoulli", "Binomial", "Categorical", "Discrete", "Geometric", "Poisson")
