"""camtrapR's table of stations and its record table, by the rules of its cameraOperation."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data import Table, read_table
from jscr.data.headings import bare
from jscr.data.locating import declared_system, in_users_columns, locate_traps
from jscr.data.names import known_positions
from jscr.data.records import record_counts
from jscr.faults import Faults, InputError, listing, refusal
from jscr.importing.account import Account
from jscr.importing.cameras import Cameras, identities, of_species, tabulate
from jscr.importing.conversion import Conversion
from jscr.importing.operation import Spell
from jscr.importing.options import CamtrapROptions
from jscr.importing.times import DAY, read_times, read_zone

_COLUMNS = {
    "stations": (("station", "x", "y", "setup", "retrieval"), ()),
    "records": (("station", "species", "time"), ("identity", "count")),
}
_PROBLEM = re.compile(r"problem(\d*)(from|to)")
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_WIDEST_STATION_M = 100


def convert(source: Path, options: CamtrapROptions, account: Account) -> Conversion:
    records = (
        _find("records", source, options) if source.is_dir() else _read("records", source, options)
    )
    if options.traps:
        stations = _read("stations", options.traps, options)
    else:
        stations = _find("stations", source if source.is_dir() else source.parent, options)
    account.imported.append(
        f"The stations are in {stations.source}, and the records in {records.source}."
    )
    account.notes += [*stations.notes, *records.notes]
    zone, faults = read_zone(options.timezone) if options.timezone else UTC, Faults()
    trap, names = pd.factorize(stations.names("station", faults))
    spells = _spells(stations, trap, zone, options, faults, account)
    traps = _traps(stations, trap, options, faults, account)
    faults.raise_any()
    cameras = Cameras(
        traps, spells, _events(records, names, zone, options, account), zone, records.source
    )
    return tabulate(cameras, options, {"units": options.units, "crs": options.crs}, account)


def _read(name: str, path: Path, options: CamtrapROptions) -> Table:
    return read_table(
        path,
        *_COLUMNS[name],
        name=name,
        decimal=options.decimal,
        encoding=options.encoding,
        others=name == "stations",
    )


def _find(name: str, folder: Path, options: CamtrapROptions) -> Table:
    """The one table in the folder that has the columns."""
    found = []
    for path in sorted(folder.iterdir()):
        if path.suffix.casefold() in _SUFFIXES:
            with suppress(InputError):
                found.append(_read(name, path, options))
    if len(found) == 1:
        return found[0]
    problem = f"No table here can be read as the {name}, with {listing(_COLUMNS[name][0])}."
    if found:
        problem = f"The {name} could be any of {listing(table.source for table in found)}."
    how = "with --traps" if name == "stations" else "in place of the folder"
    raise refusal(str(folder), problem, f"Give their file {how}.")


def _problem_columns(table: Table) -> list[tuple[int, int]]:
    """The positions of each pair of Problem1_from and Problem1_to."""
    found = {
        m.groups(): at for at in table.others if (m := _PROBLEM.fullmatch(bare(table.header[at])))
    }
    pairs = []
    for number in dict.fromkeys(number for number, _ in found):
        if (number, "from") not in found or (number, "to") not in found:
            remedy = f"Give both Problem{number}_from and Problem{number}_to."
            raise refusal(table.source, f"Problem {number} has only one column.", remedy)
        pairs.append((found[number, "from"], found[number, "to"]))
    return pairs


def _spells(
    table: Table,
    trap: np.ndarray,
    zone: tzinfo,
    options: CamtrapROptions,
    faults: Faults,
    account: Account,
) -> list[Spell]:
    """A bare date of setup or retrieval means noon, and one of a problem the whole day."""
    pairs = [] if options.ignore_problems else _problem_columns(table)
    columns: list[str | int] = ["setup", "retrieval", *(at for pair in pairs for at in pair)]
    for role in ("setup", "retrieval"):
        table.names(role, faults)
    setup, retrieval, *problems = read_times(table, columns, options.date_order, faults)
    start, end = setup.moments(zone, DAY / 2), retrieval.moments(zone, DAY / 2)
    earliest, latest = setup.moments(zone), retrieval.moments(zone, DAY - 1)
    backwards = "The retrieval is before the setup."
    table.report(faults, latest < earliest, lambda _: backwards, "Correct the dates.")
    spells = [
        [Spell(*row)] for row in zip(trap.tolist(), start, end, earliest, latest, strict=True)
    ]
    for (first, last), began, ended in zip(pairs, problems[::2], problems[1::2], strict=True):
        down, up = began.moments(zone), ended.moments(zone, DAY)
        table.report(
            faults,
            (table[first].missing != table[last].missing) | (ended.moments(zone, DAY - 1) < down),
            lambda _: "A problem lacks its start or its end, or ends before it starts.",
            "Give both dates; the retrieval date, if the camera never recovered.",
        )
        for at in np.flatnonzero(up > down):
            spells[at] = [part for spell in spells[at] for part in spell.without(down[at], up[at])]
    working = [spell for row in spells for spell in row]
    if lost := ((end - start).sum() - sum(spell.end - spell.start for spell in working)) / DAY:
        account.left_out.append(f"{lost:,.2f} camera-days: the stations' problems.")
    if not (setup.timed.all() and retrieval.timed.all()):
        account.notes.append("A setup or retrieval with no time is taken to be at noon.")
    return working


def _traps(
    table: Table, trap: np.ndarray, options: CamtrapROptions, faults: Faults, account: Account
) -> pd.DataFrame:
    """A row for each station, however many cameras or visits it had."""
    data = Data(crs=options.crs, units=options.units)
    table = in_users_columns(table, declared_system(data))
    named = replace(table, roles=table.roles | {"trap": table.roles["station"]})
    metres = locate_traps(named, data, faults)[0] * (1000 if options.units == "km" else 1)
    first = np.unique(trap, return_index=True)[1]
    rows = table.rows[first][trap]
    apart = np.linalg.norm(metres - metres[first][trap], axis=1)
    table.report(
        faults,
        apart > _WIDEST_STATION_M,
        lambda at: f"The station is {apart[at]:,.0f} m from where row {rows[at]} puts it.",
        "Correct the coordinates, or give each place a name of its own.",
    )
    if len(first) < len(table):
        account.notes.append(
            "A station with several rows is one trap, where the first of them puts it. It is "
            "working while any of its cameras is."
        )
    covariates = table.covariates()
    steady = covariates.groupby(trap).nunique(dropna=False).max() == 1
    kept = [name for name in covariates if steady[name] and not _PROBLEM.fullmatch(bare(name))]
    axes = ["lon", "lat"] if table.is_in_degrees else ["x", "y"]
    points = pd.DataFrame(table.points(Faults()), columns=axes)
    traps = pd.DataFrame({"trap": table["station"].names}).join(points)
    return (
        traps.join(covariates[[name for name in kept if name not in traps]])
        .iloc[first]
        .reset_index(drop=True)
    )


def _events(
    table: Table, stations: np.ndarray, zone: tzinfo, options: CamtrapROptions, account: Account
) -> pd.DataFrame:
    faults, everyone = Faults(), np.ones(len(table), dtype=bool)
    table = table.take(of_species(table["species"].names, everyone, options.species, account))
    trap = known_positions(table, "station", stations, faults)
    table.names("time", faults)
    (times,) = read_times(table, ["time"], options.date_order, faults)
    count = record_counts(table, faults)
    if "count" in table:
        account.notes.append(
            f"{table.header[table.roles['count']]} is taken for the number of animals."
        )
    faults.raise_any()
    if not times.timed.any():
        raise refusal(table.source, "The records have dates but no times.", "Add the times.")
    individual = identities(table, "identity")
    rows = pd.DataFrame(
        {
            "trap": trap,
            "moment": times.moments(zone),
            "individual": individual,
            "animals": np.where(individual == "", count, 1),
            "row": table.rows,
        }
    )[count > 0]
    account.leave_out((count == 0).sum(), "rows", "a count of 0")
    if options.keep_duplicates:
        return rows
    keys = ["trap", "moment", "individual"]
    events = rows.groupby(keys, as_index=False, sort=False).agg({"animals": "max", "row": "min"})
    why = "the same station, time and animal as another; --keep-duplicates counts them"
    account.leave_out(len(rows) - len(events), "rows", why)
    return events
