"""A CPU compiles other code than an accelerator does, so lowering does not vouch for it."""

from dataclasses import replace

import numpy as np
import pytest

from jscr.mcmc.sampling import sample
from jscr.surveys import build_sampler
from tests.support.example_configs import EXAMPLES, problem_of

pytestmark = [pytest.mark.optimized, pytest.mark.slow]

BRIEF = {"sampler.warmup": 50, "sampler.draws": 20, "sampler.chains": 2}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_compiles_and_its_chains_move(name):
    problem = problem_of(name)
    draws = sample(
        replace(problem, config=problem.config.with_settings(BRIEF)), build_sampler
    ).draws
    assert all(np.isfinite(values).all() for values in draws.values())
    assert np.ptp(problem.total_size(draws)) > 0 or name == "points"
