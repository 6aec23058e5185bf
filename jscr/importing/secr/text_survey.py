"""Reading a survey from secr's files of captures, detectors and sightings."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jscr.data import Table
from jscr.data.cells import Cells
from jscr.data.headings import bare, is_session
from jscr.data.joining import excess
from jscr.data.losses import check_deaths, read_deaths
from jscr.data.occasions import Occasions
from jscr.data.records import record_counts
from jscr.data.table import is_placeholder, positions, trap_positions
from jscr.faults import Faults, refusal, strictly
from jscr.importing.account import counted
from jscr.importing.columns import Columns, text
from jscr.importing.options import SecrOptions
from jscr.importing.secr import detectors, sources
from jscr.importing.secr.files import read_captures, read_detectors
from jscr.importing.secr.polygons import polygons_of, with_places
from jscr.importing.secr.sightings import read_counts
from jscr.importing.secr.sources import Setup
from jscr.importing.secr.survey import Marking, Session, Survey
from jscr.importing.secr.traps import (
    Layout,
    of_session,
    read_layout,
    traps_and_usage,
    with_names_of,
)

_NOBODY = "NONE"  # secr's filler, which carries the number of occasions


def read(source: Path, path: Path, columns: Columns, options: SecrOptions) -> Survey:
    """Read the capture file at `path`, and the others. `source` is that file or its folder."""
    account, sheet = columns.account, options.object or options.sheet
    table = read_captures(path, sheet, columns, spaced=False)
    every = sources.sessions_of(table, options.session)
    setups = sources.setups(source, path, every, options, account)
    has_sightings = any(setup.sightings for setup in setups.values())
    detector = detectors.checked(options.detector, has_sightings)
    layouts = _layouts(setups, len(every) > 1, detector, columns, options)
    if any(" " in name for layout in layouts.values() for name in layout.names):
        table = read_captures(path, sheet, columns, spaced=True)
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
                key: read_counts(file, columns, label, names, sharing[file] > 1)
                for key, file in setup.sightings.items()
            }
            sessions[label] = _session(
                rows, layouts[label], sightings, setup, columns.reporting_to(own), options
            )
    return Survey(sessions, every, detector)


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
        points, covariates = files[place]
        file = points, with_names_of(first, covariates)
        with columns.account.of_session(label if len(setups) > 1 else ""):
            # A session imported alone keeps every detector, unless their names then repeat.
            repeats = has_sessions and not pd.Index(points["trap"].names).is_unique
            is_split = len(setups) > 1 or (repeats and detector not in detectors.POLYGONS)
            file = of_session(file, label) if is_split else file
            layouts[label] = read_layout(file, detector, options)
    if len({layout.detectors.is_in_degrees for layout in layouts.values()}) > 1:
        problem = "Some trap files have longitudes and latitudes, and others x and y."
        raise refusal("--traps", problem, "Give them all in one system.")
    return layouts


def _session(
    table: Table,
    layout: Layout,
    sightings: dict[str, np.ndarray],
    setup: Setup,
    columns: Columns,
    options: SecrOptions,
) -> Session:
    """Read one session's rows of the capture file."""
    account, names = columns.account, layout.names
    captures, animals, last = _captures(table, names, layout.xy, layout.polygons, columns)
    traps, usage = traps_and_usage(layout, last, options, account)
    grids = {setup.sightings[key].name: grid for key, grid in sightings.items()}
    grids |= {} if usage is None else {layout.detectors.source: usage}
    occasions = _occasions(grids, last, len(names), table.source, setup.occasions)
    effort = np.ones((len(names), occasions)) if usage is None else usage
    is_counted = (
        bool(grids or setup.occasions) or len(table) > (text(table, "individual") != _NOBODY).sum()
    )
    marking = Marking(setup.marking_occasions, setup.markocc)
    return Session(
        table.source,
        traps,
        effort,
        captures,
        animals,
        layout.polygons,
        sightings,
        marking,
        not is_counted,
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
        table, died = _with_deaths(with_places(table), None, columns)
        trap, found = polygons_of(table.take(detected), polygons, account)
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
