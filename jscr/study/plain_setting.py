"""The config of a simulation of plots or of points, checked, and the problem that is fitted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jscr.config import Config
from jscr.config.sections import Truth
from jscr.faults import Faults, InputError
from jscr.problem.choices import rounded
from jscr.problem.plots.design import design_problem
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.points import PointProblem, blank_point_problem
from jscr.problem.spaces import is_buffered
from jscr.study.design import check_design, read_layout
from jscr.study.setting import Setting
from jscr.study.sizes import read_sizes
from jscr.study.true_values import check_ranges, read_theta

PlainProblem = PlotProblem | PointProblem

_BUFFER_TAUS = 4
_OF_THE_SURVEY = ("model.observation", "space.segments", "space.distances")


def is_plain(config: Config) -> bool:
    return config.model.in_plots or bool(config.design and config.design.points)


def read_plain_setting(config: Config) -> Setting[PlainProblem]:
    """Raises one InputError with every fault that can be found."""
    truth, faults, problem = config.truth or Truth(), Faults(), None
    check_design(config, "none", faults)
    check_ranges(truth, faults)
    with faults.gather():
        problem = _blank(config)
    area = problem.space.area / problem.area_unit if problem and problem.space else None
    sizes = read_sizes(config, area, faults)
    theta = read_theta(truth, problem, faults) if problem else {}
    if problem and problem.space is None and "D" in truth.values:
        faults.add("[truth] D", "Segments have no area, and so no density.", "Give N.")
    if isinstance(problem, PointProblem) and not sizes.N:
        faults.found = [fault for fault in faults.found if fault.source != "[model] M"]
        faults.add("[truth]", "The number of points has no prior.", "Give N or D, above 0.")
    if faults or problem is None:
        raise InputError(dict.fromkeys(config.locate(faults.found)))
    if isinstance(problem, PointProblem):
        sizes = replace(sizes, M=sizes.most_animals)
        return Setting(problem.with_points(problem.survey.xy.repeat(sizes.M, 0)), sizes, theta)
    problem = replace(
        problem, config=problem.config.with_keys({"model": {"M": sizes.M}}), M=sizes.M
    )
    return Setting(
        problem, sizes, {k: x for k, x in theta.items() if k != "psi" or sizes.N is None}
    )


def fitted_plain_problem(
    config: Config, setting: Setting[PlainProblem], changes: Mapping[str, Any]
) -> PlainProblem:
    true, faults = setting.problem, Faults()
    of_points = isinstance(true, PointProblem)
    for name in changes:
        if name in _OF_THE_SURVEY or (of_points and name.startswith("space.")):
            faults.add("[study] fit", f"{name} is a part of the survey.", "Fit it as simulated.")
    fit = config.with_settings({**changes, "output.regions": None})
    if (fit.model.M or true.M) < setting.sizes.most_animals:
        problem = f"M cannot hold the {setting.sizes.most_animals:,} animals that may be counted."
        faults.add("[study] fit", problem, "Raise it.")
    with config.locating():
        faults.raise_any()
        if isinstance(true, PointProblem):
            return blank_point_problem(fit).with_points(true.survey.xy)
    buffer = {"buffer": fit.space.buffer or true.config.space.buffer} if _has_buffer(fit) else {}
    fit = fit.with_keys({"model": {"M": fit.model.M or true.M}, "space": buffer})
    return design_problem(fit, read_layout(fit))


def _has_buffer(config: Config) -> bool:
    return is_buffered(config) and config.space.segments is None


def _blank(config: Config) -> PlainProblem:
    if not config.model.in_plots:
        return blank_point_problem(config)
    layout, tau = read_layout(config), (config.truth or Truth()).values.get("tau", 0)
    config = config.with_keys({"model": {"M": config.model.M or 2}})  # the real one is chosen later
    problem = design_problem(config, layout)
    if not (problem.shapes and _has_buffer(config) and config.space.buffer is None and tau > 0):
        return problem
    buffer = rounded(problem.shapes.reach + _BUFFER_TAUS * tau)
    return design_problem(config.with_keys({"space": {"buffer": buffer}}), layout)
