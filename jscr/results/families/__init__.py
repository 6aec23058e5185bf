"""What the results say of each family of survey. A new family is a module, and an entry here."""

from typing import Any

from jscr.problem.families import AnyProblem
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.points import PointProblem
from jscr.problem.problem import Problem
from jscr.results.families.family import Family
from jscr.results.families.plots import Plots
from jscr.results.families.points import Points
from jscr.results.families.traps import Traps

_FAMILIES: dict[type, Any] = {Problem: Traps, PlotProblem: Plots, PointProblem: Points}


def family_of(problem: AnyProblem) -> Family:
    return _FAMILIES[type(problem)](problem)
