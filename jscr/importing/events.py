"""Selecting camera records by species, and reducing them to independent events.

Events are a DataFrame with a row for each named animal in an event, and one for all its other
animals. Its columns are trap, camera, event, moment, until, individual (or ""), animals, companions
(whether they appear only in a named animal's count) and row.
"""

import re
import unicodedata
from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import TypeVar

import numpy as np
import pandas as pd

from jscr.data import Table
from jscr.data.records import record_counts
from jscr.data.table import is_placeholder
from jscr.faults import Faults, listing, nearest, refusal, suggestion
from jscr.importing.account import Account, counted
from jscr.importing.columns import text
from jscr.importing.options import CameraOptions

_BETWEEN_NAMES = re.compile(r"_&_|\|")  # camtrapR's, and Camtrap DP's
_MAYBE_BETWEEN_NAMES = re.compile(r"\s*(?:[,;&+/]|\band\b)\s*")
Kind = TypeVar("Kind", bound=CameraOptions)
_MAX_SHOWN = 50
_TYPO_SIMILARITY = 0.85


def group_sizes(table: Table, faults: Faults, account: Account) -> np.ndarray:
    """Each row's number of animals, which is 1 where it is missing."""
    count = record_counts(table, faults)
    faults.raise_any()
    account.leave_out((count == 0).sum(), "rows", "a count of 0")
    if "count" in table and (missing := table["count"].missing.sum()):
        account.notes.append(
            f"{table.heading('count')} is missing in {counted(missing, 'rows')}, and taken as 1."
        )
    return count


def identities(table: Table, account: Account) -> pd.Series:
    """The animals' names, indexed by row position. A row may have several, or none."""
    codes, cells = pd.factorize(text(table, "individual"))
    known = set(cells)

    def split(cell: str) -> list[str]:
        parts = _MAYBE_BETWEEN_NAMES.split(cell)
        if not (all(parts) and known.issuperset(parts)):
            parts = _BETWEEN_NAMES.split(cell)
        return [name for name in map(str.strip, parts) if name and not is_placeholder(name)]

    names = pd.Series([split(cell) for cell in cells], dtype=object)
    placeholders, several = list(filter(is_placeholder, cells)), [len(found) > 1 for found in names]
    account.note_named(placeholders, "These are taken to name no animal: {}.")
    account.note_named(cells[several], "Each of these is several animals: {}.")
    account.note_named(
        [name for found in names for name in found if re.search(r"[,;&]| and ", name)],
        "Each of these is taken for one animal: {}. Put | between the names of several.",
    )
    has_name = np.array([bool(found) for found in names], dtype=bool)[codes]
    return names[codes[has_name]].set_axis(np.flatnonzero(has_name)).explode()


def as_events(rows: pd.DataFrame, names: pd.Series, animals: pd.Series) -> pd.DataFrame:
    """Make one event of the rows of each `sighting`. Its size in `animals` includes the named."""
    firsts = {"camera": "first", "event": "first", "moment": "min", "until": "max", "row": "min"}
    sightings = rows.groupby("sighting").agg(firsts)
    named = pd.DataFrame({"sighting": rows["sighting"].reindex(names.index), "individual": names})
    named = named.dropna().drop_duplicates().astype({"sighting": int})
    others = animals - named.groupby("sighting").size().reindex(animals.index, fill_value=0)
    has_own_row = sightings.index.isin(rows["sighting"][~rows.index.isin(names.index)])
    unnamed = sightings.assign(individual="", animals=others, companions=~has_own_row)
    named = named.join(sightings, on="sighting").assign(animals=1, companions=False)
    both = [named.drop(columns="sighting"), unnamed[unnamed["animals"] > 0]]
    return pd.concat([part for part in both if len(part)] or both, ignore_index=True)


def without_marks(table: Table, setting: str, options: Kind, account: Account) -> Kind:
    """Default to --marks none, for an export whose `setting` says animals are not identifiable."""
    if options.marks is not None:
        return options
    if (text(table, "individual") != "").any():
        account.notes.append(
            f"{setting} says that animals cannot be recognised, so {table.heading('individual')} "
            "is not taken for their names. --marks decides otherwise."
        )
    return options.model_copy(update={"marks": "none"})


def choose_marks(events: pd.DataFrame, options: CameraOptions, account: Account) -> str:
    """The model's `marks`, from the events of every session."""
    marks = options.marks
    events = _counted(events, options)
    named, with_named = events["individual"] != "", events["animals"][events["companions"]].sum()
    if marks is None and named.any() and not named.all():
        own = ~events["companions"]
        problem = f"{named.sum():,} of the {own.sum():,} events name an individual."
        if with_named:
            problem += f" Their counts hold {counted(with_named, 'animals')} with no name."
        remedy = (
            "Give --marks all if every animal can be told apart, and the other photographs were "
            "too poor; known or unknown if the others are of unmarked animals; or none."
        )
        placeholder_notes = [note for note in account.lines("notes") if "name no animal" in note]
        raise refusal("--marks", " ".join([problem, *placeholder_notes]), remedy)
    return marks or ("all" if named.any() else "none")


def with_marks(
    events: pd.DataFrame, marks: str, options: CameraOptions, account: Account
) -> pd.DataFrame:
    """Keep or merge the events to suit the model's `marks`."""
    events = _counted(events, options)
    named, with_named = events["individual"] != "", events["animals"][events["companions"]].sum()
    if marks == "all":
        unnamed = ~named & ~events["companions"]
        account.leave_out(unnamed.sum(), "events", "no individual is named")
        account.leave_out(with_named, "animals", "no name, in the count of a named animal's row")
        return events[named]
    if marks == "none" and named.any():
        together = {"animals": "sum", "row": "min"}
        keys = ["trap", "moment", "occasion"]
        return events.groupby(keys, as_index=False).agg(together).assign(individual="")
    if with_named:
        account.notes.append(
            f"Named animals had {counted(with_named, 'companions')}, counted as unmarked."
        )
    return events


def _counted(events: pd.DataFrame, options: CameraOptions) -> pd.DataFrame:
    """Where events are counted, a group with a named animal is that animal's."""
    return events[~events["companions"]] if options.count == "events" else events


def independent_events(
    events: pd.DataFrame, options: CameraOptions, account: Account
) -> pd.DataFrame:
    """Apply the independence interval: keep each visit's first event, with its largest count."""
    if not options.independence_minutes or not len(events):
        return events
    events = events.sort_values(["trap", "individual", "moment"])
    moment, interval = events["moment"].to_numpy(), 60 * options.independence_minutes
    begins = ~events.duplicated(["trap", "individual"]).to_numpy()
    begins[1:] |= np.diff(moment) >= interval
    if options.independence_from == "kept":
        last = 0.0
        for at, (time, is_first) in enumerate(zip(moment.tolist(), begins.tolist(), strict=True)):
            if is_first or time - last >= interval:
                begins[at], last = True, time
    since = "the last that was kept" if options.independence_from == "kept" else "the one before"
    why = f"within {options.independence_minutes:g} minutes of {since}"
    account.leave_out((~begins).sum(), "events", why)
    most = np.maximum.reduceat(events["animals"].to_numpy(), np.flatnonzero(begins))
    return events[begins].assign(animals=most)


def of_species(
    names: np.ndarray, considered: np.ndarray, wanted: str | None, account: Account
) -> np.ndarray:
    """A mask of the species' rows, ignoring case. Only the `considered` rows are reported."""
    codes, distinct = pd.factorize(names)
    found = pd.Series(np.bincount(codes[considered], minlength=len(distinct)), distinct)
    found = found[(found > 0) & (found.index != "")]
    found = found.sort_index().sort_values(ascending=False, kind="stable")
    shown = pd.Series([f"{name} ({rows:,})" for name, rows in found.items()], found.index)
    if not len(found):
        raise refusal("--species", "No record names a species.", "Check the table of records.")
    if wanted is None and len(set(map(_spelling, found.index))) > 1:
        remedy = f"Choose one of: {listing(shown, _MAX_SHOWN)}."
        raise refusal("--species", "There are several.", remedy)
    key = _spelling(wanted or found.index[0])
    spellings = [name for name in found.index if _spelling(name) == key]
    if not spellings:
        hint = f"Did you mean {match}? " if (match := nearest(key, found.index)) else ""
        remedy = f"{hint}The species are: {listing(shown, _MAX_SHOWN)}."
        raise refusal("--species", f"There is no record of {wanted!r}.", remedy)
    others = found.index.difference(spellings, sort=False)
    account.imported.append(f"The species is {spellings[0]}.")
    account.leave_out(found[others].sum(), "rows", f"other species, {listing(shown[others])}")
    account.leave_out((considered & (names == "")).sum(), "rows", "no species")
    account.note_named(
        [shown[name] for name in others if _may_be(_spelling(name), key)],
        f"These are left out, and may be {spellings[0]} too: {{}}. Rename any that are.",
    )
    return np.array([_spelling(name) == key for name in distinct], dtype=bool)[codes]


def excluded(
    names: Sequence[np.ndarray], things: str, options: CameraOptions, account: Account
) -> np.ndarray:
    """A mask of the rows that --exclude matches in any of the columns of `names`."""
    known = dict.fromkeys(filter(None, np.concatenate(names)))
    for name in options.exclude:
        if name not in known:
            problem = f"{name!r} is none of the {things}."
            raise refusal("--exclude", problem, suggestion(name, known))
    found = np.any([pd.Index(column).isin(options.exclude) for column in names], axis=0)
    account.leave_out_named(pd.unique(names[0][found]), things, "given with --exclude")
    return found


def _spelling(name: str) -> str:
    folded = unicodedata.normalize("NFKC", name).casefold().replace("_", " ")
    return " ".join(folded.split()).rstrip(".")


def _may_be(name: str, species: str) -> bool:
    """Whether a name is a subspecies, the genus or a misspelling of the species."""
    genus = name.removesuffix(" sp").removesuffix(" spp")
    is_typo = SequenceMatcher(None, name, species).ratio() >= _TYPO_SIMILARITY
    return is_typo or name.startswith(f"{species} ") or species.startswith(f"{genus} ")
