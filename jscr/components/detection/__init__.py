"""Detection functions, by their names in `[model] detection`. A new one is a file and an entry."""

from jscr.components.detection import exponential, half_normal, hazard_rate
from jscr.components.detection.base import DetectionFunction
from jscr.components.parameters import Registry

_BUILT_IN = (half_normal.HalfNormal(), exponential.Exponential())
DETECTION_FUNCTIONS = Registry[DetectionFunction](DetectionFunction, "rate sums", _BUILT_IN)
DETECTION_FUNCTIONS.add_replaceable(hazard_rate.HazardRate())


def register_detection(function: type[DetectionFunction]) -> type[DetectionFunction]:
    """Make a detection function available as `[model] detection`, in this process.

    Args:
        function: A subclass of `DetectionFunction`. It replaces any of yours with the same name.

    Returns:
        The same class, so that this can be used as a decorator.

    Raises:
        InputError: If it lacks a part, its name is one of jscr's, or e breaks an assumption.
    """
    DETECTION_FUNCTIONS.register(function)
    return function
