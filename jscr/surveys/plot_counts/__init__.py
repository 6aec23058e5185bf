"""Counts of the animals that are present in plots."""

from jscr.surveys.kind import SurveyKind, lazily
from jscr.surveys.plot_counts.building import build_plot_problem
from jscr.surveys.plot_counts.counting import COUNTINGS

KIND = SurveyKind(
    describes=lambda config: config.model.observation in COUNTINGS,
    read=build_plot_problem,
    build_sampler=lazily(f"{__name__}.sampler:build_plot_sampler"),
    checks=lazily(f"{__name__}.checks:PlotChecks"),
    simulator=lazily(f"{__name__}.simulator:PlotSimulator"),
)
