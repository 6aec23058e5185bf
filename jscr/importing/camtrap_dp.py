"""Camtrap DP 1.0, the exchange format that Agouti, Trapper and GBIF use."""

from datetime import UTC, timedelta, timezone, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from jscr.data import Table, read_table
from jscr.data.names import distinct_names, known_positions
from jscr.data.records import record_counts
from jscr.faults import Faults, listing
from jscr.importing.account import Account, counted
from jscr.importing.cameras import Cameras, identities, of_species, tabulate
from jscr.importing.conversion import Conversion
from jscr.importing.operation import Spell
from jscr.importing.options import CameraOptions
from jscr.importing.package import resources
from jscr.importing.times import DAY, Times, read_times, read_zone

_ID, _START, _END = "deploymentID", "deploymentStart", "deploymentEnd"
_COVARIATES = ("locationName", "cameraModel", "baitUse", "featureType", "habitat")
_DEPLOYMENTS = (
    (_ID, "lon", "lat", _START, _END),
    ("locationID", "timestampIssues", "coordinateUncertainty", *_COVARIATES),
)
_OBSERVATIONS = (
    (_ID, "eventStart", "observationLevel", "scientificName"),
    ("observationType", "eventID", "mediaID", "count", "individualID"),
)


def convert(source: Path, options: CameraOptions, account: Account) -> Conversion:
    return tabulate(read_cameras(source, options, account), options, {"units": "m"}, account)


def read_cameras(source: Path, options: CameraOptions, account: Account) -> Cameras:
    wanted, faults = {"deployments": _DEPLOYMENTS, "observations": _OBSERVATIONS}, Faults()
    with resources(source, list(wanted)) as paths:
        deployments, observations = (
            read_table(
                path,
                *columns,
                name=name,
                decimal=options.decimal,
                encoding=options.encoding,
                others=False,
            )
            for path, (name, columns) in zip(paths, wanted.items(), strict=True)
        )
    account.notes += [*deployments.notes, *observations.notes]
    for role in (_START, _END):
        deployments.names(role, faults)
    distinct_names(deployments, _ID, faults)
    began, ended = read_times(deployments, [_START, _END], options.date_order, faults)
    zone = _zone(options, began, account)
    start, end = began.moments(zone), ended.moments(zone, bare_dates_at=DAY)
    problem = "The deployment ends before it starts."
    deployments.report(faults, end < start, lambda _: problem, "Correct its dates.")
    xy = np.column_stack([deployments.numbers(role, faults) for role in ("lon", "lat")])
    faults.raise_any()
    traps, trap = _traps(deployments, xy, start, account)
    _remark(deployments, account)
    spells = [Spell(*row) for row in zip(trap.tolist(), start, end, start, end, strict=True)]
    events = _events(observations, deployments[_ID].names, zone, options, account)
    return Cameras(
        traps, spells, events.assign(trap=trap[events["deployment"]]), zone, observations.source
    )


def _zone(options: CameraOptions, starts: Times, account: Account) -> tzinfo:
    if options.timezone:
        return read_zone(options.timezone)
    usual = pd.Series(starts.offset).mode()
    zone = timezone(timedelta(seconds=usual[0])) if len(usual) else UTC
    account.notes.append(
        f"Days are those of {zone}, which most deployments start in; --timezone sets another."
    )
    return zone


def _traps(
    table: Table, xy: np.ndarray, start: np.ndarray, account: Account
) -> tuple[pd.DataFrame, np.ndarray]:
    """The traps, and each deployment's position among them."""
    names = table[_ID].names
    place = _column(table, "locationID")
    frame = pd.DataFrame({"trap": names, "lon": xy[:, 0], "lat": xy[:, 1]})
    frame = frame.assign(**{role: table[role].names for role in _COVARIATES if role in table})
    frame = frame.assign(place=place, alone=np.where(place == "", names, ""), start=start)
    frame = frame.sort_values(["start", "trap"])
    groups = frame.drop(columns="start").groupby(["place", "alone", "lon", "lat"], sort=False)
    traps = groups.first().reset_index()
    # A covariate that changed between a location's deployments has no one value.
    varies = groups.nunique().reset_index(drop=True).drop(columns="trap") > 1
    covariates = traps[varies.columns].mask(varies).replace("", np.nan).dropna(axis=1, how="all")
    if len(traps) < len(frame):
        account.notes.append(
            f"The {len(frame):,} deployments are at {counted(len(traps), 'locations')}. Each "
            "location is one trap, named after its first deployment."
        )
    return traps[["trap", "lon", "lat"]].join(covariates), groups.ngroup().sort_index().to_numpy()


def _remark(table: Table, account: Account) -> None:
    if len(wrong := table[_ID].names[_column(table, "timestampIssues", lower=True) == "true"]):
        account.notes.append(
            f"These deployments say that their clocks are wrong: {listing(wrong)}."
        )
    if "coordinateUncertainty" in table:
        metres = np.nan_to_num(table.numbers("coordinateUncertainty", Faults(), required=False))
        if worst := metres.max(initial=0):
            account.notes.append(
                f"Positions are uncertain by up to {worst:,.0f} m; sigma should be far larger."
            )


def _events(
    table: Table, deployments: np.ndarray, zone: tzinfo, options: CameraOptions, account: Account
) -> pd.DataFrame:
    faults = Faults()
    deployment = known_positions(table, _ID, deployments, faults)
    used = _at_one_level(table, deployment, faults, account)
    kinds = _column(table, "observationType", lower=True)
    other = used & (kinds != "animal") & (kinds != "")
    tally = (f"{kind} ({n:,})" for kind, n in pd.Series(kinds[other]).value_counts().items())
    account.leave_out(other.sum(), "rows", f"no animal, {listing(tally)}")
    used = of_species(table["scientificName"].names, used & ~other, options.species, account)
    table, deployment = table.take(used), deployment[used]
    table.names("eventStart", faults)
    (times,) = read_times(table, ["eventStart"], options.date_order, faults)
    count = record_counts(table, faults)
    faults.raise_any()
    account.leave_out((count == 0).sum(), "rows", "a count of 0")
    moment, event = times.moments(zone), _column(table, "eventID")
    is_media = _column(table, "observationLevel", lower=True) == "media"
    rows = pd.DataFrame(
        {
            "deployment": deployment,
            # Without an ID, rows at one moment are one event.
            "event": pd.factorize(np.where(event == "", moment, event))[0],
            "individual": identities(table, "individualID"),
            "media": pd.factorize(np.where(is_media, _column(table, "mediaID"), ""))[0],
            "moment": moment,
            "animals": count,
            "row": table.rows,
        }
    )[count > 0]
    # An event's rows, split by sex or age, add up. Its photographs show the same animals again.
    keys, firsts = ["deployment", "event", "individual"], {"moment": "min", "row": "min"}
    frames = rows.groupby([*keys, "media"], as_index=False, sort=False).agg(
        {"animals": "sum", **firsts}
    )
    events = frames.groupby(keys, as_index=False, sort=False).agg({"animals": "max", **firsts})
    account.imported.append(
        f"Its {counted(len(rows), 'rows')} make {counted(len(events), 'events')}."
    )
    return events.assign(animals=events["animals"].where(events["individual"] == "", 1))


def _at_one_level(
    table: Table, deployment: np.ndarray, faults: Faults, account: Account
) -> np.ndarray:
    """The rows of events; and of media, for any deployment that has no others."""
    level, names = _column(table, "observationLevel", lower=True), table[_ID].names
    is_event, is_media = level == "event", level == "media"
    table.report(
        faults,
        ~is_event & ~is_media,
        lambda at: f"The observationLevel is {level[at]!r}.",
        "Use event or media.",
    )
    faults.raise_any()
    repeats = is_media & np.isin(deployment, deployment[is_event])
    account.leave_out(repeats.sum(), "rows", "media level, where the events list the same animals")
    if len(by_media := pd.unique(names[is_media & ~repeats])):
        account.notes.append(
            f"These deployments have only media-level rows: {listing(by_media)}. An event has as "
            "many animals as its fullest photograph. If there is no eventID, each photograph is an "
            "event: set --independence-minutes."
        )
    return ~repeats


def _column(table: Table, role: str, lower: bool = False) -> np.ndarray:
    """Text, which is empty where the cell or the whole column is missing."""
    if role not in table:
        return np.full(len(table), "", dtype=object)
    if not lower:
        return table[role].names
    codes, words = pd.factorize(table[role].names)
    return np.array([word.lower() for word in words], dtype=object)[codes]
