"""A Metropolis step for every centre at once, for animals that are independent."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jscr_kernels.draws import random_bits, unit

_MAX_MEMORY = 0.9  # of the old position, in a proposal from the anchor


class CenterState(NamedTuple):
    position: Float[Array, "animals 2"]
    logdensity: Float[Array, " animals"]
    cache: Any  # whatever the density returns beside itself, with a leading axis of animals


class CenterInfo(NamedTuple):
    walked: Bool[Array, " animals"]
    is_accepted: Bool[Array, " animals"]


class Anchor(NamedTuple):
    """A normal density that is roughly each animal's own, and how often to propose from it."""

    mean: Float[Array, "animals 2"]
    sd: Float[Array, " animals"]
    chance: Float[Array, " animals"]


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
        anchor: Anchor | None = None,
    ) -> tuple[CenterState, CenterInfo]:
        """Each animal leaps anywhere, is drawn toward its anchor, or walks up to its `jump`."""
        bits = random_bits(rng_key, (5, len(jump))).T
        kind, correction = unit(bits[:, 3]), jnp.zeros_like(jump)
        walked = kind >= leap_chance
        nearby = state.position + jump[:, None] * (2 * unit(bits[:, :2]) - 1)
        if anchor is not None:
            drawn = walked & (kind > 1 - anchor.chance)
            toward, log_ratio = _toward(anchor, state.position, unit(bits[:, :3]))
            nearby, correction = (
                jnp.where(drawn[:, None], toward, nearby),
                jnp.where(drawn, log_ratio, 0),
            )
        position = jnp.where(walked[:, None], nearby, propose(bits[:, :3]))
        trial = CenterState(position, *logdensity_fn(position))
        accept = jnp.log(unit(bits[:, 4])) < trial.logdensity - state.logdensity + correction

        def keep(new: Array, old: Array) -> Array:
            return jnp.where(accept.reshape(-1, *[1] * (new.ndim - 1)), new, old)

        return jax.tree.map(keep, trial, state), CenterInfo(walked, accept)

    return kernel


def _toward(
    anchor: Anchor, position: Array, uniform: Float[Array, "animals 3"]
) -> tuple[Array, Array]:
    """A Crank-Nicolson proposal, which is reversible for the anchor, and its Hastings ratio."""
    memory = _MAX_MEMORY * uniform[:, 2:] ** 2
    noise = jnp.sqrt(2.0) * jax.lax.erf_inv(jnp.clip(2 * uniform[:, :2] - 1, -1 + 1e-7))
    old = (position - anchor.mean) / anchor.sd[:, None]
    new = memory * old + jnp.sqrt(1 - memory**2) * noise
    return anchor.mean + anchor.sd[:, None] * new, (new**2 - old**2).sum(-1) / 2
