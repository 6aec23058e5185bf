"""The hazard-rate detection function against exact posteriors."""

import pytest

from tests.support import exact_cases as cases
from tests.support.exact_checks import assert_exact
from tests.support.toy_fits import pin_tiling

pytestmark = [pytest.mark.exact, pytest.mark.slow]


@pytest.fixture(autouse=True)
def _small_tiles(monkeypatch):
    pin_tiling(monkeypatch, width=1.3, max_sigma=10.0, capacity=8)


@pytest.mark.parametrize("algorithm", ["marginal", "local", "tiled", "latent"])
def test_counts(algorithm):
    draws = 300_000 if algorithm == "latent" else 40_000  # whose N moves slowly here
    run = assert_exact(*cases.hazard_rate_counts(), algorithm=algorithm, draws=draws)
    assert (run.draws["shape"] < 2).mean() > 0.1


def test_every_animal_identified():
    case = cases.hazard_rate_identified(cases.CONTINUOUS_PIXELS)
    assert_exact(*case, order=6, algorithm="latent")


def test_collars_on_a_detected_and_an_undetected_animal():
    case = cases.hazard_rate_collars()
    assert_exact(*case, points=512, draws=10_000, algorithm="latent")
