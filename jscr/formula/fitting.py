"""Fitting a formula to a table: fixing its levels, means and knots, and checking its rank."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jscr.faults import Fault, InputError, listing, refusal
from jscr.formula.design import Block, Design, Indicators, Input, Numbers, fit_curves
from jscr.formula.expression import (
    Expression,
    FormulaError,
    Operation,
    Variable,
    compute,
    factor_levels,
    find_column,
    is_factor,
    variables_in,
)
from jscr.formula.parsing import Atom, Formula, Term

_MAX_COLUMNS = 500
_MAX_FACTORS_IN_TERM = 6
_MAX_ROWS_NAMED = 10
Coding = dict[Atom, bool]  # the atoms of a product; True for a factor that keeps every level
_CONSTANT = 1e-12  # a column's range, over its largest value
_COLLINEAR = 1e-7  # the share of a column's length that earlier columns leave unexplained


def fit_design(
    formula: Formula,
    frame: pd.DataFrame,
    source: str = "formula",
    weights: ArrayLike | None = None,
    rows: ArrayLike | None = None,
) -> Design:
    """Fit a formula's design to a table of covariates.

    Args:
        formula: The parsed formula.
        frame: The covariates.
        source: Where the formula came from, for messages.
        weights: Weights (rows,) for means, knots and polynomials, such as each row's area.
        rows: The row numbers (rows,) to cite in faults.

    Raises:
        InputError: If a covariate is absent or invalid, or the design has too many columns or a
            constant or collinear one.
    """
    if not formula.terms:
        return Design((), ())
    if len(frame) == 0:
        raise refusal(source, "The covariates have no rows.", "Give their values.")
    shares = np.ones(len(frame)) if weights is None else np.asarray(weights, dtype=float)
    fitter = _Fitter(frame, shares / shares.sum())
    with np.errstate(all="ignore"):
        design = fitter.design(formula)
    if design is None:
        raise InputError(_fault(error, source, rows) for error in fitter.errors)
    return design


def _fault(error: FormulaError, source: str, rows: ArrayLike | None) -> Fault:
    if rows is None or not error.positions:
        return Fault(source, error.problem, error.remedy)
    first, *others = np.unique(np.asarray(rows)[list(error.positions)]).tolist()
    problem = error.problem
    if others:
        problem += f" See also row{'s' * (len(others) > 1)} {listing(others, _MAX_ROWS_NAMED)}."
    return Fault(source, problem, error.remedy, first)


class _Fitter:
    """Works in stages. Each gathers all its errors, and runs only if there were none before."""

    def __init__(self, frame: pd.DataFrame, shares: np.ndarray) -> None:
        self.frame, self.shares = frame, shares
        self.errors: list[FormulaError] = []
        self.column: dict[str, str] = {}  # the table's spelling of each name in the formula
        self.factors: dict[Atom, Input] = {}
        self.numbers: dict[Atom, Numbers] = {}
        self.inputs: list[Input] = []
        self.encoded: dict[str, np.ndarray] = {}

    def design(self, formula: Formula) -> Design | None:
        for stage in (self._find_columns, self._encode, self._fit_numbers):
            stage(formula)
            if self.errors:
                return None
        with self._gathering():
            design = Design(tuple(self.inputs), self._products(formula))
            self.errors += _rank_errors(design.evaluate(self.encoded), design.columns)
        return None if self.errors else design

    @contextmanager
    def _gathering(self, subject: str = "") -> Iterator[None]:
        try:
            yield
        except FormulaError as error:
            self.errors.append(FormulaError(subject + error.problem, error.remedy, error.positions))

    def _find_columns(self, formula: Formula) -> None:
        for name in formula.variables:
            with self._gathering():
                self.column[name] = find_column(name, self.frame)

    def _encode(self, formula: Formula) -> None:
        factors = [atom for atom in formula.atoms if self._is_factor(atom)]
        others = [atom for atom in formula.atoms if atom not in factors]
        numeric = [self.column[name] for atom in others for name in variables_in(atom.expression)]
        for atom in factors:
            column = self.column[atom.label]
            key = f"C({column})" if column in numeric else column
            self.factors[atom] = Input(key, column, factor_levels(self.frame[column]))
        inputs = [*(Input(column, column) for column in numeric), *self.factors.values()]
        self.inputs = list(dict.fromkeys(inputs))
        for entry in self.inputs:
            with self._gathering():
                self.encoded[entry.key] = entry.encode(self.frame)
                if entry.levels and len(entry.levels) == 1:
                    problem = f"'{entry.column}' is constant: it is '{entry.levels[0]}' everywhere."
                    raise FormulaError(problem, "A factor needs two levels; take it out.")

    def _is_factor(self, atom: Atom) -> bool:
        if atom.kind == "variable":
            return is_factor(self.frame[self.column[atom.label]])
        return atom.kind == "factor"

    def _fit_numbers(self, formula: Formula) -> None:
        for atom in formula.atoms:
            if atom in self.factors:
                continue
            with self._gathering(f"{atom.label} "):
                expression = self._fit(atom.expression)
                curves = fit_curves(atom, self._values(expression), self.shares)
                labels = [f"{atom.label}[{column + 1}]" for column in range(atom.df)]
                self.numbers[atom] = Numbers(tuple(labels or [atom.label]), expression, curves)

    def _values(self, expression: Expression) -> np.ndarray:
        values = np.broadcast_to(compute(expression, self.encoded, np), len(self.frame))
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            names = dict.fromkeys(variables_in(expression))
            where = " and ".join(f"{name} = {self.encoded[name][bad[0]]:g}" for name in names)
            problem = f"is not a finite number{' where ' * bool(where)}{where}."
            remedy = "Correct the value, or shift the covariate, as in log(depth + 1)."
            raise FormulaError(problem, remedy, tuple(bad.tolist()))
        return values

    def _fit(self, expression: Expression) -> Expression:
        """The expression with the table's spellings, and with its means and sds as numbers."""
        if isinstance(expression, Variable):
            return Variable(self.column[expression.name])
        if not isinstance(expression, Operation):
            return expression
        function, arguments = expression.function, tuple(map(self._fit, expression.arguments))
        if function in ("center", "scale"):
            return self._standardized(arguments[0], function == "scale")
        values = self._values(Operation(function, arguments))
        if not variables_in(expression):
            return float(values[0])
        return self._kept_in_domain(function, arguments)

    def _standardized(self, argument: Expression, scale: bool) -> Expression:
        values = self._values(argument)
        mean = float(self.shares @ values)
        centred = Operation("subtract", (argument, mean))
        if np.ptp(values) == 0:
            raise FormulaError(f"is of a covariate that is constant, {mean:g}.", "Take it out.")
        # With equal weights this is the usual variance, over n - 1.
        variance = self.shares @ (values - mean) ** 2 / (1 - self.shares @ self.shares)
        return Operation("divide", (centred, math.sqrt(variance))) if scale else centred

    def _kept_in_domain(self, function: str, arguments: tuple[Expression, ...]) -> Operation:
        """Clamp a log's or root's argument, as proposals outside the space would give NaN."""
        first, last = arguments[0], arguments[-1]
        is_root = function == "power" and isinstance(last, float) and not last.is_integer()
        if function == "log1p":
            first = Operation("maximum", (first, min(-1 + 1e-6, float(self._values(first).min()))))
        elif function in ("log", "log10", "sqrt") or is_root:
            floor = max(1e-6 * float(self._values(first).min()), 1e-30)
            first = Operation("maximum", (first, floor))
        return Operation(function, (first, *arguments[1:]))

    def _products(self, formula: Formula) -> tuple[tuple[Block, ...], ...]:
        crossed = max(sum(atom in self.factors for atom in term) for term in formula.terms)
        if crossed > _MAX_FACTORS_IN_TERM:
            raise FormulaError(f"One term crosses {crossed} factors.", "Use fewer interactions.")
        products = tuple(
            tuple(self._block(atom, every_level) for atom, every_level in coding.items())
            for coding in _code_terms(formula.terms, self.factors)
        )
        count = sum(math.prod(len(block.labels) for block in product) for product in products)
        if count > _MAX_COLUMNS:
            problem = f"The formula has {count:,} coefficients, and the limit is {_MAX_COLUMNS}."
            raise FormulaError(problem, "Look for a column of numbers that was read as text.")
        return products

    def _block(self, atom: Atom, every_level: bool) -> Block:
        if atom in self.numbers:
            return self.numbers[atom]
        entry, first = self.factors[atom], 0 if every_level else 1
        labels = tuple(f"{atom.label}[{level}]" for level in (entry.levels or ())[first:])
        return Indicators(labels, entry.key, first)


def _code_terms(terms: tuple[Term, ...], factors: Collection[Atom]) -> Iterator[Coding]:
    """The products that span each term, less what the intercept and earlier terms span.

    A term with factors a and b spans four separate pieces: 1, a, b and a:b, each without first
    levels and each times the term's numeric atoms. Only the new pieces are yielded.
    """
    spanned: set[frozenset[Atom]] = {frozenset()}
    for term in terms:
        numbers = [atom for atom in term if atom not in factors]
        own = [atom for atom in term if atom in factors]
        pieces: list[Coding] = []
        for size in range(len(own) + 1):
            for chosen in combinations(own, size):
                if (piece := frozenset([*numbers, *chosen])) not in spanned:
                    spanned.add(piece)
                    pieces.append({atom: False for atom in term if atom in piece})
        yield from _merged(pieces)


def _merged(pieces: list[Coding]) -> list[Coding]:
    """Join p and p:a into p times every level of a, which gives each level a slope of its own."""
    for short, long in combinations(pieces, 2):
        extra = [atom for atom in long if atom not in short]
        if len(extra) == 1 and short.items() <= long.items() and not long[extra[0]]:
            joined = long | {extra[0]: True}
            return _merged([joined if p is long else p for p in pieces if p is not short])
    return pieces


def _rank_errors(matrix: np.ndarray, labels: tuple[str, ...]) -> list[FormulaError]:
    """An error for each column that is constant, or is a combination of those before it."""
    constant = np.ptp(matrix, axis=0) <= _CONSTANT * np.abs(matrix).max(axis=0)
    remedy = "Its effect cannot be estimated; take it out of the formula."
    errors = [
        FormulaError(f"'{labels[at]}' is constant: it is {matrix[0, at]:g} everywhere.", remedy)
        for at in np.flatnonzero(constant)
    ]
    if constant.all():
        return errors
    varying = [label for label, flat in zip(labels, constant, strict=True) if not flat]
    return errors + _collinear(matrix[:, ~constant], varying)


def _collinear(matrix: np.ndarray, labels: list[str]) -> list[FormulaError]:
    centred = matrix - matrix.mean(axis=0)
    # The triangle has the columns' lengths and angles in a few rows.
    triangle = np.asarray(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r"))
    errors, kept = [], [0]
    for column in range(1, len(labels)):
        mix = np.linalg.lstsq(triangle[:, kept], triangle[:, column])[0]
        if np.linalg.norm(triangle[:, kept] @ mix - triangle[:, column]) > _COLLINEAR:
            kept.append(column)
            continue
        others = ", ".join(f"'{labels[kept[i]]}'" for i in np.flatnonzero(np.abs(mix) > 1e-6))
        problem = f"'{labels[column]}' is collinear with {others}."
        remedy = "Their effects cannot be told apart; take one of them out of the formula."
        errors.append(FormulaError(problem, remedy))
    return errors
