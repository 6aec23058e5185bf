"""A detection parameter's formula as a short table of values, and where each applies."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from jscr.data import Place
from jscr.faults import Faults, refusal
from jscr.formula import Formula, factor_codes, factor_levels, is_factor
from jscr.problem.covariates import (
    AXES,
    Axis,
    check_covariate,
    fit_formula,
    too_large,
)
from jscr.problem.priors import PriorBook
from jscr.problem.problem import Predictor

_MAX_LEVELS = 1_000
_MAX_ROWS = 20_000_000


def build_predictor(
    name: str,
    formula: Formula,
    used: Mapping[str, Sequence[str]],
    axes: Mapping[str, Axis],
    priors: PriorBook,
) -> Predictor:
    """`used` holds the formula's columns on each axis. The individuals' axis has a row a class."""
    link: Literal["log", "logit"] = "log" if name in ("sigma", "lam0") else "logit"
    _check_values(formula, used, axes)
    whole = [axes[axis].frame[list(used[axis])] for axis in AXES]
    distinct, positions = zip(*map(_distinct_rows, whole), strict=True)
    # Means and knots are those of all the traps or occasions, so only factors are cut short.
    to_fit = [
        short if all(is_factor(full[column]) for column in full) else full
        for short, full in zip(distinct, whole, strict=True)
    ]
    if (size := math.prod(map(len, to_fit))) > _MAX_ROWS:
        raise too_large(name, f"{size:,} combinations of covariates")
    values = _crossed(distinct)
    row = np.ravel_multi_index(np.ix_(*positions), [len(part) for part in distinct])
    level, no_effects = np.zeros(len(values), dtype=int), np.zeros((len(values), 0))
    if not formula.terms:
        return Predictor(link, priors.parameter(name), None, level, no_effects, row)
    first = values.iloc[:, 0]
    if formula.single_variable and (is_factor(first) or formula.factors):
        labels = factor_levels(first)
        if len(labels) > _MAX_LEVELS:
            raise too_large(name, f"{len(labels):,} levels")
        level = factor_codes(first, labels).astype(int)
        return Predictor(link, priors.parameter(name, labels), None, level, no_effects, row)

    frame = _crossed(to_fit)
    design = fit_formula(formula, name, frame, _only_table(to_fit, whole, axes))
    baseline = priors.parameter(name)
    if link == "logit" and baseline.priors[0].fixed == 1:
        problem = f"{name} is fixed at 1, where no covariate can move it."
        raise refusal(f"[priors] {name}", problem, "Fix it below 1, or remove its formula.")
    coefficients = priors.coefficients(name, design.columns, design.matrix(frame), None)
    return Predictor(link, baseline, coefficients, level, design.matrix(values), row)


def _check_values(
    formula: Formula, used: Mapping[str, Sequence[str]], axes: Mapping[str, Axis]
) -> None:
    faults = Faults()
    for axis in ("trap", "occasion"):
        for column in used[axis]:
            _check_column(axes[axis], axis, column, formula, faults)
    faults.raise_any()


def _check_column(table: Axis, axis: str, column: str, formula: Formula, faults: Faults) -> None:
    values = table.frame[column]
    table.place.report(
        faults,
        values.isna().to_numpy(),
        lambda at: f"{column} is missing for the {axis} {table.frame[axis].iloc[at]!r}.",
        f"Give a value for every {axis}, or take the covariate out of the formula.",
    )
    check_covariate(values, formula, table.place, faults)


def _distinct_rows(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct rows, and which of them each row is. Without columns, one stands for all."""
    if frame.columns.empty:
        return pd.DataFrame(index=pd.RangeIndex(1)), np.zeros(1, dtype=int)
    group = frame.groupby(list(frame.columns), sort=False, observed=True).ngroup().to_numpy()
    return frame.iloc[np.unique(group, return_index=True)[1]], group


def _crossed(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Every combination of the frames' rows, the last frame's varying fastest."""
    picks = np.indices([len(frame) for frame in frames]).reshape(len(frames), -1)
    parts = [f.iloc[pick].reset_index(drop=True) for f, pick in zip(frames, picks, strict=True)]
    return pd.concat(parts, axis=1)


def _only_table(
    to_fit: Sequence[pd.DataFrame], whole: Sequence[pd.DataFrame], axes: Mapping[str, Axis]
) -> Place | None:
    """Where the crossed rows stand in their file, if all the numbers come from one."""
    numeric = [at for at, frame in enumerate(to_fit) if frame is whole[at]]
    if len(numeric) != 1 or (place := axes[AXES[numeric[0]]].place).rows is None:
        return None
    picks = np.indices([len(frame) for frame in to_fit])[numeric[0]].ravel()
    return Place(place.source, place.rows[picks])
