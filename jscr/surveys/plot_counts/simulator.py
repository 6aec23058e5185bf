"""Simulated surveys of plots, for `jscr simulate` and for studies."""

from dataclasses import replace
from typing import Any

import numpy as np

from jscr.config import Config
from jscr.config.sections import SurveyDesign, Truth
from jscr.data import Survey
from jscr.faults import refusal
from jscr.problem.choices import rounded
from jscr.problem.spaces import is_buffered
from jscr.simulation.design import read_layout
from jscr.simulation.fixed_shape import FixedShapeSimulator
from jscr.simulation.truth import Sizes
from jscr.surveys.plot_counts.building import BUFFER_TAUS, assemble_plot_problem, columns_of
from jscr.surveys.plot_counts.model import build_plot_model
from jscr.surveys.plot_counts.problem import PlotProblem
from jscr.surveys.plot_counts.sampler import build_plot_sampler
from jscr.surveys.plot_counts.tables import PlotSurvey, plot_tables

_USUAL_PASSES = 3


class PlotSimulator(FixedShapeSimulator):
    build_model = staticmethod(build_plot_model)
    build_sampler = staticmethod(build_plot_sampler)

    def blank_problem(self, config: Config) -> PlotProblem:
        layout, tau = read_layout(config), (config.truth or Truth()).values.get("tau", 0)
        config = config.with_keys({"model": {"M": config.model.M or 2}})
        problem = design_problem(config, layout)
        if not (problem.shapes and _has_buffer(config) and config.space.buffer is None and tau > 0):
            return problem
        buffer = rounded(problem.shapes.reach + BUFFER_TAUS * tau)
        return design_problem(config.with_keys({"space": {"buffer": buffer}}), layout)

    def bounded(self, problem: PlotProblem, sizes: Sizes) -> tuple[PlotProblem, Sizes]:
        config = problem.config.with_keys({"model": {"M": sizes.M}})
        return replace(problem, config=config, M=sizes.M), sizes

    def refitted(self, fit: Config, true: PlotProblem) -> PlotProblem:
        buffer = fit.space.buffer or true.config.space.buffer
        space = {"buffer": buffer} if _has_buffer(fit) else {}
        fit = fit.with_keys({"model": {"M": fit.model.M or true.M}, "space": space})
        return design_problem(fit, read_layout(fit))

    def recorded(self, problem: PlotProblem, data: np.ndarray, centers: np.ndarray) -> Survey:
        return problem.survey.with_counts(data)

    def sections(self, problem: PlotProblem, survey: PlotSurvey) -> dict[str, Any]:
        data, outlines = problem.config.data, problem.shapes.outlines if problem.shapes else None
        plots = None if outlines is None else dict(zip(survey.traps, outlines, strict=True))
        shape = {"radius": data.radius, "bands": data.bands, "plots": plots}
        return {"data": plot_tables(survey) | shape}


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


def _has_buffer(config: Config) -> bool:
    return is_buffered(config) and config.space.segments is None
