"""Tiny surveys whose posteriors can be summed exactly, in NumPy and with none of jscr's model.

All lie on one row of pixels of side 1, which is long enough for several tiles.
"""

from functools import cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gammaln, softmax, xlogy

_PIXELS, _TRAPS = np.arange(12) + 0.5, np.array([1.2, 2.7, 5.1, 6.6, 9.0, 10.8])
_SIGMA, _LAM0, _PSI = (20, 25), (6, 6), (2, 2)  # the priors: two gammas and a beta
_PRIORS = {"sigma": f"Gamma{_SIGMA}", "lam0": f"Gamma{_LAM0}", "psi": f"Beta{_PSI}"}
_SIGMAS = np.linspace(0.15, 2.2, 83)
# By sigma, pixel and trap.
_DETECTION = np.exp(-((_PIXELS[:, None] - _TRAPS) ** 2) / (2 * _SIGMAS[:, None, None] ** 2))


class Moments(NamedTuple):
    mean: float
    variance: float


class Known(NamedTuple):
    sections: dict[str, Any]  # of a config
    exact: dict[str, Moments]


@cache
def unmarked_counts() -> Known:
    """Every way to put up to M animals on the pixels, with lam0 integrated in closed form."""
    slots, counts = 6, np.array([2, 1, 0, 1, 3, 1])
    places = np.array(list(combinations_with_replacement(range(len(_PIXELS) + 1), slots)))
    animals = (places[..., None] == np.arange(len(_PIXELS))).sum(1)
    size, sums = animals.sum(1), animals @ _DETECTION
    orders = gammaln(size + 1) - gammaln(animals + 1).sum(1) - size * np.log(len(_PIXELS))
    shape, rate = _LAM0[0] + counts.sum(), _LAM0[1] + sums.sum(-1)
    logs = xlogy(counts, sums).sum(-1) - shape * np.log(rate)
    logs += _log_gamma_prior(_SIGMAS, _SIGMA)[:, None] + orders + _log_size_prior(size, slots)
    exact = _moments(logs, N=size, sigma=_SIGMAS[:, None], lam0=shape / rate)
    within = float((softmax(logs) * shape / rate**2).sum())
    exact["lam0"] = exact["lam0"]._replace(variance=exact["lam0"].variance + within)
    table = _trap_names().assign(occasion=1, count=counts)
    return Known(_with_traps({"counts": table}, {"M": slots}), exact)


@cache
def identified_animals() -> Known:
    slots, histories = 12, np.array([[2, 1, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 3, 0]])
    lam0, size = np.linspace(0.02, 4, 200), np.arange(len(histories), slots + 1)
    rates = lam0[:, None, None, None] * _DETECTION
    seen = sum(np.log(stats.poisson.pmf(x, rates).prod(-1).mean(-1)) for x in histories)
    unseen, missed = np.log(np.exp(-rates.sum(-1)).mean(-1)), size - len(histories)
    priors = _log_gamma_prior(lam0, _LAM0)[:, None] + _log_gamma_prior(_SIGMAS, _SIGMA)
    logs = (seen + priors)[..., None] + missed * unseen[..., None]
    logs += _log_size_prior(size, slots) + gammaln(size + 1) - gammaln(missed + 1)
    exact = _moments(logs, N=size, sigma=_SIGMAS[:, None], lam0=lam0[:, None, None])
    animal, trap = histories.nonzero()
    table = _trap_names().iloc[trap].assign(individual=animal, occasion=1)
    tables = {"encounters": table.assign(count=histories[animal, trap])}
    return Known(_with_traps(tables, {"M": slots, "marks": "all"}), exact)


@cache
def removal_counts() -> Known:
    """Two passes of some segments of a stream, on one occasion. An animal may be in any other."""
    slots, tau, surveyed, counts = 30, 1.5, [0, 1, 5, 8], np.array([[2, 1], [1, 0], [2, 0], [1, 1]])
    moves = softmax(-((_PIXELS[:, None] - _PIXELS) ** 2) / (2 * tau**2), axis=1)
    covered, caught = moves.mean(0)[surveyed].sum(), counts.sum()
    p, size = (np.arange(400)[:, None] + 0.5) / 400, np.arange(caught, slots + 1)
    logs = caught * np.log(p) + counts[:, 1].sum() * np.log(1 - p)
    logs = logs + (size - caught) * np.log(1 - covered * (1 - (1 - p) ** 2))
    logs += _log_size_prior(size, slots) + gammaln(size + 1) - gammaln(size - caught + 1)
    segments = pd.DataFrame({"segment": [f"S{at}" for at in range(12)], "x": _PIXELS, "y": 0.0})
    plots = segments.iloc[surveyed].rename(columns={"segment": "trap"})
    passes = pd.MultiIndex.from_product([plots["trap"], [1, 2]], names=["trap", "pass"])
    table = passes.to_frame(index=False).assign(occasion=1, count=counts.ravel())
    sections = {
        "data": {"traps": plots, "counts": table},
        "space": {"segments": segments},
        "model": {"observation": "removal", "M": slots},
        "priors": {"tau": tau, "p": "Beta(1, 1)", "psi": _PRIORS["psi"]},
    }
    return Known(sections, _moments(logs, N=size, p=p))


@cache
def observed_points() -> Known:
    cover, at, name = np.cos(_PIXELS), [0, 0, 2, 5, 6, 6, 7, 11], "beta_density[cover]"
    slope = np.linspace(-6, 6, 601)
    logs = np.log(softmax(slope[:, None] * cover, axis=1)[:, at]).sum(1) - slope**2 / 2
    sections = {
        "data": {"points": _pixels().iloc[at]},
        "space": {"pixels": _pixels().assign(cover=cover), "pixel_size": 1, "centers": "pixel"},
        "model": {"density": "~ cover"},
        "priors": {name: "Normal(0, 1)"},
    }
    return Known(sections, _moments(logs, **{name: slope}))


def _moments(log_weights: np.ndarray, **quantities: np.ndarray) -> dict[str, Moments]:
    weights, found = softmax(log_weights), {}
    for name, values in quantities.items():
        mean = float((weights * values).sum())
        found[name] = Moments(mean, float((weights * (values - mean) ** 2).sum()))
    return found


def _log_gamma_prior(values: np.ndarray, prior: tuple[int, int]) -> np.ndarray:
    return stats.gamma.logpdf(values, prior[0], scale=1 / prior[1])


def _log_size_prior(size: np.ndarray, slots: int) -> np.ndarray:
    return stats.betabinom.logpmf(size, slots, *_PSI)


def _pixels() -> pd.DataFrame:
    return pd.DataFrame({"x": _PIXELS, "y": 0.0})


def _trap_names() -> pd.DataFrame:
    return pd.DataFrame({"trap": [f"T{at}" for at in range(len(_TRAPS))]})


def _with_traps(tables: dict[str, Any], model: dict[str, Any]) -> dict[str, Any]:
    return {
        "data": {"traps": _trap_names().assign(x=_TRAPS, y=0.0), **tables},
        "space": {"pixels": _pixels(), "pixel_size": 1, "centers": "pixel"},
        "model": model,
        "priors": _PRIORS,
    }
