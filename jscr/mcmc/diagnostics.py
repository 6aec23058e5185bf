"""ArviZ's diagnostics, the same for the stopping rule as for the summary."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp

MAX_R_HAT = 1.01
# A lone chain is halved here and again by ArviZ, which wants four draws in each chain it is given.
_MIN_DRAWS = 8
_MIN_WEIGHTS = 30
_ALIKE = 0.01  # on the log scale


class Convergence(NamedTuple):
    """The worst figures over all quantities. `slowest` is the one with the least ESS."""

    ess: float
    r_hat: float
    slowest: str

    def reaches(self, min_ess: float) -> bool:
        return self.ess >= min_ess and self.r_hat <= MAX_R_HAT


class Diagnostics(NamedTuple):
    """One quantity's figures. They are NaN where they cannot be measured."""

    mcse: float
    ess_bulk: float
    ess_tail: float
    r_hat: float


def convergence(draws: Mapping[str, np.ndarray]) -> Convergence:
    """The least bulk ESS and greatest R-hat of the (chains, draws) arrays that are not constant.

    What cannot be measured, being too short or not finite, has ESS 0 and an infinite R-hat.
    """
    least, greatest, slowest = math.inf, -math.inf, ""
    for name, values in draws.items():
        if _size_behind(name) in draws or is_constant(values):
            continue
        ess, r_hat = _bulk_figures(np.asarray(values, dtype=float))
        if math.isnan(ess) or math.isnan(r_hat):
            ess, r_hat = 0.0, math.inf
        if ess < least:
            least, slowest = ess, name
        greatest = max(greatest, r_hat)
    return Convergence(least, greatest if slowest else 1.0, slowest)


def diagnose(draws: Mapping[str, np.ndarray]) -> dict[str, Diagnostics]:
    """Every quantity's figures. A constant has no Monte Carlo error, and no ESS or R-hat."""
    found = {name: _all_figures(np.asarray(values, dtype=float)) for name, values in draws.items()}
    for name in found:
        # Rescaling can break ties among folded draws, and D must not fail where N passed.
        if (size := _size_behind(name)) in found:
            found[name] = found[size]._replace(mcse=found[name].mcse)
    return found


def _size_behind(name: str) -> str:
    """`N[2005]` for `D[2005]`, which only rescales it. Empty for any other name."""
    return f"N{name[1:]}" if name.partition("[")[0] == "D" else ""


def pareto_smoothed(log_ratios: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, float]:
    """Importance weights as logs that are normalized, and the Pareto k of their tail.

    `efficiency` is the draws' effective sample size over their number. k is infinite for too few.
    """
    ratios = np.asarray(log_ratios, dtype=float)
    ratios = ratios - ratios.max()
    if len(ratios) < _MIN_WEIGHTS:
        return ratios - logsumexp(ratios), math.inf
    # Where the greatest weights are all alike there is no tail, and a fit to one would be noise.
    if np.quantile(ratios, 0.8) > -_ALIKE or np.sum(ratios == 0) >= 3 * len(ratios) ** 0.5:
        return ratios - logsumexp(ratios), 0.0
    # ArviZ takes log-likelihoods, which are the ratios' negatives.
    with np.errstate(all="ignore"):
        weights, k = array_stats.psislw(-ratios, min(efficiency, 1.0))
    if np.isnan(weights).any():  # ties in the tail, as from a chain that has hardly moved
        return ratios - logsumexp(ratios), math.inf
    return np.asarray(weights), float(np.nan_to_num(k, nan=math.inf, posinf=math.inf))


def pareto_k_threshold(draws: int) -> float:
    """Beyond this Pareto k, so many draws cannot give a reliable importance-weighted estimate."""
    return min(1 - 1 / math.log10(max(draws, 11)), 0.7)


def is_constant(values: np.ndarray) -> bool:
    return bool(values.size and values.min() == values.max())


def _measurable(values: np.ndarray) -> bool:
    return values.shape[1] >= _MIN_DRAWS and bool(np.isfinite(values).all())


def _bulk_figures(values: np.ndarray) -> tuple[float, float]:
    if not _measurable(values):
        return math.nan, math.nan
    half = values.shape[1] // 2
    chains = values if len(values) > 1 else np.vstack([values[:, :half], values[:, -half:]])
    # Chains stuck at different values have no variance within them: R-hat is rightly infinite.
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(array_stats.ess(values, method="bulk")), float(array_stats.rhat(chains))


def _all_figures(values: np.ndarray) -> Diagnostics:
    if is_constant(values):
        return Diagnostics(0.0, math.nan, math.nan, math.nan)
    if not _measurable(values):
        return Diagnostics(math.nan, math.nan, math.nan, math.nan)
    ess_bulk, r_hat = _bulk_figures(values)
    # ArviZ takes a range below 1e-15 for a constant, whatever the units.
    spread = float(np.ptp(values))
    with np.errstate(divide="ignore", invalid="ignore"):
        mcse = spread * float(array_stats.mcse(values / spread, method="mean"))
        ess_tail = float(array_stats.ess(values, method="tail", prob=(0.05, 0.95)))
    return Diagnostics(mcse, ess_bulk, ess_tail, r_hat)
