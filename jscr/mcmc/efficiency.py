"""Effective sample sizes and R-hat, of (chains, draws) arrays.

The tests hold them to ArviZ's, which would take a second to import.

References:
    Vehtari, Gelman, Simpson, Carpenter and Burkner (2021). Rank-normalization, folding, and
    localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16.
"""

import numpy as np
from scipy.special import ndtri


def ranks(values: np.ndarray) -> np.ndarray:
    """From 1, over the whole array. Ties share the mean of their ranks."""
    _, which, ties = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(ties) - (ties - 1) / 2)[which].reshape(np.shape(values))


def bulk_ess(values: np.ndarray) -> float:
    return _ess(_normal_scores(halves(values)))


def tail_ess(values: np.ndarray) -> float:
    """The lesser of those of the 5% and 95% quantiles."""
    return min(mean_ess(1.0 * (values <= end)) for end in np.quantile(values, [0.05, 0.95]))


def mean_ess(values: np.ndarray) -> float:
    return _ess(halves(values))


def split_r_hat(values: np.ndarray) -> float:
    """The greater of those of the draws and of their distances from the median."""
    split = halves(values)
    return max(_r_hat(_normal_scores(x)) for x in (split, np.abs(split - np.median(split))))


def halves(values: np.ndarray) -> np.ndarray:
    """Each chain as two."""
    half = values.shape[1] // 2
    return np.vstack([values[:, :half], values[:, -half:]])


def _normal_scores(values: np.ndarray) -> np.ndarray:
    return ndtri((ranks(values) - 3 / 8) / (values.size + 1 / 4))


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """That within a chain, and the estimate of the posterior's."""
    within, draws = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    return within, within * (draws - 1) / draws + chains.mean(axis=1).var(ddof=1)


def _r_hat(chains: np.ndarray) -> float:
    within, whole = _variances(chains)
    return float(np.sqrt(whole / within))


def _ess(chains: np.ndarray) -> float:
    """By Geyer's initial monotone sequence."""
    if np.ptp(chains) == 0:
        return float(chains.size)
    (within, whole), draws = _variances(chains), chains.shape[1]
    spectra = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 << draws.bit_length())
    covariances = np.fft.irfft((np.abs(spectra) ** 2).mean(axis=0))[:draws] / draws
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / whole)
    pairs = correlations[: 2 * max((draws - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    even = correlations[2 * last]
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + even * (even > 0 or pairs[last] >= 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
