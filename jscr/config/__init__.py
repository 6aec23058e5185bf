"""The config: its schema, its messages, and the priors written in it."""

from jscr.config.config import Config, ConfigError
from jscr.config.load import load_config
from jscr.config.prior import Prior

__all__ = ["Config", "ConfigError", "Prior", "load_config"]
