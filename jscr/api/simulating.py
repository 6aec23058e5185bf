"""Surveys that are simulated: one to look at, or thousands to fit."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jscr.api import Folder
    from jscr.config.load import ConfigSource
    from jscr.config.settings import Settings
    from jscr.simulation.simulated import Simulated
    from jscr.study.result import StudyResult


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
