"""What in the records identifies N."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from jscr.mcmc.run import Sample
from jscr.problem.problem import total_records
from jscr.results.correlogram import Correlogram, survey_correlogram
from jscr.results.summary import several
from jscr.surveys.traps.checks.draws import HostModel
from jscr.surveys.traps.problem import TrapProblem


def sources_of_information(
    sessions: Sequence[TrapProblem], correlogram: Correlogram | None
) -> tuple[str, ...]:
    """What in the data identifies N, each as a phrase. A new source is an entry in `SOURCES`.

    Many animals with small ranges leave the same records as few with large ones, unless something
    shows how far they move, or what share of them is marked.
    """
    counts = {phrase: sum(map(source, sessions)) for phrase, source in SOURCES.items()}
    found = [phrase.format(several(count, "animal")) for phrase, count in counts.items() if count]
    if correlogram and correlogram.correlated:
        found.append("the spatial correlation of the counts")
    return tuple(found)


def _known_marks(problem: TrapProblem) -> int:
    survey = problem.survey
    resighted = len(survey.encounters.count) or np.any(survey.unidentified)
    return len(survey.individuals) if problem.marks == "known" and resighted else 0


def _recaptures(problem: TrapProblem) -> int:
    return _at_several_places(problem.survey.encounters.individual, problem.survey.encounter_xy)


def _captures(problem: TrapProblem) -> int:
    if not (trapping := problem.survey.trapping):
        return 0
    return _at_several_places(trapping.encounters.individual, trapping.xy[trapping.encounters.trap])


def _telemetry(problem: TrapProblem) -> int:
    return _at_several_places(problem.every_fix.individual, problem.every_fix.xy)


def _at_several_places(individual: np.ndarray, xy: np.ndarray) -> int:
    _, first, which = np.unique(individual, return_index=True, return_inverse=True)
    return len(np.unique(which[(xy != xy[first][which]).any(axis=1)]))


# Each phrase, with the number of animals that it holds for.
SOURCES: dict[str, Callable[[TrapProblem], int]] = {
    "resightings of a known number of marks": _known_marks,
    "{} recorded at more than one place": _recaptures,
    "{} caught at more than one place": _captures,
    "the telemetry of {}": _telemetry,
}


def count_correlogram(sample: Sample, models: Sequence[HostModel]) -> Correlogram | None:
    """That of the session with the most records, with Fisher's p-value for them all."""
    each = list(map(_correlogram, sample.parts, models))
    tested = [(x, model.problem.survey) for x, model in zip(each, models, strict=True) if x]
    tested = [(found, survey) for found, survey in tested if len(found.moran)]
    if len(each) == 1 or not tested:
        return each[0]
    richest, _ = max(tested, key=lambda pair: total_records(pair[1]))
    logs = np.log([found.p_value for found, _ in tested])
    combined = chdtrc(2 * len(logs), -2 * logs.sum())  # Fisher's method
    return replace(richest, p_value=float(combined))


def _correlogram(sample: Sample[TrapProblem], model: HostModel) -> Correlogram | None:
    problem, survey = sample.problem, sample.problem.survey
    if problem.marks == "all" or survey.counts is None:
        return None
    exposure = survey.effort * model.typical_baseline(sample.draws)
    if (binary := problem.traps_with("censored")).any() and exposure[binary].any():
        exposure[binary] = _detection_chances(exposure[binary], survey.counts[binary].sum())
    if problem.kinds:  # they count different animals, so each kind is scaled to its own total
        kind = problem.kinds.of_trap
        totals, expected = (np.bincount(kind, x.sum(axis=1)) for x in (survey.counts, exposure))
        exposure *= (np.maximum(totals, 0.5) / np.maximum(expected, 1e-300))[kind, None]
    return survey_correlogram(survey, exposure)


def _detection_chances(exposure: np.ndarray, detections: float) -> np.ndarray:
    """Of a detection on each occasion, at the one density that gives so many in all."""

    def chances(log_density: float) -> np.ndarray:
        return -np.expm1(-np.exp(log_density) * exposure / exposure.max())

    wanted = np.clip(detections, 0.5, np.count_nonzero(exposure) - 0.5)
    from scipy.optimize import brentq

    return chances(brentq(lambda at: chances(at).sum() - wanted, -50, 50))
