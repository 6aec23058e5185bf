"""How great a hazard can be before rounding is all that is left of a history's probability.

A history's odds give back a part of the hazard of never being detected. The proposal's tail
reaches rates at which that difference is noise. It would pass for a peak, and hold the chain.
"""

import math
from typing import Any

import numpy as np

from jscr.components.observation.poisson import POISSON
from jscr.surveys.traps.model.detection import Detection

_MOST_ROUNDING = 0.02  # in the log probability of one history


def hazard_limit(detection: Detection, has_sequences: bool, precision: Any) -> float:
    """Of one animal over the whole survey. Plain counts give nothing back, so have none."""
    if all(x == POISSON or x.bursts for x in detection.observation.models) and not has_sequences:
        return math.inf
    return _MOST_ROUNDING / float(np.finfo(precision).eps)
