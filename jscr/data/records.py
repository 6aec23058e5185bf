"""Reading the records of marked animals: individuals, encounters, sightings and telemetry."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jscr.data.locating import in_users_columns, system_of_table
from jscr.data.losses import check_deaths, read_deaths
from jscr.data.occasions import Occasions, occasion_positions
from jscr.data.sessions import is_named
from jscr.data.shown_classes import NOT_RECORDED, settle_classes, shown_classes
from jscr.data.survey import Encounters, Fixes, ShownClasses
from jscr.data.table import Place, Table, distinct_names, is_placeholder, positions, trap_positions
from jscr.faults import Faults, listing
from jscr.formula import factor_codes, factor_levels, match_column
from jscr.space import Site

NO_EFFORT_REMEDY = "Correct the record, or the effort. A missing count also means an effort of 0."
UNLIKE_TOTALS = "Records with no trap could be of traps with different observation models."
_NAMING = ("individuals", "encounters", "telemetry")
_BUILT_IN = ("trap", "occasion", "x", "y")


@dataclass(frozen=True)
class Layout:
    """When and where records could be made. A part is None if its own table is faulty."""

    traps: np.ndarray | None
    occasions: Occasions | None
    idle: np.ndarray | None  # (traps, occasions): the effort is known to be 0


def read_individuals(
    tables: Mapping[str, Table], faults: Faults
) -> tuple[np.ndarray, pd.DataFrame, Place]:
    """Return every animal that any table names, its covariates, and its row (0 if unlisted)."""
    named = [tables[key] for key in _NAMING if key in tables]
    found = {name for table in named for name in pd.unique(table["individual"].names)}
    # `None` is a name as often as it is Python's word for no value, and gets a note instead.
    if placeholders := list(filter(is_placeholder, found - {"None"})):
        for table in named:
            _report_placeholders(table, placeholders, faults)
    names = np.array(sorted(found - {""}), dtype=object)
    rows, index = np.zeros(len(names), dtype=int), pd.RangeIndex(len(names))
    covariates, source = pd.DataFrame(index=index), "individuals"
    if "individuals" in tables:
        table = tables["individuals"]
        listed, order = distinct_names(table, "individual", faults)
        at = positions(listed, names)
        rows[at], source = table.rows[order], table.source
        covariates = table.covariates().iloc[order].set_axis(at).reindex(index)
    if (seen := tables.get("encounters")) is not None:
        for column in seen.roles_starting("covariate").values():
            covariates[seen.header[column]] = _individual_covariate(seen, column, names, faults)
    return names, covariates, Place(source, rows)


def read_encounters(
    table: Table | None, individuals: np.ndarray, layout: Layout, faults: Faults
) -> tuple[Encounters, Place]:
    """Read the encounters. Rows for the same animal, trap and occasion are summed."""
    if table is None:
        return Encounters(*np.zeros((4, 0), dtype=int)), Place("encounters")
    individual = positions(table.names("individual", faults), individuals)
    trap, occasion, count = _located_counts(table, layout, faults)
    kept = np.flatnonzero((individual >= 0) & (trap >= 0) & (occasion >= 0) & (count > 0))
    died = deaths_of(table, kept, individual, occasion, layout, faults)
    keys = np.stack([individual, trap, occasion])
    kept = kept[np.lexsort(keys[::-1, kept])]
    starts = np.flatnonzero(np.diff(keys[:, kept], prepend=-1).any(axis=0))
    first = kept[starts]
    totals = np.add.reduceat(count[kept], starts)
    lost = None if died is None else np.logical_or.reduceat(died[kept], starts)
    encounters = Encounters(individual[first], trap[first], occasion[first], totals, lost)
    return encounters, Place(table.source, table.rows[first])


def deaths_of(
    table: Table,
    kept: np.ndarray,
    individual: np.ndarray,
    occasion: np.ndarray,
    layout: Layout,
    faults: Faults,
) -> np.ndarray | None:
    """(rows,): whether the animal died. None if none did in the rows that are `kept` as records."""
    died = read_deaths(table, faults)
    if "count" in table:
        problem = "The animal died, and the count is 0. Only a death with a record can be fitted."
        remedy = "Give a count of 1 if it was found in the survey, or else set died to 0."
        table.report(faults, died & (table.values("count") == 0), lambda _: problem, remedy)
    if not died[kept].any():
        return None
    own = died[kept], individual[kept], occasion[kept]
    check_deaths(table.take(kept), *own, layout.occasions, faults)
    return died


def read_unidentified(
    table: Table | None, layout: Layout, faults: Faults, by_trap: bool = False
) -> tuple[np.ndarray | None, ShownClasses | None]:
    """Read sightings as (traps, occasions), or (occasions,) if no traps are named or required.

    Also returns those that show a class.
    """
    if table is None:
        return None, None
    if "count" in table:
        remedy = "Give a number, which is 0 where there were none."
        table.report(faults, table["count"].missing, lambda _: "The count is missing.", remedy)
    elif len(table) and (table.others or "trap" not in table):
        # Taking each row for one record would lose counts that stand under another name.
        remedy = "Name their column count. If each row is one record, add a column of 1s."
        faults.add(table.source, "There is no column for count.", remedy)
    by_trap |= "trap" in table and not (len(table.whole) and table.whole["trap"].missing.all())
    if by_trap:
        trap, occasion, count = _located_counts(table, layout, faults)
    else:
        occasion = occasion_positions(table, layout.occasions, faults)
        trap, count = np.zeros_like(occasion), record_counts(table, faults)
    if layout.idle is None:
        return None, None
    if not by_trap:
        table.report(
            faults,
            (count > 0) & (occasion >= 0) & np.asarray(layout.idle.all(axis=0))[occasion],
            lambda at: f"No trap was working on occasion {table['occasion'].name_at(at)}.",
            NO_EFFORT_REMEDY,
        )
    totals = np.zeros(layout.idle.shape if by_trap else layout.idle.shape[1], dtype=int)
    kept = np.flatnonzero((trap >= 0) & (occasion >= 0))
    cells = (trap[kept], occasion[kept]) if by_trap else (occasion[kept],)
    np.add.at(totals, cells, count[kept])
    return totals, shown_classes(table, kept, cells, count[kept], totals.shape)


def read_fixes(
    table: Table | None, individuals: np.ndarray, site: Site | None, faults: Faults
) -> tuple[Fixes, Place]:
    if table is None:
        return Fixes(np.zeros(0, dtype=int), np.zeros((0, 2))), Place("telemetry")
    individual = positions(table.names("individual", faults), individuals)
    xy, kept = placed_points(table, individual >= 0, site, faults)
    kept = kept[np.lexsort((xy[kept, 1], xy[kept, 0], individual[kept]))]
    return Fixes(individual[kept], xy[kept]), Place(table.source, table.rows[kept])


def placed_points(
    table: Table, wanted: np.ndarray, site: Site | None, faults: Faults
) -> tuple[np.ndarray, np.ndarray]:
    """The points (rows, 2), and the positions of the `wanted` rows, which are now at the site."""
    table = in_users_columns(table, site.coordinates.user if site else None)
    xy = table.points(faults)
    kept = np.flatnonzero(wanted & np.isfinite(xy).all(axis=1))
    if site is not None and len(kept):
        given, kept = kept, kept[:0]  # none is kept if they cannot be placed
        with faults.gather():
            system = system_of_table(table, xy[given], site)
            xy[given], kept = site.points(xy[given], system, table.source), given
    return xy, kept


def record_counts(table: Table, faults: Faults) -> np.ndarray:
    """Each row's number of records: 1 if it has no count, and 0 if its count is faulty."""
    if "count" not in table:
        return np.ones(len(table), dtype=int)
    counts = table.amounts("count", faults, whole=True, required=False)
    return np.where(table["count"].missing, 1, np.nan_to_num(counts)).astype(int)


def mark_covariates(
    tables: Mapping[str, Table], covariates: Collection[str], of_animals: Collection[str]
) -> dict[str, Table]:
    """Mark the records' columns, such as sex, that a formula names and that are the animals'.

    `of_animals` are the factors that the model alone shows to be theirs.
    """

    def headings(*keys: str) -> list[str]:
        return [
            tables[key].header[at] for key in keys if key in tables for at in tables[key].others
        ]

    elsewhere, listed = (
        [*_BUILT_IN, *headings("traps", "occasion_covariates")],
        headings("individuals"),
    )
    marked = settle_classes(tables, elsewhere, [*of_animals, *listed, *headings("encounters")])
    if (table := tables.get("encounters")) is None:
        return marked
    wanted = [name for name in covariates if not match_column(name, elsewhere + listed)]
    factors = table.find(lambda heading: is_named(heading, wanted))
    return marked | {"encounters": table.with_roles(**{f"covariate {at}": at for at in factors})}


def name_warnings(tables: Mapping[str, Table], individuals: np.ndarray) -> list[str]:
    """Notes on names that may be typing errors, each of which would create a new animal."""
    names, notes = pd.Series(individuals, dtype=object), []
    if len(alike := names[names.map(loose_name).duplicated(keep=False)]):
        notes.append(f"These are taken to be different animals: {listing(alike)}.")
    if uncertain := list(filter(_is_uncertain, names)):
        notes.append(
            f"Each of these is taken to be one animal, surely identified: {listing(uncertain)}. "
            "A record that could be any animal's does not belong in the encounters."
        )
    found = {key: set(tables[key].distinct("individual")) for key in _NAMING if key in tables}
    seen, listed = found.get("encounters"), found.get("individuals", set())
    for key in ("individuals", "telemetry") if seen else ():
        own = found.get(key, set())
        if own and own.isdisjoint(seen or ()) and (key == "individuals" or not own <= listed):
            notes.append(
                f"No animal of {tables[key].source} has a record in {tables['encounters'].source}: "
                f"{listing(sorted(own), 6)}. If one was recorded, give it the same name in both."
            )
    return notes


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


def _individual_covariate(table: Table, at: int, names: np.ndarray, faults: Faults) -> pd.Series:
    """Reduce a covariate to one value per animal, ignoring blanks. Conflicts are faults."""
    values, animal = table.covariate(at), positions(table["individual"].names, names)
    shown = values.notna().to_numpy() & (animal >= 0)
    shown &= ~np.isin([text.casefold() for text in table[at].names], NOT_RECORDED)
    rows = np.flatnonzero(shown)
    animals, first = np.unique(animal[rows], return_index=True)
    first_row = np.zeros(len(names) + 1, dtype=int)
    first_row[animals] = rows[first]
    codes, earlier = factor_codes(values, factor_levels(values)), first_row[animal]
    table.report(
        faults,
        shown & (codes != codes[earlier]),
        lambda row: (
            f"The {table.header[at]} of {names[animal[row]]!r} is {table[at].name_at(row)!r} here, "
            f"and {table[at].name_at(earlier[row])!r} in row {table.rows[earlier[row]]}."
        ),
        "Give each animal one value. What varies by trap or by occasion belongs in those tables.",
    )
    return values.iloc[rows[first]].set_axis(animals).reindex(pd.RangeIndex(len(names)))


def _report_placeholders(table: Table, placeholders: list[str], faults: Faults) -> None:
    names = table["individual"].names
    table.report(
        faults,
        np.isin(names, placeholders),
        lambda at: f"The individual is {names[at]!r}, which would be taken for one animal's name.",
        "Records of unmarked animals belong in counts, and of unread marks in unidentified.",
    )


def loose_name(name: str) -> tuple[str, ...]:
    """Normalise a name to its letters and numbers, so that `F-01` matches `f1`."""
    parts = re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", name).casefold())
    return tuple(part.lstrip("0") for part in parts) or (name,)


def _is_uncertain(name: str) -> bool:
    """Whether a name suggests an uncertain identity, as `F3?`, `Unknown 2` and `-999` do."""
    unnumbered = re.sub(r"\d", "", name).strip("-_. ")
    is_code = re.fullmatch("-9+|um?|ni|new", name.lower())
    return "?" in name or is_placeholder(unnumbered) or bool(is_code)
