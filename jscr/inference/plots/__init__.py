"""The sampler for counts of the animals present in plots."""

from jscr.inference.plots.guesses import build_plot_sampler
from jscr.inference.plots.sampler import PlotChain, PlotSampler

__all__ = ["PlotChain", "PlotSampler", "build_plot_sampler"]
