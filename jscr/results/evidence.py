"""What the checks found of the data and the priors, and the warnings that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jscr.components.parameters import base_name
from jscr.mcmc.diagnostics import is_constant
from jscr.mcmc.run import Sample
from jscr.problem.alternatives import is_informative
from jscr.problem.problem import Problem
from jscr.results import shifts
from jscr.results.checks import Discrepancy, SurveyChecks
from jscr.results.correlogram import Correlogram
from jscr.results.sensitivity import (
    UNCHECKED,
    Reweighted,
    Sensitivity,
    prior_sensitivity,
    under_scale_prior,
)
from jscr.results.summary import in_words, readable
from jscr.results.verdict import FitWarning

WIDEST = 10  # the ratio of the ends of N's interval, from which it says almost nothing
CONFLICT = 2.0  # sds between a prior and the data, which a right prior passes 19 times in 20
HINT = 0.1  # the correlogram's p-value that will do, where a prior has already given sigma
STRONG_PULL = 1.0  # a prior is meant to move D, so it may move it further than a flaw may
_LEVELS = ("psi", "D0")  # their priors are of D itself


@dataclass(frozen=True)
class Findings:
    """What the model checks found, from which the warnings and the report are written."""

    predictive: tuple[Discrepancy, ...]
    correlogram: Correlogram | None
    information: tuple[str, ...]  # what in the data tells N
    sensitivity: tuple[Sensitivity, ...]
    scale_prior: Reweighted | None

    @classmethod
    def of(
        cls, sample: Sample, checks: SurveyChecks, ess: float, predictive: tuple[Discrepancy, ...]
    ) -> "Findings":
        """`ess` is that of N. The predictive checks need the animals, which a sample lacks."""
        correlogram = checks.correlogram(sample)
        priors = prior_sensitivity(sample, ess), under_scale_prior(sample, ess)
        return cls(predictive, correlogram, checks.information(correlogram), *priors)


def evidence_warnings(
    sample: Sample, checks: SurveyChecks, findings: Findings, by_mcmc: bool = True
) -> Iterator[FitWarning]:
    conflicts = list(_conflicts(sample, findings))
    yield from conflicts
    if sample.problem.marks == "all" or not is_constant(sample.sizes):
        yield from _lack_of_information(sample, checks, findings, by_mcmc)
        if all(each.severity == "minor" for each in conflicts):
            yield from _reliance(sample, checks, findings, _LEVELS if by_mcmc else ())
    yield from _misfit(sample, checks, findings)


def _lack_of_information(
    sample: Sample, checks: SurveyChecks, findings: Findings, by_mcmc: bool
) -> Iterator[FitWarning]:
    low, high = np.quantile(sample.sizes, [0.025, 0.975])
    known = informed_parameters(checks.problem)
    vague = [name for name in checks.scaling_parameters if name not in known]
    is_blind = not findings.information and checks.scaling_parameters[0] in vague
    if not (is_blind or high >= WIDEST * max(low, 1)):
        return
    message = f"N could be anything from {low:,.0f} to {high:,.0f}."
    if is_blind:
        lack = checks.lack_of_information(findings.correlogram)
        message = f"N is not identified by the data. {lack}"
    remedy = f"To learn more, {checks.more_information}."
    if vague:
        how = "[priors] home_range" if vague[0] == checks.movement == "sigma" else "a prior"
        step = f"Take {vague[0]} from other studies, as {how if by_mcmc else 'a fixed value'}"
        others = f", and if that is not enough {in_words(vague[1:])} too" if vague[1:] else ""
        remedy = f"{step}{others}; or {checks.more_information}."
    yield FitWarning("N_not_identified", message, remedy, severity="severe")


def informed_parameters(problem: Problem) -> list[str]:
    """Those of the rates, lengths and probabilities that have only informative priors."""
    return [
        parameter.name
        for parameter in problem.parameters
        if not parameter.name.startswith("beta_")
        and all(is_informative(parameter.name, prior) for prior in set(parameter.priors))
    ]


def _conflicts(sample: Sample, findings: Findings) -> Iterator[FitWarning]:
    for each in findings.sensitivity:
        name, worst = max(each.entries.items(), key=lambda entry: entry[1].conflict)
        if worst.conflict < CONFLICT:
            continue
        prior, values = sample.problem.named_priors[name], sample.draws[name]
        (low, high), middle = prior.quantile([0.025, 0.975]), float(np.median(values))
        way = "up" if prior.cdf(middle) > 0.5 else "down"
        given = {base_name(key) for key in sample.problem.config.priors}
        key = "home_range" if each.name == "sigma" and "home_range" in given else each.name
        # The draws show only the start of the way to where the data point, so half as much counts.
        severity = shifts.severity_of(max(each.pull, min(2 * each.pull, shifts.MODERATE)))
        yield FitWarning(
            "prior_conflict",
            f"The prior of {name} conflicts with the data. It puts {name} between {readable(low)} "
            f"and {readable(high)}, and the data pull it {way} to {readable(middle)}, which is "
            f"{worst.conflict:.1f} times as far as they would by chance.",
            f"Widen [priors] {key} until it holds the values that the data favour, and if it is "
            "your own, check its source and its units.",
            each.pull,
            severity,
            (name,),
        )


def _reliance(
    sample: Sample, checks: SurveyChecks, findings: Findings, levels: tuple[str, ...]
) -> Iterator[FitWarning]:
    informed, by_name = (
        informed_parameters(sample.problem),
        {x.name: x for x in findings.sensitivity},
    )
    fixed = [
        x.name for x in sample.problem.parameters if any(p.fixed is not None for p in x.priors)
    ]
    has_hint = findings.correlogram is not None and findings.correlogram.p_value <= HINT
    untold = () if findings.information or has_hint else checks.scaling_parameters[:1]
    unchecked = [
        name
        for name in (*checks.scaling_parameters, *levels)
        if name in informed
        and (name in (*fixed, *untold) or (name in by_name and by_name[name].left >= UNCHECKED))
    ]
    pulls = {x.name: x.pull for x in findings.sensitivity if x.pull >= STRONG_PULL}
    sentences = []
    if untested := [name for name in unchecked if name not in fixed]:
        sentences.append(f"The data hardly test what was assumed about {in_words(untested)}.")
    if held := [name for name in unchecked if name in fixed]:
        sentences.append(f"D follows the fixed {in_words(held)}, which no check here can test.")
    sentences += [
        f"The prior of {name} holds D about {pull:.1f} sd from where the data alone would put it."
        for name, pull in pulls.items()
    ]
    if other := findings.scale_prior:
        fall = np.diff(shifts.log_sizes(np.array([other.quantiles[1], np.median(sample.sizes)])))[0]
        if fall >= STRONG_PULL * shifts.spread(sample.sizes):
            pulls["psi"] = float(fall / shifts.spread(sample.sizes))
            sentences.append(f"Under the 1/N prior in place of the flat one, N would be {other}.")
    if not (names := list(dict.fromkeys([*unchecked, *pulls]))):
        return
    is_knowledge = set(names) <= set(informed)
    meanwhile = "say where the prior came from" if is_knowledge else "report jscr sensitivity"
    remedies = [f"Free {in_words(held)} under [priors], and see whether D moves."] if held else []
    if names != held:
        remedies.append(
            f"For the data to decide, {checks.more_information}. Until then, {meanwhile}."
        )
    yield FitWarning(
        "prior_sensitive",
        " ".join(sentences),
        " ".join(remedies),
        max(pulls.values(), default=None),
        "assumption" if is_knowledge else "moderate",
        tuple(names),
    )


def _misfit(sample: Sample, checks: SurveyChecks, findings: Findings) -> Iterator[FitWarning]:
    if not (failed := [check for check in findings.predictive if check.fails]):
        return
    # A prior that holds detection still hides how far D follows it.
    is_held = set(checks.scaling_parameters) & set(informed_parameters(sample.problem))
    share = 1.0 if is_held else _share_of_detection(sample)
    shift = max(shifts.by_variance(x.excess, share if x.through_detection else 1) for x in failed)
    yield FitWarning.weighed(
        "poor_fit",
        f"The model would hardly ever make data like these. It fails {len(failed)} of "
        f"{len(findings.predictive)} checks: {'; '.join(x.title.lower() for x in failed)}.",
        checks.poor_fit_remedy(failed),
        shift,
    )


def _share_of_detection(sample: Sample) -> float:
    """Of the variance of log D: what a regression on the other parameters explains, adjusted."""
    names = [name for name in sample.problem.named_priors if base_name(name) not in _LEVELS]
    logs = shifts.log_sizes(sample.sizes)
    columns = np.column_stack([np.ones(len(logs)), *(sample.draws[x].ravel() for x in names)])
    if not logs.var() or len(logs) <= columns.shape[1] or not np.isfinite(columns).all():
        return 1.0
    columns /= np.abs(columns).max(0) + 1e-300
    residuals = logs - columns @ np.linalg.lstsq(columns, logs)[0]
    return max(1 - float(residuals.var(ddof=columns.shape[1]) / logs.var(ddof=1)), 0.0)
