"""The kinds of survey, and reading a config as a problem of whichever kind it describes."""

from dataclasses import replace
from typing import TYPE_CHECKING

from jscr.config import Config, ConfigError, load_config
from jscr.config.load import ConfigSource
from jscr.config.settings import Settings
from jscr.faults import Fault, Faults, InputError
from jscr.problem.choices import unused_in_any_fit, unused_in_sampling
from jscr.problem.problem import Plan, Problem
from jscr.surveys import plot_counts, point_pattern, traps
from jscr.surveys.kind import SurveyKind

if TYPE_CHECKING:
    from jscr.mcmc.sampler import Adaptation, Sampler

# A config is of the first kind that describes it.
KINDS = (plot_counts.KIND, point_pattern.KIND, traps.SIMULATED_SESSIONS, traps.KIND)

_SECTIONS_APART = ("[priors]", "[sampler]", "[output]")


def kind_of(config: Config) -> SurveyKind:
    """The kind of survey that a config describes, to be fitted or simulated."""
    return next(kind for kind in KINDS if kind.describes(config))


def load_problem(source: ConfigSource, settings: Settings = ()) -> Problem:
    """`build_problem`, for a file or a config with some keys changed."""
    return build_problem(checked_config(source, settings))


def checked_config(source: ConfigSource, settings: Settings = ()) -> Config:
    """A faulty config's tables are checked all the same, so that all faults are told at once."""
    try:
        return load_config(source, settings)
    except ConfigError as error:
        raise with_further_faults(error) from None


def build_problem(config: Config) -> Problem:
    """Read the config's tables, check everything, and choose what it leaves open."""
    with config.locating():
        problem = kind_of(config).read(config)
    return replace(
        problem, notes=(*problem.notes, *unused_in_any_fit(config), *unused_in_sampling(config))
    )


def build_sampler(problem: Problem, plan: Plan, fuse: bool) -> "tuple[Sampler, Adaptation]":
    """The `SamplerBuilder` that serves every kind of survey."""
    return kind_of(problem.config).build_sampler(problem, plan, fuse)


def with_further_faults(error: ConfigError) -> InputError:
    """The config's faults, and those of the tables that it names."""
    return InputError([*error.faults, *_further_faults(error)])


def _further_faults(error: ConfigError) -> list[Fault]:
    if error.remainder is None:
        return []
    faults = Faults()
    with faults.gather():
        kind_of(error.remainder).read(error.remainder)
    # A key that was dropped for its own fault would seem to be missing, or another out of place.
    apart = all(any(name in fault.source for name in _SECTIONS_APART) for fault in error.faults)
    kept = [fault for fault in faults.found if apart or not fault.source.startswith("[")]
    return error.remainder.locate(kept)
