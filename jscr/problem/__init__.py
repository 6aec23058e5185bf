"""From a config to a checked problem, with every default chosen and explained."""

from jscr.problem.building import assemble_problem
from jscr.problem.families import AnyProblem, build_problem, describe, load_problem
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.points import PointProblem
from jscr.problem.problem import Classes, Density, Factor, Parameter, Predictor, Problem

__all__ = [
    "AnyProblem",
    "Classes",
    "Density",
    "Factor",
    "Parameter",
    "PlotProblem",
    "PointProblem",
    "Predictor",
    "Problem",
    "assemble_problem",
    "build_problem",
    "describe",
    "load_problem",
]
