"""From cameras' spells of work and their timed records to counts, encounters and effort."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from jscr.data import Table
from jscr.data.joining import NO_IDENTITY
from jscr.faults import listing, nearest, refusal
from jscr.importing.account import Account, counted
from jscr.importing.conversion import Conversion, wide
from jscr.importing.operation import Spell, effort_days, joined, occasion_edges, working_moments
from jscr.importing.options import CameraOptions
from jscr.importing.times import DAY, clock_text, to_clock

_LONG_SURVEY_DAYS = 180
_SPARE_MARKS, _FEWEST_MARKS = 4, 50


@dataclass(frozen=True)
class Cameras:
    traps: pd.DataFrame  # as it is to be written
    spells: list[Spell]
    # A row an event, or an identified animal in one: trap, moment, individual (or ""), animals, row
    events: pd.DataFrame
    zone: tzinfo
    source: str  # of the events' rows


def of_species(
    names: np.ndarray, considered: np.ndarray, wanted: str | None, account: Account
) -> np.ndarray:
    """Which of the considered rows are of the species, in any letter case."""
    codes, distinct = pd.factorize(np.where(considered, names, ""))
    found = pd.Series(np.bincount(codes, minlength=len(distinct)), distinct).drop(
        "", errors="ignore"
    )
    found = found.sort_index().sort_values(ascending=False, kind="stable")
    shown = pd.Series([f"{name} ({rows:,})" for name, rows in found.items()], found.index)
    if not len(found):
        raise refusal("--species", "No record names a species.", "Check the table of records.")
    if wanted is None and len({name.casefold() for name in found.index}) > 1:
        raise refusal("--species", "There are several.", f"Choose one of: {listing(shown, 50)}.")
    key = (wanted or found.index[0]).strip().casefold()
    spellings = [name for name in found.index if name.casefold() == key]
    if not spellings:
        hint = f"Did you mean {match}? " if (match := nearest(key, found.index)) else ""
        remedy = f"{hint}The species are: {listing(shown, 50)}."
        raise refusal("--species", f"There is no record of {wanted!r}.", remedy)
    others = found.index.difference(spellings, sort=False)
    account.imported.append(f"The species is {spellings[0]}.")
    account.leave_out(found[others].sum(), "rows", f"other species, {listing(shown[others])}")
    account.leave_out((considered & (names == "")).sum(), "rows", "no species")
    return np.isin(codes, np.flatnonzero(pd.Index(distinct).isin(spellings)))


def identities(table: Table, role: str) -> np.ndarray:
    """Each row's individual, which is empty where there is none or only a word for none."""
    if role not in table:
        return np.full(len(table), "", dtype=object)
    codes, names = pd.factorize(table[role].names)
    return np.array(["" if n.casefold() in NO_IDENTITY else n for n in names], dtype=object)[codes]


def tabulate(
    cameras: Cameras, options: CameraOptions, data: dict[str, object], account: Account
) -> Conversion:
    """`data` holds the keys of `[data]` that are not tables."""
    names, spells = cameras.traps["trap"].to_numpy(), joined(cameras.spells)
    if not spells:
        raise refusal(cameras.source, "No camera was ever working.", "Check the cameras' dates.")
    edges = occasion_edges(spells, len(names), cameras.zone, options)
    effort = effort_days(spells, len(names), edges)
    events = _in_occasions(cameras, spells, edges, account)
    marks, events = _settle_marks(events, options.marks, account)
    events = _independent(events, options, account)
    if not len(events):
        problem = f"No record is left. {' '.join(account.left_out)}"
        raise refusal(cameras.source, problem, "Check the dates, and --timezone.")
    events = events.assign(count=events["animals"] if options.count == "animals" else 1)
    starts = clock_text(to_clock(edges[:-1], cameras.zone))
    tables = {
        "traps": cameras.traps,
        "effort": wide(names, effort),
        "occasion_covariates": pd.DataFrame(
            {"occasion": np.arange(len(starts)) + 1, "start": starts}
        ),
        **_records(events, names, effort, marks),
    }
    account.imported += [
        f"{counted(len(names), 'traps')} worked for {effort.sum():,.2f} days in all. Effort is in "
        "days, so lam0 is a daily rate.",
        f"{counted(len(starts), 'occasions')} of {options.occasion_days * 24:g} hours, from "
        f"{starts[0]}.",
        f"{counted(events['count'].sum(), 'records')} at "
        f"{counted(events['trap'].nunique(), 'traps')}, counting {options.count}.",
    ]
    _remark(events, effort, edges, names, account)
    model: dict[str, object] = {"marks": marks}
    if marks == "unknown":
        model["max_marked"] = max(_SPARE_MARKS * len(tables["individuals"]), _FEWEST_MARKS)
        account.notes.append("Set max_marked in the config to the number that were ever marked.")
    if marks == "known":
        account.notes.append("Add to individuals.csv any marked animals that were never recorded.")
    return Conversion(tables, data, model)


def _in_occasions(
    cameras: Cameras, spells: list[Spell], edges: np.ndarray, account: Account
) -> pd.DataFrame:
    events = cameras.events
    moment = working_moments(spells, events["trap"].to_numpy(), events["moment"].to_numpy())
    idle, inside = np.isnan(moment), (edges[0] <= moment) & (moment < edges[-1])
    rows = listing(events["row"][idle].sort_values())
    why = f"the camera was not set, or was out of order ({cameras.source}, row {rows})"
    account.leave_out(idle.sum(), "events", why)
    account.leave_out((~idle & ~inside).sum(), "events", "before --start or after --end")
    return events.assign(occasion=np.searchsorted(edges, moment, side="right") - 1)[inside]


def _settle_marks(
    events: pd.DataFrame, marks: str | None, account: Account
) -> tuple[str, pd.DataFrame]:
    named = events["individual"] != ""
    if marks is None and named.any() and not named.all():
        remedy = (
            "Give --marks all if every animal can be told apart, and the other photographs were "
            "too poor; known or unknown if the others are of unmarked animals; or none."
        )
        problem = f"{named.sum():,} of the {len(events):,} events name an individual."
        raise refusal("--marks", problem, remedy)
    marks = marks or ("all" if named.any() else "none")
    if marks == "all":
        account.leave_out((~named).sum(), "events", "no individual is named")
        return marks, events[named]
    if marks == "none" and named.any():
        together = {"animals": "sum", "row": "min"}
        keys = ["trap", "moment", "occasion"]
        return marks, events.groupby(keys, as_index=False).agg(together).assign(individual="")
    return marks, events


def _independent(events: pd.DataFrame, options: CameraOptions, account: Account) -> pd.DataFrame:
    """The first event of each visit, with the most animals that any of its events had."""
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


def _records(
    events: pd.DataFrame, traps: np.ndarray, effort: np.ndarray, marks: str
) -> dict[str, pd.DataFrame]:
    named, tables = events["individual"] != "", {}
    if marks != "all":
        counts, unmarked = np.zeros(effort.shape, dtype=int), events[~named]
        np.add.at(counts, (unmarked["trap"], unmarked["occasion"]), unmarked["count"])
        tables["counts"] = wide(traps, counts)
    if marks != "none":
        keys = ["individual", "trap", "occasion"]
        seen = events[named].groupby(keys, as_index=False)["count"].sum()
        tables["encounters"] = seen.assign(trap=traps[seen["trap"]], occasion=seen["occasion"] + 1)
        tables["individuals"] = seen[["individual"]].drop_duplicates()
    return tables


def _remark(
    events: pd.DataFrame, effort: np.ndarray, edges: np.ndarray, names: np.ndarray, account: Account
) -> None:
    if len(idle := names[~effort.any(axis=1)]):
        account.notes.append(
            f"These traps were never working, and have no effort: {listing(idle)}."
        )
    if (days := (edges[-1] - edges[0]) / DAY) > _LONG_SURVEY_DAYS:
        account.notes.append(
            f"The survey spans {days:,.0f} days, and the models take the population to be closed. "
            "--start and --end choose a shorter time."
        )
    if groups := (events["count"] > 1).sum():
        account.notes.append(
            f"There is more than one animal in {counted(groups, 'events')}, and the models take "
            "animals to move independently. With --count events, N is a number of groups."
        )
