"""Covariates in formulas: matching columns, coding factors, and evaluating arithmetic on them.

Expressions are hashable trees that either NumPy or jax.numpy can evaluate.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jscr.faults import nearest


class FormulaError(ValueError):
    """A fault in a formula or its data. The caller adds the source to make an InputError."""

    def __init__(self, problem: str, remedy: str, positions: tuple[int, ...] = ()) -> None:
        super().__init__(problem, remedy, positions)
        self.problem, self.remedy = problem, remedy
        self.positions = positions  # of the frame's rows that are at fault


@dataclass(frozen=True)
class Variable:
    name: str


@dataclass(frozen=True)
class Operation:
    """A function that NumPy and jax.numpy both have; or, until fitted, `scale` or `center`."""

    function: str
    arguments: tuple["Expression", ...]


Expression = Variable | Operation | float


def variables_in(expression: Expression) -> tuple[str, ...]:
    if isinstance(expression, Operation):
        return tuple(name for argument in expression.arguments for name in variables_in(argument))
    return (expression.name,) if isinstance(expression, Variable) else ()


def compute(expression: Expression, values: Mapping[str, Any], xp: ModuleType) -> Any:
    if isinstance(expression, Variable):
        return values[expression.name]
    if not isinstance(expression, Operation):
        return expression
    arguments = [compute(argument, values, xp) for argument in expression.arguments]
    # The product turns the result of a comparison into 0 or 1.
    return 1.0 * getattr(xp, expression.function)(*arguments)


def match_column(name: str, columns: Iterable[Any]) -> str | None:
    """The column with this name, or else the only case-insensitive match, or else None."""
    alike = [c for c in columns if isinstance(c, str) and c.casefold() == name.casefold()]
    if name in alike:
        return name
    return alike[0] if len(alike) == 1 else None


def find_column(name: str, frame: pd.DataFrame) -> str:
    if column := match_column(name, frame.columns):
        return column
    hint = f"Did you mean '{match}'? " if (match := nearest(name, map(str, frame.columns))) else ""
    listed = ", ".join(map(str, frame.columns)) or "none"
    raise FormulaError(f"There is no covariate '{name}'.", f"{hint}The covariates are: {listed}.")


def is_factor(values: pd.Series) -> bool:
    """Whether a bare name in a formula means a factor: text, categories, or true and false."""
    kind = pd.api.types.infer_dtype(values, skipna=True)
    return kind not in ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def factor_levels(values: Iterable[Any]) -> tuple[str, ...]:
    """The distinct non-missing values as text, in natural order (2 before 10)."""
    _, labels = _factorize(values)
    return tuple(sorted(set(labels) - {""}, key=_natural_order))


def factor_codes(values: Iterable[Any], levels: tuple[str, ...]) -> np.ndarray:
    """The position of each value among the levels, or -1."""
    found, labels = _factorize(values)
    position = {level: code for code, level in enumerate(levels)}
    # A missing value is found at -1, which is the entry added at the end.
    return np.array([*(position.get(label, -1) for label in labels), -1], dtype=np.int32)[found]


def checked_codes(values: pd.Series, levels: tuple[str, ...]) -> np.ndarray:
    codes = factor_codes(values, levels)
    _refuse(values, codes < 0, f"one of the levels {', '.join(levels)}")
    return codes


def checked_numbers(values: pd.Series) -> np.ndarray:
    objects = values.astype(object) if is_factor(values) else values
    numbers = pd.to_numeric(objects, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    _refuse(values, ~np.isfinite(numbers), "a finite number")
    return numbers


def _refuse(values: pd.Series, bad: np.ndarray, wanted: str) -> None:
    if not bad.any():
        return
    positions = np.flatnonzero(bad)
    label = "" if pd.isna(first := values.iloc[positions[0]]) else _label(first)
    problem = f"'{values.name}' is '{label}', which is not {wanted}."
    remedy = "Correct it, or take the covariate out of the formula."
    if not label:
        problem = f"'{values.name}' is missing."
        remedy = "Give a value in every row, or take the covariate out of the formula."
    raise FormulaError(problem, remedy, tuple(positions.tolist()))


def _factorize(values: Iterable[Any]) -> tuple[np.ndarray, list[str]]:
    series = values if isinstance(values, pd.Series) else pd.Series(list(values), dtype=object)
    found, distinct = pd.factorize(series)
    return found, [_label(value) for value in distinct]


def _label(value: Any) -> str:
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value)) if whole else str(value).strip()


def _natural_order(label: str) -> tuple[Any, ...]:
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", label):
        return (0, float(label), label)
    parts = re.split(r"(\d+)", label.casefold())
    return (1, [int(part) if i % 2 else part for i, part in enumerate(parts)], label)
