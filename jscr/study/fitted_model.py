"""The problem that a study fits, which may differ from the one that it simulates."""

from collections.abc import Mapping
from typing import Any

from jscr.config import Config
from jscr.faults import Faults
from jscr.problem import Problem, assemble_problem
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


def fitted_problem(config: Config, setting: Setting, changes: Mapping[str, Any]) -> Problem:
    """Of a survey with no records, whose listed animals are those that every replicate has."""
    sizes, chosen = setting.sizes, setting.problem.config
    fit = config.with_settings(changes)
    marks = fit.model.marks or ("unknown" if fit.model.max_marked else sizes.marks)
    max_marked = (fit.model.max_marked or chosen.model.max_marked) if marks == "unknown" else None
    model = {"marks": marks, "M": fit.model.M or sizes.M, "max_marked": max_marked}
    buffer = {"buffer": fit.space.buffer or chosen.space.buffer} if is_buffered(fit) else {}
    fit = fit.with_keys({"model": model, "space": buffer})
    fit = fit.with_settings({"output.regions": None, "output.histories": None})
    with fit.locating():
        _check_readable(setting, fit, marks)
    listed = {"none": 0, "known": sizes.m or 0}.get(marks, sizes.collared)
    return assemble_problem(fit, blank_survey(fit, marks, listed), require_detections=False)


def _check_readable(setting: Setting, fit: Config, marks: str) -> None:
    sizes, faults, source = setting.sizes, Faults(), "[study] fit"
    true, observation = setting.problem.observation, fit.model.observation
    if marks not in _MARKS[sizes.marks]:
        problem = f'A survey with marks = "{sizes.marks}" cannot be fitted as "{marks}".'
        faults.add(source, problem, f"Fit it as {' or '.join(_MARKS[sizes.marks])}.")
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
    if observation == "bernoulli" and (fit.model.M or 0) < sizes.most_animals:
        problem = f"M cannot hold the {sizes.most_animals:,} animals that may be counted at once."
        faults.add(source, problem, "Raise it.")
    if setting.design.unidentified == "total" and marks == "none":
        problem = "Unidentified records with no trap cannot be added to the counts."
        faults.add(source, problem, 'Keep the marks, or set [design] unidentified = "trap".')
    elif setting.design.unidentified and marks != "none" and observation != "poisson":
        problem = f"Unidentified records cannot be fitted under {observation} observation."
        faults.add(source, problem, "Fit them as poisson.")
    faults.raise_any()
