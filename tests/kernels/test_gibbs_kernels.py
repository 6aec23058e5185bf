"""`inclusion_gibbs` and `pixel_gibbs` against the conditionals that they should draw from."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jscr_kernels import inclusion_gibbs, pixel_gibbs
from tests.support.monte_carlo import assert_frequencies

KEYS = jax.random.split(jax.random.key(0), 20_000)


def many_steps(algorithm, position):
    """Independent steps from one position."""
    state, info = jax.jit(jax.vmap(algorithm.step, (0, None)))(KEYS, algorithm.init(position))
    return np.asarray(state.position), jax.tree.map(lambda values: values[0], info)


def test_every_z_is_drawn_independently_with_its_own_odds():
    present, absent = np.array([-1.0, 0.3, -200.0]), np.array([0.5, -1.2, -201.0])
    algorithm = inclusion_gibbs(lambda z: jnp.where(z, present, absent))
    z, info = many_steps(algorithm, np.array([True, False, True]))
    chance = special.expit(present - absent)
    np.testing.assert_allclose(info.probability, chance, rtol=1e-5)
    assert_frequencies(z @ [4, 2, 1], np.einsum("i,j,k", *np.c_[1 - chance, chance]).ravel())


def test_an_impossible_z_is_never_drawn_and_undefined_odds_change_nothing():
    present = np.array([-np.inf, -90.0, np.nan, np.nan, -np.inf])
    absent = np.array([-90.0, -np.inf, 0.0, 0.0, -np.inf])
    algorithm = inclusion_gibbs(lambda z: jnp.where(z, present, absent))
    z, _ = many_steps(algorithm, np.array([True, False, True, False, True]))
    assert (z == [False, True, True, False, True]).all()


@pytest.mark.parametrize("block", [1, 4, 1024])
def test_pixels_are_drawn_in_proportion_whatever_the_block(block):
    # Eleven pixels leave the last block of four short.
    logs = np.random.default_rng(0).normal(size=(3, 11)) + np.array([[0], [-500], [80]])
    logs[1, :4], logs[2, 5] = -np.inf, np.nan

    def logdensity(pixels):
        assert len(pixels) <= block
        return jnp.asarray(logs)[:, pixels]

    drawn, info = many_steps(pixel_gibbs(logdensity, 11, block), np.zeros(3, int))
    defined = np.where(np.isnan(logs), -np.inf, logs)
    chances = special.softmax(defined, axis=1)
    np.testing.assert_allclose(info.log_normalizer, special.logsumexp(defined, 1), rtol=1e-5)
    assert_frequencies(11 * drawn[:, 0] + drawn[:, 1], np.outer(*chances[:2]).ravel())
    assert_frequencies(drawn[:, 2], chances[2])


def test_an_animal_with_zero_density_everywhere_keeps_its_pixel():
    algorithm = pixel_gibbs(lambda pixels: jnp.full((2, len(pixels)), -jnp.inf), 9, block=4)
    state, _ = algorithm.step(KEYS[0], algorithm.init(np.array([7, 2])))
    np.testing.assert_array_equal(state.position, [7, 2])
