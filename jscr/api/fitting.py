"""Fitting a model."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jscr.api import Folder
    from jscr.config.load import ConfigSource
    from jscr.config.settings import Settings
    from jscr.inference.run import Progress, Run
    from jscr.problem import Problem
    from jscr.results import Result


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
    from jscr.problem import load_problem

    problem = load_problem(config, settings)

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


def _sample(problem: Problem, progress: bool | Callable[[Progress], None]) -> Run:
    from jscr.results.progress import print_choices, progress_display

    if progress is True:
        print_choices(problem.choices)
    with progress_display() if progress is True else nullcontext(progress or None) as on_progress:
        from jscr.inference.sampling import sample

        return sample(problem, on_progress)
