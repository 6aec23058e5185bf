"""report.html: one page that needs no other file, no script and no network.

Every value is escaped as it fills a template. `page.html` and `report.css` serve any page.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from jscr.mcmc.identity import versions
from jscr.mcmc.run import Run
from jscr.problem.problem import Problem
from jscr.results.checks import SurveyChecks
from jscr.results.evidence import Findings
from jscr.results.uncertainty import Uncertainty
from jscr.results.verdict import FitWarning, Verdict
from jscr.space.grids import MapGrid

Section = dict[str, Any] | None  # the values for a section's template; None if it does not apply


def render(template: str, /, **values: Any) -> str:
    """`template` is in the folder `templates`."""
    return _environment().get_template(template).render({"versions": versions(), **values})


@cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("jscr.results.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


@dataclass(frozen=True)
class ReportData:
    checks: SurveyChecks
    summary: pd.DataFrame
    uncertainty: Uncertainty
    warnings: tuple[FitWarning, ...]
    verdict: Verdict
    density: Sequence[pd.DataFrame]  # of each session, in the survey's coordinates
    grids: Sequence[MapGrid | None]  # of each session
    run: Run | None = None  # None for maximum likelihood, as is the next
    findings: Findings | None = None
    maximum: Mapping[str, Any] = field(default_factory=dict)  # the record of such a fit

    @property
    def problem(self) -> Problem:
        return self.checks.problem

    def warned(self, *codes: str) -> bool:
        return any(warning.code in codes for warning in self.warnings)
