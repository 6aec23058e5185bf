"""The three families of survey: by traps, by plots, and points that were observed."""

from dataclasses import replace

from jscr.config import Config, ConfigError, load_config
from jscr.config.load import ConfigSource
from jscr.config.settings import Settings
from jscr.faults import Fault, Faults, InputError
from jscr.problem.building import build_trap_problem
from jscr.problem.description import describe_traps
from jscr.problem.idle_settings import idle_in_any_fit, idle_in_sampling
from jscr.problem.plots.building import build_plot_problem
from jscr.problem.plots.description import describe_plots
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.points import PointProblem, build_point_problem, describe_points
from jscr.problem.problem import Problem

AnyProblem = Problem | PlotProblem | PointProblem

_SECTIONS_APART = ("[priors]", "[sampler]", "[output]")


def load_problem(source: ConfigSource, settings: Settings = ()) -> AnyProblem:
    return build_problem(checked_config(source, settings))


def checked_config(source: ConfigSource, settings: Settings = ()) -> Config:
    """A faulty config's tables are checked all the same, so that all faults are told at once."""
    try:
        return load_config(source, settings)
    except ConfigError as error:
        raise with_further_faults(error) from None


def build_problem(config: Config) -> AnyProblem:
    """Read the config's tables, check everything, and choose what it leaves open."""
    with config.locating():
        problem = _build(config)
    return replace(
        problem, notes=(*problem.notes, *idle_in_any_fit(config), *idle_in_sampling(config))
    )


def describe(problem: AnyProblem) -> str:
    """The survey, the state space, the model, the priors and every choice that was made."""
    if isinstance(problem, Problem):
        return describe_traps(problem)
    return describe_plots(problem) if isinstance(problem, PlotProblem) else describe_points(problem)


def with_further_faults(error: ConfigError) -> InputError:
    """The config's faults, and those of the tables that it names."""
    return InputError([*error.faults, *_further_faults(error)])


def _build(config: Config) -> AnyProblem:
    if config.model.in_plots:
        return build_plot_problem(config)
    return build_trap_problem(config) if config.data.points is None else build_point_problem(config)


def _further_faults(error: ConfigError) -> list[Fault]:
    if error.remainder is None:
        return []
    faults = Faults()
    with faults.gather():
        _build(error.remainder)
    # A key that was dropped for its own fault would seem to be missing, or another out of place.
    apart = all(any(name in fault.source for name in _SECTIONS_APART) for fault in error.faults)
    kept = [fault for fault in faults.found if apart or not fault.source.startswith("[")]
    return error.remainder.locate(kept)
