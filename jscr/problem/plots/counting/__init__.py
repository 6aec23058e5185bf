"""The ways of counting the animals in a plot, by their names in `[model] observation`."""

from jscr.problem.plots.counting import binomial, distance, double_observer, removal
from jscr.problem.plots.counting.form import Counting

COUNTINGS = {
    "binomial": binomial.COUNTING,
    "removal": removal.COUNTING,
    "double-observer": double_observer.COUNTING,
    "distance": distance.COUNTING,
}

__all__ = ["COUNTINGS", "Counting"]
