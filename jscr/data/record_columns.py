"""Checking that no column in a table of records was mistaken or overlooked."""

import math

import numpy as np
import pandas as pd

from jscr.data.dates import days_of
from jscr.data.forms import has_row_numbers
from jscr.data.headings import (
    bare,
    candidates,
    is_count,
    is_measure,
    is_place_or_comment,
    is_species,
    may_be_count,
    may_be_death,
    may_be_group_size,
    may_say_if_seen,
)
from jscr.data.occasions import is_total
from jscr.data.reading import ROW_NAMES
from jscr.data.table import Table
from jscr.faults import Faults, listing, refusal

_BY_ROW = ("encounters", "unidentified", "status_unseen")  # where a row with no count is a record


def check_record_columns(key: str, table: Table) -> Table:
    """Check the count, individual and species columns of the table under `key` in `[data]`.

    Returns:
        The table with any notes, and with a count role if a column clearly holds counts.

    Raises:
        InputError: If a column that could change the result is ambiguous.
    """
    faults = Faults()
    if key in _BY_ROW:
        table = _with_count(table, faults)
    is_guessed = "count" in table and "count" not in table.named
    if key == "counts" and is_guessed and bare(table.heading("count")) != "count":
        table = table.noting(*_other_counts(table))
    if key in ("encounters", "telemetry"):
        table = _check_identity(table, faults)
    if key == "encounters":
        table = table.noting(*_encounter_warnings(table))
    for at in table.find(is_species):
        species = table.distinct(at)
        if len({name.casefold() for name in species}) > 1:
            problem = (
                f"{table.header[at]} is {listing(species, 5)}, and they would be added together."
            )
            remedy = (
                "Keep the rows of one species. If they are all to be counted, write "
                f"{table.entry.line(unused=[table.header[at]])}."
            )
            faults.add(table.source, problem, remedy)
    faults.raise_any()
    return table


def check_trap_names(traps: Table, table: Table) -> Table:
    """Raise one fault, not one a row, if either table took its traps from the wrong column."""
    if "trap" not in table or not (names := table.distinct("trap")):
        return table
    known = traps["trap"].row_by_name
    by_row = "occasion" not in table and has_row_numbers(table)
    if by_row and any(known.get(name, at) != at for at, name in enumerate(names)):
        return table.noting(
            f"The row numbers of {table.source} are taken for the traps' names. If its rows follow "
            f'those of {traps.source} instead, set [data] match = "order".'
        )
    if not known.keys().isdisjoint(names):
        return table
    problem = (
        f"None of its traps, {listing(names, 4)}, is among those of {traps.source}, "
        f"{listing(known, 4)}."
    )
    for at in table.others if "occasion" in table or is_total(table) else ():
        if (found := table.distinct(at)) and set(found) <= set(known):
            remedy = f"Name their column, as in {table.entry.line(trap=table.header[at])}."
            raise refusal(table.source, problem, remedy)
    for at in traps.others:
        if set(names) <= set(traps.distinct(at)):
            remedy = f"Name their column, as in {traps.entry.line(trap=traps.header[at])}."
            raise refusal(table.source, problem, remedy)
    if by_row:
        remedy = f'If its numbered rows follow those of {traps.source}, set [data] match = "order".'
        raise refusal(table.source, problem, remedy)
    return table


def _other_counts(table: Table) -> list[str]:
    likely = [*table.find(may_be_count), *table.find(may_be_group_size)]
    rivals = [table.header[at] for at in dict.fromkeys(likely) if _holds_counts(table, at)]
    return [
        f"In {table.source}, the count is taken to be {table.heading('count')}, and not "
        f"{listing(rivals)}. To choose, write {table.entry.line(count=rival)}, say."
        for rival in rivals[:1]
    ]


def _with_count(table: Table, faults: Faults) -> Table:
    found = [] if "count" in table else table.find(is_count)
    if len(found) == 1 and _holds_counts(table, found[0]) and not _why_not_counts(table, found[0]):
        table = table.with_roles(count=found[0])
    if "count" in table.named:
        return table
    if "count" in table:
        problems = [(table.roles["count"], _why_not_counts(table, table.roles["count"]))]
    else:
        likely = [at for at in table.others if _may_hold_counts(table, at)]
        problems = [(at, "may be a count") for at in likely if not _why_not_counts(table, at)]
    for at, problem in ((at, problem) for at, problem in problems if problem):
        heading = table.header[at]
        remedy = (
            f"If it is the number of records in each row, write {table.entry.line(count=heading)}. "
            f"If each row is one record, write {table.entry.line(unused=[heading])}."
        )
        faults.add(table.source, f"{heading} {problem}.", remedy)
    return table


def _may_hold_counts(table: Table, at: int) -> bool:
    """Whether a column may be counts, or the 0/1 detections of a fully crossed table."""
    heading = table.header[at]
    if may_be_count(heading):
        return _holds_counts(table, at) and bool((table.values(at)[~table[at].missing] != 1).any())
    if not _holds_counts(table, at) or not (table.values(at) == 0).any():
        return False
    if may_say_if_seen(heading):
        return heading.casefold() != "y" or not candidates("x", table.header)
    roles = [role for role in ("individual", "trap", "occasion") if role in table]
    sizes = [len(table.distinct(role)) for role in roles]
    return len(table) == math.prod(sizes) > max(sizes)


def _holds_counts(table: Table, at: int) -> bool:
    values = table.values(at)[~table[at].missing]
    return bool(len(values) and ((values >= 0) & (values % 1 == 0)).all())


def _why_not_counts(table: Table, at: int) -> str | None:
    if table.header[at].casefold() == "count":
        return None
    values, every = table.values(at), table.whole.values(at)
    if (np.diff(every) > 0).all() and (len(every) > 4 or np.array_equal(every, [1, 2, 3, 4])):
        return "numbers the rows"
    if "individual" in table and (values > 1).any():
        animals = pd.Series(table["individual"].names)
        if np.array_equal(values, animals.map(animals.value_counts())):
            return "is each animal's number of rows, and so seems to be its total"
    return None


def _check_identity(table: Table, faults: Faults) -> Table:
    """Check the animal's column. An `ID` that never repeats probably numbers the records."""
    heading, names = table.heading("individual"), table.distinct("individual")
    if "individual" in table.named or len(table) < 2:
        return table
    is_unheaded = bool(ROW_NAMES.fullmatch(heading))
    is_generic = is_unheaded or bare(heading) in ("id", "name")
    rivals = [table.header[at] for at in table.others if _could_name_animals(table, at)]
    remedy = f"Name its column, as in {table.entry.line(individual=(rivals or ['...'])[0])}."
    elsewhere = f" The animal could be in {listing(rivals)}." * bool(rivals)
    if names and {name.casefold() for name in names} <= {"yes", "no", "true", "false"}:
        problem = f"{heading} is {names[0]}, which names no animal."
        faults.add(table.source, problem + elsewhere, remedy)
    elif not is_generic and (finer := _finer_names(table)):
        problem = f"{heading} is taken to name the animal, and {finer} tells more animals apart."
        remedy = f"Name the right column, as in {table.entry.line(individual=finer)}."
        faults.add(table.source, problem, remedy)
    elif is_generic and (rivals or is_unheaded) and _never_repeats(table.whole):
        problem = (
            f"{heading or 'The first column'} differs in every row, so it seems to number them."
        )
        faults.add(table.source, problem + elsewhere, remedy)
    elif is_generic and (rivals := [rival for rival in rivals if _splits(table, rival)]):
        note = (
            f"In {table.source}, {heading} is taken to name the animal, and not {listing(rivals)}."
        )
        return table.noting(f"{note} If that is wrong: {remedy}")
    return table


def _never_repeats(table: Table) -> bool:
    return len(table.distinct("individual")) == len(table)


def _finer_names(table: Table) -> str | None:
    """Find an `ID` column nested within `Animal` or `Mark`, which then holds only a category."""
    if bare(table.heading("individual")).startswith("ind") or "occasion" not in table:
        return None
    for at in table.find(lambda heading: bare(heading) in ("id", "name")):
        roles: dict[str, str | int] = {"name": at, "kind": "individual", "occasion": "occasion"}
        rows = pd.DataFrame({key: table[column].names for key, column in roles.items()})
        each = rows[~table[at].missing].groupby("name").nunique()
        is_nested = (each["kind"] == 1).all() and len(each) > rows["kind"].nunique()
        if is_nested and (each["occasion"] > 1).any():
            return table.header[at]
    return None


def _splits(table: Table, heading: str) -> bool:
    """Whether a column's values recur, and across more than one of the supposed animals."""
    cells = table[table.header.index(heading)]
    pairs = pd.DataFrame({"value": cells.names, "animal": table["individual"].names})
    pairs = pairs[~cells.missing]
    recur = pairs["value"].nunique() > 2 and pairs["value"].duplicated().any()
    return recur and pairs.groupby("animal")["value"].nunique().max() > 1


def _could_name_animals(table: Table, at: int) -> bool:
    heading = table.header[at]
    known = (is_measure, is_species, is_place_or_comment)
    if any(test(heading) for test in known) or table[at].missing.all():
        return False
    return days_of(table[at].names) is None and not (table.values(at) % 1 > 0).any()


def _encounter_warnings(table: Table) -> list[str]:
    notes = []
    told = table.values("died") == 1 if "died" in table else False
    for at in table.find(may_be_death):
        heading = table.header[at]
        if not (table[at].missing | (table.values(at) == 0) | told).all():
            notes.append(
                f"{heading} in {table.source} is not used: an animal that died is taken to have "
                "been at large on the later occasions too. If it is 1 where the animal died or "
                f"was removed, write {table.entry.line(died=heading)}."
            )
    for at in table.find(may_be_group_size) if "count" not in table else ():
        if (table.values(at) > 1).any():
            notes.append(
                f"{table.header[at]} in {table.source} is not used: each row is one record of its "
                "animal, and any others with it are not counted."
            )
    stamps = table.find(lambda heading: bool(candidates("time", [heading])))
    if stamps and (twice := table.repeated_rows() & ~table[stamps[0]].missing).any():
        notes.append(
            f"Rows {listing(table.rows[twice], 6)} of {table.source} repeat earlier ones, to "
            "the same time. Each is counted as another record."
        )
    return notes
