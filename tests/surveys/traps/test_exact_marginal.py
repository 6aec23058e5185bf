"""The marginal sampler against exact posteriors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.support import exact_cases as cases
from tests.support.exact_checks import assert_exact
from tests.support.monte_carlo import assert_means
from tests.support.toy_fits import fit
from tests.support.toy_models import Data, Space, Toy, beta, fixed, lattice

pytestmark = pytest.mark.exact

# The first three tests share one compilation.


@pytest.mark.optimized
def test_poisson_counts_in_a_polygon_with_a_hole():
    assert_exact(*cases.ring(), algorithm="marginal")


@pytest.mark.optimized
def test_no_marked_animals_give_the_count_models_posterior():
    toy, data = cases.ring()
    assert_exact(replace(toy, marks="known"), data, algorithm="marginal", seed=2)


@pytest.mark.optimized
def test_no_effort_returns_the_priors():
    toy, _ = cases.ring()
    toy = replace(toy, effort=0 * toy.effort)
    draws = fit(toy, Data(cases.NOTHING), centers=False, algorithm="marginal", draws=100_000).draws
    # The 1/N prior leaves all but one draw in 500 at N = 0.
    sizes = stats.betabinom(toy.M, *toy.priors["psi"].distribution.args)
    comparisons = {f"P(N > {n})": (draws["N"][0] > n, sizes.sf(n)) for n in (0, 1)}
    for name in ("sigma", "lam0"):
        for level in (0.1, 0.5, 0.9):
            below = draws[name][0] < toy.priors[name].quantile(level)
            comparisons[f"{name} below its {level} quantile"] = below, level
    assert_means(comparisons)


def test_binary_counts_on_pixels_with_a_density_covariate():
    assert_exact(*cases.binary_on_pixels(), algorithm="marginal")


@pytest.mark.slow
def test_sigma_and_lam0_by_sex():
    assert_exact(*cases.two_sexes(), algorithm="marginal")


def test_nuts_with_a_trap_covariate_and_a_slope_in_density():
    assert_exact(*cases.sloping(), algorithm="marginal", continuous="nuts", draws=20_000)


@pytest.mark.optimized
def test_one_animal_explains_a_trap_in_float32_with_no_free_parameter():
    """Taking that animal's rate from the sum leaves rounding, far above the others' rates."""
    space = Space("pixels", lattice(8, 1))
    traps = np.array([[0.6, 0.5], [7.3, 0.6]])
    priors = {"sigma": fixed(0.45), "lam0": fixed(3), "psi": beta(1, 3)}
    toy = Toy(space, traps, np.ones((2, 1)), 6, priors)
    data = Data(np.array([[4], [1]]))
    run = assert_exact(toy, data, points=1, algorithm="marginal", precision="float32")
    # No lone animal could reach both traps. Rounding lets its partner die once in a million tries.
    assert (run.draws["N"] < 2).mean() < 2e-4


@pytest.mark.slow
def test_float64():
    assert_exact(*cases.sloping(), algorithm="marginal", precision="float64")


@pytest.mark.slow
def test_binary_counts_by_sex_with_nuts():
    assert_exact(*cases.two_sexes("binary"), algorithm="marginal", continuous="nuts")


@pytest.mark.slow
def test_staggered_pixels():
    toy, data = cases.binary_on_pixels()
    middles = toy.space.middles + np.outer(toy.space.middles[:, 1] > 1, [0.5, 0])
    toy = replace(toy, space=replace(toy.space, middles=middles))
    assert_exact(toy, data, algorithm="marginal")


@pytest.mark.slow
def test_coordinates_far_from_the_origin():
    toy, data = cases.ring()
    shift = np.array([500_000, 6_000_000])
    space = replace(toy.space, middles=toy.space.middles + shift)
    assert_exact(replace(toy, space=space, traps=toy.traps + shift), data, algorithm="marginal")
