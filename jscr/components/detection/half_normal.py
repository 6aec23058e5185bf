"""The half-normal detection function: secr's HN, and HHN for a rate."""

import math
from typing import Any

from jscr.components.arrays import array_namespace
from jscr.components.detection.base import DetectionFunction
from jscr_kernels.half_normal import HALF_NORMAL_REACH, log_half_normal


class HalfNormal(DetectionFunction):
    """e = exp(-d^2 / (2 sigma^2)), under which an animal's locations are bivariate normal."""

    name = "half-normal"
    description = "a half-normal function"
    is_normal = True
    reach = HALF_NORMAL_REACH
    log_detection = staticmethod(log_half_normal)

    def log_area(self, **_: Any) -> float:
        return math.log(math.tau)

    def radius(self, share: float, **_: Any) -> float:
        return math.sqrt(-2 * math.log1p(-share))

    def share_within(self, squared_distance: Any, sigma: Any, **_: Any) -> Any:
        logs = self.log_detection(squared_distance, sigma)
        return -array_namespace(logs).expm1(logs)

    def simulate_offsets(self, rng: Any, size: tuple[int, ...], **_: Any) -> Any:
        return rng.standard_normal((*size, 2))


HALF_NORMAL = HalfNormal()
