"""A study's report.html: one self-contained page."""

from jscr.study.report.page import render_study

__all__ = ["render_study"]
