"""What a fit by maximum likelihood reports: its record, its warnings and its files."""

from collections.abc import Iterator
from itertools import count

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jscr.data.writing import table_text
from jscr.faults import listing
from jscr.mcmc.identity import recorded_classes
from jscr.mcmc.run import Sample
from jscr.mle.estimates import Estimates
from jscr.mle.optimize import Maximum
from jscr.problem.problem import Problem
from jscr.results.checks import SurveyChecks
from jscr.results.density import Cells, density_files
from jscr.results.edge import edge_warnings
from jscr.results.evidence import Findings, evidence_warnings
from jscr.results.folder import RECORD, content_digest
from jscr.results.headline import interval_span
from jscr.results.report import ReportData
from jscr.results.report.page import report_files
from jscr.results.saved import Record, common_record, record_content
from jscr.results.uncertainty import DeltaMethod
from jscr.results.verdict import FitWarning, verdict_on
from jscr.space import map_grid

_QUANTILES = 200  # of N, by which a warning is weighed
_ALIKE = 1e-3  # the relative difference between a mixture's levels that is none
_WIDEST = 1_000  # the ratio of the ends of an interval that still says something


def maximum_files(maximum: Maximum, checks: SurveyChecks, seconds: float) -> dict[str, bytes]:
    """By name. They are made in memory, so that a full disk does not cost the result."""
    problem, estimates = maximum.problem, Estimates(maximum, checks)
    summary, covariance = estimates.tables()
    grids = [map_grid(x.space, x.config.output.map_cells) for x in problem.parts if x.space]
    density = list(map(estimates.density, count(), map(Cells.of, problem.parts, grids)))
    warnings, needed = tuple(maximum_warnings(maximum, checks, summary)), estimates.for_equations()
    verdict = verdict_on(warnings, interval_span(summary), by_mcmc=False)
    record = common_record(problem, "ml", warnings, verdict) | _record(maximum)
    record |= {"estimates": needed, "seconds": {"total": seconds}}
    tables = {"summary.csv": summary, "covariance.csv": covariance}
    files = {name: table_text(table.reset_index()).encode() for name, table in tables.items()}
    files |= density_files(density, grids[0], problem)
    found = summary, DeltaMethod(**needed), warnings, verdict
    files |= report_files(ReportData(checks, *found, density, grids, maximum=record))
    digests = {name: content_digest(content) for name, content in files.items()}
    return files | {RECORD: record_content(record, digests)}


def _record(maximum: Maximum) -> Record:
    optimum, problem = maximum.optimum, maximum.problem
    converged = optimum.reached and bool(np.isfinite(optimum.covariance).all())
    converged &= not maximum.out_of_time
    unfinished = "max_seconds" if maximum.out_of_time else "stalled"
    factors, animals = (
        problem.classes.factors,
        sum(len(x.survey.individuals) for x in problem.parts),
    )
    mixture = [name for factor in factors if not factor.recorded for name in factor.share_names]
    return {
        **({"mixture_shares": mixture} if mixture else {}),
        "ending": "converged" if converged else unfinished,
        "converged": converged,
        "animals": animals or problem.M,  # which is the number of any observed points
        "recorded_classes": recorded_classes(problem),
        "device": maximum.device,
        "algorithm": "L-BFGS",
        "log_likelihood": optimum.log_likelihood,
        "parameters": len(optimum.position),
        "aic": 2 * (len(optimum.position) - optimum.log_likelihood),
        "nodes": maximum.likelihood.nodes,
    }


def maximum_warnings(
    maximum: Maximum, checks: SurveyChecks, summary: pd.DataFrame
) -> Iterator[FitWarning]:
    optimum = maximum.optimum
    if maximum.out_of_time:
        undone = "checked its grid" if optimum.reached else "reached the peak"
        message = f"The search used up its time before it had {undone}."
        yield FitWarning(
            "out_of_time",
            message,
            "Raise or remove [sampler] max_seconds.",
            severity="moderate" if optimum.reached else "severe",
        )
    elif not optimum.reached or np.isnan(optimum.covariance).any():
        yield FitWarning(
            "no_maximum",
            "The likelihood has no clear peak, so these are not reliable estimates.",
            "Some parameter is at the end of its range, or the data cannot tell it from another. "
            "Simplify the formulas, or fit by MCMC with informative priors.",
            severity="severe",
        )
    elif not maximum.grid_settled:
        yield FitWarning(
            "grid_too_coarse",
            f"With {maximum.likelihood.nodes:,} nodes, halving the grid still moved the estimates.",
            "Leave out the parts of the state space that are far from every trap.",
        )
    for parameter in (p for p in maximum.problem.parameters if p.order):
        lower, upper = parameter.ordered_pair(summary["estimate"][list(parameter.names)].to_numpy())
        if upper - lower < _ALIKE * (lower or 1):
            yield FitWarning(
                "mixture_at_bound",
                f"The search ended at the limit of {parameter.order_text}, so the two classes do "
                "not differ in that, and the standard errors do not hold.",
                "Take h2 out of that formula.",
            )
    sample = _as_sample(maximum.problem, summary)
    findings = Findings((), None, checks.information(None), (), None)
    yield from evidence_warnings(sample, checks, findings, by_mcmc=False)
    positive = summary[(summary["lower"] >= 0) & ~summary.index.str.startswith("beta_")]
    if len(vague := positive.index[positive["upper"] > _WIDEST * positive["lower"]]):
        message = f"The data say too little about {listing(vague)} for a Wald interval to hold."
        remedy = "Simplify the formulas, or fit by MCMC."
        yield FitWarning("wide_interval", message, remedy, parameters=tuple(vague[:3]))
    yield from edge_warnings(sample, checks)
    yield from checks.warnings(sample)


def _as_sample(problem: Problem, summary: pd.DataFrame) -> Sample:
    """The parameters stay at their estimates, and N runs through its Wald distribution."""
    scores = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)[None]
    draws = {str(name): np.full(scores.shape, x) for name, x in summary["estimate"].items()}
    for name in problem.size_names:
        estimate, error = summary.loc[name, ["estimate", "se"]]
        draws[name] = estimate * np.exp(scores * np.nan_to_num(min(error / estimate, 5)))
    return Sample(problem, draws)
