"""A seed gives the surveys and the chains that it gave when the figures were recorded."""

import jax
import pytest

from tests.pinned import figures
from tests.support.example_configs import EXAMPLES

PINNED = figures.recorded()

pytestmark = pytest.mark.skipif(
    PINNED["jax"] != jax.__version__, reason="another JAX may draw other numbers from a seed"
)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_seed_gives_the_same_survey(name):
    found = figures.survey_figures(figures.simulated(name))
    assert found == pytest.approx(PINNED["surveys"][name], rel=1e-4)


@pytest.mark.pinned
@pytest.mark.parametrize("run", figures.RUNS)
def test_a_seed_gives_the_same_chains(run):
    """One Metropolis step that rounds the other way parts two chains, so use one machine."""
    found = figures.fit_figures(figures.short_fit(run))
    assert found == pytest.approx(PINNED["fits"][run], rel=1e-3, abs=1e-4)


@pytest.mark.pinned
@pytest.mark.parametrize("name", figures.WITH_A_DENSITY)
def test_the_log_density_has_the_same_value_and_gradient(name):
    found = figures.density_figures(name)
    assert found == pytest.approx(PINNED["densities"][name], rel=1e-3, abs=1e-3)
