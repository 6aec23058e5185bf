"""The latent sampler against exact posteriors."""

from dataclasses import replace

import pytest

from tests.support import exact_cases as cases
from tests.support.exact_checks import assert_exact
from tests.support.toy_models import Data

pytestmark = pytest.mark.exact


def test_poisson_counts_by_sex():
    assert_exact(*cases.two_sexes(), algorithm="latent")


@pytest.mark.slow
def test_binary_counts_on_pixels_with_a_density_covariate():
    assert_exact(*cases.binary_on_pixels(), algorithm="latent")


@pytest.mark.slow
def test_bernoulli_counts_are_poisson_binomial():
    assert_exact(*cases.bernoulli_counts(), algorithm="latent")


@pytest.mark.slow
def test_nuts_with_a_trap_covariate_and_a_slope_in_density():
    assert_exact(*cases.sloping(), algorithm="latent", continuous="nuts")


@pytest.mark.slow
def test_the_one_over_n_prior_in_a_polygon_with_a_hole():
    assert_exact(*cases.ring(), algorithm="latent")


@pytest.mark.slow
def test_unknown_marks():
    assert_exact(*cases.unknown_marks(), points=4096, algorithm="latent")


@pytest.mark.slow
def test_bernoulli_counts_beside_known_marks():
    toy, data = cases.bernoulli_counts()
    data = Data(data.counts, (cases.FIRST, cases.COLLARED))
    assert_exact(replace(toy, marks="known", M=9), data, order=4, algorithm="latent")


@pytest.mark.slow
def test_the_cut():
    assert_exact(*cases.cut(), points=512, algorithm="latent", draws=4_000, warmup=1_500)
