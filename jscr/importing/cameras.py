"""A camera survey as every format gives it: where and when cameras worked, and what they saw."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from jscr.data.dates import DAY, HOUR
from jscr.data.joining import excess
from jscr.faults import refusal
from jscr.importing.options import CameraOptions
from jscr.importing.times import to_clock, to_moments

WIDEST_STATION_M = 100


class Spell(NamedTuple):
    """A stretch of work. A bare date leaves its ends in doubt, so records may lie beyond them."""

    trap: int
    start: float
    end: float
    earliest: float
    latest: float

    def without(self, start: float, end: float) -> list["Spell"]:
        """What an outage leaves of it."""
        before = self._replace(end=min(self.end, start), latest=min(self.latest, start))
        after = self._replace(start=max(self.start, end), earliest=max(self.earliest, end))
        return [part for part in (before, after) if part.start < part.end]


def joined(spells: Iterable[Spell]) -> list[Spell]:
    """In order, and with no overlaps: a trap is working while any of its cameras is."""
    found: list[Spell] = []
    for spell in sorted(spell for spell in spells if spell.start < spell.end):
        if found and (last := found[-1]).trap == spell.trap and spell.start <= last.end:
            found[-1] = last._replace(
                end=max(last.end, spell.end),
                earliest=min(last.earliest, spell.earliest),
                latest=max(last.latest, spell.latest),
            )
        else:
            found.append(spell)
    return found


def window(options: CameraOptions) -> tuple[float, float]:
    """The clock times that --start and --end keep the survey between."""
    dawn = round(options.day_start * HOUR)
    first = _midnight(options.start) + dawn if options.start else -np.inf
    return first, _midnight(options.end) + DAY + dawn if options.end else np.inf


def occasion_edges(
    spells: list[Spell], traps: int, zone: tzinfo, options: CameraOptions
) -> np.ndarray:
    """The moments between occasions. They follow the local clock; the last may be cut short."""
    span = np.array([min(spell.start for spell in spells), max(spell.end for spell in spells)])
    dawn, length = round(options.day_start * HOUR), round(options.occasion_days * DAY)
    began, ended = to_clock(span, zone)
    first, limit = window(options)
    first = first if options.start else (began - dawn) // DAY * DAY + dawn
    if max(first, began) >= min(limit, ended):
        raise refusal("--start, --end", "No camera was working then.", "Give other dates.")
    number = int(np.ceil((min(limit, ended) - first) / length))
    if problem := excess(traps, number):
        remedy = "Look for a wrong year, or use longer occasions, or --start and --end."
        raise refusal("--occasion-days", problem, remedy)
    return to_moments(np.minimum(first + length * np.arange(number + 1), limit), zone)


def effort_days(spells: list[Spell], traps: int, edges: np.ndarray) -> np.ndarray:
    """(traps, occasions)."""
    seconds = np.zeros((traps, len(edges) - 1))
    for spell in spells:
        first, last = np.searchsorted(edges, [spell.start, spell.end])
        first = max(first - 1, 0)
        within = np.diff(edges[first : last + 1].clip(spell.start, spell.end))
        seconds[spell.trap, first : first + len(within)] += within
    return seconds / DAY


def working_moments(spells: list[Spell], trap: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """For each record, the nearest moment of the spell that it belongs to; NaN if there is none."""
    owner, start, end, earliest, latest = np.array(spells).T
    # Complex numbers sort by their real part first, which makes one key of the trap and the time.
    before = np.searchsorted(owner + 1j * start, trap + 1j * moment, side="right") - 1
    found = np.full(len(trap), np.nan)
    for at in (np.minimum(before + 1, len(spells) - 1), np.maximum(before, 0)):
        belongs = (owner[at] == trap) & (earliest[at] <= moment) & (moment <= latest[at])
        found = np.where(belongs, moment.clip(start[at], end[at] - 1), found)
    return found


def _midnight(day: date) -> int:
    return (day - date(1970, 1, 1)).days * DAY


@dataclass(frozen=True)
class Cameras:
    traps: pd.DataFrame  # as it is to be written
    metres: np.ndarray  # (traps, 2)
    # Whether the source says that the trap is a place of its own, and not only a camera.
    is_station: np.ndarray
    spells: list[Spell]
    spell_names: np.ndarray  # the deployment or station of each
    events: pd.DataFrame  # as jscr.importing.events describes them
    zone: tzinfo
    source: str  # of the events' rows


def one_row_each(rows: pd.DataFrame, trap: np.ndarray) -> pd.DataFrame:
    """Each trap's first row. A covariate that differs between its rows has no one value."""
    varies = rows.groupby(trap).nunique().gt(1).reset_index(drop=True)
    varies.iloc[:, :3] = False  # the name and the position
    first = rows.iloc[np.unique(trap, return_index=True)[1]].reset_index(drop=True)
    return first.mask(varies).dropna(axis=1, how="all")
