"""The share of a detection function's area within a distance, against SciPy's distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jscr
from jscr.components.detection import DETECTION_FUNCTIONS

SIGMA = 30.0
DISTANCES = np.append(0, np.geomspace(1e-6, 1e6, 400))  # in sigmas


class PowerExponential(jscr.DetectionFunction):
    def log_detection(self, squared_distance, sigma, kappa):
        xp = jscr.array_namespace(squared_distance, sigma, kappa)
        return -(xp.maximum(squared_distance / sigma**2, 1e-30) ** (kappa / 2))


@pytest.mark.parametrize(
    ("function", "own", "law"),
    [
        (DETECTION_FUNCTIONS["half-normal"], {}, stats.rayleigh()),
        (DETECTION_FUNCTIONS["exponential"], {}, stats.gamma(2)),
        (PowerExponential(), {"kappa": 3.0}, stats.gengamma(2 / 3, 3)),
    ],
    ids=["half-normal", "exponential", "by quadrature"],
)
def test_it_is_the_distribution_of_an_animals_distance(function, own, law):
    squares, expected = (SIGMA * DISTANCES) ** 2, law.cdf(DISTANCES)
    np.testing.assert_allclose(function.share_within(squares, SIGMA, **own), expected, rtol=1e-5)

    each = jax.value_and_grad(lambda x, sigma, own: function.share_within(x, sigma, **own), 1)
    found, slopes = jax.jit(jax.vmap(each, (0, None, None)))(jnp.array(squares), SIGMA, own)
    np.testing.assert_allclose(found, expected, rtol=2e-5)
    np.testing.assert_allclose(SIGMA * slopes, -DISTANCES * law.pdf(DISTANCES), atol=1e-4)
