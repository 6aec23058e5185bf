"""What was understood of a survey of plots, for a person to check against the field notes."""

from collections.abc import Iterator

import numpy as np

from jscr.faults import listing
from jscr.problem.description import Line, covariate_lines, description, extent_text, space_lines
from jscr.problem.plots.problem import PlotProblem, fewest_present


def describe_plots(problem: PlotProblem) -> str:
    ground = space_lines(problem, problem.space) if problem.space else _stream(problem)
    return description(problem, _survey(problem), ground, _model(problem))


def _survey(problem: PlotProblem) -> Iterator[Line]:
    survey, shapes = problem.survey, problem.shapes
    yield "plots", f"{len(survey.traps):,}: {listing(survey.traps, 5)}"
    yield "plot extent", extent_text(survey.xy.min(0), survey.xy.max(0), problem.config.data.units)
    if shapes and problem.space:
        kind = "polygons" if shapes.radii is None else "circles"
        if bands := problem.config.data.bands:
            kind = f"rings with edges at {listing(f'{edge:g}' for edge in bands)}"
        share = shapes.areas.sum() / problem.space.area
        yield "plot shape", f"{kind}, as large together as {share:.1%} of the state space"
    yield "occasions", f"{len(survey.occasions):,}: {listing(survey.occasions, 8)}"
    yield survey.heading, listing(survey.columns, 8)
    unmade = f"{np.count_nonzero(~survey.made):,} of {survey.made.size:,} counts were not made"
    yield "counts", f"{survey.tallies.sum():,} in all; {unmade}"
    fewest = listing((f"{n:,}" for n in fewest_present(survey, problem.counting)), 8)
    yield "animals", f"at least {fewest}, by occasion"
    yield from covariate_lines("plot", survey.trap_covariates)
    yield from covariate_lines("occasion", survey.occasion_covariates)


def _stream(problem: PlotProblem) -> Iterator[Line]:
    segments = problem.segments
    assert segments is not None
    unsurveyed = len(segments.names) - np.count_nonzero(problem.survey.effort.any(1))
    yield "shape", f"{len(segments.names):,} segments, {unsurveyed:,} of them never surveyed"
    how = "in straight lines" if problem.config.space.distances is None else "from the table"
    yield "distances", f"{how}, up to {segments.distances.max():,.6g}"
    yield from covariate_lines("segment", segments.covariates)


def _model(problem: PlotProblem) -> Iterator[Line]:
    model = problem.config.model
    yield "observation", problem.observation
    yield "availability", model.availability
    yield "M", f"{problem.M:,}"
    for name in ("density", "p", "sigma", "phi"):
        if formula := getattr(model, name):
            yield name, formula
