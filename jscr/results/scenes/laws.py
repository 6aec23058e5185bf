"""The observation models, with the constants that a sampler can do without."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

_NEARLY_ONE = 1 - 1e-12
_LOG_SMALL_RATE = -40.0  # below this the odds of a record are proportional to the rate


@dataclass(frozen=True)
class Law:
    """`count` records have the log chance constant + count * log_hit + effort * log_miss.

    A rate is for one unit of effort, and `effort` is that of one occasion.
    """

    log_constant: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of a count and the effort
    log_hit: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of a log rate and the effort
    log_miss: Callable[[np.ndarray], np.ndarray]  # of a rate
    mean: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of a rate and the effort
    # Of a generator, a rate, the effort, and the number of such occasions to add up.
    simulate: Callable[..., np.ndarray]
    additive: bool = True  # many animals are recorded as one with the sum of their rates would be
    censored: bool = False  # unequal efforts cannot be pooled

    def log_chance(self, count: np.ndarray, rate: np.ndarray, effort: np.ndarray) -> np.ndarray:
        """Where the effort is above 0."""
        hits = count * self.log_hit(np.log(np.maximum(rate, np.finfo(float).tiny)), effort)
        return self.log_constant(count, effort) + hits + effort * self.log_miss(rate)


def _any_record(rate: np.ndarray, effort: np.ndarray) -> np.ndarray:
    return -np.expm1(-rate * effort)


def _log_odds_of_any(log_rate: np.ndarray, effort: np.ndarray) -> np.ndarray:
    floored = np.maximum(log_rate, _LOG_SMALL_RATE)
    expected = np.exp(floored) * effort
    return expected + np.log(-np.expm1(-expected)) + (log_rate - floored)


def _log_failure(chance: np.ndarray) -> np.ndarray:
    return np.log1p(-np.minimum(chance, _NEARLY_ONE))


POISSON = Law(
    log_constant=lambda count, effort: xlogy(count, effort) - gammaln(count + 1),
    log_hit=lambda log_rate, effort: log_rate,
    log_miss=np.negative,
    mean=np.multiply,
    simulate=lambda rng, rate, effort, times: rng.poisson(rate * effort * times),
)
BINARY = Law(
    log_constant=lambda count, effort: np.zeros(np.shape(count)),
    log_hit=_log_odds_of_any,
    log_miss=np.negative,
    mean=_any_record,
    simulate=lambda rng, rate, effort, times: rng.binomial(times, _any_record(rate, effort)),
    censored=True,
)
BERNOULLI = Law(
    log_constant=lambda n, trials: gammaln(trials + 1) - gammaln(n + 1) - gammaln(trials - n + 1),
    log_hit=lambda log_rate, effort: log_rate - _log_failure(np.exp(log_rate)),
    log_miss=_log_failure,
    mean=np.multiply,
    simulate=lambda rng, p, effort, times: rng.binomial(np.rint(effort * times).astype(int), p),
    additive=False,
)
LAWS = {"poisson": POISSON, "binary": BINARY, "bernoulli": BERNOULLI}


def mixed(laws: Sequence[Law], kind: np.ndarray) -> Law:
    """The law of arrays whose first axis runs over entries of these kinds."""
    if len(set(laws)) == 1:
        return laws[0]

    def by_kind(name: str) -> Callable[..., np.ndarray]:
        def call(*arguments: Any) -> np.ndarray:
            generator = arguments[: name == "simulate"]
            arrays = np.broadcast_arrays(*arguments[len(generator) :])
            result = np.zeros(arrays[0].shape)
            for at, law in enumerate(laws):
                own = kind == at
                result[own] = getattr(law, name)(*generator, *(array[own] for array in arrays))
            return result

        return call

    return Law(
        **{
            name: by_kind(name)
            for name in ("log_constant", "log_hit", "log_miss", "mean", "simulate")
        },
        additive=all(law.additive for law in laws),
        censored=any(law.censored for law in laws),
    )
