"""Where the plots lie: their shapes in the plane, or their places among a stream's segments."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from jscr.config import Config
from jscr.config.sections import Data
from jscr.data import Place, Survey
from jscr.data.loading import read_entry, remark_on
from jscr.data.locating import in_users_columns, system_of_table
from jscr.data.survey import Segments
from jscr.data.table import Table, distinct_names, known_positions
from jscr.faults import Faults, listing, refusal
from jscr.problem.formulas import formula_variables
from jscr.space import Site, read_regions
from jscr.space.polygons import place_geometry
from jscr.space.shapes import polygon_faults
from jscr.surveys.plot_counts.counting import Counting

_SHAPE_KEYS = ("radius", "plots", "bands")
_SLIVER = 1e-6  # so small a share of a plot is rounding in a border that two of them have in common
_MAX_SEGMENTS = 10_000  # every sweep works on all pairs of them


def check_ground(config: Config, counting: Counting, faults: Faults) -> None:
    """The keys that say what shape the plots have."""
    given = [key for key in _SHAPE_KEYS if getattr(config.data, key) is not None]
    has_rings, observation = counting.columns_are == "rings", config.model.observation
    if config.space.segments is not None:
        for key in given:
            faults.add(f"[data] {key}", "On a stream, each plot is a whole segment.", "Remove it.")
        if config.space.rasters:
            remedy = "Give their covariates as columns of the segments table."
            faults.add("[space] rasters", "Segments have no pixels.", remedy)
        if has_rings:
            problem = "Distance bands are rings in the plane, and the space is a stream's segments."
            faults.add("[model] observation", problem, "Use another, or another kind of space.")
    elif has_rings and given != ["bands"]:
        problem = "Distance counts are made in bands, which are the plots' only shape."
        faults.add("[data]", problem, "Give bands = [0, 25, 50], say, and no radius or plots.")
    elif not has_rings and "bands" in given:
        problem = f"Counts under {observation} observation have no distance bands."
        faults.add("[data] bands", problem, 'Set observation = "distance", or remove them.')
    elif len(given) > 1:
        faults.add("[data]", "It has radius and plots.", "Keep one of them.")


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

    def check_apart(self, names: Sequence[str], place: Place) -> None:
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
        Place(place.source, None if place.rows is None else place.rows[one]).refuse(
            overlap,
            lambda at: f"The plots {names[one[at]]!r} and {names[other[at]]!r} overlap.",
            "Check their places and sizes. If they truly overlap, make them smaller or drop one.",
        )


def read_shapes(config: Config, survey: Survey, place: Place, site: Site) -> Shapes:
    data, has_column = config.data, "radius" in survey.trap_covariates
    if data.bands is not None:
        shapes = rings(survey, data.bands, "[data] bands")
    elif data.plots is not None:
        shapes = polygons(survey, _outlines(data.plots, site), place)
    elif has_column and data.radius is not None:
        raise refusal("[data] radius", f"{place.source} has radii too.", "Keep one of the two.")
    elif has_column or data.radius is not None:
        shapes = circles(survey, data.radius, place)
    else:
        remedy = "Give radius, a radius column in the traps table, plots, or [space] segments."
        raise refusal("[data]", "Nothing says what shape the plots have.", remedy)
    shapes.check_apart(survey.traps, place)
    return shapes


def _outlines(given: Path | dict[str, Any], site: Site) -> dict[str, Any]:
    if isinstance(given, Path):
        return read_regions(given, site)
    source = "[data] plots"
    flaws = [polygon_faults(shape, source, f"The plot {name!r}") for name, shape in given.items()]
    Faults(fault for found in flaws for fault in found).raise_any()
    return {name: place_geometry(outline, site, source) for name, outline in given.items()}


def read_stream(config: Config, survey: Survey, place: Place, site: Site) -> Segments:
    keys, names = config.space, formula_variables(config)
    segments = read_segments(keys.segments, keys.distances, config.data, site, names)
    place.refuse(
        ~np.isin(survey.traps, segments.names),
        lambda at: f"The plot {survey.traps[at]!r} is not a segment of {segments.place.source}.",
        "Correct the name, or add the segment there.",
    )
    return segments


def circles(survey: Survey, radius: float | None, place: Place) -> Shapes:
    """Without a `radius` for all, each plot's is in the traps table."""
    given = radius or survey.trap_covariates["radius"]
    radii = np.broadcast_to(pd.to_numeric(given, errors="coerce"), len(survey.xy)).astype(float)
    place.refuse(
        ~(radii > 0),
        lambda at: f"The radius of {survey.traps[at]!r} is not a number above 0.",
        "Give each plot's radius, in the units of x and y.",
    )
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
    place.refuse(
        np.array([name not in outlines for name in survey.traps]),
        lambda at: f"The plot {survey.traps[at]!r} has no polygon in [data] plots.",
        f"Give each polygon its plot's name. They are now called {listing(outlines, 5)}.",
    )
    return Shapes(survey.xy, None, np.array([outlines[name] for name in survey.traps], object))


def read_segments(
    source: Any, distances: Any, data: Data, site: Site, covariates: Collection[str] = ()
) -> Segments:
    """Without a table of `distances`, they are those of straight lines."""
    faults, roles = Faults(), (("x", "y"), ("segment", "trap"))
    table = read_entry(source, "segments", data, *roles, covariates=covariates)
    table = in_users_columns(table, site.coordinates.user)
    role = "segment" if "segment" in table else "trap"
    if role not in table:
        remedy = "Add a column called segment, with the names that the traps table uses."
        raise refusal(table.source, "The segments have no names.", remedy)
    if not 0 < len(table) <= _MAX_SEGMENTS:
        remedy = f"Give from 1 to {_MAX_SEGMENTS:,}, joining neighbours if need be."
        raise refusal(table.source, f"There are {len(table):,} segments.", remedy)
    names, order = distinct_names(table, role, faults)
    xy = table.points(faults)[order]
    faults.raise_any()
    xy = site.points(xy, system_of_table(table, xy, site), table.source)
    remark_on(table, site.remarks, "segments")
    if distances is None:
        apart = np.hypot(*(axis[:, None] - axis for axis in xy.T))
    else:
        pairs = read_entry(distances, "distances", data, ("from", "to", "distance"))
        apart = _distances(pairs, names, faults)
        faults.raise_any()
        remark_on(pairs, site.remarks, "distances")
    by_segment = table.covariates().iloc[order].reset_index(drop=True)
    place = Place(table.source, table.rows[order])
    return Segments(tuple(names), xy, apart, by_segment, place)


def _distances(table: Table, names: np.ndarray, faults: Faults) -> np.ndarray:
    """A pair that is listed one way only is as far the other way."""
    before, lengths = len(faults), table.amounts("distance", faults, whole=False)
    ends = (replace(table, roles={"segment": table.roles[role]}) for role in ("from", "to"))
    start, end = (known_positions(one, "segment", names, faults) for one in ends)
    known = (start >= 0) & (end >= 0)
    pair, remedy = np.where(known, start * len(names) + end, -1), "Keep one of the rows."
    table.first_rows(faults, pair, known, lambda _: "This pair of segments", remedy)
    table.report(
        faults,
        known & (start == end) & (lengths > 0),
        lambda at: f"The segment {names[start[at]]!r} is {lengths[at]:g} from itself.",
        "Give 0, or remove the row.",
    )
    apart = np.where(np.eye(len(names), dtype=bool), 0.0, np.nan)
    apart[start[known], end[known]] = lengths[known]
    apart = np.where(np.isnan(apart), apart.T, apart)
    if len(faults) == before:
        Place(table.source).report(
            faults,
            np.triu(np.isnan(apart)),
            lambda one, other: f"There is no distance from {names[one]!r} to {names[other]!r}.",
            "Give one for every pair, and a very large one where no animal can cross.",
        )
    return apart
