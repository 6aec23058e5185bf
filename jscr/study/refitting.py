"""The config that fits a simulated survey, with every table and shape held in memory."""

from typing import Any

import numpy as np
import pandas as pd

from jscr.config import Config
from jscr.data import Survey
from jscr.data.plots.survey import PlotSurvey, plot_tables
from jscr.data.survey import Segments
from jscr.data.trapping import trapping_tables
from jscr.data.writing import survey_tables
from jscr.problem.families import AnyProblem
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.points import PointProblem
from jscr.problem.problem import Marking
from jscr.study.setting import Setting


def refitting_config(setting: Setting[AnyProblem], survey: Survey) -> Config:
    problem, factors = setting.problem, setting.design.factors
    given, units = problem.config.sections(), problem.config.data.units
    model = given.get("model", {})
    if not problem.marking:
        model.pop("marking", None)
    return Config(
        data={
            **_tables(problem, survey),
            "units": units,
            "distant_traps": problem.config.data.distant_traps,
        },
        space=_space_keys(problem),
        model=model,
        marking=_marking_keys(problem.marking, survey) if problem.marking else None,
        priors=given.get("priors"),
        sampler=given.get("sampler"),
        output={**given.get("output", {}), "regions": problem.regions or None},
        # A level that no marked animal happens to show is still one of the model's.
        design={"factors": factors} if factors else None,
    )


def _tables(problem: AnyProblem, survey: Survey) -> dict[str, Any]:
    if isinstance(problem, PointProblem):
        return {"points": pd.DataFrame(survey.xy, columns=["x", "y"])}
    if not (isinstance(problem, PlotProblem) and isinstance(survey, PlotSurvey)):
        return dict(survey_tables(survey, problem.marks != "none"))
    data, outlines = problem.config.data, problem.shapes.outlines if problem.shapes else None
    plots = None if outlines is None else dict(zip(survey.traps, outlines, strict=True))
    return {**plot_tables(survey), "radius": data.radius, "bands": data.bands, "plots": plots}


def _space_keys(problem: AnyProblem) -> dict[str, Any]:
    keys, space = problem.config.sections().get("space", {}), problem.space
    if isinstance(problem, PlotProblem) and problem.segments:
        return _stream_keys(problem.segments, with_distances="distances" in keys)
    assert space is not None
    if space.middles is None:
        return {"polygon": space.geometry} if "polygon" in keys else dict(keys)
    pixels = space.covariates_at(space.middles, np.arange(len(space.middles)))
    return {
        "pixels": pixels[["x", "y", *pixels.columns.drop(["x", "y"])]],
        "pixel_size": keys["pixel_size"],
        "centers": keys.get("centers") if space.categorical else "continuous",
    }


def _stream_keys(segments: Segments, with_distances: bool) -> dict[str, Any]:
    names, (x, y) = np.array(segments.names, object), segments.xy.T
    keys = {"segments": pd.DataFrame({"segment": names, "x": x, "y": y}).join(segments.covariates)}
    if with_distances:
        start, end = np.nonzero(~np.eye(len(names), dtype=bool))
        pairs = {"from": names[start], "to": names[end], "distance": segments.distances[start, end]}
        keys["distances"] = pd.DataFrame(pairs)
    return keys


def _marking_keys(marking: Marking, survey: Survey) -> dict[str, Any]:
    if survey.trapping is not None:
        return {**trapping_tables(survey.trapping), "observation": marking.observation}
    if marking.region is not None:
        return {"region": marking.region.geometry}
    return {"centroid": np.asarray(marking.centroid).tolist()}
