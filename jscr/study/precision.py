"""design.csv: what each setting costs in the field, and the precision that it buys."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from jscr.study.setting import Setting

_SIZE = ["effort", "marked", "collared"]  # a design is smaller by the first of these that differs
_FIGURES = ["cv", "cv_mcse", "rrmse_mean", "rrmse_mean_mcse", "coverage", "replicates", "flagged"]


def size_of(setting: Setting) -> dict[str, Any]:
    effort, sizes = setting.problem.survey.effort, setting.sizes
    return {
        "traps": effort.shape[0],
        "occasions": effort.shape[1],
        "effort": float(effort.sum()),
        "marked": 0 if sizes.marks == "all" else sizes.most_marked,
        "collared": sizes.collared,
    }


def design_table(
    summary: pd.DataFrame, settings: Sequence[dict[str, Any]], target_cv: float | None
) -> pd.DataFrame:
    """Designs compete only with those that share their other varied keys, such as a true sigma."""
    figures = summary.loc[summary["parameter"] == "N", ["setting", *_FIGURES]]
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
