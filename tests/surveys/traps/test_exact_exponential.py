"""The exponential detection function against exact posteriors, under every sampler."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import exact_cases as cases
from tests.support.exact_checks import assert_exact, parameter_comparisons
from tests.support.exact_posterior import exact_posterior
from tests.support.monte_carlo import assert_means
from tests.support.toy_fits import pin_tiling
from tests.support.toy_models import Data, Space, Toy, beta, gamma, lattice, log_normal

pytestmark = pytest.mark.exact

SAMPLERS = ("marginal", "local", "tiled", "latent")
ORDER = 6  # of the Gauss rule: e has a cusp at each trap


def exponential(toy, data):
    return replace(toy, detection="exponential"), data


def strip():
    """So long that each tile's window leaves a trap out, though it reaches 18 sigma."""
    traps = np.array([[1.2, 0.4], [2.9, 0.8], [9.4, 0.5], [18.3, 0.2]])
    effort = np.array([[0.4, 2.5], [1.5, 0.7], [1, 2], [0, 1]])
    priors = {"sigma": log_normal(0.4, 0.4), "lam0": gamma(6, 3), "psi": beta(2, 3)}
    toy = Toy(Space("pixels", lattice(20, 1)), traps, effort, 7, priors)
    return exponential(toy, Data(np.array([[1, 2], [0, 1], [0, 0], [0, 1]])))


@pytest.mark.parametrize(
    "algorithm",
    [pytest.param(name, marks=() if name == "marginal" else pytest.mark.slow) for name in SAMPLERS],
)
def test_poisson_counts(algorithm, monkeypatch):
    pin_tiling(monkeypatch, width=3.0, max_sigma=0.5, capacity=8)
    toy, data = strip()
    run = assert_exact(toy, data, algorithm=algorithm, draws=60_000)
    assert 0.2 < (run.draws["sigma"] > 0.5).mean() < 0.8  # with the windows, and without
    # The chain is long enough to tell the two functions apart.
    normal = exact_posterior(replace(toy, detection="half-normal"), data, points=2048)
    chain = {name: values[0] for name, values in run.draws.items()}
    with pytest.raises(AssertionError, match="standard errors"):
        assert_means(parameter_comparisons(chain, normal, ["N", "sigma", "lam0"]))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", SAMPLERS)
class TestEverySampler:
    @pytest.fixture(autouse=True)
    def _small_tiles(self, monkeypatch):
        pin_tiling(monkeypatch, width=1.3, max_sigma=10.0, capacity=8)

    def test_binary_counts_by_sex(self, algorithm):
        assert_exact(*exponential(*cases.two_sexes("binary")), order=ORDER, algorithm=algorithm)

    def test_known_marks_with_telemetry(self, algorithm):
        assert_exact(*exponential(*cases.known_marks()), order=ORDER, algorithm=algorithm)

    def test_unknown_marks_with_telemetry_and_latent_sex(self, algorithm):
        assert_exact(*exponential(*cases.unknown_marks()), points=4096, algorithm=algorithm)


@pytest.mark.slow
def test_bernoulli_counts():
    assert_exact(*exponential(*cases.bernoulli_counts()), order=ORDER, algorithm="latent")


@pytest.mark.slow
@pytest.mark.parametrize("space", [cases.PIXELS, cases.CONTINUOUS_PIXELS], ids=lambda x: x.kind)
def test_every_animal_identified_with_collars_and_nuts(space):
    toy, _ = exponential(*cases.all_identified(space))
    animals = cases.FIRST._replace(fixes=[(0.9, 0.2), (2.4, 0.1)]), cases.SECOND, cases.COLLARED
    assert_exact(toy, Data(animals=animals), points=512, order=ORDER, continuous="nuts")


@pytest.mark.slow
def test_the_cut():
    toy, data = exponential(*cases.cut())
    assert_exact(toy, data, points=512, algorithm="marginal", draws=3_000, warmup=1_000)
