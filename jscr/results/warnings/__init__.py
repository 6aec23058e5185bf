"""Reasons to doubt a fit, in plain words and with their remedies."""

import pandas as pd

from jscr.inference.run import Run
from jscr.results.checks.findings import Findings
from jscr.results.warnings.bounds import bound_warnings
from jscr.results.warnings.buffer import edge_warnings
from jscr.results.warnings.chains import chain_warnings
from jscr.results.warnings.dispersion import dispersion_warnings
from jscr.results.warnings.evidence import evidence_warnings
from jscr.results.warnings.warning import FitWarning

__all__ = ["FitWarning", "find_warnings"]


def find_warnings(run: Run, summary: pd.DataFrame, findings: Findings) -> tuple[FitWarning, ...]:
    """The chains' come first: if they have not mixed, the other checks say little."""
    return (
        *chain_warnings(run, summary),
        *evidence_warnings(run, findings),
        *bound_warnings(run),
        *edge_warnings(run.problem, run.draws),
        *dispersion_warnings(run),
    )
