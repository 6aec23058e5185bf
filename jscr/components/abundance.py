"""How many of the unmarked slots are real animals."""

from typing import Any

import jax.numpy as jnp
from jax import Array, random
from jax.scipy.special import logit, xlog1py, xlogy

from jscr.components.arrays import Leaf
from jscr.components.pytrees import pytree, static


@pytree
class Abundance:
    """N is binomial given psi. With `shapes`, psi has that Beta prior and is integrated out.

    Where `taken` is not None, the slots are all M, and that many of them hold marked animals.
    """

    taken: Leaf
    slots: int = static()
    shapes: tuple[float, float] | None = static()
    counts_marked: bool = static()  # whether the marked animals are draws of psi too

    @property
    def free(self) -> Any:
        """The slots that unmarked animals may have."""
        return self.slots if self.taken is None else self.slots - self.taken

    def log_growth(self, size: Array, psi: Array | None) -> Array:
        """log P(size + 1) / P(size), of the number of unmarked animals."""
        return self.log_opening(size, psi, size + 1)

    def log_opening(self, size: Array, psi: Array | None, ways: Array | int = 1) -> Array:
        """The same, for animals that are told apart, or divided by the `ways` to number them."""
        idle = (self.free - size).astype(float)
        if self.shapes is None:
            return jnp.log(idle / ways) + logit(psi)
        a, b = self.shapes
        return jnp.log(idle / ways * (a + self._real(size)) / (b + jnp.maximum(idle - 1, 0)))

    def log_density(self, size: Array, psi: Array | None) -> list[Array]:
        """The terms that hold psi."""
        if psi is None:
            return []
        return [xlogy(1.0 * self._real(size), psi), xlog1py(1.0 * (self.free - size), -psi)]

    def log_odds(self, key: Array, size: Array, psi: Array | None) -> Array:
        """Of psi, which is drawn given N where it is integrated out."""
        if self.shapes is None:
            return logit(psi)
        shapes = jnp.array(self.shapes) + jnp.stack([self._real(size), self.free - size])
        real, idle = random.loggamma(key, shapes)
        return real - idle

    def _real(self, size: Array) -> Array:
        return size + self.taken if self.counts_marked else size
