"""The sampler of plots against enumeration, quadrature and the prior."""

import jax
import pytest

from jscr.surveys.plot_counts import spreading
from tests.support.monte_carlo import assert_means
from tests.surveys.plot_counts import plot_cases as cases
from tests.surveys.plot_counts.plot_surveys import sample

pytestmark = pytest.mark.exact

SWEEPS = 40_000


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("case", "continuous", "float64"),
    [
        (cases.removal_declining, "metropolis", False),
        (cases.distance_with_trend, "metropolis", False),
        slow(cases.binomial_with_density, "metropolis", False),
        slow(cases.double_observer, "nuts", False),
        slow(cases.polygons_on_pixels, "metropolis", True),
        slow(cases.no_data, "metropolis", False),
    ],
)
def test_the_chain_has_the_exact_means(case, continuous, float64):
    problem, exact = case()
    with jax.enable_x64(float64):
        draws = sample(problem, SWEEPS, continuous)
    assert_means(cases.comparisons(problem, draws, exact))


@pytest.mark.slow
@pytest.mark.parametrize("case", [cases.distance_with_trend, cases.polygons_on_pixels])
def test_it_has_them_where_the_further_steps_of_tau_take_several_pages(case, monkeypatch):
    monkeypatch.setattr(spreading, "_SLOTS_PER_PAGE", 2)
    problem, exact = case()
    assert_means(cases.comparisons(problem, sample(problem, SWEEPS), exact))
