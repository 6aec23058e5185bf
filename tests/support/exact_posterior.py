"""The posterior of a toy model without MCMC, in float64. Nothing here comes from jscr.

Given the parameters, animals are independent, and records that name no animal are the sum of what
each made. So the chance of those records from n animals is the n-fold convolution of one animal's,
over every part of them that it could have made. That enumerates all populations at a cost linear
in M. Centres are summed over the pixels or a Gauss rule, and psi is integrated on its own. The
other parameters run over Sobol points of their priors, scrambled several times for the error.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse, special, stats

from tests.support.toy_histories import exposures, history_chance, is_in_sequence
from tests.support.toy_models import SEXES, Animal

SCRAMBLINGS = 4
_POINTS_AT_ONCE = 64


class Posterior(NamedTuple):
    """Every array has a leading axis of scramblings."""

    weights: np.ndarray  # (scramblings, points, marked sizes, unmarked sizes), each adding up to 1
    values: dict[str, np.ndarray]  # broadcast to `weights`; psi and D_expected are means given it
    occupancy: np.ndarray  # (scramblings, sexes, squares): the expected number of animals
    homes: np.ndarray  # (scramblings, listed animals, sexes, squares): probabilities

    def expectation(self, function):
        return (self.weights * function(self.values)).sum((1, 2, 3))


def exact_posterior(toy, data, points=512, order=3):
    """`order` is that of the Gauss rule along each side of a square."""
    theta = prior_points(toy.priors, toy.is_poisson, points)
    return normalized(toy, data, theta, order, weighed(toy, data, theta, order))


def prior_points(priors, with_psi, points):
    names = [name for name in priors if with_psi or not name.startswith("psi")]
    generator = np.random.default_rng(0)
    levels = np.concatenate(
        [stats.qmc.Sobol(len(names), seed=generator).random(points) for _ in range(SCRAMBLINGS)]
    )
    return {name: priors[name].quantile(u) for name, u in zip(names, levels.T, strict=True)}


def _in_population(toy, data):
    return data._replace(animals=[a for a in data.animals if toy.marks != "all" or a.history.any()])


def weighed(toy, data, theta, order):
    """At each point, the weights of the sizes, of the kinds of animal, and of the listed ones."""
    undetected = [a for a in data.animals if toy.marks == "all" and not a.history.any()]
    data = _in_population(toy, data)
    marked, unmarked = _sizes(toy, data)
    parts = []
    for first in range(0, len(next(iter(theta.values()))), _POINTS_AT_ONCE):
        some = {name: values[first : first + _POINTS_AT_ONCE] for name, values in theta.items()}
        if toy.is_poisson:
            priors = _poisson_priors(toy, data, some, order, marked, unmarked)
            each = [_given_parameters(toy, data, some, order, *pair) for pair in priors]
            found = map(sum, zip(*each, strict=True))
        else:
            found = _given_parameters(toy, data, some, order, marked.prior, unmarked.prior)
        collars = np.prod([_fixes_alone(toy, some, animal) for animal in undetected], axis=0)
        parts.append([(part.T * collars * toy.allows(some)).T for part in found])
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def normalized(toy, data, theta, order, found):
    """From what `weighed` found."""
    data, points = _in_population(toy, data), len(found[0]) // SCRAMBLINGS
    marked, unmarked = _sizes(toy, data)
    weights, occupancy, homes = (x.reshape(SCRAMBLINGS, points, *x.shape[1:]) for x in found)
    total = weights.sum((1, 2, 3))[:, None, None, None]

    m, n = len(data.animals) + np.arange(len(marked.prior))[:, None], np.arange(len(unmarked.prior))
    values = {name: values.reshape(SCRAMBLINGS, points, 1, 1) for name, values in theta.items()}
    values["N"] = m + n
    of_psi = {
        "psi": marked.psi[:, None] if toy.marks == "all" else unmarked.psi,
        "D_expected": (marked.expected[:, None] + unmarked.expected) / toy.space.area,
    }
    if toy.marks == "unknown":
        values["m"], of_psi["psi_marked"] = m, marked.psi[:, None]
    if toy.is_poisson:
        means = toy.mean_size(theta, order).reshape(SCRAMBLINGS, points, 1, 1)
        of_psi = {"D_expected": means / toy.space.area}
    values |= of_psi
    return Posterior(
        weights / total, values, occupancy.sum(1) / total[..., 0], homes.sum(1) / total
    )


def _fixes_alone(toy, theta, animal):
    """The chance of an animal's fixes, with its centre summed over a grid that is wide enough."""
    variance, shares = toy.sigma(theta) ** 2, toy.shares(theta)
    if not len(animal.fixes):
        return np.ones(len(shares))
    by_sex, steps = 1, np.arange(-12, 12, 0.08)
    if toy.detection == "half-normal":  # x and y are independent, which is far quicker
        for along in np.transpose(animal.fixes):
            squares = ((along[:, None] - along.mean() - steps) ** 2).sum(0)
            sums = np.exp(-squares / (2 * variance[..., None])).sum(-1)
            by_sex *= sums / variance ** (len(along) / 2)
    elif toy.detection == "hazard-rate":  # the grid widens, to hold the tail
        t = np.arange(-7, 7.01, 0.1)
        grid = np.stack(np.meshgrid(np.sinh(t), np.sinh(t)), -1).reshape(-1, 2)
        areas = np.outer(np.cosh(t), np.cosh(t)).ravel()
        by_sex = toy.fix_density(theta, grid + np.mean(animal.fixes, 0), animal.fixes) @ areas
    else:
        grid = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) + np.mean(animal.fixes, 0)
        by_sex = toy.fix_density(theta, grid, animal.fixes).sum(-1)
    by_sex = np.broadcast_to(by_sex, shares.shape)
    return by_sex[:, SEXES.index(animal.sex)] if animal.sex else (shares * by_sex).sum(1)


def chance(observation, count, rate, effort, dispersion=None):
    """That one animal makes this many records. `dispersion` runs along the rate's first axis."""
    if observation == "negative-binomial":
        dispersion, mean = dispersion.reshape(-1, *[1] * (rate.ndim - 1)), effort * rate
        size = np.maximum(mean, 1e-200) / (dispersion - 1)
        return np.where(mean > 0, stats.nbinom.pmf(count, size, 1 / dispersion), count == 0)
    if observation == "bernoulli":
        misses = np.maximum(effort - count, 0)
        return special.comb(effort, count) * rate**count * (1 - rate) ** misses
    expected = effort * rate
    if observation == "clustered":  # negative binomial, with a variance of three times the mean
        return np.where(expected > 0, stats.nbinom.pmf(count, expected / 2, 1 / 3), count == 0)
    if observation == "binary":
        return np.where(count > 0, -np.expm1(-expected), np.exp(-expected))
    return np.exp(-expected) * expected**count / special.factorial(count)


class _Size(NamedTuple):
    """By the number of animals that the data do not list."""

    prior: np.ndarray
    psi: np.ndarray  # its posterior mean
    expected: np.ndarray  # that of the expected number of animals, the listed among them


def _sizes(toy, data):
    """Of the marked animals and of the unmarked."""
    listed = len(data.animals)

    def certain(number):
        return _Size(np.ones(1), np.zeros(1), np.full(1, number))

    if toy.is_poisson:  # only the numbers of sizes are of use
        most = {"all": toy.M, "unknown": toy.max_marked}.get(toy.marks, listed)
        sizes = most - listed + 1, 1 if toy.marks == "all" else toy.M - listed + 1
        return tuple(_Size(*np.zeros((3, size))) for size in sizes)
    if toy.marks == "all":
        return _binomial_size(toy.priors["psi"], toy.M, listed, 0), certain(0)
    marked, reserved = certain(listed), listed
    if toy.marks == "unknown":
        by_design = sum(len(a.fixes) > 0 or not a.history.any() for a in data.animals)
        reserved = toy.max_marked
        marked = _binomial_size(toy.priors["psi_marked"], reserved, listed, by_design)
    return marked, _binomial_size(toy.priors["psi"], toy.M - reserved, 0, 0)


def _poisson_priors(toy, data, theta, order, marked, unmarked):
    """Pairs of priors, of the unlisted marked animals and of the unmarked, whose products add up.

    Each is (values, sizes), and counts the ways to choose the listed animals among their group.
    """
    listed, mean = len(data.animals), toy.mean_size(theta, order)[:, None]
    unlisted, others = np.arange(len(marked.prior)), np.arange(len(unmarked.prior))
    if toy.marks == "all":
        size = listed + unlisted
        yield stats.poisson.pmf(size, mean) * special.perm(size, listed), np.ones(1)
        return
    by_design = sum(len(a.fixes) > 0 or not a.history.any() for a in data.animals)
    for more in unlisted:
        size, drawn = listed + more + others, listed + more - by_design
        prior = stats.poisson.pmf(size, mean) * (size <= toy.M)
        if toy.marks == "unknown":
            prior = prior * stats.binom.pmf(drawn, size - by_design, theta["psi_marked"][:, None])
            prior = prior * special.perm(drawn, listed - by_design)
        yield 1.0 * (unlisted == more), prior


def _binomial_size(law, slots, listed, by_design):
    unlisted = np.arange(slots - listed + 1)
    real, idle = listed - by_design + unlisted, slots - listed - unlisted

    def moment(real):
        if law.distribution is not None and law.distribution.dist.name == "beta":
            a, b = law.distribution.args
            return special.beta(a + real, b + idle) / special.beta(a, b)
        steps, weights = np.polynomial.legendre.leggauss(200)
        psi = law.quantile((steps[:, None] + 1) / 2)
        return weights / 2 @ (psi**real * (1 - psi) ** idle)

    psi = moment(real + 1) / moment(real)
    ways = special.comb(slots - listed, unlisted)
    return _Size(ways * moment(real), psi, by_design + (slots - by_design) * psi)


class _Pool:
    """Records that name no animal, and all their parts. The first part is none, the last all."""

    def __init__(self, records, observation, dispersion=None):
        self.records, self.observation, self.dispersion = np.ravel(records), observation, dispersion
        shape = (*self.records[self.records > 0] + 1, 1)
        parts = np.array(list(np.ndindex(shape)))
        together = parts[:, None] + parts
        if observation == "binary":
            together = np.minimum(together, 1)
        self.first, self.second = np.nonzero((together < shape).all(-1))
        result = np.ravel_multi_index(together[self.first, self.second].T, shape)
        self.gather = sparse.eye_array(len(parts), format="csr")[result].T
        self.complete = np.zeros((len(parts), len(parts)))
        self.complete[self.first, self.second] = result == len(parts) - 1
        self.nobody = np.eye(len(parts))[:1]

    def one_animal(self, rates, effort):
        """(values, kinds, parts), from rates of (values, kinds, cells)."""
        effort, silent = np.ravel(effort), self.records == 0
        chances = chance(self.observation, 0, rates[..., silent], effort[silent], self.dispersion)
        chances = chances.prod(-1, keepdims=True)
        for cell in np.flatnonzero(self.records):
            counts = np.arange(self.records[cell] + 1)
            here = chance(
                self.observation, counts, rates[..., cell, None], effort[cell], self.dispersion
            )
            chances = (chances[..., None] * here[..., None, :]).reshape(*rates.shape[:2], -1)
        return chances

    def convolve(self, *groups):
        total, *others = [group for group in groups if group is not self.nobody] or [self.nobody]
        for group in others:
            total = (self.gather @ (total.T[self.first] * group.T[self.second])).T
        return total

    def completing(self, animal, others):
        """(values, kinds): the animal is of that kind, and completes the others' records."""
        return (animal @ (others @ self.complete)[..., None])[..., 0]


def _group(pool, listed, unlisted, prior):
    """The weights of each size, of each kind of animal, and of each listed animal's kind."""
    each, one = [animal.sum(1) for animal in listed], unlisted.sum(1)
    weights = np.atleast_2d(prior).T[..., None]
    powers = [pool.nobody, *itertools.accumulate([one] * (len(weights) - 1), pool.convolve)]
    known = pool.convolve(*each)
    by_size = prior * pool.completing(np.stack(np.broadcast_arrays(*powers, one)[:-1], 1), known)
    strangers = sum(weight * powers[n] for n, weight in enumerate(weights))
    but_one = sum(n * weight * powers[n - 1] for n, weight in enumerate(weights))
    homes = np.zeros((len(one), len(listed), unlisted.shape[1]))
    for at, animal in enumerate(listed):
        others = pool.convolve(strangers, *each[:at], *each[at + 1 :])
        homes[:, at] = pool.completing(animal, others)
    return by_size, homes.sum(1) + pool.completing(unlisted, pool.convolve(known, but_one)), homes


def _given_parameters(toy, data, theta, order, marked_prior, unmarked_prior):
    """Weights that are not normalized. A kind of animal is a sex and a place."""
    points, square, areas = toy.space.nodes(order)
    density = toy.intensity(theta, points, square) * areas
    kinds = toy.shares(theta)[:, :, None] * (density / density.sum(1, keepdims=True))[:, None]
    rates, values = toy.rates(theta, points), len(kinds)

    def by_kind(array):
        return array.reshape(values, kinds[0].size, -1)

    marked, marked_kinds, homes = _marked(toy, data, theta, points, kinds, rates, marked_prior)
    unmarked, unmarked_kinds = np.ones((values, 1)), np.zeros_like(marked_kinds)
    if data.counts is not None and toy.marks != "all":
        pool, own = _pool_of(toy, data, "counts", theta, rates, toy.effort)
        animal = by_kind(kinds) * own
        unmarked, unmarked_kinds, _ = _group(pool, [], animal, unmarked_prior)
    if toy.cut:
        # The counts then have no say in any parameter, so all must be those of detection.
        assert all(name.startswith(("sigma", "lam0", "p0")) for name in theta)
        total = unmarked.sum(1, keepdims=True)
        unmarked, unmarked_kinds = unmarked / total, unmarked_kinds / total

    def by_square(weights):
        shape = (*weights.shape[:-1], toy.sexes, len(toy.space.middles))
        return weights.reshape(*shape, len(points) // shape[-1]).sum(-1)

    of_marked, of_unmarked = marked.sum(1, keepdims=True), unmarked.sum(1, keepdims=True)
    return (
        marked[:, :, None] * unmarked[:, None],
        by_square(marked_kinds * of_unmarked + unmarked_kinds * of_marked),
        by_square(homes * of_unmarked[..., None]),
    )


def _pool_of(toy, data, key, theta, rates, effort, at=...):
    """The pool of a table's records at some traps, and each kind of animal's chances of its parts.

    Where records may show a sex, half of them are taken to do so. That half drops out.
    """
    records, observation = getattr(data, key)[at], toy.unnamed_observation
    if (sexed := (data.sexed or {}).get(key)) is not None:
        records = np.stack([records - sexed[:, at].sum(0), *sexed[:, at]])
        shares = np.array([[1, 1, 0], [1, 0, 1]]).reshape(2, 1, 3, *[1] * (rates.ndim - 3)) / 2
        rates, effort = rates[:, :, :, None] * shares, np.stack([effort] * 3)
    pool = _Pool(records, observation, theta.get("dispersion"))
    return pool, pool.one_animal(rates.reshape(len(rates), -1, records.size), effort)


def _marked(toy, data, theta, points, kinds, rates, prior):
    shape = len(kinds), kinds[0].size
    if toy.marks == "none":
        return np.ones((len(kinds), 1)), np.zeros(shape), np.zeros((shape[0], 0, shape[1]))
    pool, unread = _Pool([0], "poisson"), np.ones((*shape, 1))
    if "counts" in (toy.kinds or ()):  # every animal adds to those
        counted = np.array(toy.kinds) == "counts"
        own = rates[..., counted, :], toy.effort[counted]
        pool, unread = _pool_of(toy, data, "counts", theta, *own, counted)
    if data.unidentified is not None:
        c = toy.predicted("c", theta)[:, :, None]
        expected, rates = toy.effort * (1 - c) * rates, c * rates
        expected = expected.sum(-2) if data.unidentified.ndim == 1 else expected
        each = np.ones(data.unidentified.shape)
        pool, unread = _pool_of(toy, data, "unidentified", theta, expected, each)

    exposed = exposures(toy, theta, points) if is_in_sequence(toy, data) else None

    def records(animal):
        if exposed is not None:
            return history_chance(toy, theta, points, animal, exposed)
        cells = chance(toy.observation, animal.history, rates, toy.effort, theta.get("dispersion"))
        if toy.observation == "zero-inflated":
            blind = theta["blind"].reshape(-1, 1, 1, 1, 1)
            cells = (1 - blind) * cells + blind * (animal.history == 0)
        return cells.prod((-2, -1))

    def weights(animal):
        weight = kinds * records(animal) * toy.fix_density(theta, points, animal.fixes)
        if animal.sex and toy.sexes == 2:
            weight = weight * (np.array(SEXES) == animal.sex)[:, None]
        return weight.reshape(*shape, 1) * unread

    unseen = Animal(np.zeros(toy.effort.shape, int))
    return _group(pool, [*map(weights, data.animals)], weights(unseen), prior)
