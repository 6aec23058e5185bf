"""Comparing fits by MCMC: leave-one-out cross-validation (PSIS-LOO)."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from jscr.faults import Faults, listing, refusal
from jscr.mcmc.importance import pareto_k_threshold, pareto_smoothed
from jscr.results.checks import MIN_POINTWISE_DRAWS
from jscr.results.report import render
from jscr.results.result import Result
from jscr.results.summary import readable_comparison, readable_estimates
from jscr.results.units import density_unit
from jscr.results.verdict import FitWarning

# Below these a difference is negligible, or its standard error is not to be relied on.
_SMALL_DIFFERENCE, _FEW_CLUSTERS = 4.0, 100
_QUANTILES = ("q2.5", "q50", "q97.5")


@dataclass(frozen=True, repr=False)
class Comparison:
    """Some fits of the same records, ranked. `jscr.compare` makes one.

    Attributes:
        table: A DataFrame with a row for each fit, the best first.
        units: Of fits by MCMC, what was left out in turn.
        warnings: Each a `FitWarning`. docs/comparing.md lists their codes.
        average: Of fits by maximum likelihood, the model-averaged D.
        density_unit: That of its D, which is as in each fit's `summary`.
    """

    table: pd.DataFrame
    units: tuple[str, ...]
    warnings: tuple[FitWarning, ...]
    average: pd.DataFrame | None = None
    density_unit: str = ""

    @property
    def caption(self) -> str:
        """How to read the table."""
        if self.average is None:
            return (
                f"A higher elpd predicts better. Left out in turn: {'; '.join(self.units)}. "
                f"D is animals {self.density_unit}."
            )
        return (
            f"A lower AICc is better. D is expected density {self.density_unit}, and averaged "
            "over the models it is:"
        )

    def __repr__(self) -> str:
        tables = [table.to_string() for table in (self.table, self.average) if table is not None]
        return "\n".join([*tables, *map(str, self.warnings)])

    def _repr_html_(self) -> str:
        rows, average = readable_comparison(self.table), self.average
        averaged = None if average is None else readable_estimates(average)
        return render("comparison.html", comparison=self, rows=rows, averaged=averaged)


@dataclass(frozen=True)
class _Score:
    elpd: np.ndarray  # of each cluster of points, such as a trap's counts
    fitted: float  # the log density of the data without leaving any out
    high_k: int
    points: int


def compare_results(results: Mapping[str, Result]) -> Comparison:
    _require_comparable(results)
    scores = {name: _score(result) for name, result in results.items()}
    scores = dict(sorted(scores.items(), key=lambda item: -item[1].elpd.sum()))
    best = next(iter(scores.values()))
    rows = {name: _row(score, best, results[name]) for name, score in scores.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit")
    first = next(iter(results.values()))
    left_out = tuple(term.attrs["unit"] for term in first.log_likelihood.values())
    warnings = *_score_warnings(table, best), *_fit_warnings(results)
    return Comparison(table, left_out, warnings, density_unit=density_unit(first.config))


def require_several(fits: Collection[str]) -> None:
    if len(fits) < 2:
        raise refusal("compare", "There is nothing to compare with.", "Give two or more fits.")


def _require_comparable(results: Mapping[str, Result]) -> None:
    require_several(results)
    faults = Faults()
    data = {
        name: {str(kind): term.attrs["data"] for kind, term in result.log_likelihood.items()}
        for name, result in results.items()
    }
    first = next((name for name in data if data[name]), "")
    for name, own in data.items():
        if not own:
            problem = (
                "It has no pointwise log-likelihoods: the survey is too large for them by default, "
                f"or the run kept fewer than {MIN_POINTWISE_DRAWS} draws."
            )
            faults.add(name, problem, "Fit it to the end with [output] check_draws = 1000.")
        elif own != data[first]:
            kinds = [kind for kind in own | data[first] if own.get(kind) != data[first].get(kind)]
            problem = f"It is not fitted to the same data as {first}: the {listing(kinds)} differ."
            remedy = (
                "Compare fits of the same records and the same [model] marks. Counts that were "
                "reduced to binary are other data."
            )
            faults.add(name, problem, remedy)
    faults.raise_any()


def _score(result: Result) -> _Score:
    ess = result.summary()["ess_bulk"].min()
    parts = [_score_term(term, ess) for term in result.log_likelihood.values()]
    return _Score(
        np.concatenate([part.elpd for part in parts]),
        sum(part.fitted for part in parts),
        sum(part.high_k for part in parts),
        sum(part.points for part in parts),
    )


def _score_term(term: xr.DataArray, ess: float) -> _Score:
    by_point = term.to_numpy().reshape(-1, term.shape[-1]).T.astype(float)
    draws = by_point.shape[1]
    efficiency = ess / draws if ess > 0 else 1.0
    log_weights, k = zip(*(pareto_smoothed(-logs, efficiency) for logs in by_point), strict=True)
    elpd = logsumexp(by_point + np.array(log_weights), axis=1)
    _, cluster = np.unique(term[term.attrs["cluster"]], return_inverse=True)
    fitted = (logsumexp(by_point, axis=1) - math.log(draws)).sum()
    high_k = int(np.count_nonzero(np.array(k) > pareto_k_threshold(draws)))
    return _Score(np.bincount(cluster, elpd), fitted, high_k, len(by_point))


def _row(score: _Score, best: _Score, result: Result) -> dict[str, float]:
    gaps, density = score.elpd - best.elpd, result.summary().reindex(["D"]).iloc[0]
    if "session" in result.posterior.dims:  # the mean over the sessions
        mean = result.posterior["D"].mean("session")
        density = pd.Series(np.quantile(mean, [0.025, 0.5, 0.975]), _QUANTILES)
    return {
        "elpd": score.elpd.sum(),
        "se": _error_of_sum(score.elpd),
        "difference": gaps.sum(),
        "difference_se": _error_of_sum(gaps),
        "p_loo": score.fitted - score.elpd.sum(),
        "high_k": score.high_k,
        **{f"D_{end}": density[end] for end in _QUANTILES},
    }


def _error_of_sum(values: np.ndarray) -> float:
    return math.sqrt(len(values) * values.var(ddof=1)) if len(values) > 1 else math.inf


def _score_warnings(table: pd.DataFrame, best: _Score) -> Iterator[FitWarning]:
    if len(unreliable := table["high_k"][table["high_k"] > 0]):
        where = listing(f"{count:,} in {name}" for name, count in unreliable.items())
        yield FitWarning(
            "high_pareto_k",
            f"Of the {best.points:,} points, some sway a fit too much to be left out by "
            f"reweighting (a high Pareto k): {where}. Those scores are unreliable, and too good.",
            "Trust only a difference far larger than the number of such points. More draws, with "
            "[output] check_draws, may help.",
        )
    others = table.iloc[1:]
    close = -others["difference"] < np.maximum(2 * others["difference_se"], _SMALL_DIFFERENCE)
    if close.any():
        yield FitWarning(
            "small_difference",
            f"The data cannot tell {table.index[0]} from {listing(others.index[close])}: the "
            f"difference is under {_SMALL_DIFFERENCE:g}, or under two standard errors.",
            "Choose on other grounds, and report each where their estimates differ.",
        )
    if len(best.elpd) < _FEW_CLUSTERS:
        yield FitWarning(
            "few_points",
            f"The standard errors are based on only {len(best.elpd)} traps, animals or occasions, "
            "and tend to be too small.",
            "Take a difference of two or three standard errors as a hint, and no more.",
        )


def _fit_warnings(results: Mapping[str, Result]) -> Iterator[FitWarning]:
    terms = next(iter(results.values())).log_likelihood
    if conditional := [name for name, term in terms.items() if term.attrs["conditional"]]:
        yield FitWarning(
            "conditional_likelihood",
            f"The {listing(conditional)} are predicted given activity centres, which the other "
            "records at the same traps pin down. Fits with very different N can do that equally.",
            "Use this to compare formulas for detection. Do not use it to choose a prior, a state "
            "space or a value of N, and expect it to say little about density formulas.",
        )
    if cut := [name for name, r in results.items() if r.config.model.detection_from == "marked"]:
        yield FitWarning(
            "cut_model",
            f"A cut is not a posterior, so reweighting does not leave a point out: {listing(cut)}.",
            'Compare the models with detection_from = "all".',
        )
    if unfinished := [name for name, result in results.items() if not result.converged]:
        message = f"The chains did not reach their target in {listing(unfinished)}."
        yield FitWarning("not_converged", message, "Finish those fits first.")
