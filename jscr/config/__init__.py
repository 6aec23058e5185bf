"""The config: its schema, its messages, and reading it from a file."""

from jscr.config.config import Config, ConfigError
from jscr.config.load import load_config

__all__ = ["Config", "ConfigError", "load_config"]
