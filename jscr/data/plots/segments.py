"""The segments of a stream network, and the distances between them."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from jscr.config.sections import Data
from jscr.data.loading import read_entry, remark_on
from jscr.data.locating import in_users_columns, system_of_table
from jscr.data.survey import Segments
from jscr.data.table import Place, Table, distinct_names, first_occurrences, known_positions
from jscr.faults import Faults, refusal
from jscr.space import Site

_MAX_SEGMENTS = 10_000  # every sweep works on all pairs of them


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
    first = first_occurrences(np.where(known, start * len(names) + end, -1))
    table.report(
        faults,
        known & (first != np.arange(len(table))),
        lambda at: f"This pair of segments is also in row {table.rows[first[at]]}.",
        "Keep one of the rows.",
    )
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
