"""Importing a Wildlife Insights download, from a project that labels images or sequences."""

import re
from dataclasses import replace
from datetime import UTC
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from jscr.data import Table
from jscr.data.cells import Cells
from jscr.data.dates import DAY
from jscr.data.headings import bare
from jscr.data.table import distinct_names, positions
from jscr.faults import listing, refusal, strictly
from jscr.importing import labels
from jscr.importing.account import Account, Conversion
from jscr.importing.camera_sessions import in_session, split_sessions
from jscr.importing.columns import (
    COUNT,
    INDIVIDUAL,
    TRAITS,
    Columns,
    Role,
    keys,
    require,
    stacked,
    text,
)
from jscr.importing.deployments import Deployments, as_cameras, check_deployments, without_repeats
from jscr.importing.events import excluded, without_marks
from jscr.importing.labels import UNCLASSIFIED, Observations, keep_deployments
from jscr.importing.options import WildlifeInsightsOptions
from jscr.importing.package import Package, open_package
from jscr.importing.tabulating import tabulate
from jscr.importing.times import day_text, read_times, read_zone

OPTIONS = WildlifeInsightsOptions
_DEPLOYMENT, _PROJECT = Role(("deploymentid",), required=True), Role(("projectid",))
_LABELS = {
    "deployment": _DEPLOYMENT,
    "project": _PROJECT,
    "event": Role(("sequenceid",)),
    "blank": Role(("isblank",)),
    "classifier": Role(("identifiedby",)),
    "class": Role(("class",)),
    "genus": Role(("genus",)),
    "species": Role(("species",)),
    "common": Role(("commonname",)),
    "individual": INDIVIDUAL,
    "markings": Role(("markings",)),
    **TRAITS,
}
_TABLES = {
    "deployments": {
        "deployment": _DEPLOYMENT,
        "lon": Role(required=True),
        "lat": Role(required=True),
        "start": Role(("startdate",), required=True),
        "end": Role(("enddate",), required=True),
        "trap": Role(("placename",)),
        "session": _PROJECT,
        "group": Role(("subprojectname",)),
        "status": Role(("camerafunctioning",)),
        "fuzzed": Role(("fuzzed",)),
        "bait": Role(("baittype",)),
        "feature": Role(("featuretype",)),
    },
    "images": _LABELS
    | {
        "time": Role(("timestamp",), required=True),
        "media": Role(("imageid",)),
        "box": Role(("boundingboxes",)),
        "count": replace(COUNT, names=("numberofobjects", *COUNT.names)),
    },
    "sequences": _LABELS
    | {
        "time": Role(("starttime",), required=True),
        "until": Role(("endtime",)),
        "count": replace(COUNT, names=("groupsize", *COUNT.names)),
    },
    "projects": {
        "project": _PROJECT,
        "labels": Role(("projecttype",)),
        "marks": Role(("projectindividualanimals",)),
        "trigger": Role(("projectsensormethod",)),
    },
}
_COVARIATES = ["trap", "bait", "feature"]
_WAITING = ("no cv result", "cv needed", "cv failed")
_WORKING = ("", "camera functioning", "functioning", "1", "true", "yes", "ok")
_FAILED = re.compile(r"fail|damage|theft|stolen|vandal|malfunction|^(0|false|no)$")
_TRUE = ("1", "true", "yes")


def convert(source: Path, options: WildlifeInsightsOptions, account: Account) -> Conversion:
    """Convert a download, given as its folder or its zip archive."""
    columns = Columns(_TABLES, options, account)
    with open_package(source) as package:
        package.enter("deployments.csv", "deployments.csv.gz")
        every = _deployments(_read("deployments", package, columns), options, account)
        table = every.table
        chosen = in_session(table, options, account)
        # Only within a project are the names of deployments distinct.
        by_project = "session" in table and bare(table.heading("session")) == "projectid"
        projects = set(table["session"].names[chosen]) if by_project else None
        known = _in_projects(table, "session", projects)
        deployments, kept = every.take(known), chosen[known]
        others = set(text(table, "session")[~known])
        name, rows = _labels(package, columns, others, deployments.names[kept])
        own_names = deployments.names
        if projects and len(projects) > 1:
            _check_one_kind(name, rows, deployments.take(kept), package, columns, options)
            deployments, rows = _named_by_project(deployments, rows, account)
        strictly(distinct_names, deployments.table, "deployment")
        about = _projects(package, columns, projects)
        package.report_unread(account)
    columns.check_given()

    seen, table = _observations(rows, name), deployments.table
    has_rows = pd.Index(deployments.names).isin(pd.unique(rows["deployment"].names))
    names = [deployments.names, own_names, text(table, "trap")]
    kept &= ~excluded(names, "deployments", options, account)
    kept[kept] = check_deployments(deployments.take(kept), has_rows[kept], account)
    seen, deployments = keep_deployments(seen, deployments, kept)
    kept = labels.classified(seen, deployments, np.zeros(len(seen.table), bool), options, account)
    if not options.ignore_problems:
        deployments, worked = _until_failure(deployments, seen.table, options, account)
        kept &= worked
    seen, deployments = keep_deployments(seen, deployments, kept)

    if about is not None:
        options = _as_stated(about, name, seen.table, options, account)
    options = options.model_copy(update={"species": _scientific(seen, options.species)})
    fuzzed = pd.Index(text(deployments.table, "fuzzed", lower=True)).isin(_TRUE)
    account.note_named(
        deployments.names[fuzzed],
        "These positions are fuzzed to hide a sensitive species, and are too coarse for a fit: {}. "
        "Ask the project's owners for a private download.",
    )
    events = labels.read_events(seen, name, deployments, columns, options)
    cameras = as_cameras(
        deployments, events, rows.source, _COVARIATES, columns, options, bool(fuzzed.any())
    )
    columns.report(rows)
    return tabulate(cameras, options, {"units": "m"}, account)


def _files(name: str, package: Package) -> list[str]:
    """Find a table's files. A large one comes in parts, such as images_2001_1.csv."""
    pattern = re.compile(rf"({name}[^/]*/)?{name}([_-]?(part)?[\d_-]+)?\.csv(\.gz)?", re.IGNORECASE)
    return [file for file in package.names if pattern.fullmatch(file)]


def _read(name: str, package: Package, columns: Columns) -> Table:
    if not (files := _files(name, package)):
        has = listing(PurePosixPath(file).name for file in package.names) or "nothing"
        problem = f"There is no {name}.csv. It has: {has}."
        raise refusal(str(package.source), problem, "Give the download's folder, or its zip file.")
    return stacked([columns.read(name, package.path(file)) for file in files])


def _in_projects(table: Table, role: str, projects: set[str] | None) -> np.ndarray:
    if projects is None or role not in table:
        return np.ones(len(table), dtype=bool)
    return pd.Index(table[role].names).isin(projects)


def _labels(
    package: Package, columns: Columns, other_projects: set[str], deployments: np.ndarray
) -> tuple[str, Table]:
    """Read the sequences if there are any, since the images repeat them, or else the images."""
    for name in ("sequences", "images") if _files("sequences", package) else ("images",):
        table = _read(name, package, columns)
        wanted = ~pd.Index(text(table, "project")).isin(other_projects)
        columns.account.leave_out((~wanted).sum(), "rows", f"other projects in {table.source}")
        if wanted.any():
            break
    table = table.take(wanted)
    if name == "sequences" and _files("images", package):
        columns.account.note_named(
            deployments[~pd.Index(deployments).isin(table["deployment"].names)],
            "These deployments have no sequences, and are taken to have seen no animal: {}. If "
            "their images are labelled one by one, import them apart.",
        )
    return name, table


def _check_one_kind(
    name: str,
    rows: Table,
    deployments: Deployments,
    package: Package,
    columns: Columns,
    options: WildlifeInsightsOptions,
) -> None:
    """Refuse a project that labels images beside one that labels sequences: it would be empty."""
    start, end = deployments.times.T[:2]
    sessions = split_sessions(deployments.table, start, end, deployments.zone, options, Account())
    if name != "sequences" or not _files("images", package) or "project" not in rows:
        return
    if lacking := set(sessions) - {"", *pd.unique(rows["project"].names)}:
        imaged = pd.unique(text(_read("images", package, columns), "project"))
        if projects := sorted(lacking.intersection(imaged)):
            problem = (
                f"Project {listing(projects)} has images and no sequences. Its records would not "
                "be counted as those of the other projects are."
            )
            raise refusal(rows.source, problem, "Import each project by itself, with --session.")


def _named_by_project(
    deployments: Deployments, rows: Table, account: Account
) -> tuple[Deployments, Table]:
    """Put the project before each name that deployments of several projects have."""
    projects = pd.Series(deployments.table["session"].names).groupby(deployments.names).nunique()
    shared = projects.index[projects > 1]
    if not len(shared) or "project" not in rows:
        return deployments, rows

    def renamed(table: Table, project: str) -> Table:
        names, cells = table["deployment"].names, list(table.columns)
        whole = np.where(pd.Index(names).isin(shared), table[project].names + ":" + names, names)
        cells[table.roles["deployment"]] = Cells.of(whole)
        return replace(table, columns=tuple(cells))

    account.imported.append(
        f"Several projects have a deployment {listing(shared)}, so these are named PROJECT:NAME."
    )
    table = renamed(deployments.table, "session")
    return replace(deployments, table=table), renamed(rows, "project")


def _projects(package: Package, columns: Columns, projects: set[str] | None) -> Table | None:
    if not _files("projects", package):
        return None
    table = _read("projects", package, columns)
    columns.report(table)
    return table.take(_in_projects(table, "project", projects))


def _as_stated(
    projects: Table, name: str, rows: Table, options: WildlifeInsightsOptions, account: Account
) -> WildlifeInsightsOptions:
    if name == "images" and set(text(projects, "labels", lower=True)) == {"sequence"}:
        problem = "The project labels sequences, and there is no sequences.csv with their counts."
        remedy = "Add that file, or give --column labels=none to use the images' labels."
        raise refusal(projects.source, problem, remedy)
    if any("lapse" in method or "both" in method for method in text(projects, "trigger", True)):
        account.notes.append(
            "The project uses time lapse. Animals in such photographs are counted like those that "
            "set off the camera."
        )
    if set(text(projects, "marks", lower=True)) in ({"no"}, {"false"}):
        return without_marks(rows, projects.heading("marks"), options, account)
    return options


def _deployments(table: Table, options: WildlifeInsightsOptions, account: Account) -> Deployments:
    table = without_repeats(table, account)
    zone = read_zone(options.timezone) if options.timezone else UTC
    began, ended = strictly(read_times, table, ["start", "end"], options.date_order)
    start, end = began.moments(zone), ended.moments(zone)
    # A date is written with a time of 00:00:00, and the camera was fetched later on that day.
    latest = end + (ended.clock % DAY == 0) * (DAY - 1)
    return Deployments(table, np.column_stack([start, end, start, latest]), zone)


def _observations(table: Table, name: str) -> Observations:
    if "species" not in table and "common" not in table:
        require(table.source, (*table.header, *table.unused), ["species"])
    roles = ("blank", "class", "genus", "species", "common")
    label = keys(*(text(table, role) for role in roles))
    first = table.take(np.unique(label, return_index=True)[1])
    found = [_label(*cells) for cells in zip(*(text(first, role) for role in roles), strict=True)]
    kind, species = np.array(found, dtype=object).reshape(-1, 2)[label].T
    by_machine = text(table, "classifier", lower=True) == "computer vision"
    return Observations(table, species, kind, np.full(len(table), name == "images"), by_machine)


def _label(blank: str, group: str, genus: str, species: str, common: str) -> tuple[str, str]:
    """What kind of thing was seen, and its name."""
    if blank.casefold() in _TRUE or common.casefold() == "blank":
        return "blank", ""
    if any(word.casefold() in _WAITING for word in (group, genus, species, common)):
        return UNCLASSIFIED, ""
    if not species:
        return "animal", common or genus or group
    return "animal", species if species.startswith(f"{genus} ") else f"{genus} {species}".strip()


def _scientific(seen: Observations, wanted: str | None) -> str | None:
    """Translate a common name to the scientific one, if it matches exactly one."""
    if wanted is None:
        return None
    names = set(seen.species[text(seen.table, "common", True) == wanted.strip().casefold()]) - {""}
    return names.pop() if len(names) == 1 else wanted


def _until_failure(
    deployments: Deployments, rows: Table, options: WildlifeInsightsOptions, account: Account
) -> tuple[Deployments, np.ndarray]:
    """End each failed camera's effort at its last photograph. Also returns which ever worked."""
    names, status = deployments.names, text(deployments.table, "status")
    folded = text(deployments.table, "status", lower=True)
    failed = np.array([bool(_FAILED.search(each)) for each in folded], dtype=bool)
    unclear = ~failed & ~pd.Index(folded).isin(_WORKING)
    account.note_named(
        [f"{names[n]} ({status[n]})" for n in np.flatnonzero(unclear)],
        "These cameras are taken to have worked throughout: {}. Correct the end date of any that "
        "did not, or use --exclude.",
    )
    at = positions(rows["deployment"].names, names)
    (times,) = strictly(read_times, rows.take(failed[at]), ["time"], options.date_order)
    moments, at = times.moments(deployments.zone), at[failed[at]]
    start, end, _, latest = deployments.times.T
    moments = pd.Series(moments).where((start[at] <= moments) & (moments <= latest[at]))
    last = moments.groupby(at).max().reindex(range(len(names))).to_numpy() + 1
    never, cut = failed & np.isnan(last), np.flatnonzero(last < end)
    why = "the camera failed, and took no photograph; --ignore-problems counts their effort"
    account.leave_out_named(names[never], "deployments", why)
    account.note_named(
        [f"{names[n]} ({status[n]}, {day_text(last[n], deployments.zone)})" for n in cut],
        "These cameras failed, and their effort ends at their last photograph: {}. "
        "--ignore-problems keeps their end dates.",
    )
    periods = deployments.times.copy()
    periods[cut, 1] = last[cut]
    return replace(deployments, times=periods), ~never
