"""The encounters of an area search, each of which has a place of its own."""

import numpy as np
import shapely

from jscr.data.areas import Areas, holders
from jscr.data.occasions import occasion_positions
from jscr.data.records import NO_EFFORT_REMEDY, Layout, deaths_of, placed_points, record_counts
from jscr.data.survey import Encounters
from jscr.data.table import Place, Table, positions, trap_positions
from jscr.faults import Faults

_MAX_RECORDS = 10_000_000  # a count is written out as that many entries


def read_finds(
    table: Table | None,
    individuals: np.ndarray,
    layout: Layout,
    areas: Areas | None,
    faults: Faults,
) -> tuple[Encounters, Place]:
    """An entry for each record, sorted by animal, area, occasion, x and y."""
    if table is None:
        nobody = np.zeros(0, int)
        return Encounters(nobody, nobody, nobody, nobody, xy=np.zeros((0, 2))), Place("encounters")
    individual = positions(table.names("individual", faults), individuals)
    occasion = occasion_positions(table, layout.occasions, faults)
    count = record_counts(table, faults)
    if count.sum() > _MAX_RECORDS:
        problem = f"It has {count.sum():,} records, and the limit in areas is {_MAX_RECORDS:,}."
        faults.add(table.source, problem, "Check the counts.")
        count = np.minimum(count, 1)
    xy, placed = placed_points(table, count > 0, areas.site if areas else None, faults)
    trap = np.full(len(table), -1)
    if areas:
        idle = np.zeros((len(areas.names), 1), bool) if layout.idle is None else layout.idle
        own = table.take(placed), xy[placed], occasion[placed]
        trap[placed] = _areas_of(*own, areas, idle, faults)
    kept = np.flatnonzero((individual >= 0) & (trap >= 0) & (occasion >= 0))
    died = deaths_of(table, kept, individual, occasion, layout, faults)
    keys = (*xy[kept].T[::-1], occasion[kept], trap[kept], individual[kept])
    kept = kept[np.lexsort(keys if died is None else (died[kept], *keys))]
    row = kept.repeat(count[kept])
    lost = None if died is None else died[row]
    ones = np.ones(len(row), int)
    encounters = Encounters(individual[row], trap[row], occasion[row], ones, lost, xy[row])
    return encounters, Place(table.source, table.rows[row])


def _areas_of(
    table: Table,
    xy: np.ndarray,
    occasion: np.ndarray,
    areas: Areas,
    idle: np.ndarray,
    faults: Faults,
) -> np.ndarray:
    """The area that holds each row's point, or -1."""
    named = np.full(len(table), -1)
    if "trap" in table:
        given = ~table["trap"].missing
        named[given] = trap_positions(table.take(given), areas.names, faults)
    # A faulty occasion is -1, and has been reported.
    occasion = np.minimum(occasion, idle.shape[1] - 1)
    point, area = holders(areas.shapes, xy)
    # On a border, a record is in the area that it names, or else in one that was being searched.
    order = np.lexsort((idle[area, occasion[point]], area != named[point], point))
    held, first = np.unique(point[order], return_index=True)
    found = np.full(len(table), -1)
    found[held] = area[order][first]

    def record(at: int) -> str:
        x, y = areas.site.coordinates.to_user(xy[at]).round(6)
        return f"The record at ({x:.10g}, {y:.10g})"

    def outside(at: int) -> str:
        away = shapely.distance(areas.shapes, shapely.Point(xy[at]))
        return (
            f"{record(at)} is outside every searched area, and {away.min():.4g} from the nearest, "
            f"{areas.names[away.argmin()]!r}."
        )

    table.report(faults, found < 0, outside, _remedy(xy[found < 0], areas))
    table.report(
        faults,
        (found >= 0) & (named >= 0) & (found != named),
        lambda at: (
            f"{record(at)} is in the area {areas.names[found[at]]!r}, and "
            f"{table.heading('trap')} says {areas.names[named[at]]!r}."
        ),
        "Correct its coordinates, or the name.",
    )
    table.report(
        faults,
        (found >= 0) & (occasion >= 0) & idle[found, occasion],
        lambda at: (
            f"There is a record in the area {areas.names[found[at]]!r} on occasion "
            f"{table['occasion'].name_at(at)}, when its effort is 0."
        ),
        NO_EFFORT_REMEDY,
    )
    return found


def _remedy(outside: np.ndarray, areas: Areas) -> str:
    swapped = np.nan_to_num(areas.site.coordinates.swapped(outside), posinf=1e12)
    if 2 * len(np.unique(holders(areas.shapes, swapped)[0])) > len(outside):
        return f"x and y seem to be swapped, here or in {areas.place.source}."
    return (
        f"Check its coordinates, and that {areas.place.source} is in the same system and units. "
        "Remove a record that was made outside the search."
    )
