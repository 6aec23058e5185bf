"""Truncation for any NumPyro distribution. NumPyro's own serves only the symmetric ones."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax, random
from numpyro import distributions


class CutOff(distributions.Distribution):
    """The part of `base` between two limits, which holds `mass` of it. The lower one is finite."""

    pytree_data_fields = ("base",)
    pytree_aux_fields = ("low", "high", "mass")

    def __init__(self, base: Any, low: float, high: float, mass: float) -> None:
        self.base, self.low, self.high, self.mass = base, low, high, mass
        super().__init__()

    @property
    def support(self) -> Any:
        return between(self.low, self.high)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return jnp.where(self.support(value), self.base.log_prob(value), -jnp.inf) - math.log(
            self.mass
        )

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return by_rejection(key, lambda key: self.base.sample(key, sample_shape), self.support)


def between(low: Any, high: float) -> Any:
    """NumPyro's constraint. `low` may be traced."""
    constraints = distributions.constraints
    return constraints.greater_than(low) if high == math.inf else constraints.interval(low, high)


def by_rejection(
    key: Array, draw: Callable[[Array], Array], accepts: Callable[[Array], Array]
) -> Array:
    """Draw again until all is accepted. `accepts` judges each entry, or the whole."""

    def again(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        key, own = random.split(carry[0])
        return key, jnp.where(accepts(carry[1]), carry[1], draw(own))

    key, own = random.split(key)
    return lax.while_loop(lambda carry: ~accepts(carry[1]).all(), again, (key, draw(own)))[1]
