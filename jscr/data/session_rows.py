"""Cutting one session's tables down to its own traps, animals and occasions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jscr.data.cells import label_of
from jscr.data.occasions import (
    are_in_order,
    is_total,
    is_wide,
    occasion_labels,
    occasion_texts,
    value_columns,
)
from jscr.data.table import Table
from jscr.formula import factor_levels

_GRIDS = ("effort", "counts")
_NAMING = ("encounters", "telemetry")


def without_other_traps(effort: Table, traps: Table) -> Table:
    """An effort table that serves every session also has the traps of the others."""
    if "session" in effort or "trap" not in effort or traps.whole is traps:
        return effort
    others = set(traps.whole["trap"].names) - set(traps["trap"].names)
    return _without_names(effort, "trap", others)


def without_other_animals(tables: Mapping[str, Table]) -> dict[str, Table]:
    """A list of individuals that serves every session also has the animals of the others."""
    if (listed := tables.get("individuals")) is None or "session" in listed:
        return dict(tables)
    naming = [tables[key] for key in _NAMING if key in tables]
    others = {name for table in naming for name in table.whole.distinct("individual")}
    others -= {name for table in naming for name in table.distinct("individual")}
    return {**tables, "individuals": _without_names(listed, "individual", others)}


def without_spare_occasions(
    tables: Mapping[str, Table], number: int | None, is_own: bool
) -> dict[str, Table]:
    """Drop the occasions that only other sessions had. `number` is how many this one had.

    They are a wide table's idle columns at either end, and a shared table's beyond `number`, if
    that `is_own` and not the number for all sessions.
    """
    timed = {
        key: table
        for key, table in tables.items()
        if "occasion" in table or (key in _GRIDS and not is_total(table))
    }
    spare = _idle_at_ends(timed, number)
    for key in ("effort", "occasion_covariates"):
        if number and is_own and key in timed and "session" not in timed[key]:
            labels = set(occasion_labels(timed[key]))
            if labels == {str(at + 1) for at in range(len(labels))}:
                spare |= {label for label in labels if int(label) > number}
    cut = {key: _without_occasions(table, spare) for key, table in timed.items() if spare}
    # A wide column's label may depend on the other headings.
    if any(set(occasion_labels(cut[key])) - set(occasion_labels(timed[key])) for key in cut):
        return dict(tables)
    return {**tables, **cut}


def _without_names(table: Table, role: str, names: set[str]) -> Table:
    return table.take(np.array([name not in names for name in table[role].names], bool))


def _idle_at_ends(timed: Mapping[str, Table], number: int | None) -> set[str]:
    idle: set[str] = set()
    labels: tuple[str, ...] = ()
    for key in (key for key in _GRIDS if key in timed and is_wide(timed[key])):
        table = timed[key]
        own = occasion_labels(table)
        labels = labels or factor_levels(own)
        for label, at in zip(own, value_columns(table), strict=True):
            if _is_idle(table, key, at) and (number or not _is_idle(table.whole, key, at)):
                idle.add(label)
    worked = [at for at, label in enumerate(labels) if label not in idle]
    if not worked or not are_in_order(labels):
        return set()
    first, end = worked[0], worked[-1] + 1
    if number and end <= number:
        first, end = 0, number
    return {*labels[:first], *labels[end:]} if number in (None, end - first) else set()


def _is_idle(table: Table, key: str, at: int) -> bool:
    return bool((table[at].missing | (key == "effort") & (table.values(at) == 0)).all())


def _without_occasions(table: Table, spare: set[str]) -> Table:
    """A record on one of them stays, to be reported."""
    key = table.entry.key
    if is_wide(table):
        columns = zip(occasion_labels(table), value_columns(table), strict=True)
        ends = [at for label, at in columns if label in spare]
        cut = table.without(
            [at for at in ends if key == "effort" or not _has_records(table, at).any()]
        )
        labels = {text: table.labels[text] for text in occasion_texts(cut) if text in table.labels}
        return replace(cut, labels=labels)
    names = table["occasion"].names
    gone = np.array([table.labels.get(text, label_of(text)) in spare for text in names], bool)
    if key not in ("effort", "occasion_covariates"):
        gone &= "count" in table and ~_has_records(table, "count")
    return table.take(~gone)


def _has_records(table: Table, column: str | int) -> np.ndarray:
    is_one = table[column].missing & (table.entry.key != "counts")
    return is_one | (table.values(column) > 0)
