"""Which animals are marked, and the bounds M and max_marked that must hold them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from jscr.components.observation.base import ObservationModel
from jscr.components.parameters import Classes, Parameter
from jscr.config import Config
from jscr.data import Fixes, Places, Survey
from jscr.faults import Faults, listing
from jscr.problem.choices import Choices
from jscr.problem.problem import Marks, total_records
from jscr.problem.scales import Scales, low_value, round_up
from jscr.surveys.traps.problem import Undetected, is_detected

_MARGIN = 4
_MIN_SLOTS, _MAX_SLOTS = 200, 5_000_000


def settle_marks(
    config: Config, survey: Survey, places: Places, choices: Choices, faults: Faults
) -> Marks | None:
    """The config's, or else the one reading that the data have. None if they cannot serve it."""
    marks = config.model.marks or infer_marks(config, survey, places, choices, faults)
    before = len(faults)
    if marks:
        _check_tables(marks, config, survey, places, faults)
    if len(faults) > before:
        return None
    if marks == "known":
        _check_all_listed(survey, places, faults)
    return marks


def _has_marked(survey: Survey) -> bool:
    return bool(survey.individuals) or survey.unidentified is not None


def _has_list(config: Config, places: Places) -> bool:
    in_memory = places.individuals.rows is None
    return in_memory or config.data.individuals is not None


def infer_marks(
    config: Config, survey: Survey, places: Places, choices: Choices, faults: Faults
) -> Marks | None:
    marks: Marks
    if survey.counts is None:
        marks, why = "all", "there are encounters and no counts of unmarked animals"
    elif config.model.max_marked is not None:
        marks, why = "unknown", "max_marked is given"
    elif not _has_marked(survey):
        marks, why = "none", "there are counts and no marked animals"
    elif config.model.some_only_count:
        problem = "Some traps only count, so the counts need not be of unmarked animals."
        remedy = 'Set it: to "all" if the other traps identify every animal that they record.'
        faults.add("[model] marks", problem, remedy)
        return None
    elif _has_list(config, places):
        marks = "known"
        why = (
            f"the {len(survey.individuals):,} individuals listed are taken to be all the marked "
            'animals. If there may be others, set marks = "unknown" and max_marked'
        )
    else:
        problem = "There are marked and unmarked animals, and nothing says how many are marked."
        remedy = (
            'List them all in [data] individuals, for marks = "known"; or give max_marked, for '
            'marks = "unknown".'
        )
        faults.add("[model] marks", problem, remedy)
        return None
    choices.make("model", "marks", marks, f'marks is "{marks}": {why}.')
    return marks


def _check_tables(
    marks: Marks, config: Config, survey: Survey, places: Places, faults: Faults
) -> None:
    def refuse(problem: str, remedy: str, key: str = "marks") -> None:
        faults.add(f"[model] {key}", f'With marks = "{marks}", {problem}', remedy)

    if marks == "all" and config.model.some_only_count and survey.counts is None:
        refuse("the traps that only count have no counts.", "Add [data] counts.")
    if marks == "all" and survey.counts is not None and not config.model.some_only_count:
        remedy = 'Remove [data] counts, or set marks to "known" or "unknown".'
        refuse("no animal is unmarked, but there are counts of unmarked animals.", remedy)
    if marks != "all" and survey.counts is None:
        remedy = 'Add [data] counts, or set marks = "all" if every animal is identified.'
        refuse("the unmarked animals' counts are needed.", remedy)
    if marks == "none" and _has_marked(survey):
        remedy = 'Set marks to "known" or "unknown"; or add their records to the counts instead.'
        refuse("no animal is marked, but there are tables of marked animals.", remedy)
    from_files = places.individuals.rows is not None
    may_be_seen = marks == "unknown" or (marks == "known" and _has_marked(survey))
    if from_files and may_be_seen and config.data.encounters is None:
        remedy = "Add [data] encounters; with only a header, if no marked animal was seen."
        refuse("the marked animals' encounters are needed.", remedy)
    if marks == "known" and survey.individuals and not _has_list(config, places):
        refuse("the marked animals must be listed.", "Add [data] individuals, with all of them.")
    if marks == "unknown" and config.model.max_marked is None:
        remedy = "Add max_marked, such as the number that were ever marked."
        refuse("the number of marked animals needs a bound.", remedy)
    if marks != "unknown" and config.model.max_marked is not None:
        refuse("max_marked has no meaning.", 'Remove it, or set marks = "unknown".', "max_marked")


def _check_all_listed(survey: Survey, places: Places, faults: Faults) -> None:
    if places.individuals.rows is None:
        return
    unlisted = places.individuals.rows == 0
    for place, animals in (
        (places.encounters, survey.encounters.individual),
        (places.telemetry, survey.fixes.individual),
    ):
        if place.rows is None:
            continue
        first_rows = np.full(len(unlisted), np.iinfo(int).max)
        np.minimum.at(first_rows, animals, place.rows)
        place.report(
            faults,
            unlisted[animals] & (place.rows == first_rows[animals]),
            lambda at, animals=animals: (
                f"The animal {survey.individuals[animals[at]]!r} is not in "
                f"{places.individuals.source}."
            ),
            'Correct the name, or add it there: marks = "known" lists every marked animal.',
        )


def set_apart(
    survey: Survey, classes: Classes, choices: Choices
) -> tuple[Survey, Classes, Undetected | None]:
    """The survey and the classes of the detected animals alone, and the other animals.

    Under `marks = "all"`, a listed or collared animal with no identified record would not be in the
    data but for its collar. So it takes no slot, and is not added to N.
    """
    if (detected := is_detected(survey)).all():
        return survey, classes, None
    names = np.array(survey.individuals, dtype=object)
    others = Undetected(
        tuple(names[~detected]), _fixes_of(survey, ~detected), classes.possible[~detected]
    )
    choices.tell(
        f"These animals have no identified record, and are not added to N: {listing(others.names)}."
        + " Their fixes inform the detection function alone." * bool(len(others.fixes.xy))
    )
    seen = survey.encounters
    survey = replace(
        survey,
        individuals=tuple(names[detected]),
        encounters=replace(seen, individual=(np.cumsum(detected) - 1)[seen.individual]),
        fixes=_fixes_of(survey, detected),
        individual_covariates=survey.individual_covariates.reindex(
            np.flatnonzero(detected)
        ).reset_index(drop=True),
    )
    return survey, replace(classes, possible=classes.possible[detected]), others


def _fixes_of(survey: Survey, chosen: np.ndarray) -> Fixes:
    animal, kept = survey.fixes.individual, chosen[survey.fixes.individual]
    return Fixes((np.cumsum(chosen) - 1)[animal[kept]], survey.fixes.xy[kept])


def reserved_slots(config: Config, survey: Survey, marks: Marks) -> int:
    """The slots that no unmarked or undetected animal can have."""
    return (config.model.max_marked or 0) if marks == "unknown" else _in_slots(survey, marks)


def _in_slots(survey: Survey, marks: Marks) -> int:
    return int(is_detected(survey).sum()) if marks == "all" else len(survey.individuals)


def check_slots(
    config: Config, survey: Survey, marks: Marks, trials: np.ndarray, places: Places, faults: Faults
) -> None:
    """`trials` is true of the traps whose observation is bernoulli."""
    model, animals = config.model, _in_slots(survey, marks)
    reserved = reserved_slots(config, survey, marks)
    if animals > reserved:
        problem = f"It is {reserved:,}, and the data have {animals:,} marked animals."
        faults.add("[model] max_marked", problem, f"Raise it to {animals:,} at least.")
    if model.M is None:
        return
    sets_apart = config.way_of_marking == "random" and model.abundance != "poisson"
    free = model.M - (reserved if sets_apart else animals)
    if marks == "all" and free < 0:
        problem = f"It is {model.M:,}, and the data have {animals:,} animals."
        faults.add("[model] M", problem, "Raise it well above that, or leave it out.")
    elif marks != "all" and free < 1:
        problem = f"It is {model.M:,}, and {model.M - free:,} slots are for marked animals."
        remedy = "M bounds the marked and the unmarked together: raise it, or leave it out."
        faults.add("[model] M", problem, remedy)
    elif (counts := survey.counts) is not None:
        free = model.M if marks == "all" else free
        places.counts.report(
            faults,
            (_fewest_unmarked(survey) > free) & trials[:, None],
            lambda trap, occasion: (
                f"The count at trap {survey.traps[trap]!r} on occasion "
                f"{survey.occasions[occasion]} is {counts[trap, occasion]:,}, more than the "
                f"{free:,} unmarked animals that M = {model.M:,} allows could give."
            ),
            "Raise [model] M, or correct the count.",
        )


def choose_slots(
    config: Config,
    marks: Marks,
    area: float,
    sigma: Parameter,
    baseline: Parameter,
    scales: Scales,
    choices: Choices,
) -> int:
    """Several times the N that the records would imply if animals were hard to detect."""
    survey = scales.survey
    small_sigma = low_value(sigma, min(scales.sigma[0] / 2, scales.rough_sigma[0]))
    low_rate = low_value(baseline, 1 / (scales.effort * scales.share_searched(scales.sigma[0] / 2)))
    share_in_reach = min(scales.ranges.area * small_sigma**2 / area, 1.0)
    if survey.areas is not None:  # whatever sigma is, a polygon holds its share of the locations
        weights = survey.effort.sum(axis=1) if survey.effort.any() else None
        share_in_reach = min(np.average(shapely.area(survey.areas), weights=weights) / area, 1.0)
    records_each = low_rate * (survey.effort.sum() or 1.0) * share_in_reach
    if marks == "known" and survey.individuals:
        resightings = total_records(replace(survey, counts=None, status_unseen=None))
        records_each = min(records_each, (resightings + 1) / len(survey.individuals))
    records = _records_to_explain(survey, marks, config.model.observation_models)
    free = _MARGIN * records / max(records_each, 1 / _MAX_SLOTS)
    seen = max(_in_slots(survey, marks) * (marks == "all"), _fewest_unmarked(survey).max())
    free = max(min(free, _MAX_SLOTS), _MARGIN * seen, _MIN_SLOTS)
    slots = round_up(free + reserved_slots(config, survey, marks))
    sentence = (
        f"M is {slots:,}, about {_MARGIN} times as many animals as these records would imply if "
        "sigma and the detection rate were both low. The fit warns if N comes near it."
    )
    choices.make("model", "M", slots, sentence)
    return slots


def _fewest_unmarked(survey: Survey) -> np.ndarray:
    """That could give each count, if an animal is seen at most once for each unit of effort."""
    counts = 0 if survey.counts is None else survey.counts
    return np.where(survey.effort > 0, np.ceil(counts / np.maximum(survey.effort, 1)), 0)


def _records_to_explain(survey: Survey, marks: Marks, models: Sequence[ObservationModel]) -> float:
    if survey.counts is None or marks == "all":
        # Few recaptures mean that many animals were missed.
        animals, records = len(np.unique(survey.encounters.individual)), survey.encounters.count
        return float(animals * records.sum() / (records.sum() - animals + 1))
    total = float(
        survey.counts.sum() + (0 if survey.status_unseen is None else survey.status_unseen.sum())
    )
    if not all(model.censored for model in models):
        return total
    trials = float(np.count_nonzero(survey.effort) + 1)
    return -trials * math.log1p(-min(total, trials - 1) / trials)
