"""The formulas of a model of plots, turned into predictors and a density along a stream."""

import numpy as np
import pandas as pd

from jscr.config import Config
from jscr.data import Place, Places
from jscr.data.plots.survey import PlotSurvey
from jscr.data.survey import Segments
from jscr.faults import Faults, refusal, suggestion
from jscr.formula import Formula, match_column, parse
from jscr.problem.covariates import AXES, Axis, check_covariate, fit_formula, survey_axes
from jscr.problem.plots.counting.form import Counting
from jscr.problem.predictors import build_predictor
from jscr.problem.priors import PriorBook
from jscr.problem.problem import Density, Predictor


def formula_of(config: Config, name: str) -> Formula:
    text = getattr(config.model, name)
    return parse("~ 1" if text is None else text, f"[model] {name}")


def build_detection(
    config: Config, counting: Counting, survey: PlotSurvey, places: Places, priors: PriorBook
) -> Predictor:
    """The passes or the observers stand where other models have classes of animal."""
    within = {counting.varies_by: counting.levels or survey.columns} if counting.varies_by else {}
    axes = survey_axes(config, survey, places)
    axes["individual"] = Axis(pd.DataFrame(within, dtype=object), Place("counts"))
    predictor = _predictor(config, counting.parameter, axes, priors)
    if counting.parameter == "p" and any(prior.fixed == 1 for prior in predictor.baseline.priors):
        problem = "p is fixed at 1, and the sampler needs some chance of missing an animal."
        raise refusal("[priors] p", problem, "Fix it below 1, or give it a distribution.")
    return predictor


def build_phi(config: Config, survey: PlotSurvey, places: Places, priors: PriorBook) -> Predictor:
    """An occasion's phi is the chance of staying available up to it, so the first has none."""
    every = survey_axes(config, survey, places)["occasion"]
    rows = None if every.place.rows is None else every.place.rows[1:]
    later = Axis(every.frame.iloc[1:].reset_index(drop=True), Place(every.place.source, rows))
    axes = dict.fromkeys(AXES, Axis(pd.DataFrame(), Place(""))) | {"occasion": later}
    return _predictor(config, "phi", axes, priors)


def _predictor(config: Config, name: str, axes: dict[str, Axis], priors: PriorBook) -> Predictor:
    formula, faults = formula_of(config, name), Faults()
    used: dict[str, list[str]] = {axis: [] for axis in axes}
    for variable in formula.variables:
        homes = {axis: match_column(variable, axes[axis].frame.columns) for axis in axes}
        found = [(axis, column) for axis, column in homes.items() if column]
        if len(found) == 1:
            axis, column = found[0]
            used[axis] += [column] * (column not in used[axis])
        elif found:
            faults.add(f"[model] {name}", f"Two tables have {variable}.", "Rename one of them.")
        else:
            known = [str(column) for axis in axes.values() for column in axis.frame.columns]
            problem = f"There is no covariate {variable} that {name} may vary by."
            faults.add(f"[model] {name}", problem, suggestion(variable, known))
    faults.raise_any()
    return build_predictor(name, formula, used, axes, priors)


def segment_frame(segments: Segments) -> pd.DataFrame:
    return segments.covariates.assign(x=segments.xy[:, 0], y=segments.xy[:, 1])


def build_stream_density(formula: Formula, segments: Segments, priors: PriorBook) -> Density | None:
    if not formula.terms:
        return None
    frame, weights, faults = segment_frame(segments), np.ones(len(segments.xy)), Faults()
    for variable in formula.variables:
        if column := match_column(variable, frame.columns):
            check_covariate(frame[column], formula, segments.place, faults)
    faults.raise_any()
    design = fit_formula(formula, "density", frame, segments.place, weights)
    matrix = design.matrix(frame)
    return Density(design, priors.coefficients("density", design.columns, matrix, weights))
