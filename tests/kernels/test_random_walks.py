"""The Metropolis steps, on densities whose moments are known."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jscr_kernels import center_walk, coordinate_walk, reflection
from jscr_kernels.draws import unit
from tests.support.monte_carlo import assert_means

KEYS = jax.random.split(jax.random.key(0), 40_000)


def test_the_chosen_coordinates_follow_the_density_and_the_others_stay():
    """The first is Gamma(3, 1), whose log is NaN below 0, and the last is normal about it."""

    def terms(x):
        return [2 * jnp.log(x[0]) - x[0], -((x[2:] - x[0]) ** 2) / 8], x.sum()

    kernel = coordinate_walk.build_kernel((0, 2))

    def step(state, key):
        state, info = kernel(key, state, terms, jnp.array([2.0, 3.0]))
        return state, (state.position, state.cache, info.acceptance_rate)

    start = jnp.array([3.0, 0.25, 3.0])
    _, chain = jax.lax.scan(step, coordinate_walk.WalkState(start, *terms(start)), KEYS)
    x, cache, rates = map(np.asarray, chain)
    assert (x[:, 1] == 0.25).all()
    np.testing.assert_allclose(cache, x.sum(1), atol=1e-4)
    a, b = x[:, 0] - 3, x[:, 2] - 3
    moments = {"a": (a, 0), "b": (b, 0), "aa": (a * a, 3), "ab": (a * b, 3), "bb": (b * b, 7)}
    moved = np.diff(x[:, ::2], axis=0) != 0
    assert_means(moments | {f"rate {i}": (moved[:, i] - rates[1:, i], 0) for i in (0, 1)})


def test_steps_up_and_down_are_alike():
    """A slight drift is lost in the Monte Carlo error of a chain's moments."""
    kernel = coordinate_walk.build_kernel((0,))
    start = coordinate_walk.WalkState(jnp.zeros(1), [jnp.zeros(())], None)
    state, _ = jax.vmap(lambda key: kernel(key, start, lambda _: start[1:], jnp.ones(1)))(KEYS)
    steps = np.asarray(state.position[:, 0])
    assert steps.all()
    assert stats.ks_2samp(steps[::2], -steps[1::2]).pvalue > 1e-4


def test_a_small_ratio_survives_a_huge_total_in_float32():
    current = [jnp.full(10_000, -1e4), jnp.array(-3.0)]
    proposed = [current[0].at[17].add(0.25), jnp.array(-2.875)]
    assert coordinate_walk.log_ratio(proposed, current) == 0.375


def test_each_centre_follows_its_own_density_by_walks_leaps_or_both():
    size, sd = np.array([3.0, 2.0]), 0.7
    homes = np.array([[0.2, 1.0], [2.0, 2.3], [1.5, 0.4]])
    leap_chance = np.array([0.0, 0.4, 1.0])

    def logdensity(centers):
        inside = ((centers > 0) & (centers < size)).all(-1)
        squares = ((centers - homes) ** 2).sum(-1)
        return jnp.where(inside, -squares / (2 * sd**2), -jnp.inf), 2 * centers

    kernel = center_walk.build_kernel(lambda bits: size * unit(bits[..., :2]))

    def step(state, key):
        state, info = kernel(key, state, logdensity, jnp.array([1.5, 0.6, 1.0]), leap_chance)
        return state, (state.position, state.cache, info.walked)

    start = jnp.ones((3, 2))
    _, chain = jax.lax.scan(step, center_walk.CenterState(start, *logdensity(start)), KEYS)
    centers, cache, walked = map(np.asarray, chain)
    np.testing.assert_array_equal(cache, 2 * centers)
    mean, variance = stats.truncnorm(-homes / sd, (size - homes) / sd, homes, sd).stats()
    comparisons = {f"walks of {i}": (walked[:, i], 1 - leap_chance[i]) for i in range(3)}
    for i, axis in np.ndindex(3, 2):
        gap = centers[:, i, axis] - mean[i, axis]
        comparisons[f"mean {i, axis}"] = gap, 0
        comparisons[f"variance {i, axis}"] = gap**2, variance[i, axis]
    assert_means(comparisons)


def test_a_poor_anchor_leaves_each_centres_density_invariant():
    homes, sd = np.array([[0.2, 1.0], [2.0, -1.0]]), 0.7
    anchor = center_walk.Anchor(homes + 0.5, jnp.array([0.8, 1.4]), jnp.array([1.0, 0.6]))
    kernel = center_walk.build_kernel(lambda bits: unit(bits[..., :2]))

    def logdensity(centers):
        return -((centers - homes) ** 2).sum(-1) / (2 * sd**2), ()

    def step(state, key):
        state, _ = kernel(key, state, logdensity, jnp.ones(2), jnp.zeros(2), anchor)
        return state, state.position

    start = jnp.ones((2, 2))
    _, centers = jax.lax.scan(step, center_walk.CenterState(start, *logdensity(start)), KEYS)
    gaps = np.asarray(centers - homes).reshape(-1, 4).T
    assert_means({f"mean {at}": (gap, 0) for at, gap in enumerate(gaps)})
    assert_means({f"variance {at}": (gap**2, sd**2) for at, gap in enumerate(gaps)})


def test_a_reflection_keeps_the_density_though_its_mirror_stretches():
    """Independent draws of Gamma(3, 1) stay so, when reflected by x -> 6 / x."""
    kernel = reflection.build_kernel(0)

    def terms(x):
        return [2 * jnp.log(x[0]) - x[0]], None

    def reflect(key, x):
        state = coordinate_walk.WalkState(x, *terms(x))
        return kernel(key, state, terms, lambda old: 6 / old)[0].position[0]

    before = np.random.default_rng(0).gamma(3, size=(len(KEYS), 1)).astype(np.float32)
    after = np.asarray(jax.vmap(reflect)(KEYS, before))
    assert (after != before[:, 0]).mean() > 0.5
    assert stats.kstest(after, stats.gamma(3).cdf).pvalue > 1e-4
