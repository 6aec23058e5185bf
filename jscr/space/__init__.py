"""State spaces: where activity centres may lie, and how to integrate and map over them."""

from jscr.space.coordinates import Coordinates, Site
from jscr.space.grids import map_grid, quadrature
from jscr.space.pixel_space import pixels
from jscr.space.polygons import read_polygon, read_regions
from jscr.space.shapes import buffered, edge_slabs, polygon, rectangle
from jscr.space.state_space import StateSpace

__all__ = [
    "Coordinates",
    "Site",
    "StateSpace",
    "buffered",
    "edge_slabs",
    "map_grid",
    "pixels",
    "polygon",
    "quadrature",
    "read_polygon",
    "read_regions",
    "rectangle",
]
