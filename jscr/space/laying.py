"""Square pixels for a space that was given in another form."""

import numpy as np
import pandas as pd
import shapely

from jscr.config.limits import MOST_PIXELS
from jscr.faults import refusal
from jscr.space.coordinates import transform

_MOST_IN_BOX = 10 * MOST_PIXELS
_MOST_OFFSET = 0.05  # of a cell, by rounding


def lay_pixels(shape: shapely.Geometry, size: float) -> np.ndarray:
    """The middles that lie in the shape, of a grid that starts at its lower left corner."""
    low, high = np.reshape(shape.bounds, (2, 2))
    counts = np.ceil((high - low) / size)
    if shape.area / size**2 > MOST_PIXELS or counts.prod() > _MOST_IN_BOX:
        problem = f"It makes about {counts.prod():,.0f} pixels, and the limit is {MOST_PIXELS:,}."
        remedy = "Use larger pixels. Their size is in metres or kilometres, and never degrees."
        raise refusal("[space] pixel_size", problem, remedy)
    x, y = (start + size * (np.arange(n) + 0.5) for start, n in zip(low, counts, strict=True))
    shapely.prepare(shape)
    across, up = np.nonzero(shapely.intersects_xy(shape, x[:, None], y[None, :]))
    if not len(across):
        problem = f"No pixel of side {size:g} has its middle in the state space."
        raise refusal("[space] pixel_size", problem, "Use smaller pixels.")
    return np.column_stack([x[across], y[up]])


def regrid_degrees(
    degrees: np.ndarray, system: str, working: str | None, size: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Square pixels over a grid in degrees, whose own cells are not square on the ground.

    Returns their middles, and the position of the cell that each lies in; or None if the points
    are on no such grid.
    """

    def from_first(points: np.ndarray) -> np.ndarray:
        return (points - degrees[0] + 180) % 360 - 180

    offsets = from_first(degrees)
    steps = np.array([_step(values) for values in offsets.T])
    cells = np.round(offsets / steps)
    known = pd.Index(cells[:, 0] + 1j * cells[:, 1])
    # Scattered points fit some very fine grid, but then none has a neighbour on it.
    if not (np.abs(offsets / steps - cells).max() < _MOST_OFFSET and known.is_unique):
        return None
    if min((known + way).isin(known).mean() for way in (1, 1j)) < 0.25:
        return None
    corners = [degrees + steps * [a, b] for a in (-0.5, 0.5) for b in (-0.5, 0.5)]
    outer = transform(np.concatenate(corners).clip([-540, -90], [540, 90]), system, working)
    middles = lay_pixels(shapely.box(*outer.min(axis=0), *outer.max(axis=0)), size)
    under = np.round(from_first(transform(middles, working, system)) / steps)
    found = known.get_indexer(under[:, 0] + 1j * under[:, 1])
    return middles[found >= 0], found[found >= 0]


def _step(values: np.ndarray) -> float:
    """The spacing of a row of values with gaps, or NaN if they are all one."""
    gaps = np.diff(np.unique(values.round(8)))
    return float(gaps.sum() / np.round(gaps / gaps.min()).sum()) if len(gaps) else np.nan
