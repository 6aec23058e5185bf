"""Whether the records are overdispersed, and what a model that does not fit could gain."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from jscr.components.observation.negative_binomial import visits_per_record
from jscr.mcmc.run import Sample
from jscr.results import shifts
from jscr.results.verdict import FitWarning
from jscr.surveys.traps.checks.detectability import rate_bias
from jscr.surveys.traps.checks.draws import HostModel
from jscr.surveys.traps.checks.predictive import BY_ANIMAL, FIXES
from jscr.surveys.traps.problem import TrapProblem

MAX_P = 0.002
_LEAST_RATIO = 1.1  # which a large survey would otherwise find in any real records


class Pearson(NamedTuple):
    """Pearson's statistic, with its exact mean and variance, which hold for sparse counts too."""

    statistic: float = 0.0
    freedom: float = 0.0
    variance: float = 0.0

    @classmethod
    def of(cls, counts: np.ndarray, weights: np.ndarray) -> "Pearson":
        """Given its total, each row is multinomial, with shares in proportion to its weights."""
        counts = np.where(weights > 0, counts, 0)
        informative = counts.sum(axis=1) > 1
        counts, weights = counts[informative], weights[informative]
        totals, cells = counts.sum(axis=1), (weights > 0).sum(axis=1)
        shares = weights / weights.sum(axis=1, keepdims=True)
        inverse = np.divide(1, shares, out=np.zeros_like(shares), where=shares > 0)
        statistic = ((counts - totals[:, None] * shares) ** 2 * inverse).sum(axis=1) / totals
        variance = 2 * (cells - 1) + (inverse.sum(axis=1) - cells**2 - 2 * cells + 2) / totals
        return cls(statistic.sum(), (cells - 1).sum(), max(variance.sum(), 0))

    @property
    def ratio(self) -> float:
        return float(self.statistic / self.freedom)

    @property
    def p_value(self) -> float:
        """By the scaled chi-square with that mean and variance."""
        if not self.variance > 1e-9:
            return 1.0
        scale = self.variance / (2 * self.freedom)
        return float(chdtrc(self.freedom / scale, self.statistic / scale))

    @property
    def fails(self) -> bool:
        return self.p_value < MAX_P and self.ratio > _LEAST_RATIO


def dispersion_warnings(sample: Sample, models: Sequence[HostModel]) -> Iterator[FitWarning]:
    """Whether records vary between occasions more than the model allows.

    Whatever animals live near a trap, its Poisson counts are multinomial given their total, with
    shares set by effort and the baseline. So are one animal's. Sums of Bernoulli detections vary
    less still.
    """
    if not (failed := [test for test in _tests(sample, models, False) if test.fails]):
        return
    ratio = min(failed, key=lambda test: (test.p_value, -test.ratio)).ratio
    is_seasonal = not any(test.fails for test in _tests(sample, models, True))
    # Bursts pass for a higher rate. Where the marks are known, N follows from their share instead.
    is_biased = not is_seasonal and sample.problem.marks != "known"
    visits = float(visits_per_record(np.float64(ratio)))
    bias = rate_bias(models[0], sample.parts[0], visits) if is_biased else 0.0
    yield FitWarning.weighed(
        "overdispersed",
        f"The records at a trap vary {ratio:.1f} times as much between occasions as the model "
        f"allows, so the intervals are too narrow{' and D may be biased' * is_biased}.",
        _remedy(models[0].problem, is_seasonal),
        bias / shifts.spread(sample.sizes) + shifts.by_variance(ratio),
    )


def _tests(sample: Sample, models: Sequence[HostModel], by_occasion: bool) -> list[Pearson]:
    """By trap, and by animal and trap. `by_occasion` gives each occasion a level of its own."""
    each = [_of_session(*own, by_occasion) for own in zip(sample.parts, models, strict=True)]
    return [Pearson(*sums) for sums in np.sum(each, axis=0)]


def _of_session(sample: Sample, model: HostModel, by_occasion: bool) -> tuple[Pearson, Pearson]:
    problem, survey, seen = model.problem, model.problem.survey, model.problem.survey.encounters
    judged = problem.traps_with("linear") & ~problem.traps_with("censored")
    # Competing traps, responses and losses all change the shares in ways of their own.
    judged &= ~problem.traps_with("exclusive")
    if not judged.any() or problem.responses or seen.died is not None:
        return Pearson(), Pearson()
    baseline = model.typical_baseline(sample.draws | sample.deviates)
    weights, records = survey.effort * baseline * judged[:, None], _records(problem)
    if by_occasion:
        shares = weights / np.maximum(weights.sum(1, keepdims=True), 1e-300)
        expected = records.sum(1) @ shares
        weights = weights * ((records * judged[:, None]).sum(0) + 0.5) / (expected + 0.5)
    # One animal's trials cannot vary too much, and its shares depend on c where that varies.
    own = ~problem.traps_with("trials")[seen.trap] & (problem.config.model.c is None)
    pairs, row = np.unique((seen.individual * len(judged) + seen.trap)[own], return_inverse=True)
    histories = np.zeros((len(pairs), len(survey.occasions)))
    np.add.at(histories, (row, seen.occasion[own]), seen.count[own])
    return Pearson.of(records, weights), Pearson.of(histories, weights[pairs % len(judged)])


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


def _remedy(problem: TrapProblem, is_seasonal: bool) -> str:
    if is_seasonal and problem.baseline.row.shape[2] > 1:
        return (
            "The occasions differ by more than their covariates explain: in [model] "
            f"{problem.baseline.baseline.name}, put occasion in place of those."
        )
    if is_seasonal:
        return f"The occasions differ: {_with_term(problem, 'occasion')}."
    survey, causes = problem.survey, "bursts from one visit, groups, or outages entered as zeros"
    only_poisson = survey.status_unseen is not None or survey.shown_classes or survey.areas
    if only_poisson:
        return f"The causes may be {causes}. Count one record for each visit, and give the effort."
    key = "each kind's observation" if problem.kinds else "[model] observation"
    rename = ", with lam0 in place of p0" * bool(problem.traps_with("trials").any())
    return f'The causes may be {causes}. Set {key} = "negative-binomial"{rename}.'


def _with_term(problem: TrapProblem, term: str) -> str:
    name = problem.baseline.baseline.name
    formula = getattr(problem.config.model, name)
    setting = f'set [model] {name} = "{f"{formula} + {term}" if formula else f"~ {term}"}"'
    by_level = any(key.startswith(f"{name}[") for key in problem.config.priors)
    return setting + f", with one prior of {name} in place of its levels' own" * by_level


def remedy_for_misfit(problem: TrapProblem, titles: Sequence[str]) -> str:
    """The terms that the failed checks point to, of those that the model can take and lacks."""
    baseline = problem.baseline
    terms, steps = {}, []
    has_random_traps = baseline.random is not None and "trap" in baseline.random.sd.labels
    if any(title.endswith("by occasion") for title in titles) and baseline.row.shape[2] == 1:
        terms["occasions"] = "occasion"
    if any(title.endswith("trap") for title in titles) and not has_random_traps:
        terms["traps"] = "(1 | trap)"
    if terms:
        setting = _with_term(problem, " + ".join(terms.values()))
        steps.append(f"to let the {' and '.join(terms)} differ, {setting}")
    if BY_ANIMAL in titles and all(factor.recorded for factor in problem.classes.factors):
        steps.append("to let the animals differ, add the mixture h2 to a formula")
    if FIXES in titles:
        steps.append("take out the fixes of animals that left, or let sigma differ between classes")
    text = "; ".join(steps) or "look for outages, bursts, groups and records that are misplaced"
    return f"{text[0].upper()}{text[1:]}."
