"""What an observation model supplies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from jscr.components.arrays import array_namespace
from jscr.components.parameters import ParameterSpec, default_medians
from jscr.faults import refusal

MIN_RATE = 1e-30  # a rate that underflows, or that subtraction leaves below 0, is taken as this
# Below these log rates, the log odds of some records are a straight line in the log rate.
_LOG_SMALL_RATE, _LOG_SMALLER_RATE = -30.0, -45.0


@dataclass(frozen=True)
class ObservationModel(ABC):
    """The distribution of one animal's count at one trap on one occasion, given its rate.

    The rate is the baseline times e(d), for one unit of effort. A subclass sets `name` and
    `description`, and writes `log_chance`, `mean` and `simulate`. Each serves NumPy and JAX arrays
    that broadcast together, and takes the model's own `parameters` as keyword arguments.

    Attributes:
        name: Its name in `[model] observation`.
        description: For the methods paragraph: words that "that fell from lam0" can follow.
        baseline: "lam0" for a rate, or "p0" for a probability.
        parameters: Its parameters beside the baseline, each a `ParameterSpec`.
        additive: Whether many animals together are recorded as one would be whose rate is the sum
            of theirs. Only then can it serve counts of unmarked animals.
        censored: Whether any count above 0 is one detection.
    """

    name: ClassVar[str]
    description: ClassVar[str]
    baseline: ClassVar[Literal["lam0", "p0"]] = "lam0"
    parameters: ClassVar[tuple[ParameterSpec, ...]] = ()
    additive: ClassVar[bool] = False
    censored: ClassVar[bool] = False
    # The rest are facts that make a model faster, or let more samplers serve it.
    linear: ClassVar[bool] = False  # it is a `LinearObservation`
    poisson_process: ClassVar[bool] = False  # records, or the first of them, arrive at the rate
    trials: ClassVar[bool] = False  # effort counts trials, each of which makes at most one record
    # These three are for jscr's own models, which the samplers treat in ways of their own.
    bursts: ClassVar[bool] = False  # it is the negative binomial, whose visits are Poisson
    exclusive: ClassVar[bool] = False  # an animal makes at most one record an occasion, at any trap
    searched: ClassVar[bool] = False  # a trap is a polygon, and each record has a place in it

    @abstractmethod
    def log_chance(self, count: Any, rate: Any, effort: Any) -> Any:
        """The log probability of the count, with every constant. Rate and effort are above 0."""

    @abstractmethod
    def mean(self, rate: Any, effort: Any) -> Any:
        """The expected count."""

    @abstractmethod
    def simulate(self, rng: Any, rate: Any, effort: Any) -> Any:
        """Counts, drawn with `rng.poisson`, `binomial`, `gamma`, `standard_normal` or `random`."""

    @property
    def samplers(self) -> set[str]:
        """Those that can serve its counts of unmarked animals."""
        if self.exclusive or self.searched:
            return set()
        if self.poisson_process or self.bursts:
            return {"marginal", "local", "tiled", "latent"}
        return {"latent"} if self.trials else {"marginal"} if self.additive else set()

    @property
    def can_be_thinned(self) -> bool:
        """Whether some of an animal's records may go unidentified, independently of the rest."""
        return self.name == "poisson" or self.bursts

    @property
    def with_hazard(self) -> "ObservationModel":
        """What it becomes where the config gives lam0, and not p0, a formula or a prior."""
        return self

    # A cell is some occasions of one trap, with their `effort` in all and `occasion_effort` each.
    # Unless the model is linear, a count is that of one occasion, and so is a cell but in bursts.

    def log_none(self, rate: Any, effort: Any, **parameters: Any) -> Any:
        """The log probability of no record in a cell, whose effort may be 0."""
        return self.log_likelihood(0 * effort, rate, effort, effort, **parameters)

    def log_odds(self, count: Any, log_rate: Any, occasion_effort: Any, **parameters: Any) -> Any:
        """Of a cell's count against none, less `log_constant`, however small the rate is."""
        xp = array_namespace(count, log_rate, *parameters.values())

        def at(log_rate: Any) -> Any:
            rest = xp.exp(log_rate), occasion_effort
            none = self.log_chance(0 * count, *rest, **parameters)
            return self.log_chance(count, *rest, **parameters) - none

        floored = xp.maximum(log_rate, _LOG_SMALL_RATE)
        slope = at(_LOG_SMALL_RATE) - at(_LOG_SMALL_RATE - 1)
        return at(floored) + slope * (log_rate - floored)

    def log_likelihood(
        self, count: Any, rate: Any, occasion_effort: Any, effort: Any, **parameters: Any
    ) -> Any:
        """The log probability of a cell's count, less `log_constant`."""
        xp = array_namespace(count, rate, effort, *parameters.values())
        some = xp.maximum(rate, MIN_RATE), xp.where(effort > 0, effort, 1.0)
        return xp.where(effort > 0, self.log_chance(count, *some, **parameters), 0.0)

    def log_constant(self, count: Any, effort: Any) -> Any:
        """The terms of one occasion's `log_chance` that the three methods above leave out."""
        return 0.0 * count

    def replicate(
        self, rng: Any, rate: Any, occasion_effort: Any, effort: Any, **parameters: Any
    ) -> tuple[Any, Any]:
        """A cell's simulated count, and its mean. They are 0 without a rate or an effort."""
        xp = array_namespace(rate, effort)
        draws = (
            self.simulate(rng, rate, effort, **parameters),
            self.mean(rate, effort, **parameters),
        )
        counts, means = (xp.where(rate * effort > 0, values, 0) for values in draws)
        return counts.astype("int32"), means

    def allows(self, count: Any, effort: Any) -> Any:
        """Whether such a count can happen."""
        own = default_medians(self.parameters)
        with np.errstate(all="ignore"):
            return np.isfinite(self.log_likelihood(count, np.array(0.3), effort, effort, **own))

    def check(self) -> np.ndarray:
        """Refuse a model whose methods disagree. Returns some values that identify it."""
        own = default_medians(self.parameters)
        counts = np.arange(500.0)
        rng, rates = np.random.default_rng(0), (0.3, 0.1, 0.2)
        with np.errstate(all="ignore"):
            chances, *parts = np.exp([self.log_chance(counts, x, 2.0, **own) for x in rates])
        # Censoring keeps only whether there was any record.
        is_sum = np.isclose(np.convolve(*parts)[:5], chances[:5])[: 1 if self.censored else 5].all()
        mean, draws = chances @ counts, self.simulate(rng, np.full(20_000, 0.3), 2.0, **own)
        faults = {
            "exp(log_chance) must add up to 1 over the counts": abs(chances.sum() - 1) < 1e-4,
            "mean must agree with log_chance": abs(self.mean(0.3, 2.0, **own) - mean) < 1e-3,
            "simulate must agree with log_chance": abs(draws.mean() - mean) < 0.04 * draws.std()
            and abs(np.mean(draws == 0) - chances[0]) < 0.02,
            "an additive model's count must be like the sum of two": is_sum or not self.additive,
        }
        for fault in (text for text, holds in faults.items() if not holds):
            remedy = "Keep every constant, and give -inf for a count that cannot happen."
            problem = f"At a rate of 0.3 and an effort of 2, {fault}."
            raise refusal(f"the observation model {self.name}", problem, remedy)
        return chances[:8]


class LinearObservation(ObservationModel):
    """A model in which a count's log probability is constant + count * log_hit + effort * log_miss.

    A trap's occasions can then be pooled, so that a sweep costs no more for having many. It has no
    parameters of its own.
    """

    linear = True

    @abstractmethod
    def log_hit(self, rate: Any, effort: Any) -> Any:
        """The log odds of each record. The effort is that of one occasion."""

    def log_miss(self, rate: Any) -> Any:
        """The log probability of no record in one unit of effort."""
        return -rate

    def log_chance(self, count: Any, rate: Any, effort: Any) -> Any:
        return self.log_constant(count, effort) + self.log_likelihood(count, rate, effort, effort)

    def log_none(self, rate: Any, effort: Any, **_: Any) -> Any:
        return effort * self.log_miss(rate)

    def log_odds(self, count: Any, log_rate: Any, occasion_effort: Any, **_: Any) -> Any:
        xp = array_namespace(log_rate)
        floored = xp.maximum(log_rate, _LOG_SMALLER_RATE)
        return count * (self.log_hit(xp.exp(floored), occasion_effort) + (log_rate - floored))

    def log_likelihood(
        self, count: Any, rate: Any, occasion_effort: Any, effort: Any, **_: Any
    ) -> Any:
        floored = array_namespace(rate).maximum(rate, MIN_RATE)
        return count * self.log_hit(floored, occasion_effort) + self.log_none(rate, effort)
