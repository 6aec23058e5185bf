"""Work on some of the slots, against the same work on them all."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jscr_kernels.compiling import compiler_options
from jscr_kernels.draws import replace_distinct, replace_distinct_in_turn
from jscr_kernels.rates import sum_over_traps
from jscr_kernels.subsets import Subset

RNG = np.random.default_rng(5)
CHOSEN = RNG.random(700) < 0.4  # several pages, the last of them part full


def test_sums_and_their_gradients_are_those_of_the_chosen_slots():
    centers, traps = RNG.uniform(0, 9, (700, 2)), RNG.uniform(0, 9, (2, 32))
    weights, given = RNG.normal(size=700), (jnp.asarray(RNG.random(32)), 1.3)

    def pair(squares, exposure, sigma):
        return (exposure * jnp.exp(-squares / sigma**2)).sum()

    @partial(jax.jit, compiler_options=compiler_options("cpu", False))
    @jax.value_and_grad
    def total(given, weights, subset):
        return weights @ sum_over_traps(pair, jnp.asarray(centers), traps, *given, subset=subset)

    found, expected = total(given, weights, Subset.of(CHOSEN)), total(given, weights * CHOSEN, None)
    for values in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(*values, rtol=1e-4, atol=1e-4)


def test_draws_follow_the_weights_of_the_chosen_slots():
    places, sites, draws = RNG.random(700), np.array([0.2, 0.9, 50.0]), 60_000
    row = np.arange(draws) % 3

    def weigh(place, site):
        return jnp.maximum(1 - jnp.abs(place - site), 0.0)

    choose = jax.jit(lambda *given: Subset.of(CHOSEN).choose(given[0], weigh, *given[1:]))
    slot, drawn = map(np.asarray, choose(RNG.random((2, draws)), places, sites, row))
    assert (drawn == (row < 2)).all()
    for at in range(2):
        found = np.bincount(slot[row == at], minlength=700)
        weights = np.asarray(weigh(places, sites[at]), float)[CHOSEN]
        assert not found[~CHOSEN].any()
        assert stats.chisquare(found[CHOSEN], weights / weights.sum() * draws / 3).pvalue > 1e-3


def test_owners_replaced_in_turn_are_those_of_the_table():
    sizes, owners = np.array([5, 1, 9, 0, 7]), 12
    used = np.arange(9) < sizes[:, None]
    current = np.where(used, RNG.permuted(np.tile(np.arange(owners), (5, 1)), axis=1)[:, :9], -1)
    proposed = np.where(used, RNG.integers(-1, owners, used.shape), -1)
    spans = np.column_stack([np.cumsum(sizes) - sizes, sizes])
    in_turn = jax.jit(replace_distinct_in_turn, static_argnums=3)
    expected = np.asarray(replace_distinct(jnp.asarray(current), jnp.asarray(proposed)))[used]
    assert 0 < (expected == proposed[used]).mean() < 1
    np.testing.assert_array_equal(in_turn(current[used], proposed[used], spans, owners), expected)
