"""Which sessions a survey has, what the sessions table says of each, and reading each in turn."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data.areas import every_outline
from jscr.data.cells import label_of
from jscr.data.dates import read_day
from jscr.data.headings import bare, is_effort, is_session, may_be_session
from jscr.data.joining import Reading, read_survey
from jscr.data.loading import COLUMNS, ModelNeeds, read_whole, remark_on, whole_table
from jscr.data.reading import no_column
from jscr.data.records import loose_name
from jscr.data.sessions import (
    LONG_BREAK_DAYS,
    OF_RECORDS,
    is_named,
    require_session_columns,
    session_key,
    with_sessions,
)
from jscr.data.sharing import shared_by, sharing
from jscr.data.survey import Survey
from jscr.data.table import Place, Table
from jscr.faults import Fault, Faults, InputError, Remarks, listing, refusal
from jscr.formula import factor_levels, match_column
from jscr.limits import MAX_OCCASIONS, MAX_SESSIONS, MAX_SLOTS

_NUMBERS = {"occasions": MAX_OCCASIONS, "M": MAX_SLOTS}
_OCCASIONS = re.compile(r"(n|no|nr|num|number)?(of)?(sampling)?occ(s|asions?)?")
_GIVE_OCCASIONS = "Set [data] occasions, or give each session's in the table [data] sessions."
_MANY_ROWS = 5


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
        remarks.notes += _doubtful_labels(tables, rows)
    return rows


def share_sessions(data: Data, rows: Sequence[SessionRow]) -> None:
    """Tell the readers of `data` which sessions are being read."""
    shared = shared_by(data)
    shared.sessions = tuple(row.label for row in rows)
    shared.covariates = tuple(rows[0].covariates.columns) if rows else ()
    shared.occasions = {row.label: row.occasions for row in rows if row.occasions}
    shared.is_listed = data.sessions is not None


def read_session(data: Data, row: SessionRow, faults: Faults, needs: ModelNeeds) -> Reading | None:
    """As `read_survey`, for `data` that pick this session."""
    own = Faults()
    if row.occasions is None:
        reading = read_survey(data, own, needs)
        are_several = shared_by(data).are_several
        faults.found += map(_for_sessions, own.found) if are_several else own.found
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


def question_occasions(readings: Mapping[str, Reading], remarks: Remarks, faults: Faults) -> None:
    """Look for sessions that were given occasions that are not theirs, or too few of their own."""
    inferred = {
        label: x.inferred_occasions for label, x in readings.items() if x.inferred_occasions
    }
    spans = {
        label: (x.survey.encounters.occasion.min(), x.survey.encounters.occasion.max())
        for label, x in readings.items()
        if len(x.survey.encounters.occasion) and x.survey.counts is None
    }
    labels = sorted(spans, key=spans.__getitem__)
    if len(labels) > 1 and all(
        _follows(readings[a].survey, spans[a][1], readings[b].survey, spans[b][0])
        for a, b in pairwise(labels)
    ):
        (first, second, *_), occasions = labels, readings[labels[1]].survey.occasions
        ended, began = occasions[spans[first][1]], occasions[spans[second][0]]
        problem = (
            f"The records of session {first} end on occasion {ended}, and those of {second} begin "
            f"on {began}, yet {second} has every occasion from {occasions[0]}."
        )
        remedy = (
            "Give the effort with a session column and each session's own occasions, or number "
            "each session's occasions from 1."
        )
        if read_day(began)[0] - read_day(ended)[0] > LONG_BREAK_DAYS:
            faults.add(readings[second].places.encounters.source, problem, remedy)
        else:
            remarks.notes.append(f"{problem} If its traps were not working then: {remedy}")
    elif len(set(inferred.values())) > 1:
        each = listing(f"{count} in {label}" for label, count in inferred.items())
        remarks.notes.append(
            f"Each session is taken to end with its last record, so the occasions are {each}. If "
            f"the traps worked on, detection will be overstated. {_GIVE_OCCASIONS}"
        )


def _follows(before: Survey, ended: int, after: Survey, began: int) -> bool:
    """Whether one's records all come after the other's, on occasions that both are said to have."""
    is_shared = before.occasions[: ended + 1] == after.occasions[: ended + 1]
    return bool(is_shared and ended < began and after.effort[:, ended].any())


def _for_sessions(fault: Fault) -> Fault:
    if fault.source == "[data] occasions" and fault.problem.startswith("No table"):
        remedy = f"{_GIVE_OCCASIONS} Or give an effort table, which dated records need."
        return replace(fault, remedy=remedy)
    return fault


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


def _doubtful_labels(tables: Mapping[str, Table], rows: Sequence[SessionRow]) -> list[str]:
    """With no sessions table, a slip of the pen makes a session."""
    labels, notes = pd.Series([row.label for row in rows], dtype=object), []
    if len(alike := labels[labels.map(loose_name).duplicated(keep=False)]):
        notes.append(f"These are taken to be different sessions: {listing(map(repr, alike))}.")
    sizes = {key: _rows_by_session(x) for key, x in tables.items() if "session" in x}
    total = sum(sizes.values(), Counter[str]())
    records = sum((sizes[key] for key in OF_RECORDS if key in sizes), Counter[str]())
    for label, key in zip(labels, map(session_key, labels), strict=True):
        source = next(tables[name].source for name, own in sizes.items() if own[key])
        if not records[key]:
            notes.append(
                f"Session {label}, which {source} names, has no record, and is fitted as a survey "
                "that found nothing. If there was no such survey, correct or remove its rows."
            )
        elif total[key] == 1 and max(total.values()) >= _MANY_ROWS:
            notes.append(
                f"Session {label} is named only once, in {source}. If that is a slip, correct it."
            )
    return notes


def _rows_by_session(table: Table) -> Counter[str]:
    found: Counter[str] = Counter()
    for text, size in Counter(table["session"].names).items():
        found[session_key(text)] += size
    return found


def _tables(data: Data, needs: ModelNeeds) -> dict[str, Table]:
    """Those that can be read. The faults of the others are told when each session is read."""
    tables = {}
    for key in (key for key in ("areas", *COLUMNS) if getattr(data, key) is not None):
        with suppress(InputError):
            whole = every_outline(data).attributes if key == "areas" else whole_table(key, data)
            tables[key] = with_sessions(whole, data, needs.covariates)
    return tables


def _read_rows(data: Data, needs: ModelNeeds, remarks: Remarks) -> list[SessionRow]:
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
    return [
        SessionRow(
            label,
            covariates.iloc[[at]].reset_index(drop=True),
            Place(table.source, table.rows[[at]]),
            **{role: values[at] for role, values in numbers.items()},
        )
        for at, label in enumerate(labels)
    ]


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
