"""The problem that `[design]` describes, before anything has been counted."""

import numpy as np

from jscr.config import Config
from jscr.config.sections import SurveyDesign
from jscr.data import Survey
from jscr.data.plots.survey import PlotSurvey
from jscr.faults import refusal
from jscr.problem.plots.building import assemble_plot_problem, columns_of
from jscr.problem.plots.problem import PlotProblem

_USUAL_PASSES = 3


def design_problem(config: Config, layout: Survey) -> PlotProblem:
    """A plot at each of the layout's traps, which is visited wherever the layout has effort.

    The plots' shape passes into `[data]`, where a fit of the simulated tables looks for it.
    """
    design = config.design or SurveyDesign()
    shape = {key: getattr(design, key) for key in ("radius", "bands") if getattr(design, key)}
    config = config.with_keys({"data": shape})
    columns = columns_of(config)
    if design.passes and columns.heading != "pass":
        problem = f"Counts under {config.model.observation} observation have no passes."
        raise refusal("[design] passes", problem, "Remove it.")
    width = len(columns.labels) if columns.labels else design.passes or _USUAL_PASSES
    made = np.repeat(layout.effort[..., None] > 0, width, axis=-1)
    survey = PlotSurvey.of(layout, columns, made)
    return assemble_plot_problem(config, survey, require_detections=False)
