"""NumPyro's No-U-Turn sampler as one block of a Gibbs sweep."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax import Array, random
from jax.flatten_util import ravel_pytree
from jaxtyping import Float
from numpyro.infer.hmc_util import build_tree, euclidean_kinetic_energy, velocity_verlet


class NutsState(NamedTuple):
    """Nothing is cached, so the state stays valid when other blocks change the density."""

    position: Any


class NutsInfo(NamedTuple):
    acceptance_rate: Array
    is_divergent: Array
    num_integration_steps: Array
    score: Float[Array, " coordinates"]  # the gradient at the new position, times `scale`


def init(position: Any) -> NutsState:
    return NutsState(position)


def build_kernel(max_tree_depth: int = 8) -> Callable[..., tuple[NutsState, NutsInfo]]:
    def kernel(
        rng_key: Array,
        state: NutsState,
        logdensity_fn: Callable[[Any], Array],
        step_size: Array | float,
        scale: Float[Array, "coordinates coordinates"] | None = None,
    ) -> tuple[NutsState, NutsInfo]:
        """`scale @ scale.T` is the inverse mass matrix, on the flattened position."""
        start, unravel = ravel_pytree(state.position)

        def position(shift: Array) -> Any:
            if scale is not None:
                shift = jnp.matmul(scale, shift, precision=jax.lax.Precision.HIGHEST)
            return unravel(start + shift)

        momentum_key, tree_key = random.split(rng_key)
        begin, leapfrog = velocity_verlet(
            lambda shift: -logdensity_fn(position(shift)), euclidean_kinetic_energy
        )
        momentum = random.normal(momentum_key, start.shape, start.dtype)
        tree = build_tree(
            leapfrog,
            euclidean_kinetic_energy,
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
) -> SamplingAlgorithm:
    """The position is any pytree of unconstrained values."""
    kernel = build_kernel(max_tree_depth)
    return SamplingAlgorithm(
        lambda position, rng_key=None: init(position),
        lambda rng_key, state: kernel(rng_key, state, logdensity_fn, step_size, scale),
    )
