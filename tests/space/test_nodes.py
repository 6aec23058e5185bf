"""Grids of nodes on every kind of space, against shapely's areas and centroids."""

import numpy as np
import pytest
import shapely

from jscr.space import pixels, polygon, rectangle
from jscr.space.nodes import compact_groups, lay_nodes

CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
HOLED = shapely.box(0, 0, 10, 7).difference(shapely.box(2.1, 2.3, 4.7, 5.9))
# The hole lies within one cell of side 3.3, and over its centroid.
PIERCED = shapely.box(0, 0, 10, 7).difference(shapely.box(0.9, 0.9, 2.5, 2.5))
ISLET = shapely.Polygon([(12, 1), (15, 2), (13, 6)])


def mask(angle=0.0, size=1.0, categorical=False):
    """11 by 7 pixels with a hole, and their outline."""
    cells = np.indices((11, 7)).reshape(2, -1).T
    cells = cells[np.hypot(*(cells - [4, 3]).T) > 1.9]
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    outline = shapely.union_all(shapely.polygons(cells[:, None] + CORNERS))
    space = pixels(cells @ turn + 50, size, categorical=categorical)
    return space, shapely.transform(outline, lambda xy: xy @ turn + 50)


SPACES = {
    "rectangle": lambda: (rectangle((-3, 7), (1, 5.5)), shapely.box(-3, 1, 7, 5.5)),
    "hole and islet": lambda: (polygon(HOLED | ISLET), HOLED | ISLET),
    "small hole": lambda: (polygon(PIERCED), PIERCED),
    "pixels": mask,
    "rotated pixels": lambda: mask(0.4),
}


@pytest.mark.parametrize("step", [0.45, 1, 1.7, 2, 3.3, 40])
@pytest.mark.parametrize("name", SPACES)
def test_each_node_has_the_area_and_the_centroid_of_its_part_of_the_space(name, step):
    space, outline = SPACES[name]()
    nodes = lay_nodes(space, step)
    boxes = shapely.polygons(nodes.cells.middles[:, None] + CORNERS @ nodes.cells.axes)
    pieces = shapely.intersection(boxes, outline)
    assert nodes.step <= step * (1 + 1e-6)
    assert nodes.step > min(step / 2, 9)
    assert nodes.areas.sum() == pytest.approx(outline.area)
    assert shapely.union_all(pieces, grid_size=1e-8).area == pytest.approx(outline.area)
    np.testing.assert_allclose(nodes.areas.sum(1), shapely.area(pieces), atol=1e-6)
    centroids = shapely.get_coordinates(shapely.centroid(pieces))
    np.testing.assert_allclose(nodes.points, centroids, atol=1e-6)
    assert shapely.contains_xy(pieces, *nodes.cells.inside.T).all()
    assert shapely.contains_xy(pieces, *nodes.parts.T).all()
    assert len(lay_nodes(space, nodes.step).points) == len(nodes.points)


@pytest.mark.parametrize("step", [0.45, 1, 2, 3.3])
@pytest.mark.parametrize("angle", [0, 0.4])
def test_each_part_names_its_pixel_and_each_pixel_has_its_whole_area(angle, step):
    space, _ = mask(angle)
    nodes = lay_nodes(space, step)
    nearest = np.linalg.norm(nodes.parts[..., None, :] - space.middles, axis=-1).argmin(-1)
    np.testing.assert_array_equal(nodes.pixel, nearest)
    np.testing.assert_allclose(np.bincount(nodes.pixel.ravel(), nodes.areas.ravel()), 1)


@pytest.mark.parametrize("size", [0.995, 1, 1.005])
@pytest.mark.parametrize("step", [0.55, 1.1, 2.1, 4.1])
def test_half_of_the_step_halves_the_cells_where_pixels_are_not_quite_their_size_apart(size, step):
    space, _ = mask(0.4, size)
    coarse = lay_nodes(space, step)
    assert lay_nodes(space, coarse.step / 2).step == pytest.approx(coarse.step / 2)


@pytest.mark.parametrize("step", [0.1, 5])
def test_categorical_pixels_are_their_own_nodes(step):
    space, _ = mask(0.4, categorical=True)
    nodes = lay_nodes(space, step)
    assert (nodes.step, nodes.cells) == (None, None)
    np.testing.assert_array_equal(nodes.points, space.middles)
    np.testing.assert_allclose(nodes.areas, 1)


@pytest.mark.parametrize("count", [1, 15, 16, 17, 1000, 1024])
def test_groups_hold_each_point_once_and_only_the_last_is_padded(count):
    groups = compact_groups(np.random.default_rng(0).random((count, 2)), 16)
    assert groups.shape == (-(-count // 16), 16)
    np.testing.assert_array_equal(np.sort(groups.ravel()[:count]), np.arange(count))
    assert (groups.ravel()[count:] == -1).all()


def test_groups_of_a_shuffled_lattice_are_its_squares():
    points = np.random.default_rng(0).permutation(np.indices((64, 16)).reshape(2, -1).T)
    assert (np.ptp(points[compact_groups(points, 16)], axis=1) == 3).all()
