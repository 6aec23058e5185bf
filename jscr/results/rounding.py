"""Numbers as people read them. Files keep the full figures."""

import math

import pandas as pd

_MISSING = "-"


def readable(value: float, digits: int = 3) -> str:
    """So many significant digits, and every digit of a whole part that is longer."""
    if math.isnan(value):
        return _MISSING
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def readable_summary(summary: pd.DataFrame) -> dict[str, dict[str, str]]:
    """Each parameter's row, as text."""
    return {
        str(name): {str(column): _cell(str(column), value, row) for column, value in row.items()}
        for name, row in summary.iterrows()
    }


def readable_estimates(summary: pd.DataFrame) -> dict[str, dict[str, str]]:
    """Each row of a fit by maximum likelihood, as text."""
    return {
        str(name): {
            str(column): readable(x, 2 if column == "se" else 4) for column, x in row.items()
        }
        for name, row in summary.iterrows()
    }


def readable_comparison(table: pd.DataFrame) -> dict[str, dict[str, str]]:
    """Each fit's row, as text. Scores have one decimal, since only their differences count."""

    def cell(column: str, value: float) -> str:
        if column.startswith("D_"):
            return readable(value)
        return f"{value:,.0f}" if column == "high_k" else f"{value:,.1f}"

    return {
        str(name): {str(column): cell(str(column), value) for column, value in row.items()}
        for name, row in table.iterrows()
    }


def _cell(column: str, value: float, row: pd.Series) -> str:
    if math.isnan(value):
        return _MISSING
    if column == "r_hat":
        return f"{value:.3f}"
    if column.startswith("ess"):
        return f"{value:,.0f}"
    if column in ("sd", "mcse"):
        return readable(value, 2)
    # A precise estimate needs more digits, or the ends of its interval would look the same.
    return readable(value, 4 if row["sd"] < 0.02 * abs(row["mean"]) else 3)
