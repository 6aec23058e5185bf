"""What comes before a fit: getting a survey, checking a config, and studying a design."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

if TYPE_CHECKING:
    from jscr.api import Folder
    from jscr.config import Config
    from jscr.config.load import ConfigSource
    from jscr.config.settings import Settings
    from jscr.importing import Imported
    from jscr.problem.problem import Problem
    from jscr.simulation.simulated import Simulated
    from jscr.study.result import StudyResult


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
    from jscr.problem.description import describe
    from jscr.problem.problem import Plan

    problem = _problem(config, settings)
    device = problem.config.sampler.device
    plan = Plan.of(problem, "cpu" if device == "auto" else device)
    if as_dict:
        return problem.overview()
    where = "On a CPU, the" if device == "auto" else "The"
    return (
        f"{describe(problem).rstrip()}\n\n{where} fit will use the {plan.algorithm} sampler in "
        f"{plan.precision}, with {plan.continuous} steps for the continuous parameters."
    )


def _problem(source: ConfigSource, settings: Settings) -> Problem:
    from jscr.config import ConfigError, load_config
    from jscr.surveys import build_problem, kind_of, with_further_faults

    try:
        config = load_config(source, settings)
    except ConfigError as error:
        if error.remainder and _is_simulation(error.remainder):
            raise
        raise with_further_faults(error) from None
    if not _is_simulation(config):
        return build_problem(config)

    from jscr.study.running import read_experiments

    if config.study:
        read_experiments(config)
    return kind_of(config).simulator().read_setting(config).problem


def _is_simulation(config: Config) -> bool:
    return config.design is not None and config.data.traps is None and config.data.points is None


def example(name: str, out: Folder, *, source: Folder | None = None) -> Path:
    """Write an example's data and config into a folder, and return the config's path.

    `source` is a local copy of the original file, to use in place of downloading it.
    `cameras` has no config until it is imported, and gives its folder.
    """
    from jscr.examples import write_example

    original = None if source is None else Path(os.path.expanduser(source))
    return write_example(name, Path(os.path.expanduser(out)), original)


def import_survey(format: str, source: Folder, out: Folder, **options: Any) -> Imported:
    """Write the tables and `config.toml` of a survey that is in another program's files.

    The format is `camtrap-dp`, `camtrapr`, `wildlife-insights` or `secr`. The options are those of
    `jscr import`, such as `species="Vulpes vulpes", occasion_days=7`, and `--column` is
    `columns={"count": "Group size"}`.
    The result has the config's path as `config`, and what was left out and why as `account`.
    """
    from jscr import importing

    return importing.import_survey(
        format, Path(source).expanduser(), Path(out).expanduser(), options
    )


def simulate(config: ConfigSource, *, settings: Settings = ()) -> Simulated:
    """Simulate one survey from the config's `[design]` and `[truth]`.

    The result has `.truth`, and `.save(folder)` writes the tables with a config that fits them.
    """
    from jscr.config import load_config

    loaded = load_config(config, settings)

    from jscr.mcmc.compilation import bounded_programs
    from jscr.simulation.simulated import simulate as simulate_survey
    from jscr.surveys import kind_of

    with bounded_programs():
        return simulate_survey(loaded, kind_of(loaded).simulator())


def study(
    config: ConfigSource,
    out: Folder | None = None,
    *,
    settings: Settings = (),
    scheduler: Any = None,
    progress: bool | Callable[[int, int], None] = False,
) -> StudyResult:
    """Simulate and fit the replicates that the config's `[study]` asks for.

    Args:
        config: The path of a TOML file, or a `Config`.
        out: The folder for the results. A study that was stopped goes on from what is there.
        settings: Changes to single keys, such as `{"study.replicates": 1000}`.
        scheduler: A Dask `Client`, or its scheduler's address, to run the batches on its workers.
        progress: True shows a progress bar. A function is called with the numbers of replicates
            finished and planned instead.
    """
    from jscr.config import load_config

    loaded = load_config(config, settings)

    from jscr.study.running import run_study, study_display

    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        shown = stack.enter_context(study_display()) if progress is True else progress
        report = shown or (lambda *_: None)
        return run_study(loaded, Path(os.path.expanduser(folder)), scheduler, report)
