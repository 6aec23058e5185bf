"""`numpyro_nuts` on densities whose moments are known."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jscr_kernels import numpyro_nuts
from tests.support.monte_carlo import assert_means

KEYS = jax.random.split(jax.random.key(0), 10_000)


def test_a_correlated_normal_with_a_scale_that_whitens_it():
    root = np.array([[10.0, 0.0], [0.18, 0.05]])
    mean, covariance = np.array([3.0, -1.0]), root @ root.T
    precision = np.linalg.inv(covariance)
    algorithm = numpyro_nuts(lambda x: -(x - mean) @ precision @ (x - mean) / 2, 0.8, root)

    def step(state, key):
        state, info = algorithm.step(key, state)
        return state, (state.position, info)

    _, (x, info) = jax.lax.scan(step, algorithm.init(jnp.asarray(mean)), KEYS)
    gap = np.asarray(x) - mean
    means = {f"mean {i}": (gap[:, i], 0) for i in (0, 1)}
    products = {ij: (gap[:, ij].prod(1), covariance[ij]) for ij in [(0, 0), (0, 1), (1, 1)]}
    assert_means(means | products)
    np.testing.assert_allclose(info.score, -gap @ precision @ root, atol=1e-3)
    # With the scale transposed, or left out, this step size would diverge.
    assert info.acceptance_rate.mean() > 0.8
    assert not info.is_divergent.any()


def test_a_pytree_in_a_gibbs_sweep_whose_density_changes():
    """exp(a) is Gamma(3, 1), and b and c are normal about it. NUTS sees a and b given c."""

    def sweep(state, key):
        nuts_key, c_key = jax.random.split(key)
        c = jnp.exp(state.position["a"]) + 2 * jax.random.normal(c_key)

        def logdensity(x):
            rate = jnp.exp(x["a"])
            return 3 * x["a"] - rate - ((x["b"] - rate) ** 2).sum() / 8 - (c - rate) ** 2 / 8

        state, _ = numpyro_nuts(logdensity, 0.15).step(nuts_key, state)
        return state, state.position

    start = numpyro_nuts.init({"a": jnp.ones(()), "b": jnp.full(1, 3.0)})
    _, x = jax.lax.scan(sweep, start, KEYS)
    a, b = x["a"] - special.digamma(3), x["b"][:, 0] - 3
    assert_means({"a": (a, 0), "b": (b, 0), "a²": (a**2, special.polygamma(1, 3)), "b²": (b**2, 7)})


def test_a_divergent_step_is_reported_and_keeps_the_position():
    algorithm = numpyro_nuts(lambda x: -(x**2).sum() * 1e8, 1.0)
    state, info = jax.jit(algorithm.step)(KEYS[0], algorithm.init(jnp.zeros(2)))
    assert info.is_divergent
    np.testing.assert_array_equal(state.position, 0)
