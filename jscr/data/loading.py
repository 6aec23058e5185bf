"""Loading each table of `[data]` and resolving its columns, before the tables are joined."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jscr.config.sections import Data
from jscr.config.values import is_frame
from jscr.data.areas import Outlines, without_coordinates, without_other_places
from jscr.data.effort import resolve_effort
from jscr.data.forms import check_unused_effort, resolve_form
from jscr.data.losses import note_listed_deaths, without_named_deaths
from jscr.data.occasions import is_total, is_wide, with_dates
from jscr.data.reading import read_table
from jscr.data.record_columns import check_record_columns, check_trap_names
from jscr.data.records import mark_covariates
from jscr.data.session_rows import (
    without_other_animals,
    without_other_traps,
    without_spare_occasions,
)
from jscr.data.sessions import check_sessions, question_sessions, select_session
from jscr.data.sharing import shared_by
from jscr.data.shown_classes import UNNAMED, with_possible_classes
from jscr.data.table import Entry, Table
from jscr.faults import Faults, Remarks, listing, refusal, suggestion
from jscr.limits import MAX_TRAPS

# The required columns of each table, and the optional ones.
COLUMNS = {
    "traps": (("trap", "x", "y"), ()),
    "counts": ((), ("trap", "occasion", "count", "pass")),
    "effort": ((), ("trap", "occasion", "effort", "pass")),
    "encounters": (("individual", "trap", "occasion"), ("count", "died")),
    "individuals": (("individual",), ()),
    "telemetry": (("individual", "x", "y"), ()),
    "unidentified": (("occasion",), ("trap", "count")),
    "status_unseen": (("trap", "occasion"), ("count",)),
    "occasion_covariates": (("occasion",), ()),
}
_IN_AREAS = COLUMNS | {
    "traps": (("trap",), ()),
    "encounters": (("individual", "occasion", "x", "y"), ("trap", "count", "died")),
}
GRID_ROLES = {"counts": "count", "effort": "effort"}
_OF_COVARIATES = ("traps", "individuals", "occasion_covariates", "sessions", "pixels", "segments")
_BY_OCCASION = ("count", "effort")  # may be given a list of headings, one per occasion
_WIDE_TABLES = ("traps", "counts", "effort")


@dataclass(frozen=True)
class ModelNeeds:
    """The parts of a model that affect how its tables are read."""

    covariates: Collection[str] = ()  # the names in its formulas
    uncounted: Collection[str] = ()  # the kinds of trap that need not be in the counts
    totals_suffice: bool = False  # its likelihood depends only on each trap's total effort
    of_animals: Collection[str] = ()  # the covariates that can only be individual factors
    all_identified: bool = False  # so the list of individuals is not a number of marks


def load_tables(
    data: Data,
    needs: ModelNeeds,
    remarks: Remarks,
    faults: Faults,
    outlines: Outlines | None = None,
) -> dict[str, Table]:
    """Load the tables by their keys in `[data]`. One that cannot be read at all is omitted.

    In an area search with no traps table, the attributes of the `outlines` stand for one.
    """
    searched, shared = data.areas is not None, shared_by(data)
    if data.traps is None and not searched:
        remedy = 'Add traps = "traps.csv", or for searched polygons areas = "areas.geojson".'
        faults.add("[data]", "There is no traps table.", remedy)
    if data.counts is None and data.encounters is None:
        faults.add("[data]", "There are no records.", "Add counts, encounters or both.")
    tables: dict[str, Table] = {}
    before, in_counts = len(faults), None
    if outlines and data.traps is None:
        with faults.gather():
            tables["traps"] = question_sessions(outlines.table(), needs.covariates)
    for key in (key for key in COLUMNS if getattr(data, key) is not None):
        with faults.gather():
            table = select_session(whole_table(key, data), data, needs.covariates)
            if key == "traps" and not len(table):
                faults.add(table.source, "There are no traps.", "Give a row for each trap.")
            if key == "traps":
                table = without_coordinates(table) if searched else table
                table = question_sessions(table, needs.covariates)
            if key in UNNAMED:
                table = with_possible_classes(table, needs.covariates)
            if key == "encounters":
                table = without_named_deaths(table, needs.covariates)
            if key == "individuals" and "died" not in tables.get("encounters", ()):
                table = note_listed_deaths(table)
            if key == "encounters" and outlines:
                table = without_other_places(table, outlines.attributes)
            if key == "effort" and "traps" in tables:
                table = without_other_traps(table, tables["traps"])
            table, carried = checked_table(key, table, tables.get("traps"), data)
            tables[key], in_counts = table, in_counts if carried is None else carried
    if len(faults) == before:
        if not shared.are_several:
            remarks.notes += check_sessions(tables, data.session, faults, shared.is_listed)
        with faults.gather():
            tables = resolve_effort(tables, in_counts, needs.covariates, needs.totals_suffice)
            remarks.notes += check_unused_effort(tables, needs.covariates, faults)
    tables |= mark_covariates(tables, needs.covariates, needs.of_animals)
    tables = with_dates(tables, data.date_order, faults)
    for key, table in tables.items():
        absent = "areas" if key == "traps" else None
        remark_on(table, remarks, key if getattr(data, key) is not None else absent)
    if shared.are_several:
        tables = without_other_animals(tables)
        tables = without_spare_occasions(tables, data.occasions, data.session in shared.own_lengths)
    return tables


def read_entry(
    source: Any,
    key: str,
    data: Data,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    *,
    nameable: Sequence[str] = (),
    covariates: Collection[str] = (),
    most_rows: int | None = None,
) -> Table:
    """Read the table that an entry of `[data]` names, and keep the rows of one session.

    Args:
        source: A path, a DataFrame, or a mapping with `file` and any of `sheet`, `object`,
            `columns` and `unused`.
        key: The entry's key, such as "traps".
        data: The `[data]` section, for its decimal mark, encoding and session.
        required: The roles that must have a column.
        optional: The roles that may have one.
        nameable: Roles that are not searched for, but that the entry may assign.
        covariates: The names that the model's formulas use.
        most_rows: The limit on the number of rows.

    Raises:
        InputError: If the entry is invalid, or the table cannot be read.
    """
    whole = read_whole(source, key, data, required, optional, nameable, most_rows)
    return select_session(whole, data, covariates)


def whole_table(key: str, data: Data) -> Table:
    """One of the tables in `COLUMNS`, with the rows of every session."""
    required, optional = (COLUMNS if data.areas is None else _IN_AREAS)[key]
    nameable, most_rows = ("effort",) * (key in ("traps", "counts")), MAX_TRAPS * (key == "traps")
    return read_whole(
        getattr(data, key), key, data, required, optional, nameable, most_rows or None
    )


def read_whole(
    source: Any,
    key: str,
    data: Data,
    required: Sequence[str],
    optional: Sequence[str] = (),
    nameable: Sequence[str] = (),
    most_rows: int | None = None,
) -> Table:
    """As `read_entry`, with the rows of every session."""
    if key in (parsed := shared_by(data).parsed):
        return parsed[key]
    settings = dict(source) if isinstance(source, Mapping) else {"file": source}
    file = settings.pop("file")
    entry = Entry(key, None if is_frame(file) else Path(file).name, settings)
    columns, where = settings.get("columns", {}), entry.file or f"the {key} DataFrame"
    roles = [*required, *optional, *nameable, "session"]
    roles += ["lon", "lat"] * ("x" in roles)
    for role, named in columns.items():
        if role not in roles:
            problem = f"columns names a {role}, and the {key} table has no such role."
            raise refusal(where, problem, suggestion(role, roles))
        if isinstance(named, list) and (role not in _BY_OCCASION or key not in _WIDE_TABLES):
            raise refusal(where, f"columns gives {role} a list.", "Give it one heading.")
    for part in (part for part in ("sheet", "object") if is_frame(file) and part in settings):
        raise refusal(where, f"A DataFrame has no {part}s.", f"Leave the {part} out.")
    parsed[key] = read_table(
        file,
        required,
        optional,
        name=key,
        decimal=data.decimal,
        encoding=data.encoding,
        most_rows=most_rows,
        columns={role: named for role, named in columns.items() if isinstance(named, str)},
        sheet=entry.sheet,
        unused=settings.get("unused", ()),
        entry=entry,
    )
    return parsed[key]


def checked_table(
    key: str, table: Table, traps: Table | None, data: Data
) -> tuple[Table, Table | None]:
    """Resolve a table's form, and check that no column was mistaken or overlooked.

    Args:
        key: The table's key in `[data]`.
        table: The table, from `read_entry`.
        traps: The traps table to compare trap names with, if it has been read.
        data: The `[data]` section.

    Returns:
        The table, and the effort as a separate table if it is counts that carry one.

    Raises:
        InputError: If a column is absent or ambiguous.
    """
    carried = None
    if key not in _OF_COVARIATES:
        table = question_sessions(table)
    if key in GRID_ROLES:
        table, carried = resolve_form(table, GRID_ROLES[key], data.match == "order")
    if key not in _OF_COVARIATES and not _has_occasion_columns(table):
        table = check_record_columns(key, table)
    if traps is not None:
        table = check_trap_names(traps, table)
    return table, carried


def remark_on(table: Table, remarks: Remarks, key: str | None) -> None:
    """Add a table's notes to `remarks` and, given its config `key`, the use of each column."""
    remarks.notes += table.notes
    if key is None:
        return
    others = "covariate" if table.entry.key in _OF_COVARIATES else None
    remarks.columns[key] = uses = table.uses("occasion" if _has_occasion_columns(table) else others)
    if len(table.sessions) > 1 and len(table):
        remarks.choices.append(
            f"Of the sessions in {table.source}, {listing(table.sessions)}, "
            f"only the {len(table):,} rows of {table['session'].name_at(0)} are used."
        )
    if unused := [heading for heading, use in uses.items() if heading and use is None]:
        remarks.choices.append(f"In {table.source}, these columns are not used: {listing(unused)}.")


def _has_occasion_columns(table: Table) -> bool:
    return table.entry.key in GRID_ROLES and is_wide(table) and not is_total(table)
