"""Rough values to start from, read off the data. Nothing here affects the posterior."""

import math
from dataclasses import replace

import numpy as np

from jscr.config import Prior
from jscr.inference.homes import Homes, marked_homes, unmarked_homes
from jscr.models.model import Model
from jscr.models.parameters import share_key
from jscr.models.pytrees import Leaf, namespace, pytree
from jscr.problem.problem import Problem
from jscr.problem.scales import Scales


@pytree
class Guesses:
    theta: dict[str, Leaf]
    nudged: dict[str, Leaf]  # theta, moved by what would be a large change in each entry
    precision: Leaf  # about how many times narrower than that the conditional posteriors are
    sigma: Leaf
    records_each: Leaf  # that are expected of an animal
    marked: Homes | None = None
    unmarked: Homes | None = None
    size: Leaf = 0  # of the unmarked population
    owners: Leaf = None  # of the unmarked records, where they are listed, and their trials
    trials: Leaf = None

    def with_homes(self, model: Model, counts: Leaf, effort: Leaf) -> "Guesses":
        """Where the animals start, and how many. The survey may be traced."""
        guesses = replace(self, marked=marked_homes(model, self.sigma) if model.marked else None)
        if model.abundance is None:
            return guesses
        counts = model.sorting.unmarked(counts)
        xp, slots = namespace(counts), model.abundance.free
        homes, owners, trials = unmarked_homes(model, counts, effort, self.sigma)
        implied = xp.minimum(counts.sum() / self.records_each, 0.8 * slots).astype("int32")
        size = xp.maximum(implied, (homes.radius > 0).sum().astype("int32"))
        return replace(guesses, unmarked=homes, size=size, owners=owners, trials=trials)


def guess(problem: Problem, model: Model) -> Guesses:
    survey, fixes = problem.survey, problem.every_fix
    counts = np.zeros(survey.effort.shape, int) if survey.counts is None else survey.counts
    scales = Scales(replace(survey, fixes=fixes), problem.space, problem.config.data.units)
    typical = {"sigma": _sigma(scales), problem.baseline.baseline.name: _baseline(problem, counts)}
    theta, nudged = _parameters(problem, model, typical)
    sigma, baseline = (float(theta[name].max()) for name in typical)
    typical["sigma_marking"] = math.sqrt(problem.space.area) / 4
    in_reach = min(2 * math.pi * sigma**2 / problem.space.area, 1)
    guesses = Guesses(
        theta=theta,
        nudged=nudged,
        precision=math.sqrt(1 + counts.sum() + len(survey.encounters.trap) + len(fixes.xy)),
        sigma=sigma,
        records_each=max(baseline * survey.effort.sum() * in_reach, 1e-30),
    ).with_homes(model, counts, survey.effort)
    listed, slots = 1.5 * len(survey.individuals), model.abundance.slots if model.abundance else 0
    psi = ((guesses.size if slots else listed) + 1) / (max(slots or problem.M, listed) + 2)
    theta, nudged = _parameters(problem, model, typical | {"psi": psi})
    return replace(guesses, theta=theta, nudged=nudged)


def _sigma(scales: Scales) -> float:
    """The spread of the marked animals' locations, or else a little under the traps' spacing."""
    return scales.tracked_spread or scales.recapture_spread or 0.6 * scales.length[0]


def _baseline(problem: Problem, counts: np.ndarray) -> float:
    """The rate of records where there were any: of marked animals, if some were seen."""
    records, effort = problem.survey.encounters, problem.survey.effort.sum(1)
    total, used = counts.sum() / 1.5, effort[counts.any(1)].sum()
    if len(records.trap):
        pairs = np.unique(np.column_stack([records.individual, records.trap]), axis=0)
        total, used = records.count.sum(), effort[pairs[:, 1]].sum()
    rate = (total + 0.5) / (used + (effort.max() or 1))
    return float(min(rate, 0.7) if problem.baseline.link == "logit" else rate)


def _within(prior: Prior, value: float) -> float:
    """A compromise between the prior and a positive guess that is good to a factor of two or so."""
    if prior.fixed is not None:
        return prior.fixed
    low, high = prior.bounds
    options = np.append(
        value * np.exp(np.linspace(-8, 8, 161)), prior.quantile(np.linspace(0.02, 0.98, 49))
    )
    margin = 0.02 * (high - low) if math.isfinite(high) else 0.0
    options = options[(options > max(low + margin * (low > 0), 1e-30)) & (options < high - margin)]
    with np.errstate(divide="ignore"):
        score = np.log(prior.pdf(options) * options) - 2 * np.log(options / value) ** 2
    return float(options[np.nanargmax(score)])


def _parameters(
    problem: Problem, model: Model, typical: dict[str, float]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    spreads = _column_spreads(problem, model)
    theta, nudged = {}, {}
    for parameter in model.layout.parameters:
        name, priors = parameter.name, parameter.priors
        if name in spreads:
            values = np.array([np.clip(0, *prior.quantile([0.1, 0.9])) for prior in priors])
            widths = [np.ptp(prior.quantile([0.16, 0.84])) / 2 for prior in priors]
            changes = np.minimum(1 / np.maximum(spreads[name], 1e-30), widths)
        else:
            values = np.array([_within(prior, typical.get(name, 0.5)) for prior in priors])
            changes = values
        room = np.array([prior.bounds[1] for prior in priors]) - values
        theta[name], nudged[name] = values, values + np.minimum(changes, room / 2)
    for factor in model.layout.factors:
        levels = len(factor.levels)
        theta[share_key(factor)] = np.full(levels, 1 / levels)
        nudged[share_key(factor)] = _tilted(levels)
    return theta, nudged


def _tilted(levels: int) -> np.ndarray:
    """Shares that differ from equal ones in every stick-breaking coordinate."""
    weights = np.linspace(3, 1, levels)
    return weights / weights.sum()


def _column_spreads(problem: Problem, model: Model) -> dict[str, np.ndarray]:
    spreads = {
        p.coefficients.name: np.sqrt((p.matrix**2).mean(0))
        for p in problem.predictors
        if p.coefficients
    }
    if model.surface:
        spreads[model.surface.coefficients] = np.std(model.surface.nodes, axis=1)
    return spreads
