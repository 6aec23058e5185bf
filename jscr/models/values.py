"""The parameters in the form in which the likelihood uses them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

ByClass = Float[Array, "slots #classes"]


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
    omega: Array | None
    marking: dict[str, Array]  # the parameters of q, by name


def for_classes(values: Array, classes: Array) -> Array:
    """Each class's entry of a vector, which may have length 1."""
    return values[classes] if len(values) > 1 else jnp.broadcast_to(values[0], classes.shape)


def of_own_class(values: ByClass, classes: Array) -> Array:
    """From (..., #classes), each animal's entry."""
    if values.shape[-1] == 1:
        return values[..., 0]
    return jnp.where(jnp.arange(values.shape[-1]) == classes[..., None], values, 0).sum(-1)
