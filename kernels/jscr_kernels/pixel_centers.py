"""Gibbs updates of activity centres on a discrete state space, for all animals in parallel.

References:
    Royle, Chandler, Sollmann and Gardner (2014). Spatial Capture-Recapture. Academic Press.
    docs/samplers.md, "Marked animals".
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jaxtyping import Float, Int

from jscr_kernels.draws import random_bits, unit

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

# From pixel indices to the unnormalized log-density of every animal at each of those pixels.
LogDensity = Callable[[Int[Array, " block"]], Float[Array, "animals block"]]


class PixelState(NamedTuple):
    """State of the sampler. It caches nothing, so it stays valid when the density changes.

    Attributes:
        position: The index of each animal's pixel, (animals,).
    """

    position: Int[Array, " animals"]


class PixelInfo(NamedTuple):
    """Information on one transition.

    Attributes:
        log_normalizer: The log of each animal's density summed over the pixels, (animals,).
    """

    log_normalizer: Float[Array, " animals"]


def init(position: Array) -> PixelState:
    """Create the state.

    Args:
        position: The index of each animal's starting pixel, (animals,).

    Returns:
        The state, with int32 indices.
    """
    return PixelState(jnp.asarray(position, jnp.int32))


def build_kernel(pixels: int, block: int = 1024) -> Callable[..., tuple[PixelState, PixelInfo]]:
    """Build a Gibbs kernel for the pixels.

    Args:
        pixels: The number of pixels.
        block: The most pixels to evaluate at once. Memory is proportional to animals x block, and
            the draw is exact for any value.

    Returns:
        `kernel(rng_key, state, logdensity_fn)`, which returns a new state and a `PixelInfo`.
    """
    blocks = -(-pixels // block)
    block = -(-pixels // blocks)

    def kernel(
        rng_key: Array, state: PixelState, logdensity_fn: LogDensity
    ) -> tuple[PixelState, PixelInfo]:
        """Draw every animal's pixel from its categorical full conditional.

        It uses the Gumbel-max trick: with independent standard Gumbel draws G, the pixel g that
        maximizes log f_i(g) + G_ig has probability f_i(g) / sum_h f_i(h). The maximum is
        accumulated over blocks of pixels. An animal with zero density everywhere keeps its pixel.

        Args:
            rng_key: A JAX random key.
            state: The current state.
            logdensity_fn: From pixel indices, (block,), to the unnormalized log f of every animal
                at each, (animals, block). NaN is treated as -inf.

        Returns:
            The new state, and the log normalizing constants.
        """

        def visit(carry: tuple, first: Array) -> tuple[tuple, None]:
            chosen, best, log_total = carry
            indices = first + jnp.arange(block, dtype=jnp.int32)
            logs = logdensity_fn(jnp.minimum(indices, pixels - 1))
            logs = jnp.where((indices < pixels) & ~jnp.isnan(logs), logs, -jnp.inf)
            bits = random_bits(random.fold_in(rng_key, first), logs.shape)
            scores = logs - jnp.log(-jnp.log1p(-unit(bits)))
            top = scores.max(-1)
            chosen = jnp.where(top > best, indices[scores.argmax(-1)], chosen)
            log_total = jnp.logaddexp(log_total, jax.nn.logsumexp(logs, -1))
            return (chosen, jnp.maximum(best, top), log_total), None

        minus_infinity = jnp.full(state.position.shape, -jnp.inf, float)
        block_starts = block * jnp.arange(blocks, dtype=jnp.int32)
        (chosen, _, log_total), _ = lax.scan(
            visit, (state.position, minus_infinity, minus_infinity), block_starts
        )
        return PixelState(chosen), PixelInfo(log_total)

    return kernel


def as_top_level_api(
    logdensity_fn: LogDensity, pixels: int, block: int = 1024
) -> "SamplingAlgorithm":
    """Create a Gibbs sampler for the pixels of conditionally independent animals.

    Each step puts animal i in pixel g with probability f_i(g) / sum_h f_i(h). docs/kernels.md has
    an example.

    Args:
        logdensity_fn: From pixel indices, (block,), to the unnormalized log f of every animal at
            each, (animals, block). NaN is treated as -inf, and an animal with zero density
            everywhere keeps its pixel.
        pixels: The number of pixels. The position is each animal's index, from 0 to `pixels - 1`.
        block: The most pixels to evaluate at once, which bounds the memory. The draw is exact
            whatever it is.

    Returns:
        A BlackJAX `SamplingAlgorithm`, with `init(position)` and `step(rng_key, state)`. A step's
        `info.log_normalizer` is the log of each animal's density summed over the pixels.
    """
    from blackjax.base import SamplingAlgorithm

    kernel = build_kernel(pixels, block)
    return SamplingAlgorithm(
        lambda position, rng_key=None: init(position),
        lambda rng_key, state: kernel(rng_key, state, logdensity_fn),
    )
