"""A Gibbs draw of every animal's pixel at once, from its exact categorical conditional."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax import Array, lax, random
from jaxtyping import Float, Int

from jscr_kernels.draws import random_bits, unit

# From some pixels' numbers to the unnormalized log-density of each animal in each of them.
LogDensity = Callable[[Int[Array, " block"]], Float[Array, "animals block"]]


class PixelState(NamedTuple):
    """Nothing is cached, so the state stays valid when other blocks change the density."""

    position: Int[Array, " animals"]


class PixelInfo(NamedTuple):
    log_normalizer: Float[Array, " animals"]  # each animal's density, summed over the pixels


def init(position: Array) -> PixelState:
    return PixelState(jnp.asarray(position, jnp.int32))


def build_kernel(pixels: int, block: int = 1024) -> Callable[..., tuple[PixelState, PixelInfo]]:
    blocks = -(-pixels // block)
    block = -(-pixels // blocks)

    def kernel(
        rng_key: Array, state: PixelState, logdensity_fn: LogDensity
    ) -> tuple[PixelState, PixelInfo]:
        """Take the Gumbel maximum, a block at a time. NaN counts as -inf."""

        def visit(carry: tuple, first: Array) -> tuple[tuple, None]:
            chosen, best, log_total = carry
            numbers = first + jnp.arange(block, dtype=jnp.int32)
            logs = logdensity_fn(jnp.minimum(numbers, pixels - 1))
            logs = jnp.where((numbers < pixels) & ~jnp.isnan(logs), logs, -jnp.inf)
            bits = random_bits(random.fold_in(rng_key, first), logs.shape)
            scores = logs - jnp.log(-jnp.log1p(-unit(bits)))
            top = scores.max(-1)
            chosen = jnp.where(top > best, numbers[scores.argmax(-1)], chosen)
            log_total = jnp.logaddexp(log_total, jax.nn.logsumexp(logs, -1))
            return (chosen, jnp.maximum(best, top), log_total), None

        nothing = jnp.full(state.position.shape, -jnp.inf, float)
        firsts = block * jnp.arange(blocks, dtype=jnp.int32)
        (chosen, _, log_total), _ = lax.scan(visit, (state.position, nothing, nothing), firsts)
        return PixelState(chosen), PixelInfo(log_total)

    return kernel


def as_top_level_api(
    logdensity_fn: LogDensity, pixels: int, block: int = 1024
) -> SamplingAlgorithm:
    """`logdensity_fn` is asked for `block` pixels at a time, which bounds the memory."""
    kernel = build_kernel(pixels, block)
    return SamplingAlgorithm(
        lambda position, rng_key=None: init(position),
        lambda rng_key, state: kernel(rng_key, state, logdensity_fn),
    )
