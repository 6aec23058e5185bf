"""Strips, the sums by them, and the quick exp and log, against NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from scipy.spatial.distance import cdist

from jscr.components.pytrees import on_device
from jscr_kernels import elementary
from jscr_kernels.half_normal import log_half_normal
from jscr_kernels.rates import Sources, strip_sums
from jscr_kernels.windows import stack_strips, trap_strips


def survey(extent):
    """Clustered traps, some of them outside the region; animals; and two grids of strips."""
    rng = np.random.default_rng(3)
    traps = rng.uniform(0, extent, (30, 1, 2)) + rng.normal(0, 2, (30, 10, 2))
    traps, bounds = traps.reshape(-1, 2), [[0, 0], extent]
    sides = {"length": 25.0, "width": 2.0}
    grids = [trap_strips(traps, bounds, 1.0, staggered=x, **sides) for x in (False, True)]
    stack = on_device(stack_strips(grids, len(traps)))
    animals = np.vstack([rng.uniform(0, extent, (2000, 2)), bounds])
    return traps, animals, [jax.tree.map(lambda x, at=at: x[at], stack) for at in range(2)]


@pytest.mark.parametrize("extent", [(90, 30), (12, 70)])
def test_a_window_holds_every_trap_within_reach_and_few_others(extent):
    traps, animals, grids = survey(extent)
    within = cdist(animals, traps) < 5.999
    for strips in grids:
        tile = np.asarray(strips.locate(animals))
        assert tile.max() < strips.used
        places = np.asarray(strips.window_start(tile, animals))[:, None] + np.arange(strips.window)
        listed = np.zeros((len(animals), len(traps) + 1), bool)
        np.put_along_axis(listed, np.asarray(strips.traps)[tile[:, None], places], True, axis=1)
        assert listed[:, :-1][within].all()
        assert strips.window < 2 * within.sum(1).max()


@pytest.mark.parametrize("widest", [1.0, 3.0], ids=["within the windows", "beyond them"])
def test_sums_by_strip_are_those_over_every_pair(widest):
    traps, animals, (_, strips) = survey((90, 30))
    classes, size = np.arange(len(animals)) % 2, 1500
    sigma = np.array([0.6, widest])[classes]
    weights = (np.arange(2)[:, None] == classes) * (np.arange(len(animals)) < size)
    sources = Sources(*on_device((animals, sigma, 1.0 * weights)), Partial(log_half_normal))
    found = jax.jit(strip_sums)(sources, jnp.asarray(traps.T), strips, size)
    expected = weights @ np.exp(-cdist(animals, traps, "sqeuclidean") / (2 * sigma[:, None] ** 2))
    np.testing.assert_allclose(found, expected, rtol=2e-4, atol=1e-6)


@pytest.mark.optimized
@pytest.mark.parametrize(
    ("quick", "exact", "points"),
    [
        (elementary.exp, np.exp, np.linspace(-87, 80, 400_001)),
        (elementary.log, np.log, np.exp(np.linspace(-4.4, 4.4, 400_001) ** 3)),
    ],
)
def test_the_quick_functions_are_right_to_two_units_in_the_last_place(quick, exact, points):
    points = points.astype(np.float32)
    expected = exact(points.astype(float))
    error = np.asarray(jax.jit(quick)(points)) - expected
    assert (np.abs(error) <= 2 * np.spacing(np.abs(expected).astype(np.float32))).all()


def test_the_quick_exp_takes_minus_infinity_to_next_to_nothing_and_keeps_nan():
    assert np.isnan(elementary.exp(jnp.float32(np.nan)))
    assert 0 <= elementary.exp(jnp.float32(-np.inf)) < 1e-37
