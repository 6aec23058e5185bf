"""A survey of plots with its model, checked and completed: all that its sampler needs."""

from dataclasses import dataclass

import numpy as np

from jscr.config import Config
from jscr.data.plots.shapes import Shapes
from jscr.data.plots.survey import PlotSurvey
from jscr.data.survey import Segments
from jscr.faults import Columns
from jscr.problem.plots.counting import COUNTINGS
from jscr.problem.plots.counting.form import Counting
from jscr.problem.problem import Density, Parameter, Predictor
from jscr.problem.unmarked import Unmarked
from jscr.space import StateSpace


@dataclass(frozen=True)
class PlotProblem(Unmarked):
    config: Config  # with every choice filled in, so that it repeats the run
    survey: PlotSurvey
    # In the plane there are a space and shapes; on a stream, segments.
    space: StateSpace | None
    shapes: Shapes | None
    segments: Segments | None
    M: int
    tau: Parameter
    detection: Predictor  # p, or sigma of distance counts; its classes are passes or observers
    phi: Predictor | None  # by occasion from the second on, where availability declines
    density: Density | None
    psi: Parameter
    area_unit: float  # square data units in the area that D is given for
    regions: dict[str, object]  # shapely geometries, by name
    choices: tuple[str, ...]  # what was chosen for the user and why, a sentence each
    notes: tuple[str, ...]  # doubts about the input
    columns_read: Columns

    @property
    def observation(self) -> str:
        return self.config.model.observation

    @property
    def counting(self) -> Counting:
        return COUNTINGS[self.observation]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        found: list[Parameter | None] = [self.tau]
        for predictor in filter(None, (self.detection, self.phi)):
            found += [predictor.baseline, predictor.coefficients]
        found += [self.density.coefficients if self.density else None, self.psi]
        return tuple(parameter for parameter in found if parameter)


def fewest_present(survey: PlotSurvey, counting: Counting) -> np.ndarray:
    """The animals that the counts prove to have been in the plots, on each occasion."""
    return counting.arranged(np.moveaxis(survey.tallies, -1, 0)).sum(1).max(0).sum(0)
