"""Losses: the records with which an animal died, or was removed from the population."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from jscr.data.headings import bare
from jscr.data.occasions import Occasions, are_in_order
from jscr.data.sessions import covariate_note, is_named
from jscr.data.table import Table
from jscr.faults import Faults, listing

UNNAMED_RECORDS = (
    "Losses cannot be fitted where some records of marked animals name no animal, since those "
    "are taken to come from every marked animal on every occasion."
)
_LETTERS = {"y": 1.0, "t": 1.0, "n": 0.0, "f": 0.0}


def without_named_deaths(table: Table, covariates: Collection[str]) -> Table:
    """A column that a formula names stays a covariate, though it is called died."""
    if "died" not in table or "died" in table.named:
        return table
    if not is_named(table.heading("died"), covariates):
        return table
    note = covariate_note(table, table.roles["died"], "a loss")
    roles = {role: at for role, at in table.roles.items() if role != "died"}
    return replace(table, roles=roles).noting(note)


def note_listed_deaths(individuals: Table) -> Table:
    """A list of animals does not say on which occasion one died."""
    found = individuals.find(lambda heading: bare(heading) in ("died", "dead"))
    return individuals.noting(
        *(
            f"{individuals.header[at]} in {individuals.source} is not taken for a loss. If an "
            "animal died in the survey, give its last record died = 1 in the encounters."
            for at in found
            if not (individuals[at].missing | (individuals.values(at) == 0)).all()
        )
    )


def read_deaths(table: Table, faults: Faults) -> np.ndarray:
    """(rows,): whether the animal died. A blank means that it did not."""
    if "died" not in table:
        return np.zeros(len(table), bool)
    cells, values = table["died"], table.values("died")
    unread = np.isnan(values) & ~cells.missing
    values[unread] = [_LETTERS.get(text.casefold(), np.nan) for text in cells.names[unread]]
    table.report(
        faults,
        ~cells.missing & ~np.isin(values, (0, 1)),
        lambda at: f"{table.heading('died')} is {cells.name_at(at)[:60]!r}.",
        "Give 1 on the record with which the animal died or was removed, and 0 on the others.",
    )
    return np.asarray(values == 1)


def check_deaths(
    table: Table,
    died: np.ndarray,
    individual: np.ndarray,
    occasion: np.ndarray,
    occasions: Occasions | None,
    faults: Faults,
) -> None:
    """Refuse the records that follow a death. Each row of the table is a valid record."""
    if occasions is None or not died.any():
        return
    labels = occasions.labels
    if not are_in_order(labels):
        problem = (
            f"An animal died, and the occasions, {listing(labels, 6)}, have no order to say which "
            "came after that."
        )
        faults.add(table.source, problem, "Number or date the occasions.", table.rows[died][0])
        return
    deaths = np.flatnonzero(died)[np.argsort(occasion[died], kind="stable")]
    dead, first = np.unique(individual[deaths], return_index=True)
    death = np.full(individual.max() + 1, -1)
    death[dead] = deaths[first]
    own = death[individual]
    table.report(
        faults,
        (own >= 0) & (occasion > occasion[own]),
        lambda at: (
            f"The animal {table['individual'].name_at(at)!r} has a record on occasion "
            f"{labels[occasion[at]]}, after it died on occasion {labels[occasion[own[at]]]}, in "
            f"row {table.rows[own[at]]}."
        ),
        "Correct the name or the occasion. A death is marked on the animal's last record alone.",
    )
