"""What in the records identifies N, and whether the counts are overdispersed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from jscr.mcmc.run import Run
from jscr.problem.problem import total_records
from jscr.results.checks import FitWarning
from jscr.results.correlogram import Correlogram, survey_correlogram
from jscr.results.summary import several
from jscr.surveys.traps.checks.draws import HostModel
from jscr.surveys.traps.problem import TrapProblem

# The excess must be both large enough to matter and too large to be chance.
_MIN_RATIO, _MIN_Z = 2.0, 5.0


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


def count_correlogram(run: Run, models: Sequence[HostModel]) -> Correlogram | None:
    """That of the session with the most records, with Fisher's p-value for them all."""
    each = list(map(_correlogram, run.parts, models))
    tested = [(x, model.problem.survey) for x, model in zip(each, models, strict=True) if x]
    tested = [(found, survey) for found, survey in tested if len(found.moran)]
    if len(each) == 1 or not tested:
        return each[0]
    richest, _ = max(tested, key=lambda pair: total_records(pair[1]))
    logs = np.log([found.p_value for found, _ in tested])
    combined = chdtrc(2 * len(logs), -2 * logs.sum())  # Fisher's method
    return replace(richest, p_value=float(combined))


def _correlogram(run: Run[TrapProblem], model: HostModel) -> Correlogram | None:
    problem, survey = run.problem, run.problem.survey
    if problem.marks == "all" or survey.counts is None:
        return None
    exposure = survey.effort * model.typical_baseline(run.draws)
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


def dispersion_warnings(run: Run, models: Sequence[HostModel]) -> Iterator[FitWarning]:
    """Whether a trap's counts vary between occasions more than the model allows.

    Whatever animals live near a trap, its Poisson counts are multinomial given their total, with
    shares set by effort and the baseline. Sums of Bernoulli detections vary less still.
    """
    statistic, freedom, variance = np.sum(list(map(_dispersion, run.parts, models)), axis=0)
    if freedom and statistic > max(_MIN_RATIO * freedom, freedom + _MIN_Z * variance**0.5):
        yield FitWarning(
            "overdispersed",
            f"The counts at a trap vary {statistic / freedom:.1f} times as much between occasions "
            "as the model allows, so the intervals are too narrow and N may be biased.",
            "Look for bursts of records from one visit, animals in groups, and outages entered as "
            f"zeros.{_other_models(models[0].problem)}",
        )


def _dispersion(run: Run, model: HostModel) -> tuple[float, int, float]:
    problem = model.problem
    judged = problem.traps_with("linear") & ~problem.traps_with("censored")
    # Competing traps, responses and losses all change the shares in ways of their own.
    judged &= ~problem.traps_with("exclusive")
    if not judged.any() or problem.responses or problem.survey.encounters.died is not None:
        return 0.0, 0, 0.0
    baseline = model.typical_baseline(run.draws | run.deviates)
    return _pearson(_records(problem), problem.survey.effort * baseline * judged[:, None])


def _other_models(problem: TrapProblem) -> str:
    """Those that allow for more variation between occasions, and can serve this survey."""
    survey = problem.survey
    only_poisson = survey.status_unseen is not None or bool(survey.shown_classes)
    serves = {
        'observation = "negative-binomial", for bursts': not only_poisson,
        f'{problem.baseline.baseline.name} = "~ occasion"': problem.baseline.row.shape[2] == 1,
        'observation = "binary"': not only_poisson and survey.unidentified is None,
    }
    others = [setting for setting, can in serves.items() if can]
    return f" Try [model] {'; or '.join(others)}." * bool(others)


def _records(problem: TrapProblem) -> np.ndarray:
    """The unmarked counts, or where every animal is identified, the encounters at each trap."""
    survey = problem.survey
    if survey.counts is not None:
        return survey.counts
    records = np.zeros(survey.effort.shape)
    encounters = survey.encounters
    np.add.at(records, (encounters.trap, encounters.occasion), encounters.count)
    if survey.unidentified is not None and survey.unidentified.ndim == 2:
        records += survey.unidentified
    return records


def _pearson(counts: np.ndarray, weights: np.ndarray) -> tuple[float, int, float]:
    """Pearson's statistic, with its exact mean and variance, which hold for sparse counts too."""
    counts = np.where(weights > 0, counts, 0)
    informative = counts.sum(axis=1) > 1
    counts, weights = counts[informative], weights[informative]
    totals, cells = counts.sum(axis=1), (weights > 0).sum(axis=1)
    shares = weights / weights.sum(axis=1, keepdims=True)
    inverse = np.divide(1, shares, out=np.zeros_like(shares), where=shares > 0)
    statistic = ((counts - totals[:, None] * shares) ** 2 * inverse).sum(axis=1) / totals
    variance = 2 * (cells - 1) + (inverse.sum(axis=1) - cells**2 - 2 * cells + 2) / totals
    return float(statistic.sum()), int((cells - 1).sum()), max(float(variance.sum()), 0)
