"""Records in bursts against SciPy, and against their definition as visits of log-series length."""

import jax
import numpy as np
import pytest
from scipy import stats

from jscr.components.observation import OBSERVATIONS
from jscr.components.observation.negative_binomial import log_bursts, visits_per_record

MODEL = OBSERVATIONS["negative-binomial"]
COUNTS, RATES = np.array([0.0, 1, 2, 7, 60])[:, None], np.array([1e-6, 0.02, 1.5, 40])


def exact(dispersion, effort=2.0):
    return stats.nbinom.logpmf(COUNTS, effort * RATES / (dispersion - 1), 1 / dispersion)


@pytest.mark.parametrize("dispersion", [1.01, 3.0, 200.0])
def test_its_probabilities_are_scipys(dispersion):
    found = MODEL.log_chance(COUNTS, RATES, 2.0, dispersion=dispersion)
    np.testing.assert_allclose(found, exact(dispersion), rtol=1e-7, atol=1e-7)


def test_in_float32_it_becomes_poisson_as_the_dispersion_nears_one():
    def log_chance(dispersion):
        return MODEL.log_chance(COUNTS, jax.numpy.asarray(RATES[1:]), 2.0, dispersion=dispersion)

    poisson, compiled = stats.poisson.logpmf(COUNTS, 2 * RATES[1:]), jax.jit(log_chance)
    np.testing.assert_allclose(compiled(1.0), poisson, rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(compiled(3.0), exact(3.0)[:, 1:], rtol=1e-4, atol=1e-3)


def test_its_draws_have_that_distribution():
    draws = MODEL.simulate(np.random.default_rng(0), np.full(20_000, 0.75), 2.0, dispersion=3.0)
    law = stats.nbinom(1.5 / 2, 1 / 3)
    expected = 20_000 * np.append(law.pmf(np.arange(10)), law.sf(9))
    assert stats.chisquare(np.bincount(np.minimum(draws, 10)), expected).pvalue > 1e-3


def test_visits_leave_log_series_numbers_of_records():
    lengths, dispersions = np.array([1, 4, 2, 1, 9]), np.array([1.2, 3.0, 25.0])
    law = stats.logser(1 - 1 / dispersions)
    np.testing.assert_allclose(visits_per_record(dispersions), 1 / law.mean())
    found = sum(log_bursts(lengths.sum(), len(lengths), dispersions)) - np.log(lengths).sum()
    np.testing.assert_allclose(found, law.logpmf(lengths[:, None]).sum(0))
