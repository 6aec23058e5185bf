"""A survey as secr holds it, whether it came from text files or from a capthist."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Marking:
    """What is known of the occasions on which marks were put on."""

    first: int | None = None  # how many at the start
    markocc: tuple[int, ...] | None = None  # 1 for marking and 0 for sighting


@dataclass(frozen=True)
class Session:
    """One session's detectors and captures."""

    source: str  # of the captures
    traps: pd.DataFrame  # trap, the two coordinates, and any covariates
    effort: np.ndarray  # (traps, occasions)
    # individual, trap (by position), occasion (from 1), x and y in polygons, removed, count, row
    captures: pd.DataFrame
    animals: pd.DataFrame  # individual, and any covariates
    polygons: dict[str, Any] | None = None
    # Tu and Tm, as "unmarked" and "unidentified": (traps, occasions)
    sightings: dict[str, np.ndarray] = field(default_factory=dict)
    marking: Marking = Marking()
    ends_at_last_capture: bool = False  # for nothing else shows the number of occasions

    @property
    def is_in_degrees(self) -> bool:
        return self.traps.columns[1] == "lon"


@dataclass(frozen=True)
class Survey:
    """The sessions that are to be imported, by label."""

    sessions: dict[str, Session]
    every_label: list[str]  # of these and of those that were left out, in secr's order
    detector: str | None
