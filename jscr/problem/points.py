"""Observed points: locations that are known, to which only the density model is fitted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import shapely

from jscr.config import Config, Prior
from jscr.data import Reading, Survey
from jscr.data.points import point_survey, read_points
from jscr.faults import Columns, Faults, refusal
from jscr.formula import parse
from jscr.problem import spaces
from jscr.problem.choices import Choices
from jscr.problem.description import Line, description, extent_text, space_lines
from jscr.problem.formulas import build_density
from jscr.problem.priors import PriorBook
from jscr.problem.problem import Density, Parameter
from jscr.problem.scales import Scales
from jscr.problem.units import area_unit, in_declared_system, with_units
from jscr.problem.unmarked import Unmarked
from jscr.space import Coordinates, Site, StateSpace

_OF_USE = {
    "data": ("points", "units", "crs", "decimal", "encoding", "session"),
    "model": ("density",),
    "marking": (),
    "design": ("points",),
}


@dataclass(frozen=True)
class PointProblem(Unmarked):
    config: Config  # with every choice filled in, so that it repeats the run
    survey: Survey  # its `xy` are the points
    space: StateSpace
    density: Density
    area_unit: float
    regions: dict[str, object]
    choices: tuple[str, ...]
    notes: tuple[str, ...]
    columns_read: Columns

    # N is known: there is a slot for each point, and every slot is real.
    psi: ClassVar[Parameter] = Parameter("psi", (), (Prior.parse(1),))

    @property
    def M(self) -> int:
        return len(self.survey.xy)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (self.density.coefficients,)

    def places(self) -> np.ndarray:
        """The points. Where centres are categorical, each stands for the middle of its pixel."""
        space, xy = self.space, self.survey.xy
        return (
            space.middles[space.pixel_at(xy)]
            if space.categorical and space.middles is not None
            else xy
        )

    def columns(self) -> np.ndarray:
        """(points, coefficients)."""
        return self.density.design.matrix(self.space.covariates_at(self.places()))

    def with_points(self, xy: np.ndarray) -> "PointProblem":
        return replace(self, survey=point_survey(xy, self.coordinates))


def build_point_problem(config: Config) -> PointProblem:
    faults = _faults_in(config)
    with faults.gather():
        reading = read_points(config.data)
    faults.raise_any()
    problem, xy = _assemble(config, reading), reading.survey.xy
    shown = problem.coordinates.to_user(xy).round(6)
    reading.places.traps.report(
        faults,
        ~problem.space.contains(xy),
        lambda at: f"({shown[at, 0]:.10g}, {shown[at, 1]:.10g}) is outside the state space.",
        "The space must be all that was searched. Widen it, or correct or remove the point.",
    )
    faults.raise_any()
    return problem


def blank_point_problem(config: Config) -> PointProblem:
    """For a simulation: one point in the space stands for those that will be drawn."""
    _faults_in(config).raise_any()
    survey = in_declared_system(config, point_survey(np.zeros((1, 2)), Coordinates()))
    problem = _assemble(config, Reading(survey))
    return problem.with_points(shapely.get_coordinates(problem.space.geometry.point_on_surface()))


def describe_points(problem: PointProblem) -> str:
    def survey() -> Iterator[Line]:
        xy = problem.survey.xy
        yield "points", f"{len(xy):,}"
        yield "extent", extent_text(xy.min(0), xy.max(0), problem.config.data.units)

    model = iter([("density", str(problem.config.model.density))])
    return description(problem, survey(), space_lines(problem, problem.space), model)


def _faults_in(config: Config) -> Faults:
    faults, given = Faults(), config.sections()
    needless = [
        f"[{section}] {key}"
        for section, keys in _OF_USE.items()
        for key in given.get(section, {})
        if key not in keys
    ]
    needless += ["[sampler] algorithm"] * (config.sampler.algorithm != "auto")
    needless += ["[output] histories"] * config.output.histories
    for source in needless:
        faults.add(source, "The points are known, so nothing has to detect them.", "Remove it.")
    if spaces.is_buffered(config):
        problem = "Points tell of density only within the area that was searched for them."
        faults.add("[space]", problem, "Give that area as bounds, a polygon or pixels.")
    return faults


def _assemble(config: Config, reading: Reading) -> PointProblem:
    survey, faults = reading.survey, Faults()
    config = with_units(config, survey)
    choices = Choices(config.data.units, reading.remarks)
    site = Site(survey.coordinates, survey.xy, choices.remarks, reading.unit)
    given = spaces.read_space(config, site)
    given = given and spaces.add_rasters(given, config, site, faults)
    faults.raise_any()
    assert given is not None
    priors = PriorBook(config, Scales(survey, given.space, config.data.units), choices, faults)
    formula = parse(config.model.density or "~ 1", "[model] density")
    if (density := build_density(formula, given.space, given.source, priors)) is None:
        problem = "The number of points is known, so an even density leaves nothing to estimate."
        raise refusal("[model] density", problem, 'Give a formula, such as "~ x + y".')
    regions = spaces.read_regions(config, given.space, site)
    priors.check_all_used([])
    faults.raise_any()
    config = config.with_keys(choices.keys)
    return PointProblem(
        config, survey, given.space, density, area_unit(config), regions, **choices.told()
    )
