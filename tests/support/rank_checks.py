"""Simulation-based calibration: among a right sampler's draws, the truth's rank is uniform."""

import os

import numpy as np
from scipy import stats

from tests.support.toy_fits import fit
from tests.support.toy_simulator import simulate

REPLICATES = int(os.environ.get("JSCR_CALIBRATION_REPLICATES", 200))
FALSE_ALARMS = 0.002  # the chance that one right model fails, over all its quantities and tests
_MIN_KEPT = 8


def rank_fractions(toy, *, design=None, fitted=None, usable=None, replicates=None, **sampler):
    """For each quantity, one number in (0, 1) a replicate.

    Surveys that are not `usable` are simulated again. A choice made from the data alone leaves each
    posterior as it is, and so the ranks uniform; it can keep the arrays to one compiled shape.
    """
    generator, fractions = np.random.default_rng(0), {}
    for seed in range(replicates or REPLICATES):
        truth, data = simulate(toy, generator, **design or {})
        while usable and not usable(data):
            truth, data = simulate(toy, generator, **design or {})
        draws = fit(fitted or toy, data, centers=False, seed=seed, **sampler).draws
        for name, value in truth.items():
            fractions.setdefault(name, []).append(rank_fraction(value, draws[name][0], generator))
    return fractions


def rank_fraction(truth, chain, generator):
    """The rank among draws an autocorrelation time or more apart, with ties broken at random."""
    stride = min(int(np.ceil(2 * autocorrelation_time(chain))), len(chain) // _MIN_KEPT)
    kept = chain[::stride]
    below, tied = (kept < truth).sum(), (kept == truth).sum()
    return (below + generator.random() * (tied + 1)) / (len(kept) + 1)


def autocorrelation_time(chain):
    """Draws for each effective one, by Geyer's initial positive sequence."""
    if np.ptp(chain) == 0:
        return 1.0
    spectrum = np.abs(np.fft.rfft(chain - chain.mean(), 2 * len(chain))) ** 2
    covariances = np.fft.irfft(spectrum)[: len(chain) // 2 * 2]
    pairs = covariances.reshape(-1, 2).sum(1) / covariances[0]
    return max(2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1, 1.0)


def miscalibrated(fractions):
    """The tests that fail, after Bonferroni's correction, with their p-values."""
    found = {}
    for name, values in fractions.items():
        scores, count = stats.norm.ppf(values), len(values)
        spread = stats.chi2(count).cdf((scores**2).sum())
        found[f"{name}: shift"] = 2 * stats.norm.sf(abs(scores.sum()) / np.sqrt(count))
        found[f"{name}: spread"] = 2 * min(spread, 1 - spread)
        found[f"{name}: shape"] = stats.kstest(values, "uniform").pvalue
    return {test: p for test, p in found.items() if not p > FALSE_ALARMS / len(found)}
