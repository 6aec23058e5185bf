"""Columns whose coefficients the data could not tell apart."""

import numpy as np

from jscr.formula.expression import FormulaError

_CONSTANT = 1e-12  # a column's range, over its largest value
_COLLINEAR = 1e-7  # the share of a column's length that earlier columns leave unexplained


def rank_errors(matrix: np.ndarray, labels: tuple[str, ...]) -> list[FormulaError]:
    """An error for each column that is constant, or is a combination of those before it."""
    constant = np.ptp(matrix, axis=0) <= _CONSTANT * np.abs(matrix).max(axis=0)
    errors = [
        FormulaError(
            f"'{labels[column]}' is constant: it is {matrix[0, column]:g} everywhere.",
            "Its effect cannot be estimated; take it out of the formula.",
        )
        for column in np.flatnonzero(constant)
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
