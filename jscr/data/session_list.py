"""Which sessions a survey has, what the sessions table says of each, and reading each in turn."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data.areas import every_outline
from jscr.data.cells import label_of
from jscr.data.joining import Reading, read_survey
from jscr.data.loading import COLUMNS, ModelNeeds, read_whole, remark_on, whole_table
from jscr.data.sessions import require_session_columns, session_key, with_sessions
from jscr.data.table import Place, Table
from jscr.faults import Faults, InputError, Remarks, listing, refusal
from jscr.formula import factor_levels, match_column
from jscr.limits import MAX_OCCASIONS, MAX_SESSIONS, MAX_SLOTS

_NUMBERS = {"occasions": MAX_OCCASIONS, "M": MAX_SLOTS}


@dataclass(frozen=True)
class SessionRow:
    """What is known of one session apart from its survey."""

    label: str
    covariates: pd.DataFrame  # one row, with `session` itself
    place: Place
    occasions: int | None = None
    M: int | None = None

    @classmethod
    def named(cls, label: str, **covariates: float) -> "SessionRow":
        return cls(label, pd.DataFrame([{"session": label, **covariates}]), Place("sessions"))

    def without_own(self, needs: ModelNeeds) -> ModelNeeds:
        """What its other tables must supply."""
        others = [x for x in needs.covariates if not match_column(x, self.covariates.columns)]
        return replace(needs, covariates=others)


def list_sessions(data: Data, needs: ModelNeeds, remarks: Remarks) -> list[SessionRow]:
    """Those to be fitted, in order. There are none where nothing tells of several.

    Raises:
        InputError: If the sessions table is faulty, or the other tables do not agree with it.
    """
    if data.sessions is None and data.session is not None:
        return []
    tables, faults = _tables(data, needs), Faults()
    found = {session_key(x): x for table in reversed(tables.values()) for x in table.sessions}
    if data.sessions is not None:
        rows = _read_rows(data, remarks)
    elif any(len(table.sessions) > 1 for table in tables.values()):
        rows = list(map(SessionRow.named, factor_levels(list(found.values()))))
    else:
        return []
    keys, source = [session_key(row.label) for row in rows], rows[0].place.source
    if data.session is not None:
        if (key := session_key(data.session)) not in keys:
            remedy = f"Set [data] session to one of: {listing(row.label for row in rows)}."
            raise refusal(source, f"It has no session {data.session!r}.", remedy)
        return [rows[keys.index(key)]]
    for table in tables.values():
        if unlisted := [x for x in table.sessions if session_key(x) not in keys]:
            problem = f"It has rows of session {listing(unlisted)}, which {source} does not list."
            faults.add(table.source, problem, "Add that there, or remove those rows.")
    if len(rows) > MAX_SESSIONS:
        problem = f"There are {len(rows):,} sessions, and the limit is {MAX_SESSIONS:,}."
        faults.add("[data]", problem, "Check that the session column names surveys.")
    if len(rows) > 1:
        require_session_columns(tables, faults)
    faults.raise_any()
    return rows


def read_session(data: Data, row: SessionRow, faults: Faults, needs: ModelNeeds) -> Reading | None:
    """As `read_survey`, for `data` that pick this session."""
    if row.occasions is None:
        return read_survey(data, faults, needs)
    own = Faults()
    reading = read_survey(data.model_copy(update={"occasions": row.occasions}), own, needs)
    if reading and len(reading.survey.occasions) != row.occasions:
        # A wide table has a column for each occasion of its longest session.
        unused = not reading.survey.effort[:, row.occasions :].any()
        if unused and len(reading.survey.occasions) > row.occasions:
            own.found = [fault for fault in own.found if fault.source != "[data] occasions"]
    for fault in own.found:
        if fault.source == "[data] occasions":
            number = None if row.place.rows is None else int(row.place.rows[0])
            problem = fault.problem.replace("It is", "occasions is", 1)
            fault = replace(fault, source=row.place.source, problem=problem, row=number)
        faults.found.append(fault)
    return reading


def _tables(data: Data, needs: ModelNeeds) -> dict[str, Table]:
    """Those that can be read. The faults of the others are told when each session is read."""
    tables = {}
    for key in (key for key in ("areas", *COLUMNS) if getattr(data, key) is not None):
        with suppress(InputError):
            whole = every_outline(data).attributes if key == "areas" else whole_table(key, data)
            tables[key] = with_sessions(whole, None, needs.covariates)
    return tables


def _read_rows(data: Data, remarks: Remarks) -> list[SessionRow]:
    table = read_whole(data.sessions, "sessions", data, ("session",), tuple(_NUMBERS))
    faults = Faults()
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
    covariates = table.covariates().assign(session=pd.Series(labels, dtype=object))
    return [
        SessionRow(
            label,
            covariates.iloc[[at]].reset_index(drop=True),
            Place(table.source, table.rows[[at]]),
            **{role: values[at] for role, values in numbers.items()},
        )
        for at, label in enumerate(labels)
    ]


def _numbers(table: Table, role: str, faults: Faults) -> list[int | None]:
    if role not in table:
        return [None] * len(table)
    values, most = table.numbers(role, faults, required=False), _NUMBERS[role]
    bad = (values < 1) | (values > most) | (values % 1 > 0)
    remedy = f"Give a whole number from 1 to {most:,}, or leave it empty."
    table.report(faults, bad, lambda at: f"{table.heading(role)} is {values[at]:g}.", remedy)
    return [None if np.isnan(value) else int(value) for value in values]
