"""Exact posteriors where idle slots sit sweeps out, as they otherwise do only in large surveys."""

from dataclasses import replace

import pytest

from jscr.surveys.traps import sampler
from jscr.surveys.traps.sampler import sweep
from tests.support import exact_cases as cases
from tests.support.exact_checks import assert_exact
from tests.support.sequence_cases import survey
from tests.support.toy_fits import pin_tiling

pytestmark = pytest.mark.exact


@pytest.fixture(autouse=True)
def _picking_slots(monkeypatch):
    monkeypatch.setattr(sampler, "PAIRS_TO_PICK", 0)


def test_bernoulli_counts():
    assert_exact(*cases.bernoulli_counts(), algorithm="latent")


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["latent", "marginal", "local"])
def test_unknown_marks_with_sexes_and_unidentified_totals(algorithm, monkeypatch):
    pin_tiling(monkeypatch, width=1.3, max_sigma=10.0, capacity=8)
    assert_exact(*cases.unknown_marks(), points=4096, algorithm=algorithm, draws=30_000)


@pytest.mark.slow
def test_binary_counts_by_sex():
    assert_exact(*cases.two_sexes("binary"), algorithm="latent")


@pytest.mark.slow
def test_nuts_with_a_trap_covariate_and_a_slope_in_density():
    assert_exact(*cases.sloping(), algorithm="latent", continuous="nuts", draws=20_000)


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["multi-catch", "area"])
def test_behavioural_responses(observation):
    toy, data = survey(observation, "bk", losses=False)
    toy, data = replace(toy, M=9), data._replace(animals=data.animals[1:])
    assert_exact(toy, data, algorithm="latent", draws=20_000)


@pytest.mark.slow
def test_every_animal_identified():
    assert_exact(*cases.all_identified(), algorithm="latent")


@pytest.mark.slow
def test_few_candidates_where_pixels_are_drawn_exactly(monkeypatch):
    """Candidates are chosen by z, so no centre may have moved since then with z summed out."""
    monkeypatch.setattr(sweep, "tuned_candidacy", lambda real: 0 * real + 0.1)
    monkeypatch.setattr(sweep, "_CENTER_STEPS", {"marked": 1})
    assert_exact(*cases.all_identified(), algorithm="latent", draws=100_000)
