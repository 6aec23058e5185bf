"""Importing camtrapR's record table and station table, which Camelot also exports."""

from contextlib import suppress
from datetime import UTC
from pathlib import Path

import numpy as np
import pandas as pd

from jscr.data import Table, r_files
from jscr.data.records import record_counts
from jscr.data.table import known_positions, positions
from jscr.faults import Faults, InputError, listing, refusal, strictly
from jscr.importing import events
from jscr.importing.account import Account, Conversion
from jscr.importing.cameras import Cameras, window
from jscr.importing.camtrapr_sessions import Visits, ranges_of_records, sessions_of_records
from jscr.importing.camtrapr_stations import SESSION, STATION, STATIONS, read_stations
from jscr.importing.columns import (
    COUNT,
    INDIVIDUAL,
    TRAITS,
    Columns,
    Role,
    keys,
    require,
    text,
)
from jscr.importing.options import CamtrapROptions
from jscr.importing.tabulating import tabulate
from jscr.importing.times import (
    Times,
    has_times_of_day,
    read_times,
    read_zone,
    with_time_of_day,
)

OPTIONS = CamtrapROptions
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


def convert(source: Path, options: CamtrapROptions, account: Account) -> Conversion:
    """Convert a record table and its station table, given as the former or as their folder."""
    columns = Columns({"stations": STATIONS, "records": _RECORDS}, options, account)
    folder = source if source.is_dir() else source.parent
    sheet = options.object or options.sheet
    path = _find("records", folder, sheet, columns) if source.is_dir() else source
    records = columns.read("records", path, sheet)
    if "time" not in records and "date" not in records:
        require(records.source, (*records.header, *records.unused), ["time"])
    if "time" in records and "date" in records and not has_times_of_day(records, "time"):
        records = records.without([records.roles["date"]])
    path = options.traps or _find("stations", folder, options.traps_sheet, columns)
    table = columns.read("stations", path, options.traps_sheet, others=True)
    columns.check_given()
    zone = read_zone(options.timezone) if options.timezone else UTC
    recorded = pd.unique(records["trap"].names)
    sessions, visits = read_stations(table, recorded, zone, columns, options)
    columns.report(records)
    all_rows = np.ones(len(records), dtype=bool)
    wanted = events.of_species(records["species"].names, all_rows, options.species, account)
    seen = _at_stations(records.take(wanted), table["trap"].names, visits, options, account)
    columns.check_unassigned("records", seen, but=["individual"] * (options.marks == "none"))
    seen = with_time_of_day(seen, "time", "date", "time")
    times = _times(seen, options)
    moment, ranges = times.moments(zone), []
    if "" in sessions and _has_sessions(seen, times, options, account):
        every = with_time_of_day(_of_stations(records, visits), "time", "date", "time")
        ranges = ranges_of_records(every, sessions[""].periods, zone, options, account)
    labels, cameras = sessions_of_records(seen, moment, visits), {}
    for label, stations in sessions.items():
        names = stations.traps["trap"].to_numpy()
        trap = positions(seen["trap"].names, names)
        kept = (labels == label) & (trap >= 0)
        with account.of_session(label) as own:
            rows = seen.rows[(labels == label) & ~kept]
            why = f"the station is not in this session ({seen.source}, row {listing(rows)})"
            own.leave_out(len(rows), "rows", why)
            found = _events(seen.take(kept), trap[kept], moment[kept], options, own)
        cameras[label] = Cameras(
            traps=stations.traps,
            metres=stations.metres,
            is_station=np.ones(len(names), dtype=bool),
            periods=stations.periods,
            period_names=names[[each.trap for each in stations.periods]],
            events=found,
            zone=zone,
            source=records.source,
            ranges=tuple(ranges),
        )
    others = (~pd.Index(labels).isin(sessions)).sum()
    account.leave_out(others, "rows", "of a session that is left out")
    return tabulate(cameras, options, {"units": options.units, "crs": options.crs}, account)


def _find(name: str, folder: Path, sheet: str | None, columns: Columns) -> Path:
    """The one table in the folder that has the columns. R's files count if no other has them."""

    def has_columns(path: Path) -> bool:
        with suppress(InputError):
            header = columns.header(name, path, sheet)[1]
            kinds = columns.tables[name]
            has = {role for role, kind in kinds.items() if kind.matches(role, header)}
            has |= set(columns.named(name, header))
            return all(has.intersection(roles.split(" or ")) for roles in _NEEDED_ROLES[name])
        return False

    def among(suffixes: tuple[str, ...]) -> list[Path]:
        paths = (path for path in sorted(folder.iterdir()) if path.suffix.casefold() in suffixes)
        return list(filter(has_columns, paths))

    found = among(_SUFFIXES) or among(r_files.SUFFIXES)
    if len(found) == 1:
        return found[0]
    problem = f"No table here can be read as the {name}, with {listing(_NEEDED_ROLES[name])}."
    if found:
        problem = f"The {name} could be any of {listing(path.name for path in found)}."
    how = "with --traps" if name == "stations" else "in place of the folder"
    raise refusal(str(folder), problem, f"Give their file {how}.")


def _of_stations(records: Table, visits: Visits) -> Table:
    return records.take(pd.Index(records["trap"].names).isin(visits.station))


def _at_stations(
    table: Table, listed: np.ndarray, visits: Visits, options: CamtrapROptions, account: Account
) -> Table:
    """The records of the stations and the session that are wanted, out of all that are `listed`."""
    by_station = table.with_roles(station=table.roles["trap"])
    strictly(known_positions, by_station, "station", pd.unique(listed))
    kept = table
    if options.session is not None and (text(table, "session") == options.session).any():
        kept = table.take(text(table, "session") == options.session)
    kept = _of_stations(kept, visits)
    account.leave_out(len(table) - len(kept), "rows", "of a station or a session that is left out")
    return kept


def _times(records: Table, options: CamtrapROptions) -> Times:
    faults = Faults()
    records.names("time", faults)
    (times,) = read_times(records, ["time"], options.date_order, faults)
    record_counts(records, faults)  # so that both kinds of fault are told at once
    faults.raise_any()
    if len(records) and not times.timed.any():
        remedy = 'Add the times, or name their column with --column time="...".'
        raise refusal(records.source, "The records have dates but no times.", remedy)
    return times


def _has_sessions(records: Table, times: Times, options: CamtrapROptions, account: Account) -> bool:
    """Whether the records name several sessions, and no option says what the sessions are."""
    first, limit = window(options)
    inside = (first <= times.clock) & (times.clock < limit)
    if len(set(text(records, "session")[inside]) - {""}) < 2:
        return False
    if options.session_dates or options.session_by:
        heading = records.heading("session")
        account.notes.append(f"The sessions go by date, and not by the records' {heading}.")
        return False
    return True


def _events(
    table: Table, trap: np.ndarray, moment: np.ndarray, options: CamtrapROptions, account: Account
) -> pd.DataFrame:
    count, names = events.group_sizes(table, Faults(), account), events.identities(table, account)
    camera = keys(text(table, "camera"))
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
