"""secr's polygon detectors: a trap file with a row for each corner, and captures by x and y."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from jscr.data.areas import holders
from jscr.data.headings import candidates
from jscr.data.table import Table
from jscr.faults import Faults, listing, refusal, strictly
from jscr.importing.account import Account
from jscr.space.shapes import polygon_faults


def read_polygons(corners: Table) -> tuple[dict[str, shapely.Polygon], np.ndarray]:
    """The polygons by name, and each one's first row, which has its usage and covariates."""
    faults, xy = Faults(), strictly(corners.points)
    codes, names = pd.factorize(strictly(corners.names, "trap"))
    rows = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    first, polygons = np.array([own[0] for own in rows]), {}
    corners.take(first).refuse(
        np.array([len(np.unique(xy[own], axis=0)) < 3 for own in rows]),
        lambda at: f"The polygon {names[at]!r} has fewer than three corners.",
        "Give a row for each corner, all under its name; or another --detector for points.",
    )
    for name, own in zip(names, rows, strict=True):
        polygons[name] = shapely.Polygon(xy[own])
        faults.found += polygon_faults(polygons[name], corners.source, f"The polygon {name!r}")
    faults.raise_any()
    return polygons, first


def refuse_corners(detectors: Table) -> None:
    """Without `--detector`, a file of polygons would only be told that its names repeat."""
    if pd.Series(detectors["trap"].names).value_counts().min() >= 3:
        problem = "Each name has several rows, as the corners of a polygon have."
        remedy = "Give --detector polygon or polygonX. Transects cannot be imported."
        raise refusal(detectors.source, problem, remedy)


def with_places(captures: Table) -> Table:
    """With x and y for roles: under those headings, or else after the occasion, as in secr."""
    roles = {role: at for role, at in captures.roles.items() if role != "trap"}
    x, y = (candidates(axis, captures.header) for axis in "xy")
    if not {"x", "y"} <= set(roles):
        after = captures.roles["trap"]
        roles |= {"x": x[0], "y": y[0]} if x and y else {"x": after, "y": after + 1}
    if roles["y"] >= len(captures.header):
        problem = "A capture in a polygon needs its x and y."
        remedy = "Give session, individual, occasion, x and y, as secr's fmt = 'XY' does."
        raise refusal(captures.source, problem, remedy)
    header = list(captures.header)
    if header[roles["x"]] == "trap":  # the file has no headings
        header[roles["x"]], header[roles["y"]] = "x", "y"
    spare = {captures.roles.get("trap", roles["x"])} - set(roles.values())
    return replace(captures, header=tuple(header), roles=roles).without(spare)


def polygons_of(
    captures: Table, polygons: dict[str, shapely.Polygon], account: Account
) -> tuple[np.ndarray, np.ndarray]:
    """Each capture's polygon and its place. One outside them all has -1: secr drops it too."""
    xy, found = strictly(captures.points), np.full(len(captures), -1)
    point, polygon = holders(list(polygons.values()), xy)
    held, first = np.unique(point, return_index=True)
    found[held] = polygon[first]
    if 2 * len(held) < len(xy):
        problem = f"{len(xy) - len(held):,} of its {len(xy):,} captures are outside every polygon."
        remedy = "Give x and then y, in the system and the units of the trap file."
        raise refusal(captures.source, problem, remedy)
    why = f"outside every polygon ({captures.source}, row {listing(captures.rows[found < 0])})"
    account.leave_out((found < 0).sum(), "rows", why)
    return found, xy
