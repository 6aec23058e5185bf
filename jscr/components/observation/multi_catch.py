"""Traps that hold an animal until they are checked, and so compete for it: secr's `multi`."""

from typing import Any

from jscr.components.arrays import array_namespace
from jscr.components.observation.poisson import Poisson

_SERIES_BELOW = 0.04


class MultiCatchHazard(Poisson):
    """Each trap has the hazard h = effort * rate, and the first to catch the animal holds it.

    The methods describe each trap's own Poisson process. The competition among the traps is a part
    of the whole history's likelihood.
    """

    name = "multi-catch"
    description = "An animal was held by at most one trap on an occasion, each with a hazard"
    exclusive = True
    additive = False


class MultiCatch(MultiCatchHazard):
    """The rate is the probability of capture by a lone trap, so h = -effort * log(1 - rate)."""

    description = (
        "An animal was held by at most one trap on an occasion, and the traps competed for it, "
        "each on its own with a probability"
    )
    baseline = "p0"
    poisson_process = False

    @property
    def with_hazard(self) -> MultiCatchHazard:
        return MultiCatchHazard()

    def log_hit(self, rate: Any, effort: Any) -> Any:
        return array_namespace(rate).log(-self.log_miss(rate))

    def log_miss(self, rate: Any) -> Any:
        xp = array_namespace(rate)
        p = xp.minimum(rate, 1 - xp.finfo(rate.dtype).eps)
        if rate.dtype != "float32":
            return xp.log1p(-p)
        # The same to within rounding, and in XLA twice as fast. It is most of a fit's work.
        series = -p * (1 + p * (1 / 2 + p * (1 / 3 + p * (1 / 4 + p / 5))))
        return xp.where(p < _SERIES_BELOW, series, xp.log(1 - p))

    def mean(self, rate: Any, effort: Any) -> Any:
        return -self.log_none(rate, effort)


class SingleCatch(MultiCatch):
    """A trap holds one animal at most. That has no likelihood, so it is taken as multi-catch."""

    name = "single-catch"
