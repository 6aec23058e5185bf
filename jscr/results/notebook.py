"""A result as a notebook shows it: a fragment that takes the notebook's own style."""

from collections.abc import Sequence

import pandas as pd

from jscr.config import Config
from jscr.results.density import density_unit
from jscr.results.report.templating import REPORT, render
from jscr.results.rounding import readable_estimates, readable_summary
from jscr.results.verdict import verdict_on
from jscr.results.warnings.warning import FitWarning

_MAX_ROWS = 40


def result_html(summary: pd.DataFrame, warnings: Sequence[FitWarning], config: Config) -> str:
    return render(
        REPORT,
        "notebook.html",
        rows=readable_summary(summary.head(_MAX_ROWS)),
        rows_left_out=max(len(summary) - _MAX_ROWS, 0),
        density_unit=density_unit(config),
        verdict=verdict_on(warnings),
        warnings=warnings,
    )


def maximum_html(summary: pd.DataFrame, warnings: Sequence[FitWarning], aic: float) -> str:
    rows = readable_estimates(summary)
    return render(REPORT, "notebook_maximum.html", rows=rows, warnings=warnings, aic=aic)
