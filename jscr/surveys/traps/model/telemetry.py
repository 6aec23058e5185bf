"""Telemetry. Each fix has the density e / A about its animal's centre, over the whole plane."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp
from jaxtyping import Bool, Float, Int

from jscr.components.arrays import Leaf, array_namespace
from jscr.components.detection.base import DetectionFunction
from jscr.components.pytrees import pytree, sum_by
from jscr.surveys.traps.model.detection import ByClass, Detection, Values
from jscr.surveys.traps.model.distances import sum_by_owner

# The trapezoid rule in t, where a centre lies sinh(t) standard errors from the middle of its fixes.
_STEP, _STEPS = 0.2, 22
_MEDIAN_STEPS = 12


@pytree
class Telemetry:
    """The fixes of some slots."""

    fixes: Float[Leaf, " slots"]  # their number
    mean: Float[Leaf, "slots 2"]
    scatter: Float[Leaf, " slots"]  # the sum of squared distances from the mean
    # Each fix. They are None if the detection function is normal, and those above suffice.
    owner: Int[Leaf, " fixes"]
    xy: Float[Leaf, "fixes 2"]

    def first(self, slots: int) -> "Telemetry":
        return replace(
            self, fixes=self.fixes[:slots], mean=self.mean[:slots], scatter=self.scatter[:slots]
        )

    def log_likelihood(self, detection: Detection, values: Values, locations: Array) -> ByClass:
        """Of each slot's fixes, given its centre."""
        log_density = _log_density(detection, values)
        if self.owner is None:  # log e is linear in the squared distance, so its mean will do
            squares = self.scatter + self.fixes * ((locations - self.mean) ** 2).sum(-1)
            return self.fixes[:, None] * log_density(
                (squares / jnp.maximum(self.fixes, 1))[:, None], values.sigma
            )
        squares = ((self.xy - self._of_owner(locations)) ** 2).sum(-1, keepdims=True)
        return sum_by_owner(self.owner, log_density(squares, values.sigma), len(self.fixes))

    def log_likelihood_anywhere(self, detection: Detection, values: Values) -> ByClass:
        """The same, with the centre integrated over the plane under a flat prior.

        Normal fixes have a closed form, in which the integral uses up one of them. Others are
        summed over 45 x 45 centres, which are dense about the fixes' median and reach 40 standard
        errors from it.
        """
        log_density, sigma = _log_density(detection, values), values.sigma
        count = jnp.maximum(self.fixes, 1)[:, None]
        if self.owner is None:
            squares = self.scatter[:, None] / jnp.maximum(count - 1, 1)
            return (count - 1) * log_density(squares, sigma) - jnp.log(count)
        t = _STEP * np.arange(-_STEPS, _STEPS + 1)
        error = sigma * detection.spread / jnp.sqrt(count)  # (slots, classes)
        offsets = self.xy - self._of_owner(self._median())
        x, y = (offsets.T[..., None, None] - self._of_owner(error)[..., None] * np.sinh(t)) ** 2
        logs = log_density(x[..., None] + y[..., None, :], sigma[:, None, None])
        logs = jax.ops.segment_sum(logs, self.owner, len(self.fixes))
        weights = np.outer(*2 * [_STEP * np.cosh(t)])
        integral = logsumexp(logs + np.log(weights), (-2, -1)) + 2 * jnp.log(error)
        return jnp.where(count > 1, integral, 0)

    def _of_owner(self, by_slot: Array) -> Array:
        return jnp.take(by_slot, self.owner, axis=0, mode="clip")

    def _median(self) -> Float[Array, "slots 2"]:
        """The geometric median, by Weiszfeld's iteration, which a stray fix hardly moves."""
        total = partial(jax.ops.segment_sum, segment_ids=self.owner, num_segments=len(self.fixes))

        def step(_: Array, middle: Array) -> Array:
            squares = ((self.xy - self._of_owner(middle)) ** 2).sum(-1, keepdims=True)
            weights = lax.rsqrt(squares + 1e-12)
            return total(weights * self.xy) / jnp.maximum(total(weights), 1e-30)

        return lax.fori_loop(0, _MEDIAN_STEPS, step, jnp.asarray(self.mean))


@pytree
class UndetectedCollars:
    """Collared animals with no identified record, where every detected animal is identified.

    They take no slot. Their fixes inform detection, and their recorded classes inform nothing.
    """

    telemetry: Telemetry
    possible: Bool[Leaf, "animals classes"] | None

    def log_likelihood(self, detection: Detection, values: Values) -> Float[Array, " animals"]:
        by_class = self.telemetry.log_likelihood_anywhere(detection, values)
        if self.possible is None:
            return by_class[:, 0]
        log_shares = jnp.where(self.possible, jnp.log(values.shares), -jnp.inf)
        return logsumexp(log_shares + by_class, 1) - logsumexp(log_shares, 1)


def build_telemetry(owner: Leaf, xy: Leaf, slots: int, function: DetectionFunction) -> Telemetry:
    """From each fix's slot and place, as NumPy's arrays or traced ones."""
    xp = array_namespace(xy)
    number = sum_by(owner, xp.ones(len(xy)), slots)
    totals = xp.stack([sum_by(owner, axis, slots) for axis in xy.T], axis=1)
    mean = totals / xp.maximum(number, 1)[:, None]
    scatter = sum_by(owner, ((xy - mean[owner]) ** 2).sum(1), slots)
    return Telemetry(number, mean, scatter, *((None, None) if function.is_normal else (owner, xy)))


def _log_density(detection: Detection, values: Values) -> Callable[[Array, Array], Array]:
    return partial(detection.function.log_density, **values.of(detection.function))
