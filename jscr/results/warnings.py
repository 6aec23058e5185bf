"""Warnings about a fit's chains and its bounds, and the list of all of its warnings."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jscr.components.parameters import PARAMETERS, split_name
from jscr.mcmc.diagnostics import MAX_R_HAT
from jscr.mcmc.run import Ending, Run, Sample
from jscr.problem.problem import Problem
from jscr.results import shifts
from jscr.results.checks import SurveyChecks, by_session
from jscr.results.edge import edge_warnings
from jscr.results.evidence import Findings, evidence_warnings
from jscr.results.summary import readable
from jscr.results.verdict import FitWarning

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
# Beyond these the chains may not have found the posterior, and no error can be put on them.
_LEAST_ESS, _WORST_R_HAT = 100, 1.05
_FEW_DIVERGENCES = 0.001  # of the sweeps
# A posterior presses on a bound when over 1% of it lies in the last 15% of the way there from its
# median. That holds in any units, and for a normal one means the bound is within 2.7 sd.
_NEAR, _TOO_MANY = 0.15, 0.01
# A long, thin tail passes that test, and may yet carry the mean. It follows the bound when cutting
# it off halfway from the median to the bound would lower the mean by more than this share.
_TAIL_SHARE = 0.15
_OFF_THE_SCALE = 10.0  # the shift where the draws stand on a bound, and show nothing beyond it


class Mixing(NamedTuple):
    """Of the quantities that should vary. An ESS that could not be measured counts as 0."""

    ess: pd.Series
    r_hat: pd.Series

    @classmethod
    def of(cls, summary: pd.DataFrame, problem: Problem) -> "Mixing":
        free = [name for name, prior in problem.named_priors.items() if prior.fixed is None]
        should_vary = (summary["sd"] != 0) | summary.index.isin(free)
        varying = summary[should_vary]
        return cls(varying["ess_bulk"].fillna(0), varying["r_hat"].dropna())

    @property
    def is_good(self) -> bool:
        return bool((self.ess >= USABLE_ESS).all() and (self.r_hat <= MAX_R_HAT).all())

    @property
    def least_ess(self) -> str:
        if self.ess.empty:
            return ""
        return f"The least effective sample size is {self.ess.min():,.0f}, for {self.ess.idxmin()}."

    def warning(self, code: str, message: str, remedy: str) -> FitWarning:
        """Weighed by the worst quantity, since D can look settled while another drifts."""
        ess, r_hat = min(self.ess, default=math.inf), max(self.r_hat, default=1.0)
        if ess < _LEAST_ESS or r_hat > _WORST_R_HAT:
            return FitWarning(code, message, remedy, severity="severe")
        shift = max(shifts.by_monte_carlo_error(ess), shifts.by_disagreement(r_hat))
        return FitWarning.weighed(code, message, remedy, shift)


def find_warnings(
    run: Run, checks: SurveyChecks, mixing: Mixing, findings: Findings
) -> tuple[FitWarning, ...]:
    """The chains' come first: if they have not mixed, the other checks say little."""
    return (
        *chain_warnings(run.ending, mixing),
        *_divergences(run),
        *model_warnings(run, checks, findings),
        *checks.sampler_warnings(run),
    )


def model_warnings(
    sample: Sample, checks: SurveyChecks, findings: Findings
) -> Iterator[FitWarning]:
    yield from evidence_warnings(sample, checks, findings)
    yield from bound_warnings(sample)
    yield from edge_warnings(sample, checks)
    yield from checks.warnings(sample)


def chain_warnings(ending: Ending, mixing: Mixing) -> Iterator[FitWarning]:
    if ending in _EARLY_ENDINGS:
        code, message, remedy = _EARLY_ENDINGS[ending]
        yield mixing.warning(code, f"{message} {mixing.least_ess}".strip(), remedy)
    elif mixing.ess.min() < (USABLE_ESS if ending == "fixed" else _LEAST_ESS):
        yield mixing.warning(
            "low_ess",
            f"The run was too short for reliable intervals, which need an effective sample size "
            f"of about {USABLE_ESS}. {mixing.least_ess}",
            f"Set [sampler] min_ess = {USABLE_ESS}{', and remove draws' * (ending == 'fixed')}.",
        )
    if (r_hat := mixing.r_hat).max() > MAX_R_HAT:
        others = int((r_hat > MAX_R_HAT).sum()) - 1
        more = f" It is too high for {others} more of the parameters." if others else ""
        yield mixing.warning(
            "chains_disagree",
            f"The chains disagree about {r_hat.idxmax()}: its R-hat is {r_hat.max():.3f}, and "
            f"should be at most {MAX_R_HAT}.{more}",
            "Sample for longer. If the traces in the report stay apart, give the parameter an "
            "informative prior.",
        )


def _divergences(run: Run) -> Iterator[FitWarning]:
    if run.divergences:
        yield FitWarning(
            "divergences",
            f"NUTS diverged in {run.divergences:,} of its steps after warm-up, so it may have "
            "missed part of the posterior.",
            "Scale the covariates, tighten very wide priors or lengthen the warm-up; or set "
            '[sampler] continuous = "metropolis".',
            severity="minor" if run.divergences < _FEW_DIVERGENCES * run.sweeps else "moderate",
        )


def bound_warnings(sample: Sample) -> Iterator[FitWarning]:
    yield from by_session(sample.problem, map(slot_warnings, sample.parts))
    for name, prior in sample.problem.named_priors.items():
        if prior.fixed is None and name in sample.draws:
            # Where the model cuts a prior off, no other prior could move that end.
            ends = zip(prior.bounds, prior.cut, PARAMETERS[split_name(name)[0]].range, strict=True)
            low, high = (limit if end == cut else end for end, cut, limit in ends)
            yield from _prior_warnings(sample, name, (low, high))


def presses_on(bound: float, draws: np.ndarray) -> bool:
    distance = np.abs(np.asarray(draws, dtype=float) - bound)
    return bool(np.mean(distance <= _NEAR * np.median(distance)) > _TOO_MANY)


def cuts_short(slots: int, sizes: np.ndarray) -> bool:
    """Whether a number of animals would be materially larger with more slots."""
    return presses_on(slots, sizes) or _tail_share(slots, sizes) > _TAIL_SHARE


def _tail_share(slots: int, sizes: np.ndarray) -> float:
    body = sizes[sizes <= (np.median(sizes) + slots) / 2]
    return float(1 - body.mean() / sizes.mean()) if sizes.any() else 0.0


def _held_back(sample: Sample, values: np.ndarray, bound: float) -> float:
    """D's shift, from a bound on a quantity that D goes with."""
    together = abs(shifts.correlation(values, shifts.log_sizes(sample.sizes)))
    shift = shifts.by_truncation(values, bound)
    return min(shift * together if math.isfinite(shift) else shift, _OFF_THE_SCALE)


def _cut_short(sample: Sample, animals: np.ndarray, slots: int) -> float:
    return _held_back(sample, shifts.log_sizes(animals), math.log(slots + 1))


def slot_warnings(sample: Sample) -> Iterator[FitWarning]:
    problem, draws = sample.problem, sample.draws
    animals, slots, marked = draws["N"], problem.M, problem.marked_slots
    limit = f"M = {problem.M:,}"
    if problem.marks == "unknown" and cuts_short(marked, draws["m"]):
        yield FitWarning.weighed(
            "m_presses_on_max_marked",
            "The posterior of m, the number of marked animals, presses on max_marked = "
            f"{marked:,}.",
            f"Unless no more than {marked:,} were ever marked, raise [model] max_marked, say to "
            f"{2 * marked}, and M by as many.",
            _cut_short(sample, draws["m"], marked),
        )
    if problem.marks == "unknown" and not problem.shares_slots:
        animals, slots = animals - draws["m"], slots - marked
        limit += f", which leaves room for {slots:,} unmarked animals"
    if not problem.fills_slots and cuts_short(slots, animals):
        how = "presses on" if presses_on(slots, animals) else "has a long tail that reaches"
        key = "[model] M" + " or the sessions table's" * (problem.config.data.sessions is not None)
        yield FitWarning.weighed(
            "N_presses_on_M",
            f"The posterior of N {how} {limit}, so N and D are cut short.",
            f"Raise {key}, say to {2 * problem.M}. If N follows M upward, the data cannot "
            "bound it: give detection an informative prior, or add marked animals.",
            _cut_short(sample, animals, slots),
        )


def _prior_warnings(sample: Sample, name: str, bounds: tuple[float, float]) -> Iterator[FitWarning]:
    # A probability near 1, or a rate near 0, is at an end that no prior could move.
    draws, (least, greatest) = sample.draws[name], PARAMETERS[split_name(name)[0]].range
    low, high = bounds
    if high < greatest and presses_on(high, draws):
        yield _at_bound(name, "upper", high, _held_back(sample, draws, high))
    if low > least:
        # A positive quantity with a long upper tail would always seem near a small lower bound.
        scale = np.log if least == 0 else np.positive
        if presses_on(scale(low), scale(draws)):
            yield _at_bound(name, "lower", low, _held_back(sample, scale(draws), scale(low)))


def _at_bound(name: str, side: str, bound: float, shift: float) -> FitWarning:
    base, _ = split_name(name)
    remedy = f"Widen the prior of {base} under [priors], unless you know the bound to be true."
    if base == "sigma":
        remedy += " If sigma follows the bound, base its prior on published home-range sizes."
    return FitWarning.weighed(
        "sigma_at_bound" if base == "sigma" else "parameter_at_bound",
        f"The posterior of {name} presses on its prior's {side} bound, {readable(bound)}, so the "
        "bound is shaping the estimate.",
        remedy,
        shift,
        parameters=(name,),
    )
