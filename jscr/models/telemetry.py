"""Fixes of marked animals: normal about the centre, and not truncated to the state space."""

import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jaxtyping import Float

from jscr.data import Fixes
from jscr.models.pytrees import Leaf, pytree


@pytree
class Telemetry:
    """Each slot's sufficient statistics."""

    fixes: Float[Leaf, " slots"]
    mean: Float[Leaf, "slots 2"]
    scatter: Float[Leaf, " slots"]  # the sum of squared distances from the mean

    def log_likelihood(self, locations: Array, sigma: Array) -> Float[Array, "slots #classes"]:
        squares = self.scatter + self.fixes * ((locations - self.mean) ** 2).sum(-1)
        return -2 * self.fixes[:, None] * jnp.log(sigma) - squares[:, None] / (2 * sigma**2)


def simulate_fixes(
    key: Leaf, locations: Array, sigma: Float[Array, " animals"], fixes: int
) -> Float[Array, "animals fixes 2"]:
    return locations[:, None] + sigma[:, None, None] * random.normal(key, (len(sigma), fixes, 2))


def build_telemetry(fixes: Fixes, slots: int, origin: np.ndarray) -> Telemetry:
    def by_slot(values: np.ndarray) -> np.ndarray:
        return np.bincount(fixes.individual, values, slots).astype(float)

    xy, number = fixes.xy - origin, by_slot(np.ones(len(fixes.xy)))
    mean = np.column_stack([by_slot(axis) for axis in xy.T]) / np.maximum(number, 1)[:, None]
    return Telemetry(number, mean, by_slot(((xy - mean[fixes.individual]) ** 2).sum(-1)))
