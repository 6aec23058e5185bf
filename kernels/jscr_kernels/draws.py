"""The random draws that the kernels share.

A call to the random number generator costs more than the arithmetic of a small step. So a kernel
draws all its bits at once, and the functions here convert them:

- `random_bits` draws the bits, and `unit` and `below` make uniform numbers of them.
- `log_gamma` draws gamma variables with no loop.
- `choose`, `choose_by_logs` and `choose_in_rows` make categorical draws from uniform numbers.
- `replace_distinct` and `first_arrivals` update the latent variables of Bernoulli and binary
  records: which animal made each record, and when.
"""

import math
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jax.scipy.special import ndtri
from jaxtyping import Bool, Float, Int, UInt32

from jscr_kernels._pages import pad_to_multiple
from jscr_kernels.compiling import as_one_kernel, read_apart
from jscr_kernels.indexing import get, put

_BRANCHES = 16
_GAMMA_TRIES = 8


def random_bits(key: Array, shape: tuple[int, ...]) -> UInt32[Array, "..."]:
    """Draw random bits, in a way that XLA vectorizes and does not recompute.

    Args:
        key: A JAX random key.
        shape: The shape of the result.

    Returns:
        Independent, uniform 32-bit unsigned integers.
    """
    # The bits are drawn flat, because a short last axis prevents vectorization. The always-true
    # branch stops XLA from fusing the generator into, and so repeating it in, each consumer. Under
    # `vmap` the branch becomes a select, and the barrier has that effect instead.
    draw = partial(random.bits, key, (math.prod(shape),), jnp.uint32)
    always = (random.key_data(key)[0] | 1) != 0
    bits = lax.cond(always, draw, partial(jnp.zeros, math.prod(shape), jnp.uint32))
    return lax.optimization_barrier(bits).reshape(shape)


def unit(bits: UInt32[Array, "..."]) -> Float[Array, "..."]:
    """Convert random bits to uniform draws on the open interval (0, 1).

    A plain float32 uniform is occasionally 0, and then any proposal would be accepted.

    Args:
        bits: From `random_bits`, of any shape. The lowest bit is not used.

    Returns:
        Floats of the same shape, none of which is 0 or 1.
    """
    values = ((bits >> 1).astype(jnp.int32).astype(float) + 0.5) * 2.0**-31
    return jnp.minimum(values, 1 - jnp.finfo(values.dtype).epsneg)


def below(bits: UInt32[Array, "..."], limit: Array | int) -> Int[Array, "..."]:
    """Convert random bits to uniform integers in 0, ..., limit - 1.

    It takes a remainder, so each probability is within 2^-32 of 1 / limit. Scaling a float32
    uniform would be visibly uneven over a million pixels.

    Args:
        bits: From `random_bits`, of any shape.
        limit: The number of values, broadcast against `bits`. A limit under 1 gives 0.

    Returns:
        int32 draws.
    """
    return lax.rem(bits, jnp.maximum(limit, 1).astype(jnp.uint32)).astype(jnp.int32)


def log_gamma(key: Array, shapes: Float[Array, " draws"]) -> Float[Array, " draws"]:
    """Draw the logs of gamma variables of scale 1, by Marsaglia and Tsang's (2000) rejection.

    JAX's sampler loops until it accepts. This one makes eight tries at once, each of which is
    accepted over 95% of the time. That all fail is less likely than 2^-32, the grain of `below`.

    Args:
        key: A JAX random key.
        shapes: Positive shape parameters, (draws,).

    Returns:
        The logs, which hold what would underflow where a shape is near 0.
    """
    uniform = unit(random_bits(key, (2 * _GAMMA_TRIES + 1, len(shapes))))
    normal, tests = ndtri(uniform[:_GAMMA_TRIES]), uniform[_GAMMA_TRIES:-1]
    is_small = shapes < 1
    d = shapes + is_small - 1 / 3
    step = normal * lax.rsqrt(9 * d)
    log_v = 3 * jnp.log1p(step)  # NaN where v is negative, which is then rejected
    # v - 1 is multiplied out, or float32 would lose it where the shape is large.
    accepted = jnp.log(tests) < normal**2 / 2 + d * (log_v - step * (3 + step * (3 + step)))
    chosen = jnp.zeros_like(d)
    for is_accepted, value in zip(accepted, log_v, strict=True):
        chosen = jnp.where(is_accepted, value, chosen)
    return jnp.log(d) + chosen + jnp.where(is_small, jnp.log(uniform[-1]) / shapes, 0)


def log_acceptance(log_ratio: Array) -> Array:
    """The log of a Metropolis-Hastings ratio, where NaN means rejection, as it does in BlackJAX."""
    return jnp.where(jnp.isnan(log_ratio), -jnp.inf, log_ratio)


def choose(uniform: Float[Array, "..."], weights: Float[Array, "... options"]) -> Int[Array, "..."]:
    """Draw from a categorical distribution with few options, by inverting its CDF.

    The loop over the options is unrolled. For many options, use `choose_in_rows`.

    Args:
        uniform: Uniform draws on (0, 1), (...).
        weights: Non-negative weights that need not sum to 1, (..., options).

    Returns:
        The chosen indices, (...). The index is 0 where every weight is 0.
    """
    options = list(jnp.moveaxis(weights, -1, 0))
    remainder, chosen = uniform * sum(options), jnp.zeros(uniform.shape, jnp.int32)
    for number, weight in enumerate(options):
        chosen = jnp.where((remainder >= 0) & (weight > 0), number, chosen)
        remainder = remainder - weight
    return chosen


def choose_by_logs(
    uniform: Float[Array, "*draws"], logs: Float[Array, "rows options"], row: Int[Array, "*draws"]
) -> Int[Array, "*draws"]:
    """As `choose_in_rows`, from log weights, by a wider tree.

    That is quicker, to run and to compile, where each row has few draws.

    Args:
        uniform: Uniform draws on (0, 1), of any shape.
        logs: Log weights that need not be normalized, (rows, options).
        row: The row that each draw uses, broadcast against `uniform`.

    Returns:
        The chosen indices. Rounding cannot select an option of zero weight.
    """
    return _descend(uniform, jnp.exp(logs - logs.max(1, keepdims=True)), row)[0]


def _descend(uniform: Array, weights: Array, row: Array) -> tuple[Array, Array]:
    """Also returns how far through the chosen option each draw is, which is again uniform."""
    if weights.shape[1] > 2 * _BRANCHES:
        blocks = pad_to_multiple(weights, _BRANCHES, axis=1).reshape(len(weights), -1, _BRANCHES)
        block, uniform = _descend(uniform, blocks.sum(-1), row)
        first, own = block * _BRANCHES, blocks[row, block]
    else:
        first, own = jnp.int32(0), weights[row]
    number = jnp.arange(own.shape[-1], dtype=jnp.int32)
    before = jnp.where(number < number[:, None], own[..., None, :], 0).sum(-1)
    left = uniform[..., None] * own.sum(-1, keepdims=True) - before
    chosen = jnp.where((left >= 0) & (own > 0), number, 0).max(-1)
    return first + chosen, jnp.where(number == chosen[..., None], left / own, 0).sum(-1)


def choose_in_rows(
    uniform: Float[Array, " draws"],
    weights: Float[Array, "rows options"],
    row: Int[Array, " draws"],
) -> tuple[Int[Array, " draws"], Bool[Array, " draws"]]:
    """Make many categorical draws, each from one row of a table of weights.

    Each draw descends a binary tree of partial sums, so it costs O(log options), and rounding
    cannot select an option of zero weight.

    Args:
        uniform: Uniform draws on (0, 1), (draws,).
        weights: Non-negative weights that need not sum to 1, (rows, options).
        row: The row that each draw uses, (draws,).

    Returns:
        The chosen indices, (draws,), and whether each draw's row had any positive weight, (draws,).
    """
    levels = [weights]
    while levels[-1].shape[1] > 1:
        levels[-1] = level = pad_to_multiple(levels[-1], 2, axis=1)
        levels.append(level[:, : level.shape[1] // 2] + level[:, level.shape[1] // 2 :])
    widths = np.array([level.shape[1] for level in levels], np.int32)
    starts = np.cumsum(len(weights) * widths, dtype=np.int32) - len(weights) * widths
    tree = jnp.concatenate([level.ravel() for level in levels])

    def descend(carry: tuple[Array, Array], level: tuple) -> tuple[tuple, None]:
        (remainder, chosen), (start, width) = carry, level
        at = start + row * width + chosen
        first, second = tree[at], tree[at + width // 2]
        take_second = (remainder >= first) & (second > 0)
        return (
            jnp.where(take_second, remainder - first, remainder),
            chosen + take_second * (width // 2),
        ), None

    total = tree[starts[-1] + row]
    top = uniform * total, jnp.zeros(row.shape, jnp.int32)
    (_, chosen), _ = lax.scan(descend, top, (starts[:-1], widths[:-1]), reverse=True)
    return chosen, total > 0


def replace_distinct(
    current: Int[Array, "groups most"], proposed: Int[Array, "groups most"]
) -> Int[Array, "groups most"]:
    """Update the owners of records, where the owners within a group must be distinct.

    The target gives a group's owners a probability proportional to the product of their weights, if
    they are distinct. Each record in turn is proposed an owner, drawn in proportion to the weights.
    The weights then cancel from the Metropolis-Hastings ratio, which is 0 if that owner already has
    a record in the group, and otherwise 1.

    Args:
        current: Each record's owner, (groups, most), padded with -1.
        proposed: Independent draws in proportion to the weights, (groups, most). -1 is padding, or
            a record with no proposal, which keeps its owner.

    Returns:
        The new owners, (groups, most).

    References:
        docs/samplers.md, "latent".
    """

    def visit(rank: Array, owners: Array) -> Array:
        candidate = proposed[:, rank]
        free = (candidate >= 0) & ~(owners == candidate[:, None]).any(-1)
        chosen = jnp.where(free, candidate, owners[:, rank])
        return lax.dynamic_update_index_in_dim(owners, chosen, rank, 1)

    return lax.fori_loop(0, current.shape[1], visit, current)


def replace_distinct_in_turn(
    current: Int[Array, " records"], proposed: Int[Array, " records"], sizes: Array, owners: int
) -> Int[Array, " records"]:
    """`replace_distinct` for a CPU, at a cost that follows the records and not their square.

    Args:
        current: Each record's owner, from 0 to `owners` - 1. A group's records are adjacent.
        proposed: Independent draws in proportion to the weights, or -1 for none.
        sizes: For each group, where its records start and how many they are, (groups, 2).
        owners: How many there may be.

    Returns:
        The new owners. Those of records that are in no group stay.
    """

    def one_group(group: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        first, size = get(sizes, group)
        mark = group.astype(jnp.int32)

        def replace(at: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            (chosen, last_group), old, new = carry, get(current, at), get(proposed, at)
            is_free = read_apart(partial(get, last_group), jnp.maximum(new, 0)) != mark
            accept = is_free & (new >= 0)
            new = jnp.where(accept, new, old)
            # Each write depends on the read, or XLA would copy the array.
            last_group = put(put(last_group, old, jnp.where(accept, -1, mark)), new, mark)
            return put(chosen, at, new), last_group

        taken = lax.fori_loop(
            first, first + size, lambda at, own: put(own, get(current, at), mark), carry[1]
        )
        return lax.fori_loop(first, first + size, replace, (carry[0], taken))

    start = current, jnp.full(owners, -1, jnp.int32)
    return as_one_kernel(lambda: lax.fori_loop(0, len(sizes), one_group, start)[0])


def first_arrivals(key: Array, expected: Float[Array, " detections"]) -> Array:
    """Draw the time of the first event behind each binary detection.

    A detection says that a Poisson process with mean mu had at least one event in the occasion. As
    a fraction of the occasion, the first event's time is exponential, truncated to (0, 1]:

        t = -log(1 - u (1 - exp(-mu))) / mu,  u ~ Uniform(0, 1).

    Given t, the likelihood is mu exp(-mu t): that of one Poisson record with t times the effort.
    So the samplers for counts also apply to binary data.

    Args:
        key: A JAX random key.
        expected: mu for each detection, (detections,).

    Returns:
        t for each detection, (detections,).

    References:
        docs/samplers.md, "tiled".
    """
    uniform = unit(random_bits(key, expected.shape))
    expected = jnp.maximum(expected, 1e-20)
    return jnp.minimum(-jnp.log1p(uniform * jnp.expm1(-expected)) / expected, 1)
