"""camtrapR's station table: the traps of each session, and when they worked."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data import Table
from jscr.data.dates import DAY
from jscr.data.headings import bare, is_session, may_be_outage, mentions_outage
from jscr.data.locating import declared_system, in_users_columns, locate_traps
from jscr.faults import Faults, refusal
from jscr.importing import events
from jscr.importing.account import Account
from jscr.importing.camera_sessions import in_session, split_sessions
from jscr.importing.cameras import WIDEST_STATION_M, Period
from jscr.importing.camtrapr_sessions import Visits
from jscr.importing.columns import (
    Columns,
    Role,
    require,
    text,
    trap_locations,
)
from jscr.importing.options import CamtrapROptions
from jscr.importing.times import (
    Times,
    day_text,
    read_times,
    with_time_of_day,
)

STATION = Role(
    ("station", "trap site location trapstation camerastation", "camera cam"),
    required=True,
    is_label=True,
)
SESSION = Role(("session",), is_label=True)
STATIONS = {
    "trap": STATION,
    "x": Role(),
    "y": Role(),
    "lon": Role(),
    "lat": Role(),
    "setup": Role(
        ("setupdate setup setupdatetime", "start startdate deploymentstart", "datesetup dateset"),
        required=True,
    ),
    "retrieval": Role(
        (
            "retrievaldate retrieval retrievaldatetime",
            "end enddate finish deploymentend",
            "dateretrieval dateretrieved",
        ),
        required=True,
    ),
    "setup_time": Role(("setuptime", "starttime")),
    "retrieval_time": Role(("retrievaltime", "endtime")),
    "problem_from": Role(("problemfrom",)),
    "problem_to": Role(("problemto",)),
    "session": SESSION,
    "group": Role(("season", "survey", "year", "project"), is_label=True),
    "effort": Role(
        (
            "effort",
            "trapnights trapdays cameradays cameranights activedays daysactive",
            "days nights",
        )
    ),
}
_PROBLEM = re.compile(
    r"(?:problem|outage|malfunction|failure)s?(\d*)(?:date)?(from|start|begin|to|end|until)"
    r"(?:date)?(\d*)"
)
_STATE = re.compile(
    r"theft|function|working|active|operational|status|last(photo|image|pic|record)"
)
_WRONG_YEAR_DAYS = 180
_EFFORT_SLACK_DAYS = 1.5  # people count the days of setup and retrieval in several ways


@dataclass(frozen=True)
class Stations:
    """One session's stations, as traps with their periods of operation."""

    traps: pd.DataFrame
    metres: np.ndarray
    periods: list[Period]


def read_stations(
    table: Table, recorded: np.ndarray, zone: tzinfo, columns: Columns, options: CamtrapROptions
) -> tuple[dict[str, Stations], Visits]:
    """Read each session's stations. `recorded` names the stations that have any record."""
    account, faults = columns.account, Faults()
    table = _with_problems(_with_coordinates(table, options), options, account)
    names = table.names("trap", faults)
    for role in ("setup", "retrieval"):
        table = with_time_of_day(table, f"whole {role}", role, f"{role}_time")
    dated = ["whole setup", "whole retrieval", *table.roles_starting("problem")]
    times = dict(zip(dated, read_times(table, dated, options.date_order, faults), strict=True))
    faults.raise_any()
    start, end = (times[role].moments(zone, DAY / 2) for role in dated[:2])

    kept = in_session(table, options, account)
    kept &= ~events.excluded([names], "stations", options, account)
    unset = kept & np.isnan(start + end) & ~pd.Index(names).isin(recorded)
    account.leave_out_named(names[unset], "stations", "no dates, and no records")
    kept &= ~unset
    if not kept.any():
        raise refusal(table.source, "No station is left.", "Check their dates, and --exclude.")
    rows, sessions = np.flatnonzero(kept), {}
    masks = split_sessions(table.take(kept), start[kept], end[kept], zone, options, account)
    for label, mask in masks.items():
        at = rows[mask]
        its = {role: Times(t.clock[at], t.offset[at], t.timed[at]) for role, t in times.items()}
        with account.of_session(label) as own:
            sessions[label] = _stations(
                table.take(at), its, zone, columns.reporting_to(own), options
            )
    labels = np.full(len(table), "", object) if "" in masks else text(table, "session")
    return sessions, Visits(names[kept], labels[kept], start[kept], end[kept])


def _stations(
    table: Table, times: dict[str, Times], zone: tzinfo, columns: Columns, options: CamtrapROptions
) -> Stations:
    faults, trap = Faults(), pd.factorize(table["trap"].names)[0]
    periods = _periods(table, trap, times, zone, faults, columns.account)
    traps, metres = _traps(table, trap, options, faults, columns.account)
    faults.raise_any()
    _check_effort(table, periods, options)
    columns.report(table, list(traps.columns[3:]))
    return Stations(traps, metres, [period for row in periods for period in row])


def _with_coordinates(table: Table, options: CamtrapROptions) -> Table:
    """Take one pair of columns as x and y, and leave any other pair as covariates."""
    roles = {role: at for role, at in table.roles.items() if role not in ("lon", "lat")}
    given = {role.rpartition(".")[2] for role in options.columns}
    is_planar = "x" in table and "y" in table and not {"lon", "lat"} & given
    if not is_planar and "lon" in table and "lat" in table:
        roles |= {"x": table.roles["lon"], "y": table.roles["lat"]}
        return replace(table, roles=roles, named=frozenset({"lon", "lat"}))
    require(table.source, table.header, [role for role in ("x", "y") if role not in table])
    system = declared_system(Data(crs=options.crs, units=options.units))
    return in_users_columns(replace(table, roles=roles), system)


def _with_problems(table: Table, options: CamtrapROptions, account: Account) -> Table:
    """Assign pairs of outage roles, such as problem1_from and problem1_to, unless ignored."""
    found = table.roles_starting("problem")
    for at in table.others:
        stem = bare(table.header[at])
        if match := _PROBLEM.fullmatch(stem):
            side = "from" if match[2] in ("from", "start", "begin") else "to"
            if found.setdefault(f"problem{match[1]}{match[3]}_{side}", at) == at:
                continue
        cells = pd.Series(table[at].names, dtype=object)
        is_problem = may_be_outage(heading := table.header[at]) or "problem" in stem
        is_problem = (is_problem or mentions_outage(heading)) and not options.ignore_problems
        if is_problem and cells.str.fullmatch(r"(?:.*\d\d?[-/. ]\w+[-/. ]\d.*|[1-9][\d.,]*)").any():
            problem = f"{table.header[at]} may tell when cameras were out of order."
            remedy = (
                "Give the dates as Problem1_from and Problem1_to, or name two such columns with "
                "--column problem_from=... and problem_to=..., or give --ignore-problems."
            )
            raise refusal(table.source, problem, remedy)
        if (is_problem or _STATE.search(stem)) and cells.nunique() > 1:
            account.notes.append(
                f"{table.header[at]} does not change any effort. If it shows that a camera "
                "stopped, give that time as a problem."
            )
    if options.ignore_problems:
        return table.without(list(found.values()))
    for role, at in found.items():
        stem = role.rpartition("_")[0]
        if f"{stem}_from" not in found or f"{stem}_to" not in found:
            remedy = f"Give both {stem.title()}_from and {stem.title()}_to."
            raise refusal(table.source, f"{table.header[at]} has no column to pair with.", remedy)
    return table.with_roles(**found)


def _periods(
    table: Table,
    trap: np.ndarray,
    times: dict[str, Times],
    zone: tzinfo,
    faults: Faults,
    account: Account,
) -> list[list[Period]]:
    """Each row's periods. With no time, setup and retrieval are at noon, and problems all day."""
    setup, retrieval, names = times["whole setup"], times["whole retrieval"], table["trap"].names
    start, end = setup.moments(zone, DAY / 2), retrieval.moments(zone, DAY / 2)
    earliest, latest = setup.moments(zone), retrieval.moments(zone, DAY - 1)
    flaws = {
        "the setup or the retrieval is missing": np.isnan(start + end),
        "the retrieval is before the setup": latest < earliest,
    }
    for flaw, bad in flaws.items():
        problems = "At " + names + f", {flaw}."
        table.report(faults, bad, problems.__getitem__, "Correct the dates, or use --exclude.")
    periods = [
        [Period(*row)] for row in zip(trap.tolist(), start, end, earliest, latest, strict=True)
    ]
    for role in (role for role in times if role.endswith("_from")):
        began, ended = times[role], times[role.replace("_from", "_to")]
        down, up = began.moments(zone), ended.moments(zone, DAY)
        flawed = (np.isnan(down) != np.isnan(up)) | (ended.moments(zone, DAY - 1) < down)
        table.report(
            faults,
            flawed,
            lambda at: (
                f"A problem lacks its start or its end, or ends before it starts, at {names[at]}."
            ),
            "Give both dates; the retrieval date, if the camera never recovered.",
        )
        outage = np.where(flawed, np.nan, [down, up])
        _check_outage(table, trap, outage, np.array([earliest, latest]), zone, faults, account)
        for at in np.flatnonzero(up > down):
            periods[at] = [part for each in periods[at] for part in each.without(down[at], up[at])]
    working = sum(period.end - period.start for row in periods for period in row)
    if lost := ((end - start).sum() - working) / DAY:
        account.left_out.append(f"{lost:,.2f} camera-days: the stations' problems.")
    if not (setup.timed.all() and retrieval.timed.all()):
        account.notes.append("A setup or retrieval with no time is taken to be at noon.")
    return periods


def _check_outage(
    table: Table,
    trap: np.ndarray,
    outage: np.ndarray,
    span: np.ndarray,
    zone: tzinfo,
    faults: Faults,
    account: Account,
) -> None:
    """Check that outages fall within deployments. `outage` and `span` are (2, rows)."""
    (down, up), (earliest, latest), names = outage, span, table["trap"].names
    touches = (up > earliest) & (down <= latest)
    # Tables with a row for each visit often repeat a station's problem on all its rows.
    elsewhere = pd.Series(touches).groupby([trap, down, up], dropna=False).transform("any")
    beyond = np.maximum(earliest - down, up - 1 - latest) / DAY
    wrong = np.isfinite(down) & (~elsewhere.to_numpy() | (touches & (beyond > _WRONG_YEAR_DAYS)))

    def describe(at: int) -> str:
        a, b, c, d = (day_text(t[at], zone) for t in (down, up - 1, earliest, latest))
        return f"{names[at]} has a problem from {a} to {b}, and was set from {c} to {d}."

    table.report(faults, wrong, describe, "Correct the dates, or give --ignore-problems.")
    account.note_named(
        pd.unique(names[touches & (beyond > 1)]),
        "At these stations a problem runs beyond the setup or the retrieval, and is cut there: {}.",
    )


def _check_effort(table: Table, periods: list[list[Period]], options: CamtrapROptions) -> None:
    """Reject a stated effort below what the dates give, which suggests an unlisted outage."""
    if "effort" not in table or options.ignore_problems:
        return
    stated = table.numbers("effort", Faults(), required=False)
    days = np.array([sum(period.end - period.start for period in row) for row in periods]) / DAY
    table.refuse(
        stated < days - _EFFORT_SLACK_DAYS,
        lambda at: (
            f"{table.heading('effort')} is {stated[at]:g} at {table['trap'].name_at(at)}, and the "
            f"dates give {days[at]:g} days."
        ),
        "Give the lost days as Problem1_from and Problem1_to, or give --column effort=none.",
    )


def _traps(
    table: Table, trap: np.ndarray, options: CamtrapROptions, faults: Faults, account: Account
) -> tuple[pd.DataFrame, np.ndarray]:
    """A row for each station, however many cameras or visits it had, and its place in metres."""
    data = Data(crs=options.crs, units=options.units)
    metres = locate_traps(table, data, faults)[0] * (1000 if options.units == "km" else 1)
    first = np.unique(trap, return_index=True)[1]
    rows = table.rows[first][trap]
    apart = np.linalg.norm(metres - metres[first][trap], axis=1)
    table.report(
        faults,
        apart > max(WIDEST_STATION_M, options.pair_metres or 0),
        lambda at: f"The station is {apart[at]:,.0f} m from where row {rows[at]} puts it.",
        "Correct the coordinates, give each place a name of its own, or raise --pair-metres.",
    )
    if len(first) < len(table):
        account.notes.append(
            "A station with several rows is one trap, where the first of them puts it. It is "
            "working while any of its cameras is."
        )
    roles = {role: at for role, at in table.roles.items() if role != "group"}
    described = replace(table, roles=roles)
    covariates = described.without(described.find(is_session)).covariates()
    is_constant = covariates.groupby(trap).nunique(dropna=False).max() == 1
    traps = trap_locations(table)
    traps = traps.join(covariates[[n for n in covariates if is_constant[n] and n not in traps]])
    return traps.iloc[first].reset_index(drop=True), metres[first]
