"""A simulation's config, checked, and with every choice made before anything is drawn."""

from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from jscr.config import Config
from jscr.config.sections import SurveyDesign, Truth
from jscr.data import Survey
from jscr.faults import Faults, InputError
from jscr.inference.run import Posed
from jscr.problem.building import assemble_problem
from jscr.problem.choices import rounded
from jscr.problem.problem import Problem
from jscr.problem.spaces import is_buffered
from jscr.study.design import blank_survey, check_design, has_unidentified
from jscr.study.sizes import Sizes, marks_of, read_sizes
from jscr.study.true_values import check_ranges, largest_sigma, read_theta

_BUFFER_SIGMAS = 4


@dataclass(frozen=True)
class Setting(Generic[Posed]):
    # Of a survey with no records, so `sizes` and not this says how many animals are marked. Its
    # config has the bounds, the space and the priors that a fit will use.
    problem: Posed
    sizes: Sizes
    theta: dict[str, np.ndarray]  # NaN where a value is drawn from its prior

    @property
    def design(self) -> SurveyDesign:
        return self.problem.config.design or SurveyDesign()


def read_trap_setting(config: Config) -> Setting[Problem]:
    """Raises one InputError with every fault that can be found."""
    truth, marks, faults = config.truth or Truth(), marks_of(config), Faults()
    check_design(config, marks, faults)
    check_ranges(truth, faults)
    problem = None
    with faults.gather():
        # One animal stands for the marked, whose number may yet prove to be at fault.
        survey = blank_survey(config, marks, int(marks == "known" and truth.values.get("m") != 0))
        problem = _blank_problem(config, survey, marks)
    sizes = read_sizes(config, problem.space.area / problem.area_unit if problem else None, faults)
    if problem:
        theta = read_theta(truth, problem, faults)
        _check_model(config, problem, sizes, faults)
    if faults:
        raise InputError(dict.fromkeys(config.locate(faults.found)))
    assert problem is not None
    bounds = {"M": sizes.M, "max_marked": sizes.max_marked or None}
    unused = {"psi", "psi_marked"} - set(sizes.drawn_with)
    return Setting(
        replace(problem, config=problem.config.with_keys({"model": bounds}), M=sizes.M),
        sizes,
        {name: values for name, values in theta.items() if name not in unused},
    )


def _blank_problem(config: Config, survey: Survey, marks: str) -> Problem:
    """Its bounds are stand-ins: the real ones may need its area, and are checked apart."""
    model = {
        "marks": marks,
        "M": 2,
        "c": config.model.c if has_unidentified(config, marks) else None,
    }
    config = config.with_keys({"model": model | ({"max_marked": 1} if marks == "unknown" else {})})
    problem = assemble_problem(config, survey, require_detections=False)
    if not is_buffered(config) or config.space.buffer is not None:
        return problem
    sigma = largest_sigma(problem, read_theta(config.truth or Truth(), problem, Faults()))
    if sigma is None:
        return problem
    buffered = config.with_keys({"space": {"buffer": rounded(_BUFFER_SIGMAS * sigma)}})
    return assemble_problem(buffered, survey, require_detections=False)


def _check_model(config: Config, blank: Problem, sizes: Sizes, faults: Faults) -> None:
    used = {factor.name.casefold() for factor in blank.classes.factors}
    for name in config.design.factors if config.design else ():
        if name.casefold() not in used:
            remedy = f'Use it, as in [model] sigma = "~ {name}", or remove it.'
            faults.add("[design] factors", f"No formula uses {name}.", remedy)
    if (
        sizes.marks != "all"
        and not sizes.by_place
        and (reserved := sizes.max_marked or sizes.m or 0) >= sizes.M
    ):
        problem = f"It is {sizes.M:,}, and {reserved:,} slots are for marked animals."
        faults.add(
            "[model] M", problem, "It bounds the marked and the unmarked together: raise it."
        )
