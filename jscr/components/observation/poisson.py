"""Any number of records of an animal on an occasion."""

import jax.numpy as jnp
from jax import Array, random

from jscr.components.observation.base import ObservationModel


def _log_hit(rate: Array, effort: Array) -> Array:
    return jnp.log(rate)


def _simulate(key: Array, rate: Array, effort: Array) -> Array:
    return random.poisson(key, rate * effort, dtype=jnp.int32)


POISSON = ObservationModel("poisson", _log_hit, jnp.negative, _simulate, additive=True)
