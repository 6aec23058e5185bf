"""The polygons of an area search: their names and attributes, their place, and what they hold."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from jscr.config.sections import Data
from jscr.data.cells import Cells
from jscr.data.headings import candidates
from jscr.data.locating import declared_system, locate_traps
from jscr.data.sessions import select_session
from jscr.data.table import Entry, Place, Table, positions
from jscr.faults import Faults, listing, refusal, strictly
from jscr.formula import match_column
from jscr.space import Site
from jscr.space.coordinates import WGS84, could_be_degrees, look_like_degrees, transform
from jscr.space.polygons import Layer, layer_of, merge, read_layer, reproject_layer

# Rounding, in widths of a polygon: of a point on its edge, and of a border that two have in common.
_ON_EDGE, _SLIVER = 2e-5, 1e-5
_ONLY_AREA = "area"  # the name of a lone polygon that has none
_AXES = ("x", "y", "lon", "lat")


@dataclass(frozen=True)
class Outlines:
    """The polygons as they were given. `attributes` has a row for each feature of `layer`."""

    layer: Layer
    attributes: Table

    def table(self) -> Table:
        """A row for each name, to stand for the traps table."""
        table, names = self.attributes, self.attributes["trap"].names
        _, first, name = np.unique(names, return_index=True, return_inverse=True)
        codes = {at: table[at].codes for at in table.others}
        uneven = [at for at, own in codes.items() if (own != own[first[name]]).any()]
        if uneven:
            table = table.noting(
                f"In {table.source}, these differ between the parts of one area, and are not "
                f"used: {listing(table.header[at] for at in uneven)}."
            )
        return table.without(uneven).take(np.sort(first))


@dataclass(frozen=True)
class Areas:
    """The searched polygons in the working system, sorted by name."""

    names: np.ndarray
    shapes: np.ndarray
    covariates: pd.DataFrame
    place: Place
    site: Site

    @property
    def centroids(self) -> np.ndarray:
        return shapely.get_coordinates(shapely.centroid(self.shapes))


class _Attributes(Entry):
    """`[data] areas` takes no `columns` or `unused`, so remedies point to a table that does."""

    def line(self, sheet: str | None = None, /, unused: Any = (), **columns: Any) -> str:
        return "a traps table for [data], with only the columns to use"


def read_outlines(data: Data, covariates: Collection[str]) -> Outlines:
    """Read `[data] areas`, and keep the polygons of one session.

    Raises:
        InputError: If there are no polygons, or they cannot be told apart by name.
    """
    every = every_outline(data)
    layer, whole = every.layer, every.attributes
    table = without_coordinates(select_session(whole, data, covariates))
    strictly(table.names, "trap")
    features = [layer.features[at] for at in np.searchsorted(whole.rows, table.rows)]
    return Outlines(layer._replace(features=features), table)


def every_outline(data: Data) -> Outlines:
    """Those of all the sessions."""
    if isinstance(data.areas, Path):
        source, layer = data.areas.name, read_layer(data.areas, None, "areas")
    else:
        source, layer = "[data] areas", layer_of(data.areas or {}, "trap", "[data] areas")
    found = pd.DataFrame([one.properties for one in layer.features], dtype=object)
    key = _name_attribute(list(found.columns), len(layer.features), source)
    if key not in found:
        found = found.reindex([0]).assign(**{key: _ONLY_AREA})
    header = (key, *(heading for heading in found.columns if heading not in (key, "id")))
    columns = tuple(Cells.of(found[heading]) for heading in header)
    rows = np.array([one.number for one in layer.features])
    entry = _Attributes("traps", source)
    table = Table(source, header, columns, rows, {"trap": 0}, decimal=".", entry=entry)
    return Outlines(layer, table)


def without_coordinates(table: Table) -> Table:
    """A table of areas needs none: the polygons say where they are."""
    return table.without(table.find(lambda name: any(candidates(x, [name]) for x in _AXES)))


def without_other_places(records: Table, areas: Table) -> Table:
    """A record need not name its area, so a column such as `ID` or `Site` may be something else."""
    if "trap" not in records or "trap" in records.named or records.heading("trap") == "trap":
        return records
    if set(records.distinct("trap")).isdisjoint(areas.distinct("trap")):
        return replace(records, roles={r: at for r, at in records.roles.items() if r != "trap"})
    return records


def locate_areas(
    outlines: Outlines, traps: Table, records: Table | None, data: Data, faults: Faults
) -> Areas:
    """Place the polygons, and join them to `traps`, which may be their own attributes.

    Raises:
        InputError: If they cannot be placed, are not valid, or overlap.
    """
    own, source = outlines.table(), outlines.attributes.source
    layer, site = _site(outlines, records, data)
    features = reproject_layer(layer, site, source)
    names, first = np.unique(own["trap"].names, return_index=True)
    parts: list[list[shapely.Polygon]] = [[] for _ in names]
    for at, one in zip(positions(outlines.attributes["trap"].names, names), features, strict=True):
        parts[at] += one.polygons
    shapes, place = np.array(list(map(merge, parts)), object), Place(source, own.rows[first])
    _check_apart(shapes, names, place)
    if features != layer.features:  # reprojecting cut each edge into many
        shapes = shapely.simplify(shapes, _ON_EDGE / 2 * np.sqrt(shapely.area(shapes)))
    covariates = _covariates(traps, names, place, faults)
    if data.traps is not None:
        more = own.covariates().iloc[first].reset_index(drop=True)
        covariates = covariates.join(more[[x for x in more if not match_column(x, traps.header)]])
    return Areas(names, shapely.normalize(shapes), covariates, place, site)


def holders(shapes: Sequence[Any] | np.ndarray, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each point and a polygon that holds it, nearest first. The edge counts."""
    polygons, points = np.array(shapes, object), shapely.points(xy)
    margin = _ON_EDGE * np.sqrt(shapely.area(polygons))
    polygon, point = shapely.STRtree(points).query(polygons, "dwithin", margin)
    order = np.lexsort((polygon, shapely.distance(polygons[polygon], points[point]), point))
    return point[order], polygon[order]


def _name_attribute(keys: list[str], features: int, source: str) -> str:
    found = [keys[at] for at in candidates("trap", keys)]
    found = [key for key in found if key != "id"] or found  # most programs number the features
    if len(found) == 1 or (not found and features == 1):
        return next(iter(found), "trap")
    if found:
        problem = f"The polygons' names could be any of {listing(found)}."
    else:
        problem = f"The polygons have no names. Their attributes are: {listing(keys) or 'none'}."
    raise refusal(source, problem, "Name each in an attribute called trap.")


def _site(outlines: Outlines, records: Table | None, data: Data) -> tuple[Layer, Site]:
    """The layer with its system, and the site. Without `[data] crs`, that system is the user's."""
    layer, table = outlines.layer, outlines.attributes
    boxes = shapely.bounds([shapely.GeometryCollection(one.polygons) for one in layer.features])
    corners, user = boxes.reshape(-1, 2), declared_system(data)
    if user or data.crs is None:
        if layer.system is None and _are_degrees(corners, user, records):
            layer = layer._replace(system=WGS84)
        if user is None:
            user = declared_system(data := data.model_copy(update={"crs": layer.system}))
        corners = transform(corners, layer.system, user)
    if not np.isfinite(corners).all():
        problem = "Its coordinates cannot be those of its system, or have no place in [data] crs."
        raise refusal(table.source, problem, "Check both systems, and the units.")
    twice = table.take(np.arange(len(table)).repeat(2))
    columns = twice["trap"], Cells.of(corners[:, 0]), Cells.of(corners[:, 1])
    roles, entry = {"trap": 0, "x": 1, "y": 2}, Entry("areas", None)
    points = Table(table.source, tuple(roles), columns, twice.rows, roles, entry=entry)
    _, site = strictly(locate_traps, points, data)
    assert site is not None
    return layer, site


def _are_degrees(corners: np.ndarray, user: str | None, records: Table | None) -> bool:
    """For a file that names no system. Their look alone is not enough, as it is not for traps."""
    if user is None and records is not None and records.is_in_degrees:
        return bool(could_be_degrees(corners).all())
    has_degrees = records is not None and records.by_degrees() is not None
    return (user is not None or has_degrees) and look_like_degrees(corners)


def _check_apart(shapes: np.ndarray, names: np.ndarray, place: Place) -> None:
    pairs = shapely.STRtree(shapes).query(shapes, "intersects")
    one, other = pairs[:, pairs[0] < pairs[1]]
    sizes = shapely.area(shapes)
    common = shapely.area(shapely.intersection(shapes[one], shapes[other]))
    share = common / np.minimum(sizes[one], sizes[other])
    Place(place.source).refuse(
        share > _SLIVER,
        lambda at: (
            f"The areas {names[one[at]]!r} and {names[other[at]]!r} overlap, in "
            f"{100 * share[at]:.3g}% of the smaller."
        ),
        "A place can be in one area only: cut the overlap out of one, or make it a third.",
    )


def _covariates(traps: Table, names: np.ndarray, place: Place, faults: Faults) -> pd.DataFrame:
    """Those of the traps table, in the order of the polygons' names."""
    listed = traps.names("trap", faults)
    at = positions(listed, names)
    traps.report(
        faults,
        (at < 0) & (listed != ""),
        lambda row: f"The trap {listed[row]!r} has no polygon in {place.source}.",
        f"Correct the name, or remove the row. The polygons are called {listing(names, 5)}.",
    )
    place.report(
        faults,
        ~np.isin(np.arange(len(names)), at),
        lambda area: f"The area {names[area]!r} is missing from {traps.source}.",
        "Add a row for it there, or remove its polygon.",
    )
    remedy = "Give each trap one row."
    kept = traps.first_rows(faults, at, at >= 0, lambda row: f"The trap {listed[row]!r}", remedy)
    return traps.covariates()[kept].set_axis(at[kept]).reindex(pd.RangeIndex(len(names)))
