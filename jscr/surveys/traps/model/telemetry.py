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
# Under a heavy tail: rings about the middle and about so many fixes, out to _FAR times their span.
_ANCHORS, _RINGS, _SPOKES, _FAR = 4, 32, 20, 30.0
_HUGE = 1e36  # a square that float32 can still add to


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
        errors from it, unless the tail is a power's.
        """
        log_density, sigma = _log_density(detection, values), values.sigma
        count = jnp.maximum(self.fixes, 1)[:, None]
        if self.owner is None:
            squares = self.scatter[:, None] / jnp.maximum(count - 1, 1)
            return (count - 1) * log_density(squares, sigma) - jnp.log(count)
        if detection.function.finite_area_above:
            by_class = jax.vmap(partial(self._over_rings, log_density), out_axes=1)(sigma)
            return jnp.where(count > 1, by_class, 0)
        t = _STEP * np.arange(-_STEPS, _STEPS + 1)
        error = sigma * detection.spread / jnp.sqrt(count)  # (slots, classes)
        offsets = self.xy - self._of_owner(self._median())
        x, y = (offsets.T[..., None, None] - self._of_owner(error)[..., None] * np.sinh(t)) ** 2
        logs = log_density(x[..., None] + y[..., None, :], sigma[:, None, None])
        logs = jax.ops.segment_sum(logs, self.owner, len(self.fixes))
        weights = np.outer(*2 * [_STEP * np.cosh(t)])
        integral = logsumexp(logs + np.log(weights), (-2, -1)) + 2 * jnp.log(error)
        return jnp.where(count > 1, integral, 0)

    def _over_rings(self, log_density: Callable, sigma: Array) -> Float[Array, " slots"]:
        """The integral under a heavy tail, where fixes that lie far apart each have their own peak.

        So the integrand is divided among several anchors, by weights that add up to 1 everywhere
        (Becke's method), and each part is summed over rings about its own anchor.
        """
        total = partial(jax.ops.segment_sum, segment_ids=self.owner, num_segments=len(self.fixes))
        anchors = self._anchors(sigma)  # (slots, anchors, 2)
        apart = (anchors[:, :, None] - anchors[:, None]) / sigma
        error = lax.rsqrt(jnp.maximum(self.fixes, 1))[:, None]
        span = jnp.sqrt(1 + _squares(apart[:, 0]).max(1, keepdims=True))
        radii, log_weights = _rings(error, jnp.arcsinh(_FAR * span / error))
        # Each ring is turned from the last, and each anchor's from the others'.
        turns = np.add.outer(0.382 * np.arange(_ANCHORS + 1), 0.5 * np.arange(_RINGS))
        angles = np.add.outer(turns, np.arange(_SPOKES)) * (2 * np.pi / _SPOKES)
        x, y = (radii[:, None, :, None] * along for along in (np.cos(angles), np.sin(angles)))

        def squares(offsets: Array, x: Array, y: Array) -> Array:
            across, up = (offsets[..., axis, None, None] for axis in (0, 1))
            return jnp.minimum((across - x) ** 2 + (up - y) ** 2, _HUGE)

        offsets = (self.xy[:, None] - self._of_owner(anchors)) / sigma
        logs = total(log_density(squares(offsets, self._of_owner(x), self._of_owner(y)), 1.0))
        near = squares(apart, x[:, None], y[:, None]) + error[..., None, None, None] ** 2
        own = _log_claims(near, total(log_density(_squares(offsets), 1.0)))
        in_sigmas = logsumexp(logs + own + log_weights[:, None, :, None], (1, 2, 3))
        return in_sigmas - 2 * (self.fixes - 1) * jnp.log(sigma)

    def _anchors(self, sigma: Array) -> Float[Array, "slots anchors 2"]:
        """The middle of each slot's densest cluster, and the fixes that lie nearest the others."""

        def remoteness(fix: tuple[Array, Array]) -> Array:
            return jnp.where(
                self.owner == fix[0], jnp.log(_squares(self.xy - fix[1]) + 1e-12), 0
            ).sum()

        order = jnp.lexsort(
            (lax.map(remoteness, (self.owner, self.xy), batch_size=256), self.owner)
        )
        first = jnp.searchsorted(jnp.asarray(self.owner)[order], jnp.arange(len(self.fixes)))
        rank = jnp.arange(_ANCHORS) % jnp.maximum(self.fixes, 1).astype(int)[:, None]
        fixes = jnp.take(jnp.asarray(self.xy)[order], first[:, None] + rank, axis=0, mode="clip")
        middle = self._reweighted(fixes[:, 0], lambda squares: 1 / (1 + squares / sigma**2))
        return jnp.concatenate([middle[:, None], fixes], axis=1)

    def _of_owner(self, by_slot: Array) -> Array:
        return jnp.take(by_slot, self.owner, axis=0, mode="clip")

    def _median(self) -> Float[Array, "slots 2"]:
        """The geometric median, by Weiszfeld's iteration, which a stray fix hardly moves."""
        return self._reweighted(jnp.asarray(self.mean), lambda squares: lax.rsqrt(squares + 1e-12))

    def _reweighted(self, start: Array, weight: Callable[[Array], Array]) -> Array:
        """The fixes' mean, weighted again and again by their squared distances from it."""
        total = partial(jax.ops.segment_sum, segment_ids=self.owner, num_segments=len(self.fixes))

        def step(_: Array, middle: Array) -> Array:
            squares = ((self.xy - self._of_owner(middle)) ** 2).sum(-1, keepdims=True)
            weights = weight(squares)
            return total(weights * self.xy) / jnp.maximum(total(weights), 1e-30)

        return lax.fori_loop(0, _MEDIAN_STEPS, step, start)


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


def _squares(offsets: Array) -> Array:
    return jnp.minimum((offsets**2).sum(-1), _HUGE)


def _log_claims(
    squares: Float[Array, "slots anchors anchors rings spokes"],
    log_heights: Float[Array, "slots anchors"],
) -> Float[Array, "slots anchors rings spokes"]:
    """Each anchor's share of its own nodes, from every anchor's squared distances to them.

    A claim falls as the fourth power of distance, and is weaker where the integrand is low.
    """
    handicap = jnp.exp(jnp.minimum((log_heights.max(1, keepdims=True) - log_heights) / 4, 40))
    squares = jnp.minimum(squares * handicap[..., None, None, None], _HUGE)
    least = lax.stop_gradient(squares.min(1))
    own = jnp.moveaxis(jnp.diagonal(squares, axis1=1, axis2=2), -1, 1)
    return 2 * (jnp.log(least) - jnp.log(own)) - jnp.log(((least[:, None] / squares) ** 2).sum(1))


def _rings(scale: Array, end: Array) -> tuple[Array, Array]:
    """Gauss's rule in t, for the radii scale sinh(t). Also the log of each node's area."""
    steps, weights = np.polynomial.legendre.leggauss(_RINGS)
    t = end * (steps + 1) / 2
    radii, widths = scale * jnp.sinh(t), scale * jnp.cosh(t) * end * weights / 2
    return radii, jnp.log(radii) + jnp.log(widths * (2 * np.pi / _SPOKES))


def _log_density(detection: Detection, values: Values) -> Callable[[Array, Array], Array]:
    return partial(detection.function.log_density, **values.of(detection.function))
