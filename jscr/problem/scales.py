"""The lengths and rates that a survey's design suggests, from which the defaults are set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from jscr.components.detection.base import Ranges
from jscr.components.detection.half_normal import HALF_NORMAL
from jscr.components.parameters import Parameter, ParameterSpec, default_medians
from jscr.components.priors import Prior, plausible
from jscr.config import Config
from jscr.data import Survey
from jscr.problem.choices import figure, rounded
from jscr.space import StateSpace

_PAIRED = 20  # traps so much nearer to each other than to a third are one station
_MIN_MOVES = 10
_NO_MOVE = 1e-6  # of the design's length; less is rounding
_INFORMATIVE = 10  # a prior's central 95% spans at most this factor
_ARBITRARY_LENGTH = {"m": 100.0, "km": 0.1, None: 1.0}
_RECORDS_AT_HOME = 2.0  # that the default priors expect of an animal that lives at a trap
_NORMAL_RANGES = HALF_NORMAL.ranges()
_LOW_QUANTILE = 0.1


@dataclass(frozen=True)
class Scales:
    """Each is worked out only if a default needs it."""

    survey: Survey
    given_space: StateSpace | None
    units: str | None
    ranges: Ranges = _NORMAL_RANGES  # of the detection function, which set what sigma means

    @cached_property
    def spacing(self) -> float | None:
        """The median distance from a trap to its nearest neighbour elsewhere. Areas have none."""
        return self._between_points if self.survey.areas is None else None

    @cached_property
    def area_width(self) -> float | None:
        """In an area search, the side of a square as large as the median polygon."""
        areas = self.survey.areas
        return None if areas is None else rounded(math.sqrt(np.median(shapely.area(areas))))

    def share_searched(self, sigma: float) -> float:
        """Of an animal's locations, those in the polygon that it lives in. 1 at a point trap."""
        if self.area_width is None:
            return 1.0
        return rounded(-math.expm1(-(self.area_width**2) / (self.ranges.area * sigma**2)))

    @cached_property
    def _between_points(self) -> float | None:
        from scipy.spatial import KDTree

        points = np.unique(self.survey.xy @ [1, 1j])
        if len(points) < 2:
            return None
        xy = np.column_stack([points.real, points.imag])
        distances, _ = KDTree(xy, balanced_tree=False, compact_nodes=False).query(xy, k=[2, 3])
        nearest, next_nearest = np.median(distances, axis=0)
        return rounded(next_nearest if _PAIRED * nearest < next_nearest < np.inf else nearest)

    @cached_property
    def length(self) -> tuple[float, str]:
        """The length that animals are taken to range over, and what it is."""
        if self.spacing:
            return self.spacing, "the trap spacing"
        if self.area_width:
            # Many small areas are like traps. A large one is searched because it holds many ranges.
            apart = max(self._between_points or math.inf, self.area_width)
            tenth = rounded(np.ptp(self.survey.corners, axis=0).max() / 10)
            return min((apart, "the areas' spacing"), (tenth, "a tenth of the areas' extent"))
        if self.given_space:
            width = math.sqrt(self.given_space.area)
            return rounded(width / 10), "a tenth of the state space's width"
        return _ARBITRARY_LENGTH[self.units], "an arbitrary length (traps in one place show none)"

    @property
    def sigma(self) -> tuple[float, str]:
        """The sigma at which they do so."""
        (length, what), spread = self.length, self.ranges.spread
        return rounded(length / spread), what if spread == 1 else f"{what} over {spread:g}"

    @property
    def rate(self) -> tuple[float, str]:
        if self.area_width:
            share = self.share_searched(self.sigma[0])
            return _RECORDS_AT_HOME / (self.effort * share), (
                f"{_RECORDS_AT_HOME:g} records of an animal that lives in an area, which covers "
                f"{100 * share:.3g}% of its range, over a typical area's total effort of "
                f"{figure(self.effort)}"
            )
        return _RECORDS_AT_HOME / self.effort, (
            f"{_RECORDS_AT_HOME:g} records of an animal that lives at a trap, over a typical "
            f"trap's total effort of {figure(self.effort)}"
        )

    @property
    def capture_rate(self) -> tuple[float, str]:
        trapping = self.survey.trapping
        rate = Scales(trapping, None, None).rate[0] if trapping else _RECORDS_AT_HOME
        return rate, f"{_RECORDS_AT_HOME:g} captures of an animal that lives at a trap"

    @property
    def half_extent(self) -> tuple[float, str]:
        return self.half_width, "half of the traps' extent"

    @property
    def half_width(self) -> float:
        """Of the array of traps."""
        return max(rounded(np.ptp(self.survey.corners, axis=0).max() / 2), self.length[0])

    @cached_property
    def effort(self) -> float:
        """The median, over the traps that worked, of their total effort."""
        totals = self.survey.effort.sum(axis=1)
        return rounded(np.median(totals[totals > 0])) if totals.any() else 1.0

    @cached_property
    def median_fixes(self) -> pd.DataFrame:
        """The median fix of each tracked animal."""
        fixes = self.survey.fixes
        return pd.DataFrame(fixes.xy).groupby(fixes.individual).median()

    @cached_property
    def tracked_spread(self) -> float | None:
        """A rough sigma from the fixes, if there are enough."""
        fixes = self.survey.fixes
        if len(fixes.xy) - len(self.median_fixes) < _MIN_MOVES:
            return None
        # Medians, so that a mistyped fix cannot stretch the limit that should catch it.
        radii = np.hypot(*(fixes.xy - self.median_fixes.loc[fixes.individual].to_numpy()).T)
        return rounded(np.median(radii[radii > 0]) / self.ranges.median) if radii.any() else None

    @cached_property
    def recapture_spread(self) -> float | None:
        """A rough sigma from the recaptures, if there are enough."""
        seen = self.survey.encounters
        animals, animal = np.unique(seen.individual, return_inverse=True)
        moves = seen.count.sum() - len(animals)
        if moves < _MIN_MOVES or not (self.spacing or self.area_width):
            return None
        places = self.survey.encounter_xy - self.survey.xy[0]
        sums = [np.bincount(animal, seen.count * axis) for axis in places.T]
        middles = np.column_stack(sums) / np.bincount(animal, seen.count)[:, None]
        squares = seen.count @ ((places - middles[animal]) ** 2).sum(axis=1)
        # An animal that is always seen at one trap may yet range halfway to the next.
        spread = max(math.sqrt(squares / (2 * moves)), (self.spacing or 0) / 2)
        has_moved = spread > _NO_MOVE * self.length[0]
        return rounded(spread / self.ranges.spread) if has_moved else None

    @property
    def rough_sigma(self) -> tuple[float, str]:
        """From the best evidence that there is, and what that is."""
        if self.tracked_spread:
            return self.tracked_spread, "the telemetry"
        return (self.recapture_spread, "the recaptures") if self.recapture_spread else self.sigma


def informed_quantile(prior: Prior, q: float) -> float | None:
    """A quantile of a prior that says something about scale. A vague one gives None."""
    if prior.fixed is not None:
        return prior.fixed
    low, value, high = prior.quantile([0.025, q, 0.975])
    return float(value) if 0 < high <= _INFORMATIVE * low else None


def within_bounds(value: float, prior: Prior) -> float:
    return min(max(value, prior.bounds[0]), prior.bounds[1])


def low_value(parameter: Parameter, default: float) -> float:
    return min(
        informed_quantile(prior, _LOW_QUANTILE) or within_bounds(default, prior)
        for prior in set(parameter.priors)
    )


def round_up(value: float) -> int:
    """To two significant digits."""
    value = rounded(value, 4)
    step = 10 ** (len(str(int(value))) - 2)
    return int(math.ceil(value / step) * step)


def typical_parameters(config: Config, specs: Sequence[ParameterSpec]) -> dict[str, float]:
    """The medians of these parameters' priors, or of their defaults where those are vague."""
    typical = default_medians(specs)
    for name in typical.keys() & config.priors.keys():
        prior = Prior.parse(config.priors[name])
        typical[name] = informed_quantile(prior, 0.5) or plausible(typical[name], prior)
    return typical
