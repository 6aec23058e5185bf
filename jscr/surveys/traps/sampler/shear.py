"""A change of coordinates in which the baseline follows the animals and sigma."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import jax.numpy as jnp
from jax import Array

from jscr.components.layout import Layout, Position, Theta
from jscr.surveys.traps.model.detection import Detection
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.model.unmarked import Sums


@dataclass(frozen=True)
class Shear:
    """Holds the expected total count nearly fixed while animals and sigma change.

    Counts pin down lam0 T, where T is the effort-weighted sum of e over animals and traps. In place
    of lam0's unconstrained coordinate u, the updates hold v = u + strength * log(T + floor) fixed.
    That is a shear, so its Jacobian is 1; and the floor keeps it defined when there are no animals.
    Births and deaths take log lam0 for u, whatever the prior's transform, because that costs least.
    """

    layout: Layout
    name: str
    total: Array  # of the counts
    floor: Array
    is_poisson: bool
    expected: Callable[[Theta, Any], Array]  # T, from the parameters and the sums

    @classmethod
    def of(cls, model: TrapModel) -> "Shear | None":
        """None where other sessions share the baseline."""
        if model.shared or not cls.suits(model):
            return None
        return cls.over([model], model.layout, partial(relative_total, model.detection))

    @classmethod
    def over(cls, models: Sequence[TrapModel], layout: Layout, expected: Callable) -> "Shear":
        """Of models that it suits, which may be stacked."""
        total = reduce(jnp.add, (model.counts.totals.sum() for model in models if model.counts))
        effort = reduce(jnp.maximum, (model.detection.effort.max() for model in models))
        name, observation = models[0].detection.baseline.baseline, models[0].detection.observation
        return cls(layout, name, total, 0.01 * effort + 1e-20, observation.is_poisson, expected)

    @staticmethod
    def suits(model: TrapModel) -> bool:
        """Whether there is one free baseline, and no marked animal to pin it down."""
        name = model.detection.baseline.baseline
        (baseline,) = (p for p in model.layout.parameters if p.name == name)
        is_one = len(baseline.priors) == 1 and bool(model.layout.coordinates(name))
        return is_one and not model.marked and model.counts is not None

    @property
    def coordinate(self) -> int:
        return self.layout.coordinates(self.name)[0]

    def shift(self, expected: Array) -> Array:
        """v - u, from T."""
        return self.total / (self.total + 1) * jnp.log(jnp.maximum(expected, 0) + self.floor)

    def offset(self, theta: Theta, sums: Any) -> Array:
        """The same, for the whole position."""
        chosen = jnp.arange(self.layout.size) == self.coordinate
        return jnp.where(chosen, self.shift(self.expected(theta, sums)), 0)

    def log_baseline(self, theta: Theta) -> Array:
        return jnp.log(theta[self.name][0])

    def log_prior(self, log_baseline: Array) -> Array:
        """The density of log lam0."""
        return self.layout.scalar_log_prior(self.name, jnp.exp(log_baseline)) + log_baseline

    def log_prior_of_factor(self, theta: Theta, log_factor: Array) -> Array:
        return self.log_prior(self.log_baseline(theta) + log_factor)

    def placed(self, position: Position, log_baseline: Array) -> Position:
        return self.layout.with_scalar(position, self.name, jnp.exp(log_baseline))

    def mirror(self, theta: Theta, sums: Any) -> Callable[[Array], Array]:
        """Of u: it reflects log lam0 about the value at which the expected total is the count."""
        layout, peak = self.layout, (self.total + 1) / (self.expected(theta, sums) + self.floor)
        return lambda u: layout.scalar_coordinate(
            self.name, peak * (peak / layout.scalar(self.name, u))
        )


def relative_baseline(detection: Detection, theta: Theta) -> Array:
    """The baseline of each cell, were lam0 equal to 1."""
    return detection.values({**theta, detection.baseline.baseline: jnp.ones(1)}).baseline


def relative_total(detection: Detection, theta: Theta, sums: Sums) -> Array:
    """The expected total count at that baseline."""
    return (detection.exposure(relative_baseline(detection, theta)) * sums).sum()
