"""Uniform and categorical draws from raw bits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jscr_kernels.draws import below, choose, choose_in_rows, log_gamma, random_bits, unit
from tests.support.monte_carlo import assert_frequencies

pytestmark = pytest.mark.optimized

EXTREME_BITS = np.array([0, 1, 2**31, 2**32 - 1], np.uint32)


@pytest.fixture(scope="module")
def bits():
    return random_bits(jax.random.key(0), (50_000,))


def test_unit_is_uniform(bits):
    assert stats.kstest(np.asarray(unit(bits)), "uniform").pvalue > 1e-4


def test_neighbouring_draws_and_keys_are_independent():
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), jnp.arange(20_000))
    thirds = np.asarray(3 * unit(jax.vmap(lambda key: random_bits(key, (2, 2)))(keys)), int)
    assert_frequencies(thirds.reshape(-1, 4) @ 3 ** np.arange(4), np.ones(81))
    assert_frequencies(thirds[:, 0].reshape(-1, 4) @ 3 ** np.arange(4), np.ones(81))


@pytest.mark.parametrize("wide", [False, True])
def test_unit_is_never_0_or_1(wide):
    with jax.enable_x64(wide):
        values = np.asarray(unit(jnp.asarray(EXTREME_BITS)))
    assert ((values > 0) & (values < 1)).all()


def test_below_is_uniform(bits):
    assert_frequencies(below(bits, 7), np.ones(7))


def test_below_reaches_numbers_that_float32_cannot_hold(bits):
    limit = 2**26 + 1
    drawn = np.asarray(below(bits, limit))
    assert drawn.max() < limit
    assert_frequencies(drawn[drawn > 2**25] % 4, np.ones(4))


@pytest.mark.parametrize("limit", [0, 1])
def test_below_gives_0_where_there_is_no_choice(limit):
    assert not below(jnp.asarray(EXTREME_BITS), limit).any()


@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e25])
def test_choose_follows_the_weights(bits, scale):
    weights = np.array([0, 2, 0.5, 0, 0, 1, 3, 0])
    assert_frequencies(choose(unit(bits), jnp.asarray(scale * weights)), weights)


@pytest.mark.parametrize("options", [2, 5, 41])
def test_choose_in_rows_follows_the_weights_of_each_draws_row(bits, options):
    weights = np.random.default_rng(0).uniform(0.2, 2, (3, options))
    weights[0, 2::3], weights[1, 16:32], weights[2] = 0, 0, 0
    row = np.arange(len(bits)) % 3
    chosen, found = map(np.asarray, jax.jit(choose_in_rows)(unit(bits), weights, row))
    np.testing.assert_array_equal(found, row < 2)
    for at in (0, 1):
        assert_frequencies(chosen[row == at], weights[at])


def test_rounding_never_chooses_an_option_of_no_weight():
    generator, rows = np.random.default_rng(0), np.arange(2_000)
    weights = generator.lognormal(0, 3, (len(rows), 37)) * generator.integers(
        2, size=(len(rows), 37)
    )
    for extreme in unit(jnp.asarray(EXTREME_BITS)):
        uniform = jnp.full(len(rows), extreme)
        assert weights[rows, jax.jit(choose)(uniform, weights)].all()
        assert weights[rows, jax.jit(choose_in_rows)(uniform, weights, rows)[0]].all()


def test_choose_takes_the_first_if_nothing_has_weight():
    assert choose(jnp.array(0.7), jnp.zeros(5)) == 0


@pytest.mark.parametrize("shape", [0.001, 0.4, 1, 2.5, 300, 1e6])
def test_log_gamma_has_its_distribution(shape):
    draws = jax.jit(log_gamma)(jax.random.key(0), jnp.full(50_000, shape, float))
    assert stats.kstest(np.asarray(draws, float), stats.loggamma(shape).cdf).pvalue > 1e-4
