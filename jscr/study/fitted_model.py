"""The problem that a study fits, which may differ from the one that it simulates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jscr.config import Config
from jscr.faults import Faults
from jscr.problem.building import assemble_problem
from jscr.problem.observation import identifying_observations
from jscr.problem.problem import Problem
from jscr.problem.spaces import is_buffered
from jscr.study.design import blank_survey
from jscr.study.setting import Setting

# What the records of each kind of survey can be read as.
_MARKS = {
    "none": ("none",),
    "all": ("all", "none"),
    "known": ("known", "unknown", "none"),
    "unknown": ("known", "unknown", "none"),
}
_OF_THE_TRAPPING = [f"marking.{key}" for key in ("traps", "effort", "occasions", "observation")]


def fitted_problem(
    config: Config, setting: Setting[Problem], changes: Mapping[str, Any]
) -> Problem:
    """Of a survey with no records, whose listed animals are those that every replicate has."""
    sizes, chosen = setting.sizes, setting.problem.config
    fit = config.with_settings(changes)
    marks = fit.model.marks or ("unknown" if fit.model.max_marked else sizes.marks)
    max_marked = (fit.model.max_marked or chosen.model.max_marked) if marks == "unknown" else None
    model = {"marks": marks, "M": fit.model.M or sizes.M, "max_marked": max_marked}
    buffer = {"buffer": fit.space.buffer or chosen.space.buffer} if is_buffered(fit) else {}
    fit = fit.with_keys({"model": model, "space": buffer})
    fit = fit.with_settings({"output.regions": None, "output.histories": None})
    if marks == "none":
        fit = fit.with_keys({"model": {"marking": "random"}})
    with fit.locating():
        _check_readable(setting, fit, marks, changes)
    varies = marks == "known" and sizes.by_place
    listed = {"unknown": sizes.collared, "known": 1 if varies else sizes.m or 0}.get(marks, 0)
    problem = assemble_problem(fit, blank_survey(fit, marks, listed), require_detections=False)
    return (
        replace(problem, marked_varies=True, marked_slots=sizes.most_marked) if varies else problem
    )


def _check_readable(
    setting: Setting[Problem], fit: Config, marks: str, changes: Mapping[str, Any]
) -> None:
    sizes, faults, source = setting.sizes, Faults(), "[study] fit"
    true, observation = setting.problem.observation, fit.model.observations[0]
    simulated = setting.problem.config
    if simulated.model.kinds != fit.model.kinds or (
        fit.model.kinds and simulated.model.observations != fit.model.observations
    ):
        faults.add(source, "The kinds of trap are a part of the survey.", "Fit them as simulated.")
    if fit.way_of_marking == "trapping" and (
        simulated.way_of_marking != "trapping" or any(name in changes for name in _OF_THE_TRAPPING)
    ):
        problem = "A trapping survey can be fitted only as it was simulated."
        faults.add(source, problem, "Fit that one, a region or a centroid.")
    if marks not in _MARKS[sizes.marks]:
        problem = f'A survey with marks = "{sizes.marks}" cannot be fitted as "{marks}".'
        faults.add(source, problem, f"Fit it as {' or '.join(_MARKS[sizes.marks])}.")
    elif marks == "known" and sizes.by_place:
        if (fit.model.M or 0) < sizes.most_marked:
            problem = f"M cannot hold the {sizes.most_marked:,} animals that may be marked."
            faults.add(source, problem, "Raise it.")
        if fit.model.detection_from == "marked":
            problem = "The cut needs the same m in every replicate, and here m is left to chance."
            faults.add(source, problem, "Remove detection_from.")
    elif marks == "known" and sizes.m is None:
        problem = "m is drawn, and a fit with known marks needs the same m in every replicate."
        faults.add(source, problem, "Give [truth] m.")
    elif marks in ("all", "unknown"):
        name = "M" if marks == "all" else "max_marked"
        if (getattr(fit.model, name) or sizes.most_marked) < sizes.most_marked:
            problem = (
                f"{name} cannot hold the {sizes.most_marked:,} animals that may be identified."
            )
            faults.add(source, problem, "Raise it.")
    if observation == "bernoulli" and true == "poisson":
        problem = "Poisson records may outnumber the trials of a bernoulli model."
        faults.add(source, problem, "Fit them as poisson or binary.")
    if "bernoulli" in fit.model.observations and (fit.model.M or 0) < sizes.most_animals:
        problem = f"M cannot hold the {sizes.most_animals:,} animals that may be counted at once."
        faults.add(source, problem, "Raise it.")
    unread = setting.design.unidentified or setting.design.status_unseen
    if setting.design.unidentified == "total" and marks == "none":
        problem = "Unidentified records with no trap cannot be added to the counts."
        faults.add(source, problem, 'Keep the marks, or set [design] unidentified = "trap".')
    elif unread and marks != "none" and identifying_observations(fit) != {"poisson"}:
        problem = f"Records of unread marks cannot be fitted under {observation} observation."
        faults.add(source, problem, "Fit them as poisson.")
    faults.raise_any()
