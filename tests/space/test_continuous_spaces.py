"""Rectangles and polygons: lattices, quadrature, slabs and maps."""

import numpy as np
import pytest
import shapely
from scipy.integrate import quad
from scipy.interpolate import BSpline
from scipy.special import i1

from jscr.faults import InputError
from jscr.space import buffered, edge_slabs, map_grid, polygon, quadrature, rectangle

HOLED = shapely.box(0, 0, 10, 7).difference(shapely.box(2.1, 2.3, 4.7, 5.9))
SHAPES = {
    "hole and islet": HOLED.union(shapely.Polygon([(12, 1), (15, 2), (13, 6)])),
    "thin diagonal": shapely.Polygon([(0, 0), (0.3, 0), (20.3, 20), (20, 20)]),
    "disc": shapely.Point(3, 4).buffer(5, quad_segs=500),
    "far from the origin": shapely.transform(HOLED, lambda xy: xy + np.array([5e5, 6e6])),
}


@pytest.fixture(scope="module", params=SHAPES)
def space(request):
    return polygon(SHAPES[request.param])


def around(space, n):
    low, high = np.reshape(space.geometry.bounds, (2, 2))
    return np.random.default_rng(0).uniform(low - 1, high + 1, (n, 2))


def integral_of_exp(geometry, beta, origin):
    """Exact, by Green's theorem."""
    total = 0.0
    for ring in shapely.get_rings(shapely.get_parts(shapely.orient_polygons(geometry))):
        corners = shapely.get_coordinates(ring) - origin
        steps = np.diff(corners, axis=0)
        rise = steps @ beta
        total += np.sum(steps[:, 1] / beta[0] * np.exp(corners[:-1] @ beta) * np.expm1(rise) / rise)
    return total


def test_rectangle_is_one_cell():
    space = rectangle((-600, 600), (-400, 400))
    assert space.area == 960_000
    assert space.lattice.place(np.array([1, 1])).tolist() == [600, 400]
    assert space.lattice.locate([[600, 400], [601, 0], [np.nan, 0]]).tolist() == [0, -1, -1]
    assert space.distance_outside([[0, 0], [603, 404]]).tolist() == [0, 5]


def test_buffers():
    line = [[0, 0], [10, 0], [20, 0]]
    assert buffered(line, 2, clip=False).geometry.bounds == (-2, -2, 22, 2)
    assert buffered(line, 2, clip=True).area == pytest.approx(3 * np.pi * 4, rel=5e-4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rectangle((5, 1), (0, np.inf)), "2 faults"),
        (lambda: buffered([[0, 0], [1, 0]], 0, False), "leaves no area"),
        (lambda: buffered([[0, 0], [9, 9]], -1, False), "leaves no area"),
        (lambda: polygon(shapely.LineString([(0, 0), (1, 1)])), "is a LineString"),
        (lambda: polygon(shapely.Polygon()), "is empty"),
    ],
)
def test_faults(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_lattice_covers_the_polygon_with_little_waste(space):
    points = around(space, 20_000)
    assert (space.lattice.locate(points[space.contains(points)]) >= 0).all()
    assert 0.7 < space.area / (len(space.lattice.cells) * space.lattice.cell_area) <= 1 + 1e-9


def test_samples_are_uniform(space):
    points = space.sample_uniform(10_000, np.random.default_rng(1))
    assert space.contains(points).all()
    error = points.mean(axis=0) - space.geometry.centroid.coords[0]
    assert (np.abs(error) < 4 * points.std(axis=0) / 100).all()


def test_quadrature_of_a_log_linear_surface(space):
    points, weights, pixel = quadrature(space)
    assert pixel is None
    assert 2_000 <= len(points) <= 8_000
    assert space.contains(points).all()
    assert weights.min() > 0
    assert weights.sum() == pytest.approx(space.area, rel=1e-12)
    beta, origin = np.array([1.3, -0.7]), space.lattice.origin
    exact = integral_of_exp(space.geometry, beta, origin)
    assert weights @ np.exp((points - origin) @ beta) == pytest.approx(exact, rel=1e-6)


def test_quadrature_on_a_disc():
    points, weights, _ = quadrature(polygon(SHAPES["disc"]))
    offsets = points - [3, 4]
    assert weights @ np.exp(offsets[:, 0]) == pytest.approx(2 * np.pi * 5 * i1(5), rel=1e-5)
    peak = np.exp(-(offsets**2).sum(axis=1) / (2 * 0.6**2))
    assert weights @ peak == pytest.approx(2 * np.pi * 0.6**2, rel=1e-5)


@pytest.mark.parametrize("space", [rectangle((0, 10), (0, 7)), polygon(HOLED)])
def test_quadrature_of_a_spline_surface(space):
    spline = BSpline([0, 0, 0, 0, 2.2, 4.9, 7.7, 10, 10, 10, 10], [0, 3, -2, 4, -3, 2, -1], 3)

    def along_x(low, high):
        return quad(lambda x: np.exp(spline(x)), low, high)[0]

    exact = 7 * along_x(0, 10) - (space.kind == "polygon") * 3.6 * along_x(2.1, 4.7)
    points, weights, _ = quadrature(space)
    assert weights @ np.exp(spline(points[:, 0])) == pytest.approx(exact, rel=1e-5)


def test_slabs_give_the_exact_crossing_number(space):
    y0, height, edges = edge_slabs(space)
    points = around(space, 20_000)
    x, y = points[:, :1], points[:, 1:]
    slab = np.clip(np.floor((y[:, 0] - y0) / height), 0, len(edges) - 1).astype(int)
    x1, y1, x2, y2 = np.moveaxis(edges[slab], -1, 0)
    crosses = ((y1 > y) != (y2 > y)) & (((x - x1) * (y2 - y1) < (y - y1) * (x2 - x1)) == (y2 > y1))
    np.testing.assert_array_equal(crosses.sum(axis=1) % 2 == 1, space.contains(points))
    assert edges.shape[1] <= 12


def test_map_cells_divide_a_polygon(space):
    grid = map_grid(space, 400)
    assert 400 <= len(grid.areas) <= 900
    assert grid.areas.sum() == pytest.approx(space.area, rel=1e-8)
    clipped = shapely.area(shapely.intersection(shapely.polygons(grid.corners), space.geometry))
    np.testing.assert_allclose(grid.areas, clipped, atol=1e-8)
    assert space.contains(grid.points).all()
    np.testing.assert_array_equal(grid.locate(grid.points), np.arange(len(grid.areas)))


def test_map_cells_fit_a_rectangle():
    grid = map_grid(rectangle((0, 30), (0, 20)), 6)
    assert grid.areas == pytest.approx([100] * 6)
    assert grid.corners[3].tolist() == [[10, 10], [20, 10], [20, 20], [10, 20]]
    assert grid.locate([[15, 15], [30, 20], [31, 5]]).tolist() == [3, 5, -1]
