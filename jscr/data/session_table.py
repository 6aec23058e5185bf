"""The table `[data] sessions`: each session's label, covariates, occasions and M."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data.cells import label_of
from jscr.data.headings import bare, is_effort, is_session, may_be_session
from jscr.data.loading import ModelNeeds, read_whole, remark_on
from jscr.data.reading import no_column
from jscr.data.sessions import is_named, session_key
from jscr.data.table import Table
from jscr.faults import Faults, Remarks, refusal
from jscr.limits import MAX_OCCASIONS, MAX_SLOTS

_NUMBERS = {"occasions": MAX_OCCASIONS, "M": MAX_SLOTS}
_OCCASIONS = re.compile(r"(n|no|nr|num|number)?(of)?(sampling)?occ(s|asions?)?")


class SessionsTable(NamedTuple):
    table: Table
    covariates: pd.DataFrame  # with the labels as `session`
    occasions: list[int | None]
    M: list[int | None]


def read_sessions_table(data: Data, needs: ModelNeeds, remarks: Remarks) -> SessionsTable:
    """Raises InputError if it is faulty."""
    table = read_whole(data.sessions, "sessions", data, (), ("session", *_NUMBERS))
    table, faults = _with_roles(table, needs), Faults()
    if not len(table):
        raise refusal(table.source, "There are no sessions.", "Give a row for each session.")
    labels = list(map(label_of, table.names("session", faults)))
    keys = np.array(list(map(session_key, labels)), object)
    table.first_rows(
        faults, keys, keys != "", lambda at: f"Session {labels[at]}", "Give each session one row."
    )
    numbers = {role: _numbers(table, role, faults) for role in _NUMBERS}
    faults.raise_any()
    remark_on(table, remarks, "sessions")
    covariates, heading = table.covariates(), table.heading("session")
    if not is_session(heading) and is_named(heading, needs.covariates):
        covariates[heading] = table.covariate(table.roles["session"])  # `year`, for a trend
    covariates = covariates.assign(session=pd.Series(labels, dtype=object))
    return SessionsTable(table, covariates, numbers["occasions"], numbers["M"])


def _with_roles(table: Table, needs: ModelNeeds) -> Table:
    """Those of the sessions table's columns that have other headings than their roles'."""
    if "session" not in table:
        matches = table.find(is_session) or table.find(may_be_session)
        if (at := table.only_match("session", matches)) is None:
            raise no_column(table, ["session"], table.entry)
        table = table.with_roles(session=at)
    if "M" in table and table.heading("M") == "m" and "M" not in table.named:
        if not is_named("m", needs.covariates):
            problem = "m may be the number of marked animals, or M, the bound on N."
            remedy = f"Head the bound M, or write {table.entry.line(unused=['m'])}."
            raise refusal(table.source, problem, remedy)
        table = replace(table, roles={role: at for role, at in table.roles.items() if role != "M"})
    spare = table.find(lambda heading: not is_named(heading, needs.covariates))
    if "occasions" not in table:
        matches = [at for at in spare if _OCCASIONS.fullmatch(bare(table.header[at]))]
        if (at := table.only_match("occasions", matches)) is not None:
            table = table.with_roles(occasions=at)
    for at in (at for at in spare if is_effort(table.header[at]) and at in table.others):
        if len(table.distinct(at)) > 1 and "occasions" not in table:
            table = table.noting(
                f"In {table.source}, {table.header[at]} is a covariate that no formula uses, and "
                "not the effort. If it is the number of occasions, write "
                f"{table.entry.line(occasions=table.header[at])}."
            )
    return table


def _numbers(table: Table, role: str, faults: Faults) -> list[int | None]:
    if role not in table:
        return [None] * len(table)
    values, most = table.numbers(role, faults, required=False), _NUMBERS[role]
    bad = (values < 1) | (values > most) | (values % 1 > 0)
    remedy = f"Give a whole number from 1 to {most:,}, or leave it empty."
    table.report(faults, bad, lambda at: f"{table.heading(role)} is {values[at]:g}.", remedy)
    return [None if np.isnan(value) else int(value) for value in values]
