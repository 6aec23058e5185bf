"""The plots of a study: performance against what was varied, precision against cost, and ranks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from jscr.study.crossing import described

_COLOURS = ("#0f6b73", "#e69f00", "#7b61b8", "#56b4e9", "#c2410c", "#5b6b76")
_PANELS = {
    "bias_mean": ("bias of the mean", 0.0),
    "rrmse_mode": ("relative RMSE of the mode", None),
    "coverage": ("coverage of the 95% interval", 0.95),
    "cv": ("posterior CV", None),
}
_MAX_LINES_NAMED = 8


def performance(rows: pd.DataFrame, along: str, others: Sequence[str]) -> Figure:
    """One parameter's figures against one varied key, with a line for each value of the others."""
    figure = Figure((6.4, 5), layout="constrained")
    lines = list(rows.groupby(list(others), sort=False)) if others else [((), rows)]
    is_number = pd.api.types.is_numeric_dtype(rows[along]) and rows[along].dtype != bool
    for axes, (column, (title, ideal)) in zip(_panels(figure), _PANELS.items(), strict=True):
        for number, (values, line) in enumerate(lines):
            line = line.sort_values(along) if is_number else line
            axes.errorbar(
                line[along] if is_number else line[along].map(_literal),
                line[column],
                2 * line[f"{column}_mcse"],
                marker="o",
                markersize=4,
                color=_COLOURS[number % len(_COLOURS)],
                label=_literal(described(dict(zip(others, values, strict=True)))),
            )
        if ideal is not None:
            axes.axhline(ideal, color="#9aa7ae", linewidth=1, linestyle="--", zorder=0)
        _finish(axes, along, title)
    if 1 < len(lines) <= _MAX_LINES_NAMED:
        handles = figure.axes[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    return figure


def scatter(rows: pd.DataFrame) -> Figure:
    """Each replicate's interval about the truth, in order of error."""
    figure = Figure((6.4, 3), layout="constrained")
    axes, errors = figure.subplots(), rows[["q2.5", "median", "q97.5"]].sub(rows["truth"], axis=0)
    low, median, high = errors.sort_values("median").to_numpy().T
    colours = np.where((low <= 0) & (high >= 0), "#8fc1c4", _COLOURS[4])
    axes.vlines(np.arange(len(low)), low, high, colours.tolist(), linewidth=1)
    axes.plot(median, color=_COLOURS[0])
    axes.axhline(0, color="#22303a", linewidth=1)
    _finish(axes, "replicate", "estimate less the truth")
    return figure


def cost_and_precision(design: pd.DataFrame, target: float | None) -> Figure:
    figure = Figure((6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    for number, (marked, rows) in enumerate(design.groupby("marked")):
        colour, label = _COLOURS[number % len(_COLOURS)], f"{marked} marked"
        errors = 2 * rows["cv_mcse"]
        axes.errorbar(rows["effort"], rows["cv"], errors, fmt="o", color=colour, label=label)
    if target is not None:
        axes.axhline(target, color="#9aa7ae", linewidth=1, linestyle="--", label="target")
        best = design[design["smallest"]]
        axes.plot(best["effort"], best["cv"], "ko", markersize=14, fillstyle="none")
    figure.legend(loc="outside right center", frameon=False, fontsize=8)
    _finish(axes, "effort, in trap-occasions", "posterior CV of N")
    return figure


def ranks(values: np.ndarray) -> Figure:
    """A histogram, and the band in which 99% of its bars lie if the ranks are uniform."""
    figure = Figure((6.4, 2.4), layout="constrained")
    axes, bins = figure.subplots(), int(np.clip(len(values) // 25, 4, 20))
    axes.axhspan(*stats.binom(len(values), 1 / bins).interval(0.99), color="#e6eaec")
    axes.hist(values, bins, range=(0, 1), color=_COLOURS[0], rwidth=0.9, alpha=0.8)
    _finish(axes, "rank of the true value among the draws", "replicates")
    return figure


def _panels(figure: Figure) -> list[Axes]:
    return list(figure.subplots(2, 2).ravel())


def _finish(axes: Axes, x: str, title: str) -> None:
    axes.set_xlabel(_literal(x), fontsize=9)
    axes.set_title(title, fontsize=10, loc="left")
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)


def _literal(value: object) -> str:
    """matplotlib takes text between dollar signs for mathematics."""
    return str(value).replace("$", r"\$")
