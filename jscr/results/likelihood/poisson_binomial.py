"""The number of successes in independent trials of unequal chances, exactly."""

import numpy as np

from jscr.results.scenes.laws import BERNOULLI

_TINY = np.finfo(float).tiny


def log_poisson_binomial(counts: np.ndarray, chances: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """In row r, each of `chances[r]` is tried `trials[r]` times, with `counts[r]` successes in all.

    That is the chance of none, times the sum over all sets of so many trials of the product of
    their odds. The sum for sets of n follows from that for n - 1 by one cumulative sum of positive
    numbers, so nothing cancels.
    """
    misses = BERNOULLI.log_miss(chances)
    logs = trials * misses.sum(axis=1)
    rows = np.flatnonzero(counts)
    made = np.arange(trials[rows].max(initial=1)) < trials[rows, None]
    odds = (chances[rows] * np.exp(-misses[rows]))[:, :, None] * made[:, None]
    odds = odds.reshape(len(rows), chances.shape[1] * made.shape[1])
    earlier = np.ones_like(odds)  # for each trial, the sum over sets of the trials before it
    for size in range(1, counts.max(initial=0) + 1):
        sums = np.cumsum(odds * earlier, axis=1)
        total = np.maximum(sums[:, -1:], _TINY)
        logs[rows] += np.log(total[:, 0])
        going_on = counts[rows] > size
        rows, odds = rows[going_on], odds[going_on]
        earlier = np.zeros_like(odds)
        earlier[:, 1:] = (sums / total)[going_on, :-1]
    return logs
