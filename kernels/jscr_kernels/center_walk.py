"""A Metropolis step for every centre at once, for animals that are independent."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jscr_kernels.draws import random_bits, unit


class CenterState(NamedTuple):
    position: Float[Array, "animals 2"]
    logdensity: Float[Array, " animals"]
    cache: Any  # whatever the density returns beside itself, with a leading axis of animals


class CenterInfo(NamedTuple):
    walked: Bool[Array, " animals"]
    is_accepted: Bool[Array, " animals"]


def build_kernel(
    propose: Callable[[Array], Array],
) -> Callable[..., tuple[CenterState, CenterInfo]]:
    """`propose` turns (..., 3) random bits into centres, uniform over the density's support."""

    def kernel(
        rng_key: Array,
        state: CenterState,
        logdensity_fn: Callable[[Array], tuple[Array, Any]],
        jump: Float[Array, " animals"],
        leap_chance: Float[Array, " animals"],
    ) -> tuple[CenterState, CenterInfo]:
        """Each animal leaps anywhere, or walks up to its `jump`. Both proposals are symmetric."""
        bits = random_bits(rng_key, (len(jump), 5))
        walked = unit(bits[:, 3]) >= leap_chance
        nearby = state.position + jump[:, None] * (2 * unit(bits[:, :2]) - 1)
        position = jnp.where(walked[:, None], nearby, propose(bits[:, :3]))
        trial = CenterState(position, *logdensity_fn(position))
        accept = jnp.log(unit(bits[:, 4])) < trial.logdensity - state.logdensity

        def keep(new: Array, old: Array) -> Array:
            return jnp.where(accept.reshape(-1, *[1] * (new.ndim - 1)), new, old)

        return jax.tree.map(keep, trial, state), CenterInfo(walked, accept)

    return kernel
