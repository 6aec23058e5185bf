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
    """Read and check a config and its tables, and say what was understood. Nothing is sampled.

    A config with a `[design]` and no traps is checked as a simulation, with every setting of its
    `[study]`.

    Args:
        config: The path of a TOML file, a `Config`, or a dict of sections.
        settings: Changes to single keys, as `fit` takes them.
        as_dict: Return the figures that `jscr check --json` prints, in place of text. Their keys
            are in docs/tables.md.

    Returns:
        A description of the survey, state space, model, priors and every default that was chosen.

    Raises:
        InputError: With every fault found in the config and its tables.
    """
    from jscr.problem.description import describe
    from jscr.problem.problem import Plan

    problem = _problem(config, settings)
    device = problem.config.sampler.device
    plan = Plan.of_a_fit(problem, "cpu" if device == "auto" else device)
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
    data = config.data
    surveyed = any(given is not None for given in (data.traps, data.areas, data.points))
    return config.design is not None and not surveyed


def example(name: str, out: Folder, *, source: Folder | None = None) -> Path:
    """Write an example's data and config into a folder.

    Args:
        name: "simulated", "cameras", or a case study of Royle et al. (2014): "parula", "wolverine",
            "raccoons", "geese" or "salamanders".
        out: The folder. A file that is already there is never replaced.
        source: A local copy of a case study's original file, to use in place of downloading it.

    Returns:
        The config's path; or the folder for "cameras", which has no config until it is imported.

    Raises:
        InputError: If the name is unknown, or the files cannot be fetched or written.
    """
    from jscr.examples import write_example

    original = None if source is None else Path(os.path.expanduser(source))
    return write_example(name, Path(os.path.expanduser(out)), original)


def import_survey(format: str, source: Folder, out: Folder, **options: Any) -> Imported:
    """Write the tables and `config.toml` of a survey that is in another program's files.

    Args:
        format: "camtrap-dp", "camtrapr", "wildlife-insights" or "secr".
        source: The package, the record table, the capture file, an R file, or a folder.
        out: The folder to write to.
        **options: Those of `jscr import`, such as `species="Vulpes vulpes", occasion_days=7`.
            `--column` is `columns={"count": "Group size"}`, and `--mask` is `mask="mask.txt"`.
            What differs by session is a mapping, such as `traps={"2005": "trap05.txt", ...}` or
            `session_dates={"dry": ("2024-06-01", "2024-08-31"), ...}`. docs/importing.md has
            them all.

    Returns:
        An `Imported`, with the config's path and an account of what was left out.

    Raises:
        InputError: If an option or the data are faulty. Nothing is then written.
    """
    from jscr import importing

    return importing.import_survey(
        format, Path(source).expanduser(), Path(out).expanduser(), options
    )


def simulate(config: ConfigSource, *, settings: Settings = ()) -> Simulated:
    """Simulate one survey from the config's `[design]` and `[truth]`, seeded by `[sampler] seed`.

    Args:
        config: The path of a TOML file, a `Config`, or a dict of sections.
        settings: Changes to single keys, as `fit` takes them.

    Returns:
        A `Simulated`, with the true values as `truth` and a `config` that fits the survey. Its
        `save(folder)` writes the tables and that config.

    Raises:
        InputError: With every fault found in the config.
    """
    from jscr.config import load_config

    loaded = load_config(config, settings)

    from jscr.components.arrays import on_the_cpu
    from jscr.mcmc.compilation import bounded_programs
    from jscr.simulation.simulated import simulate as simulate_survey
    from jscr.surveys import kind_of

    with bounded_programs(), on_the_cpu():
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
        config: The path of a TOML file, a `Config`, or a dict of sections.
        out: The folder for the results. A study that was stopped goes on from what is there.
        settings: Changes to single keys, such as `{"study.replicates": 1000}`.
        scheduler: A Dask `Client`, or its scheduler's address, to run the batches on its workers.
        progress: True shows a progress bar. A function is called with the numbers of replicates
            finished and planned instead, and again now and then while a vmapped batch runs.

    Returns:
        A `StudyResult`, with the bias, error and coverage of each parameter in each setting.

    Raises:
        InputError: With every fault found in the config, or if `out` holds another study.
    """
    from jscr.config import load_config

    loaded = load_config(config, settings)

    from jscr.components.arrays import on_the_cpu
    from jscr.study.running import run_study, study_display

    def tell(done: int, planned: int, underway: Any) -> None:
        if callable(progress):
            progress(done, planned)

    with ExitStack() as stack, on_the_cpu():
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        report = stack.enter_context(study_display()) if progress is True else tell
        return run_study(loaded, Path(os.path.expanduser(folder)), scheduler, report)
