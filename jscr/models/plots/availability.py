"""Availability that declines: an animal that is there on one occasion stays with chance phi."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Int, UInt32

from jscr.models.detection import Linear
from jscr.models.parameters import Theta
from jscr.models.pytrees import pytree, static
from jscr_kernels.draws import unit


@pytree
class Availability:
    phi: Linear | None  # None where every animal is always available
    occasions: int = static()

    def draw_stays(self, bits: UInt32[Array, " slots"], theta: Theta) -> Int[Array, " slots"]:
        if self.phi is None:
            return jnp.full(bits.shape, self.occasions, jnp.int32)
        still_there = unit(bits) < jnp.cumprod(self._chances(theta))[:, None]
        return 1 + still_there.sum(0, dtype=jnp.int32)

    def terms(self, theta: Theta, available: Int[Array, " occasions"]) -> list[Array]:
        """Of the log density of the stays, given how many animals each occasion has."""
        phi, sizes = self._chances(theta), available.astype(float)
        return [xlogy(sizes[1:], phi), xlog1py(sizes[:-1] - sizes[1:], -phi)]

    def _chances(self, theta: Theta) -> Array:
        assert self.phi is not None
        return jnp.broadcast_to(self.phi(theta).ravel(), self.occasions - 1)
