"""Tabulating cameras' periods of operation and events as effort, counts and encounters."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from jscr.data.dates import DAY
from jscr.faults import listing, refusal
from jscr.importing.account import Account, Conversion, counted, wide
from jscr.importing.cameras import (
    Cameras,
)
from jscr.importing.events import choose_marks, independent_events, with_marks
from jscr.importing.options import CameraOptions
from jscr.importing.ranges import LONG_BREAK_DAYS
from jscr.importing.sessions import join_sessions
from jscr.importing.splitting import CameraSession, cut_into_sessions
from jscr.importing.times import clock_text, day_text, to_clock

_SPARE_MARKS, _MIN_MARKS = 4, 50
_LONG_SURVEY_DAYS, _YEAR_DAYS = 180, 365.25
_BURST_SECONDS, _MANY_BURSTS = 60, 0.1


def tabulate(
    surveys: dict[str, Cameras], options: CameraOptions, data: dict[str, object], account: Account
) -> Conversion:
    """Build a camera survey's tables and model.

    `surveys` are the cameras of each session that the source names, or of the one, under "".
    `data` holds the other keys of `[data]`.
    """
    sessions = cut_into_sessions(surveys, options, account)
    every = [own.cameras.events for own in sessions]
    marks = choose_marks(pd.concat([x for x in every if len(x)] or every), options, account)
    tables, events = {}, {}
    for session in sessions:
        with account.of_session(session.name) as own:
            seen = with_marks(session.cameras.events, marks, options, own)
            events[session.name] = independent_events(seen, options, own)
    if not any(map(len, events.values())):
        problem = f"No record is left. {' '.join(account.lines('left_out'))}"
        raise refusal(sessions[0].cameras.source, problem, "Check the dates, and --timezone.")
    for session in sessions:
        with account.of_session(session.name) as own:
            tables[session.name] = _tables(session, events[session.name], marks, options, own)
    model: dict[str, object] = {"marks": marks}
    if marks == "unknown":
        most = max(len(own["individuals"]) for own in tables.values())
        model["max_marked"] = max(_SPARE_MARKS * most, _MIN_MARKS)
        account.notes.append("Set max_marked in the config to the number that were ever marked.")
    if marks == "known":
        where = ", in each session that they were there" * (len(sessions) > 1)
        account.notes.append(
            f"Add to individuals.csv any marked animals that were never recorded{where}."
        )
    years = [session.edges[0] / DAY / _YEAR_DAYS for session in sessions]
    methods = {"occasion_days": options.occasion_days, "effort_unit": "day"}
    methods["independence_minutes"] = options.independence_minutes or None
    return Conversion(join_sessions(tables, years, account), data | methods, model)


def _tables(
    session: CameraSession,
    events: pd.DataFrame,
    marks: str,
    options: CameraOptions,
    account: Account,
) -> dict[str, pd.DataFrame]:
    cameras, edges, effort = session.cameras, session.edges, session.effort
    names = cameras.traps["trap"].to_numpy()
    events = events.assign(count=events["animals"] if options.count == "animals" else 1)
    starts = clock_text(to_clock(edges[:-1], cameras.zone))
    numbers = np.arange(len(starts)) + 1
    account.imported += [
        f"{counted(len(names), 'traps')} worked for {effort.sum():,.2f} days in all. Effort is in "
        "days, so lam0 is a daily rate.",
        f"{counted(len(starts), 'occasions')} of {options.occasion_days * 24:g} hours, from "
        f"{starts[0]}.",
        f"{counted(events['count'].sum(), 'records')} at "
        f"{counted(events['trap'].nunique(), 'traps')}, counting {options.count}.",
    ]
    _note_effort(effort, edges, names, cameras.zone, account)
    _note_groups_and_bursts(events, options, account)
    return {
        "traps": cameras.traps,
        "effort": wide(names, effort),
        "occasion_covariates": pd.DataFrame({"occasion": numbers, "start": starts}),
        **_records(events, names, effort, marks),
    }


def _records(
    events: pd.DataFrame, traps: np.ndarray, effort: np.ndarray, marks: str
) -> dict[str, pd.DataFrame]:
    named, tables = events["individual"] != "", {}
    if marks != "all":
        counts, unmarked = np.zeros(effort.shape, dtype=int), events[~named]
        np.add.at(counts, (unmarked["trap"], unmarked["occasion"]), unmarked["count"])
        tables["counts"] = wide(traps, counts)
    if marks != "none":
        keys = ["individual", "trap", "occasion"]
        seen = events[named].groupby(keys, as_index=False)["count"].sum()
        tables["encounters"] = seen.assign(trap=traps[seen["trap"]], occasion=seen["occasion"] + 1)
        tables["individuals"] = seen[["individual"]].drop_duplicates()
    return tables


def _note_effort(
    effort: np.ndarray, edges: np.ndarray, names: np.ndarray, zone: tzinfo, account: Account
) -> None:
    idle = names[~effort.any(axis=1)]
    account.note_named(idle, "These traps were never working, and have no effort: {}.")
    worked = np.flatnonzero(effort.any(axis=0))
    breaks = np.flatnonzero(edges[worked[1:]] - edges[worked[:-1] + 1] > LONG_BREAK_DAYS * DAY)
    if len(breaks):
        seasons = []
        for run in np.split(worked, breaks + 1):
            first, last = day_text(edges[run[0]], zone), day_text(edges[run[-1] + 1] - 1, zone)
            traps = names[effort[:, run].any(axis=1)]
            who = f"only {listing(traps)}" if len(traps) < 3 else counted(len(traps), "traps")
            seasons.append(f"--start {first} --end {last} ({who})")
        account.note_named(
            seasons,
            f"The cameras worked in {len(seasons)} separate seasons or years, which are taken as "
            "one session of a closed population. --session-by season makes each a session. To "
            "import one, give its dates: {}.",
        )
    elif (days := (edges[-1] - edges[0]) / DAY) > _LONG_SURVEY_DAYS:
        account.notes.append(
            f"The survey spans {days:,.0f} days, and the models take the population to be closed. "
            "--start and --end choose a shorter time."
        )


def _note_groups_and_bursts(events: pd.DataFrame, options: CameraOptions, account: Account) -> None:
    if groups := (events["count"] > 1).sum():
        account.notes.append(
            f"There is more than one animal in {counted(groups, 'events')}, and the models take "
            "animals to move independently. With --count events, N is a number of groups."
        )
    if len(events) and not options.independence_minutes:
        gaps = events.sort_values("moment").groupby(["trap", "individual"])["moment"].diff()
        if (soon := (gaps <= _BURST_SECONDS).sum()) >= _MANY_BURSTS * len(events):
            account.notes.append(
                f"{soon:,} of the {len(events):,} events came within a minute of the one before, "
                "and each is counted. --independence-minutes makes one record of a visit."
            )
