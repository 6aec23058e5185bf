"""Labels and occasions of several sessions that are valid, but unlikely to be what was meant."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from jscr.data.dates import read_day
from jscr.data.joining import Reading
from jscr.data.records import loose_name
from jscr.data.sessions import (
    LONG_BREAK_DAYS,
    OF_RECORDS,
    session_key,
)
from jscr.data.survey import Survey
from jscr.data.table import Table
from jscr.faults import Fault, Faults, Remarks, listing

_GIVE_OCCASIONS = "Set [data] occasions, or give each session's in the table [data] sessions."


def question_labels(tables: Mapping[str, Table], sessions: Sequence[str]) -> list[str]:
    """Notes on those that may be slips. With no sessions table, each slip makes a session."""
    labels, notes = pd.Series(list(sessions), dtype=object), []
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
        elif total[key] == 1 and max(total.values()) > 1:
            notes.append(
                f"Session {label} is named only once, in {source}. If that is a slip, correct it."
            )
    return notes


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


def _rows_by_session(table: Table) -> Counter[str]:
    found: Counter[str] = Counter()
    for text, size in Counter(table["session"].names).items():
        found[session_key(text)] += size
    return found


def _follows(before: Survey, ended: int, after: Survey, began: int) -> bool:
    """Whether one's records all come after the other's, on occasions that both are said to have."""
    is_shared = before.occasions[: ended + 1] == after.occasions[: ended + 1]
    return bool(is_shared and ended < began and after.effort[:, ended].any())


def with_remedy_for_sessions(fault: Fault) -> Fault:
    """Where no table gives the occasions, the sessions table may."""
    if fault.source == "[data] occasions" and fault.problem.startswith("No table"):
        remedy = f"{_GIVE_OCCASIONS} Or give an effort table, which dated records need."
        return replace(fault, remedy=remedy)
    return fault
