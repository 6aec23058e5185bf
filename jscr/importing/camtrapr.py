"""Importing camtrapR's record table and station table, which Camelot also exports."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data import Table
from jscr.data.dates import DAY
from jscr.data.headings import bare, is_session, may_be_outage, mentions_outage
from jscr.data.locating import declared_system, in_users_columns, locate_traps
from jscr.data.table import known_positions, positions
from jscr.faults import Faults, InputError, listing, refusal, strictly
from jscr.importing import events
from jscr.importing.account import Account, Conversion
from jscr.importing.cameras import WIDEST_STATION_M, Cameras, Period, window
from jscr.importing.columns import (
    COUNT,
    INDIVIDUAL,
    TRAITS,
    Columns,
    Role,
    keys,
    require,
    text,
    trap_locations,
)
from jscr.importing.options import CamtrapROptions
from jscr.importing.tabulating import tabulate
from jscr.importing.times import (
    Times,
    day_text,
    has_times_of_day,
    read_times,
    read_zone,
    with_time_of_day,
)

OPTIONS = CamtrapROptions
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
_RECORDS = {
    "trap": STATION,
    "species": Role(("species", "scientificname", "metadataspecies commonname"), required=True),
    "time": Role(("datetimeoriginal", "datetime timestamp", "time")),
    "date": Role(("date",)),
    "count": COUNT,
    "individual": INDIVIDUAL,
    "camera": Role(("camera cam",), is_label=True),
    "session": SESSION,
    **TRAITS,
}
_NEEDED_ROLES = {
    "records": ("trap", "species", "time or date"),
    "stations": ("trap", "x or lon", "y or lat", "setup", "retrieval"),
}
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".gz")


@dataclass(frozen=True)
class Stations:
    """The stations that are kept, as traps with their periods of operation."""

    listed: np.ndarray  # every name in the table, whether it is kept or not
    traps: pd.DataFrame
    metres: np.ndarray
    periods: list[Period]
    zone: tzinfo


def convert(source: Path, options: CamtrapROptions, account: Account) -> Conversion:
    """Convert a record table and its station table, given as the former or as their folder."""
    columns = Columns({"stations": STATIONS, "records": _RECORDS}, options, account)
    folder = source if source.is_dir() else source.parent
    path = _find("records", folder, options.sheet, columns) if source.is_dir() else source
    records = columns.read("records", path, options.sheet)
    if "time" not in records and "date" not in records:
        require(records.source, (*records.header, *records.unused), ["time"])
    if "time" in records and "date" in records and not has_times_of_day(records, "time"):
        records = records.without([records.roles["date"]])
    path = options.traps or _find("stations", folder, options.traps_sheet, columns)
    table = columns.read("stations", path, options.traps_sheet, others=True)
    columns.check_given()
    zone = read_zone(options.timezone) if options.timezone else UTC
    recorded = pd.unique(records["trap"].names)
    stations = _read_stations(table, recorded, zone, columns, options)
    columns.report(records)
    cameras = Cameras(
        traps=stations.traps,
        metres=stations.metres,
        is_station=np.ones(len(stations.traps), dtype=bool),
        periods=stations.periods,
        period_names=stations.traps["trap"].to_numpy()[[each.trap for each in stations.periods]],
        events=_events(records, stations, columns, options),
        zone=zone,
        source=records.source,
    )
    return tabulate(cameras, options, {"units": options.units, "crs": options.crs}, account)


def _read_stations(
    table: Table, recorded: np.ndarray, zone: tzinfo, columns: Columns, options: CamtrapROptions
) -> Stations:
    """Read the station table. `recorded` names the stations that have any record."""
    account, faults = columns.account, Faults()
    table = _with_problems(_with_coordinates(table, options), options, account)
    names = table.names("trap", faults)
    for role in ("setup", "retrieval"):
        table = with_time_of_day(table, f"whole {role}", role, f"{role}_time")
    dated = ["whole setup", "whole retrieval", *table.roles_starting("problem")]
    times = dict(zip(dated, read_times(table, dated, options.date_order, faults), strict=True))
    faults.raise_any()
    start, end = (times[role].moments(zone, DAY / 2) for role in dated[:2])

    kept = events.in_session(table, start, end, zone, options, account)
    kept &= ~events.excluded([names], "stations", options, account)
    unset = kept & np.isnan(start + end) & ~pd.Index(names).isin(recorded)
    account.leave_out_named(names[unset], "stations", "no dates, and no records")
    kept &= ~unset
    if not kept.any():
        raise refusal(table.source, "No station is left.", "Check their dates, and --exclude.")
    table = table.take(kept)
    times = {role: Times(t.clock[kept], t.offset[kept], t.timed[kept]) for role, t in times.items()}
    trap = pd.factorize(names[kept])[0]
    periods = _periods(table, trap, times, zone, faults, account)
    traps, metres = _traps(table, trap, options, faults, account)
    faults.raise_any()
    _check_effort(table, periods, options)
    columns.report(table, list(traps.columns[3:]))
    return Stations(pd.unique(names), traps, metres, [s for row in periods for s in row], zone)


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


def _find(name: str, folder: Path, sheet: str | None, columns: Columns) -> Path:
    """The one table in the folder that has the columns."""
    found = []
    for path in (path for path in sorted(folder.iterdir()) if path.suffix.casefold() in _SUFFIXES):
        with suppress(InputError):
            header = columns.header(name, path, sheet)[1]
            kinds = columns.tables[name]
            has = {role for role, kind in kinds.items() if kind.matches(role, header)}
            has |= set(columns.named(name, header))
            if all(has.intersection(roles.split(" or ")) for roles in _NEEDED_ROLES[name]):
                found.append(path)
    if len(found) == 1:
        return found[0]
    problem = f"No table here can be read as the {name}, with {listing(_NEEDED_ROLES[name])}."
    if found:
        problem = f"The {name} could be any of {listing(path.name for path in found)}."
    how = "with --traps" if name == "stations" else "in place of the folder"
    raise refusal(str(folder), problem, f"Give their file {how}.")


def _at_stations(
    table: Table, stations: Stations, options: CamtrapROptions, account: Account
) -> tuple[Table, np.ndarray]:
    """The records of the stations and the session that are wanted, and the trap of each."""
    by_station = table.with_roles(station=table.roles["trap"])
    strictly(known_positions, by_station, "station", stations.listed)
    trap = positions(table["trap"].names, stations.traps["trap"].to_numpy())
    kept = trap >= 0
    if options.session is not None and (text(table, "session") == options.session).any():
        kept &= text(table, "session") == options.session
    account.leave_out((~kept).sum(), "rows", "of a station or a session that is left out")
    return table.take(kept), trap[kept]


def _events(
    table: Table, stations: Stations, columns: Columns, options: CamtrapROptions
) -> pd.DataFrame:
    account, faults, all_rows = columns.account, Faults(), np.ones(len(table), dtype=bool)
    wanted = events.of_species(table["species"].names, all_rows, options.species, account)
    table, trap = _at_stations(table.take(wanted), stations, options, account)
    columns.check_unassigned("records", table, but=["individual"] * (options.marks == "none"))
    table = with_time_of_day(table, "time", "date", "time")
    table.names("time", faults)
    (times,) = read_times(table, ["time"], options.date_order, faults)
    count, names = events.group_sizes(table, faults, account), events.identities(table, account)
    if len(table) and not times.timed.any():
        remedy = 'Add the times, or name their column with --column time="...".'
        raise refusal(table.source, "The records have dates but no times.", remedy)
    first, limit = window(options)
    inside = (first <= times.clock) & (times.clock < limit)
    events.refuse_several(table, text(table, "session")[inside], "--start and --end")

    moment, camera = times.moments(stations.zone), keys(text(table, "camera"))
    part = keys(*(text(table, role) for role in TRAITS))
    is_named = np.isin(np.arange(len(table)), names.index)
    rows = pd.DataFrame(
        {
            "camera": keys(trap, camera),
            "event": -1,
            "sighting": keys(trap, camera, moment),
            "moment": moment,
            "until": moment,
            "row": table.rows,
            "animals": count,
            "part": part,
            "who": np.where(is_named, text(table, "individual"), ""),
        }
    )
    trap_of = pd.Series(trap).groupby(rows["camera"]).first()
    rows = rows[count > 0]
    again = rows.groupby(["sighting", "part", "who"]).cumcount()
    if options.keep_duplicates:
        rows = rows.assign(sighting=keys(rows["sighting"].to_numpy(), again.to_numpy()))
    else:
        why = "the same station, time and animal as another; --keep-duplicates counts them"
        account.leave_out((again > 0).sum(), "rows", why)
    found = events.as_events(rows, names, _animals(rows, names))
    return found.assign(trap=trap_of[found["camera"]].to_numpy())


def _animals(rows: pd.DataFrame, names: pd.Series) -> pd.Series:
    """Count each sighting's animals. camtrapR repeats a row, and its count, for each name."""
    unnamed = rows["animals"].where(rows["who"] == "", 0)
    others = unnamed.groupby([rows["sighting"], rows["part"]]).max().groupby(level=0).sum()
    named = names.groupby(rows["sighting"].reindex(names.index).to_numpy()).nunique()
    largest = rows.groupby("sighting")["animals"].max()
    return np.maximum(largest, others + named.reindex(others.index, fill_value=0))
