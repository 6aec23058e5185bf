"""Births and deaths in blocks, against a population whose every state is enumerated."""

from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import gammaln, softmax

from jscr_kernels import birth_death, block_flips
from jscr_kernels.draws import below
from tests.support.monte_carlo import assert_means

pytestmark = pytest.mark.optimized

ROOM = 5
SHARES = np.array([0.7, 0.3])
# By class and site. The third site is outside the space.
WEIGHTS = np.array([[2.0, 0.6, 0.0], [0.9, 1.8, 0.0]])
RATES = np.array([[[1.0, 0.1], [0.3, 0.8], [9, 9]], [[0.2, 0.2], [1.5, 0.4], [9, 9]]])
COUNTS = np.array([3, 1])
SIZES = np.array([4, 1, 2, 0.7, 3, 5])


def log_likelihood(sums, xp=jnp):
    return (COUNTS * xp.log(sums + 0.4) - sums).sum()


def exact():
    """Each way to fill the four kinds of animal, and its probability."""
    states = np.array([n for n in product(range(ROOM + 1), repeat=4) if sum(n) <= ROOM])
    sizes, each = states.sum(1), (SHARES[:, None] * WEIGHTS[:, :2] / 3).ravel()
    orders = gammaln(sizes + 1) - gammaln(states + 1).sum(1)
    fits = [log_likelihood(n @ RATES[:, :2].reshape(4, 2), np) for n in states]
    return states, softmax(np.log(SIZES[sizes]) + orders + states @ np.log(each) + fits)


@partial(jax.jit, static_argnames="batched")
def chain(most, batched):
    """Three steps between draws, so that the direction and the queue are often cut short."""
    target = birth_death.Target(
        rates=lambda center, kind: jnp.array(RATES)[kind, center[0].astype(int)],
        log_likelihood=log_likelihood,
        log_weight=lambda center, kind: jnp.log(jnp.array(WEIGHTS))[kind, center[0].astype(int)],
        log_growth=lambda size: jnp.diff(jnp.log(SIZES))[size],
        propose=lambda bits: below(bits[:, :2], 3).astype(float),
        shares=jnp.array(SHARES),
    )
    kernel = block_flips.build_kernel(steps=3, largest=3, batched=batched)

    def step(state, key):
        state, _ = kernel(key, state, target, most)
        centers, classes, _ = state.population
        kinds = jax.nn.one_hot(2 * classes + centers[:, 0].astype(int), 4)
        return state, (state.population.present @ kinds, state.sums)

    nobody = birth_death.Population(jnp.zeros((ROOM, 2)), jnp.zeros(ROOM, int), jnp.int32(0))
    start = birth_death.init(nobody, jnp.zeros(2), target)
    return jax.lax.scan(step, start, jax.random.split(jax.random.key(most), 150_000))[1]


@pytest.mark.parametrize(("most", "batched"), [(1, False), (2, False), (3, False), (3, True)])
def test_every_state_has_its_exact_probability(most, batched):
    drawn, sums = jax.device_get(chain(most, batched))
    np.testing.assert_allclose(sums, drawn @ RATES[:, :2].reshape(4, 2), atol=0.01)
    states, chances = exact()
    comparisons = {
        str(state): ((drawn == state).all(1), chance)
        for state, chance in zip(states, chances, strict=True)
        if chance > 0.01
    }
    for size in range(ROOM + 1):
        comparisons[f"N = {size}"] = drawn.sum(1) == size, chances[states.sum(1) == size].sum()
    assert_means(comparisons)
