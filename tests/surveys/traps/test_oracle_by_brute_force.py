"""The oracle's convolutions against a sum over every state, with the likelihoods as published."""

import itertools
from functools import reduce

import numpy as np
import pytest
from scipy import stats

from tests.support.exact_posterior import exact_posterior
from tests.support.toy_models import Animal, Data, Space, Toy, fixed

PIXELS = np.array([[0.5, 0.5], [1.5, 0.5], [2.5, 0.5]])
TRAPS = np.array([[0.2, 0.4], [2.0, 0.9]])
EFFORT = np.array([[1, 2], [3, 1]])
COUNTS = np.array([[1, 3], [0, 1]])
SIGMA, BASELINE, PSI = 0.8, 0.6, 0.35
ABSENT = len(PIXELS)


def slot_states(slots, psi):
    """Each slot is in a pixel or absent. Yields that, the prior, and the real animals' rates."""
    kernel = np.exp(-((PIXELS[:, None] - TRAPS) ** 2).sum(-1) / (2 * SIGMA**2))
    rates = np.vstack([BASELINE * kernel, np.zeros(len(TRAPS))])[..., None]
    prior = np.append(np.full(len(PIXELS), psi / len(PIXELS)), 1 - psi)
    for state in map(np.array, itertools.product(range(ABSENT + 1), repeat=slots)):
        yield state, prior[state].prod(), rates[state]


def likelihood_of_counts(observation, rates):
    expected = EFFORT * rates.sum(0)
    if observation == "poisson":
        return stats.poisson.pmf(COUNTS, expected).prod()
    if observation == "binary":
        return stats.bernoulli.pmf(COUNTS > 0, 1 - np.exp(-expected)).prod()
    return np.prod(
        [
            reduce(np.convolve, stats.binom.pmf(range(4), EFFORT[j, k], rates[:, j]))[count]
            for (j, k), count in np.ndenumerate(COUNTS)
        ]
    )


def assert_same_posterior(exact, states, weights):
    states, weights = np.array(states), np.array(weights) / np.sum(weights)
    sizes = (states != ABSENT).sum(1)
    for n in range(states.shape[1] + 1):
        found = exact.expectation(lambda x, n=n: x["N"] == n)
        np.testing.assert_allclose(found, weights[sizes == n].sum(), atol=1e-12)
    in_pixel = np.tensordot(weights, states[..., None] == range(ABSENT), 1)
    np.testing.assert_allclose(exact.occupancy[0, 0], in_pixel.sum(0))
    np.testing.assert_allclose(exact.homes[0, :, 0], in_pixel[: exact.homes.shape[1]])


@pytest.mark.parametrize("observation", ["poisson", "binary", "bernoulli"])
def test_unmarked_counts(observation):
    baseline = "p0" if observation == "bernoulli" else "lam0"
    priors = {"sigma": fixed(SIGMA), baseline: fixed(BASELINE), "psi": fixed(PSI)}
    toy = Toy(Space("pixels", PIXELS), TRAPS, EFFORT, 3, priors, observation)
    counts = np.minimum(COUNTS, 1) if observation == "binary" else COUNTS
    states, weights = [], []
    for state, prior, rates in slot_states(3, PSI):
        states.append(state)
        weights.append(prior * likelihood_of_counts(observation, rates))
    assert_same_posterior(exact_posterior(toy, Data(counts), points=1), states, weights)


@pytest.mark.parametrize("unidentified", [np.array([[0, 2], [1, 0]]), np.array([1, 2])])
def test_unknown_marks_with_unidentified_records(unidentified):
    c, psi_marked, history = 0.7, 0.6, np.array([[0, 1], [2, 0]])
    values = {"sigma": SIGMA, "lam0": BASELINE, "psi": PSI, "psi_marked": psi_marked, "c": c}
    priors = {name: fixed(value) for name, value in values.items()}
    toy = Toy(Space("pixels", PIXELS), TRAPS, EFFORT, 5, priors, "poisson", "unknown", 3)
    unmarked = [
        (state, prior * likelihood_of_counts("poisson", rates))
        for state, prior, rates in slot_states(2, PSI)
    ]
    states, weights = [], []
    for state, prior, rates in slot_states(3, psi_marked):
        unread = (1 - c) * EFFORT * rates.sum(0)
        unread = unread.sum(0) if unidentified.ndim == 1 else unread
        read = stats.poisson.pmf([history, 0 * history, 0 * history], c * EFFORT * rates)
        weight = prior * read.prod() * stats.poisson.pmf(unidentified, unread).prod()
        states += [[*state, *others] for others, _ in unmarked]
        weights += [weight * other for _, other in unmarked]
    data = Data(COUNTS, (Animal(history),), unidentified)
    assert_same_posterior(exact_posterior(toy, data, points=1), states, weights)
