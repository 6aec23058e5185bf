"""The config: its schema, its messages, and the priors written in it."""

from jscr.components.priors import Prior
from jscr.config.config import Config, ConfigError
from jscr.config.load import load_config

__all__ = ["Config", "ConfigError", "Prior", "load_config"]
