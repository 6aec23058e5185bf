"""The region in which activity centres lie, in the user's coordinates and in float64."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import shapely


@dataclass(frozen=True)
class Lattice:
    """Equal cells, perhaps rotated. Cell (a, b) has its corner at origin + (a, b) @ axes."""

    origin: np.ndarray  # (2,)
    axes: np.ndarray  # (2, 2): each row is one edge of a cell
    index: np.ndarray  # (cells along a, cells along b): 0, 1, ... for cells in use, else -1


@dataclass(frozen=True)
class StateSpace:
    """A rectangle, a polygon or a set of pixels.

    `lattice` covers the space, so that a sampler can propose a centre by picking a cell. A
    rectangle is its one cell. A polygon has a few thousand small cells, those that touch it. Pixel
    p is cell p, and its middle lies in that cell.
    """

    kind: Literal["rectangle", "polygon", "pixels"]
    area: float
    geometry: shapely.Geometry
    lattice: Lattice
    middles: np.ndarray | None = None  # (pixels, 2)
    pixel_size: float | None = None
    covariates: pd.DataFrame | None = None  # a row for each pixel
    categorical: bool = False  # centres sit at the pixels' middles
