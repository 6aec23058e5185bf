"""A survey of plots with its model, checked and completed: all that its sampler needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jscr.components.parameters import Parameter, Predictor
from jscr.faults import listing
from jscr.problem.description import covariate_lines, extent_text, space_lines
from jscr.problem.problem import Cost, Description, Line, Problem, StoredInputs
from jscr.surveys.plot_counts.counting import COUNTINGS, Counting
from jscr.surveys.plot_counts.shapes import Shapes
from jscr.surveys.plot_counts.tables import PlotSurvey


@dataclass(frozen=True, kw_only=True)
class PlotProblem(Problem):
    """A survey of plots. In the plane it has a space and shapes; on a stream, segments."""

    survey: PlotSurvey
    shapes: Shapes | None
    tau: Parameter
    detection: Predictor  # p, or sigma of distance counts; its classes are passes or observers
    phi: Predictor | None  # by occasion from the second on, where availability declines

    def describe(self) -> Description:
        ground = space_lines(self, self.space) if self.space else _stream(self)
        return _survey(self), ground, _model(self)

    def choose_algorithm(self, platform: str) -> str:
        return "paths"

    def values_per_chain(self, algorithm: str) -> float:
        segments = len(self.segments.names) if self.segments else 0
        paths = self.M * (100.0 * len(self.survey.occasions) + 6 * segments)
        return super().values_per_chain(algorithm) + paths + 6.0 * segments**2

    def cost_of_a_draw(self) -> Cost:
        """Of 40 sweeps, which visit the slots in turn."""
        return Cost(40 * 1e-6 * self.M, 40 * 17 * self.M)

    def stored_inputs(self) -> StoredInputs:
        def labelled(part: Any, labels: str) -> dict[str, Any]:
            return part and {label: getattr(part, label) for label in labels.split()}

        shapes = labelled(self.shapes, "middles radii outlines")
        segments = labelled(self.segments, "names xy distances covariates")
        counts = labelled(self.survey, "heading columns tallies made")
        return StoredInputs(counts, places=(shapes, segments))

    @property
    def occasion_sizes(self) -> tuple[str, ...]:
        return tuple(f"N[{label}]" for label in self.survey.occasions) if self.phi else ()

    @property
    def observation(self) -> str:
        return self.config.model.observation

    @property
    def counting(self) -> Counting:
        return COUNTINGS[self.observation]

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        return tuple(filter(None, (self.detection, self.phi)))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        found: list[Parameter | None] = [self.tau]
        for predictor in filter(None, (self.detection, self.phi)):
            found += [predictor.baseline, predictor.coefficients]
        found += [self.D0, *(self.density.parameters if self.density else ()), self.psi]
        return tuple(parameter for parameter in found if parameter)


def fewest_present(survey: PlotSurvey, counting: Counting) -> np.ndarray:
    """The animals that the counts prove to have been in the plots, on each occasion."""
    return counting.arranged(np.moveaxis(survey.tallies, -1, 0)).sum(1).max(0).sum(0)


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
    yield from model.formulas.items()
