"""How N answers to each prior, by power-scaling: Kallioinen and others (2024).

A prior raised to a power above 1 is stronger, and below 1 weaker. The draws are reweighted to that
prior, so nothing is fitted again. With several sessions, N is their sum.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, xlogy

from jscr.components.parameters import PARAMETERS, ParameterSpec, dirichlet_text
from jscr.components.priors import Prior
from jscr.faults import listing
from jscr.mcmc.importance import pareto_k_threshold, pareto_smoothed
from jscr.mcmc.run import Sample
from jscr.results import shifts

WEAKER, STRONGER = 0.8, 1.25
SCALE_PRIOR = Prior("Beta", (0.001, 1.0))  # on psi, it makes the prior of N about 1 / N
UNCHECKED = 0.8  # of a prior's variance: if so much is left, the data hardly test the prior
_MOST_STRETCH = 4  # of the slope of power-scaling, beyond which Monte Carlo error would rule


@dataclass(frozen=True)
class Reweighted:
    quantiles: np.ndarray  # of N: 2.5%, 50% and 97.5%
    reliable: bool  # by the weights' Pareto k

    def __str__(self) -> str:
        low, median, high = self.quantiles
        return f"{median:,.0f} ({low:,.0f} to {high:,.0f})"


class Influence(NamedTuple):
    """Of the prior of one number."""

    pull: float  # on D, in its posterior sds: how far it is from where the data alone would put it
    left: float = 0.0  # the share of the prior's variance that the posterior keeps
    conflict: float = (
        0.0  # how many sds the data lie from the prior; 0 unless that moves the number
    )


@dataclass(frozen=True)
class Sensitivity:
    """Of a parameter's prior. A vector such as `lam0[...]` is scaled as one."""

    name: str
    prior: str
    flat: bool  # no power changes it
    weaker: Reweighted
    stronger: Reweighted
    entries: dict[str, Influence]

    @property
    def pull(self) -> float:
        return abs(sum(entry.pull for entry in self.entries.values()))

    @property
    def left(self) -> float:
        return max(entry.left for entry in self.entries.values())


def prior_sensitivity(sample: Sample, ess: float) -> tuple[Sensitivity, ...]:
    """`ess` is that of N."""
    if not ess > 0:
        return ()
    sizes, found = sample.sizes.ravel(), []
    for name, text, logs, entries in _priors(sample, ess):
        weaker, stronger = (_reweighted(sizes, (x - 1) * logs, ess) for x in (WEAKER, STRONGER))
        found.append(Sensitivity(name, text, bool(np.ptp(logs) < 1e-9), weaker, stronger, entries))
    return tuple(found)


def under_scale_prior(sample: Sample, ess: float) -> Reweighted | None:
    """No power moves a flat prior on psi, so it is set beside the other one in common use."""
    if not ess > 0 or sample.problem.psi_shapes != (1, 1):
        return None
    logs = np.sum([_log_density(SCALE_PRIOR, part.draws["psi"]) for part in sample.parts], axis=0)
    return _reweighted(sample.sizes.ravel(), logs, ess)


def influence(
    spec: ParameterSpec, prior: Prior, values: np.ndarray, sizes: np.ndarray, ess: float
) -> Influence:
    """From the draws' normal scores under the prior, which would be standard normal with no data.

    Over the data that the prior predicts, their mean varies by as much as their variance falls
    short of 1. The pull extends the slope of power-scaling to a power of 0, as if all were normal.
    """
    values = values.ravel().astype(float)
    scores = ndtri(np.clip(prior.cdf(values), 1e-15, 1 - 1e-15))
    left, natural = float(scores.var()), _log_density(prior, values)
    with np.errstate(all="ignore"):
        gaps = np.abs(values[:, None] - [end for end in spec.range if math.isfinite(end)])
        linked = _finite(natural + np.log(gaps).sum(1))

    def pull_on(target: np.ndarray) -> float:
        # A prior that is flat on either scale is meant to say nothing.
        slopes = (shifts.correlation(target, logs) * logs.std() for logs in (natural, linked))
        return float(min(slopes, key=abs)) / max(1 - left, 1 / _MOST_STRETCH)

    allowed = max(1 - left, 0) + 2 * left * math.sqrt(2 / ess)  # with Monte Carlo error
    conflict = abs(scores.mean()) / math.sqrt(allowed) * (abs(pull_on(scores)) >= shifts.MODERATE)
    return Influence(pull_on(shifts.log_sizes(sizes)), min(left, 1.0), float(conflict))


def _reweighted(sizes: np.ndarray, log_ratios: np.ndarray, ess: float) -> Reweighted:
    log_weights, k = pareto_smoothed(log_ratios, ess / len(sizes))
    ends = np.quantile(sizes, shifts.ENDS, weights=np.exp(log_weights), method="inverted_cdf")
    return Reweighted(ends, k <= pareto_k_threshold(len(sizes)))


def _priors(
    sample: Sample, ess: float
) -> Iterator[tuple[str, str, np.ndarray, dict[str, Influence]]]:
    """Each prior's name, its text, its log density in each draw, and its entries' influence."""
    draws, sizes = sample.draws, sample.sizes
    for parameter in sample.problem.parameters:
        members, spec = (
            zip(parameter.names, parameter.priors, strict=True),
            PARAMETERS[parameter.name],
        )
        if free := {name: prior for name, prior in members if prior.fixed is None}:
            logs = np.sum([_log_density(prior, draws[n]) for n, prior in free.items()], axis=0)
            entries = {n: influence(spec, prior, draws[n], sizes, ess) for n, prior in free.items()}
            yield parameter.name, listing(dict.fromkeys(free.values()), 3), logs, entries
    for factor in sample.problem.classes.factors:
        shares = np.array([draws[name].ravel() for name in factor.share_names])
        logs = _finite(xlogy(np.c_[list(factor.concentration)] - 1, shares).sum(axis=0))
        name, pull = f"share[{factor.name}]", shifts.correlation(shifts.log_sizes(sizes), logs)
        yield name, dirichlet_text(factor), logs, {name: Influence(pull * float(logs.std()))}


def _log_density(prior: Prior, draws: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return _finite(np.log(prior.pdf(draws.ravel())))


def _finite(logs: np.ndarray) -> np.ndarray:
    """A draw may have been rounded onto the end of its support, or past it."""
    finite = logs[np.isfinite(logs)]
    if not finite.size:
        return np.zeros_like(logs)
    return np.nan_to_num(logs, nan=finite.min(), neginf=finite.min(), posinf=finite.max())
