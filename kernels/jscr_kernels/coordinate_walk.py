"""Componentwise random-walk Metropolis, for the continuous parameters.

References:
    Metropolis, Rosenbluth, Rosenbluth, Teller and Teller (1953). Equation of state calculations by
    fast computing machines. Journal of Chemical Physics 21.
    docs/samplers.md, "The continuous parameters".
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jscr_kernels.draws import log_acceptance, random_bits, unit


class WalkState(NamedTuple):
    """State of the sampler. Create it as `WalkState(position, *terms_fn(position))`.

    Attributes:
        position: The unconstrained parameters, (coordinates,).
        terms: A pytree of arrays whose elements sum to the log-density. See `log_ratio`.
        cache: The auxiliary output of `terms_fn`, which is accepted or rejected with the position.
    """

    position: Float[Array, " coordinates"]
    terms: Any
    cache: Any


class WalkInfo(NamedTuple):
    """Information on one transition.

    Attributes:
        acceptance_rate: The acceptance probability of each updated coordinate, (chosen,).
    """

    acceptance_rate: Float[Array, " chosen"]


def log_ratio(proposed: Any, current: Any) -> Array:
    """The difference between two log-densities that are given as terms.

    It subtracts term by term and then sums. On a large survey the difference between the two totals
    would be lost to rounding in float32.

    Args:
        proposed: A pytree of arrays whose elements sum to the proposal's log-density.
        current: The same for the current position, with the same structure and shapes.

    Returns:
        log p(proposed) - log p(current), a scalar.
    """
    differences = jax.tree.map(lambda new, old: (new - old).sum(), proposed, current)
    return jnp.asarray(sum(jax.tree.leaves(differences)))


def build_kernel(chosen: tuple[int, ...]) -> Callable[..., tuple[WalkState, WalkInfo]]:
    """Build a componentwise Metropolis kernel.

    Args:
        chosen: The indices of the coordinates to update, in order. The others stay fixed.

    Returns:
        `kernel(rng_key, state, terms_fn, step_sizes)`, which returns a new state and a `WalkInfo`.
    """

    def kernel(
        rng_key: Array,
        state: WalkState,
        terms_fn: Callable[[Array], tuple[Any, Any]],
        step_sizes: Float[Array, " chosen"],
    ) -> tuple[WalkState, WalkInfo]:
        """Make one Metropolis step for each chosen coordinate in turn.

        The proposal adds or subtracts Uniform(0.5, 1.5) times the step size. It mixes faster than a
        normal proposal, because it has no short steps, which are accepted but barely move. It is
        symmetric, so it is accepted with probability min(1, p(x') / p(x)). NaN means rejection.

        Args:
            rng_key: A JAX random key.
            state: The current state, which must have been made with this `terms_fn`.
            terms_fn: From a position, (coordinates,), to its log-density's terms and a cache.
            step_sizes: The mean length of a step in each chosen coordinate, (chosen,).

        Returns:
            The new state, and the acceptance probabilities.
        """

        def update(state: WalkState, draw: tuple[Array, Array, Array]) -> tuple[WalkState, Array]:
            coordinate, jump, log_uniform = draw
            position = state.position + jump * (jnp.arange(len(state.position)) == coordinate)
            proposed_state = WalkState(position, *terms_fn(position))
            log_p_accept = log_acceptance(log_ratio(proposed_state.terms, state.terms))
            state = jax.tree.map(
                lambda *x: jnp.where(log_uniform < log_p_accept, *x), proposed_state, state
            )
            return state, jnp.exp(jnp.minimum(log_p_accept, 0))

        side, accept = unit(random_bits(rng_key, (2, len(chosen))))
        jumps = step_sizes * (2 * side - jnp.where(side < 0.5, 1.5, 0.5))
        state, rates = lax.scan(update, state, (jnp.array(chosen), jumps, jnp.log(accept)))
        return state, WalkInfo(rates)

    return kernel
