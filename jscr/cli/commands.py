"""The commands, each a thin call of the Python API. Importing a module registers its own."""

from jscr.cli import fitting, importing, preparing, simulating
from jscr.cli.application import app

__all__ = ["app", "fitting", "importing", "preparing", "simulating"]
