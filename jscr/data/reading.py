"""Reading one table from a file or a DataFrame, and recognising its columns."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jscr.data.cells import Cells, text_of
from jscr.data.headings import (
    TOP_ROWS,
    TOTALS,
    bare,
    candidates,
    find_header,
    is_session,
    position_of,
    words,
)
from jscr.data.r_format import NO_INTEGER
from jscr.data.sheets import Sheet, read_sheet
from jscr.data.table import Entry, Table
from jscr.faults import Faults, InputError, listing, nearest, refusal
from jscr.limits import MAX_OCCASIONS, MAX_TABLE_CELLS

# What R, readr and pandas call a first column that had no heading, once they have read it.
ROW_NAMES = re.compile(r"|X|X\.1|\.\.\.1|Unnamed: 0")
_UNIT = re.compile(r"-?|[(\[][^\d]*[)\]]|k?m|deg(rees)?|°|%", re.IGNORECASE)
_MAX_COLUMNS = MAX_OCCASIONS + 1_000
_BATCH_CELLS = 200_000


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    *,
    name: str = "table",
    decimal: str | None = None,
    encoding: str | None = None,
    others: bool = True,
    most_rows: int | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    unused: Collection[str] = (),
    entry: Entry | None = None,
) -> Table:
    """Read a table from delimited text, an Excel workbook, an R file or a DataFrame.

    Columns are given roles, such as "trap" and "x", by their usual headings. R's row names can
    serve as the first role, and longitude and latitude as x and y.

    Args:
        source: A path or a DataFrame.
        required: The roles that must have a column.
        optional: The roles that may have one.
        name: What the table holds, for messages and to choose a workbook's sheet.
        decimal: The decimal mark to assume where the table is ambiguous.
        encoding: The code page of a file that is not Unicode.
        others: Whether to keep a file's columns that have no role.
        most_rows: The limit on the number of rows.
        columns: Explicit headings, by role.
        sheet: The title of the workbook's sheet, or the name of R's object.
        unused: Headings to drop before any role is assigned.
        entry: The table's config entry, so that remedies can show the line to write.

    Raises:
        InputError: If the file cannot be read, or a required column is absent or ambiguous.
    """
    roles, columns = [*required, *optional], columns or {}
    if isinstance(source, pd.DataFrame):
        _check_rows(len(source), most_rows, f"the {name} DataFrame", name)
        frame, table = source, from_frame(source, f"the {name} DataFrame")
    else:
        sought = [*roles, "lon", "lat"] if "x" in roles else roles
        sought = [*(role for role in sought if role not in columns), *columns.values(), *unused]
        how_to_name = entry.line if entry else None
        rows = read_sheet(Path(source), name, sought, encoding, sheet, how_to_name)
        _check_rows(rows.lines - TOP_ROWS, most_rows, rows.source, name)
        frame, table = rows.frame, _from_sheet(rows, sought, others)
    table = _without_totals(_without_units(_without_blanks(replace(table, decimal=decimal))))
    _check_rows(len(table), most_rows, table.source, name)
    table = table.without([named_column(table, heading) for heading in unused])
    named = {role: named_column(table, heading) for role, heading in columns.items()}
    table = replace(table, roles=named, named=frozenset(named), entry=entry or table.entry)
    table = _with_roles(table, required, roles, entry)
    return table if frame is None else noting_factors(table, frame)


def named_column(table: Table, heading: str) -> int:
    """The position of a column that the user named. Raises InputError if it is absent."""
    if (at := position_of(heading, table.header)) is not None:
        return at
    hint = f"Did you mean {match!r}? " if (match := nearest(heading, table.header)) else ""
    remedy = f"{hint}It has: {listing(table.header)[:300]}."
    raise refusal(table.source, f"There is no column {heading!r}.", remedy)


def listed_columns(table: Table, role: str) -> list[int]:
    """The positions of the columns that the user has listed for a role."""
    return [named_column(table, heading) for heading in table.listed(role)]


def no_column(table: Table, absent: Sequence[str], entry: Entry | None) -> InputError:
    """The error for roles that no column has. Its remedy suggests a heading for each."""
    free = [table.header[at] for at in table.others]
    likely = {
        role: next((h for h in free if role in words(h)), None) or nearest(role, free) or "..."
        for role in absent
    }
    has = listing((*table.header, *table.unused), 30)[:600]
    problem = f"There is no column for {listing(absent)}. It has: {has}."
    remedy = _how_to_name(entry, likely)
    if "x" in absent:
        remedy += " One column each of lon and lat may stand for x and y."
    return refusal(table.source, problem, remedy)


def _check_rows(rows: int, most: int | None, source: str, name: str) -> None:
    if most is not None and rows > most:
        problem = f"It has more than {most:,} rows, which is the limit for {name}."
        raise refusal(source, problem, f"Check that it is the right table, or use fewer {name}.")


def noting_factors(table: Table, frame: pd.DataFrame) -> Table:
    """Note the covariates that were factors in `frame`, and that look like numbers here."""
    factors = {text_of(name) for name, kind in frame.dtypes.items() if kind == "category"}
    names = [
        table.header[at]
        for at in table.find(lambda heading: heading in factors and not is_session(heading))
        if len(table.distinct(at)) > 2 and table.covariate(at).dtype == float
    ]
    if not names:
        return table
    return table.noting(
        f"In {table.source}, the levels of {listing(names)} are numbers, and a formula takes them "
        f"for a quantity. Write factor({names[0]}) to keep them apart."
    )


def from_frame(frame: pd.DataFrame, source: str) -> Table:
    """A DataFrame as it stands, with no roles. A named index or one of text is a column."""
    header = [text_of(heading) for heading in frame.columns]
    columns = [frame.iloc[:, at] for at in range(len(header))]
    for level, heading in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        is_label = heading is not None or (level == 0 and values.inferred_type == "string")
        if is_label and text_of(heading) not in header:
            header, columns = [text_of(heading), *header], [values.to_series(), *columns]
    return Table(source, tuple(header), tuple(map(_cells, columns)), np.arange(len(frame)) + 1)


def _cells(column: pd.Series) -> Cells:
    if column.dtype.kind == "i" and (is_na := column == NO_INTEGER).any():
        column = column.astype(object).mask(is_na)  # as reticulate passes R's NA
    try:
        return Cells.of(column)
    except TypeError:  # lists and the like, which cannot be compared
        return Cells.of(column.map(str))


def _from_sheet(sheet: Sheet, roles: Sequence[str], others: bool) -> Table:
    if sheet.frame is not None:
        return from_frame(sheet.frame, sheet.source).noting(*sheet.notes)
    records = iter(sheet.records)
    top = list(islice(records, TOP_ROWS))
    _check_width(top, sheet)
    at, _, width = find_header(top, roles)
    if not width:
        remedy = "Give a row of column names, and the values below it."
        raise refusal(sheet.source, "The file is empty.", remedy)
    header = [text_of(cell) for cell in top[at]]
    wanted = {found for role in roles for found in candidates(role, header)}
    skipped = {n for n, heading in enumerate(header) if heading and not others and n not in wanted}
    columns, rows = _columns(chain(top[at + 1 :], records), len(header), skipped, sheet)
    notes = sheet.notes
    if width > 2 and any(sum(map(bool, map(text_of, row))) >= width for row in top[:at]):
        notes += (f"The header of {sheet.source} is taken to be row {at + 1}; none above is read.",)
    return Table(
        sheet.source,
        tuple(header[n] if n < len(header) else "" for n in columns),
        tuple(Cells.of(column[:rows]) for column in columns.values()),
        np.arange(rows) + at + 2,
        delimiter=sheet.delimiter,
        notes=notes,
    )


def _columns(
    records: Iterator[Sequence[Any]], width: int, skipped: set[int], sheet: Sheet
) -> tuple[dict[int, np.ndarray], int]:
    """Return the columns by position, and the row count. Batches of rows save memory."""
    columns = {n: np.full(sheet.lines + 2, None) for n in range(width) if n not in skipped}
    rows = 0
    while batch := list(islice(records, max(_BATCH_CELLS // width, 100))):
        _check_width(batch, sheet)
        for n, cells in enumerate(zip_longest(*batch)):
            if n in skipped:
                continue
            if n not in columns:
                columns[n] = np.full(sheet.lines + 2, None)
            # Equal cells come to share one object, which saves most of the memory.
            codes, distinct = pd.factorize(np.array(cells, dtype=object))
            columns[n][rows : rows + len(batch)] = np.append(distinct, [None])[codes]
        rows += len(batch)
    return columns, rows


def _check_width(records: Sequence[Sequence[Any]], sheet: Sheet) -> None:
    width = max(map(len, records), default=0)
    if width > _MAX_COLUMNS or width * sheet.lines > MAX_TABLE_CELLS:
        problem = (
            f"It has {width:,} columns and {sheet.lines:,} lines, and the limits are "
            f"{MAX_OCCASIONS:,} occasions and {MAX_TABLE_CELLS:,} cells."
        )
        raise refusal(sheet.source, problem, "Use longer occasions, or remove unused columns.")


def _without_blanks(table: Table) -> Table:
    """Drop empty rows, and empty columns that have no heading."""
    blanks = [column.blank for column in table.columns]
    filled = ~np.all(blanks, axis=0) if blanks else np.zeros(len(table), dtype=bool)
    kept = [at for at, blank in enumerate(blanks) if table.header[at] or not blank.all()]
    return replace(
        table,
        header=tuple(table.header[at] for at in kept),
        columns=tuple(table.columns[at].take(filled) for at in kept),
        rows=table.rows[filled],
    )


def _without_units(table: Table) -> Table:
    """Drop a first row of units, such as `-, (m), (m)`."""
    first = [column.name_at(0) for column in table.columns if len(table) > 1]
    if len(first) < 2 or not any(first) or not all(map(_UNIT.fullmatch, first)):
        return table
    if not any(cell[0] in "-([" for cell in first if cell) and first[0]:
        return table  # the animal M, say
    note = f"Row {table.rows[0]} of {table.source} holds units, and is left out."
    units = dict(zip(table.header, first, strict=True))
    return replace(table.take(np.arange(1, len(table))), units=units).noting(note)


def _without_totals(table: Table) -> Table:
    last = (column.name_at(-1) for column in table.columns if len(table))
    if bare(next(filter(None, last), "")) not in TOTALS:
        return table
    note = f"Row {table.rows[-1]} of {table.source} holds totals, and is left out."
    return table.take(np.arange(len(table) - 1)).noting(note)


def _with_roles(
    table: Table, required: Sequence[str], roles: Sequence[str], entry: Entry | None
) -> Table:
    faults, header, found = Faults(), table.header, dict(table.roles)
    for at, times in Counter(found.values()).items():
        if times > 1:
            both = listing(role for role in found if found[role] == at)
            problem = f"{header[at]} is named as each of {both}."
            faults.add(table.source, problem, "Give it one role.")
    if {"lon", "lat"} <= set(found) and "x" in roles and "lon" not in roles:
        found |= {"x": found.pop("lon"), "y": found.pop("lat")}
    for role in (role for role in roles if role not in found):
        free = ["" if at in found.values() else heading for at, heading in enumerate(header)]
        matches = candidates(role, free)
        if len(matches) > 1 and matches[0] == 0 and ROW_NAMES.fullmatch(header[0]):
            matches = matches[1:]
        if len({header[at] for at in matches}) > 1:
            problem = f"The {role} could be any of {listing(header[at] for at in matches)}."
            faults.add(table.source, problem, _how_to_name(entry, {role: header[matches[0]]}))
        if matches:
            found[role] = matches[0]
    if "x" in roles and not {"x", "y"} <= set(found) and (in_degrees := table.by_degrees()):
        found |= in_degrees.roles
    row_names = bool(header) and 0 not in found.values() and bool(ROW_NAMES.fullmatch(header[0]))
    if row_names and roles and roles[0] in ("trap", "individual") and roles[0] not in found:
        found[roles[0]], row_names = 0, False
    table = replace(table, roles=found)
    if absent := [role for role in required if role not in table]:
        faults.found += no_column(table, absent, entry).faults
    else:
        _check_header(table, faults)
    faults.raise_any()
    return table.without([0] * row_names)


def _how_to_name(entry: Entry | None, columns: dict[str, Any]) -> str:
    if entry is None:
        return f"Give the right column the heading {listing(columns)}."
    return f"Name the right column, as in {entry.line(**columns)}, or rename it."


def _check_header(table: Table, faults: Faults) -> None:
    header = table.header
    for heading, times in Counter(header).items():
        if heading and times > 1:
            faults.add(table.source, f"{times} columns are called {heading}.", "Rename or remove.")
    for at in range(1, len(header)):
        if not header[at]:
            _report_unheaded_values(table, table[at], faults)


def _report_unheaded_values(table: Table, column: Cells, faults: Faults) -> None:
    table.report(
        faults,
        ~column.missing,
        lambda at: f"{column.name_at(at)[:60]!r} stands under no column name.",
        "Name the column, or look for a stray separator, such as an unquoted decimal comma.",
    )
