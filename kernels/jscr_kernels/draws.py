"""Random draws made from raw bits, so that a whole sweep's worth costs one call."""

import math
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jaxtyping import Bool, Float, Int, UInt32

from jscr_kernels._pages import pad_to_multiple


def random_bits(key: Array, shape: tuple[int, ...]) -> UInt32[Array, "..."]:
    # Drawn flat, since a short last axis keeps the generator from being vectorized. XLA would run
    # it again inside each operation that uses the bits, were it not for the branch that is always
    # taken; under `vmap` that becomes a select, and the barrier serves.
    draw = partial(random.bits, key, (math.prod(shape),), jnp.uint32)
    always = (random.key_data(key)[0] | 1) != 0
    bits = lax.cond(always, draw, partial(jnp.zeros, math.prod(shape), jnp.uint32))
    return lax.optimization_barrier(bits).reshape(shape)


def unit(bits: UInt32[Array, "..."]) -> Float[Array, "..."]:
    """Uniform on (0, 1). It is never 0, which in float32 would accept any proposal now and then."""
    values = ((bits >> 1).astype(jnp.int32).astype(float) + 0.5) * 2.0**-31
    return jnp.minimum(values, 1 - jnp.finfo(values.dtype).epsneg)


def below(bits: UInt32[Array, "..."], limit: Array | int) -> Int[Array, "..."]:
    """Uniform on 0, ..., limit - 1. A float32 has too few values to be fair to a million pixels."""
    return lax.rem(bits, jnp.maximum(limit, 1).astype(jnp.uint32)).astype(jnp.int32)


def choose(uniform: Float[Array, "..."], weights: Float[Array, "... options"]) -> Int[Array, "..."]:
    """Pick one of a few options in proportion to its weight; the first if every weight is 0."""
    options = list(jnp.moveaxis(weights, -1, 0))
    left, chosen = uniform * sum(options), jnp.zeros(uniform.shape, jnp.int32)
    for number, weight in enumerate(options):
        chosen, left = jnp.where((left >= 0) & (weight > 0), number, chosen), left - weight
    return chosen


def choose_in_rows(
    uniform: Float[Array, " draws"],
    weights: Float[Array, "rows options"],
    row: Int[Array, " draws"],
) -> tuple[Int[Array, " draws"], Bool[Array, " draws"]]:
    """For each draw, an option in proportion to the weights of its row, and whether there was one.

    It descends a tree of sums, so a draw costs the logarithm of the number of options, and rounding
    cannot lead it to an option of no weight.
    """
    levels = [weights]
    while levels[-1].shape[1] > 1:
        levels[-1] = level = pad_to_multiple(levels[-1], 2, axis=1)
        levels.append(level[:, : level.shape[1] // 2] + level[:, level.shape[1] // 2 :])
    widths = np.array([level.shape[1] for level in levels], np.int32)
    starts = np.cumsum(len(weights) * widths, dtype=np.int32) - len(weights) * widths
    tree = jnp.concatenate([level.ravel() for level in levels])

    def descend(carry: tuple[Array, Array], level: tuple) -> tuple[tuple, None]:
        (left, chosen), (start, width) = carry, level
        at = start + row * width + chosen
        first, second = tree[at], tree[at + width // 2]
        later = (left >= first) & (second > 0)
        return (jnp.where(later, left - first, left), chosen + later * (width // 2)), None

    total = tree[starts[-1] + row]
    top = uniform * total, jnp.zeros(row.shape, jnp.int32)
    (_, chosen), _ = lax.scan(descend, top, (starts[:-1], widths[:-1]), reverse=True)
    return chosen, total > 0


def replace_distinct(
    current: Int[Array, "groups most"], proposed: Int[Array, "groups most"]
) -> Int[Array, "groups most"]:
    """Give each record in turn its proposed owner, unless that one holds a record of the group.

    With proposals drawn in proportion to the weights this is a Metropolis step for sets of
    distinct owners whose probability is the product of their weights. Pad both with -1.
    """

    def visit(rank: Array, owners: Array) -> Array:
        offer = proposed[:, rank]
        free = (offer >= 0) & ~(owners == offer[:, None]).any(-1)
        chosen = jnp.where(free, offer, owners[:, rank])
        return lax.dynamic_update_index_in_dim(owners, chosen, rank, 1)

    return lax.fori_loop(0, current.shape[1], visit, current)


def first_arrivals(key: Array, expected: Float[Array, " detections"]) -> Array:
    """When, as a share of its occasion, each yes-or-no detection first happened.

    Given these, the detections are single Poisson records, and the rest of each such occasion
    tells nothing. So samplers for counts serve binary data too.
    """
    uniform = unit(random_bits(key, expected.shape))
    expected = jnp.maximum(expected, 1e-20)
    return jnp.minimum(-jnp.log1p(uniform * jnp.expm1(-expected)) / expected, 1)
