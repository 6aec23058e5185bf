"""How many of the unmarked slots are real animals."""

from typing import Any

import jax.numpy as jnp
from jax import Array, random
from jax.scipy.special import logit, xlog1py, xlogy

from jscr.models.pytrees import pytree, static


@pytree
class Abundance:
    """N is binomial given psi. With `shapes`, psi has that Beta prior and is integrated out."""

    slots: int = static()
    shapes: tuple[float, float] | None = static()

    def log_growth(self, size: Array, psi: Array | None) -> Array:
        """log P(size + 1) / P(size)."""
        idle = (self.slots - size).astype(float)
        ways = idle / (size + 1)
        if self.shapes is None:
            return jnp.log(ways) + logit(psi)
        a, b = self.shapes
        return jnp.log(ways * (a + size) / (b + jnp.maximum(idle - 1, 0)))

    def log_density(self, size: Array, psi: Array | None) -> list[Array]:
        """The terms that hold psi."""
        if psi is None:
            return []
        return [xlogy(1.0 * size, psi), xlog1py(1.0 * (self.slots - size), -psi)]

    def log_odds(self, key: Array, size: Array, psi: Array | None) -> Array:
        """Of psi, which is drawn given N where it is integrated out."""
        if self.shapes is None:
            return logit(psi)
        real, idle = random.loggamma(
            key, jnp.array(self.shapes) + jnp.stack([size, self.slots - size])
        )
        return real - idle


def expected_size(M: int, marked_slots: int, by_design: int, psi: Any, psi_marked: Any) -> Any:
    """`marked_slots` are those that stand outside psi. With m known, `psi_marked` is 1."""
    return by_design + (marked_slots - by_design) * psi_marked + (M - marked_slots) * psi
