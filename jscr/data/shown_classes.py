"""Individual factors, such as sex, on the rows of counts and of unidentified records."""

import itertools
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from jscr.data.headings import is_count, is_effort
from jscr.data.sessions import is_named
from jscr.data.survey import ShownClasses
from jscr.data.table import Table
from jscr.faults import listing
from jscr.formula import match_column

NOT_RECORDED = ("unknown", "unk", "?")  # values of an animal's covariate that mean missing
UNNAMED = ("counts", "unidentified")
_ROLE = "class"


def with_possible_classes(table: Table, covariates: Collection[str]) -> Table:
    """Set aside the columns that a formula names, so that none is taken for an occasion."""
    named = table.find(lambda x: is_named(x, covariates) and not (is_count(x) or is_effort(x)))
    return table.with_roles(**{f"{_ROLE} {at}": at for at in named})


def settle_classes(
    tables: Mapping[str, Table], elsewhere: Collection[str], of_animals: Collection[str]
) -> dict[str, Table]:
    """Keep those columns that are factors of the animals, and leave the others unused.

    A column is one if the animals are known to have it, or if it differs between two rows of one
    trap and occasion. `elsewhere` are the covariates of the traps and of the occasions.
    """
    settled = {}
    for key in (key for key in UNNAMED if key in tables):
        table = tables[key]
        spare = [
            at
            for at in class_columns(table)
            if match_column(table.header[at], elsewhere)
            or not (match_column(table.header[at], of_animals) or _divides_cells(table, at))
        ]
        table = table.without(spare)
        settled[key] = table.noting(*_unlike_levels(table, key, tables))
    return settled


def class_columns(table: Table) -> list[int]:
    return list(table.roles_starting(_ROLE).values())


def combinations(table: Table) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct levels that the rows show, and each row's among them: -1 if it shows none."""
    frame = pd.DataFrame(index=pd.RangeIndex(len(table)))
    for at in class_columns(table):
        is_vague = np.isin([text.casefold() for text in table[at].names], NOT_RECORDED)
        frame[table.header[at]] = table.covariate(at).mask(is_vague)
    shown, which = frame.dropna(how="all"), np.full(len(table), -1)
    if shown.empty:
        return shown.iloc[:0], which
    which[shown.index] = shown.groupby(list(shown.columns), dropna=False).ngroup()
    first = np.unique(which[shown.index], return_index=True)[1]
    return shown.iloc[first].reset_index(drop=True), which


def shown_classes(
    table: Table, row: np.ndarray, cells: tuple[np.ndarray, ...], count: np.ndarray, shape: tuple
) -> ShownClasses | None:
    """From entries that each have a row of the table, a cell of this shape, and a count."""
    levels, which = combinations(table)
    if levels.empty:
        return None
    counts, shows = np.zeros((*shape, len(levels)), int), which[row] >= 0
    np.add.at(counts, (*(x[shows] for x in cells), which[row][shows]), count[shows].astype(int))
    return ShownClasses(levels, counts)


def _unlike_levels(table: Table, key: str, tables: Mapping[str, Table]) -> Iterator[str]:
    """F and M in one table, and female and male in another, would be four classes."""
    earlier = ("individuals", "encounters", *UNNAMED[: UNNAMED.index(key)])
    for at, other in itertools.product(
        class_columns(table), filter(None, map(tables.get, earlier))
    ):
        heading = match_column(table.header[at], other.header)
        own = _levels(table, at)
        theirs = _levels(other, other.header.index(heading)) if heading else set()
        if own and theirs and own.isdisjoint(theirs):
            yield (
                f"{table.header[at]} is {listing(sorted(own))} in {table.source}, and "
                f"{listing(sorted(theirs))} in {other.source}. These are all taken for different "
                "classes; if some are the same, spell them alike."
            )


def _levels(table: Table, at: int) -> set[str]:
    return {x for x in table[at].names[~table[at].missing] if x.casefold() not in NOT_RECORDED}


def _divides_cells(table: Table, at: int) -> bool:
    cells = [table[role].names for role in ("trap", "occasion") if role in table]
    return (
        bool(cells and len(table)) and pd.Series(table[at].names).groupby(cells).nunique().max() > 1
    )
