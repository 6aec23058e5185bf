"""Joining the tables of sessions that were converted one by one."""

import json
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from shapely.geometry import mapping

from jscr.data.cells import label_of
from jscr.faults import listing, refusal
from jscr.importing.account import Account

Tables = dict[str, Any]
_GRIDS = {"counts": "count", "effort": "effort"}
_SAME_SEASON = 1 / 8  # of a year


def session_key(label: str) -> str:
    """What a fit compares sessions by, so that `01` is `1` and `spring` is `Spring`."""
    return label_of(unicodedata.normalize("NFKC", label)).casefold()


def check_labels(labels: Iterable[str], source: str) -> None:
    """Refuse sessions that a fit could not tell apart."""
    seen: dict[str, str] = {}
    for label in labels:
        if (key := session_key(label)) in seen:
            problem = f"The sessions {seen[key]!r} and {label!r} would be taken for one."
            raise refusal(source, problem, "Spell one session one way, and name others apart.")
        seen[key] = label


def join_sessions(
    sessions: Mapping[str, Tables], years: Sequence[float] | None, account: Account
) -> Tables:
    """One set of tables, with a session column and a sessions table if there are several.

    `years` is when each session began, if that is known, in years from any origin.
    """
    if len(sessions) == 1:
        return next(iter(sessions.values()))
    listed = pd.DataFrame({"session": list(sessions)})
    account.imported.append(
        f"{len(sessions):,} sessions, each a closed population of its own: {listing(sessions, 30)}."
        " An animal in two of them is two animals."
    )
    if years is not None:
        listed["year"] = _rounded(np.array(years) - min(years))
        account.imported.append(
            "In sessions.csv, year is the years since the first began: "
            f"{listing((f'{year:g}' for year in listed['year']), 30)}."
        )
    joined: Tables = {"sessions": listed}
    for key in dict.fromkeys(key for tables in sessions.values() for key in tables):
        parts = {label: tables[key] for label, tables in sessions.items() if key in tables}
        joined[key] = _areas(parts) if key == "areas" else stack(_alike(key, parts))
    return joined


def stack(parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The sessions' rows in one table, whose first column is the session."""
    columns = dict.fromkeys(["session", *(name for part in parts.values() for name in part)])
    labelled = [part.assign(session=label) for label, part in parts.items()]
    # An empty table or column would change the others' types.
    filled = [part.dropna(axis=1, how="all") for part in labelled if len(part)] or labelled[:1]
    return pd.concat(filled, ignore_index=True).reindex(columns=list(columns))


def _rounded(years: np.ndarray) -> np.ndarray:
    """Whole years for a survey that is repeated in the same season, and otherwise hundredths."""
    whole = years.round()
    is_annual = whole.max() > 0 and (np.abs(years - whole) <= _SAME_SEASON).all()
    return whole.astype(int) if is_annual else years.round(2)


def _alike(key: str, parts: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The sessions' tables in a form that they can share."""
    if key in _GRIDS and len({tuple(part) for part in parts.values()}) > 1:
        return {label: _long(part, _GRIDS[key]) for label, part in parts.items()}
    if key == "encounters" and any("died" in part for part in parts.values()):
        return {label: part.assign(died=part.get("died", 0)) for label, part in parts.items()}
    return parts


def _long(wide: pd.DataFrame, role: str) -> pd.DataFrame:
    occasions = [int(heading.removeprefix("occ")) for heading in wide.columns[1:]]
    return pd.DataFrame(
        {
            "trap": np.repeat(wide["trap"].to_numpy(), len(occasions)),
            "occasion": np.tile(occasions, len(wide)),
            role: wide.iloc[:, 1:].to_numpy().ravel(),
        }
    )


def _areas(parts: dict[str, dict[str, Any]]) -> dict[str, Any] | str:
    """The polygons that every session searched, or else GeoJSON text that says whose each is."""
    first, *others = parts.values()
    if all(other == first for other in others):
        return first
    features = [
        {"type": "Feature", "properties": {"session": label, "trap": name}, "geometry": mapping(x)}
        for label, polygons in parts.items()
        for name, x in polygons.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"
