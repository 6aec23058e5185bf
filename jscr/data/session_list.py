"""Which sessions a survey has, and reading each in turn."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import pandas as pd

from jscr.config.sections import Data
from jscr.data.areas import every_outline
from jscr.data.joining import Reading, read_survey
from jscr.data.loading import COLUMNS, ModelNeeds, whole_table
from jscr.data.session_doubts import question_labels, with_remedy_for_sessions
from jscr.data.session_table import read_sessions_table
from jscr.data.sessions import (
    require_session_columns,
    session_key,
    with_sessions,
)
from jscr.data.sharing import shared_by, sharing
from jscr.data.table import Place, Table
from jscr.faults import Faults, InputError, Remarks, listing, refusal
from jscr.formula import factor_levels, match_column
from jscr.limits import MAX_SESSIONS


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
    if data.sessions is not None:
        rows = _read_rows(data, needs, remarks)
    elif any(len(table.sessions) > 1 for table in _tables(data, needs).values()):
        rows = _named_in(_tables(data, needs))
    else:
        return []
    faults, source = Faults(), rows[0].place.source
    if len(rows) > MAX_SESSIONS:
        problem = f"There are {len(rows):,} sessions, and the limit is {MAX_SESSIONS:,}."
        raise refusal("[data]", problem, "Check that the session column names surveys.")
    tables = _tables(_of_several(data, rows), needs)
    rows = rows if data.sessions is not None else _named_in(tables)
    keys = [session_key(row.label) for row in rows]
    if len(rows) > 1:
        require_session_columns(tables, faults, needs.all_identified)
    if data.session is not None:
        if (key := session_key(data.session)) not in keys:
            remedy = f"Set [data] session to one of: {listing(row.label for row in rows)}."
            raise refusal(source, f"It has no session {data.session!r}.", remedy)
        faults.raise_any()
        return [rows[keys.index(key)]]
    for table in tables.values():
        if unlisted := [x for x in table.sessions if session_key(x) not in keys]:
            problem = f"It has rows of session {listing(unlisted)}, which {source} does not list."
            remedy = "Add that there, correct its spelling, or remove those rows."
            faults.add(table.source, problem, remedy)
    faults.raise_any()
    if data.sessions is None:
        remarks.notes += question_labels(tables, [row.label for row in rows])
    return rows


def share_sessions(data: Data, rows: Sequence[SessionRow]) -> None:
    """Tell the readers of `data` which sessions are being read."""
    shared = shared_by(data)
    shared.sessions = tuple(row.label for row in rows)
    shared.covariates = tuple(rows[0].covariates.columns) if rows else ()
    shared.own_lengths = tuple(row.label for row in rows if row.occasions)
    shared.is_listed = data.sessions is not None


def read_session(data: Data, row: SessionRow, faults: Faults, needs: ModelNeeds) -> Reading | None:
    """As `read_survey`, for `data` that pick this session."""
    own = Faults()
    if row.occasions is None:
        reading = read_survey(data, own, needs)
        are_several = shared_by(data).are_several
        faults.found += map(with_remedy_for_sessions, own.found) if are_several else own.found
        return reading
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


def _of_several(data: Data, rows: Sequence[SessionRow]) -> Data:
    """A copy that finds each table's session column as a fit of all these sessions does."""
    copy = sharing(data)
    shared_by(copy).parsed = shared_by(data).parsed
    share_sessions(copy, rows)
    return copy


def _named_in(tables: Mapping[str, Table]) -> list[SessionRow]:
    labels = [label for table in tables.values() for label in table.sessions]
    found = {session_key(label): label for label in reversed(labels)}  # as first spelt
    return list(map(SessionRow.named, factor_levels(list(found.values()))))


def _tables(data: Data, needs: ModelNeeds) -> dict[str, Table]:
    """Those that can be read. The faults of the others are told when each session is read."""
    tables = {}
    for key in (key for key in ("areas", *COLUMNS) if getattr(data, key) is not None):
        with suppress(InputError):
            whole = every_outline(data).attributes if key == "areas" else whole_table(key, data)
            tables[key] = with_sessions(whole, data, needs.covariates)
    return tables


def _read_rows(data: Data, needs: ModelNeeds, remarks: Remarks) -> list[SessionRow]:
    table, covariates, occasions, bounds = read_sessions_table(data, needs, remarks)
    return [
        SessionRow(
            label,
            covariates.iloc[[at]].reset_index(drop=True),
            Place(table.source, table.rows[[at]]),
            occasions[at],
            bounds[at],
        )
        for at, label in enumerate(covariates["session"])
    ]
