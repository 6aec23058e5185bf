"""Whether neighbouring traps have more alike counts than traps taken at random.

Animals that range over several traps are all that lets counts tell sigma, and so N. Under the model
the counts' covariance falls off with distance, over a range that is not known. So the test takes
the greatest standardized Moran's I over all ranges, and is calibrated by shuffling the traps.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from jscr.data import Survey
from jscr.problem.scales import Scales

LEVEL = 0.01  # strict, since it is for the data to show that they can tell N
_SHUFFLES = 999
_MAX_LAGS, _MAX_TRAPS, _MAX_PAIRS = 8, 5_000, 200_000
_ONE_STATION = 0.1  # of the spacing: traps so close see the same animals, whatever sigma is
_MIN_STATIONS = 5


@dataclass(frozen=True)
class Correlogram:
    """Without lags where the stations are too few, or their counts all alike."""

    stations: int
    p_value: float
    distance: np.ndarray  # (lags,): the mean over its pairs of stations
    moran: np.ndarray  # (lags,)
    by_chance: np.ndarray  # (2, lags): the central 95% for shuffled stations

    @property
    def correlated(self) -> bool:
        return self.p_value <= LEVEL


def survey_correlogram(survey: Survey, exposure: np.ndarray) -> Correlogram:
    """`exposure` is by trap and occasion."""
    assert survey.counts is not None
    rng = np.random.default_rng(0)  # the answer belongs to the data, and not to the sampler's seed
    traps = _patch(survey.xy, survey.counts, np.flatnonzero(survey.effort.any(axis=1)), rng)
    counts, spacing = survey.counts[traps].sum(axis=1), Scales(survey, None, None).spacing or 1.0
    return correlogram(survey.xy[traps], counts, exposure[traps].sum(axis=1), spacing, rng)


def correlogram(
    xy: np.ndarray,
    counts: np.ndarray,
    exposure: np.ndarray,
    spacing: float,
    rng: np.random.Generator,
) -> Correlogram:
    """With animals spread evenly, each trap's count would be in proportion to its exposure."""
    station = _stations(xy, _ONE_STATION * spacing)
    sums = np.column_stack([np.bincount(station, axis) for axis in xy.T])
    xy = sums / np.c_[np.bincount(station)]
    scores = _scores(np.bincount(station, counts), np.bincount(station, exposure))
    lags = _lags(xy, spacing) if len(xy) >= _MIN_STATIONS and scores.any() else []
    if not lags:
        return Correlogram(len(xy), 1.0, np.zeros(0), np.zeros(0), np.zeros((2, 0)))
    orders = np.tile(scores.astype(np.float32), (1 + _SHUFFLES, 1))
    orders[1:] = rng.permuted(orders[1:], axis=1)
    orders = np.ascontiguousarray(orders.T)
    products = np.array([np.einsum("so,so->o", orders, lag.sign() @ orders) for lag in lags], float)
    within = np.cumsum(products, axis=0)
    within -= within.mean(axis=1, keepdims=True)
    # The floor is for a range that holds every pair, where shuffling changes only the rounding.
    greatest = (within / np.maximum(within.std(axis=1, keepdims=True), 0.01)).max(axis=0)
    moran = products / [[lag.nnz] for lag in lags]
    return Correlogram(
        stations=len(xy),
        p_value=float(np.mean(greatest >= greatest[0] - 1e-3)),
        distance=np.array([lag.data.mean() for lag in lags]),
        moran=moran[:, 0],
        by_chance=np.quantile(moran[:, 1:], [0.025, 0.975], axis=1),
    )


def _patch(
    xy: np.ndarray, counts: np.ndarray, traps: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Of very many traps, those nearest to one that has records."""
    if len(traps) <= _MAX_TRAPS:
        return traps
    middle = xy[rng.choice(np.flatnonzero(counts.any(axis=1)) if counts.any() else traps)]
    return traps[np.argpartition(np.hypot(*(xy[traps] - middle).T), _MAX_TRAPS)[:_MAX_TRAPS]]


def _stations(xy: np.ndarray, within: float) -> np.ndarray:
    close = quick_tree(xy).query_pairs(within, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(close)), tuple(close.T)), shape=(len(xy), len(xy)))
    return connected_components(links, directed=False)[1]


def _scores(counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Residuals of one variance, so that they can be shuffled whatever the effort.

    A count's variance is its mean, from chance, plus a multiple of its square, from the animals.
    """
    expected = np.maximum(exposure * counts.sum() / exposure.sum(), 1e-9)
    residuals = counts - expected
    excess = max((residuals**2 - expected).sum() / (expected**2).sum(), 0)
    scores = residuals / np.sqrt(expected + excess * expected**2)
    return (scores - scores.mean()) / scores.std() if scores.std() > 1e-3 else np.zeros(len(scores))


def _lags(xy: np.ndarray, spacing: float) -> list[sparse.csr_array]:
    """The distances of each band's pairs. Bands are a spacing wide, and end at half the extent."""
    tree, ends = quick_tree(xy), spacing * (1.5 + np.arange(_MAX_LAGS))
    useful = ends <= np.hypot(*np.ptp(xy, axis=0)) / 2
    useful &= tree.count_neighbors(tree, ends) <= 2 * _MAX_PAIRS
    ends = ends[: max(np.count_nonzero(useful), 1)]
    first, second = tree.query_pairs(ends[-1], output_type="ndarray").T
    distance = np.hypot(*(xy[first] - xy[second]).T).astype(np.float32)
    band = np.searchsorted(ends[:-1], distance)
    members = (band == number for number in np.unique(band))
    shape = len(xy), len(xy)
    return [sparse.csr_array((distance[m], (first[m], second[m])), shape) for m in members]


def quick_tree(xy: np.ndarray) -> KDTree:
    return KDTree(xy, balanced_tree=False, compact_nodes=False)
