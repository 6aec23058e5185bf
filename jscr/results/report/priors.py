"""The prior of each reported quantity that has one in closed form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from jscr.config import Prior
from jscr.problem.families import AnyProblem
from jscr.results.names import dirichlet_text


@dataclass(frozen=True)
class ShownPrior:
    text: str
    cdf: Callable[[np.ndarray], np.ndarray]
    bounds: tuple[float, float]


def shown_priors(problem: AnyProblem) -> dict[str, ShownPrior]:
    priors = {
        name: prior
        for parameter in problem.parameters
        for name, prior in zip(parameter.names, parameter.priors, strict=True)
    }
    for factor in problem.classes.factors:
        for label, weight in zip(factor.labels, factor.concentration, strict=True):
            if rest := sum(factor.concentration) - weight:
                priors[f"share[{label}]"] = Prior("Beta", (weight, rest))
    shown = {
        name: ShownPrior(_text(prior), prior.cdf, prior.bounds) for name, prior in priors.items()
    }
    return shown | _abundance_prior(problem)


def prior_texts(problem: AnyProblem) -> dict[str, str]:
    """Each prior as it was given: once for a family whose members share it."""
    texts: dict[str, str] = {}
    for parameter in problem.parameters:
        own = dict(zip(parameter.names, map(_text, parameter.priors), strict=True))
        shared = len(own) > 1 and len(set(own.values())) == 1
        texts |= {f"each {parameter.name}": _text(parameter.priors[0])} if shared else own
    return texts | {f"share[{f.name}]": dirichlet_text(f) for f in problem.classes.factors}


def _text(prior: Prior) -> str:
    return str(prior) if prior.fixed is None else f"fixed at {prior}"


def _abundance_prior(problem: AnyProblem) -> dict[str, ShownPrior]:
    """A Beta prior on psi makes the number of slots in use beta-binomial."""
    shapes = problem.psi.priors[0].beta_shapes
    if shapes is None or (problem.marks == "unknown" and not problem.shares_slots):
        return {}
    least = problem.marked_slots if problem.marks == "known" and not problem.shares_slots else 0
    slots = problem.M - least
    # One pass, where SciPy's own cdf would sum from 0 again for every point.
    cumulative = np.cumsum(stats.betabinom.pmf(np.arange(slots + 1), slots, *shapes))
    tops = least + np.arange(slots + 1) + 0.5

    def cdf(x: np.ndarray) -> np.ndarray:
        return np.interp(x, [least - 0.5, *tops], [0, *cumulative])

    text = f"from psi, on {least:,} to {problem.M:,}"
    return {"N": ShownPrior(text, cdf, (least, problem.M))}
