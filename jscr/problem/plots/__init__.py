"""From a config to a checked problem, where the animals present in plots were counted."""

from jscr.problem.plots.building import assemble_plot_problem, build_plot_problem
from jscr.problem.plots.counting import COUNTINGS
from jscr.problem.plots.description import describe_plots
from jscr.problem.plots.design import design_problem
from jscr.problem.plots.problem import PlotProblem

__all__ = [
    "COUNTINGS",
    "PlotProblem",
    "assemble_plot_problem",
    "build_plot_problem",
    "describe_plots",
    "design_problem",
]
