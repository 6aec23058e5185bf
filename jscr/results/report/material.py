"""What the report's sections are written from."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jscr.inference.run import Run
from jscr.results.checks.findings import Findings
from jscr.results.warnings.warning import FitWarning

Shown = dict[str, Any] | None  # the values for a section's template; None if it does not apply


@dataclass(frozen=True)
class Material:
    run: Run
    summary: pd.DataFrame
    findings: Findings
    warnings: tuple[FitWarning, ...]
    density: pd.DataFrame  # in the survey's coordinates

    def warned(self, *codes: str) -> bool:
        return any(warning.code in codes for warning in self.warnings)
