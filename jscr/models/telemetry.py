"""Fixes of marked animals: normal about the centre, and not truncated to the state space."""

import jax.numpy as jnp
from jax import Array, random
from jaxtyping import Float

from jscr.models.pytrees import Leaf, namespace, pytree, sum_by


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


def build_telemetry(individual: Leaf, xy: Leaf, slots: int) -> Telemetry:
    xp = namespace(xy)
    number = sum_by(individual, xp.ones(len(xy)), slots)
    totals = xp.stack([sum_by(individual, axis, slots) for axis in xy.T], axis=1)
    mean = totals / xp.maximum(number, 1)[:, None]
    return Telemetry(number, mean, sum_by(individual, ((xy - mean[individual]) ** 2).sum(1), slots))
