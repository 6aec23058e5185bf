"""Polynomial and spline bases, all held as piecewise polynomials."""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from jscr.formula.expression import FormulaError


@dataclass(frozen=True)
class Curves:
    """Functions of u = (value - middle) / half_range. The outer pieces go on without end."""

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
