"""Turning one session of a secr survey into jscr's tables."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jscr.faults import listing
from jscr.importing.account import Account, counted, wide
from jscr.importing.secr.detectors import ONCE
from jscr.importing.secr.sightings import marked_animals, sighting_occasions, sighting_tables
from jscr.importing.secr.survey import Session


@dataclass(frozen=True)
class Tabulated:
    """One session's tables, and what its captures show of the type of detector."""

    tables: dict[str, Any]
    repeats: list[int]  # the rows of an animal again at one detector on one occasion
    has_moves: bool  # whether any animal is at two detectors on one occasion


def tabulate(session: Session, detector: str | None, account: Account) -> Tabulated:
    """Keep the occasions that can be fitted, and the captures that the detectors allow."""
    captures, animals, sightings = session.captures, session.animals, session.sightings
    names, occasions = session.traps["trap"].to_numpy(object), session.effort.shape[1]
    used = sighting_occasions(captures, sightings, session.marking, occasions, account)
    if sightings:
        animals = marked_animals(animals, captures, used, account)
    seen = captures[captures["occasion"].between(used.start + 1, used.stop)]
    why = "made while marking, or on another occasion that is not used"
    account.leave_out(captures["count"].sum() - seen["count"].sum(), "captures", why)
    seen = _with_losses(seen, "unidentified" in sightings, account)
    encounters, repeats = _as_detected(seen, session.source, detector, account)
    account.imported += [
        f"{counted(len(names), 'detectors')}, on occasions {used.start + 1} to {used.stop}.",
        f"{counted(encounters['count'].sum(), 'detections')} of "
        f"{counted(encounters['individual'].nunique(), 'animals')}.",
    ]
    tables: dict[str, Any] = {
        "traps": session.traps,
        "effort": wide(names, session.effort[:, used], used.start + 1),
        "encounters": encounters.assign(trap=names[encounters["trap"]]),
        "individuals": animals,
        **sighting_tables(sightings, names, used, account),
    }
    if session.polygons:
        tables = _of_search(tables, session.polygons, session.is_in_degrees)
    has_moves = encounters.duplicated(["individual", "occasion"]).any()
    return Tabulated(tables, repeats, has_moves)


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
    if once := ONCE[detector or "count"]:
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
