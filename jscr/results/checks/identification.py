"""What in the data tells N. A new source is a function, and an entry in `SOURCES`.

Many animals with small ranges leave the same records as few with large ones, unless something
shows how far they move, or what share of them is marked.
"""

from collections.abc import Callable

import numpy as np

from jscr.problem.problem import Problem
from jscr.results.checks.correlogram import Correlogram


def sources_of_information(problem: Problem, correlogram: Correlogram | None) -> tuple[str, ...]:
    """Each as a phrase. With none, N is not identified by the data."""
    found = [source(problem) for source in SOURCES]
    if correlogram and correlogram.correlated:
        found.append("the spatial correlation of the counts")
    return tuple(filter(None, found))


def _known_marks(problem: Problem) -> str | None:
    survey = problem.survey
    resighted = len(survey.encounters.count) or np.any(survey.unidentified)
    return (
        "resightings of a known number of marks" if problem.marks == "known" and resighted else None
    )


def _recaptures(problem: Problem) -> str | None:
    seen = problem.survey.encounters
    animals = _at_several_places(seen.individual, problem.survey.xy[seen.trap])
    return f"{_animals(animals)} recorded at more than one place" if animals else None


def _captures(problem: Problem) -> str | None:
    if not (trapping := problem.survey.trapping):
        return None
    seen = trapping.encounters
    animals = _at_several_places(seen.individual, trapping.xy[seen.trap])
    return f"{_animals(animals)} caught at more than one place" if animals else None


def _telemetry(problem: Problem) -> str | None:
    fixes = problem.every_fix
    animals = _at_several_places(fixes.individual, fixes.xy)
    return f"the telemetry of {_animals(animals)}" if animals else None


def _at_several_places(individual: np.ndarray, xy: np.ndarray) -> int:
    _, first, which = np.unique(individual, return_index=True, return_inverse=True)
    return len(np.unique(which[(xy != xy[first][which]).any(axis=1)]))


def _animals(count: int) -> str:
    return "1 animal" if count == 1 else f"{count:,} animals"


SOURCES: tuple[Callable[[Problem], str | None], ...] = (
    _known_marks,
    _recaptures,
    _captures,
    _telemetry,
)
