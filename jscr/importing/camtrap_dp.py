"""Importing Camtrap DP 1.0 and 0.1.6, the exchange format of Agouti, Trapper and GBIF."""

import json
import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jscr.config.load import unicode_text
from jscr.data import Table
from jscr.data.dates import DAY
from jscr.data.headings import bare
from jscr.data.sheets import read_content
from jscr.data.table import distinct_names
from jscr.faults import Faults, refusal, strictly
from jscr.importing import labels
from jscr.importing.account import Account, Conversion
from jscr.importing.camera_sessions import in_session
from jscr.importing.columns import COUNT, INDIVIDUAL, TRAITS, Columns, Role, stacked, text
from jscr.importing.deployments import Deployments, as_cameras, check_deployments, without_repeats
from jscr.importing.events import excluded, without_marks
from jscr.importing.labels import UNCLASSIFIED, Observations, keep_deployments
from jscr.importing.options import DeploymentOptions
from jscr.importing.package import Package, open_package
from jscr.importing.tabulating import tabulate
from jscr.importing.times import Times, read_times, read_zone

OPTIONS = DeploymentOptions
_FILE = "datapackage.json"
_METRES_PER_DEGREE = 111_000
_FINE_DEGREES = 1e-4  # as good as a GPS
# A second name is that of version 0.1.6.
_DEPLOYMENT = Role(("deploymentid",), required=True)
_TABLES = {
    "deployments": {
        "deployment": _DEPLOYMENT,
        "lon": Role(required=True),
        "lat": Role(required=True),
        "start": Role(("deploymentstart", "start"), required=True),
        "end": Role(("deploymentend", "end"), required=True),
        "trap": Role(("locationid",)),
        "place": Role(("locationname",)),
        "session": Role(("session",)),
        "group": Role(("deploymentgroups", "array")),
        "clock": Role(("timestampissues",)),
        "uncertainty": Role(("coordinateuncertainty",)),
        "model": Role(("cameramodel",)),
        "bait": Role(("baituse",)),
        "feature": Role(("featuretype",)),
        "habitat": Role(("habitat",)),
    },
    "observations": {
        "deployment": _DEPLOYMENT,
        "time": Role(("eventstart", "timestamp"), required=True),
        "species": Role(("scientificname",), required=True),
        "until": Role(("eventend",)),
        "observation": Role(("observationid",)),
        "event": Role(("eventid", "sequenceid")),
        "media": Role(("mediaid",)),
        "level": Role(("observationlevel",)),
        "type": Role(("observationtype",)),
        "setup": Role(("camerasetuptype", "camerasetup")),
        "new": Role(("countnew",)),
        "count": COUNT,
        "individual": INDIVIDUAL,
        "box": Role(("bboxx",)),
        "distance": Role(("individualpositionradius",)),
        "method": Role(("classificationmethod",)),
        "classifier": Role(("classifiedby",)),
        **TRAITS,
    },
    "media": {
        "deployment": _DEPLOYMENT,
        "taken": Role(("timestamp",)),
        "capture": Role(("capturemethod",)),
    },
}
_COVARIATES = ["place", "model", "bait", "feature", "habitat"]


@dataclass(frozen=True)
class Descriptor:
    """What an import needs from datapackage.json."""

    resources: dict[str, Any]  # each one's path, by its name
    version: str | None
    precision: float  # of positions, in degrees; 0 if not stated
    has_individuals: bool | None
    capture_methods: list[str]
    is_targeted: bool

    @property
    def is_rounded(self) -> bool:
        return self.precision > _FINE_DEGREES

    def files(self, name: str, package: Package) -> list[str]:
        """The paths of a resource's parts: as stated, or else its usual file name."""
        usual = f"{name}.csv.gz" if f"{name}.csv.gz" in package.names else f"{name}.csv"
        stated = self.resources.get(name) or usual
        paths = stated if isinstance(stated, list) else [stated]
        for path in paths:
            is_local = isinstance(path, str) and ":" not in path and path[:1] not in "/\\"
            if not is_local or ".." in path.replace("\\", "/").split("/"):
                problem = f"The {name} are at {path}, which is not one file within the package."
                remedy = f"Put them beside it as {name}.csv, and give that as their path."
                raise refusal(_FILE, problem, remedy)
        return paths

    def report(self, account: Account) -> None:
        if self.version:
            account.imported.append(f"The package is Camtrap DP {self.version}.")
        if self.is_rounded:
            account.notes.append(
                f"The package's coordinatePrecision is {self.precision:g} degrees, so positions "
                f"are rounded to about {self.precision * _METRES_PER_DEGREE:,.0f} m. Unless sigma "
                "is far larger, ask its owners for the true ones."
            )
        if "timelapse" in self.capture_methods:
            account.notes.append(
                "The package's captureMethod has time lapse. Animals in such photographs are "
                "counted like those that set off the camera."
            )
        if self.is_targeted:
            account.notes.append(
                "The package's samplingDesign is targeted or opportunistic. If cameras were put "
                "where animals are commonest, the density is that of such places."
            )


def convert(source: Path, options: DeploymentOptions, account: Account) -> Conversion:
    """Convert a Camtrap DP package, given as a folder, a zip archive or its descriptor."""
    columns = Columns(_TABLES, options, account)
    with open_package(source) as package:
        stated = _read_descriptor(package)
        stated.report(account)
        table, rows = (
            _read(name, stated, package, columns) for name in ("deployments", "observations")
        )
        deployments, seen = _deployments(table, options, account), _observations(rows)
        has_rows = pd.Index(deployments.names).isin(pd.unique(rows["deployment"].names))
        media = None
        if (seen.kind == UNCLASSIFIED).any() or not has_rows.all():
            media = _media(stated, package, columns)
        package.report_unread(account)
    columns.check_given()

    table = deployments.table
    kept = in_session(table, options, account)
    names = [deployments.names, text(table, "trap"), text(table, "place")]
    kept &= ~excluded(names, "deployments", options, account)
    kept[kept] = check_deployments(deployments.take(kept), has_rows[kept], account)
    seen, deployments = keep_deployments(seen, deployments, kept)
    _note_deployment_problems(deployments, has_rows[kept], media, account)
    kept = labels.classified(seen, deployments, _routine(seen, media), options, account)
    seen, deployments = keep_deployments(seen, deployments, kept)

    if stated.has_individuals is False:
        options = without_marks(seen.table, "The package's individualAnimals", options, account)
    events = labels.read_events(seen, "observations", deployments, columns, options)
    cameras = as_cameras(
        deployments, events, rows.source, _COVARIATES, columns, options, stated.is_rounded
    )
    columns.report(rows)
    return tabulate(cameras, options, {"units": "m"}, account)


def _read_descriptor(package: Package) -> Descriptor:
    name = package.source.name if package.source.suffix.casefold() == ".json" else _FILE
    package.enter(name.casefold())
    if name not in package.names:
        package.enter("deployments.csv", "deployments.csv.gz")
    content = read_content(package.path(name), "package") if name in package.names else b"{}"
    try:
        return _from_json(json.loads(unicode_text(content) or content.decode("latin-1")))
    except (ValueError, RecursionError, AttributeError, TypeError) as error:
        problem = f"This does not describe a data package ({error})."
        raise refusal(name, problem, "Export it again, or remove this file.") from None


def _from_json(stated: dict[str, Any]) -> Descriptor:
    project = stated.get("project") or {}
    version = re.search(r"camtrap-dp/v?(\d[\w.-]*)/", str(stated.get("profile")))
    individuals = project.get("individualAnimals")
    if kinds := _words(project.get("animalTypes")):  # before version 1.0
        individuals = kinds != ["unmarked"]
    return Descriptor(
        resources={entry.get("name"): entry.get("path") for entry in stated.get("resources", [])},
        version=version[1] if version else None,
        precision=float(stated.get("coordinatePrecision") or 0),
        has_individuals={"true": True, "false": False}.get(str(individuals).casefold()),
        capture_methods=_words(project.get("captureMethod")),
        is_targeted=bool({"targeted", "opportunistic"} & {*_words(project.get("samplingDesign"))}),
    )


def _words(value: Any) -> list[str]:
    """Normalise to a list of bare words, since R writes a one-item list as a string."""
    return [bare(str(word)) for word in (value if isinstance(value, list) else [value]) if word]


def _read(name: str, stated: Descriptor, package: Package, columns: Columns) -> Table:
    return stacked([columns.read(name, package.path(file)) for file in stated.files(name, package)])


def _deployments(table: Table, options: DeploymentOptions, account: Account) -> Deployments:
    table = without_repeats(table, account)
    strictly(distinct_names, table, "deployment")
    began, ended = strictly(read_times, table, ["start", "end"], options.date_order)
    zone = _zone(options, began, account)
    start, end = began.moments(zone), ended.moments(zone, bare_dates_at=DAY)
    return Deployments(table, np.column_stack([start, end, start, end]), zone)


def _zone(options: DeploymentOptions, starts: Times, account: Account) -> tzinfo:
    if options.timezone:
        return read_zone(options.timezone)
    usual = pd.Series(starts.offset).mode()
    zone = timezone(timedelta(seconds=usual[0])) if len(usual) else UTC
    account.notes.append(
        f"Days are those of {zone}, which most deployments start in; --timezone sets another."
    )
    return zone


def _observations(table: Table) -> Observations:
    level, kind = text(table, "level", lower=True), text(table, "type", lower=True)
    if "level" in table:
        bad = (level != "event") & (level != "media")
        problem = "The observationLevel is neither event nor media."
        table.refuse(bad, lambda _: problem, "Use one of those.")
    return Observations(
        table,
        species=table["species"].names,
        kind=np.where(kind == "", "animal", kind),
        is_media=level == "media" if "level" in table else text(table, "media") != "",
        by_machine=text(table, "method", lower=True) == "machine",
    )


def _media(stated: Descriptor, package: Package, columns: Columns) -> Table | None:
    """Read the media table, if any. It is optional, as it only explains unclassified rows."""
    usual = {"media.csv", "media.csv.gz"} & set(package.names)
    if not usual and str(stated.resources.get("media")) not in package.names:
        return None
    table = _read("media", stated, package, columns)
    columns.report(table)
    return table


def _is_time_lapse(media: Table) -> np.ndarray:
    codes, methods = pd.factorize(text(media, "capture"))
    return np.array([bare(method) == "timelapse" for method in methods], dtype=bool)[codes]


def _routine(seen: Observations, media: Table | None) -> np.ndarray:
    """A mask of setup and time-lapse photographs, which Agouti leaves unclassified."""
    routine = ~pd.Index(text(seen.table, "setup", lower=True)).isin(("", "false"))
    if media is None or "taken" not in media:
        return routine
    waiting = np.flatnonzero(seen.kind == UNCLASSIFIED)

    def when(table: Table, role: str) -> pd.MultiIndex:
        (times,) = read_times(table, [role], "dmy", Faults())  # they are only compared
        return pd.MultiIndex.from_arrays([table["deployment"].names, times.moments(UTC)])

    lapses = when(media.take(_is_time_lapse(media)), "taken")
    routine[waiting] |= when(seen.table.take(waiting), "time").isin(lapses)
    return routine


def _note_deployment_problems(
    deployments: Deployments, has_rows: np.ndarray, media: Table | None, account: Account
) -> None:
    table, names = deployments.table, deployments.names
    account.note_named(
        names[text(table, "clock", lower=True) == "true"],
        "These deployments say that their clocks are wrong: {}. --exclude leaves one out.",
    )
    if media is not None:
        triggered = pd.unique(media["deployment"].names[~_is_time_lapse(media)])
        account.note_named(
            names[~has_rows & pd.Index(names).isin(triggered)],
            "These deployments have media and no observations, and are taken to have seen no "
            "animal: {}. If nobody has classified them, use --exclude.",
        )
    if "uncertainty" in table:
        metres = np.nan_to_num(table.numbers("uncertainty", Faults(), required=False))
        if worst := metres.max(initial=0):
            account.notes.append(
                f"Positions are uncertain by up to {worst:,.0f} m; sigma should be far larger."
            )
