"""The table of posterior means, intervals and diagnostics."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jscr.inference.diagnostics import Diagnostics, diagnose, is_constant
from jscr.results.mode import mode

COLUMNS = ("mean", "sd", "mode", "q2.5", "q50", "q97.5", *Diagnostics._fields)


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
