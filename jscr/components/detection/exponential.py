"""The exponential detection function: secr's EX, and HEX for a rate."""

import math
from typing import Any

from jscr.components.arrays import array_namespace
from jscr.components.detection.base import DetectionFunction

_SERIES_WITHIN = 0.25  # sigmas


class Exponential(DetectionFunction):
    """e = exp(-d / sigma). An animal's distance from its centre is then Gamma(2, sigma)."""

    name = "exponential"
    description = "an exponential function"
    reach = 18.0

    def log_detection(self, squared_distance: Any, sigma: Any) -> Any:
        xp = array_namespace(squared_distance, sigma)
        # The floor keeps the gradient finite where a centre lies on a trap.
        return xp.sqrt(xp.maximum(squared_distance, 1e-30)) * (-1 / sigma)

    def log_area(self, **_: Any) -> float:
        return math.log(math.tau)

    def radius(self, share: float, **_: Any) -> float:
        return float(array_namespace().gammaincinv(2, share))

    def share_within(self, squared_distance: Any, sigma: Any, **_: Any) -> Any:
        xp, r = (
            array_namespace(squared_distance, sigma),
            -self.log_detection(squared_distance, sigma),
        )
        # Near the centre the closed form cancels to nothing, so its series stands in.
        near = xp.minimum(r, _SERIES_WITHIN)
        series = 1 / 2 - near * (1 / 3 - near * (1 / 8 - near * (1 / 30 - near / 144)))
        closed = 1 - (1 + r) * xp.exp(-r)
        return xp.where(r < _SERIES_WITHIN, squared_distance / sigma**2 * series, closed)

    def simulate_distances(self, rng: Any, size: tuple[int, ...], **_: Any) -> Any:
        return rng.gamma(2.0, size=size)
