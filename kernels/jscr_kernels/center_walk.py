"""Metropolis-Hastings updates of all activity centres in parallel.

The animals must be conditionally independent, as identified animals are given the parameters.

References:
    Royle, Chandler, Sollmann and Gardner (2014). Spatial Capture-Recapture. Academic Press.
    Cotter, Roberts, Stuart and White (2013). MCMC methods for functions: modifying old algorithms
    to make them faster. Statistical Science 28. The source of the Crank-Nicolson proposal.
    docs/samplers.md, "Marked animals".
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jscr_kernels.draws import random_bits, unit

_MAX_CORRELATION = 0.9  # between the current centre and an anchored proposal


class CenterState(NamedTuple):
    """State of the sampler. Create it as `CenterState(position, *logdensity_fn(position))`.

    Attributes:
        position: The activity centres, (animals, 2).
        logdensity: Each animal's log-density at its centre, (animals,).
        cache: The auxiliary output of `logdensity_fn`, a pytree of arrays of shape (animals, ...).
    """

    position: Float[Array, "animals 2"]
    logdensity: Float[Array, " animals"]
    cache: Any


class CenterInfo(NamedTuple):
    """Information on one transition.

    Attributes:
        walked: Whether the proposal was local (random-walk or anchored), and not uniform over the
            state space, (animals,).
        is_accepted: Whether each animal's proposal was accepted, (animals,).
    """

    walked: Bool[Array, " animals"]
    is_accepted: Bool[Array, " animals"]


class Anchor(NamedTuple):
    """A normal approximation to each centre's conditional, from which to propose.

    It must not depend on the current centres. A poor approximation only slows the mixing.

    Attributes:
        mean: Its mean, (animals, 2).
        sd: Its standard deviation along each axis, (animals,).
        chance: The probability of using this proposal, (animals,).
    """

    mean: Float[Array, "animals 2"]
    sd: Float[Array, " animals"]
    chance: Float[Array, " animals"]


def build_kernel(
    propose: Callable[[Array], Array],
) -> Callable[..., tuple[CenterState, CenterInfo]]:
    """Build a kernel for the activity centres.

    Args:
        propose: From random bits, (..., 3), to centres, (..., 2), that are uniform over a region
            containing the support of the density.

    Returns:
        `kernel(rng_key, state, logdensity_fn, jump, leap_chance, anchor=None)`, which returns a new
        state and a `CenterInfo`.
    """

    def kernel(
        rng_key: Array,
        state: CenterState,
        logdensity_fn: Callable[[Array], tuple[Array, Any]],
        jump: Float[Array, " animals"],
        leap_chance: Float[Array, " animals"],
        anchor: Anchor | None = None,
    ) -> tuple[CenterState, CenterInfo]:
        """Make one Metropolis-Hastings step for each animal, with one of three proposals.

        With f the animal's density, a proposal s' is accepted with probability min(1, r), and
        rejected if r is NaN:

            uniform:      s' from `propose`                    r = f(s') / f(s)
            anchored:     u' = rho u + sqrt(1 - rho^2) e       r = f(s') phi(u) / (f(s) phi(u'))
            random walk:  s' = s + Uniform(-jump, jump)^2      r = f(s') / f(s)

        The anchored proposal is preconditioned Crank-Nicolson: u = (s - mean) / sd, e is standard
        normal with density phi, and rho is 0.9 times the square of a uniform draw.

        Args:
            rng_key: A JAX random key.
            state: The current state, which must have been made with this `logdensity_fn`.
            logdensity_fn: From centres, (animals, 2), to log-densities, (animals,), and a cache.
                Each animal's values must depend on its own centre alone.
            jump: The largest random-walk step along each axis, (animals,).
            leap_chance: The probability of the uniform proposal, (animals,).
            anchor: The anchored proposal, if any. The random walk has the remaining probability.

        Returns:
            The new state, and what was proposed and accepted.
        """
        bits = random_bits(rng_key, (5, len(jump))).T
        kind, correction = unit(bits[:, 3]), jnp.zeros_like(jump)
        walked = kind >= leap_chance
        nearby = state.position + jump[:, None] * (2 * unit(bits[:, :2]) - 1)
        if anchor is not None:
            use_anchor = walked & (kind > 1 - anchor.chance)
            anchored, log_ratio = _crank_nicolson(anchor, state.position, unit(bits[:, :3]))
            nearby = jnp.where(use_anchor[:, None], anchored, nearby)
            correction = jnp.where(use_anchor, log_ratio, 0)
        position = jnp.where(walked[:, None], nearby, propose(bits[:, :3]))
        proposed = CenterState(position, *logdensity_fn(position))
        accept = jnp.log(unit(bits[:, 4])) < proposed.logdensity - state.logdensity + correction

        def select(new: Array, old: Array) -> Array:
            return jnp.where(accept.reshape(-1, *[1] * (new.ndim - 1)), new, old)

        return jax.tree.map(select, proposed, state), CenterInfo(walked, accept)

    return kernel


def _crank_nicolson(
    anchor: Anchor, position: Array, uniform: Float[Array, "animals 3"]
) -> tuple[Array, Array]:
    """A proposal that is reversible with respect to the anchor, and its log Hastings ratio."""
    rho = _MAX_CORRELATION * uniform[:, 2:] ** 2
    noise = jnp.sqrt(2.0) * jax.lax.erf_inv(jnp.clip(2 * uniform[:, :2] - 1, -1 + 1e-7))
    old = (position - anchor.mean) / anchor.sd[:, None]
    new = rho * old + jnp.sqrt(1 - rho**2) * noise
    return anchor.mean + anchor.sd[:, None] * new, (new**2 - old**2).sum(-1) / 2
