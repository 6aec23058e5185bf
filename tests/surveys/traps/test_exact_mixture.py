"""The mixture h2 against exact posteriors, whose priors are truncated by plain rejection."""

from dataclasses import replace

import pytest

from tests.support import exact_cases as cases
from tests.support.exact_checks import assert_exact
from tests.support.toy_fits import pin_tiling
from tests.support.toy_models import fixed

pytestmark = [pytest.mark.exact, pytest.mark.slow]


@pytest.mark.parametrize("continuous", ["metropolis", "nuts"])
def test_a_value_for_each_level(continuous):
    case = cases.mixture_by_level()
    run = assert_exact(*case, points=8192, algorithm="latent", continuous=continuous)
    assert (run.draws["sigma[1]"] <= run.draws["sigma[2]"]).all()


def test_a_coefficient():
    assert_exact(*cases.mixture_by_coefficient(), points=8192, algorithm="latent")


@pytest.mark.parametrize("level", [1, 2])
def test_one_level_fixed(level):
    toy, data = cases.mixture_by_level()
    toy = replace(toy, priors=toy.priors | {f"sigma[{level}]": fixed(0.75)})
    assert_exact(toy, data, points=4096, algorithm="latent")


@pytest.mark.parametrize("algorithm", ["marginal", "local", "tiled", "latent"])
def test_counts(algorithm, monkeypatch):
    pin_tiling(monkeypatch, width=1.3, max_sigma=10.0, capacity=8)
    assert_exact(*cases.mixture_counts(), points=8192, algorithm=algorithm)
