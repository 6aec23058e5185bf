"""Who made each record that names no animal."""

from collections.abc import Callable
from math import isqrt

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jscr_kernels.draws import choose, choose_cumulative, cumulative, random_bits, unit

# From animals, (..., n), and cells, (...), to those animals' weights in those cells.
Weights = Callable[[Array, Array], Array]


def block_totals(weights: Weights, animals: int, cells: int) -> Float[Array, "cells blocks"]:
    """Each cell's weight in each of some sqrt(animals) blocks, for `draw_owners`."""
    size = _block_size(animals)
    members = jnp.arange(-(-animals // size) * size).reshape(1, -1, size)
    return _padded(weights, animals, members, jnp.arange(cells)[:, None]).sum(-1)


def draw_owners(
    key: Array, weights: Weights, animals: int, totals: Array, cell: Int[Array, " records"]
) -> tuple[Int[Array, " records"], Bool[Array, " records"]]:
    """For each record, an animal in proportion to its weight in the record's cell.

    A block is drawn, then an animal in it, so a record costs sqrt(animals). The second result is
    false where every weight has underflowed, and the first then means nothing.
    """
    uniform, size = unit(random_bits(key, (2, len(cell)))), _block_size(animals)
    block = choose_cumulative(uniform[0], cumulative(totals)[cell])
    members = block[:, None] * size + jnp.arange(size, dtype=jnp.int32)
    owner = block * size + choose(uniform[1], _padded(weights, animals, members, cell))
    return owner, totals.sum(-1)[cell] > 0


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
        return owners.at[:, rank].set(jnp.where(free, offer, owners[:, rank]))

    return lax.fori_loop(0, current.shape[1], visit, current)


def first_arrivals(key: Array, expected: Float[Array, " detections"]) -> Array:
    """When, as a share of its occasion, each yes-or-no detection first happened.

    Given these, the detections are single Poisson records, and the rest of each such occasion
    tells nothing. So samplers for counts serve binary data too.
    """
    uniform = unit(random_bits(key, expected.shape))
    expected = jnp.maximum(expected, 1e-20)
    return jnp.minimum(-jnp.log1p(uniform * jnp.expm1(-expected)) / expected, 1)


def _block_size(animals: int) -> int:
    return -(-max(isqrt(animals), 1) // 16) * 16


def _padded(weights: Weights, animals: int, members: Array, cell: Array) -> Array:
    return jnp.where(members < animals, weights(jnp.minimum(members, animals - 1), cell), 0)
