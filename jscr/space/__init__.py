"""State spaces: where activity centres may lie, and how to integrate and map over them."""

from jscr.space.coordinates import Coordinates
from jscr.space.integration import Quadrature, quadrature
from jscr.space.maps import MapGrid, map_grid
from jscr.space.pixel_space import pixels
from jscr.space.polygons import read_polygon, read_regions
from jscr.space.shapes import buffered, polygon, rectangle
from jscr.space.site import Site
from jscr.space.slabs import EdgeSlabs, edge_slabs
from jscr.space.state_space import Lattice, StateSpace

__all__ = [
    "Coordinates",
    "EdgeSlabs",
    "Lattice",
    "MapGrid",
    "Quadrature",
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
