"""camtrapR's sessions: a column of the stations, of the records, or of both."""

from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise

import numpy as np
import pandas as pd

from jscr.data import Table
from jscr.faults import Faults, listing, refusal
from jscr.importing.account import Account
from jscr.importing.cameras import Period, window
from jscr.importing.columns import text
from jscr.importing.options import CameraOptions, DateRange
from jscr.importing.ranges import between_records, day_of, working_runs
from jscr.importing.times import read_times


@dataclass(frozen=True)
class Visits:
    """The rows of the station table: each one's station, session, setup and retrieval."""

    station: np.ndarray
    session: np.ndarray  # all "" unless there are several
    start: np.ndarray
    end: np.ndarray


def sessions_of_records(records: Table, moment: np.ndarray, visits: Visits) -> np.ndarray:
    """Each record's session: the one it names, or else its station's that is nearest in time."""
    named, known = text(records, "session"), set(visits.session) - {""}
    if not known:
        return np.full(len(records), "", dtype=object)
    is_named = pd.Index(named).isin(known)
    found, is_shared = np.where(is_named, named, ""), np.zeros(len(records), dtype=bool)
    rest, stations = np.flatnonzero(~is_named), records["trap"].names
    for station, own in pd.Series(rest).groupby(stations[rest]):
        at, rows = own.to_numpy(), np.flatnonzero(visits.station == station)
        when, labels = moment[at, None], visits.session[rows]
        away = np.maximum(visits.start[rows] - when, when - (visits.end[rows] - 1))
        found[at] = labels[away.argmin(axis=1)]
        is_shared[at] = ((away <= 0) & (labels != found[at, None])).any(axis=1)
    records.refuse(
        is_shared,
        lambda at: f"{stations[at]} was set in more than one session at the time of this record.",
        "Correct the stations' dates, or give the records a session column too.",
    )
    return found


def ranges_of_records(
    records: Table, periods: list[Period], zone: tzinfo, options: CameraOptions, account: Account
) -> list[DateRange]:
    """The days of sessions that only the records name. `records` are of all species."""
    heading, labels = records.heading("session"), text(records, "session")
    (times,) = read_times(records, ["time"], options.date_order, Faults())
    moment, (first, limit) = times.moments(zone), window(options)
    used = (labels != "") & (first <= times.clock) & (times.clock < limit)
    ends = pd.Series(moment[used]).groupby(labels[used]).agg(["min", "max"]).sort_values("min")
    spans = {
        str(label): (day_of(began, zone, options), day_of(ended, zone, options))
        for label, began, ended in ends.itertuples()
    }
    for before, after in pairwise(spans):
        if spans[after][0] <= spans[before][1]:
            problem = (
                f"{heading} has {listing(spans)}, and the records of {before} and {after} overlap "
                "in time, so nothing says which cameras worked in which."
            )
            remedy = (
                "Give the stations a session column, with a row for each station and session; or "
                "give --session-dates. If they are one survey, give --column session=none."
            )
            raise refusal(records.source, problem, remedy)
    if not (runs := working_runs(periods, zone, options)):
        return []
    found = between_records(spans, runs)
    account.notes.append(
        f"Only the records' {heading} names the sessions, so they are parted where the cameras "
        "rested between their records, or else halfway. Check these dates, and give others with "
        f"--session-dates: {listing(found, 30)}."
    )
    return found
