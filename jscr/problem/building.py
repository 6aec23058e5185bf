"""Putting a problem together, and going on after a fault so that all are reported at once."""

from dataclasses import replace

from jscr.config import Config, ConfigError, load_config
from jscr.config.load import ConfigSource
from jscr.config.settings import Settings
from jscr.data import Places, Reading, Survey, read_survey
from jscr.data.locating import declared_system
from jscr.faults import Fault, Faults, InputError
from jscr.problem import observation, slots, spaces
from jscr.problem.choices import Choices
from jscr.problem.formulas import FORMULA_KEYS, build_density, build_detection, parse_formulas
from jscr.problem.marks import Marks, settle_marks
from jscr.problem.priors import PriorBook
from jscr.problem.problem import Problem
from jscr.problem.scales import Scales
from jscr.space import Coordinates, Site, systems

_SQUARE_UNITS_IN_AREA = {"m": 1e6, "km": 1.0, None: 1.0}
_SECTIONS_APART = ("[priors]", "[sampler]", "[output]")


def load_problem(source: ConfigSource, settings: Settings = ()) -> Problem:
    """Read a config and build its problem. A faulty config's tables are checked all the same."""
    try:
        config = load_config(source, settings)
    except ConfigError as error:
        raise with_further_faults(error) from None
    return build_problem(config)


def build_problem(config: Config) -> Problem:
    """Read the config's tables, check everything, and choose what it leaves open."""
    with config.locating():
        return _build(config)


def assemble_problem(config: Config, survey: Survey, *, require_detections: bool = True) -> Problem:
    """The problem for a survey that is in memory already. The config's tables are not read."""
    with config.locating():
        system = declared_system(config.data)
        if survey.coordinates.user is None and system and systems.unit_of(system):
            survey = replace(survey, coordinates=Coordinates(system, system))
        return _assemble(config, Reading(survey), Faults(), require_detections)


def with_further_faults(error: ConfigError) -> InputError:
    """The config's faults, and those of the tables that it names."""
    return InputError([*error.faults, *_further_faults(error)])


def _further_faults(error: ConfigError) -> list[Fault]:
    if error.remainder is None:
        return []
    faults = Faults()
    with faults.gather():
        _build(error.remainder)
    # A key that was dropped for its own fault would seem to be missing, or another out of place.
    apart = all(any(name in fault.source for name in _SECTIONS_APART) for fault in error.faults)
    kept = [fault for fault in faults.found if apart or not fault.source.startswith("[")]
    return error.remainder.locate(kept)


def _build(config: Config) -> Problem:
    faults = Faults()
    reading = read_survey(config.data, faults)
    if reading is not None:
        return _assemble(config, reading, faults, require_detections=True)
    observation.check_options(config, faults)
    parse_formulas(config, faults)
    with faults.gather():
        spaces.read_space(config, None)
    with faults.gather():
        spaces.read_regions(config, None, None)
    raise InputError(dict.fromkeys(faults.found))


def _assemble(
    config: Config, reading: Reading, faults: Faults, require_detections: bool
) -> Problem:
    model, places = config.model, reading.places
    survey = observation.as_observed(reading.survey, model.observation)
    working = survey.coordinates.working
    if working and config.data.units is None:
        config = config.with_keys({"data": {"units": systems.unit_of(working)}})
    choices = Choices(config.data.units, list(reading.notes))
    site = Site(survey.coordinates, survey.xy, choices.sentences)
    if count := reading.inferred_occasions:
        sentence = f"There are taken to be {count} occasions, as none later has a record."
        choices.make("data", "occasions", count, sentence)
    marks = _check_survey(config, survey, places, require_detections, choices, faults)

    given = None
    with faults.gather():
        given = spaces.read_space(config, site)
    scales = Scales(survey, given.space if given else None, config.data.units)
    priors = PriorBook(config, scales, choices, faults)
    formulas = parse_formulas(config, faults)
    classes, predictors = build_detection(config, formulas, survey, places, priors, choices, faults)
    observation.check_identification(predictors.get("c"), survey, faults)

    sigma = predictors["sigma"].baseline if "sigma" in predictors else priors.parameter("sigma")
    if given is None and spaces.is_buffered(config):
        given = spaces.GivenSpace(spaces.choose_buffer(config, sigma, scales, choices))
    given = given and spaces.add_rasters(given, config, site, faults)
    density, regions = None, {}
    if given:
        spaces.check_reach(given.space, sigma, scales, places, choices, faults)
    if given and "density" in formulas:
        with faults.gather():
            density = build_density(formulas["density"], given.space, given.source, priors)
    with faults.gather():
        regions = spaces.read_regions(config, given.space if given else None, site)

    psi = priors.parameter("psi")
    psi_marked = priors.parameter("psi_marked") if marks in ("unknown", None) else None
    # The parameters of a faulty formula are unknown, so priors for them cannot be judged.
    unbuilt = [name for name in FORMULA_KEYS if getattr(model, name) and name not in predictors]
    priors.check_all_used([name for name in unbuilt if faults or name != "density"])
    faults.raise_any()
    assert marks is not None
    assert given is not None
    assert classes is not None

    baseline = predictors[observation.baseline_name(config)]
    bound = model.M or slots.choose_slots(
        config, marks, given.space.area, sigma, baseline.baseline, scales, choices
    )
    return Problem(
        config=config.with_keys(choices.keys),
        survey=survey,
        space=given.space,
        observation=model.observation,
        marks=marks,
        M=bound,
        marked_slots=bound if marks == "all" else slots.reserved_slots(config, survey, marks),
        classes=classes,
        sigma=predictors["sigma"],
        baseline=baseline,
        identification=predictors.get("c"),
        density=density,
        psi=psi,
        psi_marked=psi_marked,
        area_unit=_SQUARE_UNITS_IN_AREA[config.data.units],
        regions=regions,
        choices=tuple(dict.fromkeys(choices.sentences)),
        coordinates=survey.coordinates,
    )


def _check_survey(
    config: Config,
    survey: Survey,
    places: Places,
    require_detections: bool,
    choices: Choices,
    faults: Faults,
) -> Marks | None:
    """Check the records against the model, and settle the marks."""
    # Faulty rows were left out, and may have held the only detections.
    record_tables = (places.counts.source, places.encounters.source)
    if require_detections and not any(fault.source in record_tables for fault in faults.found):
        observation.check_detections(config, survey, places, faults)
    observation.check_options(config, faults)
    observation.check_records(config, survey, places, faults)
    if marks := settle_marks(config, survey, places, choices, faults):
        observation.check_marked(config, survey, marks, require_detections, faults)
        slots.check_slots(config, survey, marks, places, faults)
    return marks
