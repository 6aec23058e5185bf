"""Reading one table from a file or a DataFrame, and recognising its columns."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from jscr.data.cells import Cells, text_of
from jscr.data.headings import DEGREES, TOTALS, bare, candidates, find_header
from jscr.data.sheets import Sheet, read_sheet
from jscr.data.table import Table
from jscr.faults import Faults, listing, refusal

# What R, readr and pandas call a first column that had no heading, once they have read it.
_ROW_NAMES = re.compile(r"|X|X\.1|\.\.\.1|Unnamed: 0")


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    *,
    name: str = "table",
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """A table from delimited text, an Excel workbook or a DataFrame.

    `required` and `optional` are the roles of its columns, such as "trap" and "x", which are found
    under their usual names. R's row names serve for the first role, if no column has it.
    """
    roles = [*required, *optional]
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, f"the {name} DataFrame")
    else:
        table = _from_sheet(read_sheet(Path(source), name, roles, encoding), roles)
    table = _without_blanks(replace(table, decimal=decimal))
    return _with_roles(_without_totals(table), required, roles)


def _from_frame(frame: pd.DataFrame, source: str) -> Table:
    header = [text_of(heading) for heading in frame.columns]
    columns = [frame.iloc[:, at] for at in range(len(header))]
    for level, heading in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        is_label = heading is not None or (level == 0 and values.inferred_type == "string")
        if is_label and text_of(heading) not in header:
            header, columns = [text_of(heading), *header], [values.to_series(), *columns]
    return Table(source, tuple(header), tuple(map(_cells, columns)), np.arange(len(frame)) + 1)


def _cells(column: pd.Series) -> Cells:
    try:
        return Cells.of(column)
    except TypeError:  # lists and the like, which cannot be compared
        return Cells.of(column.map(str))


def _from_sheet(sheet: Sheet, roles: Sequence[str]) -> Table:
    at, _, width = find_header(sheet.records, roles)
    if not width:
        remedy = "Give a row of column names, and the values below it."
        raise refusal(sheet.source, "The file is empty.", remedy)
    columns = list(zip_longest(*sheet.records[at:]))
    return Table(
        sheet.source,
        tuple(text_of(column[0]) for column in columns),
        tuple(Cells.of(np.array(column[1:], dtype=object)) for column in columns),
        np.arange(at + 1, len(sheet.records)) + 1,
        delimiter=sheet.delimiter,
        notes=sheet.notes,
    )


def _without_blanks(table: Table) -> Table:
    """Less its empty rows, and the empty columns that have no heading."""
    blanks = [column.blank for column in table.columns]
    filled = ~np.all(blanks, axis=0) if blanks else np.zeros(len(table), dtype=bool)
    kept = [at for at, blank in enumerate(blanks) if table.header[at] or not blank.all()]
    return replace(
        table,
        header=tuple(table.header[at] for at in kept),
        columns=tuple(table.columns[at].take(filled) for at in kept),
        rows=table.rows[filled],
    )


def _without_totals(table: Table) -> Table:
    last = (column.name_at(-1) for column in table.columns if len(table))
    if bare(next(filter(None, last), "")) not in TOTALS:
        return table
    kept = np.arange(len(table) - 1)
    note = f"Row {table.rows[-1]} of {table.source} holds totals, and is left out."
    columns = tuple(column.take(kept) for column in table.columns)
    return replace(table, columns=columns, rows=table.rows[kept], notes=(*table.notes, note))


def _with_roles(table: Table, required: Sequence[str], roles: Sequence[str]) -> Table:
    faults, header = Faults(), table.header
    found: dict[str, int] = {}
    for role in roles:
        claims = [at for at in candidates(role, header) if at not in found.values()]
        if len(claims) > 1 and claims[0] == 0 and _ROW_NAMES.fullmatch(header[0]):
            claims = claims[1:]
        if len({header[at] for at in claims}) > 1:
            problem = f"The {role} could be any of {listing(header[at] for at in claims)}."
            faults.add(table.source, problem, f"Rename the right column to {role}.")
        if claims:
            found[role] = claims[0]
    row_names = bool(header) and 0 not in found.values() and bool(_ROW_NAMES.fullmatch(header[0]))
    if row_names and roles and roles[0] in ("trap", "individual") and roles[0] not in found:
        found[roles[0]], row_names = 0, False
    _check_header(table, [role for role in required if role not in found], faults)
    faults.raise_any()
    first = int(row_names)
    return replace(
        table,
        header=header[first:],
        columns=table.columns[first:],
        roles={role: at - first for role, at in found.items()},
    )


def _check_header(table: Table, absent: Sequence[str], faults: Faults) -> None:
    header = table.header
    if absent:
        problem = f"There is no column for {listing(absent)}. It has: {listing(header)[:300]}."
        remedy = f"Add a row of column names that has {listing(absent)}, or rename the columns."
        if "x" in absent and any(bare(heading) in DEGREES for heading in header):
            remedy = "Degrees are not distances: project them, say to UTM, and give x and y."
        faults.add(table.source, problem, remedy)
        return
    for heading, times in Counter(header).items():
        if heading and times > 1:
            faults.add(table.source, f"{times} columns are called {heading}.", "Rename or remove.")
    for at in range(1, len(header)):
        if not header[at]:
            _report_strays(table, table[at], faults)


def _report_strays(table: Table, column: Cells, faults: Faults) -> None:
    table.report(
        faults,
        ~column.missing,
        lambda at: f"{column.name_at(at)[:60]!r} stands under no column name.",
        "Name the column, or look for a stray separator, such as an unquoted decimal comma.",
    )
