"""Importing secr's capture and trap files, with its mask and its files of sightings."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data import Table
from jscr.data.cells import Cells
from jscr.data.headings import bare, is_session
from jscr.data.joining import excess
from jscr.data.locating import declared_system
from jscr.data.losses import check_deaths, read_deaths
from jscr.data.occasions import Occasions
from jscr.data.records import record_counts
from jscr.data.table import is_placeholder, positions, trap_positions
from jscr.faults import Faults, listing, refusal, strictly, suggestion
from jscr.importing import secr_polygons, secr_sightings, secr_sources, secr_traps
from jscr.importing.account import Account, Conversion, counted, wide
from jscr.importing.columns import Columns, text
from jscr.importing.options import SecrOptions
from jscr.importing.secr_files import TABLES, read_captures, read_detectors
from jscr.importing.secr_mask import mask_space
from jscr.importing.secr_sources import Setup
from jscr.importing.secr_traps import Layout
from jscr.importing.sessions import join_sessions
from jscr.space.coordinates import is_geographic

OPTIONS = SecrOptions
_YEARS = range(1900, 2100)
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
_NOBODY = "NONE"  # secr's filler, which carries the number of occasions


@dataclass(frozen=True)
class _Session:
    """One session's tables, and what its captures show of the type of detector."""

    tables: dict[str, Any]
    repeats: list[int]  # the rows of an animal again at one detector on one occasion
    has_moves: bool  # whether any animal is at two detectors on one occasion
    last_capture: int | None  # its occasion, if nothing else shows how many there were


def convert(source: Path, options: SecrOptions, account: Account) -> Conversion:
    """Convert secr's files, given as the capture file or as their folder."""
    columns, path = Columns(TABLES, options, account), secr_sources.capture_file(source, options)
    table = read_captures(path, options.sheet, columns, spaced=False)
    every = secr_sources.sessions_of(table, options.session)
    setups = secr_sources.setups(source, path, every, options, account)
    has_sightings = any(setup.sightings for setup in setups.values())
    detector = _checked_detector(options.detector, has_sightings)
    layouts = _layouts(setups, len(every) > 1, detector, columns, options)
    if any(" " in name for layout in layouts.values() for name in layout.names):
        table = read_captures(path, options.sheet, columns, spaced=True)
    columns.check_given()
    labels = text(table, "session")
    account.leave_out((~pd.Index(labels).isin(setups)).sum(), "rows", "other sessions")
    account.notes += [*(x for own in layouts.values() for x in own.detectors.notes), *table.notes]
    sharing = Counter(file for setup in setups.values() for file in setup.sightings.values())
    sessions = {}
    for label, setup in setups.items():
        with account.of_session(label if len(setups) > 1 else "") as own:
            names, rows = layouts[label].names, table.take(labels == label)
            sightings = {
                key: secr_sightings.read_counts(file, columns, label, names, sharing[file] > 1)
                for key, file in setup.sightings.items()
            }
            sessions[label] = _session(
                rows, layouts[label], sightings, setup, detector, columns.reporting_to(own), options
            )
    observation = _observation(sessions, table.source, has_sightings, detector, account)
    if len(sessions) > 1:
        account.note_named(
            [
                f"{own.last_capture} in {label}"
                for label, own in sessions.items()
                if own.last_capture
            ],
            "No usage gives the number of occasions, so it is that of the last capture: {}. If "
            "trapping went on, give --occasions.",
        )
    are_years = all(label.isdecimal() and int(label) in _YEARS for label in sessions)
    years = list(map(int, sessions)) if are_years else None
    tables = join_sessions({label: own.tables for label, own in sessions.items()}, years, account)
    system = declared_system(Data(crs=options.crs, units=options.units))
    in_degrees = is_geographic(system) or any(x.detectors.is_in_degrees for x in layouts.values())
    masks = {label: setup.mask for label, setup in setups.items() if setup.mask}
    space = mask_space(masks, columns, in_degrees) if masks else {}
    marks = "known" if has_sightings else "all"
    model: dict[str, object] = {"observation": observation, "marks": marks}
    return Conversion(tables, {"units": options.units, "crs": options.crs}, model, space)


def _layouts(
    setups: dict[str, Setup],
    has_sessions: bool,
    detector: str | None,
    columns: Columns,
    options: SecrOptions,
) -> dict[str, Layout]:
    """Each session's detectors. `has_sessions` is whether the capture file has several."""
    places = {label: (setup.traps, setup.traps_sheet) for label, setup in setups.items()}
    files = {place: read_detectors(*place, columns) for place in dict.fromkeys(places.values())}
    first, layouts = next(iter(files.values()))[1], {}
    for label, place in places.items():
        detectors, covariates = files[place]
        file = detectors, secr_traps.with_names_of(first, covariates)
        with columns.account.of_session(label if len(setups) > 1 else ""):
            # A session imported alone keeps every detector, unless their names then repeat.
            repeats = has_sessions and not pd.Index(detectors["trap"].names).is_unique
            is_split = len(setups) > 1 or (repeats and detector not in ("polygon", "polygonx"))
            file = secr_traps.of_session(file, label) if is_split else file
            layouts[label] = secr_traps.read_layout(file, detector, options)
    if len({layout.detectors.is_in_degrees for layout in layouts.values()}) > 1:
        problem = "Some trap files have longitudes and latitudes, and others x and y."
        raise refusal("--traps", problem, "Give them all in one system.")
    return layouts


def _session(
    table: Table,
    layout: Layout,
    sightings: dict[str, np.ndarray],
    setup: Setup,
    detector: str | None,
    columns: Columns,
    options: SecrOptions,
) -> _Session:
    """Convert one session's rows of the capture file."""
    account, names = columns.account, layout.names
    captures, animals, last = _captures(table, names, layout.xy, layout.polygons, columns)
    traps, usage = secr_traps.traps_and_usage(layout, last, options, account)
    grids = {setup.sightings[key].name: grid for key, grid in sightings.items()}
    grids |= {} if usage is None else {layout.detectors.source: usage}
    occasions = _occasions(grids, last, len(names), table.source, setup.occasions)
    effort = np.ones((len(names), occasions)) if usage is None else usage
    used = secr_sightings.sighting_occasions(captures, sightings, setup, occasions, account)
    if sightings:
        animals = secr_sightings.marked_animals(animals, captures, used, account)
    seen = captures[captures["occasion"].between(used.start + 1, used.stop)]
    why = "made while marking, or on another occasion that is not used"
    account.leave_out(captures["count"].sum() - seen["count"].sum(), "captures", why)
    seen = _with_losses(seen, "unidentified" in sightings, account)
    encounters, repeats = _as_detected(seen, table.source, detector, account)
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
    if layout.polygons:
        tables = _of_search(tables, layout.polygons, layout.detectors.is_in_degrees)
    has_moves = encounters.duplicated(["individual", "occasion"]).any()
    is_counted = (
        bool(grids or setup.occasions) or len(table) > (text(table, "individual") != _NOBODY).sum()
    )
    return _Session(tables, repeats, has_moves, None if is_counted else occasions)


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


def _as_detected(
    captures: pd.DataFrame, source: str, detector: str | None, account: Account
) -> tuple[pd.DataFrame, list[int]]:
    """The encounters that the type of detector allows, and the rows that repeat one."""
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
    repeats = captures["row"][captures.duplicated(keys) | (captures["count"] > 1)]
    return captures.groupby(keys, as_index=False).agg(totals), repeats.tolist()


def _observation(
    sessions: dict[str, _Session],
    source: str,
    has_sightings: bool,
    detector: str | None,
    account: Account,
) -> str:
    """The observation model, which all the sessions share."""
    if detector in _OWN_MODELS:
        if detector == "single":
            account.imported.append("Single-catch traps are fitted as multi-catch, as in secr.")
        return _OWN_MODELS[detector]
    repeats = [row for own in sessions.values() for row in own.repeats]
    if detector is None and not has_sightings:
        moves = any(own.has_moves for own in sessions.values())
        account.notes.append(_inferred_detector_note(repeats, moves, source))
    elif approximation := _approximation_note(detector, has_sightings):
        account.notes.append(approximation)
    return "poisson" if has_sightings or detector == "count" or repeats else "binary"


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


def _inferred_detector_note(repeats: list[int], moves: bool, source: str) -> str:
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
