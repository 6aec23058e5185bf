"""Putting a problem of plots together, and reporting all its faults at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jscr.components.detection.half_normal import HALF_NORMAL
from jscr.components.parameters import PARAMETERS, DesignPrior, Parameter, Predictor
from jscr.config import Config
from jscr.data import Place, Places, Reading
from jscr.data.survey import Segments
from jscr.faults import Faults, InputError, refusal
from jscr.problem import formulas, spaces
from jscr.problem.abundance import density_level, inclusion
from jscr.problem.choices import Choices, begin_choosing, in_declared_system, rounded
from jscr.problem.formulas import AXES, Axis, formula_of, survey_axes
from jscr.problem.plausibility import check_distant_traps, note_empty_space, note_units
from jscr.problem.priors import PriorResolver
from jscr.problem.scales import Scales, informed_quantile, low_value, round_up, within_bounds
from jscr.space import StateSpace, buffered
from jscr.surveys.plot_counts.counting import COUNTINGS, CountColumns, Counting
from jscr.surveys.plot_counts.problem import PlotProblem, fewest_present
from jscr.surveys.plot_counts.shapes import Shapes, check_ground, read_shapes, read_stream
from jscr.surveys.plot_counts.tables import PlotSurvey, numbered, read_plot_survey

_UNMARKED = "In plots, no animal is told from another."
_SEARCHED = "Areas are searched for identified animals. A plot's polygon belongs in [data] plots."
_MEANINGLESS = {
    "data": {
        "effort": "A count in a plot was made or it was not, and is NA where it was not.",
        "areas": _SEARCHED,
        "sessions": "Counts in plots are fitted one session at a time, which [data] session picks.",
        "points": "Observed points are no part of a survey of plots.",
        **dict.fromkeys(("encounters", "individuals", "telemetry"), _UNMARKED),
        **dict.fromkeys(("unidentified", "status_unseen"), _UNMARKED),
    },
    "model": {
        **dict.fromkeys(("lam0", "p0"), "In plots, there is no baseline encounter rate."),
        **dict.fromkeys(("c", "max_marked"), _UNMARKED),
    },
}
BUFFER_TAUS = 4
_MARGIN, _MIN_SLOTS, _MAX_SLOTS = 3, 200, 5_000_000
_LOW_P = 0.3


@dataclass(frozen=True)
class _PlotScales(Scales):
    bands: Sequence[float] | None = None

    @property
    def half_way(self) -> tuple[float, str]:
        return (max(self.bands or [0]) or self.length[0]) / 2, "half of the greatest distance"


def build_plot_problem(config: Config) -> PlotProblem:
    """Read the config's tables, check everything, and choose what it leaves open."""
    faults, covariates = _faults_in(config), formulas.formula_variables(config)
    if reading := read_plot_survey(config.data, columns_of(config), faults, covariates):
        return _assemble(config, reading, faults, require_detections=True)
    raise InputError(dict.fromkeys(faults.found))


def assemble_plot_problem(
    config: Config, survey: PlotSurvey, *, require_detections: bool = True
) -> PlotProblem:
    """The problem for a survey that is in memory already. Its counts and traps are not read."""
    with config.locating():
        reading = Reading(in_declared_system(config, survey))
        return _assemble(config, reading, _faults_in(config), require_detections)


def columns_of(config: Config) -> CountColumns:
    counting, bands = COUNTINGS[config.model.observation], config.data.bands or ()
    if counting.columns_are == "rings" and len(bands) > 1:
        return replace(counting.columns, labels=numbered(len(bands) - 1))
    return counting.columns


def _faults_in(config: Config) -> Faults:
    counting, faults = COUNTINGS[config.model.observation], Faults()
    check_options(config, counting, faults)
    check_ground(config, counting, faults)
    return faults


def _assemble(
    config: Config, reading: Reading, faults: Faults, require_detections: bool
) -> PlotProblem:
    survey, places, counting = reading.survey, reading.places, COUNTINGS[config.model.observation]
    assert isinstance(survey, PlotSurvey)
    config, choices, site = begin_choosing(config, reading)
    if require_detections and not faults and not survey.tallies.any():
        remedy = "Check that this is the right table. Nothing can be estimated from zeros alone."
        faults.add(places.counts.source, "There are no detections at all.", remedy)
    check_counts(config, survey, counting, places.counts, faults)

    if config.space.segments is None:
        check_distant_traps(config, survey, places.traps, choices, faults)

    segments = shapes = given = None
    if config.space.segments is not None:
        with faults.gather():
            segments = read_stream(config, survey, places.traps, site)
    else:
        with faults.gather():
            shapes = read_shapes(config, survey, places.traps, site)
        with faults.gather():
            given = spaces.read_space(config, site)
    space = given.space if given else None
    scales = _PlotScales(survey, space, config.data.units, bands=config.data.bands)
    priors = PriorResolver(config, scales, choices, faults)
    priors.specs["sigma"] = replace(PARAMETERS["sigma"], default=DesignPrior("half_way", 1.0))
    tau = priors.parameter("tau")
    if shapes and given is None and spaces.is_buffered(config):
        given = spaces.GivenSpace(choose_plot_buffer(config, tau, shapes, scales, choices))
    given = given and spaces.add_rasters(given, config, site, faults)
    space = given.space if given else None
    if space:
        spaces.check_reach(space, tau, scales, places, choices, faults)

    # The parameters of a faulty formula are unknown, so priors for them cannot be judged.
    unbuilt, phi, density = {counting.parameter, "phi", "density"}, None, None
    with faults.gather():
        detection = build_detection(config, counting, survey, places, priors)
        unbuilt.remove(counting.parameter)
    with faults.gather():
        if config.model.availability == "declining" and len(survey.occasions) > 1:
            phi = build_phi(config, survey, places, priors)
        unbuilt.remove("phi")
    with faults.gather():
        formula = formula_of(config, "density")
        if segments and formula.terms:
            frame, weights = formulas.segment_frame(segments), np.ones(len(segments.xy))
            density = formulas.fit_density(formula, frame, segments.place, weights, priors)
        elif given:
            density = formulas.build_density(formula, given.space, given.source, priors)
        unbuilt -= {"density"} if segments or given else set()
    with faults.gather():
        regions = spaces.read_regions(config, space, site)
        for name in sorted({*regions} & {*survey.occasions}) if phi else ():
            problem = f"N[{name}] would stand for a region and for an occasion."
            faults.add("[output] regions", problem, "Rename the region.")
    psi = inclusion(config, priors, faults)
    priors.check_all_used(sorted(unbuilt))
    faults.raise_any()

    where = (shapes, space) if shapes and space else segments
    assert where is not None
    bound = config.model.M or choose_slots(survey, counting, detection.baseline, where, choices)
    if space and require_detections:
        note_units(config, scales, choices)
    if space:
        note_empty_space(config, scales, bound, choices)
    level = density_level(config, bound, space.area, priors) if space else None
    faults.raise_any()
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
        D0=level,
        regions=regions,
        **choices.told(),
    )


def check_options(config: Config, counting: Counting, faults: Faults) -> None:
    model = config.model
    for section, reasons in _MEANINGLESS.items():
        for key, reason in reasons.items():
            if getattr(getattr(config, section), key) is not None:
                faults.add(f"[{section}] {key}", reason, "Remove it.")
    if model.detection != HALF_NORMAL.name:
        problem = "In plots, animals move by a normal kernel, and distance bands are half-normal."
        faults.add("[model] detection", problem, "Remove it.")
    for source, is_set in {
        "[model] marks": model.marks not in (None, "none"),
        "[model] detection_from": model.detection_from != "all",
        "[model] kinds": bool(model.kinds),
        "[marking]": bool(config.marking.ways),
        "[output] histories": config.output.histories,
    }.items():
        if is_set:
            faults.add(source, _UNMARKED, "Remove it.")
    if config.design and config.design.areas is not None:
        faults.add("[design] areas", _SEARCHED, "Give a grid, a line or a traps file instead.")
    if (algorithm := config.sampler.algorithm) != "auto":
        problem = f"The {algorithm} sampler cannot serve plots, which have their own."
        faults.add("[sampler] algorithm", problem, "Remove it.")
    own, other = counting.parameter, "p" if counting.parameter == "sigma" else "sigma"
    if getattr(model, other) is not None:
        problem = f"Under {model.observation} observation, detection is set by {own}, not {other}."
        faults.add(f"[model] {other}", problem, f"Give the formula as {own}.")
    if model.phi is not None and model.availability != "declining":
        problem = "phi is the chance to stay available, and availability does not decline."
        faults.add("[model] phi", problem, 'Set availability = "declining", or remove phi.')


def check_counts(
    config: Config, survey: PlotSurvey, counting: Counting, place: Place, faults: Faults
) -> None:
    made, heading = survey.made, survey.heading

    def visit(plot: int, occasion: int) -> str:
        return f"In {survey.traps[plot]!r} on occasion {survey.occasions[occasion]}"

    if counting.may_lack == "last":
        place.report(
            faults,
            made & ~np.logical_and.accumulate(made, axis=-1),
            lambda plot, occasion, column: (
                f"{visit(plot, occasion)}, {heading} {survey.columns[column]} is recorded after "
                f"{heading} {survey.columns[made[plot, occasion].argmin()]}, which was not made."
            ),
            f"Give 0 for a {heading} that found nothing, or renumber those that were made.",
        )
    if counting.may_lack == "none":
        place.report(
            faults,
            ~made & made.any(-1, keepdims=True),
            lambda plot, occasion, column: (
                f"{visit(plot, occasion)}, the count with {heading} {survey.columns[column]} is "
                "missing, and others are not."
            ),
            "Give all of a visit's counts, with 0 for none; or NA for all of them.",
        )
    fewest, bound = fewest_present(survey, counting), config.model.M
    if bound is not None and fewest.max() > bound:
        verb = "removed" if counting.may_lack == "last" else "counted"
        problem = (
            f"It is {bound:,}, and {fewest.max():,} different animals were {verb} on occasion "
            f"{survey.occasions[fewest.argmax()]}."
        )
        faults.add("[model] M", problem, "Raise it well above that, or leave it out.")
    if config.model.availability == "declining" and len(survey.occasions) < 2:
        problem = "It cannot decline over a single occasion."
        faults.add("[model] availability", problem, "Remove it.")


def build_detection(
    config: Config, counting: Counting, survey: PlotSurvey, places: Places, priors: PriorResolver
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


def build_phi(
    config: Config, survey: PlotSurvey, places: Places, priors: PriorResolver
) -> Predictor:
    """An occasion's phi is the chance of staying available up to it, so the first has none."""
    every = survey_axes(config, survey, places)["occasion"]
    rows = None if every.place.rows is None else every.place.rows[1:]
    later = Axis(every.frame.iloc[1:].reset_index(drop=True), Place(every.place.source, rows))
    axes = dict.fromkeys(AXES, Axis(pd.DataFrame(), Place(""))) | {"occasion": later}
    return _predictor(config, "phi", axes, priors)


def _predictor(
    config: Config, name: str, axes: dict[str, Axis], priors: PriorResolver
) -> Predictor:
    formula = formula_of(config, name)
    used = formulas.find_variables(formula, name, axes)
    return formulas.build_predictor(name, formula, used, axes, priors)


def choose_plot_buffer(
    config: Config, tau: Parameter, shapes: Shapes, scales: Scales, choices: Choices
) -> StateSpace:
    """Four times a fairly high guess at tau, beyond the plots' edges."""
    (prior,), (length, what) = tau.priors, scales.length
    informed = informed_quantile(prior, 0.75)
    guess, what = (informed, "its prior") if informed else (within_bounds(length, prior), what)
    buffer = rounded(shapes.reach + BUFFER_TAUS * guess)
    sentence = (
        f"The buffer is {choices.length(buffer)}: the reach of a plot, and {BUFFER_TAUS} times a "
        f"tau of {choices.length(guess)}, guessed from {what}."
    )
    choices.make("space", "buffer", buffer, sentence)
    return buffered(shapes.middles, buffer, config.space.clip)


def choose_slots(
    survey: PlotSurvey,
    counting: Counting,
    detection: Parameter,
    ground: Segments | tuple[Shapes, StateSpace],
    choices: Choices,
) -> int:
    """Several times the N that the counts would imply if animals were hard to detect."""
    made, radii = np.moveaxis(survey.made, -1, 0), None
    if isinstance(ground, Segments):
        shares = np.array([1 / len(ground.names)])
    else:
        shares = ground[0].areas.ravel() / ground[1].area
        radii = None if ground[0].radii is None else ground[0].radii[..., None]
    low = _LOW_P if radii is None or counting.parameter == "p" else radii.max() / 3
    value = np.full(made.shape, low_value(detection, low))
    _, log_miss = counting.log_chances(np, value, made, radii)
    log_miss = log_miss.reshape(len(counting.arranged(made)), -1, len(survey.occasions))
    chances = np.minimum((shares[:, None] * -np.expm1(log_miss.min(0))).sum(0), 1)
    fewest = fewest_present(survey, counting)
    implied = (fewest / np.maximum(chances, 1 / _MAX_SLOTS)).max()
    ample = min(math.ceil(_MARGIN * implied), _MAX_SLOTS)
    slots = round_up(max(ample, 2 * fewest.max(), _MIN_SLOTS))
    sentence = (
        f"M is {slots:,}, at least {_MARGIN} times as many animals as these counts would imply if "
        "detection were poor. The fit warns if N comes near it."
    )
    choices.make("model", "M", slots, sentence)
    return slots
