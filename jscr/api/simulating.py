"""Surveys that are simulated."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jscr.config.load import ConfigSource
    from jscr.config.settings import Settings
    from jscr.study import Simulated


def simulate(config: ConfigSource, *, settings: Settings = ()) -> Simulated:
    """Simulate one survey from the config's `[design]` and `[truth]`.

    The result has `.truth`, and `.save(folder)` writes the tables with a config that fits them.
    """
    from jscr.config import load_config

    loaded = load_config(config, settings)

    from jscr.study import simulate as simulate_survey

    return simulate_survey(loaded)
