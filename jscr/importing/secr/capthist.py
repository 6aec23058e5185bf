"""Reading a survey from secr's capthist: an array of animals, occasions and detectors.

Its traps, their usage, the covariates and any sightings are attributes. See secr's help on
`capthist` and `traps`.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from jscr.data import Table
from jscr.data.areas import holders
from jscr.data.cells import text_of
from jscr.data.headings import is_session
from jscr.data.r_files import RValue, is_r_file, read_r_file
from jscr.data.r_tables import columns_of, is_table, matrix_of, row_names
from jscr.data.reading import from_frame, noting_factors
from jscr.data.sheets import read_content
from jscr.faults import InputError, listing, refusal
from jscr.importing.account import Account, counted
from jscr.importing.options import SecrOptions, flag
from jscr.importing.secr import detectors
from jscr.importing.secr.saved import candidates, choose, saved_sessions
from jscr.importing.secr.sources import check_wanted
from jscr.importing.secr.survey import Marking, Session, Survey
from jscr.importing.secr.traps import Layout, described_traps, read_layout
from jscr.importing.sessions import check_labels

_FOR_TEXT = (
    *("traps", "traps_sheet", "sheet", "columns", "usage", "occasions"),
    *("unmarked", "unidentified", "marking_occasions", "markocc"),
)
_SIGHTINGS = {"Tu": "unmarked", "Tm": "unidentified"}
_UNUSED = {"Tn": "of unknown mark status (Tn)", "nontarget": "of other species (nontarget)"}


def find(path: Path, options: SecrOptions, account: Account) -> RValue | None:
    """The capthist to import. None if the file is text, or has the captures as a data frame."""
    if not is_r_file(content := read_content(path, "captures")):
        return None
    file = read_r_file(content, path.name, options.encoding)
    named = file.objects.get(options.object) if options.object else None
    if named and is_table(named):
        return None
    if not (saved := choose(file, options.object, "capthist", "--object")):
        if file.find(lambda value: is_table(value) and {"mask", "traps"}.isdisjoint(value.classes)):
            return None
        raise file.lacking("capthist")
    if not options.mask and not options.mask_object:
        masks = list(candidates(file, "mask"))
        account.leave_out_named(masks, "masks", "not given with --mask-object")
    return saved


def read(saved: RValue, options: SecrOptions, account: Account) -> Survey:
    """Read the capthist's sessions, or the one that the options name."""
    for name in (name for name in _FOR_TEXT if getattr(options, name) not in (None, (), {})):
        problem = f"It is for secr's text files, and {saved.source} is a capthist."
        raise refusal(flag(name), problem, "Leave it out, and change the capthist in R if need be.")
    parts = saved_sessions(saved, "capthist")
    every = [label.strip() or str(number) for number, (label, _) in enumerate(parts, start=1)]
    check_labels(every, saved.source)
    check_wanted(options.session, every, saved.source)
    wanted = {
        label: part
        for label, (_, part) in zip(every, parts, strict=True)
        if options.session in (None, label)
    }
    account.imported.append(f"The capthist is that of {saved.source}.")
    account.leave_out_named([x for x in every if x not in wanted], "sessions", "not asked for")
    detector, sessions = _detector(list(wanted.values()), saved.source, options, account), {}
    for label, part in wanted.items():
        with account.of_session(label if len(wanted) > 1 else "") as own:
            part.source = saved.source
            sessions[label] = _session(part, detector, options, own)
    if len({bool(session.sightings) for session in sessions.values()}) > 1:
        problem = "Only some sessions have sightings, and one model must serve them all."
        raise refusal(saved.source, problem, "Import them apart, with --session.")
    account.notes += saved.file.notes
    return Survey(sessions, every, detector)


def _detector(
    sessions: list[RValue], source: str, options: SecrOptions, account: Account
) -> str | None:
    """The one type of detector. With sightings it is that of the sighting occasions."""
    types, has_sightings = [], False
    for session in sessions:
        traps = _traps(session, source)
        own, markocc = traps.texts("detector"), _markocc(traps, source)
        if "telemetry" in own and len(set(own)) > 1:
            problem = "It has telemetry, which cannot be imported with the captures."
            remedy = "Save it as before addTelemetry, and give the fixes as [data] telemetry."
            raise refusal(source, problem, remedy)
        has_sightings |= markocc is not None
        if markocc and len(own) == len(markocc):
            own = [kind for kind, is_marking in zip(own, markocc, strict=True) if not is_marking]
        types += [kind.casefold() for kind in own]
    found = list(dict.fromkeys(types))
    for kind in found:
        detectors.checked(kind, False, source)
    if options.detector:
        given = detectors.checked(options.detector, has_sightings)
        if any((given in detectors.POLYGONS) != (kind in detectors.POLYGONS) for kind in found):
            problem = f"It is {given}, and the capthist's detectors are {listing(found)}."
            raise refusal("--detector", problem, "Points cannot stand for polygons: leave it out.")
        if found != [given]:
            account.notes.append(f"The detectors are taken for {given}, and not {listing(found)}.")
        return given
    if len(found) != 1:
        problem = f"Its detectors are of the types {listing(found) or 'NULL'}, and a fit has one."
        raise refusal(source, problem, "Give --detector, or a capthist with one type.")
    account.imported.append(f"The detectors' type is {found[0]}.")
    return detectors.checked(found[0], has_sightings, source)


def _traps(session: RValue, source: str) -> RValue:
    traps = session.attributes.get("traps")
    if traps is None or not is_table(traps):
        problem = "The capthist has no traps, so it does not say where the animals were."
        raise refusal(source, problem, "Make it with traps, in secr's make.capthist.")
    traps.source = f"the traps of {source}"
    return traps


def _markocc(traps: RValue, source: str) -> tuple[int, ...] | None:
    """1 for each marking occasion and 0 for sighting. None if there is no sighting occasion."""
    codes = traps.attributes["markocc"].values() if "markocc" in traps.attributes else np.ones(0)
    if len(others := np.flatnonzero((codes != 0) & (codes != 1))):
        problem = f"On occasion {listing(others + 1)}, markocc says that no marks were read."
        raise refusal(source, problem, "Leave those occasions out, with secr's subset.")
    return None if codes.all() else tuple(map(int, codes))


def _session(
    session: RValue, detector: str | None, options: SecrOptions, account: Account
) -> Session:
    source, traps = session.source, _traps(session, session.source)
    layout = _layout(traps, detector, options, account)
    counts = _counts(session, len(layout.names))
    shape = counts.shape[:0:-1]
    usage = _grid(traps, "usage", shape, whole=False)
    described = described_traps(layout, pd.DataFrame(), usage, account)
    markocc, sightings = _markocc(traps, source), {}
    if markocc:
        grids = {key: _grid(session, name, shape) for name, key in _SIGHTINGS.items()}
        sightings = {key: grid.astype(int) for key, grid in grids.items() if grid is not None}
        if "unmarked" not in sightings:
            problem = "It has sighting occasions, and no counts of unmarked animals (Tu)."
            raise refusal(source, problem, "Add them with secr's addSightings.")
    for name in (name for name in _UNUSED if name in session.attributes):
        total = int(np.nansum(session.attributes[name].values()))
        account.leave_out(total, "records", _UNUSED[name])
    animals = _animals(session, len(counts), account)
    captures = _captures(session, counts, animals["individual"].to_numpy(object), layout)
    if not sightings:
        is_seen = counts.any(axis=(1, 2))
        account.leave_out_named(animals["individual"][~is_seen], "animals", "never detected")
        animals = animals[is_seen]
    effort = np.ones(shape) if usage is None else usage
    marking = Marking(markocc=markocc)
    return Session(
        source, described, effort, captures, animals, layout.polygons, sightings, marking
    )


def _layout(traps: RValue, detector: str | None, options: SecrOptions, account: Account) -> Layout:
    """Polygons have a row for each corner, and their usage and covariates one for each level."""
    points, names = columns_of(traps, account.notes).iloc[:, :2], np.array(row_names(traps), object)
    if points.shape[1] < 2 or len(points) != len(names):
        raise _invalid(traps.source, "They need an x and a y for each detector.")
    owners = np.arange(len(names))
    if detector in detectors.POLYGONS:
        polygon = traps.attributes.get("polyID")
        if polygon is None or len(polygon.values()) != len(names):
            raise _invalid(traps.source, "They are polygons, and no polyID tells them apart.")
        levels, owners = np.unique(polygon.values(), return_inverse=True)
        labels = polygon.texts("levels")
        names = np.array([labels[int(x) - 1] if labels else text_of(x) for x in levels], object)
    order = np.argsort(owners, kind="stable")
    frame = pd.DataFrame({"trap": names[owners]}).join(points)
    table = from_frame(frame, traps.source).with_roles(trap=0, x=1, y=2).take(order)
    covariates = _covariates(traps, len(names), "detectors", account).take(owners[order])
    if varying := traps.attributes.get("timevaryingcov"):
        limit = "jscr's covariates vary by trap or by occasion, so {} cannot be in a formula."
        account.note_named(varying.texts("names"), limit)
    return read_layout((table, covariates), detector, options)


def _counts(session: RValue, traps: int) -> np.ndarray:
    """The array (animals, occasions, traps), in which a death is negative."""
    counts, source = session.values(), session.source
    if session.kind == "text" or not (np.isfinite(counts) & (counts == np.round(counts))).all():
        raise _invalid(source, "Some of its entries are missing, or are not whole numbers.")
    hold_animals = {"multi", "single"}.issuperset(_traps(session, source).texts("detector"))
    if counts.ndim == 2 and hold_animals and np.abs(counts).max(initial=0) <= traps:
        # Before secr 3.0, an entry was the number of the trap that held the animal.
        is_held = np.abs(counts)[..., None] == np.arange(1, traps + 1)
        counts = np.sign(counts)[..., None] * is_held
    if counts.ndim != 3 or counts.shape[2] != traps or not counts.shape[1]:
        sizes = " x ".join(map(str, counts.shape))
        raise _invalid(source, f"It is {sizes}, and not animals x occasions x {traps} detectors.")
    return counts


def _grid(
    owner: RValue, name: str, shape: tuple[int, ...], whole: bool = True
) -> np.ndarray | None:
    """An attribute that is a matrix (traps, occasions), if there is one."""
    saved = owner.attributes.get(name)
    if saved is None or (saved.kind == "number" and not saved.values().size):
        return None
    if name in _SIGHTINGS and not is_table(saved):
        problem = f"Its {name} is only a total, and jscr needs to know where and when they were."
        raise refusal(owner.source, problem, "Give secr a matrix of detectors by occasions.")
    grid = matrix_of(saved)
    if grid.shape != shape:
        sizes = "{} x {}, for {} detectors and {} occasions".format(*grid.shape, *shape)
        raise _invalid(owner.source, f"The {name} is {sizes}.")
    if not (np.isfinite(grid) & (grid >= 0)).all() or (whole and (grid % 1).any()):
        fractions = ", fractional" * whole
        raise _invalid(owner.source, f"Some of the {name} is missing{fractions} or negative.")
    return grid


def _covariates(owner: RValue, rows: int, things: str, account: Account) -> Table:
    saved = owner.attributes.get("covariates")
    frame = columns_of(saved, account.notes) if saved and is_table(saved) else pd.DataFrame()
    if frame.empty:
        frame = pd.DataFrame(index=pd.RangeIndex(rows))
    if len(frame) != rows:
        problem = f"It has {counted(len(frame), 'rows')} of covariates for {counted(rows, things)}."
        raise _invalid(owner.source, problem)
    table = noting_factors(from_frame(frame, owner.source), frame)
    account.notes += table.notes
    return replace(table, notes=())


def _animals(session: RValue, number: int, account: Account) -> pd.DataFrame:
    names = pd.Series(list(map(text_of, row_names(session))), name="individual", dtype=object)
    if names.duplicated().any() or (names == "").any():
        repeated = listing(map(repr, pd.unique(names[names.duplicated() | (names == "")])))
        raise _invalid(session.source, f"Each animal needs a name of its own, unlike {repeated}.")
    covariates = _covariates(session, number, "animals", account).covariates()
    taken = ["individual", *filter(is_session, covariates)]
    covariates = covariates.rename(columns={name: f"{name}_2" for name in taken})
    if len(covariates.columns):
        account.imported.append(f"The animals' covariates are {listing(covariates.columns)}.")
    return names.to_frame().join(covariates)


def _captures(
    session: RValue, counts: np.ndarray, names: np.ndarray, layout: Layout
) -> pd.DataFrame:
    trap, occasion, animal = np.nonzero(counts.T)  # the order of secr's detectedXY
    entries = counts[animal, occasion, trap]
    captures = pd.DataFrame(
        {
            "individual": pd.Series(names[animal], dtype=object),
            "trap": trap,
            "occasion": occasion + 1,
            "removed": entries < 0,
            "count": np.abs(entries).astype(int),
            "row": animal + 1,
        }
    )
    if not layout.polygons:
        return captures
    captures = captures.loc[captures.index.repeat(captures["count"])].reset_index(drop=True)
    saved = session.attributes.get("detectedXY")
    xy = matrix_of(saved)[:, :2] if saved and len(captures) else np.zeros((0, 2))
    if xy.shape != (len(captures), 2):
        problem = f"It has {len(captures):,} detections, and the places of {len(xy):,}."
        raise _invalid(session.source, problem)
    point, polygon = holders(list(layout.polygons.values()), xy)
    if astray := len(xy) - (captures["trap"].to_numpy()[point] == polygon).sum():
        raise _invalid(session.source, f"Of its detections, {astray:,} lie outside their polygons.")
    return captures.assign(x=xy[:, 0], y=xy[:, 1], count=1)


def _invalid(source: str, problem: str) -> InputError:
    return refusal(source, problem, "Correct it in R, where secr's verify finds such faults.")
