"""From the simulator's padded arrays to a survey, and the truth behind it, as users see them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from jscr.data import Encounters, Fixes, Survey
from jscr.problem.formulas import class_frame
from jscr.simulation.design import numbered
from jscr.simulation.setting import Setting
from jscr.simulation.truth import TrueValues
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.simulator.survey import Outcome


def recorded_survey(setting: Setting[TrapProblem], truth: TrueValues, outcome: Outcome) -> Survey:
    problem, listed = setting.problem, _listed(setting, truth, outcome)
    survey = replace(
        problem.survey,
        counts=_whole(outcome.counts),
        unidentified=_whole(outcome.unidentified),
        status_unseen=_whole(outcome.status_unseen),
        individuals=numbered("A", len(listed)),
        shown_classes={
            key: replace(blank, counts=np.asarray(outcome.shown[key], int))
            for key, blank in problem.survey.shown_classes.items()
        },
    )
    if survey.trapping is not None:
        captures = np.asarray(outcome.captures, int)[listed]
        animal, trap, occasion = np.nonzero(captures)
        caught = Encounters(animal, trap, occasion, captures[captures > 0])
        trapping = replace(
            survey.trapping,
            individuals=survey.individuals,
            individual_covariates=pd.DataFrame(index=range(len(listed))),
            encounters=caught,
        )
        survey = replace(survey, trapping=trapping)
    if outcome.encounters is None:
        return survey
    histories = np.asarray(outcome.encounters)[listed]
    near = None if outcome.near is None else np.asarray(outcome.near, int)[listed]
    fixes = np.asarray(outcome.fixes, float)[: int(truth.marked)].reshape(-1, 2) + problem.origin
    tracked = np.arange(len(fixes)) // setting.design.fixes
    noted = _levels(setting, outcome, listed).where(np.asarray(outcome.recorded)[listed])
    return replace(
        survey,
        encounters=_encounters(problem, outcome, listed, histories, near),
        fixes=Fixes(tracked, fixes[np.lexsort((*fixes.T[::-1], tracked))]),  # as they are read
        individual_covariates=noted.drop(
            columns=[x.name for x in problem.classes.factors if not x.recorded]
        ),
    )


def as_fitted(survey: Survey, fitted: TrapProblem) -> Survey:
    """Where a study's fit ignores the marks, every record is one of its counts."""
    if fitted.marks != "none" or not len(survey.individuals):
        return survey
    seen, tables = survey.encounters, (survey.counts, survey.unidentified, survey.status_unseen)
    counts = sum((x for x in tables if x is not None), np.zeros(survey.effort.shape, int))
    np.add.at(counts, (seen.trap, seen.occasion), seen.count)
    return replace(fitted.survey, counts=counts)


def _encounters(
    problem: TrapProblem,
    outcome: Outcome,
    listed: np.ndarray,
    histories: np.ndarray,
    near: np.ndarray | None,
) -> Encounters:
    animal, place, occasion = np.nonzero(histories)
    count, xy = histories[animal, place, occasion].astype(int), None
    trap = place if near is None else near[animal, place]
    if outcome.places is not None:
        animal, trap, occasion = (np.repeat(x, count) for x in (animal, trap, occasion))
        count = np.ones(len(animal), int)
        points = shapely.points(np.asarray(outcome.places, float)[: len(count)] + problem.origin)
        # In float32, a point may have been rounded to just outside its polygon.
        lines = shapely.shortest_line(problem.survey.shapes[trap], points)
        xy = shapely.get_coordinates(lines)[::2]
        xy = xy[np.lexsort((*xy.T[::-1], occasion, trap, animal))]  # as they are read
    died = None if outcome.died is None else np.asarray(outcome.died)[listed][animal] == occasion
    return Encounters(animal, trap, occasion, count, died if np.any(died) else None, xy)


def true_animals(
    setting: Setting[TrapProblem], truth: TrueValues, outcome: Outcome
) -> pd.DataFrame:
    """A row for each of the N animals. Only those in the survey's tables have a name."""
    problem, slot = setting.problem, np.arange(int(truth.size))
    space, xy = problem.space, np.asarray(outcome.centers, float)[slot] + problem.origin
    if space.categorical and space.middles is not None:
        xy = space.middles[space.pixel_at(xy)]  # not as float32 holds them
    listed, names = _listed(setting, truth, outcome), np.full(len(slot), None)
    names[listed] = numbered("A", len(listed))
    columns = {"individual": names, "x": xy[:, 0], "y": xy[:, 1]}
    animals = pd.DataFrame({**columns, "marked": slot < int(truth.marked)})
    return pd.concat([animals, _levels(setting, outcome, slot)], axis=1)


def _listed(setting: Setting, truth: TrueValues, outcome: Outcome) -> np.ndarray:
    """The slots of the animals that the surveyors know of."""
    slot = np.arange(int(truth.marked))
    if setting.sizes.marks == "known" or outcome.encounters is None:
        return slot
    detected = np.count_nonzero(np.asarray(outcome.encounters)[slot], axis=(1, 2)) > 0
    return slot[detected | (slot < setting.sizes.collared)]


def _levels(setting: Setting, outcome: Outcome, slots: np.ndarray) -> pd.DataFrame:
    classes = np.asarray(outcome.classes)[slots]
    return class_frame(setting.problem.classes).iloc[classes].reset_index(drop=True)


def _whole(counts: object) -> np.ndarray | None:
    return None if counts is None else np.asarray(counts, int)
