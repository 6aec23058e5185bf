"""Whether the estimate is the data's own, and whether the model could have made the data."""

from collections.abc import Iterator

import numpy as np

from jscr.faults import listing
from jscr.inference.diagnostics import is_constant
from jscr.inference.run import Run
from jscr.results.checks.findings import Findings
from jscr.results.checks.sensitivity import STRONGER, WEAKER
from jscr.results.families import family_of
from jscr.results.warnings.warning import FitWarning

_LARGE_FALL = 1 / 3


def evidence_warnings(run: Run, findings: Findings) -> Iterator[FitWarning]:
    if not findings.information and not is_constant(run.draws["N"]):
        lack, remedy = family_of(run.problem).lack(findings.correlogram)
        yield FitWarning("N_not_identified", f"N is not identified by the data. {lack}", remedy)
    if sentences := list(_prior_effects(run, findings)):
        yield FitWarning(
            "prior_sensitive",
            " ".join(sentences),
            "That is as it should be if the prior is real knowledge: say where it came from. "
            "Otherwise fit again under other priors, and report the range.",
        )
    if failed := [check.title.lower() for check in findings.predictive if check.fails]:
        yield FitWarning(
            "poor_fit",
            f"The model would hardly ever make data like these, in: {'; '.join(failed)}.",
            f"{family_of(run.problem).mending} Until then, take the intervals as too narrow.",
        )


def _prior_effects(run: Run, findings: Findings) -> Iterator[str]:
    if notable := [each for each in findings.sensitivity if each.notable]:
        most = max(notable, key=lambda each: each.index)
        yield (
            f"N depends on the prior of {listing(each.name for each in notable)}. With that of "
            f"{most.name} a little weaker or stronger (to the power {WEAKER} or {STRONGER}), N is "
            f"{most.weaker} or {most.stronger}."
        )
    other = findings.scale_prior
    if other and other.quantiles[1] < (1 - _LARGE_FALL) * np.median(run.draws["N"]):
        yield f"N depends on its own flat prior: under the 1/N prior it would be about {other}."
