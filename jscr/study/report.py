"""A study's report.html: one self-contained page."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from jscr.components.parameters import base_name
from jscr.results.report import render
from jscr.results.report.chart import COLOURS
from jscr.results.report.figures import embedded, literal
from jscr.results.summary import readable
from jscr.study.experiment import described
from jscr.study.tables import FLAGS

_MAX_PLOTS, _MAX_ROWS = 12, 400
_REPEATS = ("D_expected", "psi")  # their plots would repeat those of N
_FIGURES = {
    "mean": "mean",
    "mode": "mode",
    "bias_mean": "bias of mean",
    "rrmse_mean": "rRMSE of mean",
    "rrmse_mode": "rRMSE of mode",
    "coverage": "coverage",
    "width": "width",
    "cv": "CV",
}
Plot = tuple[str, str]  # a caption, and an image
_PANELS = {
    "bias_mean": ("bias of the mean", 0.0),
    "rrmse_mode": ("relative RMSE of the mode", None),
    "coverage": ("coverage of the 95% interval", 0.95),
    "cv": ("posterior CV", None),
}
_MAX_LINES_NAMED = 8


class StudyTables(Protocol):
    """What the page reads of a `StudyResult`."""

    @property
    def varied(self) -> list[str]: ...
    @property
    def finished(self) -> int: ...
    def replicates(self) -> pd.DataFrame: ...
    def summary(self) -> pd.DataFrame: ...
    def calibration(self) -> pd.DataFrame: ...
    def design(self) -> pd.DataFrame: ...
    def verdicts(self) -> pd.DataFrame: ...
    def findings(self) -> list[str]: ...


def render_study(result: StudyTables, record: Mapping[str, Any]) -> str:
    varied, summary, design = result.varied, result.summary(), result.design()
    known = summary[summary["truth"].notna() & (summary["width"] > 0)]
    flags = summary.drop_duplicates(varied) if varied else summary.head(1)
    flags = flags[[*varied, "replicates", *FLAGS]]
    costs = []
    if len(design) > 1 and (record["target_cv"] or design["effort"].nunique() > 1):
        costs = [("Precision and cost", embedded(cost_and_precision(design, record["target_cv"])))]
    return render(
        "study.html",
        title=record["title"],
        finished=result.finished,
        settings=len(record["settings"]),
        findings=result.findings(),
        performance=list(islice(_performance_plots(result, known), _MAX_PLOTS)),
        costs=costs,
        ranks=list(islice(_rank_plots(result), _MAX_PLOTS)),
        summary=_cells(_with_errors(known, varied)),
        rows_left_out=max(len(known) - _MAX_ROWS, 0),
        flags=_cells(flags.rename(columns={flag: flag.replace("_", " ") for flag in FLAGS})),
        verdicts=_cells(result.verdicts().round({"share": 2, "coverage": 2})),
        config=record["config"],
        versions=record["versions"],
    )


def _performance_plots(result: StudyTables, known: pd.DataFrame) -> Iterator[Plot]:
    varied = [name for name in result.varied if known[name].nunique() > 1]
    names = known["parameter"].map(base_name)
    if "D[" in known["parameter"].str[:2].to_numpy():  # what the sessions share then comes first
        known = pd.concat([known[~names.isin(["N", "D"])], known[names == "D"]])
    for name, rows in known[~names[known.index].isin(_REPEATS)].groupby("parameter", sort=False):
        for along in varied:
            others = [other for other in varied if other != along]
            yield f"{name}, by {along}", embedded(performance_figure(rows, along, others))
        if not varied:
            replicates = result.replicates()
            yield str(name), embedded(scatter(replicates[replicates["parameter"] == name]))


def _rank_plots(result: StudyTables) -> Iterator[Plot]:
    replicates, keys = result.replicates(), [*result.varied, "parameter"]
    for test in result.calibration().to_dict("records"):
        own = (replicates[keys] == pd.Series({name: test[name] for name in keys})).all(axis=1)
        where = described({name: test[name] for name in result.varied})
        verdict = f"{'passed' if test['passed'] else 'FAILED'}, p = {test['p_adjusted']:.2g}"
        caption = ", ".join(filter(None, (test["parameter"], where, verdict)))
        yield caption, embedded(rank_histogram(replicates.loc[own, "rank"].dropna().to_numpy()))


def _with_errors(summary: pd.DataFrame, varied: list[str]) -> pd.DataFrame:
    table = summary[["parameter", *varied]].assign(truth=summary["truth"].map(readable))
    for column, heading in _FIGURES.items():
        pairs = zip(summary[column], summary[f"{column}_mcse"], strict=True)
        table[heading] = [f"{readable(value)} ± {readable(error, 2)}" for value, error in pairs]
    return table


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """The headings, and then the rows."""
    return [list(table.columns), *table.head(_MAX_ROWS).astype(str).to_numpy().tolist()]


def performance_figure(rows: pd.DataFrame, along: str, others: Sequence[str]) -> Figure:
    """One parameter's figures against one varied key, with a line for each value of the others."""
    figure = Figure((6.4, 5), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    lines = list(rows.groupby(list(others), sort=False)) if others else [((), rows)]
    is_number = pd.api.types.is_numeric_dtype(rows[along]) and rows[along].dtype != bool
    for axes, (column, (title, ideal)) in zip(panels, _PANELS.items(), strict=True):
        for number, (values, line) in enumerate(lines):
            line = line.sort_values(along) if is_number else line
            axes.errorbar(
                line[along] if is_number else line[along].map(literal),
                line[column],
                2 * line[f"{column}_mcse"],
                marker="o",
                markersize=4,
                color=COLOURS[number % len(COLOURS)],
                label=literal(described(dict(zip(others, values, strict=True)))),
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
    colours = np.where((low <= 0) & (high >= 0), "#8fc1c4", COLOURS[4])
    axes.vlines(np.arange(len(low)), low, high, colours.tolist(), linewidth=1)
    axes.plot(median, color=COLOURS[0])
    axes.axhline(0, color="#22303a", linewidth=1)
    _finish(axes, "replicate", "estimate less the truth")
    return figure


def cost_and_precision(design: pd.DataFrame, target: float | None) -> Figure:
    figure = Figure((6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    for number, (marked, rows) in enumerate(design.groupby("marked")):
        colour, label = COLOURS[number % len(COLOURS)], f"{marked} marked"
        errors = 2 * rows["cv_mcse"]
        axes.errorbar(rows["effort"], rows["cv"], errors, fmt="o", color=colour, label=label)
    if target is not None:
        axes.axhline(target, color="#9aa7ae", linewidth=1, linestyle="--", label="target")
        best = design[design["smallest"]]
        axes.plot(best["effort"], best["cv"], "ko", markersize=14, fillstyle="none")
    figure.legend(loc="outside right center", frameon=False, fontsize=8)
    _finish(axes, "effort, in trap-occasions", "posterior CV of N")
    return figure


def rank_histogram(values: np.ndarray) -> Figure:
    """A histogram, and the band in which 99% of its bars lie if the ranks are uniform."""
    figure = Figure((6.4, 2.4), layout="constrained")
    axes, bins = figure.subplots(), int(np.clip(len(values) // 25, 4, 20))
    axes.axhspan(*stats.binom(len(values), 1 / bins).interval(0.99), color="#e6eaec")
    axes.hist(values, bins, range=(0, 1), color=COLOURS[0], rwidth=0.9, alpha=0.8)
    _finish(axes, "rank of the true value among the draws", "replicates")
    return figure


def _finish(axes: Axes, x: str, title: str) -> None:
    axes.set_xlabel(literal(x), fontsize=9)
    axes.set_title(title, fontsize=10, loc="left")
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
