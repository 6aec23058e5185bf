"""Competing traps, behaviour, losses and area searches: every likelihood against a plain loop."""

import math
import re
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from jscr.components.observation import OBSERVATIONS
from jscr.components.parameters import PARAMETERS
from jscr.components.pytrees import on_device
from jscr.mcmc.run import Snapshots
from jscr.surveys.traps.integrated.likelihood import build_likelihood
from jscr.surveys.traps.log_density import TrapLogDensity
from jscr.surveys.traps.model.model import build_model
from jscr.surveys.traps.spacing import Spacing
from tests.support.made_up_runs import checks_of, made_up_run
from tests.support.sequence_cases import AREAS, survey
from tests.support.toy_fits import fit, toy_problem
from tests.support.toy_histories import exposures, history_chance
from tests.support.toy_models import SEXES, Animal, Data

ALL = "b + bk + B + Bk"
MIXED = f"{ALL} + height + rain + sex + b:height + Bk:rain + bk:sex + B:bk"
CAGES = ("multi-catch", "poisson", "multi-catch", "multi-catch")
ALONE = ("poisson", "multi-catch", "area-exclusive")
EACH = ("poisson", "binary", "bernoulli", "multi-catch", "area", "area-exclusive", "zero-inflated")
CASES = {
    **{f"{x}, {term}": survey(x, term, losses=False) for x in ALONE for term in ALL.split(" + ")},
    **{f"{x}, losses": survey(x, "") for x in EACH},
    **{f"{x}, everything": survey(x, MIXED) for x in EACH},
    "multi-catch": survey("multi-catch", "", losses=False),
    "single-catch": survey("single-catch", "rain", losses=False),
    "multi-catch hazards": survey("multi-catch", MIXED, baseline="lam0"),
    "multi-catch, exponential": survey("multi-catch", "B + bk", detection="exponential"),
    "multi-catch, hazard rate": survey("multi-catch", "b + Bk", detection="hazard-rate"),
    "area, exponential": survey("area", "b + Bk", detection="exponential"),
    "area, hazard rate": survey("area", "rain + sex", detection="hazard-rate"),
    "area-exclusive, hazard rate": survey("area-exclusive", "bk", detection="hazard-rate"),
    "cages and poisson": survey("", "B + rain", kinds=CAGES),
    "cages and poisson, everything": survey("", f"{ALL} + sex + Bk:rain", kinds=CAGES),
    "cages and bernoulli": survey("", ALL, kinds=("bernoulli", "multi-catch") * 2),
    "cages and binary": survey("", "bk + b", kinds=("multi-catch", "binary") * 2),
    "both searches": survey("area", ALL, kinds=("area", "area-exclusive") * 2),
}
RICHEST = [name for name in CASES if "everything" in name or " and " in name or "rate" in name]
QUICK = ("multi-catch, everything", "area, everything")


def cases(quick, names=CASES):
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in names]


@pytest.fixture(scope="module", autouse=True)
def _zero_inflated():
    """By the recipe in docs/developing.md."""
    page = (Path(__file__).parents[3] / "docs" / "developing.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(@jscr.register_observation.*?)```", page, re.DOTALL)
    exec(f"import jscr\n{code}", {})
    yield
    del OBSERVATIONS["zero-inflated"], PARAMETERS["blind"]


def some_values(toy, number=2):
    """By reported name, from the middles of the priors."""
    rng = np.random.default_rng(0)
    theta = {name: law.quantile(rng.uniform(0.1, 0.9, number)) for name, law in toy.priors.items()}
    return theta | ({"share[male]": 1 - theta["share[female]"]} if toy.sexes == 2 else {})


def by_sex_and_pixel(toy, theta, animals):
    """(animals, values, sexes, pixels): the chance of that sex, that centre and the history."""
    points, square, _ = toy.space.nodes(1)
    density, exposed = toy.intensity(theta, points, square), exposures(toy, theta, points)
    prior = toy.shares(theta)[:, :, None] * (density / density.sum(1, keepdims=True))[:, None]
    return np.array([prior * history_chance(toy, theta, points, x, exposed) for x in animals])


def summed(toy, data, theta):
    """Each animal's chance with its recorded sex, that of its sex and a record, and of a record."""
    *each, unseen = by_sex_and_pixel(toy, theta, [*data.animals, Animal(0 * toy.effort)]).sum(-1)
    possible = [[toy.sexes == 1 or x.sex in (None, sex) for sex in SEXES] for x in data.animals]
    possible, seen = np.array(possible)[:, None, : toy.sexes], toy.shares(theta) - unseen
    return (each * possible).sum(-1), (seen * possible).sum(-1), seen.sum(-1)


def test_the_oracles_polygons_are_scipys():
    toy, _ = survey("area", "", detection="exponential")
    center, sigma = np.array([1.5, 1.5]), 0.6

    def density(y, x):
        return math.exp(-math.dist((x, y), center) / sigma) / (2 * np.pi * sigma**2)

    parts = [(x[0][0], x[2][0], x[0][1], x[2][1]) for x in AREAS[1]]
    expected = sum(integrate.dblquad(density, *part, epsabs=1e-6)[0] for part in parts)
    found = exposures(toy, {"sigma": np.array([sigma])}, center[None])[0, 0, 0, 1]
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", cases(QUICK))
def test_the_likelihood_with_its_constants(name):
    toy, data = CASES[name]
    problem, theta, size = toy_problem(toy, data), some_values(toy), 7.5
    model = build_model(problem, integrate_psi=False, list_sightings=False)
    likelihood = on_device(build_likelihood(problem, model, Spacing(1, 3)))

    @jax.jit  # with XLA's own options, as a user's code has them
    def at(likelihood, values):
        position = jnp.append(model.layout.unconstrain(values), np.log(size))
        return likelihood.log_likelihood(position)

    keyed = {key: np.array([theta[x] for x in own]) for key, own in problem.reported_names.items()}
    found = [at(likelihood, {key: x[:, i] for key, x in keyed.items()}) for i in range(2)]
    each, _, seen = summed(toy, data, theta)
    expected = stats.poisson.logpmf(len(each), size * seen) + np.log(each / seen).sum(0)
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("name", cases(["cages and poisson, everything"], RICHEST))
def test_the_log_density_up_to_a_constant(name):
    toy, data = CASES[name]
    density, theta = TrapLogDensity(toy_problem(toy, data)), some_values(toy, 4)
    animals = [*data.animals, *[Animal(0 * toy.effort)] * (toy.M - len(data.animals))]
    chances, rng = by_sex_and_pixel(toy, theta, animals), np.random.default_rng(0)
    given, differences = jax.jit(density.given_parameters), []
    for i, psi in enumerate(theta["psi"]):
        z = (np.arange(toy.M) < len(data.animals)) | (rng.random(toy.M) < 0.5)
        pixel, sex = rng.integers(6, size=toy.M), rng.integers(toy.sexes, size=toy.M)
        for at, animal in enumerate(data.animals):
            sex[at] = SEXES.index(animal.sex) if animal.sex and toy.sexes == 2 else sex[at]
        point = {key: theta[key][i] for key in density.priors if key != "share[sex]"}
        if toy.sexes == 2:
            point["share[sex]"] = toy.shares(theta)[i]
        cover = np.exp(theta["beta_density[cover]"][i] * toy.space.cover)
        absent = (1 - psi) * toy.shares(theta)[i, sex] * cover[pixel] / cover.sum()
        expected = np.where(z, psi * chances[np.arange(toy.M), i, sex, pixel], absent)
        found = given(point, z, toy.space.middles[pixel] - density.origin, sex)
        differences.append(found - np.log(expected).sum())
    assert np.ptp(differences) < 2e-3


def assert_pointwise(toy, data, run):
    found, draws = checks_of(run).log_likelihood(run)["animals"], run.snapshots.draws
    each, detected, _ = summed(toy, data, {name: x[0, [0, -1]] for name, x in draws.items()})
    if toy.marks == "known":  # they are listed whether or not they were seen
        detected = 1
    np.testing.assert_allclose(found[0, [0, -1]].T, np.log(each / detected), atol=1e-3)


def latent_run(toy, data):
    """As far as the pointwise log-likelihood of summed histories needs one."""
    problem, shape = toy_problem(toy, data), (1, 100, toy.M)
    draws = {name: values[None] for name, values in some_values(toy, 100).items()}
    slots = np.ones((*shape, 2)), np.ones(shape, bool), np.zeros(shape, int)
    snapshots = Snapshots(draws | {"N": np.full(shape[:2], toy.M)}, np.zeros(2), *slots)
    return replace(made_up_run(problem), snapshots=snapshots)


@pytest.mark.parametrize("name", cases([*QUICK, "zero-inflated, everything", "both searches"]))
def test_the_pointwise_log_likelihood_of_a_latent_run(name):
    assert_pointwise(*CASES[name], latent_run(*CASES[name]))


@pytest.mark.parametrize("observation", ["poisson", "binary"])
def test_deaths_among_known_marks(observation):
    toy, data = survey(observation, "rain", marks="known")
    data = Data(np.minimum(toy.effort, 1).astype(int), (*data.animals, Animal(0 * toy.effort)))
    assert_pointwise(toy, data, latent_run(toy, data))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cages and poisson, everything", "area, exponential"])
def test_the_pointwise_log_likelihood_of_an_integrated_run(name):
    run = fit(*CASES[name], algorithm="integrated", warmup=100, draws=100)
    assert run.snapshots.pointwise is not None
    assert_pointwise(*CASES[name], run)
