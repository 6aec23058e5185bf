"""Fitted designs and their polynomial and spline bases, as hashable values that `jit` accepts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jscr.faults import refusal
from jscr.formula.expression import (
    Expression,
    FormulaError,
    checked_codes,
    checked_numbers,
    compute,
    find_column,
)
from jscr.formula.parsing import Atom


@dataclass(frozen=True)
class Curves:
    """Piecewise polynomials in u = (value - middle) / half_range. The end pieces extrapolate."""

    middle: float
    half_range: float
    starts: tuple[float, ...]  # of the pieces; each is a polynomial in u less its start
    coefficients: tuple[tuple[tuple[float, ...], ...], ...]  # [piece][power][column]

    def evaluate(self, values: Any, xp: ModuleType) -> Any:
        u = xp.asarray((values - self.middle) / self.half_range)
        starts = xp.asarray(self.starts)
        piece = xp.sum(u[..., None] >= starts[1:], axis=-1)
        offset = (u - starts[piece])[..., None]
        table = xp.asarray(self.coefficients)
        total = table[piece, -1]
        for power in range(table.shape[1] - 2, -1, -1):
            total = total * offset + table[piece, power]
        return total


@dataclass(frozen=True)
class Input:
    """A column of the table, and how it is encoded."""

    key: str  # the column's name; or C(name) for a factor whose column also serves as a number
    column: str
    levels: tuple[str, ...] | None = None

    def encode(self, frame: pd.DataFrame) -> np.ndarray:
        values, levels = frame[find_column(self.column, frame)], self.levels
        return checked_numbers(values) if levels is None else checked_codes(values, levels)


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
    """A fitted formula, which turns covariates into the columns of a linear predictor.

    The intercept is not a column. A design is hashable, so it can be a static argument of `jit`.
    """

    inputs: tuple[Input, ...]
    products: tuple[tuple[Block, ...], ...]  # each gives every product of one column per block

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
        """Encode covariates for `evaluate`: numbers as floats, and factors as level positions.

        Raises:
            InputError: If a covariate is absent, or a value is missing, not finite or an unknown
                level.
        """
        try:
            return {entry.key: entry.encode(frame) for entry in self.inputs}
        except FormulaError as error:
            raise refusal("covariates", error.problem, error.remedy) from None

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


def fit_curves(atom: Atom, values: np.ndarray, shares: np.ndarray) -> Curves | None:
    """The basis of a poly(), bs() or ns() atom, for values with these weights. Otherwise None."""
    if atom.kind == "poly":
        return orthogonal_polynomials(values, shares, atom.degree)
    if atom.kind == "bs":
        return b_splines(values, shares, atom.df, atom.degree)
    return natural_splines(values, shares, atom.df) if atom.kind == "ns" else None


def orthogonal_polynomials(values: np.ndarray, shares: np.ndarray, degree: int) -> Curves:
    """R's poly(), but with variance 1, so that a prior does not depend on the number of rows."""
    if len(np.unique(values)) <= degree:
        problem = f"needs more than {degree} distinct values."
        raise FormulaError(problem, "Lower the degree, or use the covariate as a factor.")
    middle, half_range, u = _standardize(values)
    powers = np.vander(u, degree + 1, increasing=True)
    triangle = np.linalg.qr(np.sqrt(shares)[:, None] * powers, mode="r")
    coefficients = np.linalg.inv(triangle) * np.sign(np.diag(triangle))
    return _curves(middle, half_range, np.zeros(1), coefficients[None, :, 1:])


def b_splines(values: np.ndarray, shares: np.ndarray, df: int, degree: int) -> Curves:
    """R's bs(): knots at quantiles, and the first function left out for the intercept."""
    middle, half_range, u = _standardize(values)
    knots = _knots(u, shares, df - degree)
    return _curves(middle, half_range, knots[:-1], _taylor(knots, degree)[:-1, :, 1:])


def natural_splines(values: np.ndarray, shares: np.ndarray, df: int) -> Curves:
    """R's ns(): cubic splines that are straight beyond the data."""
    middle, half_range, u = _standardize(values)
    knots = _knots(u, shares, df - 1)
    pieces = _taylor(knots, 3)[:, :, 1:]
    unbent_at_ends = np.linalg.qr(pieces[[0, -1], 2].T, mode="complete")[0][:, 2:]
    pieces = np.concatenate([pieces[:1], pieces]) @ unbent_at_ends
    pieces[[0, -1], 2:] = 0
    return _curves(middle, half_range, np.concatenate([knots[:1], knots]), pieces)


def _standardize(values: np.ndarray) -> tuple[float, float, np.ndarray]:
    low, high = float(values.min()), float(values.max())
    if low == high:
        raise FormulaError(f"is of a covariate that is always {low:g}.", "Take the term out.")
    middle, half_range = (low + high) / 2, (high - low) / 2
    return middle, half_range, (values - middle) / half_range


def _knots(u: np.ndarray, shares: np.ndarray, inner: int) -> np.ndarray:
    levels = np.linspace(0, 1, inner + 2)[1:-1]
    if np.ptp(shares) <= 1e-9 * shares.max():
        quantiles = np.quantile(u, levels)
    else:
        distinct, position = np.unique(u, return_inverse=True)
        mass = np.bincount(position, shares)
        quantiles = np.interp(levels, np.cumsum(mass) - mass / 2, distinct)
    knots = np.concatenate([[-1.0], quantiles, [1.0]])
    if np.diff(knots).min() < 1e-9:
        problem = "has knots that coincide, because so many values are equal."
        raise FormulaError(problem, "Lower df, or use poly() or a factor.")
    return knots


def _taylor(knots: np.ndarray, degree: int) -> np.ndarray:
    """Each B-spline's Taylor coefficients at each knot: (knots, powers, splines)."""
    from scipy.interpolate import BSpline

    padded = np.pad(knots, degree, mode="edge")
    splines = BSpline(padded, np.eye(len(padded) - degree - 1), degree)
    return np.stack([splines(knots, nu=n) / math.factorial(n) for n in range(degree + 1)], axis=1)


def _curves(middle: float, half_range: float, starts: np.ndarray, table: np.ndarray) -> Curves:
    coefficients = tuple(tuple(map(tuple, piece)) for piece in table.tolist())
    return Curves(middle, half_range, tuple(starts.tolist()), coefficients)
