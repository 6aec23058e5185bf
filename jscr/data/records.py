"""The records of marked animals: encounters, unidentified sightings and telemetry."""

from dataclasses import dataclass

import numpy as np

from jscr.data.locating import in_users_columns, system_of_table
from jscr.data.names import positions, trap_positions
from jscr.data.occasions import Occasions, occasion_positions
from jscr.data.places import Place
from jscr.data.survey import Encounters, Fixes
from jscr.data.table import Table
from jscr.faults import Faults
from jscr.space import Site

NO_EFFORT_REMEDY = "Correct the record, or the effort. A missing count also means an effort of 0."


@dataclass(frozen=True)
class Layout:
    """When and where records could be made. A part is None if its own table is faulty."""

    traps: np.ndarray | None
    occasions: Occasions | None
    idle: np.ndarray | None  # (traps, occasions): the effort is known to be 0


def read_encounters(
    table: Table | None, individuals: np.ndarray, layout: Layout, faults: Faults
) -> tuple[Encounters, Place]:
    """Rows for the same animal, trap and occasion are added up."""
    if table is None:
        return Encounters(*np.zeros((4, 0), dtype=int)), Place("encounters")
    individual = positions(table.names("individual", faults), individuals)
    trap, occasion, count = _located_counts(table, layout, faults)
    kept = np.flatnonzero((individual >= 0) & (trap >= 0) & (occasion >= 0) & (count > 0))
    keys = np.stack([individual, trap, occasion])
    kept = kept[np.lexsort(keys[::-1, kept])]
    starts = np.flatnonzero(np.diff(keys[:, kept], prepend=-1).any(axis=0))
    first = kept[starts]
    encounters = Encounters(
        individual[first], trap[first], occasion[first], np.add.reduceat(count[kept], starts)
    )
    return encounters, Place(table.source, table.rows[first])


def read_unidentified(
    table: Table | None, layout: Layout, faults: Faults, by_trap: bool = False
) -> np.ndarray | None:
    """By trap and occasion; or as totals, if there are no traps and they need not be `by_trap`."""
    if table is None:
        return None
    if "count" in table:
        remedy = "Give a number, which is 0 where there were none."
        table.report(faults, table["count"].missing, lambda _: "The count is missing.", remedy)
    elif len(table) and (table.others or "trap" not in table):
        # Taking each row for one record would lose counts that stand under another name.
        remedy = "Name their column count. If each row is one record, add a column of 1s."
        faults.add(table.source, "There is no column for count.", remedy)
    by_trap |= "trap" in table and not (len(table) and table["trap"].missing.all())
    if by_trap:
        trap, occasion, count = _located_counts(table, layout, faults)
    else:
        occasion = occasion_positions(table, layout.occasions, faults)
        trap, count = np.zeros_like(occasion), record_counts(table, faults)
    if layout.idle is None:
        return None
    if not by_trap:
        table.report(
            faults,
            (count > 0) & (occasion >= 0) & np.asarray(layout.idle.all(axis=0))[occasion],
            lambda at: f"No trap was working on occasion {table['occasion'].name_at(at)}.",
            NO_EFFORT_REMEDY,
        )
    totals = np.zeros(layout.idle.shape if by_trap else (1, layout.idle.shape[1]), dtype=int)
    kept = (trap >= 0) & (occasion >= 0)
    np.add.at(totals, (trap[kept], occasion[kept]), count[kept])
    return totals if by_trap else totals[0]


def read_fixes(
    table: Table | None, individuals: np.ndarray, site: Site | None, faults: Faults
) -> tuple[Fixes, Place]:
    if table is None:
        return Fixes(np.zeros(0, dtype=int), np.zeros((0, 2))), Place("telemetry")
    individual = positions(table.names("individual", faults), individuals)
    table = in_users_columns(table, site.coordinates.user if site else None)
    xy = table.points(faults)
    kept = np.flatnonzero((individual >= 0) & np.isfinite(xy).all(axis=1))
    if site is not None and len(kept):
        given, kept = kept, kept[:0]  # none is kept if they cannot be placed
        with faults.gather():
            system = system_of_table(table, xy[given], site)
            xy[given], kept = site.points(xy[given], system, table.source), given
    kept = kept[np.lexsort((xy[kept, 1], xy[kept, 0], individual[kept]))]
    return Fixes(individual[kept], xy[kept]), Place(table.source, table.rows[kept])


def record_counts(table: Table, faults: Faults) -> np.ndarray:
    """A row with no count is one record. A faulty count is taken as 0, once it is reported."""
    if "count" not in table:
        return np.ones(len(table), dtype=int)
    counts = table.amounts("count", faults, whole=True, required=False)
    return np.where(table["count"].missing, 1, np.nan_to_num(counts)).astype(int)


def _located_counts(
    table: Table, layout: Layout, faults: Faults
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    trap = trap_positions(table, layout.traps, faults)
    occasion = occasion_positions(table, layout.occasions, faults)
    count = record_counts(table, faults)
    if layout.idle is not None:
        idle = (count > 0) & (trap >= 0) & (occasion >= 0) & layout.idle[trap, occasion]
        table.report(
            faults,
            idle,
            lambda at: (
                f"There is a record at trap {table['trap'].name_at(at)!r} on occasion "
                f"{table['occasion'].name_at(at)}, when its effort is 0."
            ),
            NO_EFFORT_REMEDY,
        )
    return trap, occasion, count
