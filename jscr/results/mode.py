"""The peak of a kernel density estimate."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

_BINS = 4096
# The peak is sought this many widths to each side of the densest half of the draws, so that a
# heavy tail cannot spread the bins too thin.
_REACH = 5
_NORMAL_IQR = 1.349


def mode(draws: np.ndarray, ess: float = float("nan")) -> float:
    """The kernel's width is Silverman's, for `ess` independent draws where that is known."""
    values = np.sort(draws, axis=None).astype(float)
    if not np.isfinite(values).all():
        return float("nan")
    start, end = _densest_half(values)
    if start == end:
        return start
    gaps = np.diff(values)
    step = gaps[gaps > 0].min()
    scale = min(values.std(), (end - start) / _NORMAL_IQR)
    # A kernel narrower than the step between whole numbers would give each its own peak.
    bandwidth = max(0.9 * scale * np.fmin(ess, len(values)) ** -0.2, 0.6 * step)
    low = max(values[0] - step / 2, start - _REACH * (end - start))
    high = min(values[-1] + step / 2, end + _REACH * (end - start))
    return float(np.clip(_peak(values, low, high, bandwidth), values[0], values[-1]))


def _densest_half(ordered: np.ndarray) -> tuple[float, float]:
    half = len(ordered) // 2
    first = int(np.argmin(ordered[half:] - ordered[: len(ordered) - half]))
    return float(ordered[first]), float(ordered[first + half])


def _peak(values: np.ndarray, low: float, high: float, bandwidth: float) -> float:
    # On the unit interval, bins stay distinct however narrow the posterior is.
    counts, _ = np.histogram((values - low) / (high - low), _BINS, range=(0, 1))
    width = (high - low) / _BINS
    # Reflection keeps the mass at a bound from leaking out, which would push the peak inward.
    density = gaussian_filter1d(counts.astype(float), bandwidth / width, mode="reflect")
    return low + (int(np.argmax(density)) + 0.5) * width
