"""Posteriors that are too large to enumerate, and far from normal, by two unrelated samplers."""

from functools import cache

import numpy as np
import pytest

from tests.support.monte_carlo import MAX_ERRORS, MIN_EFFECTIVE, effective_size, standard_error
from tests.support.toy_fits import fit
from tests.support.toy_models import Animal, Data, Space, Toy, beta, lattice, normal, uniform

pytestmark = pytest.mark.slow

TRAPS = lattice(5, 5, first=(2, 2))
VAGUE = {"sigma": uniform(0, 5), "lam0": uniform(0, 5), "psi": beta(1, 1)}


def simulated(rng, size, sigma, rates):
    squares = ((rng.uniform(0, 8, (size, 1, 2)) - TRAPS) ** 2).sum(-1)
    histories = rng.poisson(np.exp(-squares / (2 * sigma**2))[..., None] * rates)
    return Data(animals=tuple(Animal(history) for history in histories if history.any()))


def five_recaptures():
    rng = np.random.default_rng(0)
    while True:
        data = simulated(rng, 40, 0.6, np.full(3, 0.1))
        if sum(animal.history.sum() - 1 for animal in data.animals) == 5:
            space = Space("bounds", lattice(8, 8))
            return Toy(space, TRAPS, np.ones((25, 3)), 200, VAGUE, marks="all"), data


def fifteen_coefficients():
    rng = np.random.default_rng(0)
    height = rng.normal(size=25)
    data = simulated(rng, 40, 0.6, 0.06 * np.exp(0.4 * height[:, None] + rng.normal(0, 0.5, 13)))
    names = ["lam0[height]", "density[x]", "density[y]"]
    names += [f"lam0[occasion[{at}]]" for at in range(2, 14)]
    priors = VAGUE | {f"beta_{name}": normal(0, 2) for name in names}
    formulas = {"lam0": "height + occasion", "density": "x + y"}
    space, effort = Space("pixels", lattice(16, 16, 0.5, (0.25, 0.25)), 0.5), np.ones((25, 13))
    return Toy(space, TRAPS, effort, 120, priors, "poisson", "all", None, formulas, height), data


@cache
def chain(case, **options):
    run = fit(*case(), centers=False, warmup=2000, **options)
    return {name: values[0] for name, values in run.draws.items()}


def assert_agree(first, second):
    """In each mean, and in the probability below each of three quantiles."""
    faults = []
    for name in first:
        pair = first[name], second[name]
        assert min(map(effective_size, pair)) > MIN_EFFECTIVE, name
        compared = {"mean": pair}
        for level in (0.05, 0.5, 0.95):
            quantile = np.quantile(np.concatenate(pair), level)
            compared[f"quantile {level}"] = pair[0] <= quantile, pair[1] <= quantile
        for label, (a, b) in compared.items():
            errors = (a.mean() - b.mean()) / np.hypot(standard_error(a), standard_error(b))
            if not abs(errors) < MAX_ERRORS:
                faults.append(f"{label} of {name}: {errors:+.1f} standard errors")
    assert not faults


def test_five_recaptures_under_vague_priors():
    integrated = chain(five_recaptures, algorithm="integrated", draws=15_000)
    assert_agree(integrated, chain(five_recaptures, algorithm="latent", draws=100_000))


@pytest.mark.parametrize(("continuous", "draws"), [("auto", 3_000), ("metropolis", 30_000)])
def test_fifteen_coefficients(continuous, draws):
    case = fifteen_coefficients
    integrated = chain(case, algorithm="integrated", continuous=continuous, draws=draws)
    assert_agree(integrated, chain(case, algorithm="latent", continuous="nuts", draws=15_000))
