"""A study's tables: performance with its Monte Carlo errors, precision by design, calibration."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from jscr.components.parameters import base_name
from jscr.simulation.setting import Setting

FLAGS = ("not_converged", "pressed_on_M", "no_detections", "too_extreme")
_POINT_ESTIMATES = ("mean", "median", "mode")
_SIZE = ["effort", "marked", "collared"]  # a design is smaller by the first of these that differs
_PRECISION = ["cv", "cv_mcse", "rrmse_mean", "rrmse_mean_mcse", "coverage"]
FALSE_ALARMS = 0.01  # the chance that a right fit fails, over all the quantities of one setting
_TESTS = ("p_shift", "p_spread", "p_shape")


def summarize_replicates(replicates: pd.DataFrame) -> pd.DataFrame:
    """A row for each setting and parameter. Flagged replicates are counted, and kept in."""
    groups = replicates.groupby(["setting", "parameter"], sort=False)
    return pd.DataFrame(
        {"setting": setting, "parameter": name, **_figures(rows)}
        for (setting, name), rows in groups
    )


def average(values: pd.Series) -> tuple[float, float]:
    """The mean, and its Monte Carlo error."""
    if values.min() == values.max():  # exactly, as a given truth must be
        return float(values.iloc[0]), 0.0 if len(values) > 1 else math.nan
    return float(values.mean(skipna=False)), float(values.std(skipna=False) / len(values) ** 0.5)


def relative_rmse(errors: pd.Series, truth: float) -> tuple[float, float]:
    """Its Monte Carlo error is by the delta method."""
    square, error = average(errors**2)
    if not truth:
        return math.nan, math.nan
    root = math.sqrt(square)
    return root / abs(truth), (error / (2 * root) if root else 0.0) / abs(truth)


def _figures(rows: pd.DataFrame) -> dict[str, float]:
    truth, flags = rows["truth"], rows[list(FLAGS)]
    covered = (rows["q2.5"] <= truth) & (truth <= rows["q97.5"])
    true = average(truth)[0]
    figures = {
        **{name: average(rows[name]) for name in _POINT_ESTIMATES},
        **{f"rrmse_{name}": relative_rmse(rows[name] - truth, true) for name in _POINT_ESTIMATES},
        **{f"bias_{name}": average(rows[name] - truth) for name in _POINT_ESTIMATES},
        "coverage": average(covered.astype(float).where(truth.notna())),
        "width": average(rows["q97.5"] - rows["q2.5"]),
        "cv": average(rows["sd"] / rows["mean"].abs().replace(0, np.nan)),
    }
    if str(rows["parameter"].iloc[0]).startswith("beta_"):
        figures["power"] = average(_finds_effect(rows).astype(float))
    columns = {"truth": true, "replicates": len(rows), "flagged": int(flags.any(axis=1).sum())}
    for name, (value, error) in figures.items():
        columns |= {name: value, f"{name}_mcse": error}
    return columns | {flag: int(flags[flag].sum()) for flag in FLAGS}


def _finds_effect(rows: pd.DataFrame) -> pd.Series:
    """Whether the 95% interval leaves out 0, and not on the wrong side of it."""
    is_above, is_below = rows["q2.5"] > 0, rows["q97.5"] < 0
    return (is_above & ~(rows["truth"] < 0)) | (is_below & ~(rows["truth"] > 0))


def size_of(setting: Setting) -> dict[str, Any]:
    """The most traps of any session, and totals of the rest."""
    efforts = [part.problem.survey.effort for part in setting.parts]
    sizes = [part.sizes for part in setting.parts]
    return {
        "traps": max(map(len, efforts)),
        "occasions": sum(effort.shape[1] for effort in efforts),
        "effort": float(sum(effort.sum() for effort in efforts)),
        "marked": sum(own.most_marked for own in sizes if own.marks != "all"),
        "collared": sum(own.collared for own in sizes),
    }


def of_abundance(summary: pd.DataFrame) -> pd.DataFrame:
    """Each setting's row of N. Of several sessions, it is that of the one with the greatest CV."""
    rows = summary[summary["parameter"].map(base_name) == "N"]
    is_single = (rows["parameter"] == "N").groupby(rows["setting"]).transform("any")
    rows = rows[~is_single | (rows["parameter"] == "N")]
    return rows.sort_values("cv", ascending=False).drop_duplicates("setting").sort_index()


def design_table(
    summary: pd.DataFrame, settings: Sequence[dict[str, Any]], target_cv: float | None
) -> pd.DataFrame:
    """Designs compete only with those that share their other varied keys, such as a true sigma."""
    columns = ["setting", *_PRECISION, "replicates", "flagged"]
    figures = of_abundance(summary)[columns]
    sizes = pd.DataFrame([setting["size"] for setting in settings]).rename_axis("setting")
    table = sizes.reset_index().merge(figures)
    if target_cv is None:
        return table
    conditions = [
        str([value for name, value in settings[at]["labels"].items() if not _is_design(name)])
        for at in table["setting"]
    ]
    table = table.assign(reaches_target=table["cv"] <= target_cv)
    reaching = table.assign(conditions=conditions)[table["reaches_target"]]
    smallest = reaching.sort_values([*_SIZE, "cv"]).drop_duplicates("conditions").index
    return table.assign(smallest=table.index.isin(smallest))


def _is_design(name: str) -> bool:
    return name.startswith("design.") or name == "truth.m"


def can_calibrate(setting: Setting) -> bool:
    """Whether all that has a prior was drawn from it. Known marks' m and points' N have none."""
    truth = setting.problem.config.truth
    no_prior = {"m"} if setting.sizes.marks == "known" else set()
    no_prior |= set() if setting.problem.is_augmented else {"N", "D"}
    return bool(truth and truth.from_prior and set(map(base_name, truth.values)) <= no_prior)


def calibration_table(replicates: pd.DataFrame) -> pd.DataFrame:
    """Three tests of each setting and parameter, held together to FALSE_ALARMS by Bonferroni."""
    ranked = replicates[
        replicates["rank"].notna() & (replicates["parameter"].map(base_name) != "D")
    ]
    groups = ranked.groupby(["setting", "parameter"], sort=False)["rank"]
    rows = [(*key, len(ranks), *uniformity(ranks.to_numpy())) for key, ranks in groups]
    table = pd.DataFrame(rows, columns=["setting", "parameter", "replicates", *_TESTS])
    tests = len(_TESTS) * table.groupby("setting")["parameter"].transform("size")
    adjusted = np.minimum(table[list(_TESTS)].min(axis=1) * tests, 1)
    return table.assign(p_adjusted=adjusted, passed=adjusted > FALSE_ALARMS)


def uniformity(ranks: np.ndarray) -> tuple[float, float, float]:
    """p-values for a biased posterior, for one too wide or too narrow, and for any other flaw."""
    scores, count = stats.norm.ppf(ranks), len(ranks)
    squares, chi2 = (scores**2).sum(), stats.chi2(count)
    return (
        float(2 * stats.norm.sf(abs(scores.sum()) / np.sqrt(count))),
        float(2 * min(chi2.cdf(squares), chi2.sf(squares))),
        float(stats.kstest(ranks, "uniform").pvalue),
    )
