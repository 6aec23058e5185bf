"""The parameters in the form in which the likelihood uses them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float


class Trend(NamedTuple):
    coefficients: Float[Array, " columns"]
    log_mean: Array  # of exp(columns @ coefficients) over the state space


class Values(NamedTuple):
    """An axis of classes has length 1 where the class makes no difference."""

    sigma: Float[Array, " #classes"]
    baseline: Float[Array, "#classes groups traps"]
    identified: Float[Array, "groups traps"] | None  # c
    shares: Float[Array, " classes"]
    trend: Trend | None
    psi: Array | None  # None where it is integrated out
    psi_marked: Array | None


def for_classes(values: Array, classes: Array) -> Array:
    """Each class's entry of a vector, which may have length 1."""
    return values[classes] if len(values) > 1 else jnp.broadcast_to(values[0], classes.shape)
