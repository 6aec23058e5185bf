"""Importing secr's capture and trap files, with its mask and its files of sightings."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data import Table
from jscr.data.cells import Cells
from jscr.data.headings import bare, is_session, words
from jscr.data.joining import excess
from jscr.data.locating import declared_system, locate_traps
from jscr.data.losses import check_deaths, read_deaths
from jscr.data.occasions import Occasions
from jscr.data.records import record_counts
from jscr.data.table import distinct_names, is_placeholder, positions, trap_positions
from jscr.faults import Faults, listing, refusal, strictly, suggestion
from jscr.importing import secr_polygons, secr_sightings
from jscr.importing.account import Account, Conversion, counted, wide
from jscr.importing.columns import Columns, text, trap_locations
from jscr.importing.options import SecrOptions
from jscr.importing.secr_files import TABLES, is_workbook, read_captures, read_detectors
from jscr.importing.secr_mask import mask_space
from jscr.space.coordinates import is_geographic

OPTIONS = SecrOptions
_EFFORT = re.compile(r"effort|days|nights|hours")
_USAGE = re.compile(r"usage|^used?$|^occ|active|operat|^(v|x|o|s|d|day|night|week|visit)?\d+$")
_NUMBERED = re.compile(r"(?!cov|var|bio|pc)(\D+)(\d+)")
_BITS = re.compile("[01]+")
_LONGEST_EFFORT = 3  # digits: a longer row of 0 and 1 is no number of days
_LARGEST_EFFORT = 100_000  # beyond which it is more likely a coordinate
# For each detector type, the unit within which an animal is recorded at most once.
_ONCE = {
    "count": [],
    "proximity": ["trap", "occasion"],
    "capped": ["trap", "occasion"],
    "multi": ["occasion"],
    "single": ["occasion"],
    "polygon": [],
    "polygonx": ["occasion"],
}
_OWN_MODELS = {
    "multi": "multi-catch",
    "single": "single-catch",
    "polygon": "area",
    "polygonx": "area-exclusive",
}
_NO_MODELS = {
    **dict.fromkeys(("transect", "transectx"), "searches along a line"),
    **dict.fromkeys(("signal", "signalnoise"), "the strength of a sound"),
    "telemetry": "telemetry with no detectors",
}
_NAMES = {
    "captures": "capt",
    "traps": "trap|detector",
    "unmarked": "^tu|tu$",
    "unidentified": "^tm|tm$",
}
_SUFFIXES = (".txt", ".csv", ".tsv", ".xlsx")
_NOBODY = "NONE"  # secr's filler, which carries the number of occasions


def convert(source: Path, options: SecrOptions, account: Account) -> Conversion:
    """Convert secr's files, given as the capture file or as their folder."""
    files = _files(source, options, account)
    columns, faults = Columns(TABLES, options, account), Faults()
    detector = _checked_detector(options.detector, "unmarked" in files)
    detectors, covariates = read_detectors(files["traps"], options.traps_sheet, columns)
    # The output's headings are just x and y, so any unit in a heading is checked here.
    locate_traps(detectors, data := Data(crs=options.crs, units=options.units), faults)
    polygons = None
    if detector in ("polygon", "polygonx"):
        faults.raise_any()
        polygons, first = secr_polygons.read_polygons(detectors)
        detectors, covariates = detectors.take(first), covariates.take(first)
    elif detector is None:
        secr_polygons.refuse_corners(detectors)
    distinct_names(detectors, "trap", faults)
    names, xy = detectors["trap"].names, detectors.points(faults)
    faults.raise_any()
    spaced = any(" " in name for name in names)
    table = read_captures(files["captures"], options.sheet, columns, spaced)
    columns.check_given()
    table = _in_session(table, options.session, account)
    account.notes += [*detectors.notes, *table.notes]
    captures, animals, last = _captures(table, names, xy, polygons, columns)
    usage, unslashed = _read_usage(detectors, last, options, account)
    session = text(table, "session")[0]
    sightings: dict[str, np.ndarray] = {
        key: secr_sightings.read_counts(files[key], columns, session, names)
        for key in ("unmarked", "unidentified")
        if key in files
    }
    grids = {files[key].name: grid for key, grid in sightings.items()}
    grids |= {} if usage is None else {detectors.source: usage}
    occasions = _occasions(grids, last, len(names), table.source, options.occasions)
    effort = np.ones((len(names), occasions)) if usage is None else usage
    traps = trap_locations(detectors)
    for described in (unslashed, covariates.covariates()):
        taken = [*traps, *filter(is_session, described)]
        traps = traps.join(described.rename(columns={name: f"{name}_2" for name in taken}))
    _report_traps(detectors, usage, list(traps.columns[3:]), account)

    used = secr_sightings.sighting_occasions(captures, sightings, options, occasions, account)
    if sightings:
        animals = secr_sightings.marked_animals(animals, captures, used, account)
    seen = captures[captures["occasion"].between(used.start + 1, used.stop)]
    why = "made while marking, or on another occasion that is not used"
    account.leave_out(captures["count"].sum() - seen["count"].sum(), "captures", why)
    seen = _with_losses(seen, "unidentified" in sightings, account)
    encounters, observation = _as_detected(seen, table.source, bool(sightings), detector, account)
    account.imported += [
        f"{counted(len(names), 'detectors')}, on occasions {used.start + 1} to {used.stop}.",
        f"{counted(encounters['count'].sum(), 'detections')} of "
        f"{counted(encounters['individual'].nunique(), 'animals')}.",
    ]
    tables: dict[str, Any] = {
        "traps": traps,
        "effort": wide(names, effort[:, used], used.start + 1),
        "encounters": encounters.assign(trap=names[encounters["trap"]]),
        "individuals": animals,
        **secr_sightings.sighting_tables(sightings, names, used, account),
    }
    if polygons:
        tables = _of_search(tables, polygons, detectors.is_in_degrees)
    in_degrees = detectors.is_in_degrees or is_geographic(declared_system(data))
    space = mask_space(options.mask, columns, in_degrees) if options.mask else {}
    marks = "known" if sightings else "all"
    model: dict[str, object] = {"observation": observation, "marks": marks}
    return Conversion(tables, {"units": options.units, "crs": options.crs}, model, space)


def _of_search(
    tables: dict[str, Any], polygons: dict[str, Any], in_degrees: bool
) -> dict[str, Any]:
    """The polygons stand for the traps' coordinates, and each capture's place for its trap."""
    traps = tables["traps"].drop(columns=tables["traps"].columns[1:3])
    axes = {"x": "lon", "y": "lat"} if in_degrees else {}
    encounters = tables["encounters"].drop(columns="trap").rename(columns=axes)
    found = {"areas": polygons, **tables, "traps": traps, "encounters": encounters}
    return {key: table for key, table in found.items() if key != "traps" or traps.shape[1] > 1}


def _with_losses(captures: pd.DataFrame, has_unread_marks: bool, account: Account) -> pd.DataFrame:
    """With `died` on all of an animal's rows of that occasion, since only one may be kept."""
    dead = pd.unique(captures["individual"][captures["removed"]])
    if has_unread_marks:
        account.note_named(
            dead,
            "Losses cannot be fitted beside Tm's sightings, which name no animal. These died or "
            "were removed, and are taken to have stayed: {}.",
        )
    if has_unread_marks or not len(dead):
        return captures
    account.imported.append(f"{counted(len(dead), 'animals')} died: {listing(dead)}.")
    died = captures.groupby(["individual", "occasion"])["removed"].transform("any")
    return captures.assign(died=died.astype(int))


def _read_usage(
    detectors: Table, last: int, options: SecrOptions, account: Account
) -> tuple[np.ndarray | None, pd.DataFrame]:
    """Return the usage (traps, occasions), if any, and the covariates that precede any slash.

    `last` is the last occasion with a capture.
    """
    described = [at for at in detectors.others if not _is_usage(detectors, at, options.usage)]
    columns = [at for at in detectors.others if at not in described]
    covariates = detectors.without(columns).covariates()
    if not columns:
        return None, covariates
    numbered = [_NUMBERED.fullmatch(detectors.header[at]) for at in columns]
    if len({match and match[1] for match in numbered}) == 1 and numbered[0]:
        columns.sort(key=lambda at: int(words(detectors.header[at])[-1]))
    lines = zip(*(detectors[at].names for at in columns), strict=True)
    fields = [" ".join(cells).split() for cells in lines]
    headings = " ".join(bare(detectors.header[at]) for at in columns)
    kind = options.usage or _usage_kind(fields, headings, last, detectors.source, account)
    faults = Faults()
    if kind == "binary":
        fields = [list("".join(row)) for row in fields]
    if any(len(row) != len(columns) for row in fields) or kind == "binary":
        most = max(map(len, fields))
        detectors.report(
            faults,
            np.array([len(row) != most for row in fields]),
            lambda at: f"The usage is for {counted(len(fields[at]), 'occasions')}, not {most}.",
            "Give a value for each occasion, and put any covariates after a /.",
        )
        faults.raise_any()
        cells = tuple(Cells.of(np.array(column, object)) for column in zip(*fields, strict=True))
        detectors = replace(detectors, header=("The usage",) * most, columns=cells, roles={})
        columns = detectors.others
    usage = np.column_stack([detectors.amounts(at, faults, whole=False) for at in columns])
    faults.raise_any()
    if options.usage is None and usage.max() > _LARGEST_EFFORT:
        problem = (
            f"A usage of {usage.max():,.0f} looks like a coordinate, in a column out of place."
        )
        remedy = "Give detector, x and y first. If it is the effort, give --usage effort."
        raise refusal(detectors.source, problem, remedy)
    return (np.minimum(usage, 1) if kind == "binary" else usage), covariates


def _is_usage(detectors: Table, at: int, given: str | None) -> bool:
    """secr takes all that precedes a slash for usage, but a heading may say otherwise."""
    heading, cells = detectors.header[at], detectors[at]
    if given == "none":
        return False
    if _USAGE.search(bare(heading)) or _EFFORT.search(bare(heading)):
        return True
    is_number = np.isfinite(cells.readings).any(axis=0)
    number = _NUMBERED.fullmatch(bare(heading))
    if number and int(number[2]) <= len(detectors.others) and is_number.all():
        return True
    if given is None and is_number.any():
        problem = f"{heading} may be the usage or a covariate."
        remedy = "Put a / before the covariates, or give --usage effort, binary or none."
        raise refusal(detectors.source, problem, remedy)
    return bool(is_number.any())


def _usage_kind(
    fields: list[list[str]], headings: str, last: int, source: str, account: Account
) -> str:
    """Infer whether the usage is "binary", a digit per occasion as secr assumes, or "effort"."""
    distinct = {field for row in fields for field in row}
    if not all(map(_BITS.fullmatch, distinct)):
        if padded := [field for field in distinct if re.fullmatch(r"0\d+", field)]:
            problem = f"The usage {min(padded)} is no number, and not all of the usage is 0 or 1."
            raise refusal(source, problem, "Correct it, or give --usage binary or --usage effort.")
        return "effort"
    runs = [field for field in distinct if len(field) > 1]
    if any(run[0] == "0" or len(run) > _LONGEST_EFFORT for run in runs):
        return "binary"
    width = max(map(len, fields))
    if not runs or len({len("".join(row)) for row in fields}) > 1:
        return "effort"
    if last > width:
        return "binary"
    kind = "effort" if width > 1 or _EFFORT.search(headings) else "binary"
    readings = {"effort": "an amount of effort", "binary": "a 0 or a 1 for each occasion"}
    account.notes.append(
        f"In {source}, a usage such as {min(runs)} is taken for {readings.pop(kind)}, and could be "
        f"{readings.popitem()[1]}. --usage binary or --usage effort decides."
    )
    return kind


def _as_detected(
    captures: pd.DataFrame, source: str, has_sightings: bool, detector: str | None, account: Account
) -> tuple[pd.DataFrame, str]:
    """The encounters that the type of detector allows, and their observation model."""
    if once := _ONCE[detector or "count"]:
        again = captures.duplicated(["individual", *once])
        where = " at one detector" * ("trap" in once)
        why = (
            f"an animal again{where} on one occasion, which {detector} detectors do not record "
            f"({source}, row {listing(captures['row'][again | (captures['count'] > 1)])})"
        )
        account.leave_out(captures["count"].sum() - (~again).sum(), "captures", why)
        captures = captures[~again].assign(count=1)
    keys = [key for key in ("individual", "trap", "occasion", "x", "y") if key in captures]
    totals = {"count": "sum"} | ({"died": "max"} if "died" in captures else {})
    encounters = captures.groupby(keys, as_index=False).agg(totals)
    if detector in _OWN_MODELS:
        if detector == "single":
            account.imported.append("Single-catch traps are fitted as multi-catch, as in secr.")
        return encounters, _OWN_MODELS[detector]
    repeats = captures["row"][captures.duplicated(keys) | (captures["count"] > 1)]
    is_counts = has_sightings or detector == "count" or len(repeats) > 0
    if detector is None and not has_sightings:
        moves = encounters.duplicated(["individual", "occasion"]).any()
        account.notes.append(_inferred_detector_note(repeats, moves, source))
    elif approximation := _approximation_note(detector, has_sightings):
        account.notes.append(approximation)
    return encounters, "poisson" if is_counts else "binary"


def _checked_detector(detector: str | None, has_sightings: bool) -> str | None:
    detector = detector and detector.removesuffix("-catch")
    if detector in _NO_MODELS:
        problem = (
            f"{detector} detectors cannot be imported: jscr has no model for "
            f"{_NO_MODELS[detector]}."
        )
        raise refusal("--detector", problem, f"The types that can are {listing(_ONCE)}.")
    if detector is not None and detector not in _ONCE:
        raise refusal("--detector", f"There is no type {detector!r}.", suggestion(detector, _ONCE))
    if has_sightings and detector not in (None, "count", "proximity"):
        problem = f"With sightings it is the type of the sighting occasions, and is {detector}."
        raise refusal("--detector", problem, "Give proximity or count.")
    return detector


def _inferred_detector_note(repeats: pd.Series, moves: bool, source: str) -> str:
    if len(repeats):
        return (
            f"In {source}, row {listing(repeats)} repeats an animal at one detector on one "
            "occasion, so observation is poisson, as for count detectors. If that is wrong, give "
            "--detector proximity, which counts it once."
        )
    caveat = (
        " Nor is any at two detectors on one occasion: if these are traps that hold an animal, "
        "their type is multi or single."
    )
    return (
        "No animal has two records at one detector on one occasion, so observation is binary, as "
        f"for proximity detectors.{'' if moves else caveat} --detector gives the type."
    )


def _approximation_note(detector: str | None, has_sightings: bool) -> str | None:
    if detector == "proximity" and has_sightings:
        return (
            "Observation is poisson, since Tu counts animals. For proximity detectors, which "
            "record an animal once an occasion, that is an approximation."
        )
    if detector != "capped":
        return None
    return (
        "jscr has no model for capped detectors, so observation is binary, as for proximity "
        "detectors. That is an approximation: it ignores that a detector records at most one "
        "animal an occasion. Expect lam0 to be too low, and the estimates to differ from secr's, "
        "the more so the more are caught."
    )


def _files(source: Path, options: SecrOptions, account: Account) -> dict[str, Path]:
    """Find the input files: those given as options, and those recognised by their names."""
    folder = source if source.is_dir() else source.parent
    given = {"captures": None if source.is_dir() else source}
    given |= {key: getattr(options, key) for key in ("traps", "unmarked", "unidentified", "mask")}
    files = {key: path for key, path in given.items() if path}
    if options.traps_sheet and not source.is_dir():
        files.setdefault("traps", source)
    texts = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in _SUFFIXES]
    for key in (key for key in _NAMES if key not in files):
        taken = {path.resolve() for path in files.values()}
        named = [path for path in texts if re.search(_NAMES[key], path.stem.lower())]
        found = [path for path in named if path.resolve() not in taken]
        is_needed = key in ("captures", "traps")
        how = "in place of the folder" if key == "captures" else f"with --{key}"
        if not is_needed and not source.is_dir():
            why = f"{listing(path.name for path in found)}, not given {how}"
            account.leave_out(len(found), "files", why)
        elif len(found) == 1:
            files[key] = found[0]
        elif key == "traps" and not found and is_workbook(files["captures"]):
            files[key] = files["captures"]
        elif found or is_needed:
            which = f"any of {listing(path.name for path in found)}" if found else "none of these"
            raise refusal(str(folder), f"The file of {key} could be {which}.", f"Give it {how}.")
    if "unidentified" in files and "unmarked" not in files:
        problem = "Sightings of marked animals need those of the unmarked beside them."
        raise refusal(files["unidentified"].name, problem, "Give secr's Tu file with --unmarked.")
    taken = {path.resolve() for path in files.values()}
    masks = [x.name for x in texts if "mask" in x.stem.lower() and x.resolve() not in taken]
    account.leave_out(len(masks), "files", f"{listing(masks)}, not given with --mask")
    read = (f"{files[key].name} ({key})" for key in (*_NAMES, "mask") if key in files)
    account.imported.append(f"The files are {listing(read)}.")
    return files


def _report_traps(
    detectors: Table, usage: np.ndarray | None, covariates: list[str], account: Account
) -> None:
    used = [detectors.heading(role) for role in ("trap", "x", "y")]
    used += [] if usage is None else [f"usage on {counted(usage.shape[1], 'occasions')}"]
    kept = f" Its covariates are {listing(covariates)}." if covariates else ""
    account.imported.append(f"From {detectors.source}: {listing(filter(None, used))}.{kept}")
    account.leave_out(len(detectors.unused), "columns", f"the row names in {detectors.source}")


def _in_session(table: Table, session: str | None, account: Account) -> Table:
    labels = text(table, "session")
    sessions = list(pd.unique(labels))
    if (session is None and len(sessions) > 1) or session not in (None, *sessions):
        problem = f"It has the sessions {listing(sessions, 30)}, and a fit is of one."
        raise refusal(table.source, problem, "Choose one of them with --session.")
    kept = labels == (session or sessions[0])
    account.leave_out((~kept).sum(), "rows", "other sessions")
    return table.take(kept)


def _captures(
    table: Table,
    traps: np.ndarray,
    xy: np.ndarray,
    polygons: dict[str, Any] | None,
    columns: Columns,
) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """A row for each detection; the animals with their covariates; and the last occasion."""
    faults, account = Faults(), columns.account
    occasion, individual = table.numbers("occasion", faults), table.names("individual", faults)
    problem = "The occasion is not a whole number."
    table.report(faults, occasion % 1 > 0, lambda _: problem, "Number the occasions from 1.")
    is_animal = individual != _NOBODY
    placeholders = [name for name in pd.unique(individual[is_animal]) if is_placeholder(name)]
    table.report(
        faults,
        pd.Index(individual).isin(placeholders),
        lambda at: f"{individual[at]!r} would be taken for one animal, and seems to name none.",
        "Remove the row, or give the animal a name of its own.",
    )
    faults.raise_any()
    last = int(np.abs(occasion).max())
    account.leave_out((~is_animal).sum(), "rows", f"{_NOBODY}, which is no animal")
    table, occasion, individual = table.take(is_animal), occasion[is_animal], individual[is_animal]
    detected = occasion != 0  # occasion 0 lists a marked animal that was never seen
    places = {}
    if polygons:
        table, died = _with_deaths(secr_polygons.with_places(table), None, columns)
        trap, found = secr_polygons.polygons_of(table.take(detected), polygons, account)
        places = {"x": found[:, 0], "y": found[:, 1]}
    else:
        table, died = _with_deaths(table, traps, columns)
        trap, roles = _detectors(table.take(detected), traps, xy, faults)
        table = replace(table, roles=roles)
    count = record_counts(table, faults)
    faults.raise_any()
    columns.check_unassigned("captures", table)
    captures = pd.DataFrame(
        {
            "individual": individual[detected],
            "trap": trap,
            "occasion": np.abs(occasion[detected]).clip(max=2**31).astype(int),
            **places,
            "removed": (died | (occasion < 0))[detected],
            "count": count[detected],
            "row": table.rows[detected],
        }
    )
    kept = (captures["count"] > 0).to_numpy() & (trap >= 0)
    _check_last_captures(table.take(detected).take(kept), captures[kept])
    return captures[kept], _animals(table, columns), last


def _with_deaths(
    table: Table, traps: np.ndarray | None, columns: Columns
) -> tuple[Table, np.ndarray]:
    """The deaths in a column called died, and those that a capthist's own entries show.

    Such an entry is a count or a detector's number with a minus sign, which is taken off.
    """
    if "died" not in table and not columns.is_declined("captures", "died"):
        headed = table.find(lambda heading: bare(heading) == "died")  # in a comment
        table = table.with_roles(died=headed[0]) if headed else table
    died, cells = strictly(read_deaths, table), list(table.columns)
    for role in (role for role in ("count", "trap") if role in table):
        names = table[role].names
        plain = np.array([name.removeprefix("-") for name in names], object)
        signed = (table.values(role) < 0) & (plain != names)
        if role == "trap":
            # If any is no detector, the column may be the x of secr's other format.
            known = np.zeros(0, object) if traps is None else traps
            signed &= (positions(names, known) < 0) & (positions(plain, known) >= 0).all()
        if signed.any():
            cells[table.roles[role]] = Cells.of(np.where(signed, plain, names))
            died = died | signed
    return replace(table, columns=tuple(cells)), died


def _check_last_captures(table: Table, captures: pd.DataFrame) -> None:
    """Here, so that a capture after a death is told by its row in secr's file."""
    occasion, numbers = pd.factorize(captures["occasion"], sort=True)
    animal, died = pd.factorize(captures["individual"])[0], captures["removed"].to_numpy()
    strictly(check_deaths, table, died, animal, occasion, Occasions(tuple(map(str, numbers))))


def _animals(table: Table, columns: Columns) -> pd.DataFrame:
    """As in secr, an animal's covariate is the first that is not missing."""
    covariates = table.without(table.find(is_session)).covariates()
    covariates = covariates.drop(columns="individual", errors="ignore")
    by_animal = covariates.groupby(pd.Series(table["individual"].names, name="individual"))
    columns.account.note_named(
        [name for name in covariates if (by_animal[name].nunique() > 1).any()],
        "These differ between the rows of one animal, which takes the first: {}.",
    )
    columns.report(table, list(covariates.columns))
    return by_animal.first().reset_index()


def _detectors(
    table: Table, traps: np.ndarray, xy: np.ndarray, faults: Faults
) -> tuple[np.ndarray, dict[str, int]]:
    """Each row's detector, by name or by x and y, and the roles that the columns then have."""
    places, by_place = pd.Index(xy @ [1, 1j]), table
    if "trap" in table:
        at = table.roles["trap"]
        if at + 1 not in table.others or not places.is_unique:
            return trap_positions(table, traps, faults), table.roles
        roles = {role: n for role, n in table.roles.items() if role != "trap"}
        by_place = replace(table, roles=roles | {"x": at, "y": at + 1})
    elif not places.is_unique:
        problem = "Two detectors are at one x and y, so that cannot tell which made a capture."
        raise refusal(table.source, problem, "Give the detectors' names.")
    found = places.get_indexer(by_place.points(Faults()) @ [1, 1j])
    by_name = (positions(text(table, "trap"), traps) >= 0).sum()
    if "trap" in table and (found < 0).any() and (found >= 0).sum() <= by_name:
        return trap_positions(table, traps, faults), table.roles
    problem = "No detector is at this x and y."
    table.report(faults, found < 0, lambda _: problem, "Give those of the trap file.")
    return found, by_place.roles


def _occasions(
    grids: dict[str, np.ndarray], last: int, traps: int, captures: str, given: int | None
) -> int:
    numbers = {source: grid.shape[1] for source, grid in grids.items()}
    occasions = max([last, *numbers.values()])
    if given is not None and given < occasions:
        problem = f"It is {given}, and the files have {occasions:,}."
        raise refusal("--occasions", problem, "Give the number in the whole survey.")
    occasions = given or occasions
    if too_many := excess(traps, occasions):
        raise refusal(captures, too_many, "Number the occasions from 1.")
    for source, number in numbers.items():
        if number < occasions:
            problem = f"It has {counted(number, 'occasions')}, and the survey has {occasions:,}."
            raise refusal(source, problem, "Give a value for each occasion.")
    return occasions
