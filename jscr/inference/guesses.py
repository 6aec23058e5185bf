"""Rough values to start from, read off the data. Nothing here affects the posterior."""

import math

import numpy as np

from jscr.config import Prior
from jscr.models import Model
from jscr.models.model import origin_of
from jscr.models.parameters import share_key
from jscr.models.pytrees import Leaf, padded, pytree, whole_vectors
from jscr.models.sightings import one_by_one, ranks_in_visits
from jscr.problem import Predictor, Problem
from jscr.problem.scales import Scales


@pytree
class Homes:
    """Where some slots start. The others start anywhere."""

    near: Leaf  # (slots, 2)
    radius: Leaf  # (slots,), and 0 for the others


@pytree
class Guesses:
    theta: dict[str, Leaf]
    nudged: dict[str, Leaf]  # theta, moved by what would be a large change in each entry
    precision: Leaf  # about how many times narrower than that the conditional posteriors are
    sigma: Leaf
    marked: Homes | None
    unmarked: Homes | None
    size: Leaf  # of the unmarked population
    owners: Leaf  # of the unmarked records, where they are listed, and their trials
    trials: Leaf


def guess(problem: Problem, model: Model) -> Guesses:
    survey, origin = problem.survey, origin_of(problem)
    animal, xy = _marked_locations(problem)
    rough = Scales(survey, problem.space, problem.config.data.units)
    counts = np.zeros(survey.effort.shape, int) if survey.counts is None else survey.counts
    typical = {"sigma": _sigma(rough), problem.baseline.baseline.name: _baseline(problem, counts)}
    theta, _ = _parameters(problem, model, typical)
    sigma, baseline = (float(theta[name].max()) for name in typical)

    slots = model.abundance.slots if model.abundance else 0
    homes, owners, trials = _unmarked_homes(problem, counts, slots)
    expected_of_one = (
        baseline * survey.effort.sum() * min(2 * math.pi * sigma**2 / problem.space.area, 1)
    )
    size = int(max(min(counts.sum() / max(expected_of_one, 1e-30), 0.8 * slots), len(homes)))
    listed = len(survey.individuals)
    psi = ((size if slots else 1.5 * listed) + 1) / (max(slots or problem.M, 1.5 * listed) + 2)
    theta, nudged = _parameters(problem, model, typical | {"psi": psi})
    room = whole_vectors(slots + 1)
    records = len(model.sightings.cell) if model.sightings else len(owners)
    return Guesses(
        theta=theta,
        nudged=nudged,
        precision=math.sqrt(1 + counts.sum() + len(xy)),
        sigma=sigma,
        marked=_marked_homes(animal, xy - origin, problem.marked_slots, sigma)
        if model.marked
        else None,
        unmarked=Homes(padded(homes - origin, room), padded(np.full(len(homes), sigma), room))
        if model.abundance
        else None,
        size=size,
        owners=padded(owners, records) if model.sightings else None,
        trials=padded(trials, records) if model.sightings else None,
    )


def _marked_locations(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    records, fixes = problem.survey.encounters, problem.survey.fixes
    animal = np.concatenate([records.individual, fixes.individual]).astype(int)
    return animal, np.concatenate([problem.survey.xy[records.trap], fixes.xy.reshape(-1, 2)])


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
    return float(min(rate, 0.7) if problem.observation == "bernoulli" else rate)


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
    predictors: list[Predictor | None] = [problem.sigma, problem.baseline, problem.identification]
    spreads = {
        p.coefficients.name: np.sqrt((p.matrix**2).mean(0))
        for p in predictors
        if p and p.coefficients
    }
    if model.surface:
        spreads[model.surface.coefficients] = np.std(model.surface.nodes, axis=1)
    return spreads


def _marked_homes(animal: np.ndarray, xy: np.ndarray, slots: int, sigma: float) -> Homes:
    number = np.bincount(animal, minlength=slots)
    totals = np.column_stack([np.bincount(animal, axis, slots) for axis in xy.T])
    means = totals / np.maximum(number, 1)[:, None]
    return Homes(means, np.where(number > 0, sigma / np.sqrt(np.maximum(number, 1)), 0))


def _unmarked_homes(
    problem: Problem, counts: np.ndarray, slots: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Put at each trap the fewest animals that could have made its records, and give them those."""
    trap, occasion = one_by_one(counts)
    rank = np.zeros(len(trap), int)
    trials = np.ones(len(trap), int)
    if problem.observation == "bernoulli":
        rank = ranks_in_visits(counts)
        trials = problem.survey.effort[trap, occasion].astype(int)
    needed = np.zeros(len(counts), int)
    np.maximum.at(needed, trap, rank // trials + 1)
    owners = (np.cumsum(needed) - needed)[trap] + rank // trials
    homes = np.repeat(problem.survey.xy, needed, axis=0)
    if len(homes) > slots:
        # Under `bernoulli` a visit's owners must stay distinct; otherwise neighbours may share one.
        shared = problem.observation != "bernoulli"
        owners = owners * slots // len(homes) if shared else owners % max(slots, 1)
        homes = (
            homes[-(-np.arange(slots) * len(homes) // max(slots, 1))] if shared else homes[:slots]
        )
    return homes, owners, rank % trials
