"""A Metropolis step whose proposal is a mirror image: overrelaxation that is exact."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from blackjax.mcmc.proposal import safe_energy_diff
from jax import Array

from jscr_kernels.coordinate_walk import WalkInfo, WalkState, log_ratio
from jscr_kernels.draws import random_bits, unit


def build_kernel(coordinate: int) -> Callable[..., tuple[WalkState, WalkInfo]]:
    def kernel(
        rng_key: Array,
        state: WalkState,
        terms_fn: Callable[[Array], tuple[Any, Any]],
        mirror: Callable[[Array], Array],
    ) -> tuple[WalkState, WalkInfo]:
        """`mirror` maps the coordinate to its image, and must be its own inverse."""
        old = state.position[coordinate]
        new, slope = jax.jvp(mirror, (old,), (jnp.ones_like(old),))
        chosen = jnp.arange(len(state.position)) == coordinate
        position = jnp.where(chosen & jnp.isfinite(new), new, state.position)
        trial = WalkState(position, *terms_fn(position))
        gain = log_ratio(trial.terms, state.terms) + jnp.log(jnp.abs(slope))
        gain = jnp.where(jnp.isfinite(new), safe_energy_diff(gain, 0.0), -jnp.inf)
        accept = jnp.log(unit(random_bits(rng_key, (1,))[0])) < gain
        state = jax.tree.map(lambda *x: jnp.where(accept, *x), trial, state)
        return state, WalkInfo(jnp.exp(jnp.minimum(gain, 0))[None])

    return kernel
