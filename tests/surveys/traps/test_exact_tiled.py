"""`tiled` and `local` against exact posteriors, with the tiles pinned."""

from dataclasses import replace

import numpy as np
import pytest

from jscr.surveys.traps.sampler import tiling
from tests.support import exact_cases as cases
from tests.support.exact_checks import assert_exact
from tests.support.toy_fits import pin_tiling
from tests.support.toy_models import Data, Space, Toy, beta, gamma, lattice, log_normal

pytestmark = pytest.mark.exact
with_tiles = pytest.mark.parametrize("algorithm", ["tiled", "local"])


def test_poisson_counts_with_full_tiles(monkeypatch):
    """A tile cannot grow past its capacity, but one of another grid can fill it further.

    Out of reach are only the states with five of the six animals in one quarter of a tile. They
    have a few ten-thousandths of the posterior, far below the Monte Carlo error.
    """
    width, capacity = 2.0, 4
    pin_tiling(monkeypatch, width, max_sigma=10.0, capacity=capacity)
    space = Space("bounds", lattice(4, 2))
    priors = cases.BY_SEX | {"psi": beta(6, 2)}
    formulas = {"sigma": "sex", "lam0": "sex"}
    toy = Toy(space, cases.TRAPS, cases.EFFORT, 6, priors, formulas=formulas)
    run = assert_exact(toy, Data(cases.COUNTS), algorithm="tiled", draws=30_000)

    (animals,) = run.animals
    in_first_tile = (animals.present & (animals.centers[..., 0] < width)).sum(1)
    assert (in_first_tile == capacity).mean() > 0.05
    assert (in_first_tile > capacity).mean() > 0.01


def test_local_with_windows_that_slide_along_several_strips(monkeypatch):
    """Each window leaves out many traps, and sigma is sometimes too large for them."""
    max_sigma = 0.5
    pin_tiling(monkeypatch, width=0.3, max_sigma=max_sigma, capacity=8)
    monkeypatch.setattr(tiling, "_STRIP_WIDTH", 2.0)
    space = Space("pixels", lattice(20, 1), cover=np.cos(np.arange(20.0)))
    traps = np.column_stack([np.linspace(0.3, 19.6, 56), 0.5 + 0.3 * np.sin(np.arange(56))])
    effort, counts = 0.4 + 0.4 * (np.arange(112).reshape(56, 2) % 3), np.zeros((56, 2), int)
    counts[[3, 26, 28, 48], [0, 1, 0, 1]] = 1, 2, 1, 1
    priors = {"sigma": log_normal(0.45, 0.15), "lam0": gamma(4, 12), "psi": beta(2, 3)}
    toy = Toy(space, traps, effort, 5, priors | cases.COVERED, formulas={"density": "cover"})
    run = assert_exact(toy, Data(counts), algorithm="local", draws=30_000)

    strips = tiling.Tiling(0.3, max_sigma, 8).grids(run.problem, "local").strips
    assert strips.window <= 32
    assert strips.firsts.max() > 0
    assert (strips.used >= 4).all()
    assert 0.05 < (run.draws["sigma"] > max_sigma).mean() < 0.5


@pytest.mark.slow
def test_local_with_sigma_and_lam0_by_sex(monkeypatch):
    pin_tiling(monkeypatch, 2.0, max_sigma=10.0, capacity=4)
    priors, formulas = cases.BY_SEX | {"psi": beta(6, 2)}, {"sigma": "sex", "lam0": "sex"}
    toy = Toy(
        Space("bounds", lattice(4, 2)), cases.TRAPS, cases.EFFORT, 6, priors, formulas=formulas
    )
    assert_exact(toy, Data(cases.COUNTS), algorithm="local", draws=30_000)


@pytest.mark.slow
@with_tiles
def test_binary_counts_with_a_sigma_that_outgrows_the_windows(monkeypatch, algorithm):
    max_sigma = 0.7
    pin_tiling(monkeypatch, width=3.0, max_sigma=max_sigma, capacity=8)
    # So long a strip that each tile's window leaves some trap out.
    space = Space("pixels", lattice(14, 1), cover=np.cos(np.arange(14.0)))
    traps = np.array([[1.2, 0.4], [2.9, 0.8], [7.4, 0.5], [12.3, 0.2]])
    effort = np.array([[0.4, 2.5], [1.5, 0.7], [1, 2], [0, 1]])
    priors = cases.COVERED | {"sigma": log_normal(0.6, 0.4), "lam0": gamma(4, 4), "psi": beta(2, 3)}
    toy = Toy(space, traps, effort, 7, priors, "binary", formulas={"density": "cover"})
    data = Data(np.array([[1, 1], [0, 1], [0, 0], [0, 1]]))
    # No animal moves while sigma is too large, which can last for thousands of sweeps.
    run = assert_exact(toy, data, points=8192, algorithm=algorithm, draws=400_000)
    assert 0.25 < (run.draws["sigma"] > max_sigma).mean() < 0.75


@pytest.mark.slow
@with_tiles
def test_tiles_of_its_own_choosing(algorithm):
    assert_exact(*cases.ring(), algorithm=algorithm)


@pytest.fixture
def small_tiles(monkeypatch):
    pin_tiling(monkeypatch, width=1.3, max_sigma=10.0, capacity=8)


@pytest.mark.slow
@with_tiles
@pytest.mark.usefixtures("small_tiles")
class TestWithSmallTiles:
    def test_nuts_with_a_trap_covariate_and_a_slope_in_density(self, algorithm):
        assert_exact(*cases.sloping(), algorithm=algorithm, continuous="nuts", draws=20_000)

    def test_a_prior_of_psi_that_is_no_beta(self, algorithm):
        assert_exact(*cases.binary_on_pixels(), algorithm=algorithm)

    def test_binary_counts_by_sex(self, algorithm):
        assert_exact(*cases.two_sexes("binary"), algorithm=algorithm)

    def test_sigma_by_sex_with_one_lam0(self, algorithm):
        toy, data = cases.two_sexes()
        priors = {name: law for name, law in toy.priors.items() if "lam0" not in name}
        toy = replace(toy, priors=priors | {"lam0": gamma(4, 5)}, formulas={"sigma": "sex"})
        assert_exact(toy, data, algorithm=algorithm)

    def test_unknown_marks(self, algorithm):
        assert_exact(*cases.unknown_marks(), points=4096, algorithm=algorithm, draws=30_000)

    def test_every_animal_identified(self, algorithm):
        assert_exact(*cases.all_identified(), algorithm=algorithm)
