"""An animal is recorded at most once in each unit of effort, and its rate is a probability."""

import jax.numpy as jnp
from jax import Array, random

from jscr.components.observation.base import ObservationModel


def _log_miss(rate: Array) -> Array:
    # The floor keeps a certain detection from leaving infinity less infinity. log1p would cost a
    # third more, for a relative accuracy that a term of a log-likelihood has no use for.
    return jnp.log(jnp.maximum(1 - rate, jnp.finfo(rate.dtype).eps))


def _log_hit(rate: Array, effort: Array) -> Array:
    return jnp.log(rate) - _log_miss(rate)


def _simulate(key: Array, rate: Array, effort: Array) -> Array:
    return random.binomial(key, effort, rate).astype(jnp.int32)


BERNOULLI = ObservationModel("bernoulli", _log_hit, _log_miss, _simulate, additive=False)
