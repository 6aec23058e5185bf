"""Which animals are marked, and whether the model and the records agree about it."""

from typing import Literal

import numpy as np

from jscr.config import Config
from jscr.data import Places, Survey
from jscr.faults import Faults
from jscr.problem.choices import Choices

Marks = Literal["none", "all", "known", "unknown"]


def settle_marks(
    config: Config, survey: Survey, places: Places, choices: Choices, faults: Faults
) -> Marks | None:
    """The config's, or else the one reading that the data have. None if they cannot serve it."""
    marks = config.model.marks or _infer(config, survey, places, choices, faults)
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


def _infer(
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
    if marks == "all" and survey.unidentified is not None:
        remedy = "Remove [data] unidentified, or add the counts of the unmarked animals."
        refuse("every record is identified, but there is a table of unidentified ones.", remedy)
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
