"""Warnings about a fit, each with its remedy, and the verdict that they add up to."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import shapely

from jscr.components.parameters import PARAMETERS, split_name
from jscr.faults import listing
from jscr.mcmc.diagnostics import MAX_R_HAT, is_constant
from jscr.mcmc.run import Run
from jscr.problem.problem import Problem
from jscr.results.checks import Findings, FitWarning, Reach, SurveyChecks, by_session
from jscr.results.sensitivity import STRONGER, WEAKER
from jscr.results.summary import readable

# Below this, the ends of a 95% interval and R-hat itself are unreliable.
USABLE_ESS = 400
_EARLY_ENDINGS = {
    "interrupted": (
        "interrupted",
        "The run was interrupted before it had finished.",
        "Take these results as a first look, and go on to the end with --resume.",
    ),
    "max_seconds": (
        "out_of_time",
        "The run used up its time before it had finished.",
        "Go on with --resume, and raise or remove [sampler] max_seconds.",
    ),
    "stalled": (
        "stalled",
        "The chains stopped gaining effective samples, so the run was ended.",
        "The data may say too little about some parameter. Give sigma an informative prior, "
        "such as one from home-range sizes, or simplify the formulas.",
    ),
}
_LARGE_FALL = 1 / 3
# A posterior presses on a bound when over 1% of it lies in the last 15% of the way there from its
# median. That holds in any units, and for a normal one means the bound is within 2.7 sd.
_NEAR, _TOO_MANY = 0.15, 0.01
# A long, thin tail passes that test, and may yet carry the mean. It follows the bound when cutting
# it off halfway from the median to the bound would lower the mean by more than this share.
_TAIL_SHARE = 0.15
_UNFINISHED = "the chains have not settled"
# With any of these, the figures are not what the data say. Other warnings call for care.
_GRAVE = {
    **dict.fromkeys(("interrupted", "out_of_time", "stalled", "low_ess"), _UNFINISHED),
    "chains_disagree": _UNFINISHED,
    "N_not_identified": "N is not identified by the data",
    "N_presses_on_M": "N is cut short by the bound M",
    "needs_refitting": "the model has been corrected since it was fitted",
}


def find_warnings(
    run: Run, checks: SurveyChecks, summary: pd.DataFrame, findings: Findings
) -> tuple[FitWarning, ...]:
    """The chains' come first: if they have not mixed, the other checks say little."""
    return (
        *chain_warnings(run, summary),
        *evidence_warnings(run, checks, findings),
        *bound_warnings(run),
        *edge_warnings(run.problem, checks, run.draws),
        *checks.warnings(run),
    )


def chain_warnings(run: Run, summary: pd.DataFrame) -> Iterator[FitWarning]:
    ess, r_hat = _figures(summary)
    if run.ending in _EARLY_ENDINGS:
        code, message, remedy = _EARLY_ENDINGS[run.ending]
        yield FitWarning(code, f"{message} {_least_ess(ess)}".strip(), remedy)
    elif run.ending == "fixed" and ess.min() < USABLE_ESS:
        yield FitWarning(
            "low_ess",
            f"The run was too short for reliable intervals, which need an effective sample size "
            f"of about {USABLE_ESS}. {_least_ess(ess)}",
            "Raise [sampler] draws, or give min_ess in place of warmup and draws.",
        )
    if r_hat.max() > MAX_R_HAT:
        yield _disagreement(r_hat)
    if run.divergences:
        yield FitWarning(
            "divergences",
            f"NUTS diverged in {run.divergences:,} of its steps after warm-up, so it may have "
            "missed part of the posterior.",
            "Scale the covariates, tighten very wide priors or lengthen the warm-up, and see "
            "whether the estimates move.",
        )


def well_mixed(summary: pd.DataFrame) -> bool:
    ess, r_hat = _figures(summary)
    return bool((ess >= USABLE_ESS).all() and (r_hat <= MAX_R_HAT).all())


def _figures(summary: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Of what is not constant. An ESS that could not be measured counts as 0."""
    varying = summary[summary["sd"] != 0]
    return varying["ess_bulk"].fillna(0), varying["r_hat"].dropna()


def _least_ess(ess: pd.Series) -> str:
    if ess.empty:
        return ""
    return f"The least effective sample size is {ess.min():,.0f}, for {ess.idxmin()}."


def _disagreement(r_hat: pd.Series) -> FitWarning:
    others = int((r_hat > MAX_R_HAT).sum()) - 1
    more = f" It is too high for {others} more of the parameters." if others else ""
    return FitWarning(
        "chains_disagree",
        f"The chains disagree about {r_hat.idxmax()}: its R-hat is {r_hat.max():.3f}, and should "
        f"be at most {MAX_R_HAT}.{more}",
        "Sample for longer. If the traces in the report stay apart, give the parameter an "
        "informative prior.",
    )


def evidence_warnings(run: Run, checks: SurveyChecks, findings: Findings) -> Iterator[FitWarning]:
    if not findings.information and not is_constant(run.sizes):
        lack, remedy = checks.not_identified(findings.correlogram)
        yield FitWarning("N_not_identified", f"N is not identified by the data. {lack}", remedy)
    if sentences := list(_prior_effects(run, findings)):
        yield FitWarning(
            "prior_sensitive",
            " ".join(sentences),
            "That is as it should be if the prior is real knowledge: say where it came from. "
            "Otherwise fit again under other priors, and report the range.",
        )
    if failed := [check.title.lower() for check in findings.predictive if check.fails]:
        yield FitWarning(
            "poor_fit",
            f"The model would hardly ever make data like these, in: {'; '.join(failed)}.",
            f"{checks.poor_fit_remedy} Until then, take the intervals as too narrow.",
        )


def _prior_effects(run: Run, findings: Findings) -> Iterator[str]:
    if notable := [each for each in findings.sensitivity if each.notable]:
        most = max(notable, key=lambda each: each.index)
        yield (
            f"N depends on the prior of {listing(each.name for each in notable)}. With that of "
            f"{most.name} a little weaker or stronger (to the power {WEAKER} or {STRONGER}), N is "
            f"{most.weaker} or {most.stronger}."
        )
    other = findings.scale_prior
    if other and other.quantiles[1] < (1 - _LARGE_FALL) * np.median(run.sizes):
        yield f"N depends on its own flat prior: under the 1/N prior it would be about {other}."


def bound_warnings(run: Run) -> Iterator[FitWarning]:
    yield from by_session(run.problem, map(slot_warnings, run.parts))
    for name, prior in run.problem.named_priors.items():
        if prior.fixed is None and name in run.draws:
            # Where the model cuts a prior off, no other prior could move that end.
            ends = zip(prior.bounds, prior.cut, PARAMETERS[split_name(name)[0]].range, strict=True)
            low, high = (limit if end == cut else end for end, cut, limit in ends)
            yield from _prior_warnings(name, run.draws[name], (low, high))


def presses_on(bound: float, draws: np.ndarray) -> bool:
    distance = np.abs(np.asarray(draws, dtype=float) - bound)
    return bool(np.mean(distance <= _NEAR * np.median(distance)) > _TOO_MANY)


def cuts_short(slots: int, sizes: np.ndarray) -> bool:
    """Whether a number of animals would be materially larger with more slots."""
    return presses_on(slots, sizes) or _tail_share(slots, sizes) > _TAIL_SHARE


def _tail_share(slots: int, sizes: np.ndarray) -> float:
    body = sizes[sizes <= (np.median(sizes) + slots) / 2]
    return float(1 - body.mean() / sizes.mean()) if sizes.any() else 0.0


def slot_warnings(run: Run) -> Iterator[FitWarning]:
    problem, draws = run.problem, run.draws
    animals, slots = draws["N"], problem.M
    limit = f"M = {problem.M:,}"
    if problem.marks == "unknown" and cuts_short(problem.marked_slots, draws["m"]):
        yield _too_few_marked_slots(problem.marked_slots)
    if problem.marks == "unknown" and not problem.shares_slots:
        animals, slots = animals - draws["m"], slots - problem.marked_slots
        limit += f", which leaves room for {slots:,} unmarked animals"
    if not problem.fills_slots and cuts_short(slots, animals):
        how = "presses on" if presses_on(slots, animals) else "has a long tail that reaches"
        key = "[model] M" + " or the sessions table's" * (problem.config.data.sessions is not None)
        yield FitWarning(
            "N_presses_on_M",
            f"The posterior of N {how} {limit}, so N and D are cut short.",
            f"Raise {key}, say to {2 * problem.M}. If N follows M upward, the data cannot "
            "bound it: give sigma an informative prior, or add marked animals.",
        )


def _too_few_marked_slots(slots: int) -> FitWarning:
    return FitWarning(
        "m_presses_on_max_marked",
        f"The posterior of m, the number of marked animals, presses on max_marked = {slots:,}.",
        f"Unless no more than {slots:,} were ever marked, raise [model] max_marked, say to "
        f"{2 * slots}, and M by as many.",
    )


def _prior_warnings(
    name: str, draws: np.ndarray, bounds: tuple[float, float]
) -> Iterator[FitWarning]:
    base, _ = split_name(name)
    # A probability near 1, or a rate near 0, is at an end that no prior could move.
    least, greatest = PARAMETERS[base].range
    low, high = bounds
    if high < greatest and presses_on(high, draws):
        yield _at_bound(name, "upper", high)
    if low > least:
        # A positive quantity with a long upper tail would always seem near a small lower bound.
        scale = np.log if least == 0 else np.positive
        if presses_on(scale(low), scale(draws)):
            yield _at_bound(name, "lower", low)


def _at_bound(name: str, side: str, bound: float) -> FitWarning:
    base, _ = split_name(name)
    remedy = f"Widen the prior of {base} under [priors], unless you know the bound to be true."
    if base == "sigma":
        remedy += " If sigma follows the bound, base its prior on published home-range sizes."
    return FitWarning(
        "sigma_at_bound" if base == "sigma" else "parameter_at_bound",
        f"The posterior of {name} presses on its prior's {side} bound, {readable(bound)}, so the "
        "bound is shaping the estimate.",
        remedy,
    )


def edge_warnings(
    problem: Problem, checks: SurveyChecks, draws: Mapping[str, np.ndarray]
) -> Iterator[FitWarning]:
    return by_session(problem, map(_edge_warnings, checks.parts, problem.divided(draws)))


def _edge_warnings(checks: SurveyChecks, draws: Mapping[str, np.ndarray]) -> Iterator[FitWarning]:
    problem, reach = checks.problem, checks.reach(draws)
    if not (reach and problem.space and (near := sites_near_edge(problem, reach))):
        return
    unit = f" {problem.config.data.units}" if problem.config.data.units else ""
    ample, sites = readable(reach.margin + reach.ranges.buffer * reach.scale) + unit, checks.sites
    sites = sites if problem.survey.areas is None else "searched areas"
    message = (
        f"{reach.name} is about {readable(reach.scale)}{unit}, and the edge of the state space is "
        f"within {reach.ranges.least_buffer} {reach.name} of {near:,} of the "
        f"{len(problem.survey.traps):,} {sites}. Any animals that live beyond it are counted as "
        "living inside, which makes D too high."
    )
    if np.isinf(reach.ranges.buffer):
        message = (
            "The tail of detection is so heavy that no buffer is wide enough, so D depends on the "
            "state space."
        )
        remedy = "Give the habitat's real edge under [space], or keep shape well above 2."
        yield FitWarning("buffer_too_small", message, remedy)
    elif problem.space.kind == "rectangle" or problem.config.space.buffer is not None:
        remedy = f"Leave at least {ample} around the {sites}, with [space] buffer or bounds."
        yield FitWarning("buffer_too_small", message, remedy)
    else:
        remedy = (
            "If that edge is the real edge of the habitat, such as a shore, nothing is wrong. "
            f"Otherwise extend the state space to {ample} beyond the {sites}."
        )
        yield FitWarning("edge_near_traps", message, remedy)


def sites_near_edge(problem: Problem, reach: Reach) -> int:
    """Those outside the space are among them."""
    assert problem.space is not None
    distance = reach.margin + reach.ranges.least_buffer * reach.scale
    region, sites = copy.copy(problem.space.geometry), problem.survey.shapes
    edge = region.boundary
    shapely.prepare([region, edge])
    near = shapely.dwithin(edge, sites, distance) | ~shapely.contains(region, sites)
    return int(np.count_nonzero(near))


class Verdict(NamedTuple):
    level: Literal["reliable", "caution", "unreliable"]
    headline: str
    reason: str


def verdict_on(warnings: Sequence[FitWarning]) -> Verdict:
    grave = dict.fromkeys(_GRAVE[warning.code] for warning in warnings if warning.code in _GRAVE)
    if grave:
        reason = ", and ".join(grave)
        headline = "Do not rely on this estimate as it stands."
        return Verdict("unreliable", headline, f"{reason[0].upper()}{reason[1:]}.")
    if warnings:
        checks = "one check raises" if len(warnings) == 1 else "some checks raise"
        reason = f"The chains agree and the data bear on N, but {checks} a warning."
        return Verdict("caution", "Use this estimate with care.", reason)
    return Verdict(
        "reliable",
        "This estimate can be trusted, as far as the checks can tell.",
        "The chains agree, the data bear on N, and no check raises a warning. None can show "
        "that the population was closed, or that animals moved independently.",
    )
