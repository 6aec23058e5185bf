"""Pareto-smoothed importance sampling. The tests hold it to ArviZ's, which is slow to import.

References:
    Vehtari, Simpson, Gelman, Yao and Gabry (2024). Pareto smoothed importance sampling. Journal of
    Machine Learning Research 25.
    Zhang and Stephens (2009). A new and efficient estimation method for the generalized Pareto
    distribution. Technometrics 51.
"""

import math

import numpy as np
from scipy.special import boxcox, logsumexp, softmax

_MIN_WEIGHTS = 30
_ALIKE = 0.01  # on the log scale
_PRIOR_K, _PRIOR_DRAWS = 0.5, 10  # k is shrunk toward the one, as if by so many draws


def pareto_smoothed(log_ratios: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, float]:
    """Importance weights as logs that are normalized, and the Pareto k of their tail.

    `efficiency` is the draws' effective sample size over their number. k is infinite for too few.
    """
    ratios = np.asarray(log_ratios, dtype=float)
    ratios, draws = ratios - ratios.max(), len(ratios)
    unsmoothed = ratios - logsumexp(ratios)
    if draws < _MIN_WEIGHTS:
        return unsmoothed, math.inf
    # Where the greatest weights are all alike there is no tail, and a fit to one would be noise.
    if np.quantile(ratios, 0.8) > -_ALIKE or np.sum(ratios == 0) >= 3 * draws**0.5:
        return unsmoothed, 0.0
    size = int(min(draws / 5, 3 * math.sqrt(draws / min(efficiency, 1.0))))
    threshold, *tail = np.argsort(ratios)[-size - 1 :]
    with np.errstate(all="ignore"):
        floor = np.exp(ratios[threshold])
        k, scale = _generalized_pareto(np.exp(ratios[tail]) - floor)
        quantiles = floor + scale * boxcox(size / np.arange(size - 0.5, 0, -1), k)
        ratios[tail] = np.minimum(np.log(quantiles), 0)
    if np.isnan(ratios).any():  # ties in the tail, as from a chain that has hardly moved
        return unsmoothed, math.inf
    return ratios - logsumexp(ratios), k


def pareto_k_threshold(draws: int) -> float:
    """Beyond this Pareto k, so many draws cannot give a reliable importance-weighted estimate."""
    return min(1 - 1 / math.log10(max(draws, 11)), 0.7)


def _generalized_pareto(excesses: np.ndarray) -> tuple[float, float]:
    """The shape k and the scale, from sorted values: at the posterior mean of k / scale."""
    size = len(excesses)
    nodes, quartile = 30 + math.isqrt(size), excesses[(size + 2) // 4 - 1]
    rates = (np.sqrt(nodes / (np.arange(nodes) + 0.5)) - 1) / (3 * quartile) - 1 / excesses[-1]
    shapes = np.log1p(np.outer(rates, excesses)).mean(axis=1)
    rate = softmax(size * (np.log(rates / shapes) - shapes)) @ rates
    k = np.log1p(rate * excesses).mean()
    return float((size * k + _PRIOR_DRAWS * _PRIOR_K) / (size + _PRIOR_DRAWS)), float(k / rate)
