"""Counts and effort: tables of traps by occasions, in wide or long form."""

from dataclasses import dataclass, replace

import numpy as np

from jscr.data.headings import TOTALS, bare, candidates
from jscr.data.names import first_occurrences, trap_positions
from jscr.data.occasions import Occasions, is_wide, occasion_positions, wide_labels
from jscr.data.places import Place
from jscr.data.table import Table
from jscr.faults import Faults, listing, refusal

_NOT_OCCASIONS = (*TOTALS, "mean", "note", "notes", "comment", "comments", "remarks")


@dataclass(frozen=True)
class Grid:
    values: np.ndarray  # (traps, occasions); NaN where there is no sound value
    missing: np.ndarray  # where the table says that there is none, as against a faulty one
    place: Place
    notes: tuple[str, ...] = ()


def in_one_form(table: Table, role: str, by_order: bool) -> Table:
    """The table, once it is known to be wide or long. `role` is "count" or "effort"."""
    if "pass" in table:
        remedy = 'Give one row for each trap and occasion, or set observation = "removal", say.'
        raise refusal(table.source, "It has passes, which only counts in plots have.", remedy)
    if "occasion" in table:
        if absent := [needed for needed in ("trap", role) if needed not in table]:
            problem = f"It has a column of occasions, but none for {listing(absent)}."
            raise refusal(table.source, problem, f"Give the columns trap, occasion and {role}.")
        return table
    table = replace(table, roles={"trap": table.roles["trap"]} if "trap" in table else {})
    if by_order and "trap" in table and not table.header[table.roles["trap"]]:
        numbered = table["trap"].names.tolist() == [str(n + 1) for n in range(len(table))]
        if numbered:  # R's own row numbers, and not names
            table = replace(table, header=table.header[1:], columns=table.columns[1:], roles={})
    if "trap" not in table and not by_order:
        problem = f"There is no column for trap. It has: {listing(table.header)[:300]}."
        remedy = 'Add one. If the rows are in the order of the traps, set [data] match = "order".'
        raise refusal(table.source, problem, remedy)
    return _occasions_only(table)


def _occasions_only(table: Table) -> Table:
    """A wide table, less the columns that are plainly not occasions."""
    numbered = [at for at in table.others if table.header[at][-1:].isdecimal()]
    strays = [
        at
        for at in table.others
        if _names_something_else(table.header[at])
        or (numbered and at not in numbered and not np.isfinite(table[at].readings).any())
    ]
    kept = [at for at in table.others if at not in strays]
    if not kept:
        raise refusal(table.source, "There are no occasions.", "Add a column for each occasion.")
    notes = list(table.notes)
    if strays:
        left_out = listing(table.header[at] for at in strays)
        notes.append(f"In {table.source}, these are not occasions and are left out: {left_out}.")
    if numbered and (odd := [table.header[at] for at in kept if at not in numbered]):
        notes.append(f"In {table.source}, these are taken to be occasions too: {listing(odd)}.")
    kept = [*table.roles.values(), *kept]
    return replace(
        table,
        header=tuple(table.header[at] for at in kept),
        columns=tuple(table.columns[at] for at in kept),
        roles=dict.fromkeys(table.roles, 0),
        notes=tuple(notes),
    )


def _names_something_else(heading: str) -> bool:
    others = (candidates(role, [heading]) for role in ("x", "y", "lon", "lat", "trap"))
    return bare(heading) in _NOT_OCCASIONS or any(others)


def read_grid(
    table: Table,
    role: str,
    traps: np.ndarray | None,
    trap_place: Place,
    occasions: Occasions | None,
    faults: Faults,
    excused: np.ndarray | None = None,
) -> Grid | None:
    """None, after the table's own faults, where the traps or the occasions are in doubt.

    The `excused` traps need no values, and have 0 where they have none.
    """
    columns: list[str | int] = [*table.others] if is_wide(table) else [role]
    values = np.column_stack(
        [table.amounts(column, faults, role == "count", required=False) for column in columns]
    )
    missing = np.column_stack([table[column].missing for column in columns])
    if "trap" in table:
        trap = trap_positions(table, traps, faults)
    else:
        trap = _by_order(table, trap_place, faults)
    if is_wide(table):
        occasion = _wide_occasions(table, occasions, faults)[None, :]
    else:
        occasion = occasion_positions(table, occasions, faults)[:, None]
    if traps is None or occasions is None or (len(trap) and "trap" not in table and trap[0] < 0):
        return None

    once = _once_each(table, trap, occasion, faults)
    row, column = np.nonzero((once & (trap >= 0))[:, None] & (occasion >= 0))
    cells = trap[row], np.broadcast_to(occasion, values.shape)[row, column]
    shape = (len(traps), len(occasions.labels))
    rows = np.zeros(shape, dtype=np.int32)
    grid = Grid(np.full(shape, np.nan), np.zeros(shape, dtype=bool), Place(table.source, rows))
    grid.values[cells], grid.missing[cells] = values[row, column], missing[row, column]
    rows[cells] = table.rows[row]

    excused = np.zeros(len(traps), dtype=bool) if excused is None else excused
    grid.values[excused], grid.missing[excused] = np.nan_to_num(grid.values[excused]), False

    is_sparse = role == "count" and not is_wide(table) and not (values == 0).any()
    if is_sparse and not rows.all():
        grid.values[rows == 0] = 0
        note = f"{table.source} lists no zeros, so a trap and occasion without a row counts as 0."
        return replace(grid, notes=(note,))
    in_table = np.isin(np.arange(len(traps)), trap)
    trap_place.report(
        faults,
        ~in_table & ~excused,
        lambda at: f"The trap {traps[at]!r} is missing from {table.source}.",
        "Add it there, with NA where it was not working, or remove it here.",
    )
    return (
        grid if is_wide(table) else _with_gaps(grid, (rows == 0) & (in_table & ~excused)[:, None])
    )


def _with_gaps(grid: Grid, absent: np.ndarray) -> Grid:
    if not absent.any():
        return grid
    note = (
        f"{grid.place.source} has no row for {absent.sum():,} of the {absent.size:,} "
        "trap-occasions, so the trap is taken not to have been working then."
    )
    return replace(grid, missing=grid.missing | absent, notes=(note,))


def _by_order(table: Table, trap_place: Place, faults: Faults) -> np.ndarray:
    if trap_place.rows is not None and len(trap_place.rows) == len(table):
        return np.argsort(trap_place.rows)
    if trap_place.rows is not None:
        problem = f"It has {len(table):,} rows, and there are {len(trap_place.rows):,} traps."
        faults.add(table.source, problem, "Give a row for each trap, or add a trap column.")
    return np.full(len(table), -1)


def _wide_occasions(table: Table, occasions: Occasions | None, faults: Faults) -> np.ndarray:
    headings = [table.header[at] for at in table.others]
    if occasions is None:
        return np.full(len(headings), -1)
    found = occasions.find(wide_labels(headings))
    remedy = "Give the counts and the effort the same occasions, one column each."
    if extra := [heading for heading, at in zip(headings, found, strict=True) if at < 0]:
        faults.add(table.source, f"The effort table has no occasion for {listing(extra)}.", remedy)
    times = np.bincount(found[found >= 0], minlength=len(occasions.labels))
    for wrong, amount in ((times == 0, "no column"), (times > 1, "several columns")):
        if wrong.any():
            labels = listing(np.array(occasions.labels)[wrong])
            faults.add(table.source, f"It has {amount} for occasion {labels}.", remedy)
    return found


def _once_each(table: Table, trap: np.ndarray, occasion: np.ndarray, faults: Faults) -> np.ndarray:
    """Which rows are the first for their trap, or in a long table their trap and occasion."""
    when = np.zeros_like(trap) if is_wide(table) else occasion[:, 0]
    first = first_occurrences(trap * (when.max(initial=0) + 2) + when)
    repeated = (first != np.arange(len(trap))) & (trap >= 0) & (when >= 0)

    def problem(at: int) -> str:
        on = "" if is_wide(table) else f" on occasion {table['occasion'].name_at(at)}"
        return f"The trap {table['trap'].name_at(at)!r}{on} is also in row {table.rows[first[at]]}."

    table.report(faults, repeated, problem, "Keep one of the rows, or add them up.")
    return ~repeated
