"""A Gibbs draw of each z in turn, for animals whose prior depends on how many there are."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jscr_kernels.draws import random_bits, unit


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
