"""The hazard-rate detection function: secr's HR, and HHR for a rate."""

import math
from typing import Any, ClassVar

import numpy as np

from jscr.components.arrays import array_namespace
from jscr.components.detection.base import DetectionFunction, Ranges
from jscr.components.distributions import POSITIVE
from jscr.components.parameters import ParameterSpec

# Beyond these logs of t, e is t or 1 to float64's rounding.
_LOG_FAINT, _LOG_CERTAIN = -40.0, 4.0
# The incomplete gamma function is a series below this t, and a continued fraction above it.
_SERIES_BELOW, _TERMS, _LEVELS = 3.0, 15, 5
_BISECTIONS = 60
_LEAST_TYPICAL_SHAPE = 3.0


class HazardRate(DetectionFunction):
    """e = 1 - exp(-t), where t = (d / sigma)^-shape. It has a shoulder, and a power's tail."""

    name = "hazard-rate"
    description = "a hazard-rate function"
    parameters = (
        ParameterSpec(
            "shape",
            POSITIVE,
            "the power of distance with which detection falls far from the centre",
            "LogNormal(1.38629, 0.6)",
            "centred on 4",
        ),
    )
    finite_area_above: ClassVar = {"shape": 2.0}
    reach = math.inf

    def log_detection(self, squared_distance: Any, sigma: Any, **own: Any) -> Any:
        log_t = _log_t(squared_distance, sigma, own["shape"])
        xp = array_namespace(log_t)
        raised = xp.maximum(log_t, _LOG_FAINT)
        return xp.log(-xp.expm1(-xp.exp(xp.minimum(raised, _LOG_CERTAIN)))) + (log_t - raised)

    def log_area(self, **own: Any) -> Any:
        xp, order = array_namespace(own["shape"]), _order(own["shape"])
        return xp.where(own["shape"] > 2, math.log(math.pi) + xp.gammaln(order), math.inf)

    def share_within(self, squared_distance: Any, sigma: Any, **own: Any) -> Any:
        shape = own["shape"]
        log_t, order = _log_t(squared_distance, sigma, shape), _order(shape)
        xp = array_namespace(log_t)
        # The share is (d / sigma)^2 e / Gamma(order), plus the regularized Gamma(order, t).
        t = xp.exp(xp.clip(log_t, math.log(_SERIES_BELOW), _LOG_CERTAIN))
        above, below = 1.0, t + 2 * _LEVELS + 1 - order
        for k in range(_LEVELS, 0, -1):
            above, below = below, (t + 2 * k - 1 - order) * below - k * (k - order) * above
        squares = xp.minimum(squared_distance, sigma**2) / sigma**2
        near = squares * xp.exp(-xp.gammaln(order)) * (1 - xp.exp(-t) * (1 - t * above / below))
        far = -xp.expm1(_log_beyond(xp.minimum(log_t, math.log(_SERIES_BELOW)), order))
        return xp.where(shape > 2, xp.where(log_t < math.log(_SERIES_BELOW), far, near), 0)

    def radius(self, share: Any, **own: Any) -> Any:
        """On the host. It is infinite where A is, and may overflow where A nearly is."""
        shape, share = float(own["shape"]), np.asarray(share, float)
        if shape <= 2:
            return np.full(share.shape, math.inf)
        low, high = np.full(share.shape, -30.0), np.full(share.shape, 40 / (shape - 2) + 1)
        with np.errstate(over="ignore"):
            for _ in range(_BISECTIONS):  # of the radius's logarithm
                middle = (low + high) / 2
                within = self.share_within(np.exp(2 * middle), 1.0, shape=shape)
                # Far out, the squared distance is too large for `share_within`.
                beyond = _log_beyond(-shape * np.maximum(middle, 0), _order(shape))
                short = np.where(middle > 0, beyond > np.log1p(-share), within < share)
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            return np.exp(high)

    def simulate_distances(self, rng: Any, size: tuple[int, ...], **own: Any) -> Any:
        """e is a mixture of discs with the radius t^(-1 / shape), where t is exponential.

        Weighted by their areas t is Gamma(order), which is Gamma(1 + order) U^(1 / order). That is
        taken in logarithms, since it underflows where shape is near 2.
        """
        shape, larger = own["shape"], rng.gamma(1 + _order(own["shape"]), size=size)
        xp = array_namespace(larger)
        log_t = xp.log(larger) + xp.log1p(-rng.random(size)) / _order(shape)
        return xp.sqrt(rng.random(size)) * xp.exp(-log_t / shape)

    def ranges(self, **own: Any) -> Ranges:
        """Towards a shape of 2, ever more of A lies far beyond any trap.

        So the spread and the area, which only guide defaults and steps, stop growing at 3.
        """
        typical = super().ranges(shape=max(float(own["shape"]), _LEAST_TYPICAL_SHAPE))
        return super().ranges(**own)._replace(spread=typical.spread, area=typical.area)


def _log_t(squared_distance: Any, sigma: Any, shape: Any) -> Any:
    xp = array_namespace(squared_distance, sigma, shape)
    # The limits keep it finite where a centre lies on a trap, and where a square has overflowed.
    return shape * (xp.log(sigma) - xp.log(xp.clip(squared_distance, 1e-30, 1e38)) / 2)


def _order(shape: Any) -> Any:
    """1 - 2 / shape, so that A = pi sigma^2 Gamma(order). It is held above 0, to avoid NaN."""
    return array_namespace(shape).maximum((shape - 2) / shape, 1e-12)


def _log_beyond(log_t: Any, order: Any) -> Any:
    """The log of the share of A beyond the distance that has this t, if t is small."""
    xp = array_namespace(log_t, order)
    t, series = xp.exp(log_t), 0.0
    for k in range(_TERMS, 0, -1):
        series = -t * (series + order / (order + k) / float(math.factorial(k + 1)))
    return order * log_t + xp.log1p(series) + (xp.log1p(-order) - xp.gammaln(1 + order))
