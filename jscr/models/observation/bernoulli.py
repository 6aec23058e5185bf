"""An animal is recorded at most once in each unit of effort, and its rate is a probability."""

import jax.numpy as jnp
from jax import Array, random

from jscr.models.observation.form import Observation


def _log_miss(rate: Array) -> Array:
    # A certain detection would leave infinity less infinity.
    return jnp.log1p(-jnp.minimum(rate, 1 - jnp.finfo(rate.dtype).eps))


def _log_hit(rate: Array, effort: Array) -> Array:
    return jnp.log(rate) - _log_miss(rate)


def _simulate(key: Array, rate: Array, effort: Array) -> Array:
    return random.binomial(key, effort, rate).astype(jnp.int32)


BERNOULLI = Observation(_log_hit, _log_miss, _simulate, additive=False)
