"""secr's mark-resight surveys: the counts in Tu and Tm, and which occasions were for sighting."""

from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from jscr.data.table import positions
from jscr.faults import Faults, listing, refusal
from jscr.importing.account import Account, counted, wide
from jscr.importing.columns import Columns
from jscr.importing.secr.files import read_sightings
from jscr.importing.secr.survey import Marking
from jscr.shell import pasteable

_USUAL_SIGHTINGS = 5  # an occasion with none is then unlikely to be chance


def read_counts(
    path: Path, columns: Columns, session: str, traps: np.ndarray, is_shared: bool
) -> np.ndarray:
    """Read counts (traps, occasions), in the trap file's order unless labelled by trap.

    If the file `is_shared` by several sessions, its labels must say whose each row is.
    """
    table, faults = read_sightings(path, columns), Faults()
    labels = table["session"].names
    is_numbered = list(labels) == [str(n + 1) for n in range(len(labels))]
    if not is_shared and sorted(labels) == sorted(traps) and not is_numbered:
        table = table.take(positions(traps, labels))
    elif is_shared or 1 < len(set(labels)) < len(labels):
        table = table.take((labels == session) | (labels == f"S{session}"))
    if len(table) != len(traps):
        problem = (
            f"It has {len(table):,} rows for session {session}, and there are {len(traps):,} "
            "detectors."
        )
        first = ", that starts with its session" * is_shared
        remedy = f"Give a row for each{first}, in the order of the trap file."
        raise refusal(table.source, problem, remedy)
    occasions = list(table.others)
    # Another session may have had more occasions.
    while len(table) < len(labels) and len(occasions) > 1 and table[occasions[-1]].missing.all():
        occasions.pop()
    counts = np.column_stack([table.amounts(at, faults, whole=True) for at in occasions])
    faults.raise_any()
    return counts.astype(int)


def sighting_occasions(
    captures: pd.DataFrame,
    sightings: dict[str, np.ndarray],
    known: Marking,
    occasions: int,
    account: Account,
) -> range:
    """The positions of the occasions to fit: all, or one run in which no marks were put on."""
    if not sightings:
        if known.first or 0 in (known.markocc or ()):
            option = "--markocc" if known.markocc else "--marking-occasions"
            raise refusal(option, "There are no sightings.", "Give the Tu file with --unmarked.")
        return range(occasions)
    totals = np.vstack(list(sightings.values())).sum(axis=0)
    first_seen = captures.groupby("individual")["occasion"].min().to_numpy()
    if known.markocc is not None:
        used = _longest_run(known, totals, account)
    else:
        marking = _marking_at_start(first_seen, totals, known.first, account)
        used = range(marking, occasions)
        _check_later_marking(first_seen, totals, used, account)
    if used.start:
        account.notes.append(
            "Marked animals are taken to be spread over the state space like all others. Those "
            "caught in these traps live near them, so a wide buffer will bias the estimate."
        )
    return used


def marked_animals(
    animals: pd.DataFrame, captures: pd.DataFrame, used: range, account: Account
) -> pd.DataFrame:
    """Keep the animals that carried marks on the occasions that are fitted."""
    gone = captures["individual"][captures["removed"] & (captures["occasion"] <= used.start)]
    account.leave_out(gone.nunique(), "animals", "removed before the sightings began")
    first_seen = captures.groupby("individual")["occasion"].min()
    later = first_seen.index[first_seen > used.stop]
    account.leave_out(len(later), "animals", "marked after the sightings that are used")
    return animals[~animals["individual"].isin([*gone, *later])]


def sighting_tables(
    sightings: dict[str, np.ndarray], traps: np.ndarray, used: range, account: Account
) -> dict[str, pd.DataFrame]:
    """The tables of unmarked counts and unidentified sightings, on the occasions used."""
    tables = {}
    for key, counts in ((key, counts[:, used]) for key, counts in sightings.items()):
        account.imported.append(f"{counted(counts.sum(), 'sightings')} of {key} animals.")
        if key == "unmarked":
            tables["counts"] = wide(traps, counts, used.start + 1)
        else:
            trap, at = np.nonzero(counts)
            where = {"trap": traps[trap], "occasion": at + used.start + 1}
            tables[key] = pd.DataFrame({**where, "count": counts[trap, at]})
    return tables


def _longest_run(known: Marking, totals: np.ndarray, account: Account) -> range:
    marking = np.array(known.markocc, dtype=bool)
    if known.first is not None:
        raise refusal("--markocc", "--marking-occasions is given too.", "Give only one.")
    if len(marking) != len(totals) or marking.all():
        remedy = f"Give a 1 or a 0 for each of the {len(totals)} occasions, and at least one 0."
        raise refusal("--markocc", f"Found {listing(marking.astype(int), 50)}.", remedy)
    if len(wrong := np.flatnonzero(marking & (totals > 0))):
        problem = f"There are sightings on occasion {listing(wrong + 1)}."
        raise refusal("--markocc", problem, "Give 0 for each sighting occasion.")
    groups = groupby(range(len(marking)), marking.__getitem__)
    runs = [list(run) for is_marking, run in groups if not is_marking]
    longest = max(reversed(runs), key=len)
    why = "more animals were marked in between, and a fit takes the marked to stay the same"
    others = [at + 1 for run in runs if run is not longest for at in run]
    account.leave_out_named(others, "sighting occasions", why)
    return range(longest[0], longest[-1] + 1)


def _marking_at_start(
    first_seen: np.ndarray, totals: np.ndarray, given: int | None, account: Account
) -> int:
    """How many occasions at the start were for marking. The files do not say, but may show it."""
    option, quiet = "--marking-occasions", int((totals.cumsum() == 0).sum())
    if given is not None:
        if given > min(quiet, len(totals) - 1):
            problem = f"It is {given}, and there are sightings from occasion {quiet + 1}."
            remedy = "Count only the occasions before the sightings began, or give --markocc."
            raise refusal(option, problem, remedy)
        return given
    if quiet and not (first_seen.max(initial=0) == quiet < len(totals)):
        _check_later_marking(first_seen, totals, range(quiet, len(totals)), account)
        problem = f"No unmarked animal was sighted on the first {counted(quiet, 'occasions')}."
        raise refusal(option, problem, "Say how many of them were for marking, which may be 0.")
    account.notes.append(
        f"Marking is taken to have ended on occasion {quiet}, the last with a new animal and "
        f"before any sighting; {option} decides."
        if quiet
        else "The first occasion has sightings, so the marked animals are taken to be those in the "
        'capture file. If there may be others, set marks = "unknown" and max_marked.'
    )
    return quiet


def _check_later_marking(
    first_seen: np.ndarray, totals: np.ndarray, used: range, account: Account
) -> None:
    quiet = [at + 1 for at in used if not totals[at]]
    new = sorted(set(first_seen[first_seen > used.start].tolist())) if used.start else []
    remedy = "Say which occasions were for marking (1) and for sighting (0) with --markocc"
    if again := [number for number in quiet if number in new]:
        marks = ",".join(str(int(n < used.start or n + 1 in again)) for n in range(len(totals)))
        problem = (
            f"Occasion {listing(again)} has new animals and no sighting in Tu or Tm, as if it were "
            "for marking."
        )
        raise refusal(
            "--marking-occasions", problem, f"{remedy}, as in --markocc {pasteable(marks)}."
        )
    if len(used) and totals[used].mean() >= _USUAL_SIGHTINGS:
        account.note_named(
            quiet, f"Occasion {{}} has no sighting, and may be for marking. {remedy}."
        )
    account.note_named(
        new, "Animals first appear on sighting occasion {}, and are taken as marked from the start."
    )
