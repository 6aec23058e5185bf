"""The table of posterior summaries, and numbers and lists as people read them."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from jscr.mcmc.diagnostics import Diagnostics, diagnose, is_constant

COLUMNS = ("mean", "sd", "mode", "q2.5", "q50", "q97.5", *Diagnostics._fields)
_BINS = 4096
# The peak is sought this many widths to each side of the densest half of the draws, so that a
# heavy tail cannot spread the bins too thin.
_REACH = 5
_NORMAL_IQR = 1.349
_MISSING = "-"


def summarize(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    figures = diagnose(draws)
    rows = [
        (*_estimates(np.asarray(values, dtype=float), figures[name].ess_bulk), *figures[name])
        for name, values in draws.items()
    ]
    return pd.DataFrame(rows, index=pd.Index(list(draws), name="parameter"), columns=COLUMNS)


def _estimates(values: np.ndarray, ess: float) -> tuple[float, ...]:
    if is_constant(values):
        value = float(values.flat[0])
        return value, 0.0, value, value, value, value
    quantiles = np.quantile(values, [0.025, 0.5, 0.975])
    return values.mean(), values.std(ddof=1), mode(values, ess), *quantiles


def mode(draws: np.ndarray, ess: float = float("nan")) -> float:
    """The kernel's width is Silverman's, for `ess` independent draws where that is known."""
    values = np.sort(draws, axis=None).astype(float)
    if not np.isfinite(values).all():
        return float("nan")
    start, end = _densest_half(values)
    if start == end:
        return start
    gaps = np.diff(values)
    step = gaps[gaps > 0].min()
    scale = min(values.std(), (end - start) / _NORMAL_IQR)
    # A kernel narrower than the step between whole numbers would give each its own peak.
    bandwidth = max(0.9 * scale * np.fmin(ess, len(values)) ** -0.2, 0.6 * step)
    low = max(values[0] - step / 2, start - _REACH * (end - start))
    high = min(values[-1] + step / 2, end + _REACH * (end - start))
    return float(np.clip(_peak(values, low, high, bandwidth), values[0], values[-1]))


def _densest_half(ordered: np.ndarray) -> tuple[float, float]:
    half = len(ordered) // 2
    first = int(np.argmin(ordered[half:] - ordered[: len(ordered) - half]))
    return float(ordered[first]), float(ordered[first + half])


def _peak(values: np.ndarray, low: float, high: float, bandwidth: float) -> float:
    # On the unit interval, bins stay distinct however narrow the posterior is.
    counts, _ = np.histogram((values - low) / (high - low), _BINS, range=(0, 1))
    width = (high - low) / _BINS
    # Reflection keeps the mass at a bound from leaking out, which would push the peak inward.
    spectrum = np.fft.rfft(np.append(counts, counts[::-1]))
    kernel = np.exp(-2 * (np.pi * np.fft.rfftfreq(2 * _BINS, width) * bandwidth) ** 2)
    density = np.fft.irfft(spectrum * kernel)[:_BINS]
    return low + (int(np.argmax(density)) + 0.5) * width


def readable(value: float, digits: int = 3) -> str:
    """So many significant digits, and every digit of a whole part that is longer."""
    if math.isnan(value):
        return _MISSING
    if min(10**digits - 0.5, 1000) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def readable_summary(summary: pd.DataFrame) -> dict[str, dict[str, str]]:
    """Each parameter's row, as text."""
    return _as_text(summary, _cell)


def readable_estimates(summary: pd.DataFrame) -> dict[str, dict[str, str]]:
    """Each row of a fit by maximum likelihood, as text."""
    return _as_text(summary, lambda column, value, _: readable(value, 2 if column == "se" else 4))


def readable_comparison(table: pd.DataFrame) -> dict[str, dict[str, str]]:
    """Each fit's row, as text. Scores have fixed decimals, since only their differences count."""
    decimals = {"high_k": 0, "parameters": 0, "weight": 3}

    def cell(column: str, value: float, _: pd.Series) -> str:
        if column.startswith("D") or math.isnan(value):
            return readable(value)
        return f"{value:,.{decimals.get(column, 3 if 'aic' in table else 1)}f}"

    return _as_text(table, cell)


def _as_text(table: pd.DataFrame, cell: Callable[..., str]) -> dict[str, dict[str, str]]:
    """`cell(column, value, row)` of every value, by row and column."""
    return {
        str(name): {str(column): cell(column, value, row) for column, value in row.items()}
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


def in_words(phrases: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def several(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
