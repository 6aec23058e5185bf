"""How N answers to each prior, by power-scaling: Kallioinen and others (2024).

A prior raised to a power above 1 is stronger, and below 1 weaker. The draws are reweighted to that
prior, so nothing is fitted again. With several sessions, N is their sum.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr, xlogy

from jscr.components.parameters import dirichlet_text
from jscr.components.priors import Prior
from jscr.faults import listing
from jscr.mcmc.efficiency import ranks
from jscr.mcmc.importance import pareto_k_threshold, pareto_smoothed
from jscr.mcmc.run import Run

WEAKER, STRONGER = 0.8, 1.25
NOTABLE = 0.05  # the index that its authors suggest
SCALE_PRIOR = Prior("Beta", (0.001, 1.0))  # on psi, it makes the prior of N about 1 / N
_NUDGE = 1.01
_CHANCE = 3.0  # standard errors


@dataclass(frozen=True)
class Reweighted:
    quantiles: np.ndarray  # of N: 2.5%, 50% and 97.5%
    reliable: bool  # by the weights' Pareto k

    def __str__(self) -> str:
        low, median, high = self.quantiles
        return f"{median:,.0f} ({low:,.0f} to {high:,.0f})"


@dataclass(frozen=True)
class Sensitivity:
    name: str
    prior: str
    flat: bool  # no power changes it
    index: float
    beyond_chance: bool  # N and the prior's density go together, by more than Monte Carlo error
    weaker: Reweighted
    stronger: Reweighted

    @property
    def notable(self) -> bool:
        return self.index >= NOTABLE and self.beyond_chance


def prior_sensitivity(run: Run, ess: float) -> tuple[Sensitivity, ...]:
    """`ess` is that of N. A vector such as `lam0[...]` is scaled as one."""
    if not ess > 0:
        return ()
    sizes = run.sizes.ravel()
    ranked = ranks(sizes)
    found = []
    for name, text, logs in _log_priors(run):
        flat = bool(np.ptp(logs) < 1e-9)
        together = 0.0 if flat else abs(np.corrcoef(ranked, ranks(logs))[0, 1])
        ends = (_reweighted(sizes, (power - 1) * logs, ess) for power in (WEAKER, STRONGER))
        index = 0.0 if flat else sensitivity_index(sizes, logs)
        found.append(Sensitivity(name, text, flat, index, together * ess**0.5 > _CHANCE, *ends))
    return tuple(found)


def under_scale_prior(run: Run, ess: float) -> Reweighted | None:
    """No power moves a flat prior on psi, so it is set beside the other one in common use."""
    if not ess > 0 or run.problem.psi_shapes != (1, 1):
        return None
    logs = np.sum([_log_density(SCALE_PRIOR, part.draws["psi"]) for part in run.parts], axis=0)
    return _reweighted(run.sizes.ravel(), logs, ess)


def sensitivity_index(values: np.ndarray, log_prior: np.ndarray) -> float:
    """The cumulative Jensen-Shannon distance that the posterior moves, for each log2 of power."""
    order = np.argsort(values)
    ordered, total = values[order].astype(float), 0.0
    for power in (1 / _NUDGE, _NUDGE):
        weights = np.exp(pareto_smoothed((power - 1) * log_prior[order])[0])
        total += max(_distance(ordered, weights), _distance(-ordered[::-1], weights[::-1]))
    return total / (2 * math.log2(_NUDGE))


def _distance(ordered: np.ndarray, weights: np.ndarray) -> float:
    before, after = np.arange(1, len(ordered)) / len(ordered), np.cumsum(weights)[:-1]
    middle, gaps = (before + after) / 2, np.diff(ordered)
    divergence = gaps @ (rel_entr(before, middle) + rel_entr(after, middle)) / math.log(2)
    return math.sqrt(max(divergence, 0) / (gaps @ (before + after)))


def _reweighted(sizes: np.ndarray, log_ratios: np.ndarray, ess: float) -> Reweighted:
    log_weights, k = pareto_smoothed(log_ratios, ess / len(sizes))
    weights = np.exp(log_weights)
    ends = np.quantile(sizes, [0.025, 0.5, 0.975], weights=weights, method="inverted_cdf")
    return Reweighted(ends, k <= pareto_k_threshold(len(sizes)))


def _log_priors(run: Run) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each prior's name, its text, and its log density in each draw."""
    for parameter in run.problem.parameters:
        members = zip(parameter.names, parameter.priors, strict=True)
        if free := {name: prior for name, prior in members if prior.fixed is None}:
            logs = np.sum([_log_density(prior, run.draws[n]) for n, prior in free.items()], axis=0)
            yield parameter.name, listing(dict.fromkeys(free.values()), 3), logs
    for factor in run.problem.classes.factors:
        shares = np.array([run.draws[f"share[{label}]"].ravel() for label in factor.labels])
        logs = _finite(xlogy(np.c_[list(factor.concentration)] - 1, shares).sum(axis=0))
        yield f"share[{factor.name}]", dirichlet_text(factor), logs


def _log_density(prior: Prior, draws: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return _finite(np.log(prior.pdf(draws.ravel())))


def _finite(logs: np.ndarray) -> np.ndarray:
    """A draw may have been rounded onto the end of its support, or past it."""
    finite = logs[np.isfinite(logs)]
    if not finite.size:
        return np.zeros_like(logs)
    return np.nan_to_num(logs, nan=finite.min(), neginf=finite.min(), posinf=finite.max())
