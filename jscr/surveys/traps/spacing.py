"""How fine a grid of centres must be, and whether summing over it is quicker than sampling them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jscr.components.parameters import Parameter, base_name
from jscr.config import Config
from jscr.data import Survey
from jscr.problem.scales import Scales
from jscr.space import StateSpace

MIN_NODES, MAX_NODES = 1_000, 2_000_000
VALUES_SIDE_BY_SIDE = 2**23  # of the proposals that one chain evaluates at once on an accelerator
# n records place a centre to about sigma / sqrt(n), and a sum in steps of 1.65 such standard
# deviations is within 0.15% of the integral. The chance of detection needs three quarters of sigma.
_STEP, _FEWEST_RECORDS = 1.65, 5
WIDENING = 1.25  # of the greatest sigma drawn or estimated, for the nodes near each animal
_MARGIN = 1.5  # of a sigma that is only a guess
# An effective draw costs the samplers of latent centres about this many times M x traps, in the
# units in which it costs nodes x (traps + records) to sum them out.
_COST_OF_LATENT_CENTERS = 100
_COST_OF_AN_EDGE, _FEWEST_TRAPS = 32, 16  # of a searched polygon, in traps; fewer cost no less


class Spacing(NamedTuple):
    """What a grid is laid for."""

    step: float  # between nodes, at most
    max_sigma: float  # each detected animal has the nodes within the reach of this


@dataclass(frozen=True)
class GridPlan:
    """What can be said of a survey's grid before anything has been fitted."""

    config: Config
    space: StateSpace
    scales: Scales
    sigma: Parameter
    sessions: tuple[Survey, ...] = ()  # if there are several; the rest is then one session's

    def spacing(self, least: float, most: float, more_records: int = 0) -> Spacing:
        """For sigma from `least` to `most`, and an animal with more records than any here has."""
        area, width = self.space.area, least * min(self.scales.ranges.spread, 1)
        step = _STEP * width / math.sqrt(max(self._sightings + more_records, _FEWEST_RECORDS))
        # The finest must leave room to be checked by halving.
        finest, coarsest = math.sqrt(4 * area / MAX_NODES), math.sqrt(area / MIN_NODES)
        return Spacing(min(max(step, finest), coarsest), most)

    def first_spacing(self, more_records: int = 0) -> Spacing:
        return self.spacing(*self._likely_sigmas, more_records)

    @property
    def nodes(self) -> float:
        """Roughly the first grid's."""
        space = self.space
        if space.categorical:
            return len(space.lattice.cells)
        return space.area / self.first_spacing().step ** 2

    def is_quicker_than_sampling(self, slots: int) -> bool:
        survey = self.scales.survey
        traps = _COST_OF_AN_EDGE * len(survey.corners) if survey.areas else len(survey.traps)
        traps, records = max(traps, _FEWEST_TRAPS), len(survey.encounters.count)
        return self.nodes * (traps + records) < _COST_OF_LATENT_CENTERS * slots * traps

    @property
    def _sightings(self) -> float:
        """The most records and fixes of one detected animal; in a study, the planned fixes.

        Of the median session: the greatest of all would grow with their number, as that one
        animal's weight in the posterior falls.
        """
        surveys, design = self.sessions or [self.scales.survey], self.config.design
        if each := [_most_sightings(survey) for survey in surveys if survey.individuals]:
            return float(np.median(each))
        return design.fixes if design and design.collared else 0

    @property
    def _likely_sigmas(self) -> tuple[float, float]:
        """From a study's truth, from the records, or else from the priors."""
        scales, truth = self.scales, self.config.truth
        given = truth.values if truth and not scales.survey.individuals else {}
        if true := [value for name, value in given.items() if base_name(name) == "sigma"]:
            return min(true) / math.sqrt(_MARGIN), max(true) * _MARGIN
        ends = [prior.quantile(np.array([0.01, 0.99])) for prior in self.sigma.priors]
        low, high = float(np.min(ends)), float(np.max(ends))
        if moved := scales.tracked_spread or scales.recapture_spread:
            likely = min(max(moved, low), high)
            return likely, likely * _MARGIN
        is_vague = high > 10 * low
        return scales.sigma[0] / 5 if is_vague else low, high


def _most_sightings(survey: Survey) -> float:
    seen, size = survey.encounters, len(survey.individuals)
    fixes = np.bincount(survey.fixes.individual, minlength=size)
    return float((np.bincount(seen.individual, seen.count, size) + fixes[:size]).max())
