"""A simulation's config, checked; its arrays; and the problem that a study fits to it."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jscr.components.arrays import bucket, padded, whole_vectors
from jscr.components.layout import LinearPredictor
from jscr.components.observation import OBSERVATIONS
from jscr.components.pytrees import on_device
from jscr.config import Config
from jscr.config.sections import SurveyDesign, Truth
from jscr.data import Survey
from jscr.data.session_list import SessionRow
from jscr.data.shown_classes import UNNAMED
from jscr.data.survey import ShownClasses
from jscr.faults import Faults, InputError, refusal
from jscr.problem.choices import rounded
from jscr.problem.spaces import is_buffered
from jscr.simulation.design import (
    can_be_unidentified,
    can_lose_status,
    check_design,
    numbered,
    read_layout,
)
from jscr.simulation.setting import Setting
from jscr.simulation.truth import Sizes, check_ranges, read_sizes, read_theta
from jscr.surveys.traps.building import assemble_problem
from jscr.surveys.traps.finite_area import NEED, lower_limits
from jscr.surveys.traps.model.detection import build_detection
from jscr.surveys.traps.model.model import build_model
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sessions import SessionsProblem
from jscr.surveys.traps.simulator.survey import Scenario, TrapSchedule
from jscr_kernels.windows import Windows, trap_windows

P = TypeVar("P", TrapProblem, SessionsProblem)

_MIN_TRAPS_FOR_WINDOWS = 1_000
_ANIMALS_PER_TILE = 12
_MAX_CELLS = 500_000_000  # of the marked animals' histories, or of their fixes
# What the records of each kind of survey can be read as.
_MARKS = {
    "none": ("none",),
    "all": ("all", "none"),
    "known": ("known", "unknown", "none"),
    "unknown": ("known", "unknown", "none"),
}
_OF_THE_TRAPPING = [f"marking.{key}" for key in ("traps", "effort", "occasions", "observation")]
_SINGLE_CATCH = (
    "Single-catch traps are simulated as multi-catch, so one may hold several animals. Such a "
    "survey cannot show the bias that full traps cause."
)


def read_trap_setting(config: Config) -> Setting[TrapProblem]:
    """Raises one InputError with every fault that can be found."""
    truth, marks, faults = config.truth or Truth(), marks_of(config), Faults()
    check_design(config, marks, faults)
    check_ranges(truth, faults)
    problem = None
    with faults.gather():
        # One animal stands for the marked, whose number may yet prove to be at fault.
        survey = blank_survey(config, marks, int(marks == "known" and truth.values.get("m") != 0))
        assemble = partial(assemble_problem, survey=survey, require_detections=False)
        problem = blank_problem(config, assemble, marks)
    sizes = read_sizes(config, marks, problem, faults)
    if problem:
        theta = read_theta(truth, problem, faults)
        check_model(config, problem, sizes, faults)
    if faults:
        raise InputError(dict.fromkeys(config.locate(faults.found)))
    assert problem is not None
    if problem.D0:  # whose default prior follows M
        problem = blank_problem(config, assemble, marks, max(sizes.M, 2))
    return setting_of(problem, sizes, theta)


def setting_of(problem: TrapProblem, sizes: Sizes, theta: Mapping[str, np.ndarray]) -> Setting:
    """Of one session, with the real bounds in place of the stand-ins."""
    bounds = {"M": sizes.M, "max_marked": sizes.max_marked or None}
    return Setting(
        replace(problem, config=problem.config.with_keys({"model": bounds}), M=sizes.M),
        sizes,
        sizes.with_true_values(theta),
        caveats=(_SINGLE_CATCH,) if "single-catch" in problem.observations else (),
    )


def blank_problem(config: Config, assemble: Callable[[Config], P], marks: str, M: int = 2) -> P:
    """Its bounds are stand-ins: the real ones may need its area, and are checked apart."""
    model = {
        "marks": marks,
        "M": M,
        "c": config.model.c if has_unidentified(config, marks) else None,
    }
    config = config.with_keys({"model": model | ({"max_marked": 1} if marks == "unknown" else {})})
    problem = assemble(config)
    if not is_buffered(config) or config.space.buffer is not None:
        return problem
    theta = read_theta(config.truth or Truth(), problem, Faults())
    if (sigma := largest_sigma(problem, theta)) is None:
        return problem
    function = config.model.detection_function
    own = {spec.name: theta[spec.name][0] for spec in function.parameters}
    is_given = all(x.range[0] <= own[x.name] <= x.range[1] for x in function.parameters)
    ranges = function.ranges(**own) if is_given else problem.parts[0].ranges
    buffered = config.with_keys({"space": {"buffer": rounded(ranges.buffer * sigma)}})
    return assemble(buffered)


def check_model(config: Config, blank: TrapProblem, sizes: Sizes, faults: Faults) -> None:
    for name, limit in lower_limits(blank.config, blank.survey, is_simulated=True).items():
        if (value := (config.truth or Truth()).values.get(name, math.inf)) <= limit:
            remedy = f"Give a number above {limit:g}."
            faults.add(f"[truth] {name}", f"It is {value:g}, and {NEED}.", remedy)
    used = {factor.name.casefold() for factor in blank.classes.factors}
    for name in config.design.factors if config.design else ():
        if name.casefold() not in used:
            remedy = f'Use it, as in [model] sigma = "~ {name}", or remove it.'
            faults.add("[design] factors", f"No formula uses {name}.", remedy)
    if (
        sizes.marks != "all"
        and not (sizes.by_place or (sizes.poisson and sizes.max_marked))
        and (reserved := sizes.max_marked or sizes.m or 0) >= sizes.M
    ):
        problem = f"It is {sizes.M:,}, and {reserved:,} slots are for marked animals."
        faults.add(
            "[model] M", problem, "It bounds the marked and the unmarked together: raise it."
        )


def has_unidentified(config: Config, marks: str) -> bool:
    asked = config.design is not None and config.design.unidentified is not None
    return asked and can_be_unidentified(config, marks)


def blank_survey(config: Config, marks: str, animals: int, row: SessionRow | None = None) -> Survey:
    """With the tables that these marks call for, so many listed animals, and no record."""
    survey, design = read_layout(config, row), config.design or SurveyDesign()
    cells = survey.effort.shape
    unread = np.zeros(cells if design.unidentified == "trap" else cells[1], int)
    loses_status = design.status_unseen and can_lose_status(config, marks)
    blank = replace(
        survey,
        encounters=replace(
            survey.encounters, died=np.zeros(0, bool) if design.losses and marks != "none" else None
        ),
        counts=np.zeros(cells, int) if marks != "all" or config.model.some_only_count else None,
        status_unseen=np.zeros(cells, int) if loses_status else None,
        unidentified=unread if has_unidentified(config, marks) else None,
        individuals=numbered("A", animals),
        individual_covariates=pd.DataFrame(index=pd.RangeIndex(animals)),
    )
    if not (design.classed and "poisson" in config.model.observations):
        return blank
    levels = pd.DataFrame(itertools.product(*design.factors.values()), columns=[*design.factors])
    tables = {key: table for key in UNNAMED if (table := getattr(blank, key)) is not None}
    shown = {key: np.zeros((*table.shape, len(levels)), int) for key, table in tables.items()}
    return replace(blank, shown_classes={key: ShownClasses(levels, x) for key, x in shown.items()})


def marks_of(config: Config) -> str:
    if config.model.marks:
        return config.model.marks
    if config.model.max_marked is not None:
        return "unknown"
    is_marked = "m" in (config.truth or Truth()).values or config.way_of_marking != "random"
    return "known" if is_marked else "none"


def largest_sigma(
    problem: TrapProblem | SessionsProblem, theta: Mapping[str, np.ndarray]
) -> float | None:
    """Over the classes and the sessions. None where it is drawn, or is no length."""
    with np.errstate(over="ignore"):
        most = np.max(
            [LinearPredictor.of(x.sigma, x.sigma.row)(theta).max() for x in problem.parts]
        )
    return float(most) if 0 < most < np.inf else None


def build_scenario(setting: Setting[TrapProblem]) -> Scenario:
    problem, sizes, design = setting.problem, setting.sizes, setting.design
    bare = replace(
        problem, marked_slots=0, survey=replace(problem.survey, counts=None, status_unseen=None)
    )
    origin, effort = problem.origin, problem.survey.effort
    cell = build_detection(problem, origin)[1]
    identifies = padded(problem.identifies, whole_vectors(len(effort)))
    model = build_model(bare, integrate_psi=False, list_sightings=False)
    scenario = Scenario(
        model=on_device(replace(model, poisson=None)),  # N is settled before it is used
        schedule=TrapSchedule(
            on_device(cell), on_device(effort), on_device(_windows(setting, origin))
        ),
        unrecorded=on_device(design.unrecorded),
        slots=bucket(sizes.most_animals),
        marked_slots=0 if sizes.marks == "none" else bucket(sizes.most_marked),
        collared=sizes.collared,
        fixes=design.fixes,
        has_counts=sizes.marks != "all",
        unidentified=design.unidentified,
        status_unseen=design.status_unseen,
        identifies=None
        if problem.identifies.all() or sizes.marks == "none"
        else on_device(identifies),
        losses=on_device(design.losses) if design.losses else None,
        classed=on_device(design.classed),
        shown=on_device(problem.classes.shown),
        in_sequence=problem.has_sequences,
    )
    histories = scenario.marked_slots * scenario.schedule.near * effort.shape[1]
    cells = histories + 2 * sizes.collared * design.fixes
    if cells > _MAX_CELLS:
        fault = f"The marked animals' records would take {4e-9 * cells:,.0f} GB."
        remedy = "Use fewer of them, or fewer occasions or fixes; or give [truth] sigma and N."
        raise refusal("[design]", fault, remedy)
    return scenario


def _windows(setting: Setting, origin: np.ndarray) -> Windows | None:
    """They need a bound on sigma, which one that is drawn does not have."""
    problem = setting.problem
    sigma = largest_sigma(problem, setting.theta)
    reach = problem.config.model.detection_function.reach
    if (
        sigma is None
        or math.isinf(reach)
        or problem.survey.areas
        or len(problem.survey.traps) < _MIN_TRAPS_FOR_WINDOWS
    ):
        return None
    margin = sigma + (problem.space.pixel_size or 0)
    bounds = np.reshape(problem.space.geometry.bounds, (2, 2)) + np.array([[-margin], [margin]])
    area_each = np.ptp(bounds, axis=0).prod() / max(setting.sizes.most_animals, 1)
    width = max(problem.ranges.buffer * sigma, math.sqrt(_ANIMALS_PER_TILE * area_each))
    # The hair's breadth is for a sigma that float32 rounds up.
    return trap_windows(
        problem.survey.xy - origin, bounds - origin, 1.001 * sigma, width=width, reach=reach
    )


def fitted_problem(
    config: Config, setting: Setting[TrapProblem], changes: Mapping[str, Any]
) -> TrapProblem:
    fit, survey = fitted_parts(config, setting, changes)
    return with_marks_varying(assemble_problem(fit, survey, require_detections=False), setting)


def with_marks_varying(fitted: TrapProblem, setting: Setting) -> TrapProblem:
    """Where the marks are known, but their number is left to chance."""
    if not (fitted.marks == "known" and setting.sizes.by_place):
        return fitted
    return replace(fitted, marked_varies=True, marked_slots=setting.sizes.most_marked)


def fitted_parts(
    config: Config,
    setting: Setting[TrapProblem],
    changes: Mapping[str, Any],
    row: SessionRow | None = None,
) -> tuple[Config, Survey]:
    """The survey has no records, and its listed animals are those that every replicate has."""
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
    return fit, blank_survey(fit, marks, listed, row)


def _check_readable(
    setting: Setting[TrapProblem], fit: Config, marks: str, changes: Mapping[str, Any]
) -> None:
    sizes, faults, source = setting.sizes, Faults(), "[study] fit"
    true, observation = setting.problem.observations[0], fit.model.observations[0]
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
    made, fitted = OBSERVATIONS[true], OBSERVATIONS[observation]
    if fitted.exclusive and not made.exclusive:
        problem = (
            f"Under {true}, unlike {observation}, an animal may make several records an occasion."
        )
        faults.add(source, problem, "Fit them as simulated.")
    is_bounded = fitted.trials or not (fitted.censored or fitted.allows(np.array(400.0), 1.0))
    if is_bounded and not (made == fitted or made.trials or made.censored or made.exclusive):
        problem = f"{true.capitalize()} records may outnumber what a {observation} model allows."
        faults.add(source, problem, "Fit them as poisson or binary.")
    if (
        any(x.trials for x in fit.model.observation_models)
        and (fit.model.M or 0) < sizes.most_animals
    ):
        problem = f"M cannot hold the {sizes.most_animals:,} animals that may be counted at once."
        faults.add(source, problem, "Raise it.")
    unread = setting.design.unidentified or setting.design.status_unseen
    can_be_unread = can_lose_status if setting.design.status_unseen else can_be_unidentified
    if setting.design.classed and marks == "none" != sizes.marks:
        problem = "The marked animals' records would join the counts, and show no class."
        faults.add(source, problem, "Keep the marks, or remove [design] classed.")
    if setting.design.unidentified == "total" and marks == "none":
        problem = "Unidentified records with no trap cannot be added to the counts."
        faults.add(source, problem, 'Keep the marks, or set [design] unidentified = "trap".')
    elif unread and marks != "none" and not can_be_unread(fit, marks):
        problem = f"Records of unread marks cannot be fitted under {observation} observation."
        faults.add(source, problem, "Fit them as poisson.")
    faults.raise_any()
