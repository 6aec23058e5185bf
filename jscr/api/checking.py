"""Checking a config without fitting it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, overload

if TYPE_CHECKING:
    from jscr.config import Config
    from jscr.config.load import ConfigSource
    from jscr.config.settings import Settings
    from jscr.problem.families import AnyProblem


@overload
def check(
    config: ConfigSource, *, settings: Settings = ..., as_dict: Literal[False] = ...
) -> str: ...
@overload
def check(
    config: ConfigSource, *, settings: Settings = ..., as_dict: Literal[True]
) -> dict[str, Any]: ...
def check(
    config: ConfigSource, *, settings: Settings = (), as_dict: bool = False
) -> str | dict[str, Any]:
    """Read and check everything, and say what was understood. Nothing is sampled.

    A config with a `[design]` and no traps is checked as a simulation, with every setting of its
    `[study]`. With `as_dict`, the result is the figures that `jscr check --json` prints.
    """
    from jscr.inference.plan import Plan
    from jscr.problem.families import describe
    from jscr.problem.overview import overview

    problem = _problem(config, settings)
    device = problem.config.sampler.device
    plan = Plan.of(problem, "cpu" if device == "auto" else device)
    if as_dict:
        return overview(problem)
    where = "On a CPU, the" if device == "auto" else "The"
    return (
        f"{describe(problem).rstrip()}\n\n{where} fit will use the {plan.algorithm} sampler in "
        f"{plan.precision}, with {plan.continuous} steps for the continuous parameters."
    )


def _problem(source: ConfigSource, settings: Settings) -> AnyProblem:
    from jscr.config import ConfigError, load_config
    from jscr.problem.families import build_problem, with_further_faults

    try:
        config = load_config(source, settings)
    except ConfigError as error:
        if error.remainder and _is_simulation(error.remainder):
            raise
        raise with_further_faults(error) from None
    if not _is_simulation(config):
        return build_problem(config)

    from jscr.study.experiment import read_setting
    from jscr.study.running import read_experiments

    if config.study:
        read_experiments(config)
    return read_setting(config).problem


def _is_simulation(config: Config) -> bool:
    return config.design is not None and config.data.traps is None and config.data.points is None
