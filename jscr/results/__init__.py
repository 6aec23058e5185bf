"""Summaries, maps, warnings and files, from a finished run."""

from jscr.results.result import MLResult, Result
from jscr.results.warnings.warning import FitWarning

__all__ = ["FitWarning", "MLResult", "Result"]
