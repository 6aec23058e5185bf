"""summary.csv: how the estimates did over the replicates, each with its Monte Carlo error."""

import math

import numpy as np
import pandas as pd

FLAGS = ("not_converged", "pressed_on_M", "no_detections", "too_extreme")
_ESTIMATES = ("mean", "median", "mode")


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
        **{name: average(rows[name]) for name in _ESTIMATES},
        **{f"rrmse_{name}": relative_rmse(rows[name] - truth, true) for name in _ESTIMATES},
        **{f"bias_{name}": average(rows[name] - truth) for name in _ESTIMATES},
        "coverage": average(covered.astype(float).where(truth.notna())),
        "width": average(rows["q97.5"] - rows["q2.5"]),
        "cv": average(rows["sd"] / rows["mean"].abs().replace(0, np.nan)),
    }
    columns = {"truth": true, "replicates": len(rows), "flagged": int(flags.any(axis=1).sum())}
    for name, (value, error) in figures.items():
        columns |= {name: value, f"{name}_mcse": error}
    return columns | {flag: int(flags[flag].sum()) for flag in FLAGS}
