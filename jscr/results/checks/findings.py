"""What all the checks found, worked out once for the warnings and the report."""

from dataclasses import dataclass

import pandas as pd

from jscr.inference.run import Run
from jscr.results.checks.correlogram import Correlogram, count_correlogram
from jscr.results.checks.identification import sources_of_information
from jscr.results.checks.predictive import Discrepancy, predictive_checks
from jscr.results.checks.sensitivity import (
    Reweighted,
    Sensitivity,
    prior_sensitivity,
    under_scale_prior,
)


@dataclass(frozen=True)
class Findings:
    predictive: tuple[Discrepancy, ...]
    correlogram: Correlogram | None
    information: tuple[str, ...]  # what in the data tells N
    sensitivity: tuple[Sensitivity, ...]
    scale_prior: Reweighted | None

    @classmethod
    def of(cls, run: Run, summary: pd.DataFrame) -> "Findings":
        correlogram, ess = count_correlogram(run), float(summary["ess_bulk"]["N"])
        return cls(
            predictive=predictive_checks(run),
            correlogram=correlogram,
            information=sources_of_information(run.problem, correlogram),
            sensitivity=prior_sensitivity(run, ess),
            scale_prior=under_scale_prior(run, ess),
        )
