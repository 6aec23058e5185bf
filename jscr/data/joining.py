"""Joining the tables of a config into one `Survey`, and collecting every fault on the way."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data import records
from jscr.data.areas import Areas, locate_areas, read_outlines
from jscr.data.effort import Grid, read_grid, spread_totals
from jscr.data.finds import read_finds
from jscr.data.loading import COLUMNS, GRID_ROLES, ModelNeeds, load_tables
from jscr.data.locating import locate_traps
from jscr.data.losses import read_deaths
from jscr.data.occasions import Occasions, find_occasions, is_total, occasion_positions
from jscr.data.survey import Survey
from jscr.data.table import Place, Places, Table, distinct_names
from jscr.faults import Faults, Remarks, listing
from jscr.formula import factor_codes, factor_levels, match_column
from jscr.limits import MAX_OCCASIONS, MAX_TRAP_OCCASIONS

_ONLY_TOTALS = (
    "Totals serve only under poisson observation, with nothing that varies by occasion, and no "
    "losses."
)


@dataclass(frozen=True)
class Reading:
    """A survey, with the source rows and remarks that messages about its files need."""

    survey: Survey
    places: Places = field(default_factory=Places)
    remarks: Remarks = field(default_factory=Remarks)
    inferred_occasions: int | None = None
    unit: str | None = None  # as `Site.unit`


def read_survey(data: Data, faults: Faults, needs: ModelNeeds | None = None) -> Reading | None:
    """Read and cross-check the tables of a trap survey.

    Faulty rows are dropped so that later checks can continue, so the caller must still raise
    `faults`.

    Args:
        data: The `[data]` section of a config.
        faults: Collects every fault in the tables.
        needs: The parts of the model that affect how the tables are read.

    Returns:
        The valid part of the survey, or None if too little is valid to build one.
    """
    needs, remarks = needs or ModelNeeds(), Remarks()
    tables, areas = _load(data, needs, remarks, faults)
    if "encounters" in tables and read_deaths(tables["encounters"], Faults()).any():
        needs = replace(needs, totals_suffice=False)
    unread = {key for key in COLUMNS if getattr(data, key) is not None} - set(tables)
    traps: np.ndarray | None = None
    trap_place, xy, site = Place("traps"), np.zeros((0, 2)), None
    trap_covariates = pd.DataFrame()
    if areas:
        traps, xy, site, trap_place = areas.names, areas.centroids, areas.site, areas.place
        trap_covariates = areas.covariates
    elif data.areas is None and (table := tables.get("traps")):
        names, order = distinct_names(table, "trap", faults)
        xy, site = locate_traps(table, data, faults)
        traps, xy = (names if len(names) else None), xy[order]
        trap_place = Place(table.source, table.rows[order])
        trap_covariates = table.covariates().iloc[order].reset_index(drop=True)
    occasions = _occasions(data, tables, unread, faults)
    if occasions and (problem := excess(len(xy), len(occasions.labels))):
        faults.add(trap_place.source, problem, "Use longer occasions, with their effort.")
        occasions = None

    found: dict[str, Grid | None] = {}
    if (table := tables.get("counts")) is not None:
        kinds = kinds_of(trap_covariates)
        excused = None if kinds is None else np.isin(kinds, list(needs.uncounted))
        found["counts"] = read_grid(table, "count", traps, trap_place, occasions, faults, excused)
    if "effort" in tables:
        found["effort"] = _effort(
            tables, traps, trap_place, occasions, found.get("counts"), needs, remarks, faults
        )
    grids = {key: grid for key, grid in found.items() if grid}
    idle = None if traps is None or not occasions else _idle(grids, traps, occasions, faults)
    layout = records.Layout(traps, occasions, idle)
    individuals, of_individuals, individual_place = records.read_individuals(tables, faults)
    seen, unseen = tables.get("encounters"), tables.get("status_unseen")
    if data.areas is None:
        encounters, seen_place = records.read_encounters(seen, individuals, layout, faults)
    else:
        encounters, seen_place = read_finds(seen, individuals, layout, areas, faults)
    unidentified, shown = records.read_unidentified(tables.get("unidentified"), layout, faults)
    status_unseen, _ = records.read_unidentified(unseen, layout, faults, by_trap=True)
    fixes, fix_place = records.read_fixes(tables.get("telemetry"), individuals, site, faults)
    occasion_covariates, occasion_place = read_occasion_covariates(
        tables.get("occasion_covariates"), occasions, faults
    )

    placed = np.isfinite(xy[:, 0] + xy[:, 1])
    unread |= set(GRID_ROLES) & set(tables) - set(grids)
    if traps is None or occasions is None or idle is None or unread:
        return None
    if site is None or not placed.any():
        return None
    effort = np.nan_to_num(grids["effort"].values, nan=1.0) if "effort" in grids else 1.0
    counts = np.nan_to_num(grids["counts"].values).astype(int) if "counts" in grids else None
    by_table = {
        "counts": grids["counts"].shown if "counts" in grids else None,
        "unidentified": shown,
    }
    survey = Survey(
        traps=tuple(traps),
        xy=np.where(placed[:, None], xy, np.median(xy[placed], axis=0)),
        occasions=occasions.labels,
        effort=np.where(idle, 0.0, effort),
        counts=counts,
        individuals=tuple(individuals),
        encounters=encounters,
        fixes=fixes,
        unidentified=unidentified,
        trap_covariates=trap_covariates,
        occasion_covariates=occasion_covariates,
        individual_covariates=of_individuals,
        coordinates=site.coordinates,
        status_unseen=status_unseen,
        former_occasions=occasions.former,
        areas=tuple(areas.shapes) if areas else None,
        shown_classes={key: each for key, each in by_table.items() if each},
    )
    places = Places(
        traps=trap_place,
        encounters=seen_place,
        individuals=individual_place,
        telemetry=fix_place,
        occasion_covariates=occasion_place,
        **{key: grid.place for key, grid in grids.items()},
    )
    remarks.notes += [*occasions.notes, *(note for grid in grids.values() for note in grid.notes)]
    remarks.notes += records.name_warnings(tables, individuals)
    remarks.add(site.remarks)
    inferred = len(occasions.labels) if occasions.inferred else None
    return Reading(survey, places, remarks, inferred, site.unit)


def kinds_of(trap_covariates: pd.DataFrame) -> np.ndarray | None:
    """Each trap's `kind` covariate as text ("" if missing), or None if there is no such column."""
    column = match_column("kind", trap_covariates.columns)
    if column is None:
        return None
    levels = factor_levels(trap_covariates[column])
    return np.array([*levels, ""], dtype=object)[factor_codes(trap_covariates[column], levels)]


def excess(traps: int, occasions: int) -> str | None:
    """Describe how a survey of this size exceeds the limits, or return None if it does not."""
    if occasions <= MAX_OCCASIONS and traps * occasions <= MAX_TRAP_OCCASIONS:
        return None
    return (
        f"{traps:,} traps on {occasions:,} occasions are too many: the limits are "
        f"{MAX_OCCASIONS:,} occasions and {MAX_TRAP_OCCASIONS:,} trap-occasions."
    )


def read_occasion_covariates(
    table: Table | None, occasions: Occasions | None, faults: Faults
) -> tuple[pd.DataFrame, Place]:
    """Return the covariates, one row per occasion in order, and their source rows.

    An unknown, repeated or absent occasion is added to `faults`. Without a table, the frame has no
    columns.
    """
    index = pd.RangeIndex(len(occasions.labels) if occasions else 0)
    if table is None or occasions is None:
        return pd.DataFrame(index=index), Place("occasion_covariates")
    at = occasion_positions(table, occasions, faults)
    labels, remedy = occasions.labels, "Give each occasion one row."
    kept = table.first_rows(faults, at, at >= 0, lambda row: f"Occasion {labels[at[row]]}", remedy)
    rows = np.zeros(len(index), dtype=int)
    rows[at[kept]] = table.rows[kept]
    if not rows.all():
        absent = listing(np.array(labels)[rows == 0])
        faults.add(table.source, f"There is no row for occasion {absent}.", "Add one for each.")
    return table.covariates()[kept].set_axis(at[kept]).reindex(index), Place(table.source, rows)


def _load(
    data: Data, needs: ModelNeeds, remarks: Remarks, faults: Faults
) -> tuple[dict[str, Table], Areas | None]:
    """The tables, and the searched polygons if there are any and they are sound."""
    outlines = areas = None
    if data.areas is not None:
        with faults.gather():
            outlines = read_outlines(data, needs.covariates)
    tables = load_tables(data, needs, remarks, faults, outlines)
    if outlines and "traps" in tables:
        with faults.gather():
            areas = locate_areas(outlines, tables["traps"], tables.get("encounters"), data, faults)
    return tables, areas


def _occasions(
    data: Data, tables: dict[str, Table], unread: set[str], faults: Faults
) -> Occasions | None:
    """Find the occasions. None if a table that would define them could not be read."""
    given = [key for key in GRID_ROLES if getattr(data, key) is not None]
    defining = given or ["occasion_covariates", "encounters"]
    if unread.intersection(defining) or (not given and data.encounters is None):
        return None
    return find_occasions(tables, data.occasions, faults)


def _effort(
    tables: dict[str, Table],
    traps: np.ndarray | None,
    trap_place: Place,
    occasions: Occasions | None,
    counts: Grid | None,
    needs: ModelNeeds,
    remarks: Remarks,
    faults: Faults,
) -> Grid | None:
    """Read the effort on the survey's occasions. It is spread or summed only if that is exact."""
    table, own = tables["effort"], occasions
    if occasions and is_total(table):
        own = Occasions(("1",))
    elif occasions and "counts" in tables and is_total(tables["counts"]):
        own = find_occasions({"effort": table}, None, faults)
    grid = read_grid(table, "effort", traps, trap_place, own, faults)
    if grid is None or own is None or occasions is None or len(own.labels) == len(occasions.labels):
        return grid
    totals, rows = np.nansum(grid.values, axis=1), np.asarray(grid.place.rows).max(axis=1)
    shape = len(totals), len(occasions.labels)
    worked = np.ones(shape, bool) if counts is None else ~counts.missing
    values = spread_totals(table, totals, worked) if is_total(table) else totals[:, None]
    if not needs.totals_suffice and not (is_total(table) and np.isin(values, (0, 1)).all()):
        which = "It gives only each trap's total" if is_total(table) else "The counts are totals"
        remedy = "Give the counts and the effort by occasion, or both as totals."
        for host in (tables[key] for key in ("traps", "counts") if "effort" in tables.get(key, ())):
            line = host.entry.line(unused=[host.heading("effort")])
            remedy += f" To take the effort as even, write {line}."
        faults.add(table.source, f"{which}. {_ONLY_TOTALS}", remedy)
        return None
    did = "shared evenly among its occasions" if is_total(table) else "added up, as its count is"
    remarks.choices.append(f"Each trap's effort is {did}: this model depends only on the total.")
    place = Place(table.source, np.broadcast_to(rows[:, None], values.shape))
    return replace(grid, values=values, missing=np.zeros(values.shape, bool), place=place)


def _idle(
    grids: dict[str, Grid], traps: np.ndarray, occasions: Occasions, faults: Faults
) -> np.ndarray:
    """A mask (traps, occasions) of where the effort is 0 or missing, or the count is missing."""
    idle = np.zeros((len(traps), len(occasions.labels)), dtype=bool)
    if effort := grids.get("effort"):
        idle = effort.missing | (effort.values == 0)
    if counts := grids.get("counts"):
        values = counts.values
        counts.place.report(
            faults,
            idle & (values > 0),
            lambda trap, occasion: (
                f"The trap {traps[trap]!r} has a count of {values[trap, occasion]:.0f} on "
                f"occasion {occasions.labels[occasion]}, when its effort is 0."
            ),
            "Correct the count, or the effort.",
        )
        idle = idle | counts.missing
    return idle
