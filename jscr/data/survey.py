"""A survey as checked arrays. Traps and individuals are sorted by name, so row order is lost."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import shapely

from jscr.data.occasions import are_in_order
from jscr.data.table import Place
from jscr.space import Coordinates


@dataclass(frozen=True)
class Encounters:
    """Identified records, one entry for each animal, trap and occasion with a count above 0.

    They are in that order. In an area search each record is an entry of its own, with a count of 1.
    """

    individual: np.ndarray  # positions in Survey.individuals
    trap: np.ndarray
    occasion: np.ndarray
    count: np.ndarray
    died: np.ndarray | None = None  # whether it adds nothing on later occasions; None if none did
    xy: np.ndarray | None = None  # (entries, 2): where it was found, in an area search


@dataclass(frozen=True)
class Fixes:
    """Telemetry locations, one entry a fix."""

    individual: np.ndarray  # positions in Survey.individuals
    xy: np.ndarray  # (fixes, 2)


@dataclass(frozen=True)
class ShownClasses:
    """Those of a table's records that name no animal, but show its level of some factors."""

    levels: pd.DataFrame  # a row for each combination; missing where a factor is not shown
    counts: np.ndarray  # the shape of the table's records, and an axis of those rows


@dataclass(frozen=True)
class Survey:
    """Everything that was recorded, in the working coordinates and in float64."""

    traps: tuple[str, ...]
    xy: np.ndarray  # (traps, 2)
    occasions: tuple[str, ...]
    effort: np.ndarray  # (traps, occasions); 0 where the trap was down or the count is missing
    counts: np.ndarray | None  # (traps, occasions), of unmarked animals; 0 where missing
    individuals: tuple[str, ...]  # every animal that is listed, detected or tracked
    encounters: Encounters  # empty arrays where there are none
    fixes: Fixes  # likewise
    unidentified: np.ndarray | None  # (traps, occasions), or (occasions,) for totals
    trap_covariates: pd.DataFrame  # a row for each trap
    occasion_covariates: pd.DataFrame  # a row for each occasion
    individual_covariates: pd.DataFrame  # a row for each individual; missing where unknown
    coordinates: Coordinates = field(default_factory=Coordinates)
    status_unseen: np.ndarray | None = None  # (traps, occasions)
    # The survey in which the marks were put on. Its individuals are these.
    trapping: "Survey | None" = None
    # Dated occasions also answer to these, the labels that version 0.1 gave them.
    former_occasions: tuple[str, ...] = ()
    # In an area search, each trap's polygon as a shapely geometry. `xy` then has their centroids.
    areas: tuple[Any, ...] | None = None
    # Under "counts" and "unidentified", if any of their records show a class.
    shown_classes: dict[str, ShownClasses] = field(default_factory=dict)

    @property
    def occasions_are_ordered(self) -> bool:
        """Whether they are numbers or dates, and so stand in the order in which they passed."""
        return are_in_order(self.occasions)

    @property
    def has_unplaced_records(self) -> bool:
        """Whether the unidentified records are totals by occasion, with no trap."""
        return self.unidentified is not None and self.unidentified.ndim == 1

    @property
    def corners(self) -> np.ndarray:
        """(points, 2) that span where records could be made: the traps, or their areas' corners."""
        return self.xy if self.areas is None else shapely.get_coordinates(self.areas)

    @property
    def shapes(self) -> np.ndarray:
        """(traps,): each as a shapely geometry, a point or a searched polygon."""
        return shapely.points(self.xy) if self.areas is None else np.array(self.areas, object)

    @property
    def encounter_xy(self) -> np.ndarray:
        """(entries, 2): where each of the encounters was made."""
        seen = self.encounters
        return self.xy[seen.trap] if seen.xy is None else seen.xy

    @staticmethod
    def blank(
        traps: tuple[str, ...],
        xy: np.ndarray,
        occasions: tuple[str, ...],
        trap_covariates: pd.DataFrame,
        occasion_covariates: pd.DataFrame,
        coordinates: Coordinates,
    ) -> "Survey":
        """A survey with an effort of 1 throughout, and no records."""
        nobody = np.zeros(0, int)
        return Survey(
            traps=traps,
            xy=xy,
            occasions=occasions,
            effort=np.ones((len(traps), len(occasions))),
            counts=None,
            individuals=(),
            encounters=Encounters(nobody, nobody, nobody, nobody),
            fixes=Fixes(nobody, np.zeros((0, 2))),
            unidentified=None,
            trap_covariates=trap_covariates,
            occasion_covariates=occasion_covariates,
            individual_covariates=pd.DataFrame(),
            coordinates=coordinates,
        )


@dataclass(frozen=True)
class Segments:
    """The segments of a linear state space, such as a stream network, sorted by name."""

    names: tuple[str, ...]
    xy: np.ndarray  # (segments, 2)
    distances: np.ndarray  # (from, to)
    covariates: pd.DataFrame
    place: Place
