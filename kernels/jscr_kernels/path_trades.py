"""Two animals trade parts of their paths, which changes no plot's count."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, UInt32

from jscr_kernels.draws import unit
from jscr_kernels.paths import Paths


def trade(
    bits: UInt32[Array, "occasions slots"],
    paths: Paths,
    partner: Int[Array, " slots"],
    log_step: Callable[[Array, Array], Float[Array, "occasions slots"]],
) -> Paths:
    """A Gibbs step on who has which place, in all pairs at once.

    `partner` is its own inverse, and depends on the centres at most. `log_step(centers, places)` is
    the log density of movement. Given the centres, each occasion that both animals were there for
    is a choice of its own, and the rest of the longer stay is one more. All animals have the same
    prior for their stays, so that cancels.
    """
    others, slot = paths.take(partner), jnp.arange(len(partner))
    own = jnp.where(paths.available, log_step(paths.centers, paths.places), 0)
    gain = jnp.where(others.available, log_step(paths.centers, others.places), 0) - own
    shared = paths.available & others.available
    gain = jnp.where(shared, gain, jnp.where(shared, 0, gain).sum(0))
    uniform = unit(jnp.where(shared, bits, bits[-1]))
    # The first of a pair decides for both, so that rounding cannot make them disagree.
    wanted = (uniform < jax.nn.sigmoid(gain + gain[:, partner])) & shared[0]
    swap = wanted[:, jnp.minimum(slot, partner)]
    return paths.placed(swap, others)._replace(stays=jnp.where(swap[-1], others.stays, paths.stays))
