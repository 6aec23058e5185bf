import numpy as np
import pandas as pd
import pytest

from jscr.faults import InputError
from jscr.space import map_grid, pixels, quadrature


def grid(across, up, size=1.0, angle=0.0, stagger=0.0):
    a, b = np.indices((across, up)).reshape(2, -1)
    points = (a + stagger * (b % 2) + 1j * b) * size * np.exp(1j * angle)
    return np.column_stack([points.real, points.imag])


def test_row_order_is_lost_and_covariates_follow():
    xy = grid(4, 3)
    order = np.random.default_rng(0).permutation(12)
    covariates = pd.DataFrame({"canopy": 10 * xy[order, 0] + xy[order, 1]})
    space = pixels(xy[order], 1, covariates, True, "pixels.csv", order + 2)
    np.testing.assert_array_equal(space.middles, xy)
    np.testing.assert_array_equal(space.rows, np.arange(2, 14))
    np.testing.assert_array_equal(space.lattice.index, np.arange(12).reshape(4, 3))
    assert space.geometry.bounds == (-0.5, -0.5, 3.5, 2.5)
    found = space.covariates_at(np.array([[2.2, 0.9]]))
    assert found.iloc[0].to_dict() == {"canopy": 21, "x": 2.2, "y": 0.9}


@pytest.mark.parametrize("angle", [0, 1e-4, 0.02, np.pi / 4, -1.2])
def test_rotated_lattice_with_rounded_middles_and_a_gap(angle):
    xy = grid(400, 9, 30, angle) + np.array([5e5, 6e6])
    xy = np.delete(xy, np.s_[900:2000], axis=0).round()
    space = pixels(xy, 30, categorical=False)
    assert space.area == len(xy) * 900
    assert space.geometry.area == pytest.approx(space.area, rel=1e-3)
    assert sorted(space.lattice.index.shape) == [9, 400]
    assert np.abs(space.lattice.place(space.lattice.cells + 0.5) - space.middles).max() < 0.6


def test_staggered_rows_serve_categorical_centres_only():
    xy = grid(12, 10, 2000, 0.02, stagger=0.5).round(1)
    space = pixels(xy, 2000)
    np.testing.assert_allclose(space.lattice.axes, 1260 * np.eye(2))
    np.testing.assert_array_equal(space.lattice.locate(space.middles), np.arange(120))
    assert space.geometry.geom_type == "Polygon"
    assert space.geometry.area == pytest.approx(120 * 2000**2, rel=1e-3)
    cells = map_grid(space, 10)
    nearly_corners = 0.98 * cells.corners + 0.02 * cells.middles[:, None]
    assert (cells.locate(nearly_corners) == np.arange(120)[:, None]).all()
    with pytest.raises(InputError, match="do not lie on one square grid"):
        pixels(xy, 2000, categorical=False)


def test_overlapping_pixels_are_named_by_row():
    xy = np.vstack([grid(5, 5), [[2, 2], [4.7, 4]]])
    with pytest.raises(InputError) as caught:
        pixels(xy, 1, None, True, "pixels.csv", np.arange(27) + 2)
    first, second = map(str, caught.value.faults)
    assert first.startswith("pixels.csv, row 27: This middle is 0 from that in row 14")
    assert second.startswith("pixels.csv, row 28: This middle is 0.7 from that in row 26")


@pytest.mark.parametrize(
    ("xy", "size", "message"),
    [
        (grid(9, 9, 5), 10, "Most middles are 5 apart"),
        (grid(99, 99, 2000), 2, "units of x and y"),
        ([[0, 0], [np.nan, 1]], 1, "row 2: The middle is"),
        ([], 1, "no pixels"),
        ([[0, 0]], 0, "not a positive length"),
    ],
)
def test_faults(xy, size, message):
    with pytest.raises(InputError, match=message):
        pixels(xy, size)


def test_inside_and_outside():
    space = pixels([[0, 0], [2, 0], [0, 2]], 2)
    points = [[0.9, 0.9], [1.5, 1.8], [6, -5]]
    assert space.contains(points).tolist() == [True, False, False]
    assert space.distance_outside(points) == pytest.approx([0, 0.5, 5])
    assert pixels([[0, 0]], 2).distance_outside([4, 5]) == pytest.approx(5)


def test_samples():
    rng = np.random.default_rng(0)
    assert set(pixels(grid(2, 1), 1).sample_uniform(50, rng)[:, 0]) == {0, 1}
    anywhere = pixels(grid(2, 1), 1, categorical=False).sample_uniform(5_000, rng)
    assert anywhere.var(axis=0) == pytest.approx([4 / 12, 1 / 12], rel=0.06)


def test_quadrature():
    xy = grid(20, 10) + 0.5
    continuous = pixels(xy, 1, categorical=False)
    for rule in (quadrature(pixels(xy, 1)), quadrature(continuous, smooth=False)):
        np.testing.assert_array_equal(rule.points, xy)
        np.testing.assert_array_equal(rule.weights, 1)
    points, weights, pixel = quadrature(continuous)
    np.testing.assert_array_equal(continuous.pixel_at(points), pixel)
    exact = np.expm1(20) * -np.expm1(-10)
    assert weights @ np.exp(points[:, 0] - points[:, 1]) == pytest.approx(exact, rel=1e-9)


def test_a_speckled_mask_keeps_exact_pixels_under_a_coarse_outline():
    xy = grid(400, 400)
    kept = np.random.default_rng(0).random(len(xy)) < 0.7
    space = pixels(xy[kept], 1)
    assert space.area == kept.sum()
    np.testing.assert_array_equal(space.contains(xy), kept)
    assert space.geometry.bounds == (-0.5, -0.5, 399.5, 399.5)
