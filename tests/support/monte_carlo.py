"""Comparing a chain's averages with exact ones, in units of the Monte Carlo error."""

import numpy as np
from scipy import stats

BATCHES = 100
MAX_ERRORS = 4.5  # a right sampler goes beyond this once in 50,000 comparisons
MIN_EFFECTIVE = 500  # a chain that hardly moves has errors so wide that anything would pass


def standard_error(series):
    """Of the mean, by batch means."""
    series = np.asarray(series, float)
    batches = series[: len(series) // BATCHES * BATCHES].reshape(BATCHES, -1).mean(1)
    return batches.std(ddof=1) / np.sqrt(BATCHES)


def effective_size(series):
    return np.var(series) / standard_error(series) ** 2


def disagreement(series, exact):
    """What is wrong with the series' mean, or None. `exact` may be several estimates of it."""
    series, exact = np.asarray(series, float), np.atleast_1d(exact)
    found = f"{series.mean():.5g} for {exact.mean():.5g}"
    if np.ptp(series) == 0:
        return None if np.isclose(series[0], exact.mean(), atol=1e-9) else f"constant at {found}"
    error = np.hypot(standard_error(series), stats.sem(exact) if len(exact) > 1 else 0)
    errors, effective = (series.mean() - exact.mean()) / error, series.var() / error**2
    if not abs(errors) < MAX_ERRORS:
        return f"{found}, which is {errors:+.1f} standard errors"
    if effective < MIN_EFFECTIVE:
        return f"{found}, from only {effective:.0f} effective draws"
    return None


def assert_means(comparisons):
    """From names to pairs of a series and its exact mean."""
    assert comparisons
    faults = [f"{name}: {x}" for name, pair in comparisons.items() if (x := disagreement(*pair))]
    assert not faults, "\n".join(["The chain disagrees with the exact values.", *faults])


def assert_frequencies(draws, probabilities):
    """Independent draws of 0, 1, ... have these probabilities, and none that is impossible."""
    probabilities = np.asarray(probabilities, float) / np.sum(probabilities)
    counts = np.bincount(np.ravel(draws), minlength=len(probabilities))
    assert len(counts) == len(probabilities)
    possible = probabilities > 0
    assert not counts[~possible].any()
    assert stats.chisquare(counts[possible], counts.sum() * probabilities[possible]).pvalue > 1e-4
