"""The half-normal detection function, which the rate sums use unless they are handed another."""

from typing import Any

# Beyond this many sigma it is under 2e-8, a quarter of float32's rounding.
HALF_NORMAL_REACH = 6.0


def log_half_normal(squared_distance: Any, sigma: Any) -> Any:
    """log e = -d^2 / (2 sigma^2), for NumPy or JAX arrays that broadcast together."""
    return squared_distance * (-0.5 / sigma**2)
