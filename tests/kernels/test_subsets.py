"""Work on some of the slots, against the same work on them all."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jscr_kernels.compiling import compiler_options
from jscr_kernels.draws import replace_distinct, replace_distinct_in_turn
from jscr_kernels.near_pairs import near_sums
from jscr_kernels.subsets import Subset

RNG = np.random.default_rng(5)
CHOSEN = RNG.random(700) < 0.4  # several pages, the last of them part full


@pytest.mark.parametrize(
    ("number", "sides"),
    [(32, (9, 9)), (300, (30, 12)), (100, (0, 40))],
    ids=["few", "many", "in a line"],
)
def test_sums_and_their_gradients_are_those_of_every_pair_of_the_chosen_slots(number, sides):
    traps = RNG.uniform(0, sides, (number, 2)).T
    centers, weights = RNG.uniform(-3, np.add(sides, 3), (700, 2)), RNG.normal(size=700)
    exposure = RNG.random(number)

    def pair(squares, exposure, sigma):
        return (exposure * jnp.exp(-squares / (2 * sigma**2))).sum()

    @partial(jax.jit, compiler_options=compiler_options("cpu", False))
    @jax.value_and_grad
    def total(given):
        centers, exposure, sigma = given
        pairs = pair, centers, jnp.asarray(traps)
        return weights @ near_sums(*pairs, exposure, sigma, 6 * sigma, Subset.of(CHOSEN))

    for sigma in (0.7, 20.0):
        gaps = traps - centers[..., None]
        squares = (gaps**2).sum(1)
        each = (weights * CHOSEN)[:, None] * np.exp(-squares / (2 * sigma**2))
        terms = each * exposure
        slopes = (terms[:, None] * gaps).sum(-1) / sigma**2, each.sum(0)
        expected = terms.sum(), *slopes, (terms * squares).sum() / sigma**3
        found = jax.tree.leaves(total((centers, exposure, sigma)))
        for values in zip(found, expected, strict=True):
            np.testing.assert_allclose(*values, rtol=2e-4, atol=2e-4)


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
