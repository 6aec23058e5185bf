"""Finding which table gives the effort, and reading counts or effort as trap-by-occasion grids."""

import re
from collections.abc import Collection, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jscr.data.cells import codes_for_no_data
from jscr.data.dates import is_date
from jscr.data.forms import effort_column, effort_table, series_in
from jscr.data.headings import is_effort, is_occasion_stem, is_usage_stem, stem
from jscr.data.occasions import (
    Occasions,
    is_sparse,
    is_total,
    is_wide,
    occasion_labels,
    occasion_positions,
    occasion_texts,
    value_columns,
    wide_labels,
)
from jscr.data.reading import listed_columns
from jscr.data.sessions import covariate_note, is_named
from jscr.data.shown_classes import class_columns, combinations, shown_classes
from jscr.data.survey import ShownClasses
from jscr.data.table import Place, Table, trap_positions
from jscr.faults import Faults, InputError, listing, refusal

_COVARIATE_STEMS = ("x", "v", "s", "t", "d", "w", "k", "o")  # may equally be covariates


@dataclass(frozen=True)
class Grid:
    """Counts or effort by trap and occasion, with the source row of each value."""

    values: np.ndarray  # (traps, occasions); NaN where there is no valid value
    missing: np.ndarray  # where the value is absent or NA, as opposed to faulty
    place: Place
    notes: tuple[str, ...] = ()
    shown: ShownClasses | None = None  # the counts whose rows give a class


def resolve_effort(
    tables: Mapping[str, Table],
    in_counts: Table | None,
    covariates: Collection[str],
    totals_suffice: bool,
) -> dict[str, Table]:
    """Return the tables, with an "effort" table added if the counts or the traps carry one.

    A separate effort table takes precedence, then the counts' effort, then the traps'. In data by
    occasion, a constant column such as `days` is ignored: it would change only the unit of the
    baseline encounter rate, and with it the meaning of a prior.
    """
    found = dict(tables)
    if in_counts is not None:
        found |= _from_counts(found["counts"], in_counts, found.get("effort"))
    if "traps" not in found:
        return found
    given, by_occasion = found.get("effort"), not ("counts" in found and is_total(found["counts"]))
    timed = [found[key] for key in ("effort", "counts", "encounters") if key in found]
    occasions = {label for t in timed if not is_total(t) for label in occasion_labels(t)}
    traps, columns = _columns_in_traps(found["traps"], covariates, occasions, given is None)
    found["traps"] = traps
    if columns is None:
        return found
    own = effort_table(traps, columns)
    if given is not None:
        return found | {"traps": _note_conflicting_effort(traps, own, given)}
    if isinstance(columns, list):
        roles = {f"effort {at}": at for at in columns}
        return found | {"traps": traps.with_roles(**roles), "effort": own}
    _refuse_usage_string(traps, columns)
    if by_occasion and _is_constant(own) and not (_is_called_effort(traps, own) and totals_suffice):
        return found
    return found | {"traps": traps.with_roles(effort=columns), "effort": own}


def read_grid(
    table: Table,
    role: str,
    traps: np.ndarray | None,
    trap_place: Place,
    occasions: Occasions | None,
    faults: Faults,
    excused: np.ndarray | None = None,
) -> Grid | None:
    """Read a long, wide or totals table of counts or effort as a grid.

    Args:
        table: The table, whose form has been resolved.
        role: "count" or "effort".
        traps: The sorted trap names, or None if they could not be read.
        trap_place: The row of each trap in its own table.
        occasions: The survey's occasions, or None if they could not be determined.
        faults: Collects the faults that are found.
        excused: A mask (traps,) of the traps that need no values. Those that they lack are 0.

    Returns:
        The grid, or None if the rows cannot be matched to traps and occasions. The table's own
        values are checked either way.
    """
    columns = value_columns(table)
    values = np.column_stack(
        [table.amounts(column, faults, role == "count", required=False) for column in columns]
    )
    missing = np.column_stack([table[column].missing for column in columns])
    if "trap" in table:
        trap = trap_positions(table, traps, faults)
    else:
        trap = _by_order(table, trap_place, faults)
    if is_total(table):
        occasion = np.zeros((1, 1), dtype=int)
    elif is_wide(table):
        occasion = _wide_occasions(table, occasions, faults)[None, :]
    else:
        occasion = occasion_positions(table, occasions, faults)[:, None]
    if traps is None or occasions is None or (len(trap) and "trap" not in table and trap[0] < 0):
        return None

    once = _first_rows(table, trap, occasion, faults)
    row, column = np.nonzero(once[:, None] & (occasion >= 0))
    cells = trap[row], np.broadcast_to(occasion, values.shape)[row, column]
    shape = (len(traps), len(occasions.labels))
    rows = np.zeros(shape, dtype=np.int32)
    grid = Grid(np.full(shape, np.nan), np.zeros(shape, dtype=bool), Place(table.source, rows))
    grid.values[cells], grid.missing[cells] = values[row, column], missing[row, column]
    rows[cells] = table.rows[row]
    if class_columns(table):
        grid = _with_classes(grid, table, row, cells, values[row, column], faults)

    excused = np.zeros(len(traps), dtype=bool) if excused is None else excused
    grid.values[excused], grid.missing[excused] = np.nan_to_num(grid.values[excused]), False

    if codes := codes_for_no_data(values):
        note = (
            f"{table.source} has a {role} of {codes[0]:g}, which is taken as it stands. If it "
            "means that there is none, write NA."
        )
        grid = replace(grid, notes=(note,))
    if is_sparse(table) and not rows.all():
        grid.values[rows == 0] = 0
        note = f"{table.source} lists no zeros, so a trap and occasion without a row counts as 0."
        return replace(grid, notes=(*grid.notes, note))
    in_table = np.isin(np.arange(len(traps)), trap)
    trap_place.report(
        faults,
        ~in_table & ~excused,
        lambda at: f"The trap {traps[at]!r} is missing from {table.source}.",
        "Add it there, with NA where it was not working, or remove it here.",
    )
    if is_wide(table):
        return grid
    return _with_gaps(grid, (rows == 0) & (in_table & ~excused)[:, None])


def spread_totals(table: Table, totals: np.ndarray, worked: np.ndarray) -> np.ndarray:
    """Spread each trap's total evenly over its working occasions, unless all are 0/1 flags."""
    if np.isin(np.nan_to_num(table.whole.values("effort")), (0, 1)).all():
        return totals[:, None] * worked
    return totals[:, None] * worked / np.maximum(worked.sum(axis=1, keepdims=True), 1)


def _with_classes(
    grid: Grid, table: Table, row: np.ndarray, cells: tuple, count: np.ndarray, faults: Faults
) -> Grid:
    """Add up the rows of one trap and occasion, each of which is of another class."""
    has_count = np.zeros(grid.values.shape, bool)
    has_count[tuple(x[~np.isnan(count)] for x in cells)] = True
    is_partly_missing = np.zeros(len(table), bool)
    is_partly_missing[row[np.isnan(count) & has_count[cells]]] = True
    problem = "A count is missing, where another class of the same trap and occasion has one."
    table.report(faults, is_partly_missing, lambda _: problem, "Give 0 if there were none.")
    count = np.nan_to_num(count)
    grid.values[has_count], grid.missing[has_count] = 0, False
    np.add.at(grid.values, cells, count)
    return replace(grid, shown=shown_classes(table, row, cells, count, grid.values.shape))


def _from_counts(counts: Table, own: Table, given: Table | None) -> dict[str, Table]:
    columns = counts.roles_starting("effort").values()
    if given is not None:
        return {"counts": _note_conflicting_effort(counts, own, given).without(columns)}
    if is_wide(counts):
        return {"effort": own}
    has_every_row = not is_sparse(counts) or _is_crossed(counts, own)
    if _is_constant(own) and not (has_every_row and _is_called_effort(counts, own)):
        return {"counts": counts.without(columns)}
    if has_every_row:
        return {"effort": own}
    heading = counts.heading("effort")
    problem = f"It lists no zeros, so {heading} gives no effort for the occasions with no record."
    remedy = (
        "Add the rows with a count of 0, or give [data] effort. To take the effort as even, write "
        f"{counts.entry.line(unused=[heading])}."
    )
    raise refusal(counts.source, problem, remedy)


def _is_crossed(counts: Table, effort: Table) -> bool:
    """Whether long counts have a row for each trap and occasion, in every session."""
    if (whole := counts.whole) is counts:
        return len(effort) == len(counts.distinct("trap")) * len(counts.distinct("occasion"))
    cells = pd.DataFrame({role: whole[role].names for role in ("session", "trap", "occasion")})
    each = cells.drop_duplicates().groupby("session")
    return bool((each.size() == each.nunique().prod(axis=1)).all())


def _is_constant(effort: Table) -> bool:
    values = effort.whole.values("effort")
    return bool((values == values[:1]).all())


def _is_called_effort(host: Table, effort: Table) -> bool:
    return "effort" in host.named or "effort" in effort.heading("effort").casefold()


def _columns_in_traps(
    traps: Table, covariates: Collection[str], occasions: set[str], is_needed: bool
) -> tuple[Table, int | list[int] | None]:
    """Find the traps' effort, as a column of totals or one per occasion. Also adds notes."""
    if listed := listed_columns(traps, "effort"):
        return traps, listed
    if "effort" in traps:
        return traps, traps.roles["effort"]
    named = [at for at in traps.others if is_named(traps.header[at], covariates)]
    for at in (at for at in named if is_needed and is_effort(traps.header[at])):
        traps = traps.noting(covariate_note(traps, at, "the effort"))
    free = traps.with_roles(**{f"covariate {at}": at for at in named})
    with nullcontext() if is_needed else suppress(InputError):
        series = _usage_series(free.whole, occasions)
        unclear = [traps.header[at] for at in series if _may_be_covariate(traps.header[at])]
        if is_needed and unclear:
            traps = traps.noting(
                f"In {traps.source}, {listing(unclear, 4)} are taken to say when each trap worked. "
                "If they are covariates, rename them."
            )
        elif is_needed and not series:
            traps = traps.noting(*_possible_usage(free, occasions))
        return traps, series or effort_column(free)
    return traps, None


def _possible_usage(traps: Table, occasions: set[str]) -> list[str]:
    """Notes on any other series of 0/1 columns that matches the occasions exactly."""
    notes = []
    for columns in series_in(traps, traps.others).values():
        headings = [traps.header[at] for at in columns]
        is_binary = set(np.unique([traps.values(at) for at in columns])) == {0, 1}
        if is_binary and len(columns) > 1 and set(wide_labels(headings)) == occasions:
            notes.append(
                f"In {traps.source}, {listing(headings, 4)} are taken for covariates. If they say "
                "when each trap worked, list them in its columns as the effort."
            )
    return notes


def _may_be_covariate(heading: str) -> bool:
    return stem(heading) in _COVARIATE_STEMS and not is_date(heading)


def _usage_series(traps: Table, occasions: set[str]) -> list[int]:
    """Find columns such as `1, 2, 3`, `op1, op2` or dates that are very likely the effort."""
    found = []
    for prefix, columns in series_in(traps, traps.others).items():
        values = np.array([traps.values(at) for at in columns])
        if (values < 0).any() or not np.isfinite(values).any():
            continue
        headings = [traps.header[at] for at in columns]
        is_binary = np.isin(values[np.isfinite(values)], (0, 1)).all()
        covers = occasions <= set(wide_labels(headings))
        if is_effort(prefix) or all(map(is_date, headings)):
            found.append(columns)
        elif len(columns) < 2:
            continue
        elif headings == [str(number + 1) for number in range(len(columns))]:
            found.append(columns)
        elif not prefix or prefix in _COVARIATE_STEMS:
            is_long = not prefix and len(columns) >= max(len(occasions), 3)
            found += [columns] * bool(is_binary and (covers or is_long))
        elif is_occasion_stem(prefix) or is_usage_stem(prefix):
            found += [columns] * bool(is_binary or (covers and len(occasions) > 1))
    if len(found) > 1:
        headings = [traps.header[at] for at in found[0]]
        starts = listing(traps.header[each[0]] for each in found)
        problem = f"The effort could be any of the series of columns that start with {starts}."
        remedy = f"List its columns, as in {traps.entry.line(effort=headings)}."
        raise refusal(traps.source, problem, remedy)
    return found[0] if found else []


def _refuse_usage_string(traps: Table, at: int) -> None:
    texts = traps.distinct(at)
    if "effort" in traps.named or len({len(text) for text in texts}) > 1:
        return
    if all(re.fullmatch("[01]{2,}", text) for text in texts) and any(
        text[0] == "0" or text.count("1") > 2 or len(text) > 3 for text in texts
    ):
        problem = f"{traps.header[at]} is {texts[0]}, which looks like a 0 or 1 for each occasion."
        remedy = (
            "Give each occasion a column, or use jscr import secr. If it is a total, write "
            f"{traps.entry.line(effort=traps.header[at])}."
        )
        raise refusal(traps.source, problem, remedy)


def _note_conflicting_effort(table: Table, own: Table, given: Table) -> Table:
    """Add a note if the table's own effort differs from the `given` one, which is used."""
    headings = listing(own.header[at] for at in value_columns(own))
    if "effort" in table.named or table.listed("effort"):
        problem = f"columns names its effort, {headings}, and {given.source} gives the effort too."
        raise refusal(table.source, problem, "Keep one of the two.")
    ours, theirs = _totals(own), _totals(given)
    if all(np.isclose(total, theirs.get(trap, total), rtol=0.01) for trap, total in ours.items()):
        return table
    return table.noting(
        f"The effort is that of {given.source}. {table.source} has another in {headings}, which "
        "is not used."
    )


def _totals(effort: Table) -> dict[str, float]:
    if "trap" not in effort:
        return {}
    rows = np.nansum([effort.values(at) for at in value_columns(effort)], axis=0)
    traps, trap = np.unique(effort["trap"].names, return_inverse=True)
    return dict(zip(traps, np.bincount(trap, rows), strict=True))


def _with_gaps(grid: Grid, absent: np.ndarray) -> Grid:
    if not absent.any():
        return grid
    note = (
        f"{grid.place.source} has no row for {absent.sum():,} of the {absent.size:,} "
        "trap-occasions, so the trap is taken not to have been working then."
    )
    return replace(grid, missing=grid.missing | absent, notes=(*grid.notes, note))


def _by_order(table: Table, trap_place: Place, faults: Faults) -> np.ndarray:
    if trap_place.rows is not None and len(trap_place.rows) == len(table):
        return np.argsort(trap_place.rows)
    if trap_place.rows is not None:
        problem = f"It has {len(table):,} rows, and there are {len(trap_place.rows):,} traps."
        faults.add(table.source, problem, "Give a row for each trap, or add a trap column.")
    return np.full(len(table), -1)


def _wide_occasions(table: Table, occasions: Occasions | None, faults: Faults) -> np.ndarray:
    headings = occasion_texts(table)
    if occasions is None:
        return np.full(len(headings), -1)
    found = occasions.find(occasion_labels(table))
    remedy = "Give the counts and the effort the same occasions, one column each."
    if extra := [heading for heading, at in zip(headings, found, strict=True) if at < 0]:
        faults.add(table.source, f"The effort table has no occasion for {listing(extra)}.", remedy)
    times = np.bincount(found[found >= 0], minlength=len(occasions.labels))
    for wrong, amount in ((times == 0, "no column"), (times > 1, "several columns")):
        if wrong.any():
            labels = listing(np.array(occasions.labels)[wrong])
            faults.add(table.source, f"It has {amount} for occasion {labels}.", remedy)
    return found


def _first_rows(table: Table, trap: np.ndarray, occasion: np.ndarray, faults: Faults) -> np.ndarray:
    """A mask of the first row for each trap (and occasion, if long). Repeats are faults."""
    when = np.zeros_like(trap) if is_wide(table) else occasion[:, 0]
    keys, known = trap * (when.max(initial=0) + 2) + when, (trap >= 0) & (when >= 0)
    if class_columns(table):  # each class may have a row of its own
        levels, which = combinations(table)
        keys = keys * (len(levels) + 1) + which

    def what(at: int) -> str:
        on = "" if is_wide(table) else f" on occasion {table['occasion'].name_at(at)}"
        return f"The trap {table['trap'].name_at(at)!r}{on}"

    return table.first_rows(faults, keys, known, what, "Keep one of the rows, or add them up.")
