"""The `integrated` sampler against exact posteriors."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from jscr.mcmc.devices import Placement
from jscr.mcmc.sampling import sample
from jscr.surveys import build_sampler
from tests.support import exact_cases as cases
from tests.support.exact_checks import assert_exact, parameter_comparisons, place_comparisons
from tests.support.exact_posterior import exact_posterior
from tests.support.monte_carlo import assert_means
from tests.support.toy_fits import toy_problem
from tests.support.toy_models import Data, beta, fixed, normal, uniform

pytestmark = pytest.mark.exact
slow = pytest.mark.slow


def assert_integrated(toy, data, **options):
    run = assert_exact(toy, data, **{"algorithm": "integrated", "draws": 20_000} | options)
    assert run.algorithm == "integrated"
    return run


def with_priors(case, **priors):
    toy, data = case
    return replace(toy, priors=toy.priors | priors), data


def by_sex(space):
    priors, formulas = cases.BY_SEX | {"psi": beta(2, 3)}, {"sigma": "sex", "lam0": "sex"}
    return replace(cases.all_identified(space, "poisson")[0], priors=priors, formulas=formulas)


def test_pixels():
    assert_integrated(*cases.all_identified())


@slow
def test_continuous_pixels_with_binary_records():
    assert_integrated(*cases.all_identified(cases.CONTINUOUS_PIXELS, "binary"), order=4)


@slow
@pytest.mark.parametrize("space", [cases.RECTANGLE, cases.RING], ids=lambda space: space.kind)
def test_a_density_that_slopes_over_a_continuous_space(space):
    priors = cases.PLAIN | {"beta_density[x]": normal(-0.4, 0.6)}
    toy, data = cases.all_identified(space, "poisson")
    assert_integrated(replace(toy, priors=priors, formulas={"density": "x"}), data, order=4)


@slow
def test_sexes_partly_recorded_with_fixes_and_undetected_collars():
    animals = cases.SOME_NEVER_DETECTED
    run = assert_integrated(by_sex(cases.CONTINUOUS_PIXELS), Data(animals=animals), points=4096)
    assert run.draws["N"].min() == 2


@slow
def test_exponential_fixes_and_an_undetected_collar():
    toy = replace(cases.all_identified()[0], detection="exponential")
    animals = cases.FIRST._replace(fixes=[(0.9, 0.2), (2.4, 0.1)]), cases.SECOND, cases.COLLARED
    assert_integrated(toy, Data(animals=animals), points=512)


@slow
@pytest.mark.parametrize("psi", [fixed(0.4), beta(0.001, 1), uniform(0.1, 0.7)], ids=lambda x: x[0])
def test_priors_of_psi(psi):
    assert_integrated(*with_priors(cases.all_identified(), psi=psi))


@slow
@pytest.mark.filterwarnings("ignore:invalid value")  # the oracle's psi, given an impossible N
def test_psi_fixed_at_1_makes_every_slot_an_animal():
    run = assert_integrated(*with_priors(cases.all_identified(), psi=fixed(1)))
    assert (run.draws["N"] == 8).all()


@slow
@pytest.mark.parametrize("continuous", ["metropolis", "nuts"])
def test_no_free_parameter(continuous):
    values = {"sigma": fixed(0.7), "p0": fixed(0.3), "beta_density[cover]": fixed(0.5)}
    case = with_priors(cases.all_identified(cases.CONTINUOUS_PIXELS), **values)
    assert_integrated(*case, points=64, order=4, draws=10_000, continuous=continuous)


@slow
def test_no_slot_is_left_for_an_undetected_animal():
    toy, data = cases.all_identified()
    assert (assert_integrated(replace(toy, M=2), data).draws["N"] == 2).all()


@slow
def test_more_undetected_animals_than_are_placed_at_once():
    toy, data = with_priors(cases.all_identified(), psi=beta(30, 20), p0=beta(3, 200))
    sizes = assert_integrated(replace(toy, M=120), data, points=512).draws["N"] - 2
    assert 0.2 < (sizes > 64).mean() < 0.8


@slow
def test_the_hazard_rate():
    assert_integrated(*cases.hazard_rate_identified())


@slow
@pytest.mark.parametrize("continuous", ["metropolis", "nuts"])
def test_a_mixture_with_a_value_for_each_level(continuous):
    case, draws = cases.mixture_by_level(), 8_000 if continuous == "nuts" else 20_000
    run = assert_integrated(*case, points=8192, draws=draws, continuous=continuous)
    assert (run.draws["sigma[1]"] <= run.draws["sigma[2]"]).all()


@slow
def test_a_mixture_with_a_coefficient():
    assert_integrated(*cases.mixture_by_coefficient(), points=8192)


@slow
def test_nuts_with_a_free_psi_on_continuous_pixels():
    case = with_priors(cases.all_identified(cases.CONTINUOUS_PIXELS), psi=uniform(0.1, 0.7))
    assert_integrated(*case, order=4, draws=4_000, continuous="nuts")


@slow
def test_float64():
    case = cases.all_identified(cases.CONTINUOUS_PIXELS)
    run = assert_integrated(*case, order=4, draws=10_000, precision="float64")
    assert (run.draws["sigma"] != run.draws["sigma"].astype(np.float32)).all()


@slow
def test_each_chain_under_vmap():
    toy, data = cases.all_identified(cases.CONTINUOUS_PIXELS)
    problem = toy_problem(toy, data, algorithm="integrated", chains=2, draws=10_000)
    run = sample(problem, build_sampler, placement=Placement((jax.devices()[0],), 2, True))
    exact = exact_posterior(toy, data, 2048, 4)
    assert np.isin(*run.draws["sigma"]).mean() < 0.01
    for at in range(2):
        draws = {name: values[at : at + 1] for name, values in run.draws.items()}
        alone = replace(run, draws=draws, animals=run.animals[at : at + 1])
        chain = {name: values[0] for name, values in draws.items()}
        comparisons = parameter_comparisons(chain, exact, exact.values)
        assert_means(comparisons | place_comparisons(alone, exact, toy.space))
