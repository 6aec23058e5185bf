"""Gathers what the report shows, and fills its template."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from jscr.inference.diagnostics import is_constant
from jscr.inference.run import Run
from jscr.results.record import versions
from jscr.results.report import panels
from jscr.results.report.facts import sampling_facts, survey_facts
from jscr.results.report.maps import draw_maps
from jscr.results.report.priors import shown_priors
from jscr.results.rounding import readable_summary
from jscr.results.warnings import FitWarning

_MOST_PANELS = 60
_MOST_ROWS = 300
_RESCALED = ("D", "D_expected")  # their plots would repeat those of N and psi


def render_report(
    run: Run,
    summary: pd.DataFrame,
    warnings: Sequence[FitWarning],
    density: pd.DataFrame,
    centers: pd.DataFrame,
) -> str:
    config = run.problem.config
    unit = "per km²" if config.data.units else "per square unit"
    priors, plotted = shown_priors(run.problem), _plotted(run)
    environment = Environment(
        loader=PackageLoader("jscr.results.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        title=config.file.name if config.file else None,
        density_unit=unit,
        length_unit=config.data.units or "",
        warnings=warnings,
        columns=list(summary),
        rows=readable_summary(summary.head(_MOST_ROWS)),
        rows_left_out=max(len(summary) - _MOST_ROWS, 0),
        maps=list(draw_maps(run, density, centers, unit)),
        panels=[
            panels.panel(name, run.draws[name], priors.get(name)) for name in plotted[:_MOST_PANELS]
        ],
        panels_left_out=max(len(plotted) - _MOST_PANELS, 0),
        view_box=f"0 0 {panels.WIDTH} {panels.HEIGHT}",
        chains=len(run.draws["N"]),
        most_chains=panels.MOST_CHAINS,
        choices=run.problem.choices,
        facts={
            "Survey and model": survey_facts(run.problem),
            "Sampling": sampling_facts(run),
            "Priors": {name: prior.text for name, prior in priors.items()},
        },
        config=config.to_toml(),
        versions=versions(),
    )


def _plotted(run: Run) -> list[str]:
    return [
        name
        for name, values in run.draws.items()
        if name not in _RESCALED and not is_constant(values) and np.isfinite(values).all()
    ]
