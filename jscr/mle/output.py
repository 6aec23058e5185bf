"""The warnings, the record and the report of a fit by maximum likelihood."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandas as pd

from jscr.data.writing import table_text
from jscr.faults import listing
from jscr.mle.estimates import estimates, expected_density
from jscr.mle.optimize import Maximum
from jscr.results.checks import FitWarning, SurveyChecks
from jscr.results.density import (
    Cells,
    can_write_geotiff,
    density_unit,
    geotiff,
    in_users_coordinates,
)
from jscr.results.folder import RECORD, content_digest
from jscr.results.report.maps import MapFrame, density_maps
from jscr.results.report.methods import with_references
from jscr.results.report.templating import render
from jscr.results.saved import FORMAT_VERSION, Record, common_record, record_content
from jscr.results.summary import readable_estimates
from jscr.results.warnings import edge_warnings
from jscr.space import map_grid
from jscr.space.grids import MapGrid

_WIDEST = 1_000  # the ratio of the ends of an interval that still says something


def maximum_files(maximum: Maximum, checks: SurveyChecks, seconds: float) -> dict[str, bytes]:
    """By name. They are made in memory, so that a full disk does not cost the result."""
    problem, (summary, covariance) = maximum.problem, estimates(maximum)
    assert problem.space is not None
    grid = map_grid(problem.space, problem.config.output.map_cells)
    density = expected_density(maximum, Cells.of(problem, grid))
    record = _record(maximum, checks, summary) | {"seconds": {"total": seconds}}
    tables = {
        "summary.csv": summary.reset_index(),
        "covariance.csv": covariance.reset_index(),
        "density.csv": in_users_coordinates(density, problem),
    }
    files = {name: table_text(table).encode() for name, table in tables.items()}
    if can_write_geotiff():
        layers = density[["expected", "expected_se"]]
        unit = f"animals {density_unit(problem.config)}"
        stamp = {"format_version": FORMAT_VERSION}
        files["density.tif"] = geotiff(grid, layers, problem.coordinates, unit, stamp)
    files["report.html"] = _report(maximum, checks, summary, record, grid, density).encode()
    digests = {name: content_digest(content) for name, content in files.items()}
    return files | {RECORD: record_content(record, digests)}


def _record(maximum: Maximum, checks: SurveyChecks, summary: pd.DataFrame) -> Record:
    optimum, warnings = maximum.optimum, tuple(maximum_warnings(maximum, checks, summary))
    converged = optimum.reached and bool(np.isfinite(optimum.covariance).all())
    converged &= not maximum.out_of_time
    unfinished = "max_seconds" if maximum.out_of_time else "stalled"
    return common_record(maximum.problem, "ml") | {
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
    grid: MapGrid,
    density: pd.DataFrame,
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
    maps = density_maps(
        MapFrame(problem, grid), density, ["expected"] * bool(problem.density), checks.sites
    )
    facts = {"Survey and model": checks.facts(), "The maximum": figures}
    sections = {
        ("maps", "Map"): {
            "maps": list(maps),
            "projected": problem.coordinates.projected,
            "geotiff": can_write_geotiff(),
            "on_stream": False,
        },
        ("methods", "Methods"): with_references(" ".join([*checks.sentences(), how])),
        ("fitted", "What was fitted"): {
            "facts": facts,
            "choices": problem.choices,
            "config": config.to_toml(),
        },
    }
    return render(
        "maximum.html",
        title=config.file.name if config.file else None,
        density_unit=density_unit(config),
        rows=readable_estimates(summary),
        warnings=record["warnings"],
        notes=problem.notes,
        sections=[
            (*names, shown)
            for names, shown in sections.items()
            if problem.density or names[0] != "maps"
        ],
    )


def maximum_warnings(
    maximum: Maximum, checks: SurveyChecks, summary: pd.DataFrame
) -> Iterator[FitWarning]:
    optimum = maximum.optimum
    if maximum.out_of_time:
        undone = "checked its grid" if optimum.reached else "reached the peak"
        yield FitWarning(
            "out_of_time",
            f"The search used up its time before it had {undone}.",
            "Raise or remove [sampler] max_seconds.",
        )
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
    if not checks.information(None):
        lack = "No animal was recorded at more than one place."
        remedy = "Fix sigma under [priors], from home ranges measured elsewhere, or add telemetry."
        yield FitWarning("N_not_identified", f"N is not identified by the data. {lack}", remedy)
    positive = summary[(summary["lower"] >= 0) & ~summary.index.str.startswith("beta_")]
    if len(vague := positive.index[positive["upper"] > _WIDEST * positive["lower"]]):
        yield FitWarning(
            "wide_interval",
            f"The data say too little about {listing(vague)} for a Wald interval to hold.",
            "Simplify the formulas, or fit by MCMC.",
        )
    yield from edge_warnings(
        checks, {str(n): np.array([x]) for n, x in summary["estimate"].items()}
    )
