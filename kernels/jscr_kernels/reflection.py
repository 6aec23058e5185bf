"""Overrelaxation of one coordinate: a deterministic reflection with a Metropolis correction.

The state and the info are those of `coordinate_walk`. A reflection alone is not ergodic, so use it
together with a random update of the same coordinate.

References:
    docs/samplers.md, "tiled".
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jscr_kernels.coordinate_walk import WalkInfo, WalkState, log_ratio
from jscr_kernels.draws import log_acceptance, random_bits, unit


def build_kernel(coordinate: int) -> Callable[..., tuple[WalkState, WalkInfo]]:
    """Build a reflection kernel.

    Args:
        coordinate: The index of the coordinate to reflect.

    Returns:
        `kernel(rng_key, state, terms_fn, mirror)`, which returns a new state and a `WalkInfo`.
    """

    def kernel(
        rng_key: Array,
        state: WalkState,
        terms_fn: Callable[[Array], tuple[Any, Any]],
        mirror: Callable[[Array], Array],
    ) -> tuple[WalkState, WalkInfo]:
        """Propose x' = mirror(x), and accept it with probability min(1, r), where

            r = |mirror'(x)| p(x') / p(x).

        The Jacobian comes from automatic differentiation. The proposal is rejected if x' is not
        finite or r is NaN.

        Args:
            rng_key: A JAX random key.
            state: The current state, which must have been made with this `terms_fn`.
            terms_fn: From a position, (coordinates,), to its log-density's terms and a cache.
            mirror: A differentiable function of a scalar that is its own inverse. It may depend on
                the other coordinates.

        Returns:
            The new state, and the acceptance probability, (1,).
        """
        old = state.position[coordinate]
        new, jacobian = jax.jvp(mirror, (old,), (jnp.ones_like(old),))
        chosen = jnp.arange(len(state.position)) == coordinate
        position = jnp.where(chosen & jnp.isfinite(new), new, state.position)
        proposed_state = WalkState(position, *terms_fn(position))
        log_p_accept = log_ratio(proposed_state.terms, state.terms) + jnp.log(jnp.abs(jacobian))
        log_p_accept = jnp.where(jnp.isfinite(new), log_acceptance(log_p_accept), -jnp.inf)
        accept = jnp.log(unit(random_bits(rng_key, (1,))[0])) < log_p_accept
        state = jax.tree.map(lambda *x: jnp.where(accept, *x), proposed_state, state)
        return state, WalkInfo(jnp.exp(jnp.minimum(log_p_accept, 0))[None])

    return kernel
