"""From a config to a checked problem, with every default chosen and explained."""

from jscr.problem.building import assemble_problem, build_problem, load_problem
from jscr.problem.description import describe
from jscr.problem.problem import Classes, Density, Factor, Parameter, Predictor, Problem

__all__ = [
    "Classes",
    "Density",
    "Factor",
    "Parameter",
    "Predictor",
    "Problem",
    "assemble_problem",
    "build_problem",
    "describe",
    "load_problem",
]
