"""Putting a problem together, and going on after a fault so that all are reported at once."""

import math

from jscr.components.detection import DETECTION_FUNCTIONS
from jscr.components.observation import OBSERVATIONS
from jscr.config import Config
from jscr.data import Places, Reading, Survey, read_survey
from jscr.faults import Faults, InputError
from jscr.problem.abundance import density_level, inclusion
from jscr.problem.choices import Choices, begin_choosing, in_declared_system
from jscr.problem.formulas import build_density, model_needs
from jscr.problem.plausibility import check_distant_traps, note_empty_space, note_space, note_units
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
from jscr.surveys.traps.finite_area import held_above, lower_limits, typical_above
from jscr.surveys.traps.formulas import (
    FORMULA_KEYS,
    build_detection,
    parse_formulas,
    with_kind_formulas,
)
from jscr.surveys.traps.marking import (
    build_marking,
    check_marking,
    check_places,
    check_psi,
    with_trapping,
)
from jscr.surveys.traps.marks import (
    check_slots,
    choose_slots,
    reserved_slots,
    set_apart,
    settle_marks,
)
from jscr.surveys.traps.problem import Kinds, TrapProblem, is_detected, traps_with
from jscr.surveys.traps.validation import (
    baseline_names,
    censored,
    check_detections,
    check_identification,
    check_kinds,
    check_marked,
    check_options,
    check_records,
    check_searches,
    check_status,
    check_unidentified_classes,
    note_recaptures,
    note_single_catch,
    read_kinds,
)


def assemble_problem(
    config: Config, survey: Survey, *, require_detections: bool = True
) -> TrapProblem:
    """The problem for a survey that is in memory already. The config's tables are not read."""
    with config.locating():
        return _assemble(
            config, Reading(in_declared_system(config, survey)), Faults(), require_detections
        )


def build_trap_problem(config: Config) -> TrapProblem:
    faults = Faults()
    reading = read_survey(config.data, faults, model_needs(config))
    if reading is not None:
        return _assemble(config, reading, faults, require_detections=True)
    check_options(config, faults)
    if config.data.traps is not None or config.data.areas is not None:  # it may be why they failed
        check_searches(config, config.data.areas is not None, faults)
    parse_formulas(config, faults)
    with faults.gather():
        read_space(config, None)
    with faults.gather():
        read_regions(config, None, None)
    raise InputError(dict.fromkeys(faults.found))


def _assemble(
    config: Config, reading: Reading, faults: Faults, require_detections: bool
) -> TrapProblem:
    model, places = config.model, reading.places
    kinds = read_kinds(config, reading.survey, places, faults)
    binary = traps_with(config, kinds, reading.survey, "censored")
    survey = censored(reading.survey, binary)
    config, choices, site = begin_choosing(config, reading)
    if count := reading.inferred_occasions:
        sentence = f"There are taken to be {count} occasions, as none later has a record."
        choices.make("data", "occasions", count, sentence)
    survey = with_trapping(config, survey, require_detections, choices, faults)
    marks = _check_survey(config, survey, kinds, places, require_detections, choices, faults)

    check_distant_traps(config, survey, places.traps, choices, faults)

    given = None
    with faults.gather():
        given = read_space(config, site)
    function = model.detection_function
    _check_displaced(config, faults)
    limits = lower_limits(config, survey, is_simulated=not require_detections)
    ranges = function.ranges(**typical_above(config, limits))
    scales = Scales(survey, given.space if given else None, config.data.units, ranges)
    priors = PriorResolver(config, scales, choices, faults)
    config = with_kind_formulas(config, choices, faults) if kinds else config
    formulas = parse_formulas(config, faults)
    classes, predictors = build_detection(
        config, formulas, survey, kinds, places, priors, choices, faults
    )
    check_identification(predictors.get("c"), survey, faults)
    if classes and marks:
        check_unidentified_classes(config, survey, marks, classes, faults)

    sigma = predictors["sigma"].baseline if "sigma" in predictors else priors.parameter("sigma")
    specs = [*function.parameters, *(s for x in model.observation_models for s in x.parameters)]
    own_parameters = tuple(
        held_above(priors.parameter(name), limits, choices, faults)
        for name in dict.fromkeys(spec.name for spec in specs)
    )
    if given is None and is_buffered(config) and math.isinf(function.reach):
        problem = f"The tail of {function.name} detection has no end, so no buffer can be chosen."
        faults.add("[space]", problem, "Give a buffer, bounds, a polygon or pixels.")
    elif given is None and is_buffered(config):
        given = GivenSpace(choose_buffer(config, sigma, scales, choices))
    given = given and add_rasters(given, config, site, faults)
    density, regions = None, {}
    if given:
        anywhere = ~is_detected(survey) & (marks == "all")
        check_reach(given.space, sigma, scales, places, choices, faults, anywhere)
    if given and "density" in formulas:
        with faults.gather():
            density = build_density(formulas["density"], given.space, given.source, priors)
    with faults.gather():
        regions = read_regions(config, given.space if given else None, site)

    omega = way = None
    if survey.status_unseen is not None:
        check_status(omega := priors.parameter("omega"), survey, faults)
    with faults.gather():
        way = build_marking(config, site, priors)
        if way and given:
            check_places(way, given.space, sigma, scales, choices)

    psi, is_random = inclusion(config, priors, faults), config.way_of_marking == "random"
    check_psi(config, marks, psi, faults)
    priors.excuse(["psi_marked"] * bool(config.marking.ways))
    psi_marked = (
        priors.parameter("psi_marked") if marks in ("unknown", None) and is_random else None
    )
    # The parameters of a faulty formula are unknown, so priors for them cannot be judged.
    unbuilt = [name for name in FORMULA_KEYS if getattr(model, name) and name not in predictors]
    priors.check_all_used([name for name in unbuilt if faults or name != "density"])
    faults.raise_any()
    assert marks is not None
    assert given is not None
    assert classes is not None

    baseline, *trial_baseline = (predictors[name] for name in baseline_names(config))
    bound = model.M or choose_slots(
        config, marks, given.space.area, sigma, baseline.baseline, scales, choices
    )
    if require_detections:
        note_units(config, scales, choices)
        note_space(config, given.space, sigma, scales, choices)
        if marks == "all":
            note_recaptures(survey, choices)
    note_empty_space(config, scales, bound, choices)
    level = density_level(config, bound, given.space.area, priors)
    faults.raise_any()
    undetected = None
    if marks == "all":
        survey, classes, undetected = set_apart(survey, classes, choices)
    return TrapProblem(
        config=config.with_keys(choices.keys),
        survey=survey,
        space=given.space,
        marks=marks,
        M=bound,
        marked_slots=bound if marks == "all" else reserved_slots(config, survey, marks),
        classes=classes,
        sigma=predictors["sigma"],
        baseline=baseline,
        identification=predictors.get("c"),
        density=density,
        psi=psi,
        D0=level,
        psi_marked=psi_marked,
        regions=regions,
        kinds=kinds,
        trial_baseline=next(iter(trial_baseline), None),
        marking=way,
        omega=omega,
        own_parameters=own_parameters,
        ranges=ranges,
        undetected=undetected,
        **choices.told(),
    )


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


def _check_survey(
    config: Config,
    survey: Survey,
    kinds: Kinds | None,
    places: Places,
    require_detections: bool,
    choices: Choices,
    faults: Faults,
) -> Marks | None:
    """Check the records against the model, and settle the marks."""
    # Faulty rows were left out, and may have held the only detections.
    record_tables = (places.counts.source, places.encounters.source)
    if require_detections and not any(fault.source in record_tables for fault in faults.found):
        check_detections(config, survey, places, faults)
    check_options(config, faults)
    check_records(config, survey, kinds, places, faults)
    note_single_catch(config, survey, choices)
    if marks := settle_marks(config, survey, places, choices, faults):
        check_marked(config, survey, marks, require_detections, faults)
        check_marking(config, marks, faults)
        if kinds:
            check_kinds(kinds, marks, survey, places, faults)
        trials = traps_with(config, kinds, survey, "trials")
        check_slots(config, survey, marks, trials, places, faults)
    return marks
