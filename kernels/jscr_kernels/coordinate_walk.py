"""Random-walk Metropolis on one coordinate after another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.mcmc.proposal import safe_energy_diff
from jax import Array, lax
from jaxtyping import Float

from jscr_kernels.draws import random_bits, unit


class WalkState(NamedTuple):
    """`terms` are arrays that add up to the log-density. `cache` comes and goes with them."""

    position: Float[Array, " coordinates"]
    terms: Any
    cache: Any


class WalkInfo(NamedTuple):
    acceptance_rate: Float[Array, " chosen"]


def log_ratio(proposed: Any, current: Any) -> Array:
    """Subtract term by term, then add: in float32 the totals of a large survey lose the ratio."""
    differences = jax.tree.map(lambda new, old: (new - old).sum(), proposed, current)
    return jnp.asarray(sum(jax.tree.leaves(differences)))


def build_kernel(chosen: tuple[int, ...]) -> Callable[..., tuple[WalkState, WalkInfo]]:
    def kernel(
        rng_key: Array,
        state: WalkState,
        terms_fn: Callable[[Array], tuple[Any, Any]],
        step_sizes: Float[Array, " chosen"],
    ) -> tuple[WalkState, WalkInfo]:
        """Step each chosen coordinate by a half to one and a half step sizes, up or down.

        Leaving out the short steps, which are accepted but go nowhere, mixes faster than a normal.
        """

        def visit(state: WalkState, draw: tuple[Array, Array, Array]) -> tuple[WalkState, Array]:
            coordinate, jump, log_uniform = draw
            position = state.position + jump * (jnp.arange(len(state.position)) == coordinate)
            trial = WalkState(position, *terms_fn(position))
            gain = safe_energy_diff(log_ratio(trial.terms, state.terms), 0.0)
            state = jax.tree.map(lambda *x: jnp.where(log_uniform < gain, *x), trial, state)
            return state, jnp.exp(jnp.minimum(gain, 0))

        side, accept = unit(random_bits(rng_key, (2, len(chosen))))
        jumps = step_sizes * (2 * side - jnp.where(side < 0.5, 1.5, 0.5))
        state, rates = lax.scan(visit, state, (jnp.array(chosen), jumps, jnp.log(accept)))
        return state, WalkInfo(rates)

    return kernel
