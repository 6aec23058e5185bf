"""Fixes of marked animals: normal about the centre, and not truncated to the state space."""

import jax.numpy as jnp
from jax import Array, random
from jax.scipy.special import logsumexp
from jaxtyping import Bool, Float

from jscr.components.arrays import Leaf, namespace
from jscr.components.pytrees import pytree, sum_by
from jscr.surveys.traps.model.detection import Values


@pytree
class Telemetry:
    """Each slot's sufficient statistics."""

    fixes: Float[Leaf, " slots"]
    mean: Float[Leaf, "slots 2"]
    scatter: Float[Leaf, " slots"]  # the sum of squared distances from the mean

    def log_likelihood(self, locations: Array, sigma: Array) -> Float[Array, "slots #classes"]:
        squares = self.scatter + self.fixes * ((locations - self.mean) ** 2).sum(-1)
        return _log_normal(self.fixes, squares, sigma)

    def log_likelihood_anywhere(self, sigma: Array) -> Float[Array, "slots #classes"]:
        """With the centre integrated over the plane under a flat prior, which uses up one fix."""
        return _log_normal(jnp.maximum(self.fixes - 1, 0), self.scatter, sigma)


def _log_normal(fixes: Array, squares: Array, sigma: Array) -> Array:
    return -2 * fixes[:, None] * jnp.log(sigma) - squares[:, None] / (2 * sigma**2)


@pytree
class UndetectedCollars:
    """Collared animals with no identified record, where every detected animal is identified.

    They take no slot. Their fixes inform sigma, and their recorded classes inform nothing.
    """

    telemetry: Telemetry
    possible: Bool[Leaf, "animals classes"] | None

    def log_likelihood(self, values: Values) -> Float[Array, " animals"]:
        by_class = self.telemetry.log_likelihood_anywhere(values.sigma)
        if self.possible is None:
            return by_class[:, 0]
        log_shares = jnp.where(self.possible, jnp.log(values.shares), -jnp.inf)
        return logsumexp(log_shares + by_class, 1) - logsumexp(log_shares, 1)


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
