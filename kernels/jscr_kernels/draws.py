"""Random draws made from raw bits, so that a whole sweep's worth costs one call."""

import jax.numpy as jnp
from jax import Array, lax, random
from jaxtyping import Float, Int, UInt32


def random_bits(key: Array, shape: tuple[int, ...]) -> UInt32[Array, "..."]:
    return random.bits(key, shape, jnp.uint32)


def unit(bits: UInt32[Array, "..."]) -> Float[Array, "..."]:
    """Uniform on (0, 1). It is never 0, which in float32 would accept any proposal now and then."""
    values = ((bits >> 1).astype(jnp.int32).astype(float) + 0.5) * 2.0**-31
    return jnp.minimum(values, 1 - jnp.finfo(values.dtype).epsneg)


def below(bits: UInt32[Array, "..."], limit: Array | int) -> Int[Array, "..."]:
    """Uniform on 0, ..., limit - 1. A float32 has too few values to be fair to a million pixels."""
    return lax.rem(bits, jnp.maximum(limit, 1).astype(jnp.uint32)).astype(jnp.int32)


def choose(uniform: Float[Array, "..."], weights: Float[Array, "... options"]) -> Int[Array, "..."]:
    """Pick an option in proportion to its weight; the first if every weight is 0."""
    return choose_cumulative(uniform, cumulative(weights))


def cumulative(weights: Float[Array, "... options"]) -> Float[Array, "... options"]:
    """Running totals, with 0 at each option of no weight so that rounding cannot pick it."""
    totals = lax.associative_scan(jnp.add, weights, axis=weights.ndim - 1)
    return jnp.where(weights > 0, totals, 0)


def choose_cumulative(uniform: Array, totals: Float[Array, "... options"]) -> Int[Array, "..."]:
    options = jnp.arange(totals.shape[-1], dtype=jnp.int32)
    reached = (totals >= uniform[..., None] * totals.max(-1, keepdims=True)) & (totals > 0)
    first = jnp.where(reached, options, len(options)).min(-1)
    return jnp.where(first < len(options), first, 0)
