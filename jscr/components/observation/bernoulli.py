"""An animal is recorded at most once in each unit of effort, and its rate is a probability."""

from typing import Any

from jscr.components.arrays import array_namespace, quick_functions
from jscr.components.observation.base import LinearObservation


class Bernoulli(LinearObservation):
    """y ~ Binomial(effort, rate), where the effort is a whole number."""

    name = "bernoulli"
    description = "An animal was recorded at most once in each unit of effort, with a probability"
    baseline = "p0"
    trials = True

    def log_hit(self, rate: Any, effort: Any) -> Any:
        return array_namespace(rate).log(rate) - self.log_miss(rate)

    def log_miss(self, rate: Any) -> Any:
        # The floor keeps a certain detection from leaving infinity less infinity. log1p would cost
        # a third more, for a relative accuracy that a term of a log-likelihood has no use for.
        xp = array_namespace(rate)
        return quick_functions(rate).log(xp.maximum(1 - rate, xp.finfo(rate.dtype).eps))

    def log_constant(self, count: Any, effort: Any) -> Any:
        gammaln = array_namespace(count, effort).gammaln
        return gammaln(effort + 1) - gammaln(count + 1) - gammaln(effort - count + 1)

    def mean(self, rate: Any, effort: Any) -> Any:
        return rate * effort

    def simulate(self, rng: Any, rate: Any, effort: Any) -> Any:
        return rng.binomial(array_namespace(effort).rint(effort).astype("int32"), rate)


BERNOULLI = Bernoulli()
