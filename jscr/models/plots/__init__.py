"""Counts of the animals present in plots, as JAX pytrees."""

from jscr.models.plots.model import PlotModel, build_plot_model
from jscr.models.plots.simulation import Simulated, simulate

__all__ = ["PlotModel", "Simulated", "build_plot_model", "simulate"]
