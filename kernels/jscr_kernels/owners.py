"""Who made each record that names no animal."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jscr_kernels.draws import random_bits, unit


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
