"""`jscr.log_density`, summed over every z, pixel and class, against the exact posteriors."""

import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jscr
from jscr.surveys.traps.log_density import TrapLogDensity
from tests.support import exact_cases as cases
from tests.support.exact_posterior import exact_posterior
from tests.support.example_configs import FOLDER
from tests.support.toy_fits import toy_problem
from tests.support.toy_models import Animal, Data, beta, fixed
from tests.surveys.traps import marking_oracle
from tests.surveys.traps import test_exact_further_parts as parts
from tests.surveys.traps.marking_cases import CASES, config_of

FEW_PIXELS = replace(cases.PIXELS, middles=cases.PIXELS.middles[::2], cover=cases.COVER[::2])


def small(toy, data, **changes):
    chances = {"psi": fixed(0.4), "psi_marked": fixed(0.7)}
    chances = {} if toy.is_poisson else chances
    priors = {name: chances.get(name, prior) for name, prior in toy.priors.items()}
    return replace(toy, space=FEW_PIXELS, priors=priors, **{"M": 4} | changes), data


def collars_by_sex():
    toy = cases.all_identified(observation="poisson")[0]
    priors, formulas = cases.BY_SEX | {"psi": beta(2, 3)}, {"sigma": "sex", "lam0": "sex"}
    animals = (
        Animal(cases.NOTHING, fixes=[(5.0, 1.2), (2.9, 2.3), (4.4, -0.9), (3.1, 0.1)]),
        cases.FIRST._replace(sex="female", fixes=[(0.9, 0.2)]),
        cases.SECOND,
    )
    return replace(toy, priors=priors, formulas=formulas), Data(animals=animals)


TOYS = {
    "binary counts": small(*cases.binary_on_pixels()),
    "bernoulli counts": small(*cases.bernoulli_counts()),
    "known marks": small(*cases.known_marks(), M=5),
    "unknown marks": small(*cases.unknown_marks(), M=5, max_marked=4),
    "exponential collars": small(*collars_by_sex(), M=3, detection="exponential"),
    "poisson known": small(*parts.poisson_size(*cases.known_marks()), M=5),
    "poisson unknown": small(*parts.poisson_size(*cases.unknown_marks()), M=4, max_marked=4),
    "thinned bursts": small(*parts.bursts(*parts.thinned())),
    "sexed counts": small(*parts.sexed(*parts.counts()), M=3),
}


def enumerated(density, points):
    """Every state of the animals, and log p(state, data | point) as (points, states)."""
    ways = range(2), range(len(density.pixels)), range(len(density.classes))
    slots = len(density.initial.z)
    one = np.array(list(itertools.product(*ways)))
    z, pixel, classes = one[np.indices([len(one)] * slots).reshape(slots, -1)].T
    states = z.astype(bool), np.asarray(density.pixels)[pixel], classes
    each = jax.jit(jax.vmap(density.given_parameters, (None, 0, 0, 0)))
    return states, np.array([each(point, *states) for point in points], float)


def quick_and_slow(quick, names):
    return [pytest.param(name, marks=() if name == quick else pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", quick_and_slow("known marks", TOYS))
def test_its_sum_over_the_animals_is_the_exact_posterior(name):
    toy, data = TOYS[name]
    exact, density = exact_posterior(toy, data, points=4), TrapLogDensity(toy_problem(toy, data))
    points = [{} for _ in range(4)]
    for (at, point), key in itertools.product(enumerate(points), density.priors):
        value = exact.values[key.replace("[sex]", "[female]")][0, at, 0, 0]
        point[key] = np.array([value, 1 - value]) if key == "share[sex]" else value
    (z, _, _), logs = enumerated(density, points)
    weights, sizes = special.softmax(logs), np.broadcast_to(exact.values["N"], exact.weights.shape)
    for n in range(toy.M + 1):
        expected = (exact.weights * (sizes == n))[0].sum((1, 2))
        assert weights[:, z.sum(1) == n].sum(1) == pytest.approx(expected, rel=2e-3, abs=1e-12)


@pytest.mark.parametrize("name", quick_and_slow("centroid, unknown, status unseen", CASES))
def test_marking_and_kinds_of_trap(name, monkeypatch):
    case = replace(CASES[name], M=4, max_marked=3)
    theta, prior = marking_oracle.prior_grid(case.priors)
    chosen = np.random.default_rng(0).choice(len(prior), 3, p=prior / prior.sum(), replace=False)
    theta = {key: values[chosen] for key, values in theta.items()}
    monkeypatch.setattr(marking_oracle, "prior_grid", lambda _: (theta, np.ones(3)))

    density = jscr.log_density(config_of(case))
    nodes, weights = np.polynomial.legendre.leggauss(4)  # exact for a polynomial in psi
    psi = (nodes + 1) / 2
    weights = np.tile(weights * stats.beta(*marking_oracle.PSI_SHAPES).pdf(psi), 3)
    columns = {key: np.repeat(x, 4) for key, x in theta.items()} | {"psi": np.tile(psi, 3)}
    points = [{key: columns[key][at] for key in density.priors} for at in range(12)]
    (z, centers, _), logs = enumerated(density, points)
    weights = special.softmax(logs + np.log(weights)[:, None])
    found = {key: weights.sum(1) @ columns[key] for key in theta}
    by_state = {"N": z.sum(1), "x0": centers[:, 0, 0] + density.origin[0]}
    by_state |= {f"N={n}": z.sum(1) == n for n in range(2, 5)}
    found |= {key: weights.sum(0) @ values for key, values in by_state.items()}
    exact = marking_oracle.exact_means(case)
    assert found == pytest.approx({key: exact[key] for key in found}, rel=1e-4)


@pytest.fixture(scope="module")
def density():
    return jscr.log_density(jscr.simulate(FOLDER / "exponential.toml").config)


@pytest.mark.slow
def test_its_gradient_is_its_slope():
    toy, data = cases.known_marks()
    with jax.enable_x64():
        density = TrapLogDensity(toy_problem(replace(toy, detection="exponential"), data))
        parameters, z, centers, _ = density.initial
        function = jax.jit(
            lambda step: density(
                {name: value * (1 + step) for name, value in parameters.items()},
                z,
                centers * (1 - step),
            )
        )
        slope = (function(0.02 + 1e-6) - function(0.02 - 1e-6)) / 2e-6
        assert float(jax.grad(function)(0.02)) == pytest.approx(float(slope), rel=1e-5)


def test_it_holds_the_priors_and_is_minus_infinity_where_the_model_cannot_be(density):
    (parameters, z, centers, _), at = density.initial, jax.jit(density)
    assert np.isfinite(at(parameters, z, centers))
    rest = jax.jit(density.given_parameters)(parameters, z, centers)
    priors = sum(density.priors[name].log_prob(x) for name, x in parameters.items())
    assert float(at(parameters, z, centers) - rest) == pytest.approx(float(priors), abs=1e-2)
    assert at(parameters | {"sigma": -parameters["sigma"]}, z, centers) == -jnp.inf
    assert at(parameters, z, centers.at[-1].set(1e5)) == -jnp.inf
    assert at(parameters, z.at[0].set(False), centers) == -jnp.inf  # a listed animal


def test_wrong_arguments_are_refused(density):
    parameters, z, centers, _ = density.initial
    with pytest.raises(jscr.InputError, match="Give the free ones"):
        density({"sigma": 1.0}, z, centers)
    with pytest.raises(jscr.InputError, match="a row for each of the 200 slots"):
        density(parameters, z[1:], centers)
    with pytest.raises(jscr.InputError, match="not independent"):
        density.by_animal(parameters, z, centers)


@pytest.mark.parametrize(
    ("name", "reason"), [("cut", "not a posterior"), ("plots/removal", "plot")]
)
def test_models_without_one_are_refused(name, reason):
    with pytest.raises(jscr.InputError, match=reason):
        jscr.log_density(jscr.simulate(FOLDER / f"{name}.toml").config)
