"""Whether the records could have come from the observation model, and suit its options."""

from dataclasses import replace

import numpy as np

from jscr.config import Config
from jscr.data import Places, Survey
from jscr.faults import Faults
from jscr.problem.marks import Marks
from jscr.problem.problem import Predictor


def baseline_name(config: Config) -> str:
    return "p0" if config.model.observation == "bernoulli" else "lam0"


def as_observed(survey: Survey, observation: str) -> Survey:
    """Under `binary`, any count above 0 is one detection."""
    if observation != "binary":
        return survey
    counts = None if survey.counts is None else np.minimum(survey.counts, 1)
    seen = replace(survey.encounters, count=np.minimum(survey.encounters.count, 1))
    return replace(survey, counts=counts, encounters=seen)


def total_records(survey: Survey) -> int:
    parts = (survey.counts, survey.encounters.count, survey.unidentified)
    return sum(int(part.sum()) for part in parts if part is not None)


def check_detections(config: Config, survey: Survey, places: Places, faults: Faults) -> None:
    if not total_records(survey):
        source = (places.encounters if survey.counts is None else places.counts).source
        remedy = "Check that this is the right table. Nothing can be estimated from zeros alone."
        faults.add(source, "There are no detections at all.", remedy)
    elif config.model.detection_from == "marked" and _none_identified(survey):
        problem = "No marked animal was identified, so they cannot show the detection rate."
        faults.add("[model] detection_from", problem, "Remove it.")


def _none_identified(survey: Survey) -> bool:
    return bool(survey.individuals) and not len(survey.encounters.count)


def check_options(config: Config, faults: Faults) -> None:
    """The keys that the observation model gives no meaning to."""
    model, baseline = config.model, baseline_name(config)
    other = "lam0" if baseline == "p0" else "p0"
    if getattr(model, other) is not None:
        problem = f"Under {model.observation} observation the baseline is {baseline}, not {other}."
        faults.add(f"[model] {other}", problem, f"Give the formula as {baseline}.")


def check_records(config: Config, survey: Survey, places: Places, faults: Faults) -> None:
    model = config.model
    if survey.unidentified is not None and model.observation != "poisson":
        problem = f"Unidentified records cannot be modelled under {model.observation} observation."
        faults.add("[data] unidentified", problem, 'Set observation = "poisson", or remove them.')
    if survey.unidentified is None and model.c is not None:
        problem = "c is the chance to identify a marked animal, and no record is unidentified."
        faults.add("[model] c", problem, "Add [data] unidentified, or remove c.")
    if config.output.histories and survey.counts is None:
        problem = "Latent histories are those of unmarked animals, and there are no counts."
        faults.add("[output] histories", problem, "Remove it.")
    if model.observation == "bernoulli":
        _check_trials(survey, places, faults)


def check_marked(
    config: Config, survey: Survey, marks: Marks, require_detections: bool, faults: Faults
) -> None:
    """What needs marked animals beside unmarked ones."""
    nobody = not survey.individuals and (marks != "unknown" or require_detections)
    if config.model.detection_from == "marked" and (nobody or marks == "all"):
        problem = "Every animal is identified." if marks == "all" else "No animal is marked."
        remedy = "Remove it: it keeps the unmarked counts from informing detection."
        faults.add("[model] detection_from", problem, remedy)
    unread = survey.unidentified is not None and survey.unidentified.any()
    if marks == "known" and nobody and unread:
        problem = "There are records of marked animals, and no animal is marked."
        faults.add("[data] unidentified", problem, "List the marked animals in [data] individuals.")


def check_identification(c: Predictor | None, survey: Survey, faults: Faults) -> None:
    if c is None or survey.unidentified is None:
        return
    certain = np.array([prior.fixed == 1 for prior in c.baseline.priors])[c.level][c.row[0]]
    if survey.unidentified.ndim == 1:
        certain = certain.all(axis=0)
    if (certain & (survey.unidentified > 0)).any():
        problem = "c is fixed at 1, where some records of marked animals are unidentified."
        faults.add("[priors] c", problem, "Fix it below 1, or give it a distribution.")


def _check_trials(survey: Survey, places: Places, faults: Faults) -> None:
    effort, seen = survey.effort, survey.encounters
    places.effort.report(
        faults,
        effort % 1 > 0,
        lambda trap, occasion: (
            f"The trap {survey.traps[trap]!r} has an effort of {effort[trap, occasion]:g} on "
            f"occasion {survey.occasions[occasion]}, and under bernoulli it is a number of trials."
        ),
        'Give whole numbers, or set observation = "binary" or "poisson".',
    )
    trials = effort[seen.trap, seen.occasion]
    places.encounters.report(
        faults,
        (seen.count > np.ceil(trials)) & (trials > 0),
        lambda at: (
            f"The animal {survey.individuals[seen.individual[at]]!r} has {seen.count[at]} records "
            f"at trap {survey.traps[seen.trap[at]]!r} on occasion "
            f"{survey.occasions[seen.occasion[at]]}, where the effort is {trials[at]:g}."
        ),
        'Under bernoulli it is seen at most once a trial: correct it, or use "poisson".',
    )
