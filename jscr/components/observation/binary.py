"""Detected or not on an occasion: Poisson records, of which only the first is noted."""

from typing import Any

import numpy as np

from jscr.components.arrays import array_namespace
from jscr.components.observation.base import LinearObservation


class Binary(LinearObservation):
    """y ~ Bernoulli(1 - exp(-effort * rate))."""

    name = "binary"
    description = "Each occasion was scored as detected or not, with a hazard of detection"
    additive = poisson_process = censored = True

    def log_hit(self, rate: Any, effort: Any) -> Any:
        return rate * effort + array_namespace(rate, effort).log(self.mean(rate, effort))

    def mean(self, rate: Any, effort: Any) -> Any:
        return -array_namespace(rate, effort).expm1(-rate * effort)

    def simulate(self, rng: Any, rate: Any, effort: Any, occasions: Any = 1) -> Any:
        return rng.binomial(occasions, self.mean(rate, effort))

    def replicate(self, rng: Any, rate: Any, occasion_effort: Any, effort: Any, **_: Any) -> tuple:
        if effort is occasion_effort:
            return super().replicate(rng, rate, effort, effort)
        occasions = np.rint(effort / occasion_effort).astype(int)
        counts = self.simulate(rng, rate, occasion_effort, occasions)
        return counts, occasions * self.mean(rate, occasion_effort)
