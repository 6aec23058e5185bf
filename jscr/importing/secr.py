"""secr's capture and trap files, with its Tu and Tm files of sightings."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from jscr.data import Table
from jscr.data.joining import excess
from jscr.data.names import distinct_names, positions, trap_positions
from jscr.faults import Faults, listing, refusal
from jscr.importing.account import Account, counted
from jscr.importing.conversion import Conversion, wide
from jscr.importing.options import SecrOptions
from jscr.importing.secr_files import read_captures, read_detectors, read_sightings

_NAMES = {
    "captures": "capt",
    "traps": "trap|detector",
    "unmarked": "^tu|tu$",
    "unidentified": "^tm|tm$",
}
_NOBODY = "NONE"  # secr's filler, which carries the number of occasions


def convert(source: Path, options: SecrOptions, account: Account) -> Conversion:
    files = _files(source, options, account)
    faults = Faults()
    detectors, covariates = read_detectors(files["traps"], options)
    distinct_names(detectors, "trap", faults)
    names, xy, usage = detectors["trap"].names, detectors.points(faults), _usage(detectors, faults)
    faults.raise_any()
    table = _in_session(read_captures(files["captures"], options), options.session, account)
    account.notes += [*detectors.notes, *table.notes]
    captures, animals, last = _captures(table, names, xy, account)
    sightings: dict[str, np.ndarray] = {
        key: _sightings(
            read_sightings(files[key], options), table["session"].name_at(0), len(names)
        )
        for key in ("unmarked", "unidentified")
        if key in files
    }
    grids = {files[key].name: grid for key, grid in sightings.items()}
    occasions = _occasions(
        grids | ({} if usage is None else {detectors.source: usage}), last, len(names), table.source
    )
    effort = np.ones((len(names), occasions)) if usage is None else usage
    traps = pd.DataFrame({"trap": names, "x": xy[:, 0], "y": xy[:, 1]})
    traps = traps.join(covariates.covariates().rename(columns={n: f"{n}_2" for n in traps}))

    marking = _marking_occasions(captures, sightings, options.marking_occasions, occasions, account)
    if sightings:
        animals = _without_removed(animals, captures, marking, account)
    seen = captures[captures["occasion"] > marking]
    _tell(captures, seen, sightings, marking, effort, account)
    encounters = seen.groupby(["individual", "trap", "occasion"]).size().reset_index(name="count")
    tables = {
        "traps": traps,
        "effort": wide(names, effort[:, marking:], marking + 1),
        "encounters": encounters.assign(trap=names[encounters["trap"]]),
        "individuals": animals,
        **_sighting_tables(sightings, names, marking),
    }
    is_binary = not sightings and (encounters["count"] == 1).all()
    if is_binary:
        account.notes.append(
            "No animal has two records at one detector on one occasion, so observation is binary, "
            "as for proximity detectors. For traps that hold an animal, that is an approximation."
        )
    model = {
        "observation": "binary" if is_binary else "poisson",
        "marks": "known" if sightings else "all",
    }
    return Conversion(tables, {"units": options.units, "crs": options.crs}, dict(model))


def _files(source: Path, options: SecrOptions, account: Account) -> dict[str, Path]:
    """Those that are given, and those whose names show what they are."""
    folder = source if source.is_dir() else source.parent
    given = {"captures": None if source.is_dir() else source}
    given |= {key: getattr(options, key) for key in ("traps", "unmarked", "unidentified")}
    files = {key: path for key, path in given.items() if path}
    texts = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in (".txt", ".csv")]
    for key in (key for key in _NAMES if key not in files):
        taken = {path.resolve() for path in files.values()}
        found = [
            p for p in texts if re.search(_NAMES[key], p.stem.lower()) and p.resolve() not in taken
        ]
        is_needed = key in ("captures", "traps")
        how = "in place of the folder" if key == "captures" else f"with --{key}"
        if not is_needed and not source.is_dir():
            account.leave_out(
                len(found), "files", f"{listing(p.name for p in found)}, not given {how}"
            )
        elif len(found) == 1:
            files[key] = found[0]
        elif found or is_needed:
            which = f"any of {listing(path.name for path in found)}" if found else "none of these"
            raise refusal(str(folder), f"The file of {key} could be {which}.", f"Give it {how}.")
    if "unidentified" in files and "unmarked" not in files:
        problem = "Sightings of marked animals need those of the unmarked beside them."
        raise refusal(files["unidentified"].name, problem, "Give secr's Tu file with --unmarked.")
    read = (f"{files[key].name} ({key})" for key in _NAMES if key in files)
    account.imported.append(f"The files are {listing(read)}.")
    return files


def _usage(detectors: Table, faults: Faults) -> np.ndarray | None:
    """A number for each occasion, or digits that are run together."""
    if not (columns := detectors.others):
        return None
    texts = detectors[columns[0]].names
    if len(columns) == 1 and all(re.fullmatch("[01]{2,}", text) for text in texts):
        uneven = np.array([len(text) != len(texts[0]) for text in texts])
        problem = f"The usage is not for {len(texts[0])} occasions, as the first detector's is."
        detectors.report(faults, uneven, lambda _: problem, "Give a 0 or a 1 for each occasion.")
        return None if uneven.any() else np.array([list(text) for text in texts], dtype=float)
    return np.column_stack([detectors.amounts(at, faults, whole=False) for at in columns])


def _in_session(table: Table, session: str | None, account: Account) -> Table:
    labels = table["session"].names
    sessions = list(pd.unique(labels))
    if (session is None and len(sessions) > 1) or session not in (None, *sessions):
        problem = f"It has the sessions {listing(sessions, 30)}, and a fit is of one."
        raise refusal(table.source, problem, "Choose one of them with --session.")
    kept = labels == (session or sessions[0])
    account.leave_out((~kept).sum(), "rows", "other sessions")
    return table.take(kept)


def _captures(
    table: Table, traps: np.ndarray, xy: np.ndarray, account: Account
) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """A row for each detection; the animals with their covariates; and the last occasion."""
    faults = Faults()
    occasion = table.numbers("occasion", faults)
    problem = "The occasion is not a whole number."
    table.report(faults, occasion % 1 > 0, lambda _: problem, "Number the occasions from 1.")
    is_animal = table.names("individual", faults) != _NOBODY
    faults.raise_any()
    last = int(np.abs(occasion).max())
    account.leave_out((~is_animal).sum(), "rows", f"{_NOBODY}, which is no animal")
    table, occasion = table.take(is_animal), occasion[is_animal]
    detected = occasion != 0  # occasion 0 lists a marked animal that was never seen
    trap, roles = _detectors(table.take(detected), traps, xy, faults)
    faults.raise_any()
    individual = table["individual"].names
    captures = pd.DataFrame(
        {
            "individual": individual[detected],
            "trap": trap,
            "occasion": np.abs(occasion[detected]).clip(max=2**31).astype(int),
            "removed": occasion[detected] < 0,
        }
    )
    if len(removed := pd.unique(individual[occasion < 0])):
        account.notes.append(
            f"The models have no losses, but these died or were removed: {listing(removed)}."
        )
    covariates = (
        replace(table, roles=roles).covariates().drop(columns="individual", errors="ignore")
    )
    animals = covariates.groupby(pd.Series(individual, name="individual")).first().reset_index()
    return captures, animals, last


def _detectors(
    table: Table, traps: np.ndarray, xy: np.ndarray, faults: Faults
) -> tuple[np.ndarray, dict[str, int]]:
    """Each row's detector, by name or by x and y, and the roles that the columns then have."""
    at = table.roles["detector"]
    if table.others and len(pd.unique(places := xy @ [1, 1j])) == len(xy):
        by_place = replace(table, roles=table.roles | {"x": at, "y": at + 1})
        found = pd.Index(places).get_indexer(by_place.points(Faults()) @ [1, 1j])
        if (found >= 0).sum() > (positions(table["detector"].names, traps) >= 0).sum() or (
            found >= 0
        ).all():
            problem = "No detector is at this x and y."
            table.report(faults, found < 0, lambda _: problem, "Give those of the trap file.")
            return found, by_place.roles
    return trap_positions(replace(table, roles={"trap": at}), traps, faults), table.roles


def _sightings(table: Table, session: str, traps: int) -> np.ndarray:
    """(traps, occasions). The format has no names, so its rows follow the trap file."""
    labels, faults = table["session"].names, Faults()
    if len(set(labels)) > 1:
        table = table.take((labels == session) | (labels == f"S{session}"))
    if len(table) != traps:
        problem = (
            f"It has {len(table):,} rows for session {session}, and there are {traps:,} detectors."
        )
        raise refusal(table.source, problem, "Give a row for each, in the order of the trap file.")
    counts = np.column_stack([table.amounts(at, faults, whole=True) for at in table.others])
    faults.raise_any()
    return counts.astype(int)


def _occasions(grids: dict[str, np.ndarray], last: int, traps: int, captures: str) -> int:
    numbers = {source: grid.shape[1] for source, grid in grids.items()}
    occasions = max([last, *numbers.values()])
    if problem := excess(traps, occasions):
        raise refusal(captures, problem, "Number the occasions from 1.")
    for source, number in numbers.items():
        if number < occasions:
            problem = f"It has {counted(number, 'occasions')}, and another file has {occasions:,}."
            raise refusal(source, problem, "Give a value for each occasion.")
    return occasions


def _marking_occasions(
    captures: pd.DataFrame,
    sightings: dict[str, np.ndarray],
    given: int | None,
    occasions: int,
    account: Account,
) -> int:
    """How many occasions at the start were for marking. The files do not say, but may show it."""
    option = "--marking-occasions"
    if not sightings:
        if given:
            raise refusal(option, "There are no sightings.", "Give the Tu file with --unmarked.")
        return 0
    quiet = int((np.vstack(list(sightings.values())).sum(axis=0).cumsum() == 0).sum())
    if given is not None:
        if given > min(quiet, occasions - 1):
            problem = f"It is {given}, and there are sightings from occasion {quiet + 1}."
            raise refusal(option, problem, "Count only the occasions before the sightings began.")
        return given
    last_new = captures.groupby("individual")["occasion"].min().max()
    if quiet and not (last_new == quiet < occasions):
        problem = f"No unmarked animal was sighted on the first {counted(quiet, 'occasions')}."
        raise refusal(option, problem, "Say how many of them were for marking, which may be 0.")
    account.notes.append(
        f"Marking is taken to have ended on occasion {quiet}, the last with a new animal and "
        f"before any sighting; {option} decides."
        if quiet
        else "Every occasion has sightings, so the marked animals are taken to be those in the "
        'capture file. If there may be others, set marks = "unknown" and max_marked.'
    )
    return quiet


def _without_removed(
    animals: pd.DataFrame, captures: pd.DataFrame, marking: int, account: Account
) -> pd.DataFrame:
    gone = captures["individual"][captures["removed"] & (captures["occasion"] <= marking)]
    account.leave_out(gone.nunique(), "animals", "removed before the sightings began")
    return animals[~animals["individual"].isin(gone)]


def _sighting_tables(
    sightings: dict[str, np.ndarray], traps: np.ndarray, marking: int
) -> dict[str, pd.DataFrame]:
    tables = {}
    if (counts := sightings.get("unmarked")) is not None:
        tables["counts"] = wide(traps, counts[:, marking:], marking + 1)
    if (counts := sightings.get("unidentified")) is not None:
        trap, occasion = np.nonzero(counts)
        columns = {"trap": traps[trap], "occasion": occasion + 1, "count": counts[trap, occasion]}
        tables["unidentified"] = pd.DataFrame(columns)
    return tables


def _tell(
    captures: pd.DataFrame,
    seen: pd.DataFrame,
    sightings: dict[str, np.ndarray],
    marking: int,
    effort: np.ndarray,
    account: Account,
) -> None:
    traps, occasions = effort.shape
    account.imported += [
        f"{counted(traps, 'detectors')}, on occasions {marking + 1} to {occasions}.",
        f"{counted(len(seen), 'detections')} of "
        f"{counted(seen['individual'].nunique(), 'animals')}.",
        *(
            f"{counted(counts.sum(), 'sightings')} of {key} animals."
            for key, counts in sightings.items()
        ),
    ]
    why = "made while marking, which is not modelled; the animals are listed as marked"
    account.leave_out(len(captures) - len(seen), "captures", why)
    if marking:
        account.notes.append(
            "Marked animals are taken to be spread over the state space like all others. Those "
            "caught in these traps live near them, so a wide buffer will bias the estimate."
        )
