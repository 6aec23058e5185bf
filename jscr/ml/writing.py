"""The files of a fit by maximum likelihood."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from jscr.data.writing import table_text
from jscr.ml.doubts import doubts
from jscr.ml.maximizing import Maximum
from jscr.ml.tables import estimates, expected_density
from jscr.results.density import Cells, density_unit, in_users_coordinates
from jscr.results.families import family_of
from jscr.results.folder import RECORD
from jscr.results.geotiff import can_write_geotiff, geotiff
from jscr.results.ownership import content_digest
from jscr.results.record import FORMAT_VERSION, Record, common_record, record_content
from jscr.results.report.frame import Frame
from jscr.results.report.maps import density_maps
from jscr.results.report.methods import with_references
from jscr.results.report.templating import REPORT, render
from jscr.results.rounding import readable_estimates
from jscr.space import map_grid
from jscr.space.grids import MapGrid


def maximum_files(maximum: Maximum, seconds: float) -> dict[str, bytes]:
    """By name. They are made in memory, so that a full disk does not cost the result."""
    problem, (summary, covariance) = maximum.problem, estimates(maximum)
    grid = map_grid(problem.space, problem.config.output.map_cells)
    density = expected_density(maximum, Cells.of(problem, grid))
    record = _record(maximum, summary) | {"seconds": {"total": seconds}}
    tables = {
        "summary.csv": summary.reset_index(),
        "covariance.csv": covariance.reset_index(),
        "density.csv": in_users_coordinates(density, problem),
    }
    files = {name: table_text(table).encode() for name, table in tables.items()}
    if can_write_geotiff():
        layers, unit = (
            density[["expected", "expected_se"]],
            f"animals {density_unit(problem.config)}",
        )
        stamp = {"format_version": FORMAT_VERSION}
        files["density.tif"] = geotiff(grid, layers, problem.coordinates, unit, stamp)
    files["report.html"] = _report(maximum, summary, record, grid, density).encode()
    digests = {name: content_digest(content) for name, content in files.items()}
    return files | {RECORD: record_content(record, digests)}


def _record(maximum: Maximum, summary: pd.DataFrame) -> Record:
    summit, warnings = maximum.summit, tuple(doubts(maximum, summary))
    converged = summit.reached and bool(np.isfinite(summit.covariance).all())
    converged &= not maximum.out_of_time
    unfinished = "max_seconds" if maximum.out_of_time else "stalled"
    return common_record(maximum.problem, "ml") | {
        "ending": "converged" if converged else unfinished,
        "converged": converged,
        "warnings": [asdict(warning) for warning in warnings],
        "device": maximum.device,
        "algorithm": "L-BFGS",
        "log_likelihood": summit.height,
        "parameters": len(summit.position),
        "aic": 2 * (len(summit.position) - summit.height),
        "nodes": maximum.nodes,
    }


def _report(
    maximum: Maximum, summary: pd.DataFrame, record: Record, grid: MapGrid, density: pd.DataFrame
) -> str:
    problem, config, family = maximum.problem, maximum.problem.config, family_of(maximum.problem)
    how = "We maximized the likelihood"
    if maximum.nodes:
        how += (
            f", with N Poisson and the centres summed over {maximum.nodes:,} points (Borchers and "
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
    maps = density_maps(Frame(problem, grid), density, ["expected"] * bool(problem.density))
    facts = {"Survey and model": family.facts(), "The maximum": figures}
    sections = {
        ("maps", "Map"): {
            "maps": list(maps),
            "projected": problem.coordinates.projected,
            "geotiff": can_write_geotiff(),
            "on_stream": False,
        },
        ("methods", "Methods"): with_references(" ".join([*family.sentences(), how])),
        ("fitted", "What was fitted"): {
            "facts": facts,
            "choices": problem.choices,
            "config": config.to_toml(),
        },
    }
    return render(
        REPORT,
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
