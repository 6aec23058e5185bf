"""Any number of records of an animal on an occasion: secr's `count` detector."""

from typing import Any

from jscr.components.arrays import array_namespace
from jscr.components.observation.base import LinearObservation


class Poisson(LinearObservation):
    """y ~ Poisson(effort * rate)."""

    name = "poisson"
    description = "An animal's records at a trap were Poisson, with a rate"
    additive = poisson_process = True

    def log_hit(self, rate: Any, effort: Any) -> Any:
        return array_namespace(rate).log(rate)

    def log_constant(self, count: Any, effort: Any) -> Any:
        xp = array_namespace(count, effort)
        return xp.xlogy(count, effort) - xp.gammaln(count + 1)

    def mean(self, rate: Any, effort: Any) -> Any:
        return rate * effort

    def simulate(self, rng: Any, rate: Any, effort: Any) -> Any:
        return rng.poisson(self.mean(rate, effort))


POISSON = Poisson()
