"""The latent variables of records: their owners, and their times of first arrival."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jscr_kernels.draws import first_arrivals, replace_distinct

pytestmark = pytest.mark.optimized


@pytest.mark.parametrize("records", [1, 2, 3])
def test_replacing_owners_keeps_the_distribution_of_distinct_owners(records):
    """The whole matrix of transitions, with the unused ranks padded."""
    weights = np.array([0.1, 0.2, 0.3, 0.4])
    states = list(itertools.permutations(range(4), records))
    offers = list(itertools.product(range(4), repeat=records))
    before, offered = np.array(list(itertools.product(states, offers))).transpose(1, 0, 2)
    padded = (jnp.pad(x, ((0, 0), (0, 4 - records)), constant_values=-1) for x in (before, offered))
    after = np.asarray(replace_distinct(*padded))
    assert (after[:, records:] == -1).all()

    transitions = np.zeros((len(states), len(states)))
    for old, offer, new in zip(before, offered, after[:, :records], strict=True):
        transitions[states.index(tuple(old)), states.index(tuple(new))] += weights[offer].prod()
    law = weights[np.array(states)].prod(1)
    from_any_start = np.linalg.matrix_power(transitions, 2_000)
    np.testing.assert_allclose(from_any_start, np.tile(law / law.sum(), (len(states), 1)))


def test_a_record_with_no_proposal_keeps_its_owner():
    after = replace_distinct(jnp.array([[2, 0, 1]]), jnp.array([[-1, 3, -1]]))
    np.testing.assert_array_equal(after, [[2, 3, 1]])


@pytest.mark.parametrize("expected", [0.0, 1e-9, 0.7, 5.0, 1e4])
def test_a_first_arrival_is_exponential_and_within_its_occasion(expected):
    times = np.asarray(first_arrivals(jax.random.key(0), jnp.full(20_000, expected)), float)
    law = stats.truncexpon(expected, scale=1 / expected) if expected else stats.uniform()
    assert ((times > 0) & (times <= 1)).all()
    assert stats.kstest(times, law.cdf).pvalue > 1e-4
