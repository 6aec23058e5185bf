"""What a fit by maximum likelihood reports: its record, its warnings and its files."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import count

import numpy as np
import pandas as pd

from jscr.data.writing import table_text
from jscr.faults import listing
from jscr.mle.estimates import Estimates
from jscr.mle.optimize import Maximum
from jscr.results.checks import FitWarning, SurveyChecks
from jscr.results.density import Cells, density_files, density_unit
from jscr.results.folder import RECORD, content_digest
from jscr.results.report import render
from jscr.results.report.charts import sessions_section
from jscr.results.report.maps import MapFrame, density_maps, shown_maps
from jscr.results.report.methods import with_references
from jscr.results.report.page import end_sessions
from jscr.results.saved import Record, common_record, record_content
from jscr.results.summary import readable_estimates
from jscr.results.warnings import edge_warnings
from jscr.space import map_grid
from jscr.space.grids import MapGrid

_ALIKE = 1e-3  # the relative difference between a mixture's levels that is none
_WIDEST = 1_000  # the ratio of the ends of an interval that still says something


def maximum_files(maximum: Maximum, checks: SurveyChecks, seconds: float) -> dict[str, bytes]:
    """By name. They are made in memory, so that a full disk does not cost the result."""
    problem, estimates = maximum.problem, Estimates(maximum)
    summary, covariance = estimates.tables()
    grids = [map_grid(x.space, x.config.output.map_cells) for x in problem.parts if x.space]
    density = list(map(estimates.density, count(), map(Cells.of, problem.parts, grids)))
    record = _record(maximum, checks, summary) | {"seconds": {"total": seconds}}
    tables = {"summary.csv": summary, "covariance.csv": covariance}
    files = {name: table_text(table.reset_index()).encode() for name, table in tables.items()}
    files |= density_files(density, grids[0], problem)
    files["report.html"] = _report(maximum, checks, summary, record, grids, density).encode()
    digests = {name: content_digest(content) for name, content in files.items()}
    return files | {RECORD: record_content(record, digests)}


def _record(maximum: Maximum, checks: SurveyChecks, summary: pd.DataFrame) -> Record:
    optimum, warnings = maximum.optimum, tuple(maximum_warnings(maximum, checks, summary))
    converged = optimum.reached and bool(np.isfinite(optimum.covariance).all())
    converged &= not maximum.out_of_time
    unfinished = "max_seconds" if maximum.out_of_time else "stalled"
    factors = maximum.problem.classes.factors
    mixture = [name for factor in factors if not factor.recorded for name in factor.share_names]
    return common_record(maximum.problem, "ml") | {
        **({"mixture_shares": mixture} if mixture else {}),
        "ending": "converged" if converged else unfinished,
        "converged": converged,
        "warnings": [asdict(warning) for warning in warnings],
        "device": maximum.device,
        "algorithm": "L-BFGS",
        "log_likelihood": optimum.log_likelihood,
        "parameters": len(optimum.position),
        "aic": 2 * (len(optimum.position) - optimum.log_likelihood),
        "nodes": maximum.likelihood.nodes,
    }


def _report(
    maximum: Maximum,
    checks: SurveyChecks,
    summary: pd.DataFrame,
    record: Record,
    grids: Sequence[MapGrid],
    density: Sequence[pd.DataFrame],
) -> str:
    problem, config = maximum.problem, maximum.problem.config
    how = "We maximized the likelihood"
    if nodes := maximum.likelihood.nodes:
        how += (
            f", with N Poisson and the centres summed over {nodes:,} points (Borchers and "
            "Efford 2008),"
        )
    how += (
        f" with jscr {record['versions']['jscr']}. Intervals are Wald's, at 95%, on the scale of "
        "each parameter's link."
    )
    figures = {
        "Log-likelihood": f"{record['log_likelihood']:,.2f}",
        "Parameters": str(record["parameters"]),
        "AIC": f"{record['aic']:,.2f}",
    }
    facts = {"Survey and model": checks.facts(), "The maximum": figures}
    fitted = {"facts": facts, "choices": problem.choices, "config": config.to_toml()}
    methods = with_references(" ".join([*checks.sentences(), how]))
    sections = [("methods", "Methods", methods), ("fitted", "What was fitted", fitted)]
    if problem.density_varies:
        draw = partial(density_maps, columns=["expected"], sites=checks.sites)
        maps = map(draw, map(MapFrame, problem.parts, grids), density)
        sections.insert(0, ("maps", "Map", shown_maps(maps, problem, grids[0])))
    rows, unit = readable_estimates(summary), density_unit(config)
    headline = [("N", "Expected abundance, N", "animals"), ("D", "Density, D", unit)]
    if by_session := sessions_section(problem, summary.drop(columns="se"), rows):
        sections.insert(0, ("sessions", "By session", by_session))
        headline = [(f"D[{x}]", f"Density in session {x}", unit) for x in end_sessions(problem)]
    return render(
        "maximum.html",
        title=config.file.name if config.file else None,
        density_unit=unit,
        headline=headline,
        rows=rows,
        warnings=record["warnings"],
        notes=problem.notes,
        sections=sections,
    )


def maximum_warnings(
    maximum: Maximum, checks: SurveyChecks, summary: pd.DataFrame
) -> Iterator[FitWarning]:
    optimum = maximum.optimum
    if maximum.out_of_time:
        undone = "checked its grid" if optimum.reached else "reached the peak"
        message = f"The search used up its time before it had {undone}."
        yield FitWarning("out_of_time", message, "Raise or remove [sampler] max_seconds.")
    elif not optimum.reached or np.isnan(optimum.covariance).any():
        yield FitWarning(
            "no_maximum",
            "The likelihood has no clear peak, so these are not reliable estimates.",
            "Some parameter is at the end of its range, or the data cannot tell it from another. "
            "Simplify the formulas, or fit by MCMC with informative priors.",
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
    if not checks.information(None):
        lack = "No animal was recorded at more than one place."
        remedy = "Fix sigma under [priors], from home ranges measured elsewhere, or add telemetry."
        yield FitWarning("N_not_identified", f"N is not identified by the data. {lack}", remedy)
    positive = summary[(summary["lower"] >= 0) & ~summary.index.str.startswith("beta_")]
    if len(vague := positive.index[positive["upper"] > _WIDEST * positive["lower"]]):
        message = f"The data say too little about {listing(vague)} for a Wald interval to hold."
        yield FitWarning("wide_interval", message, "Simplify the formulas, or fit by MCMC.")
    as_draws = {str(name): np.array([value]) for name, value in summary["estimate"].items()}
    yield from edge_warnings(maximum.problem, checks, as_draws)
