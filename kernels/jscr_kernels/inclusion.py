"""Gibbs updates of the inclusion indicators z of data augmentation.

The kernel (`jscr_kernels.inclusion_gibbs`) draws every z in parallel, which needs them to be
conditionally independent. `draw_in_turn` draws them in sequence, for priors that couple them
through their sum.

References:
    Royle, Dorazio and Link (2007). Analysis of multinomial models with unknown index using data
    augmentation. Journal of Computational and Graphical Statistics 16.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jscr_kernels.draws import random_bits, unit

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

# From z to each animal's log-density, which depends only on that animal's z.
LogDensity = Callable[[Bool[Array, " animals"]], Float[Array, " animals"]]


class InclusionState(NamedTuple):
    """State of the sampler. It caches nothing, so it stays valid when the density changes.

    Attributes:
        position: z, whether each slot holds a real animal, (animals,).
    """

    position: Bool[Array, " animals"]


class InclusionInfo(NamedTuple):
    """Information on one transition.

    Attributes:
        probability: The full conditional probability that each z is 1, (animals,).
    """

    probability: Float[Array, " animals"]


def init(position: Array) -> InclusionState:
    """Create the state.

    Args:
        position: The starting z, (animals,), as booleans or as 0 and 1.

    Returns:
        The state, with z as booleans.
    """
    return InclusionState(jnp.asarray(position, bool))


def build_kernel() -> Callable[..., tuple[InclusionState, InclusionInfo]]:
    """Build a Gibbs kernel for z.

    Returns:
        `kernel(rng_key, state, logdensity_fn)`, which returns a new state and an `InclusionInfo`.
    """

    def kernel(
        rng_key: Array, state: InclusionState, logdensity_fn: LogDensity
    ) -> tuple[InclusionState, InclusionInfo]:
        """Draw every z from its full conditional.

        With f_i the density of animal i, z_i ~ Bernoulli(f_i(1) / (f_i(0) + f_i(1))). An animal
        whose odds are NaN keeps its z.

        Args:
            rng_key: A JAX random key.
            state: The current state.
            logdensity_fn: From z, (animals,), to log f_i(z_i), (animals,), including the prior.
                Element i must depend on z_i alone. -inf rules a value out.

        Returns:
            The new state, and the conditional probabilities.
        """
        present = jnp.ones_like(state.position)
        probability = jax.nn.sigmoid(logdensity_fn(present) - logdensity_fn(~present))
        drawn = unit(random_bits(rng_key, present.shape)) < probability
        position = jnp.where(jnp.isnan(probability), state.position, drawn)
        return InclusionState(position), InclusionInfo(probability)

    return kernel


def as_top_level_api(logdensity_fn: LogDensity) -> "SamplingAlgorithm":
    """Create a Gibbs sampler for the inclusion indicators of conditionally independent animals.

    Each step draws z_i ~ Bernoulli(f_i(1) / (f_i(0) + f_i(1))). docs/kernels.md has an example.

    Args:
        logdensity_fn: From z, (animals,), to log f_i(z_i), (animals,), including the prior.
            Element i must depend on z_i alone. -inf rules a value out, and an animal whose odds are
            NaN keeps its z.

    Returns:
        A BlackJAX `SamplingAlgorithm`, with `init(position)` and `step(rng_key, state)`. A step's
        `info.probability` is each animal's conditional probability that z is 1.
    """
    from blackjax.base import SamplingAlgorithm

    kernel = build_kernel()
    return SamplingAlgorithm(
        lambda position, rng_key=None: init(position),
        lambda rng_key, state: kernel(rng_key, state, logdensity_fn),
    )


def draw_in_turn(
    key: Array,
    present: Bool[Array, " slots"],
    free: Bool[Array, " slots"],
    log_odds: Float[Array, " slots"],
    log_opening: Callable[[Array], Array],
) -> Bool[Array, " slots"]:
    """Make one systematic Gibbs scan over z, under a prior on the number of animals.

    A set of u animals has the weight W(u) / u! times the product of their odds, shared equally
    among the C(n, u) ways to choose their slots from the n free ones. So, with u the number of
    animals in the other free slots, the full conditional odds of z_i are

        odds_i (W(u + 1) / W(u)) / (n - u).

    Args:
        key: A JAX random key.
        present: The current z, (slots,).
        free: Which z to update, (slots,). The others are unchanged, and not counted in u or n.
        log_odds: log odds_i, (slots,). +inf forces z to 1, and NaN leaves it unchanged.
        log_opening: From u to log W(u + 1) / W(u).

    Returns:
        The new z, (slots,).

    References:
        docs/samplers.md, "Marked animals".
    """
    uniform, free_slots = unit(random_bits(key, present.shape)), free.sum(dtype=jnp.int32)

    def visit(number: Array, slot: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        old, is_free, slot_log_odds = slot
        others = number - (old & is_free)
        score = slot_log_odds + log_opening(others) - jnp.log(1.0 * (free_slots - others))
        new = jnp.where(is_free & ~jnp.isnan(score), score > 0, old)
        return others + (new & is_free), new

    # v < sigmoid(x) exactly when x - logit(v) > 0, so the noise can be added before the scan.
    noisy_log_odds = log_odds - jnp.log(uniform) + jnp.log1p(-uniform)
    return lax.scan(visit, (present & free).sum(dtype=jnp.int32), (present, free, noisy_log_odds))[
        1
    ]
