"""How far a flaw moves D, in D's own posterior standard deviations and on the log scale.

A shift is that of the estimate or of an end of its 95% interval, whichever moves most. Each is a
rough figure from the draws at hand, with no refit. docs/verdict.md sets them beside true shifts.
"""

import math
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from jscr.components.distributions import Z_975

Severity = Literal["minor", "assumption", "moderate", "severe"]
# With these biases a 95% interval covers 92% of the time, and half of the time.
MODERATE, SEVERE = 0.5, 2.0
ENDS = (0.025, 0.5, 0.975)
_QUANTILE_ERROR = 2.67  # of the 2.5% point of one normal draw, in sds
_ERRORS = 3  # so many Monte Carlo errors may well occur
_CUTS = np.linspace(-3, 5, 161)  # where a standard normal may have been cut off


def severity_of(shift: float | None) -> Severity:
    """What cannot be weighed is taken to matter."""
    if shift is None:
        return "moderate"
    return "severe" if shift >= SEVERE else "moderate" if shift >= MODERATE else "minor"


def log_sizes(sizes: np.ndarray) -> np.ndarray:
    """log D, up to a constant. The half is for draws with no animal."""
    return np.log(np.ravel(sizes) + 0.5)


def spread(sizes: np.ndarray) -> float:
    """The sd of log D. However sure N is, a change of under one animal does not count."""
    return max(float(log_sizes(sizes).std()), 1 / (float(np.mean(sizes)) + 1))


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """0 if either is constant."""
    first, second = np.ravel(first), np.ravel(second)
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0


def by_bias(sizes: np.ndarray, log_bias: np.ndarray) -> float:
    """If each draw of D is too high by its own factor."""
    logs = log_sizes(sizes)
    moves = np.quantile(logs, ENDS) - np.quantile(logs - log_bias, ENDS)
    return float(np.abs(moves).max()) / spread(sizes)


def by_variance(ratio: float, share: float = 1.0) -> float:
    """If this share of the variance of log D should be so many times as large."""
    return Z_975 * (math.sqrt(1 + share * max(ratio - 1, 0)) - 1)


def by_truncation(values: np.ndarray, bound: float) -> float:
    """Of the interval's end that a bound holds back, in the values' own sds.

    The values are taken for a truncated normal, through their median and their nearer decile.
    """
    gaps = np.abs(np.ravel(values) - bound)
    near, far = np.quantile(gaps, [0.1, 0.5])
    if not gaps.std() or not far:
        return math.inf
    decile, median, end = (_CUTS - ndtri(share * ndtr(_CUTS)) for share in (0.9, 0.5, 0.975))
    at = np.argmin(np.abs(decile / median - near / far))
    return float((Z_975 - _CUTS[at] + end[at]) * far / median[at] / gaps.std())


def by_monte_carlo_error(ess: float) -> float:
    return _ERRORS * _QUANTILE_ERROR / math.sqrt(ess)


def by_disagreement(r_hat: float) -> float:
    """The chains' means have an sd of about sqrt(R-hat^2 - 1)."""
    return _ERRORS * math.sqrt(max(r_hat**2 - 1, 0))
