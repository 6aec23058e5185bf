"""Independence Metropolis-Hastings and its proposal, against SciPy's distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jscr_kernels import independence
from jscr_kernels.draws import choose_by_logs, random_bits, unit
from tests.support.monte_carlo import MAX_ERRORS, assert_frequencies

FREEDOM = (10, 10, 10, 2)
SHARES = np.array([0.4, 0.1, 0.3, 0.2])
MEANS = np.array([[0, 0], [3, 1], [-1, 4], [1, -2.0]])
ROOTS = np.array(
    [[[1, 0], [2, 0.5]], [[0.3, 0], [0, 2]], [[2, 0], [-1, 1]], [[1.5, 0], [1, 3]]], float
)
MIXTURE = independence.Mixture(SHARES, MEANS, ROOTS)
sample = jax.jit(independence.sample, static_argnums=2)
log_density = jax.jit(independence.log_density)
accept_in_turn = jax.jit(independence.accept_in_turn)


def components():
    return zip(SHARES, MEANS, ROOTS, FREEDOM, strict=True)


def test_the_density_is_a_mixture_of_scipys_t_distributions():
    points = np.random.default_rng(0).standard_cauchy((4000, 2)) * 5
    logs = [
        np.log(share) + stats.multivariate_t(mean, root @ root.T, freedom).logpdf(points)
        for share, mean, root, freedom in components()
    ]
    np.testing.assert_allclose(log_density(MIXTURE, points), special.logsumexp(logs, 0), rtol=1e-5)


def test_draws_have_that_distribution_in_every_direction_and_in_the_tails():
    draws = np.asarray(sample(jax.random.key(0), MIXTURE, 100_000))
    edges = np.array([-np.inf, -60, -20, *np.arange(-8, 9), 20, 60, np.inf])
    for way in np.array([[1, 0], [0, 1], [0.8, 0.6], [0.9, -0.4]]):
        below = sum(
            share * stats.t(freedom, mean @ way, np.linalg.norm(way @ root)).cdf(edges)
            for share, mean, root, freedom in components()
        )
        assert_frequencies(np.searchsorted(edges, draws @ way) - 1, np.diff(below))


def test_a_first_proposal_has_the_covariance_of_any_root():
    root = np.array([[1, 2], [-3, 0.5]])
    shares, means, roots = jax.jit(independence.around)(MEANS[1], root)
    assert shares.sum() == pytest.approx(1)
    np.testing.assert_allclose(means, [MEANS[1]] * 4, rtol=1e-6)
    np.testing.assert_allclose(roots[:3], [np.linalg.cholesky(root @ root.T)] * 3, rtol=1e-5)
    assert (np.diag(roots[3]) > np.diag(roots[0])).all()


def test_accepting_in_turn_leaves_a_skewed_target_invariant():
    rng, target, proposal = np.random.default_rng(0), stats.gamma(2), stats.t(3, 0.5, 2)
    points = np.vstack([target.rvs(20_000, rng), proposal.rvs((5, 20_000), rng)])
    logs = target.logpdf(points) - proposal.logpdf(points)
    chosen, rates = map(np.asarray, accept_in_turn(jax.random.key(0), logs))
    for states in np.take_along_axis(points, chosen, 0):
        assert stats.kstest(states, target.cdf).pvalue > 1e-4
    moved = chosen == np.arange(1, 6)[:, None]
    assert moved.mean() > 0.3
    assert abs((moved - rates).mean()) < 4 * 0.5 / np.sqrt(moved.size)


def test_an_impossible_candidate_is_never_entered_and_always_left():
    logs = jnp.array([np.nan, -np.inf, np.nan, -1e30, np.nan, -np.inf, 0])
    chosen, rates = accept_in_turn(jax.random.key(0), logs)
    assert chosen.tolist() == [0, 0, 3, 3, 3, 6]
    assert rates.tolist() == [0, 0, 1, 0, 0, 1]


def log_banana(points):
    return stats.norm.logpdf(points[:, 0]) + stats.norm.logpdf(points[:, 1], points[:, 0] ** 2, 0.4)


def weighted(mixture, log_target, seed):
    points = np.asarray(sample(jax.random.key(seed), mixture, 4000))
    return points, (log_target(points) - log_density(mixture, points)).astype(np.float32)


@pytest.fixture(scope="module")
def first():
    """With the banana's own mean and covariance."""
    return jax.jit(independence.around)(np.array([0, 1.0]), np.diag([1, 1.47]))


def test_refitting_learns_a_banana_whatever_the_draws_that_are_left_out(first):
    mixture = first
    for seed in range(3):
        points, logs = map(np.array, weighted(mixture, log_banana, seed))
        points[:3], logs[:3] = np.nan, [np.nan, -np.inf, np.inf]
        mixture = independence.refit(mixture, points, logs)
    x, noise = np.random.default_rng(0).standard_normal((2, 4000))
    exact = np.column_stack([x, x**2 + 0.4 * noise])
    gains = np.asarray(log_density(mixture, exact) - log_density(first, exact))
    assert gains.mean() > MAX_ERRORS * stats.sem(gains) > 0


@pytest.mark.parametrize("used", [0, 1, 60])
def test_refitting_keeps_a_proposal_that_is_the_target(first, used):
    points, logs = map(np.array, weighted(first, lambda x: log_density(first, x), 0))
    logs[used:] = -np.inf
    jax.tree.map(np.testing.assert_array_equal, independence.refit(first, points, logs), first)


@pytest.mark.parametrize("options", [9, 33, 600])
def test_choosing_by_logs_at_each_depth_of_the_tree(options):
    rng = np.random.default_rng(options)
    weights = rng.uniform(0.3, 1, (2, options)) * (rng.random((2, options)) < 0.7)
    third = options // 3
    weights[:, third : third + 2], weights[0, :third], weights[1, 2 * third :] = 1, 0, 0
    with np.errstate(divide="ignore"):
        logs = np.log(weights) + np.array([[500], [-500]])

    @jax.jit
    def draw(key):
        bits = random_bits(key, (30_000, 2)).at[:2].set(np.array([[0], [2**32 - 1]], np.uint32))
        return choose_by_logs(unit(bits), jnp.asarray(logs), jnp.arange(2))

    for draws, own in zip(np.asarray(draw(jax.random.key(0))).T, weights, strict=True):
        assert_frequencies(draws, own)
