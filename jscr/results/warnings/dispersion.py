"""Whether a trap's counts vary between occasions more than the model allows.

Whatever animals live near a trap, its Poisson counts are multinomial given their total, with
shares set by effort and the baseline. Sums of Bernoulli detections vary less still.
"""

from collections.abc import Iterator

import numpy as np

from jscr.inference.run import Run
from jscr.problem.problem import Problem
from jscr.results.predictors import typical_baseline
from jscr.results.warnings.warning import FitWarning

# The excess must be both large enough to matter and too large to be chance.
_MIN_RATIO, _MIN_Z = 2.0, 5.0


def dispersion_warnings(run: Run) -> Iterator[FitWarning]:
    problem = run.problem
    if not isinstance(problem, Problem) or (binary := problem.traps_under("binary")).all():
        return
    weights = problem.survey.effort * typical_baseline(problem, run.draws) * ~binary[:, None]
    statistic, freedom, variance = _pearson(_records(problem), weights)
    if freedom and statistic > max(_MIN_RATIO * freedom, freedom + _MIN_Z * variance**0.5):
        by_occasion = f'{problem.baseline.baseline.name} = "~ occasion", or '
        untried = by_occasion * (problem.baseline.row.shape[2] == 1)
        yield FitWarning(
            "overdispersed",
            f"The counts at a trap vary {statistic / freedom:.1f} times as much between occasions "
            "as the model allows, so the intervals are too narrow and N may be biased.",
            "Look for bursts of records from one visit, animals in groups, and outages entered as "
            f'zeros. Try [model] {untried}observation = "binary".',
        )


def _records(problem: Problem) -> np.ndarray:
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
