"""A Gibbs draw of every z at once, for animals that are independent given the parameters."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax import Array, lax
from jaxtyping import Bool, Float

from jscr_kernels.draws import random_bits, unit

# From a z for each animal to each animal's own log-density, which depends on its z alone.
LogDensity = Callable[[Bool[Array, " animals"]], Float[Array, " animals"]]


class InclusionState(NamedTuple):
    """Nothing is cached, so the state stays valid when other blocks change the density."""

    position: Bool[Array, " animals"]


class InclusionInfo(NamedTuple):
    probability: Float[Array, " animals"]  # that z is 1, in the conditional that was drawn from


def init(position: Array) -> InclusionState:
    return InclusionState(jnp.asarray(position, bool))


def build_kernel() -> Callable[..., tuple[InclusionState, InclusionInfo]]:
    def kernel(
        rng_key: Array, state: InclusionState, logdensity_fn: LogDensity
    ) -> tuple[InclusionState, InclusionInfo]:
        """Draw z. An animal whose odds are NaN keeps the z that it has."""
        present = jnp.ones_like(state.position)
        probability = jax.nn.sigmoid(logdensity_fn(present) - logdensity_fn(~present))
        drawn = unit(random_bits(rng_key, present.shape)) < probability
        position = jnp.where(jnp.isnan(probability), state.position, drawn)
        return InclusionState(position), InclusionInfo(probability)

    return kernel


def as_top_level_api(logdensity_fn: LogDensity) -> SamplingAlgorithm:
    """`logdensity_fn(z)` gives one log-density for each animal; -inf rules a value out."""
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
    """The free slots hold an unordered set of animals, each set spread evenly over its placings.

    A set of u has the weight W(u) / u! times its members' odds, and `log_opening(u)` is
    log W(u + 1) / W(u). An odds of +inf keeps an animal, and NaN leaves z as it is.
    """
    uniform, places = unit(random_bits(key, present.shape)), free.sum(dtype=jnp.int32)

    def visit(number: Array, slot: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        was, is_free, margin = slot
        others = number - (was & is_free)
        gain = margin + log_opening(others) - jnp.log(1.0 * (places - others))
        now = jnp.where(is_free & ~jnp.isnan(gain), gain > 0, was)
        return others + (now & is_free), now

    margins = log_odds - jnp.log(uniform) + jnp.log1p(-uniform)
    return lax.scan(visit, (present & free).sum(dtype=jnp.int32), (present, free, margins))[1]
