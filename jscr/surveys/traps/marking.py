"""Marks that are not a random sample: reading how they were put on, and checking that it can be."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from jscr import space as spaces
from jscr.components.observation import OBSERVATIONS
from jscr.components.parameters import Parameter
from jscr.config import Config
from jscr.config.sections import Data
from jscr.config.sections import Marking as MarkingKeys
from jscr.data import Survey
from jscr.data.joining import Reading, read_survey
from jscr.data.loading import ModelNeeds
from jscr.data.table import positions
from jscr.data.writing import survey_tables
from jscr.faults import Faults, listing, refusal
from jscr.problem.choices import Choices
from jscr.problem.priors import PriorResolver
from jscr.problem.problem import Marks
from jscr.problem.scales import Scales
from jscr.problem.spaces import farthest_reach
from jscr.space import Site, StateSpace
from jscr.space.coordinates import transform
from jscr.space.polygons import place_geometry
from jscr.surveys.traps.problem import Marking
from jscr.surveys.traps.validation import censored, check_possible, check_trials

MARKING_PARAMETERS = ("theta", "sigma_marking", "lam0_marking", "p0_marking")
_SHARED_KEYS = ("units", "crs", "match", "decimal", "encoding", "session", "date_order")
_NO_CAPTURES = pd.DataFrame(columns=["individual", "trap", "occasion"])


def with_trapping(
    config: Config, survey: Survey, require_captures: bool, choices: Choices, faults: Faults
) -> Survey:
    """The survey with its trapping survey, if the model has one and it is valid."""
    keys = config.marking
    if config.way_of_marking != "trapping":
        return replace(survey, trapping=None)
    if survey.trapping is not None:
        return survey
    if require_captures and keys.captures is None:
        remedy = 'Add captures = "captures.csv", with individual, trap and occasion.'
        faults.add("[marking]", "The trapping survey has no captures.", remedy)
        return survey
    reading = read_trapping(keys, config.data, survey, faults)
    if reading is None:
        return survey
    trapping = reading.survey
    choices.remarks.add(reading.remarks)
    if count := reading.inferred_occasions:
        sentence = f"The trapping is taken to have {count} occasions, as none later has a capture."
        choices.make("marking", "occasions", count, sentence)
    every = np.ones(len(trapping.traps), bool)
    if (model := OBSERVATIONS[keys.observation]).trials:
        check_trials(trapping, every, reading.places, faults)
    check_possible(model, trapping, every, reading.places, faults)
    uncaught = np.delete(np.array(survey.individuals), trapping.encounters.individual)
    if require_captures and len(uncaught):
        problem = f"These animals are marked, and were never caught: {listing(uncaught)}."
        remedy = "Add their captures. If they were marked some other way, use a region instead."
        faults.add("[marking] captures", problem, remedy)
    return replace(survey, trapping=censored(trapping, every & model.censored))


def check_marking(config: Config, marks: Marks, faults: Faults) -> None:
    way, source = config.way_of_marking, "[model] marking" if config.model.marking else "[marking]"
    if way == "random":
        return
    if marks in ("none", "all"):
        who = "No animal is marked" if marks == "none" else "Every animal is identified"
        faults.add(source, f"{who}, so where marks were put on has no meaning.", "Remove it.")
    elif way == "trapping" and marks == "unknown":
        problem = "A trapping survey lists every animal that it marked, so their number is known."
        faults.add(source, problem, 'Set marks = "known"; or, if marks were lost, use a region.')
    if config.model.detection_from == "marked":
        problem = "Where the marks were put on is modelled together with the unmarked animals."
        faults.add("[model] detection_from", problem, "Remove it, or the model of marking.")


def check_psi(config: Config, marks: Marks | None, psi: Parameter | None, faults: Faults) -> None:
    """What an unknown number of marks cannot have, where they share their slots with the rest."""
    if marks != "unknown":
        return
    if psi is None and config.model.detection_from == "marked":
        problem = "With a Poisson N, the number of marked animals depends on the unmarked too."
        faults.add("[model] detection_from", problem, "Remove it, or the abundance.")
    # With no idle slot, no marked animal could be added, and m would stand still.
    if psi and any(x.fixed == 1 for x in psi.priors) and config.way_of_marking != "random":
        problem = "psi is fixed at 1, which leaves no slot for a marked animal that was never seen."
        faults.add("[priors] psi", problem, 'Give it a distribution, or set marks = "known".')


def build_marking(config: Config, site: Site, priors: PriorResolver) -> Marking | None:
    keys, way = config.marking, config.way_of_marking
    priors.excuse(
        MARKING_PARAMETERS if keys.ways else ()
    )  # a study may fit each way with one config
    if way == "region":
        source = "[marking] region"
        if isinstance(keys.region, Path):
            shape, source = spaces.read_polygon(keys.region, site), keys.region.name
        else:
            shape = place_geometry(keys.region, site, source)
        return Marking(way, (priors.parameter("theta"),), region=spaces.polygon(shape, source))
    if way == "centroid":
        given, source = np.array([keys.centroid], float), "[marking] centroid"
        (point,) = site.points(given, site.system_of(given, None, source), source)
        parameters = priors.parameter("theta"), priors.parameter("sigma_marking")
        return Marking(way, parameters, centroid=point)
    if way == "trapping":
        name = f"{OBSERVATIONS[keys.observation].baseline}_marking"
        return Marking(way, (priors.parameter(name),), observation=keys.observation)
    return None


def check_places(
    marking: Marking, space: StateSpace, sigma: Parameter, scales: Scales, choices: Choices
) -> None:
    """The marks were put on where the marked animals could live."""
    survey, reach, faults = scales.survey, farthest_reach(space, sigma, scales), Faults()
    remedy = "Check its coordinates, and that the state space is in the same system and units."
    if marking.region is None:
        traps = survey.trapping.xy if survey.trapping else np.zeros((0, 2))
        points = traps if marking.centroid is None else marking.centroid[None]
        span = np.ptp(np.reshape(space.geometry.bounds, (2, 2)), axis=0).max()
        if (away := space.distance_outside(points).max(initial=0)) > max(
            reach, span * (not len(traps))
        ):
            key = "traps" if len(traps) else "centroid"
            problem = f"It reaches {choices.length(away)} outside the state space."
            raise refusal(f"[marking] {key}", problem, remedy)
        return
    possible = _centers_in(marking.region, space)
    if possible.is_empty:
        raise refusal("[marking] region", "No centre of the state space lies in it.", remedy)
    seen, fixes = survey.encounters, survey.fixes
    animal = np.concatenate([seen.individual, fixes.individual])
    away = shapely.distance(possible, shapely.points(np.vstack([survey.xy[seen.trap], fixes.xy])))
    farthest = np.zeros(len(survey.individuals))
    np.maximum.at(farthest, animal, away)
    for at in np.flatnonzero(farthest > reach)[:10]:
        problem = (
            f"The marked animal {survey.individuals[at]!r} cannot live in it: it was recorded "
            f"{choices.length(farthest[at])} away, beyond the reach of any animal there."
        )
        faults.add("[marking] region", problem, "Widen the region, or correct the record.")
    faults.raise_any()


def _centers_in(region: StateSpace, space: StateSpace) -> shapely.Geometry:
    if space.categorical and space.middles is not None:
        return shapely.multipoints(space.middles[region.contains(space.middles)])
    shared = region.geometry.intersection(space.geometry)
    return shared if shared.area else shapely.Polygon()


def read_trapping(keys: MarkingKeys, data: Data, survey: Survey, faults: Faults) -> Reading | None:
    """In the survey's coordinates. Only the survey's own individuals are kept."""
    own = Faults()
    tables = {
        "traps": keys.traps,
        "encounters": _NO_CAPTURES if keys.captures is None else keys.captures,
        "effort": keys.effort,
        "occasions": keys.occasions,
    }
    shared = {name: getattr(data, name) for name in _SHARED_KEYS}
    needs = ModelNeeds(totals_suffice=keys.observation == "poisson")
    reading = read_survey(Data(**tables, **shared), own, needs)
    faults.found += [
        replace(fault, source=fault.source.replace("[data]", "[marking]")) for fault in own.found
    ]
    if reading is None:
        return None
    trapping, (theirs, ours) = reading.survey, (reading.survey.coordinates, survey.coordinates)
    if (theirs.working is None) != (ours.working is None):
        problem = "Only one of the two traps tables is in longitude and latitude."
        faults.add("[marking] traps", problem, "Give both in one system, or set [data] crs.")
        return None
    seen, names = trapping.encounters, np.array(trapping.individuals, dtype=object)
    individual = positions(names, survey.individuals)[seen.individual]
    reading.places.encounters.report(
        faults,
        individual < 0,
        lambda at: f"The animal {names[seen.individual[at]]!r} is not among the individuals.",
        "Correct the name, or list it there: every animal that was caught is taken to be marked.",
    )
    if (individual < 0).any():
        return None
    trapping = replace(
        trapping,
        xy=transform(trapping.xy, theirs.working, ours.working),
        individuals=survey.individuals,
        individual_covariates=pd.DataFrame(index=range(len(survey.individuals))),
        encounters=replace(seen, individual=individual),
        coordinates=ours,
    )
    columns = reading.remarks.columns.items()
    renamed = {f"marking.{key}".replace("encounters", "captures"): uses for key, uses in columns}
    return replace(reading, survey=trapping, remarks=replace(reading.remarks, columns=renamed))


def trapping_tables(trapping: Survey, long: bool) -> dict[str, pd.DataFrame]:
    """By their keys in `[marking]`."""
    tables = survey_tables(trapping, marked=True, long=long)
    return {"traps": tables["traps"], "captures": tables["encounters"], "effort": tables["effort"]}
