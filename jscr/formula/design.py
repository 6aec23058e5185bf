"""A formula with all that it learned from the data, as a value that `jit` can take as static."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jscr.faults import Fault, InputError
from jscr.formula.curves import Curves
from jscr.formula.expression import Expression, FormulaError, compute
from jscr.formula.variables import checked_codes, checked_numbers, find_column


@dataclass(frozen=True)
class Input:
    """A column of the table, and how it is encoded."""

    key: str  # the column's name; or C(name) for a factor whose column also serves as a number
    column: str
    levels: tuple[str, ...] | None = None

    def encode(self, frame: pd.DataFrame) -> np.ndarray:
        values = frame[find_column(self.column, frame)]
        return (
            checked_numbers(values) if self.levels is None else checked_codes(values, self.levels)
        )


@dataclass(frozen=True)
class Numbers:
    """One column of arithmetic, or the columns of a polynomial or a spline in it."""

    labels: tuple[str, ...]
    expression: Expression
    curves: Curves | None = None

    def evaluate(self, encoded: Mapping[str, Any], xp: ModuleType) -> Any:
        values = 1.0 * xp.asarray(compute(self.expression, encoded, xp))
        return self.curves.evaluate(values, xp) if self.curves else values[..., None]


@dataclass(frozen=True)
class Indicators:
    """A column for each of a factor's levels, from `first` on."""

    labels: tuple[str, ...]
    key: str
    first: int

    def evaluate(self, encoded: Mapping[str, Any], xp: ModuleType) -> Any:
        codes = xp.arange(self.first, self.first + len(self.labels))
        return 1.0 * (xp.asarray(encoded[self.key])[..., None] == codes)


Block = Numbers | Indicators


@dataclass(frozen=True)
class Design:
    """Turns covariates into the columns of a linear predictor. The intercept is not a column."""

    inputs: tuple[Input, ...]
    products: tuple[tuple[Block, ...], ...]  # each gives every product of one column a block

    @property
    def columns(self) -> tuple[str, ...]:
        """A label for each column, such as `canopy`, `habitat[forest]` or `canopy:x`."""
        found = []
        for first, *others in self.products:
            labels = list(first.labels)
            for block in others:
                labels = [f"{left}:{right}" for right in block.labels for left in labels]
            found += labels
        return tuple(found)

    @property
    def variables(self) -> tuple[str, ...]:
        """The table's columns that are used, as the table spells them."""
        return tuple(dict.fromkeys(entry.column for entry in self.inputs))

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The levels of each variable that is used as a factor."""
        return {entry.column: entry.levels for entry in self.inputs if entry.levels is not None}

    def encode(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """What `evaluate` takes: numbers as floats, and factors as the positions of levels."""
        try:
            return {entry.key: entry.encode(frame) for entry in self.inputs}
        except FormulaError as error:
            raise InputError([Fault("covariates", error.problem, error.remedy)]) from None

    def evaluate(self, encoded: Mapping[str, Any], xp: ModuleType = np) -> Any:
        """The columns (..., columns) of arrays that broadcast to (...). `xp` may be jax.numpy."""
        used = [encoded[entry.key] for entry in self.inputs] or encoded.values()
        shape = np.broadcast_shapes(*(xp.shape(values) for values in used))
        parts = [xp.zeros((*shape, 0))]
        for first, *others in self.products:
            part = first.evaluate(encoded, xp)
            for block in others:
                pairs = block.evaluate(encoded, xp)[..., :, None] * part[..., None, :]
                part = pairs.reshape(*pairs.shape[:-2], pairs.shape[-2] * pairs.shape[-1])
            parts.append(xp.broadcast_to(part, (*shape, part.shape[-1])))
        return xp.concatenate(parts, axis=-1)

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """The design matrix, (rows, columns)."""
        return self.evaluate(self.encode(frame)) if self.products else np.zeros((len(frame), 0))
