"""Detected or not on an occasion: Poisson records, of which only the first is noted."""

import jax.numpy as jnp
from jax import Array, random

from jscr.components.observation.base import ObservationModel


def _log_hit(rate: Array, effort: Array) -> Array:
    expected = rate * effort
    return expected + jnp.log(-jnp.expm1(-expected))


def _simulate(key: Array, rate: Array, effort: Array) -> Array:
    return random.bernoulli(key, -jnp.expm1(-rate * effort)).astype(jnp.int32)


BINARY = ObservationModel("binary", _log_hit, jnp.negative, _simulate, additive=True, censored=True)
