"""The diagnostics, the same for the stopping rule as for the summary."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jscr.mcmc.efficiency import bulk_ess, halves, mean_ess, split_r_hat, tail_ess

MAX_R_HAT = 1.01
# A lone chain is halved twice for R-hat, which needs two draws in each part.
_MIN_DRAWS = 8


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


def is_constant(values: np.ndarray) -> bool:
    return bool(values.size and values.min() == values.max())


def _measurable(values: np.ndarray) -> bool:
    return values.shape[1] >= _MIN_DRAWS and bool(np.isfinite(values).all())


def _bulk_figures(values: np.ndarray) -> tuple[float, float]:
    if not _measurable(values):
        return math.nan, math.nan
    chains = values if len(values) > 1 else halves(values)
    # Chains stuck at different values have no variance within them: R-hat is rightly infinite.
    with np.errstate(divide="ignore", invalid="ignore"):
        return bulk_ess(values), split_r_hat(chains)


def _all_figures(values: np.ndarray) -> Diagnostics:
    if is_constant(values):
        return Diagnostics(0.0, math.nan, math.nan, math.nan)
    if not _measurable(values):
        return Diagnostics(math.nan, math.nan, math.nan, math.nan)
    (ess_bulk, r_hat), spread = _bulk_figures(values), float(np.ptp(values))
    with np.errstate(divide="ignore", invalid="ignore"):
        scaled = values / spread  # or the squares of tiny values would underflow
        mcse = spread * float(scaled.std(ddof=1)) / math.sqrt(mean_ess(scaled))
        return Diagnostics(mcse, ess_bulk, tail_ess(values), r_hat)
