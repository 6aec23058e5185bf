"""The search for a normal approximation, on densities whose peaks are known."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import stats

from jscr.mcmc.peak import find_peak

PLAIN = SimpleNamespace(exchange=None)
MEAN = np.array([3, -2, 0.5])
ROOT = np.array([[0.5, 0, 0], [0.09, 0.03, 0], [-1, 0.5, 1]])
GUESS = np.zeros(3), np.full(3, 0.3), np.full(3, 2.0)


def log_normal(points):
    return -(((points - MEAN) @ np.linalg.inv(ROOT).T) ** 2).sum(1) / 2


def assert_is_the_normal(peak):
    assert not peak.going
    np.testing.assert_allclose(peak.mean, MEAN, atol=1e-3)
    whitened = np.linalg.solve(ROOT, peak.root)
    np.testing.assert_allclose(whitened @ whitened.T, np.eye(3), atol=1e-3)


def test_a_correlated_normal_is_found_exactly_from_far_off():
    assert_is_the_normal(find_peak(PLAIN, log_normal, *GUESS))


def test_so_it_is_when_the_search_is_traced():
    search = jax.jit(lambda *guess: find_peak(PLAIN, log_normal, *guess, lax.while_loop))
    assert_is_the_normal(search(*map(jnp.asarray, GUESS)))


def test_a_skewed_density_gets_about_its_mean_and_breadth():
    law = stats.loggamma(3)
    peak = find_peak(PLAIN, lambda x: law.logpdf(x[:, 0]), *np.array([[-6.0], [0.05], [1.5]]))
    assert law.ppf(0.4) < peak.mean[0] < law.ppf(0.6)
    assert 0.8 < abs(peak.root[0, 0]) / law.std() < 1.2


def test_a_first_stencil_that_crosses_a_wall_is_narrowed():
    def walled(points):
        return np.where(points[:, 0] > -0.1, log_normal(points), np.nan)

    assert_is_the_normal(find_peak(PLAIN, walled, *GUESS))


def test_a_density_with_no_peak_ends_the_search_within_its_limits():
    peak = find_peak(PLAIN, lambda x: x.sum(1), *GUESS)
    assert np.isfinite(peak.root).all()
    assert (np.abs(peak.mean) <= 2 * peak.steps + 1e-9).all()


def test_of_a_mixtures_two_peaks_the_higher_is_kept():
    def both(points):
        return np.logaddexp(log_normal(points), log_normal(-points) - 3)

    mirrored = SimpleNamespace(exchange=-np.eye(3), second_start=lambda peak, start: -peak)
    for side in (1, -1):
        assert_is_the_normal(find_peak(mirrored, both, side * MEAN + 0.1, *GUESS[1:]))


def test_no_coordinates_need_no_evaluation():
    assert find_peak(PLAIN, None, *np.zeros((3, 0))).root.shape == (0, 0)
