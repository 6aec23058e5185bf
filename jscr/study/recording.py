"""From the simulator's padded arrays to a survey, and the truth behind it, as users see them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jscr.data import Encounters, Fixes, Survey
from jscr.models.model import origin_of
from jscr.models.parameters import reported_names
from jscr.models.population import expected_size
from jscr.models.simulation import Outcome
from jscr.models.simulation_truth import Truth
from jscr.problem.classes import class_frame
from jscr.problem.families import AnyProblem
from jscr.problem.problem import Problem
from jscr.study.design import numbered
from jscr.study.setting import Setting


def recorded_survey(setting: Setting[Problem], truth: Truth, outcome: Outcome) -> Survey:
    problem, listed = setting.problem, _listed(setting, truth, outcome)
    survey = replace(
        problem.survey,
        counts=_whole(outcome.counts),
        unidentified=_whole(outcome.unidentified),
        status_unseen=_whole(outcome.status_unseen),
        individuals=numbered("A", len(listed)),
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
    animal, place, occasion = np.nonzero(histories)
    trap = place if outcome.near is None else np.asarray(outcome.near, int)[listed[animal], place]
    fixes = np.asarray(outcome.fixes, float)[: int(truth.marked)].reshape(-1, 2) + origin_of(
        problem
    )
    tracked = np.arange(len(fixes)) // setting.design.fixes
    return replace(
        survey,
        encounters=Encounters(
            animal, trap, occasion, histories[animal, place, occasion].astype(int)
        ),
        fixes=Fixes(tracked, fixes[np.lexsort((*fixes.T[::-1], tracked))]),  # as they are read
        individual_covariates=_levels(setting, outcome, listed).where(
            np.asarray(outcome.recorded)[listed]
        ),
    )


def true_animals(setting: Setting[Problem], truth: Truth, outcome: Outcome) -> pd.DataFrame:
    """A row for each of the N animals. Only those in the survey's tables have a name."""
    problem, slot = setting.problem, np.arange(int(truth.size))
    space, xy = problem.space, np.asarray(outcome.centers, float)[slot] + origin_of(problem)
    if space.categorical and space.middles is not None:
        xy = space.middles[space.pixel_at(xy)]  # not as float32 holds them
    listed, names = _listed(setting, truth, outcome), np.full(len(slot), None)
    names[listed] = numbered("A", len(listed))
    columns = {"individual": names, "x": xy[:, 0], "y": xy[:, 1]}
    animals = pd.DataFrame({**columns, "marked": slot < int(truth.marked)})
    return pd.concat([animals, _levels(setting, outcome, slot)], axis=1)


def named_truth(setting: Setting, truth: Truth) -> dict[str, float]:
    """By the names that a fit reports. A value that was given is exact, not as float32 holds it."""
    problem, names = setting.problem, reported_names(setting.problem)
    parameters: dict[str, float] = {}
    for key, given in setting.theta.items():
        values = np.where(np.isnan(given), np.asarray(truth.theta[key], float), given)
        parameters.update(zip(names[key], values.tolist(), strict=True))
    found: dict[str, float] = {"N": int(truth.size)}
    if problem.space:
        area = problem.space.area / problem.area_unit
        found["D"] = found["N"] / area
        if (expected := _expected_size(setting, parameters)) is not None:
            found["D_expected"] = expected / area
    if problem.marks in ("known", "unknown"):
        found["m"] = int(truth.marked)
    return found | parameters


def sizes_by_occasion(problem: AnyProblem, available: Any) -> dict[str, float]:
    names = (f"N[{label}]" for label in problem.survey.occasions)
    return dict(zip(names, np.asarray(available).tolist(), strict=True))


def _expected_size(setting: Setting, parameters: dict[str, float]) -> float | None:
    """None where a number of animals was given, so that its psi has no true value."""
    sizes = setting.sizes
    if sizes.by_place and "psi" in parameters:
        return sizes.M * parameters["psi"]
    if "psi" not in parameters or (sizes.marks == "unknown" and "psi_marked" not in parameters):
        return None
    apart = sizes.max_marked if sizes.marks == "unknown" else sizes.m or 0
    chances = parameters["psi"], parameters.get("psi_marked", 1.0)
    return float(expected_size(sizes.M, apart, min(sizes.collared, apart), *chances))


def _listed(setting: Setting, truth: Truth, outcome: Outcome) -> np.ndarray:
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
