"""The public functions. Each imports what it needs when called, so that none pays for another."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jscr.config import Config
    from jscr.config.load import ConfigSource
    from jscr.config.settings import Settings
    from jscr.inference.run import Progress, Run
    from jscr.problem import Problem
    from jscr.results import Result
    from jscr.study import Simulated

Folder = str | os.PathLike[str]


def fit(
    config: ConfigSource,
    *,
    settings: Settings = (),
    progress: bool | Callable[[Progress], None] = False,
    out: Folder | None = None,
) -> Result:
    """Fit the model that a config describes.

    Args:
        config: The path of a TOML file, or a `Config`.
        settings: Changes to single keys, such as `["model.M=500"]` or `{"model.M": 500}`.
        progress: True prints what was chosen and shows a progress bar. A function is called with
            each report instead.
        out: A folder to save the result in. One that cannot be used is refused before sampling.

    Raises:
        InputError: With every fault found in the config and its tables.
    """
    start = time.perf_counter()
    problem = _problem(config, settings)

    from jscr.results import Result
    from jscr.results.folder import require_usable
    from jscr.results.interrupts import surviving_one_interrupt

    if out is not None:
        require_usable(Path(out), problem.config)
    run = _sample(problem, progress)
    with surviving_one_interrupt():
        result = Result(run, time.perf_counter() - start)
        if out is not None:
            result.save(out)
    return result


def check(config: ConfigSource, *, settings: Settings = ()) -> str:
    """Read and check everything, and say what was understood. Nothing is sampled.

    A config with a `[design]` and no traps is checked as a simulation.
    """
    from jscr.inference.plan import Plan
    from jscr.problem import describe

    problem = (
        _problem(config, settings) if _has_survey(config, settings) else _blank(config, settings)
    )
    device = problem.config.sampler.device
    plan = Plan.of(problem, "cpu" if device == "auto" else device)
    where = "On a CPU, the" if device == "auto" else "The"
    return (
        f"{describe(problem).rstrip()}\n\n{where} fit will use the {plan.algorithm} sampler in "
        f"{plan.precision}, with {plan.continuous} steps for the continuous parameters."
    )


def simulate(config: ConfigSource, *, settings: Settings = ()) -> Simulated:
    """Simulate one survey from the config's `[design]` and `[truth]`.

    The result has `.truth`, and `.save(folder)` writes the tables with a config that fits them.
    """
    from jscr.config import load_config

    loaded = load_config(config, settings)

    from jscr.study import simulate as simulate_survey

    return simulate_survey(loaded)


def example(name: str, out: Folder, *, source: Folder | None = None) -> Path:
    """Write an example's data and config into a folder, and return the config's path.

    `source` is a local copy of the original file, to use in place of downloading it.
    """
    from jscr.examples import write_example

    return write_example(name, Path(out), None if source is None else Path(source))


def _problem(config: ConfigSource, settings: Settings) -> Problem:
    from jscr.problem import load_problem

    return load_problem(config, settings)


def _has_survey(config: ConfigSource, settings: Settings) -> bool:
    from jscr.config import load_config
    from jscr.config.config import ConfigError

    try:
        loaded: Config | None = load_config(config, settings)
    except ConfigError as error:
        loaded = error.remainder
    return loaded is None or loaded.design is None or loaded.data.traps is not None


def _blank(config: ConfigSource, settings: Settings) -> Problem:
    from jscr.config import load_config
    from jscr.study.setting import read_setting

    return read_setting(load_config(config, settings)).problem


def _sample(problem: Problem, progress: bool | Callable[[Progress], None]) -> Run:
    from jscr.results.progress import print_choices, progress_display

    if progress is True:
        print_choices(problem.choices)
    with progress_display() if progress is True else nullcontext(progress or None) as on_progress:
        from jscr.inference.sampling import sample

        return sample(problem, on_progress)
