"""What all the checks found, worked out once for the warnings and the report."""

from dataclasses import dataclass

import pandas as pd

from jscr.inference.run import Run
from jscr.results.checks.correlogram import Correlogram
from jscr.results.checks.predictive import Discrepancy
from jscr.results.checks.sensitivity import (
    Reweighted,
    Sensitivity,
    prior_sensitivity,
    under_scale_prior,
)
from jscr.results.families import family_of


@dataclass(frozen=True)
class Findings:
    predictive: tuple[Discrepancy, ...]
    correlogram: Correlogram | None
    information: tuple[str, ...]  # what in the data tells N
    sensitivity: tuple[Sensitivity, ...]
    scale_prior: Reweighted | None

    @classmethod
    def of(cls, run: Run, summary: pd.DataFrame) -> "Findings":
        family = family_of(run.problem)
        correlogram, ess = family.correlogram(run), float(summary["ess_bulk"]["N"])
        return cls(
            predictive=family.predictive_checks(run),
            correlogram=correlogram,
            information=family.information(correlogram),
            sensitivity=prior_sensitivity(run, ess),
            scale_prior=under_scale_prior(run, ess),
        )
