"""The shapes of plots in the plane: circles, rings around a point, or polygons."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from jscr.data.survey import Survey
from jscr.data.table import Place
from jscr.faults import Faults, listing, refusal

_SLIVER = 1e-6  # so small a share of a plot is rounding in a border that two of them have in common


@dataclass(frozen=True)
class Shapes:
    """A plot has one ring, except in distance sampling, where each band is one."""

    middles: np.ndarray  # (plots, 2)
    radii: np.ndarray | None  # (rings + 1, plots): the rings' edges, from the middle outward
    outlines: np.ndarray | None  # (plots,): shapely geometries, where there are no radii

    @property
    def areas(self) -> np.ndarray:
        """(rings, plots)."""
        if self.radii is None:
            return shapely.area(self.outlines)[None]
        return np.pi * np.diff(self.radii**2, axis=0)

    @property
    def boxes(self) -> np.ndarray:
        """(plots, 4): the least x and y, and the greatest."""
        if self.radii is None:
            return shapely.bounds(self.outlines)
        reach = self.radii[-1][:, None]
        return np.hstack([self.middles - reach, self.middles + reach])

    @property
    def reach(self) -> float:
        """The furthest that any plot extends from its middle, along x or y."""
        return float(np.abs(self.boxes - np.tile(self.middles, 2)).max())

    @property
    def inner_points(self) -> np.ndarray:
        """(rings, plots, 2): a point of each ring."""
        if self.radii is None:
            return shapely.get_coordinates(shapely.point_on_surface(self.outlines))[None]
        return self.middles + (self.radii[:-1] + self.radii[1:])[..., None] * [0.5, 0]

    def check_apart(self, names: Sequence[str], place: Place, faults: Faults) -> None:
        """An animal can be in one plot only. Plots may touch."""
        boxes = shapely.box(*self.boxes.T)
        pairs = shapely.STRtree(boxes).query(boxes)
        one, other = pairs[:, pairs[0] < pairs[1]]
        if self.radii is None:
            assert self.outlines is not None
            shared = shapely.area(shapely.intersection(self.outlines[one], self.outlines[other]))
            overlap = shared > _SLIVER * np.minimum(self.areas[0, one], self.areas[0, other])
        else:
            gaps = np.hypot(*(self.middles[one] - self.middles[other]).T)
            overlap = gaps < (1 - _SLIVER) * (self.radii[-1, one] + self.radii[-1, other])
        Place(place.source, None if place.rows is None else place.rows[one]).report(
            faults,
            overlap,
            lambda at: f"The plots {names[one[at]]!r} and {names[other[at]]!r} overlap.",
            "Check their places and sizes. If they truly overlap, make them smaller or drop one.",
        )


def circles(survey: Survey, radius: float | None, place: Place) -> Shapes:
    """Without a `radius` for all, each plot's is in the traps table."""
    given = radius or survey.trap_covariates["radius"]
    radii = np.broadcast_to(pd.to_numeric(given, errors="coerce"), len(survey.xy)).astype(float)
    faults = Faults()
    place.report(
        faults,
        ~(radii > 0),
        lambda at: f"The radius of {survey.traps[at]!r} is not a number above 0.",
        "Give each plot's radius, in the units of x and y.",
    )
    faults.raise_any()
    return Shapes(survey.xy, np.stack([0 * radii, radii]), None)


def rings(survey: Survey, edges: Sequence[float], source: str) -> Shapes:
    remedy = "Give the bands' edges from the point outward, such as [0, 25, 50, 100]."
    if len(edges) < 2:
        raise refusal(source, "A band needs two edges.", remedy)
    if edges[0] < 0 or (np.diff(edges) <= 0).any():
        shown = listing(f"{edge:g}" for edge in edges)
        raise refusal(source, f"The distance bands are out of order: {shown}.", remedy)
    return Shapes(survey.xy, np.outer(edges, np.ones(len(survey.xy))), None)


def polygons(survey: Survey, outlines: Mapping[str, shapely.Geometry], place: Place) -> Shapes:
    """`outlines` are by name. Those that name no plot of the survey are not used."""
    faults = Faults()
    place.report(
        faults,
        np.array([name not in outlines for name in survey.traps]),
        lambda at: f"The plot {survey.traps[at]!r} has no polygon in [data] plots.",
        f"Give each polygon its plot's name. They are now called {listing(outlines, 5)}.",
    )
    faults.raise_any()
    return Shapes(survey.xy, None, np.array([outlines[name] for name in survey.traps], object))
