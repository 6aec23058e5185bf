"""Putting a problem of plots together, and reporting all its faults at once."""

from dataclasses import replace

from jscr.config import Config
from jscr.data import Reading
from jscr.data.plots.counts import Columns, numbered
from jscr.data.plots.survey import PlotSurvey, read_plot_survey
from jscr.faults import Faults, InputError
from jscr.problem import plausibility, spaces
from jscr.problem.choices import Choices
from jscr.problem.formulas import build_density, formula_variables
from jscr.problem.plots import checks, defaults, formulas, ground
from jscr.problem.plots.counting import COUNTINGS
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.scales import Scales
from jscr.problem.units import area_unit, in_declared_system, with_units
from jscr.space import Site


def build_plot_problem(config: Config) -> PlotProblem:
    """Read the config's tables, check everything, and choose what it leaves open."""
    faults = _faults_in(config)
    if reading := read_plot_survey(
        config.data, columns_of(config), faults, formula_variables(config)
    ):
        return _assemble(config, reading, faults, require_detections=True)
    raise InputError(dict.fromkeys(faults.found))


def assemble_plot_problem(
    config: Config, survey: PlotSurvey, *, require_detections: bool = True
) -> PlotProblem:
    """The problem for a survey that is in memory already. Its counts and traps are not read."""
    with config.locating():
        reading = Reading(in_declared_system(config, survey))
        return _assemble(config, reading, _faults_in(config), require_detections)


def columns_of(config: Config) -> Columns:
    counting, bands = COUNTINGS[config.model.observation], config.data.bands or ()
    if counting.columns_are == "rings" and len(bands) > 1:
        return replace(counting.columns, labels=numbered(len(bands) - 1))
    return counting.columns


def _faults_in(config: Config) -> Faults:
    counting, faults = COUNTINGS[config.model.observation], Faults()
    checks.check_options(config, counting, faults)
    ground.check_ground(config, counting, faults)
    return faults


def _assemble(
    config: Config, reading: Reading, faults: Faults, require_detections: bool
) -> PlotProblem:
    survey, places, counting = reading.survey, reading.places, COUNTINGS[config.model.observation]
    assert isinstance(survey, PlotSurvey)
    config = with_units(config, survey)
    choices = Choices(config.data.units, reading.remarks)
    site = Site(survey.coordinates, survey.xy, choices.remarks, reading.unit)
    if require_detections and not faults and not survey.tallies.any():
        remedy = "Check that this is the right table. Nothing can be estimated from zeros alone."
        faults.add(places.counts.source, "There are no detections at all.", remedy)
    checks.check_counts(config, survey, counting, places.counts, faults)

    if config.space.segments is None:
        plausibility.check_distant_traps(config, survey, places.traps, choices, faults)

    segments = shapes = given = None
    if config.space.segments is not None:
        with faults.gather():
            segments = ground.read_stream(config, survey, places.traps, site)
    else:
        with faults.gather():
            shapes = ground.read_shapes(config, survey, places.traps, site)
        with faults.gather():
            given = spaces.read_space(config, site)
    scales = Scales(survey, given.space if given else None, config.data.units)
    priors = defaults.PlotPriorBook(config, scales, choices, faults)
    tau = priors.parameter("tau")
    if shapes and given is None and spaces.is_buffered(config):
        given = spaces.GivenSpace(defaults.choose_buffer(config, tau, shapes, scales, choices))
    given = given and spaces.add_rasters(given, config, site, faults)
    space = given.space if given else None
    if space:
        spaces.check_reach(space, tau, scales, places, choices, faults)

    # The parameters of a faulty formula are unknown, so priors for them cannot be judged.
    unbuilt, phi, density = {counting.parameter, "phi", "density"}, None, None
    with faults.gather():
        detection = formulas.build_detection(config, counting, survey, places, priors)
        unbuilt.remove(counting.parameter)
    with faults.gather():
        if config.model.availability == "declining" and len(survey.occasions) > 1:
            phi = formulas.build_phi(config, survey, places, priors)
        unbuilt.remove("phi")
    with faults.gather():
        formula = formulas.formula_of(config, "density")
        if segments:
            density = formulas.build_stream_density(formula, segments, priors)
        elif given:
            density = build_density(formula, given.space, given.source, priors)
        unbuilt -= {"density"} if segments or given else set()
    with faults.gather():
        regions = spaces.read_regions(config, space, site)
        for name in sorted({*regions} & {*survey.occasions}) if phi else ():
            problem = f"N[{name}] would stand for a region and for an occasion."
            faults.add("[output] regions", problem, "Rename the region.")
    psi = priors.parameter("psi")
    priors.check_all_used(sorted(unbuilt))
    faults.raise_any()

    where = (shapes, space) if shapes and space else segments
    assert where is not None
    bound = config.model.M or defaults.choose_slots(
        survey, counting, detection.baseline, where, choices
    )
    if space and require_detections:
        plausibility.note_units(config, scales, choices)
    if space:
        plausibility.note_empty_space(config, scales, bound, choices)
    return PlotProblem(
        config=config.with_keys(choices.keys),
        survey=survey,
        space=space,
        shapes=shapes,
        segments=segments,
        M=bound,
        tau=tau,
        detection=detection,
        phi=phi,
        density=density,
        psi=psi,
        area_unit=area_unit(config),
        regions=regions,
        **choices.told(),
    )
