"""report.html: one page that needs no other file, no script and no network."""

from jscr.results.report.material import Material
from jscr.results.report.page import render_report

__all__ = ["Material", "render_report"]
