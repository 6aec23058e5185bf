"""`rate_sums` and `trap_windows` against the full matrix in NumPy."""

import jax
import numpy as np
import pytest

from jscr_kernels import rates
from jscr_kernels.half_normal import log_half_normal
from jscr_kernels.rates import Sources, dense_sums, rate_sums
from jscr_kernels.windows import trap_windows

pytestmark = pytest.mark.optimized

BOUNDS = [[0, 0], [40, 25]]
MAX_SIGMA, CAPACITY, ANIMALS = 1.0, 4, 70
TRAPS = np.random.default_rng(0).uniform([-2, -2], [42, 27], (150, 2)).astype(np.float32)


def animals(edge_case=None):
    generator = np.random.default_rng(1)
    centers = generator.uniform(*BOUNDS, (ANIMALS, 2))
    sigma, weights = generator.uniform(0.5, MAX_SIGMA, ANIMALS), generator.uniform(0, 2, ANIMALS)
    weights[::7] = 0
    if edge_case == "a crowded tile":
        centers[20:50] = TRAPS[3].clip(*BOUNDS) + generator.uniform(-0.3, 0.3, (30, 2))
    if edge_case == "centres outside the tiles":
        centers[[2, 33, 69]] = [(-1.5, 10), (20, -0.5), (-300, 400)]
    if edge_case == "too wide a sigma":
        sigma[[1, 40, 69]] = 1.01, 5, 30
    return tuple(values.astype(np.float32) for values in (centers, sigma, weights))


def pairs(centers, sigma):
    gaps = centers.astype(float)[:, None] - TRAPS
    return gaps, np.exp(-(gaps**2).sum(-1) / (2 * sigma.astype(float)[:, None] ** 2))


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=2e-5, atol=2e-6 * np.abs(expected).max())


@pytest.fixture(scope="module", params=["dense", "windowed"])
def windows(request):
    if request.param == "windowed":
        return trap_windows(TRAPS, BOUNDS, MAX_SIGMA, capacity=CAPACITY)
    return None


every_trouble = pytest.mark.parametrize(
    "edge_case", [None, "a crowded tile", "centres outside the tiles", "too wide a sigma"]
)


@every_trouble
def test_sums(windows, edge_case):
    centers, sigma, weights = animals(edge_case)
    expected = weights @ pairs(centers, sigma)[1]
    assert_close(rate_sums(centers, TRAPS, sigma, weights, windows), expected)


@pytest.mark.parametrize("pairs_at_once", [2**20, 4000])
def test_dense_sums_in_one_page_or_in_several(pairs_at_once, monkeypatch):
    monkeypatch.setattr(rates, "_PAIRS_AT_ONCE", pairs_at_once)
    centers, sigma, weights = animals()
    by_class = np.stack([weights, weights[::-1]])
    sources = Sources(centers, sigma, by_class, jax.tree_util.Partial(log_half_normal))
    found = jax.jit(lambda: dense_sums(sources, TRAPS.T))()
    assert_close(found, by_class @ pairs(centers, sigma)[1])


@jax.jit
def gradients(by_trap, *arguments):
    return jax.grad(lambda *x: by_trap @ rate_sums(*x), argnums=(0, 1, 2, 3))(*arguments)


@every_trouble
def test_gradients(windows, edge_case):
    centers, sigma, weights = animals(edge_case)
    by_trap = np.random.default_rng(2).normal(size=len(TRAPS))
    gaps, kernel = pairs(centers, sigma)
    terms = weights[:, None] * kernel * by_trap
    pulls = terms[..., None] * gaps / sigma[:, None, None] ** 2
    by_sigma = (terms * (gaps**2).sum(-1)).sum(1) / sigma**3
    expected = -pulls.sum(1), pulls.sum(0), by_sigma, kernel @ by_trap
    found = gradients(by_trap, centers, TRAPS, sigma, weights, windows)
    for one, other in zip(found, expected, strict=True):
        assert_close(one, other)


def test_one_sigma_and_no_weights(windows):
    centers, *_ = animals()
    expected = pairs(centers, np.full(ANIMALS, 0.9))[1].sum(0)
    assert_close(rate_sums(centers, TRAPS, 0.9, windows=windows), expected)


def test_no_animals(windows):
    found = rate_sums(np.zeros((0, 2)), TRAPS, 1.0, windows=windows)
    np.testing.assert_array_equal(found, np.zeros(len(TRAPS)))


def test_chains_that_differ_in_edge_case_under_vmap(windows):
    chains = [animals(edge_case) for edge_case in (None, "a crowded tile", "too wide a sigma")]
    stacked = map(np.stack, zip(*chains, strict=True))
    found = jax.vmap(lambda at, sigma, z: rate_sums(at, TRAPS, sigma, z, windows))(*stacked)
    assert_close(found, np.array([z @ pairs(at, sigma)[1] for at, sigma, z in chains]))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"width": 2.5, "offset": (0.5, 0.25)},
        {"margin": 3.0},
        {"occupied": [[[0, 0], [9, 9]], [[30, 15], [40, 25]]]},
    ],
)
def test_a_window_has_every_trap_within_six_sigma_and_few_others(options):
    windows = trap_windows(TRAPS, BOUNDS, MAX_SIGMA, **options)
    boxes = np.array(options.get("occupied", [BOUNDS]), float)
    inside = np.random.default_rng(3).uniform(boxes[:, 0], boxes[:, 1], (500, len(boxes), 2))
    centers = np.vstack([inside.reshape(-1, 2), boxes.reshape(-1, 2)])
    tile = np.asarray(windows.locate(centers))
    assert (tile < windows.tiles).all()

    listed = (np.asarray(windows.traps)[tile, :, None] == np.arange(len(TRAPS))).any(1)
    distance = np.linalg.norm(centers[:, None] - TRAPS, axis=-1)
    reach = 6 * MAX_SIGMA + options.get("margin", 0)
    diagonal = np.sqrt(2) * options.get("width", 4 * MAX_SIGMA)
    assert listed[distance <= reach].all()
    assert not listed[distance > reach + diagonal].any()


def test_centres_where_no_tile_was_kept_still_count():
    windows = trap_windows(TRAPS, BOUNDS, MAX_SIGMA, occupied=[[[0, 0], [9, 9]]])
    centers, sigma, weights = animals()
    assert (windows.locate(centers) == windows.tiles).mean() > 0.5
    expected = weights @ pairs(centers, sigma)[1]
    assert_close(rate_sums(centers, TRAPS, sigma, weights, windows), expected)
