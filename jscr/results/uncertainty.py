"""Estimates and intervals of any function of a fit's parameters, by either method."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from jscr.components.distributions import Z_975
from jscr.mcmc.run import evenly_spaced
from jscr.results.equations import LINKS, Values
from jscr.results.posterior import draws_of
from jscr.results.shifts import ENDS

_NUDGE = 1e-4  # in standard errors


class Uncertainty(ABC):
    """A function is evaluated at each of `values`, and its results are then described."""

    values: Values
    size: int  # of each array of `values`
    interval: tuple[str, str, str]  # the columns of the estimate, and of its interval's ends

    @abstractmethod
    def describe(self, results: np.ndarray, link: str) -> pd.DataFrame:
        """A row for each of (rows, size), with the columns of the fit's own summary."""

    def ends(self, results: np.ndarray, link: str) -> np.ndarray:
        """(3, rows): the estimate, and the two ends of its 95% interval."""
        return self.describe(results, link)[list(self.interval)].to_numpy().T


class _NamedDraws(Mapping[str, np.ndarray]):
    def __init__(self, posterior: xr.Dataset, chosen: np.ndarray) -> None:
        self._chosen, self._posterior = chosen, posterior

    def __getitem__(self, name: str) -> np.ndarray:
        return np.asarray(draws_of(self._posterior, name).ravel()[self._chosen], float)

    def __iter__(self) -> Iterator[str]:
        return map(str, self._posterior.variables)

    def __len__(self) -> int:
        return len(self._posterior.variables)


class Draws(Uncertainty):
    """Each posterior draw is transformed."""

    interval = "q50", "q2.5", "q97.5"

    def __init__(self, posterior: xr.Dataset, most: int | None = None) -> None:
        total = posterior.sizes["chain"] * posterior.sizes["draw"]
        self.size = min(total, most or total)
        chosen = evenly_spaced(total, self.size)
        self.values = _NamedDraws(posterior, chosen)

    def describe(self, results: np.ndarray, link: str) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            low, median, high = np.quantile(results, ENDS, axis=1)
            sd = results.std(1, ddof=min(self.size - 1, 1)) * (np.ptp(results, axis=1) > 0)
            columns = {"mean": results.mean(1), "sd": sd, "q2.5": low, "q50": median}
        return pd.DataFrame(columns | {"q97.5": high})


class DeltaMethod(Uncertainty):
    """Wald's intervals on the scale of the link, with slopes by central differences."""

    interval = "estimate", "lower", "upper"

    def __init__(
        self, links: Mapping[str, str], estimates: ArrayLike, covariance: ArrayLike
    ) -> None:
        """The estimates are on the scales of their links, where a far intercept is still linear."""
        middle, covariance = np.array(estimates, float), np.array(covariance, float)
        self._is_known = np.isfinite(covariance).all()
        covariance = covariance if self._is_known else np.zeros_like(covariance)
        errors = np.sqrt(np.diag(covariance))
        units = np.where(errors > 0, errors, 1)
        variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
        steps = _NUDGE * errors[:, None] * axes * np.sqrt(variances.clip(0))
        points = middle[:, None] + np.column_stack([0 * middle, steps, -steps])
        self.size, pairs = points.shape[1], zip(links.items(), points, strict=True)
        self.values = {name: LINKS[link][1](own) for (name, link), own in pairs}

    def describe(self, results: np.ndarray, link: str) -> pd.DataFrame:
        forward, inverse = LINKS[link]

        def error(values: np.ndarray) -> np.ndarray:
            up, down = np.split(values[:, 1:], 2, axis=1)
            slopes = np.where(up == down, 0, up - down) / (2 * _NUDGE)
            return np.linalg.norm(slopes, axis=1) if self._is_known else np.full(len(up), np.nan)

        with np.errstate(all="ignore"):
            linked = forward(results)
            lower, upper = (inverse(linked[:, 0] + z * error(linked)) for z in (-Z_975, Z_975))
            columns = {"estimate": results[:, 0], "se": error(results)}
        return pd.DataFrame(columns | {"lower": lower, "upper": upper})
