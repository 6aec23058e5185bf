"""Putting a problem together, and going on after a fault so that all are reported at once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from jscr.components.density_formula import Density
from jscr.components.detection import DETECTION_FUNCTIONS
from jscr.components.observation import OBSERVATIONS
from jscr.components.parameters import Parameter
from jscr.config import Config
from jscr.data import Reading, Survey
from jscr.data.session_doubts import question_occasions
from jscr.data.session_list import SessionRow, list_sessions, read_session, share_sessions
from jscr.data.sharing import shared_by, sharing
from jscr.faults import Faults, InputError, Remarks, listing
from jscr.formula import Formula, match_column
from jscr.problem.abundance import density_level, inclusion, settle_abundance
from jscr.problem.choices import Choices, in_declared_system
from jscr.problem.formulas import Axis, build_shared_density, model_needs
from jscr.problem.plausibility import note_empty_space, note_space, note_units
from jscr.problem.priors import PriorResolver
from jscr.problem.problem import Marks
from jscr.problem.scales import Scales
from jscr.problem.spaces import (
    GivenSpace,
    add_rasters,
    check_reach,
    choose_buffer,
    is_buffered,
    read_regions,
    read_space,
)
from jscr.space import buffered
from jscr.surveys.traps.drafts import (
    Draft,
    add_session_faults,
    begin_draft,
    check_surveys,
    note_shared_space,
    place_regions,
    raise_faults,
    richest,
    session_remarks,
    with_unchecked_keys,
)
from jscr.surveys.traps.finite_area import held_above, lower_limits, typical_above
from jscr.surveys.traps.formulas import (
    FORMULA_KEYS,
    build_detection,
    parse_formulas,
    with_kind_formulas,
)
from jscr.surveys.traps.marking import (
    build_marking,
    check_places,
    check_psi,
)
from jscr.surveys.traps.marks import (
    choose_slots,
    reserved_slots,
    set_apart,
)
from jscr.surveys.traps.problem import TrapProblem, is_detected
from jscr.surveys.traps.sessions import SessionsProblem, share_of
from jscr.surveys.traps.validation import (
    baseline_names,
    check_identification,
    check_options,
    check_searches,
    check_status,
    check_unidentified_classes,
    note_recaptures,
)


def assemble_problem(
    config: Config, survey: Survey, *, require_detections: bool = True
) -> TrapProblem:
    """The problem for a survey that is in memory already. The config's tables are not read."""
    with config.locating():
        reading = Reading(in_declared_system(config, survey))
        return _alone(config, reading, Faults(), require_detections)


def assemble_sessions(
    config: Config, rows: Sequence[SessionRow], surveys: Sequence[Survey]
) -> SessionsProblem:
    """The same for several sessions, which need not have any records."""
    with config.locating():
        readings = [Reading(in_declared_system(config, survey)) for survey in surveys]
        faults = {row.label: Faults() for row in rows}
        return _together(config, rows, readings, faults, Remarks(), require_detections=False)


def build_trap_problem(config: Config) -> TrapProblem | SessionsProblem:
    faults, remarks, needs = Faults(), Remarks(), model_needs(config)
    config = config.model_copy(update={"data": sharing(config.data)})
    with faults.gather():
        rows = list_sessions(config.data, needs, remarks)
        share_sessions(config.data, rows)
        _check_only_session(config, rows)
    if not faults and len(rows) > 1:
        needs, found = rows[0].without_own(needs), {row.label: Faults() for row in rows}
        each = [read_session(_picking(config, x).data, x, found[x.label], needs) for x in rows]
        if len(readings := list(filter(None, each))) == len(rows):
            question_occasions(dict(zip(found, readings, strict=True)), remarks, faults)
            if not faults:
                return _together(config, rows, readings, found, remarks, require_detections=True)
        add_session_faults(found, faults)
    elif not faults:
        row = rows[0] if rows else SessionRow.named("")
        if reading := read_session(config.data, row, faults, needs):
            reading.remarks.add(remarks)
            config = config.with_keys({"model": {"M": row.M}}) if row.M else config
            return _alone(config, reading, faults, require_detections=True)
    check_options(config, faults)
    if config.data.traps is not None or config.data.areas is not None:  # it may be why they failed
        check_searches(config, config.data.areas is not None, faults)
    parse_formulas(config, faults)
    with faults.gather():
        read_space(
            _picking(config, rows[0]) if shared_by(config.data).are_several else config, None
        )
    with faults.gather():
        read_regions(config, None, None)
    raise InputError(dict.fromkeys(faults.found))


def _check_only_session(config: Config, rows: Sequence[SessionRow]) -> None:
    """A session that is fitted alone has nothing to be compared with."""
    faults = Faults()
    for name, formula in parse_formulas(config, Faults()).items() if len(rows) == 1 else ():
        if used := [x for x in formula.variables if match_column(x, rows[0].covariates.columns)]:
            problem = (
                f"{listing(used)} belongs to the sessions, and only {rows[0].label} is fitted."
            )
            more = "remove [data] session" if config.data.session else "add the other sessions"
            faults.add(f"[model] {name}", problem, f"Take it out of the formula, or {more}.")
    faults.raise_any()


def _picking(config: Config, row: SessionRow) -> Config:
    """The config of one session among several."""
    config = with_unchecked_keys(config, "data", session=row.label)
    return with_unchecked_keys(config, "model", M=row.M) if row.M else config


def _alone(
    config: Config, reading: Reading, faults: Faults, require_detections: bool
) -> TrapProblem:
    draft = begin_draft(config, None, reading, (), require_detections, faults)
    return _assemble(draft.config, [draft], draft.choices, faults, require_detections)[0][0]


def _together(
    config: Config,
    rows: Sequence[SessionRow],
    readings: Sequence[Reading],
    found: Mapping[str, Faults],
    remarks: Remarks,
    require_detections: bool,
) -> SessionsProblem:
    faults, choices = Faults(), Choices(config.data.units, remarks)
    surveys, drafts = [reading.survey for reading in readings], []
    for row, reading in zip(rows, readings, strict=True):
        given = row, reading, surveys, require_detections, found[row.label]
        drafts.append(begin_draft(_picking(config, row), *given))
    choices.units = drafts[0].choices.units
    config = config.with_keys({"data": {"units": choices.units}})
    config = settle_abundance(config, choices, faults)
    for draft in drafts:
        draft.set_keys("model", abundance=config.model.abundance)
    problems, own = _assemble(config, drafts, choices, faults, require_detections)
    choices.remarks.add(session_remarks(drafts))
    return SessionsProblem.of(
        config.with_keys(choices.keys), list(rows), problems, **own, **choices.told()
    )


def _assemble(
    config: Config,
    drafts: Sequence[Draft],
    choices: Choices,
    faults: Faults,
    require_detections: bool,
) -> tuple[list[TrapProblem], dict[str, Any]]:
    """Each session's problem, and the parameters that may have an entry for each session."""
    model, first, labels = config.model, richest(drafts), [x.label for x in drafts if x.row]
    marks = check_surveys(drafts, require_detections, choices, faults)
    for draft in drafts:
        with draft.faults.gather():
            draft.given = read_space(draft.config, draft.site)
    function = model.detection_function
    _check_displaced(config, faults)
    limits = max((lower_limits(config, x.survey, not require_detections) for x in drafts), key=len)
    ranges = function.ranges(**typical_above(config, limits))
    scales = {x.label: Scales(x.survey, x.given_space, config.data.units, ranges) for x in drafts}
    priors = PriorResolver(config, scales[first.label], choices, faults)
    config = with_kind_formulas(config, choices, faults) if first.kinds else config
    formulas = parse_formulas(config, faults)
    _check_one_plane(formulas, drafts, faults)
    recorded = [draft.recorded for draft in drafts]
    classes, predictors = build_detection(config, formulas, recorded, priors, choices, faults)
    for draft, c in zip(drafts, predictors.get("c", ()), strict=False):
        check_identification(c, draft.survey, draft.faults)
    for draft, own in zip(drafts, classes or (), strict=False):
        if marks:
            check_unidentified_classes(config, draft.survey, marks, own, draft.faults)

    sigma = predictors["sigma"][0].baseline if "sigma" in predictors else priors.parameter("sigma")
    specs = [*function.parameters, *(s for x in model.observation_models for s in x.parameters)]
    own_parameters = tuple(
        held_above(priors.parameter(name), limits, choices, faults)
        for name in dict.fromkeys(spec.name for spec in specs)
    )
    if first.given is None and is_buffered(config):
        _choose_spaces(config, drafts, sigma, scales[first.label], choices, faults)
    for draft in drafts:
        _check_space(draft, marks, sigma, scales[draft.label])
    note_shared_space(drafts)
    density = _density(formulas.get("density"), drafts, priors, faults)
    place_regions(drafts, faults)

    loses_status = any(draft.survey.status_unseen is not None for draft in drafts)
    omega = priors.parameter("omega") if loses_status else None
    for draft in drafts:
        if omega and draft.survey.status_unseen is not None:
            check_status(omega, draft.survey, draft.faults)
        with draft.faults.gather():
            draft.marking = build_marking(config, draft.site, priors)
            if draft.marking and draft.given:
                check_places(draft.marking, draft.given.space, sigma, scales[draft.label], choices)

    psi, is_random = inclusion(config, priors, faults, labels), config.way_of_marking == "random"
    check_psi(config, marks, psi, faults)
    priors.excuse(["psi_marked"] * bool(config.marking.ways))
    has_psi_marked = marks in ("unknown", None) and is_random
    psi_marked = priors.parameter("psi_marked", labels) if has_psi_marked else None
    # The parameters of a faulty formula are unknown, so priors for them cannot be judged.
    unbuilt = [name for name in FORMULA_KEYS if getattr(model, name) and name not in predictors]
    any_fault = bool(faults) or any(draft.faults for draft in drafts)
    priors.check_all_used([name for name in unbuilt if any_fault or name != "density"])
    raise_faults(drafts, faults)
    assert marks is not None
    assert classes is not None

    baseline, *trial_baseline = (predictors[name] for name in baseline_names(config))
    bounds = _bounds(drafts, marks, sigma, baseline[0].baseline, scales, choices)
    if require_detections:
        for draft in drafts:
            note_units(config, scales[draft.label], draft.choices)
            note_space(config, draft.space, sigma, scales[draft.label], draft.choices)
        if marks == "all":
            note_recaptures([draft.survey for draft in drafts], choices)
    for draft, bound in zip(drafts, bounds, strict=True):
        note_empty_space(draft.config, scales[draft.label], bound, draft.choices)
    area = sum(draft.space.area for draft in drafts)
    by_session = {"psi": psi, "psi_marked": psi_marked}
    by_session["D0"] = density_level(config, sum(bounds), area, priors, labels)
    raise_faults(drafts, faults)

    config, problems = config.with_keys(choices.keys), []
    for at, (draft, bound) in enumerate(zip(drafts, bounds, strict=True)):
        survey, own, undetected = draft.survey, classes[at], None
        if marks == "all":
            survey, own, undetected = set_apart(survey, own, draft.choices)
        problem = TrapProblem(
            config=with_unchecked_keys(config, "model", M=bound),
            survey=survey,
            space=draft.space,
            marks=marks,
            M=bound,
            marked_slots=bound if marks == "all" else reserved_slots(config, survey, marks),
            classes=own,
            sigma=predictors["sigma"][at],
            baseline=baseline[at],
            identification=predictors["c"][at] if "c" in predictors else None,
            density=density,
            regions=draft.regions,
            kinds=draft.kinds,
            trial_baseline=trial_baseline[0][at] if trial_baseline else None,
            marking=draft.marking,
            omega=omega,
            loses_status=survey.status_unseen is not None,
            own_parameters=own_parameters,
            ranges=ranges,
            undetected=undetected,
            **{name: share_of(parameter, at) for name, parameter in by_session.items()},
            **draft.choices.told(),
        )
        problems.append(problem)
    return problems, by_session


def _choose_spaces(
    config: Config,
    drafts: Sequence[Draft],
    sigma: Parameter,
    scales: Scales,
    choices: Choices,
    faults: Faults,
) -> None:
    """One buffer serves every session."""
    if math.isinf((function := config.model.detection_function).reach):
        problem = f"The tail of {function.name} detection has no end, so no buffer can be chosen."
        faults.add("[space]", problem, "Give a buffer, bounds, a polygon or pixels.")
        return
    chosen, buffer = choose_buffer(config, sigma, scales, choices), choices.keys["space"]["buffer"]
    for draft in drafts:
        survey, space = draft.survey, chosen
        if survey is not scales.survey:
            space = buffered(survey.xy, buffer, config.space.clip, survey.areas)
        draft.given = GivenSpace(space)
        draft.set_keys("space", buffer=buffer)


def _check_space(draft: Draft, marks: Marks | None, sigma: Parameter, scales: Scales) -> None:
    """With its rasters and its session's covariates added."""
    given = draft.given and add_rasters(draft.given, draft.config, draft.site, draft.faults)
    if given and draft.row:
        given = replace(given, space=replace(given.space, constants=draft.row.covariates))
    if given:
        anywhere = ~is_detected(draft.survey) & (marks == "all")
        check_reach(given.space, sigma, scales, draft.places, draft.choices, draft.faults, anywhere)
    draft.given = given


def _density(
    formula: Formula | None, drafts: Sequence[Draft], priors: PriorResolver, faults: Faults
) -> Density | None:
    given = [draft.given for draft in drafts if draft.given]
    sessions = [axis for draft in drafts if (axis := draft.recorded.session)]
    if formula and len(given) == len(drafts):
        with faults.gather():
            spaces, table = [x.space for x in given], Axis.pooled(sessions) if sessions else None
            return build_shared_density(formula, spaces, given[0].source, table, priors)
    return None


def _bounds(
    drafts: Sequence[Draft],
    marks: Marks,
    sigma: Parameter,
    baseline: Parameter,
    scales: Mapping[str, Scales],
    choices: Choices,
) -> list[int]:
    """Each session's M. One that is chosen is the same for all, so that they share one shape."""

    def choose(draft: Draft, choices: Choices) -> int:
        given = draft.space.area, sigma, baseline, scales[draft.label]
        return choose_slots(draft.config, marks, *given, choices)

    if open_ended := [draft for draft in drafts if draft.config.model.M is None]:
        chosen = choose(max(open_ended, key=lambda x: choose(x, Choices(None))), choices)
    return [draft.config.model.M or chosen for draft in drafts]


def _check_one_plane(
    formulas: Mapping[str, Formula], drafts: Sequence[Draft], faults: Faults
) -> None:
    if len({draft.survey.coordinates.working for draft in drafts}) == 1:
        return
    for name, formula in formulas.items():
        if formula.sines or any(match_column(x, ["x", "y"]) for x in formula.variables):
            problem = (
                "The sessions lie so far apart that each has a plane, and x and y, of its own."
            )
            faults.add(f"[model] {name}", problem, "Take x, y and gp() out of the formula.")


def _check_displaced(config: Config, faults: Faults) -> None:
    model = config.model
    displaced = {
        "detection": DETECTION_FUNCTIONS.displaced(model.detection_function),
        "observation": [
            name for x in model.observation_models for name in OBSERVATIONS.displaced(x)
        ],
    }
    for key, names in displaced.items():
        for name in names:
            problem = f"Its parameter {name} has the name of one that this program has registered."
            faults.add(f"[model] {key}", problem, "Rename that one.")
