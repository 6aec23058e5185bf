"""Marking, unseen status and kinds of trap on three pixels, by listing every population."""

import itertools
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from scipy import stats
from scipy.special import factorial

PIXELS = np.array([[0.5, 0.5], [1.5, 0.5], [2.5, 0.5]])
TRAPS = np.array([[0.4, 0.6], [1.7, 0.3], [2.3, 0.8]])
EFFORT = np.array([[1, 2], [1, 1], [2, 0]])
CENTROID = np.array([0.8, 0.5])
IN_REGION = np.array([1, 1, 0])
CAGES, CAGE_EFFORT = np.array([[0.7, 0.5], [1.4, 0.4]]), np.array([[1, 1], [1, 0]])
PSI_SHAPES = 2, 2


@dataclass(frozen=True)
class Case:
    marks: str
    priors: dict  # a number, or ("Gamma" or "Beta", a, b)
    histories: np.ndarray  # (listed animals, traps, occasions)
    counts: np.ndarray
    marking: str = "random"
    observations: tuple = ("poisson",) * 3  # of each trap
    identifies: tuple = (True,) * 3
    unseen: np.ndarray | None = None
    captures: np.ndarray | None = None
    trapping: str = "bernoulli"
    M: int = 6
    max_marked: int = 4
    baselines: dict = field(default_factory=dict)  # by trap, where it is not lam0 or p0


def prior_grid(priors, nodes=14):
    """Each parameter's value at each node of a product rule, and the nodes' weights."""
    where, weights = np.polynomial.legendre.leggauss(nodes)
    axes = {}
    for name, prior in priors.items():
        if isinstance(prior, tuple):
            family, a, b = prior
            law = stats.beta(a, b) if family == "Beta" else stats.gamma(a, scale=1 / b)
            low, high = law.ppf([1e-7, 1 - 1e-7])
            values = low + (high - low) * (where + 1) / 2
            axes[name] = values, weights * law.pdf(values)
        else:
            axes[name] = np.array([prior], float), np.ones(1)
    values, weights = (
        np.meshgrid(*parts, indexing="ij") for parts in zip(*axes.values(), strict=True)
    )
    return dict(zip(axes, map(np.ravel, values), strict=True)), np.prod(weights, 0).ravel()


def chance_of(observation, count, rates, effort):
    """That animals with these rates, (animals, nodes), leave this count between them."""
    if observation == "poisson":
        mean = effort * rates.sum(0)
        return np.exp(-mean) * mean**count / factorial(count)
    if observation == "binary":
        missed = np.exp(-effort * rates.sum(0))
        return 1 - missed if count else missed
    chances = np.zeros((count + 1, rates.shape[1]))
    chances[0] = 1
    for rate in np.repeat(rates, effort, 0):
        chances = chances * (1 - rate) + np.vstack([0 * rate, chances[:-1]]) * rate
    return chances[count]


def history_chance(observations, history, rates, effort, traps):
    """`rates` is by trap and node."""
    cells = itertools.product(traps, range(effort.shape[1]))
    parts = (
        chance_of(observations[j], history[j, k], rates[j][None], effort[j, k]) for j, k in cells
    )
    return reduce(np.multiply, parts)


def exact_means(case):
    """Of the free parameters, N, m and the listed animals' x; and each N's probability."""
    theta, weights = prior_grid(case.priors)
    omega = theta.get("omega", 0)

    def kernel(sites):  # (pixels, sites, nodes)
        squares = ((PIXELS[:, None] - sites) ** 2).sum(-1)
        return np.exp(-squares[..., None] / (2 * theta["sigma"] ** 2))

    usual = ["p0" if name == "bernoulli" else "lam0" for name in case.observations]
    rates = kernel(TRAPS) * [theta[case.baselines.get(j, name)] for j, name in enumerate(usual)]
    telling = np.flatnonzero(case.identifies)

    def resighted(history):
        each = (
            history_chance(case.observations, history, x * (1 - omega), EFFORT, telling)
            for x in rates
        )
        return np.array(list(each))

    marked, unmarked = _marking(case, theta, kernel)
    listed = [resighted(y) * own for y, own in zip(case.histories, marked, strict=False)]
    hidden, totals = resighted(0 * EFFORT) * marked[-1], {}
    for homes, unseen, others in _populations(case):
        everyone = [*homes, *unseen, *others]
        weight = weights * _prior_of_sizes(case, len(everyone), len(others)) / 3 ** len(everyone)
        weight = weight * np.prod([own[at] for own, at in zip(listed, homes, strict=True)], 0)
        for group, each in ((unseen, hidden), (others, unmarked)):
            weight = (
                weight * each[list(group)].prod(0) / factorial(np.bincount(np.int64(group))).prod()
            )
        weight = weight * _counted(case, rates[everyone], rates[list(others)], omega)
        size = len(everyone)
        values = {"": 1, "N": size, "m": size - len(others), f"N={size}": 1, **theta}
        values |= {f"x{at}": PIXELS[home, 0] for at, home in enumerate(homes)}
        for name, value in values.items():
            totals[name] = totals.get(name, 0) + (weight * value).sum()
    return {name: total / totals[""] for name, total in totals.items() if name}


def _marking(case, theta, kernel):
    """By pixel and node: the weight of each marked animal, and that of an unmarked one."""
    if case.marking == "trapping":
        cages = (
            kernel(CAGES) * theta["p0_marking" if case.trapping == "bernoulli" else "lam0_marking"]
        )

        def caught(history):
            return np.array(
                [
                    history_chance([case.trapping] * 2, history, x, CAGE_EFFORT, (0, 1))
                    for x in cages
                ]
            )

        return list(map(caught, case.captures)), caught(0 * CAGE_EFFORT)
    if case.marking == "random":
        ones = np.ones((3, len(theta["sigma"])))
        return [ones] * len(case.histories), ones
    if case.marking == "region":
        chance = theta["theta"] * IN_REGION[:, None]
    else:
        squares = ((PIXELS - CENTROID) ** 2).sum(1, keepdims=True)
        chance = theta["theta"] * np.exp(-squares / (2 * theta["sigma_marking"] ** 2))
    return [chance] * len(case.histories), 1 - chance


def _populations(case):
    """The pixels of the listed, of the marked that were never identified, and of the unmarked."""
    listed = len(case.histories)
    most_hidden = {"known": 0, "unknown": case.max_marked - listed, "all": case.M - listed}[
        case.marks
    ]
    for hidden in range(most_hidden + 1):
        for others in range(1 if case.marks == "all" else case.M - listed - hidden + 1):
            groups = (
                itertools.combinations_with_replacement(range(3), n) for n in (hidden, others)
            )
            yield from itertools.product(itertools.product(range(3), repeat=listed), *groups)


def _prior_of_sizes(case, size, unmarked):
    if case.marking == "random" and case.marks == "known":
        size, slots = unmarked, case.M - len(case.histories)
    else:
        slots = case.M
    return stats.betabinom.pmf(size, slots, *PSI_SHAPES) * factorial(size)


def _counted(case, of_all, of_unmarked, omega):
    chance = 1
    for (j, k), effort in np.ndenumerate(EFFORT):
        rates = of_unmarked[:, j] * (1 - omega) if case.identifies[j] else of_all[:, j]
        chance = chance * chance_of(case.observations[j], case.counts[j, k], rates, effort)
        if case.unseen is not None and case.identifies[j]:
            chance = chance * chance_of("poisson", case.unseen[j, k], of_all[:, j] * omega, effort)
    return chance
