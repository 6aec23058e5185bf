"""A pattern of observed points with its density model, read and checked."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from jscr.components.density_formula import Density
from jscr.components.parameters import Parameter
from jscr.components.priors import Prior
from jscr.config import Config
from jscr.config.sections import Data
from jscr.data import Reading, Survey
from jscr.data.loading import checked_table, read_entry, remark_on
from jscr.data.locating import locate_traps
from jscr.data.table import Place, Places
from jscr.faults import Faults, refusal, strictly
from jscr.problem.choices import begin_choosing, in_declared_system
from jscr.problem.description import extent_text, space_lines
from jscr.problem.formulas import build_density, formula_of
from jscr.problem.priors import PriorResolver
from jscr.problem.problem import Description, Problem
from jscr.problem.scales import Scales
from jscr.problem.spaces import add_rasters, is_buffered, read_regions, read_space
from jscr.space import Coordinates, StateSpace

_OF_USE = {
    "data": ("points", "units", "crs", "decimal", "encoding", "session"),
    "model": ("density",),
    "marking": (),
    "design": ("points",),
}
_MAX_POINTS_IN_FLOAT32 = 3_000  # each multiplies the rounding of one integral
_CERTAIN = Parameter("psi", (), (Prior.parse(1),))


@dataclass(frozen=True, kw_only=True)
class PointProblem(Problem):
    """The survey's `xy` are the points. N is known: each point has a slot, and all are real."""

    space: StateSpace
    density: Density
    psi: Parameter = _CERTAIN

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.density.parameters

    def describe(self) -> Description:
        xy = self.survey.xy
        extent = extent_text(xy.min(0), xy.max(0), self.config.data.units)
        survey = ("points", f"{len(xy):,}"), ("extent", extent)
        return survey, space_lines(self, self.space), self.config.model.formulas.items()

    def choose_algorithm(self, platform: str) -> str:
        return "points"

    def needs_float64(self, algorithm: str) -> bool:
        return self.M > _MAX_POINTS_IN_FLOAT32

    def for_maximum_likelihood(self) -> Self:
        self.require_fixed_effects()
        return self

    def overview(self) -> dict[str, Any]:
        absent = dict.fromkeys(("traps", "occasions", "effort", "first_occasion"))
        return super().overview() | absent | {"records": self.M}

    def places(self) -> np.ndarray:
        """The points. Where centres are categorical, each stands for the middle of its pixel."""
        space, xy = self.space, self.survey.xy
        if space.categorical and space.middles is not None:
            return space.middles[space.pixel_at(xy)]
        return xy

    def covariates(self) -> pd.DataFrame:
        return self.space.covariates_at(self.places())

    def with_points(self, xy: np.ndarray) -> "PointProblem":
        return replace(self, survey=point_survey(xy, self.coordinates), M=len(xy))


def has_points(config: Config) -> bool:
    """Whether a config gives observed points, or asks for them to be simulated."""
    has_traps = config.data.traps is not None or config.data.areas is not None
    simulated = config.design and config.design.points and not has_traps
    return config.data.points is not None or bool(simulated)


def build_point_problem(config: Config) -> PointProblem:
    faults = _faults_in(config)
    with faults.gather():
        reading = read_points(config.data)
    faults.raise_any()
    problem, xy = _assemble(config, reading), reading.survey.xy
    shown = problem.coordinates.to_user(xy).round(6)
    reading.places.traps.refuse(
        ~problem.space.contains(xy),
        lambda at: f"({shown[at, 0]:.10g}, {shown[at, 1]:.10g}) is outside the state space.",
        "The space must be all that was searched. Widen it, or correct or remove the point.",
    )
    return problem


def blank_point_problem(config: Config) -> PointProblem:
    """For a simulation: one point in the space stands for those that will be drawn."""
    _faults_in(config).raise_any()
    survey = in_declared_system(config, point_survey(np.zeros((1, 2)), Coordinates()))
    problem = _assemble(config, Reading(survey))
    return problem.with_points(shapely.get_coordinates(problem.space.geometry.point_on_surface()))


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
    if is_buffered(config):
        problem = "Points tell of density only within the area that was searched for them."
        faults.add("[space]", problem, "Give that area as bounds, a polygon or pixels.")
    return faults


def _assemble(config: Config, reading: Reading) -> PointProblem:
    survey, faults = reading.survey, Faults()
    config, choices, site = begin_choosing(config, reading)
    given = read_space(config, site)
    given = given and add_rasters(given, config, site, faults)
    faults.raise_any()
    assert given is not None
    priors = PriorResolver(config, Scales(survey, given.space, config.data.units), choices, faults)
    formula = formula_of(config, "density")
    if (density := build_density(formula, given.space, given.source, priors)) is None:
        problem = "The number of points is known, so an even density leaves nothing to estimate."
        raise refusal("[model] density", problem, 'Give a formula, such as "~ x + y".')
    regions = read_regions(config, given.space, site)
    priors.check_all_used([])
    faults.raise_any()
    return PointProblem(
        config=config.with_keys(choices.keys),
        survey=survey,
        space=given.space,
        M=len(survey.xy),
        density=density,
        regions=regions,
        **choices.told(),
    )


def point_survey(xy: np.ndarray, coordinates: Coordinates) -> Survey:
    names, none = tuple(map(str, range(1, len(xy) + 1))), pd.DataFrame()
    return Survey.blank(names, xy, ("1",), none, none, coordinates)


def read_points(data: Data) -> Reading:
    table = read_entry(data.points, "points", data, ("x", "y"))
    table, _ = checked_table("points", table, None, data)
    if not len(table):
        raise refusal(table.source, "It has no rows.", "Check that it is the right table.")
    xy, site = strictly(locate_traps, table, data)
    assert site is not None
    order = np.lexsort(xy.T[::-1])  # so that the order of the rows changes nothing
    places = Places(traps=Place(table.source, table.rows[order]))
    remark_on(table, site.remarks, "points")
    return Reading(point_survey(xy[order], site.coordinates), places, site.remarks, unit=site.unit)
