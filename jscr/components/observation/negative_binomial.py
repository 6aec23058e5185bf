"""Records in bursts: an animal's visits are Poisson, and each leaves a log-series number."""

import math
from typing import Any

from jscr.components.arrays import array_namespace
from jscr.components.observation.base import MIN_RATE, ObservationModel
from jscr.components.parameters import ParameterSpec

_LEAST_EXCESS = 1e-7  # of the dispersion over 1, which float32 could round to 0
_SHIFT = 4  # Stirling's series, from an argument of 5, is then right to 1e-8


class NegativeBinomial(ObservationModel):
    """y has the mean mu = effort * rate and the variance dispersion * mu."""

    name = "negative-binomial"
    description = (
        "An animal's records at a trap came in bursts, and were negative binomial, with a mean rate"
    )
    parameters = (
        ParameterSpec(
            "dispersion",
            (1, math.inf),
            "the ratio of a count's variance to its mean",
            "Pareto(1, 1)",
            "which makes its inverse uniform",
        ),
    )
    additive = bursts = True

    def log_chance(self, count: Any, rate: Any, effort: Any, **parameters: Any) -> Any:
        log_rate = array_namespace(count, rate, effort, *parameters.values()).log(rate)
        odds = self.log_odds(count, log_rate, effort, **parameters)
        return odds + self.log_none(rate, effort, **parameters)

    def log_none(self, rate: Any, effort: Any, **parameters: Any) -> Any:
        return -rate * effort * visits_per_record(**parameters)

    def log_odds(self, count: Any, log_rate: Any, occasion_effort: Any, **parameters: Any) -> Any:
        xp = array_namespace(count, log_rate, occasion_effort, *parameters.values())
        excess, some = _excess(**parameters), xp.maximum(count, 1.0)
        log_size = log_rate + xp.log(occasion_effort / excess)
        ways = log_size + _log_rising(1 + xp.exp(log_size), some - 1) - xp.gammaln(some + 1)
        return xp.where(count > 0, ways - some * xp.log1p(1 / excess), 0)

    def mean(self, rate: Any, effort: Any, **_: Any) -> Any:
        return rate * effort

    def simulate(self, rng: Any, rate: Any, effort: Any, **parameters: Any) -> Any:
        shape = size(rate * effort, **parameters)
        shape = array_namespace(shape).maximum(shape, MIN_RATE)
        return rng.poisson(rng.gamma(shape, _excess(**parameters)))


def size(mean: Any, dispersion: Any) -> Any:
    """The distribution's size. After n records, one more is a new visit with odds size / n."""
    return mean / _excess(dispersion)


def visits_per_record(dispersion: Any) -> Any:
    excess = _excess(dispersion)
    return array_namespace(excess).log1p(excess) / excess


def log_bursts(records: Any, visits: Any, dispersion: Any) -> list[Any]:
    """The log probability that so many visits leave so many records, less a constant, as terms."""
    excess, xp = _excess(dispersion), array_namespace(dispersion)
    return [-(records - visits) * xp.log1p(1 / excess), visits * _log_lone(excess)]


def _log_lone(excess: Any) -> Any:
    """The log probability that a visit leaves one record."""
    xp = array_namespace(excess)
    return xp.log(excess / ((1 + excess) * xp.log1p(excess)))


def _excess(dispersion: Any) -> Any:
    return array_namespace(dispersion).maximum(dispersion - 1, _LEAST_EXCESS)


def _log_rising(x: Any, n: Any) -> Any:
    """log Gamma(x + n) - log Gamma(x), for x >= 1.

    That difference is lost to rounding as the dispersion nears 1, and `betaln` costs several times
    as much as this, at every node of every record.
    """
    xp, low = array_namespace(x, n), x + _SHIFT

    def correction(at: Any) -> Any:
        inverse = 1 / at
        return inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))

    shifted = (low - 0.5) * xp.log1p(n / low) + n * (xp.log(low + n) - 1)
    skipped = math.prod(1 + n / (x + step) for step in range(_SHIFT))
    return shifted + correction(low + n) - correction(low) - xp.log(skipped)
