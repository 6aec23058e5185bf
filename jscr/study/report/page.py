"""Gathers what a study's report shows, and fills its template."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

import pandas as pd

from jscr.results.report.images import embedded
from jscr.results.report.templating import render
from jscr.results.rounding import readable
from jscr.study.crossing import described
from jscr.study.performance import FLAGS
from jscr.study.report import plots

if TYPE_CHECKING:
    from jscr.study.result import StudyResult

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


def render_study(result: StudyResult, record: Mapping[str, Any]) -> str:
    varied, summary, design = result.varied, result.summary(), result.design()
    known = summary[summary["truth"].notna() & (summary["width"] > 0)]
    flags = summary.loc[summary["parameter"] == "N", [*varied, "replicates", *FLAGS]]
    costs = []
    if len(design) > 1 and (record["target_cv"] or design["effort"].nunique() > 1):
        costs = [
            ("Precision and cost", embedded(plots.cost_and_precision(design, record["target_cv"])))
        ]
    return render(
        "jscr.study.report",
        "study.html",
        title=record["title"],
        finished=result.finished,
        settings=len(record["settings"]),
        findings=result.findings(),
        performance=list(islice(_performance(result, known), _MAX_PLOTS)),
        costs=costs,
        ranks=list(islice(_ranks(result), _MAX_PLOTS)),
        summary=_cells(_with_errors(known, varied)),
        rows_left_out=max(len(known) - _MAX_ROWS, 0),
        flags=_cells(flags.rename(columns={flag: flag.replace("_", " ") for flag in FLAGS})),
        config=record["config"],
        versions=record["versions"],
    )


def _performance(result: StudyResult, known: pd.DataFrame) -> Iterator[Plot]:
    varied = [name for name in result.varied if known[name].nunique() > 1]
    for name, rows in known[~known["parameter"].isin(_REPEATS)].groupby("parameter", sort=False):
        for along in varied:
            others = [other for other in varied if other != along]
            yield f"{name}, by {along}", embedded(plots.performance(rows, along, others))
        if not varied:
            replicates = result.replicates()
            yield str(name), embedded(plots.scatter(replicates[replicates["parameter"] == name]))


def _ranks(result: StudyResult) -> Iterator[Plot]:
    replicates, keys = result.replicates(), [*result.varied, "parameter"]
    for test in result.calibration().to_dict("records"):
        own = (replicates[keys] == pd.Series({name: test[name] for name in keys})).all(axis=1)
        where = described({name: test[name] for name in result.varied})
        verdict = f"{'passed' if test['passed'] else 'FAILED'}, p = {test['p_adjusted']:.2g}"
        caption = ", ".join(filter(None, (test["parameter"], where, verdict)))
        yield caption, embedded(plots.ranks(replicates.loc[own, "rank"].dropna().to_numpy()))


def _with_errors(summary: pd.DataFrame, varied: list[str]) -> pd.DataFrame:
    table = summary[["parameter", *varied]].assign(truth=summary["truth"].map(readable))
    for column, heading in _FIGURES.items():
        pairs = zip(summary[column], summary[f"{column}_mcse"], strict=True)
        table[heading] = [f"{readable(value)} ± {readable(error, 2)}" for value, error in pairs]
    return table


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """The headings, and then the rows."""
    return [list(table.columns), *table.head(_MAX_ROWS).astype(str).to_numpy().tolist()]
