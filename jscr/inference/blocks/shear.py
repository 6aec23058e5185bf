"""Holding the expected total count nearly fixed while animals and sigma change.

Counts pin down lam0 T, where T is the effort-weighted sum of the kernel over animals and traps. In
place of lam0's unconstrained coordinate u, the blocks hold v = u + strength * log(T + floor) fixed.
That is a shear, so its Jacobian is 1; and the floor keeps it defined when there are no animals.
Births and deaths take log lam0 for u, whatever the prior's transform, because that costs least.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jscr.models.counts import Sums
from jscr.models.model import Model
from jscr.models.parameters import Position, Theta


@dataclass(frozen=True)
class Shear:
    model: Model
    coordinate: int
    strength: Array
    floor: Array

    @classmethod
    def of(cls, model: Model) -> "Shear | None":
        """None unless there is one free baseline, and no marked animal to pin it down."""
        name = model.detection.baseline.baseline
        (baseline,) = (p for p in model.layout.parameters if p.name == name)
        free = model.layout.coordinates(name)
        if model.marked or model.counts is None or len(baseline.priors) > 1 or not free:
            return None
        total, effort = model.counts.totals.sum(), model.detection.effort
        return cls(model, free[0], total / (total + 1), 0.01 * effort.max() + 1e-20)

    def relative_baseline(self, theta: Theta) -> Array:
        """The baseline of each cell, were lam0 equal to 1."""
        return self.model.values({**theta, self._name: jnp.ones(1)}).baseline

    def shift(self, exposure: Array, sums: Sums) -> Array:
        """v - u, from the exposure at the relative baseline."""
        return self.strength * jnp.log(jnp.maximum((exposure * sums).sum(), 0) + self.floor)

    def offset(self, theta: Theta, sums: Sums) -> Array:
        """The same, for the whole position."""
        exposure = self.model.detection.exposure(self.relative_baseline(theta))
        chosen = jnp.arange(self.model.layout.size) == self.coordinate
        return jnp.where(chosen, self.shift(exposure, sums), 0)

    def log_baseline(self, theta: Theta) -> Array:
        return jnp.log(theta[self._name][0])

    def log_prior(self, log_baseline: Array) -> Array:
        """The density of log lam0."""
        return self.model.layout.scalar_log_prior(self._name, jnp.exp(log_baseline)) + log_baseline

    def placed(self, position: Position, log_baseline: Array) -> Position:
        """A value that rounding has put on the prior's bound leaves the position as it was."""
        coordinate = self.model.layout.scalar_coordinate(self._name, jnp.exp(log_baseline))
        chosen = jnp.arange(len(position)) == self.coordinate
        return jnp.where(chosen & jnp.isfinite(coordinate), coordinate, position)

    def mirror(self, theta: Theta, sums: Sums) -> Callable[[Array], Array]:
        """Of u: it reflects log lam0 about the value at which the expected total is the count."""
        layout, counts = self.model.layout, self.model.counts
        assert counts is not None
        exposure = self.model.detection.exposure(self.relative_baseline(theta))
        peak = (counts.totals.sum() + 1) / ((exposure * sums).sum() + self.floor)
        return lambda u: layout.scalar_coordinate(
            self._name, peak * (peak / layout.scalar(self._name, u))
        )

    @property
    def _name(self) -> str:
        return self.model.detection.baseline.baseline
