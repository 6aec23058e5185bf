"""Selecting one session of a table, and detecting columns that may hide several.

Sessions are separate populations, so pooling them would wrongly add up their animals and records.
"""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data import headings
from jscr.data.cells import label_of
from jscr.data.dates import days_of
from jscr.data.headings import is_month, may_be_session
from jscr.data.sharing import shared_by
from jscr.data.table import Table
from jscr.faults import Faults, InputError, listing, refusal, strictly
from jscr.formula import factor_codes, match_column

LONG_BREAK_DAYS = 180
_YEAR = re.compile(r"(19[7-9]\d|20[0-4]\d)([-/_]\d{2,4})?")
_MAX_YEARS = 40
OF_RECORDS = ("counts", "encounters", "unidentified", "status_unseen", "telemetry")
_MAY_BE_EMPTY = ("encounters", "unidentified", "status_unseen", "telemetry", "individuals")


def with_sessions(table: Table, data: Data, covariates: Collection[str]) -> Table:
    """With its column of sessions found, if it has one."""
    shared = shared_by(data)
    if shared.are_several:
        others = [name for name in covariates if not match_column(name, shared.covariates)]
        table = _with_session_column(table, shared.sessions, others)
    else:
        table = _with_session_column(table, [data.session] if data.session else [], covariates)
    return replace(table, sessions=_sessions_in(table, "session")) if "session" in table else table


def select_session(table: Table, data: Data, covariates: Collection[str]) -> Table:
    """Keep the rows of `data.session`. If that is None, the table must hold at most one."""
    session, table = data.session, with_sessions(table, data, covariates)
    found = table.sessions
    if session is None and len(found) > 1:
        problem = f"It holds {len(found):,} sessions, {listing(found)}, and this fit takes one."
        remedy = (
            f'Pick one with [data] session = "{found[0]}". If {table.heading("session")} does not '
            f"tell separate populations apart, write {_unused_line(table, 'session')}."
        )
        raise refusal(table.source, problem, remedy)
    if session is None or not found:
        return table
    codes, texts = pd.factorize(strictly(table.names, "session"))
    kept = np.array([_is_session(text, session) for text in texts])[codes]
    may_be_empty = table.entry.key in _MAY_BE_EMPTY
    if shared_by(data).are_several:
        if not (kept.any() or may_be_empty or _lists_no_zeros(table)):
            raise _no_rows(table, session)
        return table.of_session(session, kept)
    if kept.any():
        return table.take(kept)
    if not may_be_empty:
        raise refusal(table.source, f"It has no session {session!r}.", _choose_among(found))
    note = f"{table.source} has no row for session {session}, only for {listing(found)}."
    return table.take(kept).noting(note)


def _lists_no_zeros(table: Table) -> bool:
    """Whether it is long counts that leave out their zeros, and so any session with no record."""
    is_long = table.entry.key == "counts" and "occasion" in table and "count" in table
    return is_long and not (table.values("count") == 0).any()


def _no_rows(table: Table, session: str) -> InputError:
    problem = f"It has no rows of session {session}, only of {listing(table.sessions)}."
    if table.entry.key == "counts":
        return refusal(table.source, problem, "Add them, with any counts of 0.")
    remedy = "Add them, or correct the session where it is misspelt."
    if len(table.sessions) == 1:
        remedy += f" If these rows serve every session, write {_unused_line(table, 'session')}."
    return refusal(table.source, problem, remedy)


def is_named(heading: str, covariates: Collection[str]) -> bool:
    """Whether a heading matches one of the covariate names that the formulas use."""
    return any(match_column(name, [heading]) for name in covariates)


def covariate_note(table: Table, at: int, role: str) -> str:
    """The note that a column is kept as a covariate instead of being given `role`."""
    heading = table.header[at]
    return f"A formula names {heading}, so in {table.source} it is a covariate, and not {role}."


def check_sessions(
    tables: Mapping[str, Table], session: str | None, faults: Faults, is_listed: bool = False
) -> list[str]:
    """Check that the tables all describe `session`. Adds to `faults`, and returns notes.

    One that `is_listed` in a sessions table need have no rows.
    """
    names = {session_key(name): name for table in tables.values() for name in table.sessions}
    every = sorted(names.values())
    if session is None:
        if len(every) < 2:
            return []
        each = listing(f"{t.sessions[0]} in {t.source}" for t in tables.values() if t.sessions)
        return [f"The tables name different sessions, and are taken to be of one: {each}."]
    if not every:
        return [f"[data] session is {session}, but no table has sessions, so every row is kept."]
    if not is_listed and not any(_is_session(each, session) for each in every):
        faults.add("[data] session", f"No table has a session {session!r}.", _choose_among(every))
    if len(every) > 1:
        require_session_columns(tables, faults)
    return []


def require_session_columns(
    tables: Mapping[str, Table], faults: Faults, all_identified: bool = False
) -> None:
    """Where there are several sessions, each record must say which it is of."""
    # Under mark-resight, the list of individuals says how many were marked in the session.
    needing = [*OF_RECORDS, *["individuals"] * ("counts" in tables and not all_identified)]
    for table in (tables[key] for key in needing if key in tables):
        if len(table) and "session" not in table:
            problem = (
                "Other tables hold several sessions, and nothing says which these rows are of."
            )
            line = table.entry.line(session="...")
            remedy = f"Add a session column. If one has another heading, name it, as in {line}."
            if table.entry.key == "individuals":
                remedy = "Add a session column, and list an animal for each session of its mark."
            faults.add(table.source, problem, remedy)


def question_sessions(table: Table, covariates: Collection[str] = ()) -> Table:
    """Check the columns with no role, other than `covariates`, for signs of several surveys.

    Returns:
        The table, with a note on each column that may distinguish surveys.

    Raises:
        InputError: If such a column's groups share occasions, and so would be added together.
    """
    faults = Faults()
    for at in (at for at in table.others if _may_hold_sessions(table, at)):
        if len(found := table.distinct(at)) < 2 or is_named(table.header[at], covariates):
            continue
        heading = table.header[at]
        holds = f"{heading} has the values {listing(found)}"
        if _share_occasions(table, factor_codes(table[at].names, found)):
            problem = f"{holds}, on the same occasions. Separate surveys would be added together."
            remedy = (
                f"If they are sessions, write {table.entry.line(session=heading)}; or pick one "
                f'with [data] session = "{found[0]}". If they are all one survey, write '
                f"{_unused_line(table, at)}."
            )
            faults.add(table.source, problem, remedy)
        elif is_month(heading) or not (may_be_session(heading) or "occasion" in table):
            continue  # the numbers of a trap may well look like years
        elif "occasion" in table:
            table = table.noting(
                f"In {table.source}, {holds}, which are taken to be one survey of a closed "
                "population. If they are not, pick one with [data] session."
            )
        else:
            table = table.noting(
                f"In {table.source}, {holds}, and all are used. To keep one, set [data] session."
            )
    for at in table.others if "occasion" in table else ():
        period = _periods(table, at)
        if period is not None and _share_occasions(table, period):
            problem = (
                f"The dates in {table.header[at]} have a break of over {LONG_BREAK_DAYS} days, "
                "with the same occasions on both sides. Separate surveys would be added together."
            )
            remedy = (
                "Add a session column. If they are all one "
                f"survey, write {_unused_line(table, at)}."
            )
            faults.add(table.source, problem, remedy)
    faults.raise_any()
    return table


def _sessions_in(table: Table, column: str | int) -> tuple[str, ...]:
    """The distinct sessions, taking `2022.0` as `2022` and `spring` as `Spring`."""
    labels = {session_key(text): label_of(text) for text in reversed(table.distinct(column))}
    return tuple(reversed(labels.values()))


def _is_session(text: str, session: str) -> bool:
    return session_key(text) == session_key(session)


def session_key(text: str) -> str:
    """What the spellings of one session have in common."""
    return label_of(unicodedata.normalize("NFKC", text)).casefold()


def _with_session_column(
    table: Table, sessions: Collection[str], covariates: Collection[str]
) -> Table:
    """`sessions` are those that a column such as `year` must hold one of, to be theirs."""
    if "session" in table:
        return table
    matches = table.find(headings.is_session)
    if is_guessed := not matches and len(sessions) > 0:
        keys = set(map(session_key, sessions))
        likely = [at for at in table.others if _may_hold_sessions(table, at)]
        matches = [at for at in likely if keys & set(map(session_key, table.distinct(at)))]
        if len(sessions) > 1 and _has_one_row_each(table):
            matches = [at for at in matches if may_be_session(table.header[at])]
    for at in matches:
        if table.entry.key not in OF_RECORDS and is_named(table.header[at], covariates):
            return table.noting(covariate_note(table, at, "the session"))
    column = table.only_match("session", matches)
    if column is not None and is_guessed and len(sessions) > 1:
        table = table.noting(
            f"In {table.source}, {table.header[column]} is taken to be the session. If its rows "
            f"serve every session, write {_unused_line(table, column)}."
            if table.entry.key not in OF_RECORDS
            else f"In {table.source}, {table.header[column]} is taken to be the session."
        )
    return table if column is None else table.with_roles(session=column)


def _has_one_row_each(table: Table) -> bool:
    """Of traps or animals, whose years may then be those in which they were first set or caught."""
    role = {"traps": "trap", "individuals": "individual"}.get(table.entry.key)
    return role is not None and role in table and len(table.distinct(role)) == len(table)


def _may_hold_sessions(table: Table, at: int) -> bool:
    """Judge by the heading or, in any language, by values that are a few years."""
    heading, cells = table.header[at], table[at]
    if may_be_session(heading):
        return not all(map(headings.is_time_of_day, table.distinct(at)))
    if is_month(heading):  # beside a day of the month
        return "occasion" in table and headings.bare(table.heading("occasion")) == "day"
    if len(cells.values) > _MAX_YEARS or headings.may_be_date_of_marking(heading):
        return False
    years = [_YEAR.fullmatch(label_of(text)) for text in table.distinct(at)]
    return bool(
        years and all(years) and np.ptp([int(year[1]) for year in years if year]) < _MAX_YEARS
    )


def _periods(table: Table, at: int) -> np.ndarray | None:
    """Number the periods between long breaks in a date column (-1 if missing). None if just one."""
    if (readings := days_of(table[at].names)) is None:
        return None
    periods = []
    for days in readings:
        known = np.unique(days[np.isfinite(days)])
        starts = known[1:][np.diff(known) > LONG_BREAK_DAYS]
        periods.append(np.where(np.isfinite(days), np.searchsorted(starts, days, "right"), -1))
    fewest = min(periods, key=np.max)  # the order of day and month may be ambiguous
    return fewest if fewest.max() > 0 else None


def _share_occasions(table: Table, group: np.ndarray) -> bool:
    """Whether groups of rows run over the same occasions, rather than one after another."""
    if "occasion" not in table:  # one row per trap, so the occasions are the same if a trap recurs
        return "trap" in table and len(table.distinct("trap")) < int(np.sum(group >= 0))
    rows = pd.DataFrame({"group": group, "occasion": table["occasion"].names})[group >= 0]
    numbers = pd.to_numeric(rows["occasion"], errors="coerce")
    if numbers.isna().any():
        # One occasion, such as a week, may straddle the New Year.
        groups = rows.groupby("occasion")["group"].nunique()
        return bool((groups > 1).sum() > (len(groups) > 1))
    spans = numbers.groupby(rows["group"]).agg(["min", "max"]).sort_values(["min", "max"])
    first, last = spans["min"].to_numpy(), spans["max"].to_numpy()
    return bool(((first[1:] < last[:-1]) | (first[1:] == first[:-1])).any())


def _unused_line(table: Table, column: str | int) -> str:
    return table.entry.line(unused=[table.heading(column)])


def _choose_among(found: Collection[str]) -> str:
    return f"Set [data] session to one of: {listing(found)}."
