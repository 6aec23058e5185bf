"""What an observation model supplies."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax.numpy as jnp
from jax import Array

_LOG_SMALL_RATE = -45.0  # below this the odds of a record are proportional to the rate


@dataclass(frozen=True)
class ObservationModel:
    """`count` records at `rate` have log-likelihood count * log_hit + effort * log_miss.

    Terms that hold no parameter are left out. A rate is for one unit of effort.
    """

    name: str  # it alone is compared, so that a model sent to another process is still the same
    log_hit: Callable[[Array, Array], Array] = field(
        compare=False
    )  # of a rate and one occasion's effort
    log_miss: Callable[[Array], Array] = field(compare=False)  # of a rate
    simulate: Callable[[Array, Array, Array], Array] = field(
        compare=False
    )  # of a key, rates and efforts
    # log_miss is -rate, and many animals are recorded as one with the sum of their rates would be.
    additive: bool
    # An occasion shows only whether there was a record, so unequal efforts cannot be pooled.
    censored: bool = False

    def log_hit_at(self, log_rate: Array, effort: Array) -> Array:
        """`log_hit`, for a rate that may be too small to hold."""
        floored = jnp.maximum(log_rate, _LOG_SMALL_RATE)
        return self.log_hit(jnp.exp(floored), effort) + (log_rate - floored)
