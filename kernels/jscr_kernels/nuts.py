"""NumPyro's No-U-Turn sampler (NUTS) as one block of a Gibbs sweep.

References:
    Hoffman and Gelman (2014). The No-U-Turn sampler: adaptively setting path lengths in Hamiltonian
    Monte Carlo. Journal of Machine Learning Research 15.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, random
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm


class NutsState(NamedTuple):
    """State of the sampler. It caches nothing, so it stays valid when the density changes.

    Attributes:
        position: A pytree of unconstrained values.
    """

    position: Any


class NutsInfo(NamedTuple):
    """Information on one transition.

    Attributes:
        acceptance_rate: The mean Metropolis acceptance probability over the trajectory, which is
            the statistic for adapting the step size.
        is_divergent: Whether the trajectory diverged.
        num_integration_steps: The number of leapfrog steps.
        score: `scale.T` times the gradient of the log-density at the new position, (coordinates,).
    """

    acceptance_rate: Array
    is_divergent: Array
    num_integration_steps: Array
    score: Float[Array, " coordinates"]


def init(position: Any) -> NutsState:
    """Create the state.

    Args:
        position: The starting point, a pytree of unconstrained values.

    Returns:
        The state. The density is not evaluated.
    """
    return NutsState(position)


def build_kernel(max_tree_depth: int = 8) -> Callable[..., tuple[NutsState, NutsInfo]]:
    """Build a NUTS kernel.

    Args:
        max_tree_depth: The most times that a trajectory may double.

    Returns:
        `kernel(rng_key, state, logdensity_fn, step_size, scale=None)`, which returns a new state
        and a `NutsInfo`.
    """

    def kernel(
        rng_key: Array,
        state: NutsState,
        logdensity_fn: Callable[[Any], Array],
        step_size: Array | float,
        scale: Float[Array, "*coordinates coordinates"] | None = None,
    ) -> tuple[NutsState, NutsInfo]:
        """Make one NUTS transition.

        It draws a standard normal momentum, and doubles a leapfrog trajectory until that makes a
        U-turn, diverges or reaches `max_tree_depth`. The new position is drawn from the trajectory
        by NumPyro's multinomial sampling, with weights exp(-energy), so there is no separate
        acceptance step. The trajectory is in whitened coordinates v, with x = x0 + scale @ v.

        Args:
            rng_key: A JAX random key.
            state: The current state.
            logdensity_fn: From a position to its log-density, including any Jacobians.
            step_size: The leapfrog step size.
            scale: A square root of the inverse mass matrix, `scale @ scale.T`, on the flattened
                position, (coordinates, coordinates); or its diagonal. None means the identity.

        Returns:
            The new state, and the trajectory's diagnostics.
        """
        from numpyro import infer

        start, unravel = ravel_pytree(state.position)

        def position(shift: Array) -> Any:
            if scale is not None and jnp.ndim(scale) == 1:
                shift = scale * shift
            elif scale is not None:
                shift = jnp.matmul(scale, shift, precision=jax.lax.Precision.HIGHEST)
            return unravel(start + shift)

        momentum_key, tree_key = random.split(rng_key)
        begin, leapfrog = infer.hmc_util.velocity_verlet(
            lambda shift: -logdensity_fn(position(shift)), infer.hmc_util.euclidean_kinetic_energy
        )
        momentum = random.normal(momentum_key, start.shape, start.dtype)
        tree = infer.hmc_util.build_tree(
            leapfrog,
            infer.hmc_util.euclidean_kinetic_energy,
            begin(jnp.zeros_like(start), momentum),
            jnp.ones_like(start),
            step_size,
            tree_key,
            max_tree_depth=max_tree_depth,
        )
        rate = tree.sum_accept_probs / tree.num_proposals
        info = NutsInfo(rate, tree.diverging, tree.num_proposals, -tree.z_proposal_grad)
        return NutsState(position(tree.z_proposal)), info

    return kernel


def as_top_level_api(
    logdensity_fn: Callable[[Any], Array],
    step_size: Array | float,
    scale: Array | None = None,
    max_tree_depth: int = 8,
) -> "SamplingAlgorithm":
    """Create a NUTS sampler with a fixed step size and mass matrix. Nothing is adapted.

    The position is any pytree of unconstrained values. docs/kernels.md has an example.

    Args:
        logdensity_fn: From a position to its log-density, including any Jacobians.
        step_size: The leapfrog step size.
        scale: A square root of the inverse mass matrix, `scale @ scale.T`, on the flattened
            position, (coordinates, coordinates); or its diagonal. None means the identity.
        max_tree_depth: The most times that a trajectory may double.

    Returns:
        A BlackJAX `SamplingAlgorithm`, with `init(position)` and `step(rng_key, state)`. A step's
        `info` has `acceptance_rate`, `is_divergent`, `num_integration_steps`, and `score`, which is
        `scale.T` times the gradient at the new position.
    """
    from blackjax.base import SamplingAlgorithm

    kernel = build_kernel(max_tree_depth)
    return SamplingAlgorithm(
        lambda position, rng_key=None: init(position),
        lambda rng_key, state: kernel(rng_key, state, logdensity_fn, step_size, scale),
    )
