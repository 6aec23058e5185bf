"""The counts table of a survey of plots, in which a visit to a plot may have several counts."""

from dataclasses import dataclass

import numpy as np

from jscr.data.effort import Grid, read_grid
from jscr.data.occasions import Occasions, occasion_positions
from jscr.data.table import Place, Table, first_occurrences, positions, trap_positions
from jscr.faults import Faults, listing

_MAX_PASSES = 100


@dataclass(frozen=True)
class Columns:
    """How the counts of one visit are told apart."""

    heading: str  # such as "pass"
    labels: tuple[str, ...] | None = None  # None for 1, 2, ..., as far as the table goes


def numbered(count: int) -> tuple[str, ...]:
    return tuple(str(number) for number in range(1, count + 1))


def read_counts(
    table: Table,
    columns: Columns,
    traps: np.ndarray,
    trap_place: Place,
    occasions: Occasions,
    faults: Faults,
) -> Grid | None:
    """A grid of (plots, occasions, columns). A table without the heading has one count a visit."""
    if columns.heading not in table:
        grid = read_grid(table, "count", traps, trap_place, occasions, faults)
        if grid is None or grid.place.rows is None:
            return None
        place = Place(table.source, grid.place.rows[..., None])
        return Grid(grid.values[..., None], grid.missing[..., None], place, grid.notes)

    counts = table.amounts("count", faults, whole=True, required=False)
    column, width = _column_positions(table, columns, faults)
    where = trap_positions(table, traps, faults), occasion_positions(table, occasions, faults)
    shape, index = (len(traps), len(occasions.labels), width), np.stack([*where, column])
    cell = np.where(index.min(0) >= 0, np.ravel_multi_index(tuple(index), shape, mode="clip"), -1)
    kept = (cell >= 0) & _once_each(table, columns.heading, cell, faults)

    values, rows = np.full(shape, np.nan), np.zeros(shape, np.int32)
    values.flat[cell[kept]], rows.flat[cell[kept]] = counts[kept], table.rows[kept]
    missing, notes = np.zeros(shape, bool), []
    missing.flat[cell[kept]] = table["count"].missing[kept]
    if (absent := rows == 0).any() and not (counts == 0).any():
        values[absent] = 0
        notes.append(f"{table.source} lists no zeros, so a count without a row is taken to be 0.")
    elif absent.any():
        missing |= absent
        notes.append(
            f"{table.source} has no row for {absent.sum():,} of the {absent.size:,} counts, so "
            "they are taken not to have been made."
        )
    return Grid(values, missing, Place(table.source, rows), tuple(notes))


def _column_positions(table: Table, columns: Columns, faults: Faults) -> tuple[np.ndarray, int]:
    """Of each row among a visit's counts, or -1; and how many counts a visit has."""
    heading, labels = columns.heading, columns.labels or numbered(_MAX_PASSES)
    texts = table.names(heading, faults)
    found = positions(np.array([text.casefold().removesuffix(".0") for text in texts]), labels)
    table.report(
        faults,
        (found < 0) & (texts != ""),
        lambda at: f"The {heading} is {texts[at]!r}.",
        f"Use one of: {listing(labels)}." if columns.labels else "Number them 1, 2, 3 and so on.",
    )
    return found, len(labels) if columns.labels else found.max(initial=0) + 1


def _once_each(table: Table, heading: str, cell: np.ndarray, faults: Faults) -> np.ndarray:
    first = first_occurrences(cell)
    repeated = (first != np.arange(len(cell))) & (cell >= 0)
    table.report(
        faults,
        repeated,
        lambda at: (
            f"The count of {table['trap'].name_at(at)!r} on occasion "
            f"{table['occasion'].name_at(at)} with {heading} {table[heading].name_at(at)} is also "
            f"in row {table.rows[first[at]]}."
        ),
        "Keep one of the rows, or add them up.",
    )
    return ~repeated
