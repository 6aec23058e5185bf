"""How fine a grid of centres must be, and whether summing over it is quicker than sampling them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jscr.components.parameters import base_name
from jscr.problem.scales import Scales

if TYPE_CHECKING:
    from jscr.surveys.traps.problem import TrapProblem

MIN_NODES, MAX_NODES = 1_000, 2_000_000
# n records place a centre to about sigma / sqrt(n), and a sum in steps of 1.65 such standard
# deviations is within 0.15% of the integral. The chance of detection needs three quarters of sigma.
_STEP, _FEWEST_RECORDS = 1.65, 5
_MARGIN = 1.5  # of a sigma that is only a guess, either way
# An effective draw costs the samplers of latent centres about this many times M x traps, in the
# units in which it costs nodes x (traps + records) to sum them out.
_COST_OF_LATENT_CENTERS = 100


class Spacing(NamedTuple):
    """What a grid is laid for."""

    step: float  # between nodes, at most
    max_sigma: float  # each detected animal has the nodes within the reach of this

    @classmethod
    def of(cls, problem: TrapProblem, least: float, most: float, sightings: float) -> Spacing:
        """For sigma from `least` to `most`. No animal has over `sightings` records and fixes."""
        area, width = problem.space.area, least * min(problem.ranges.spread, 1)
        step = _STEP * width / math.sqrt(max(sightings, _FEWEST_RECORDS))
        finest, coarsest = math.sqrt(4 * area / MAX_NODES), math.sqrt(area / MIN_NODES)
        return cls(min(max(step, finest), coarsest), most)

    @classmethod
    def guessed(cls, problem: TrapProblem, sightings: float | None = None) -> Spacing:
        """Before anything has been fitted."""
        return cls.of(problem, *_likely_sigmas(problem), sightings or most_sightings(problem))

    def nodes(self, problem: TrapProblem) -> float:
        """Roughly their number."""
        space = problem.space
        return len(space.lattice.cells) if space.categorical else space.area / self.step**2


def most_sightings(problem: TrapProblem) -> float:
    """The most records and fixes of one animal; in a study, those that are planned."""
    survey, design = problem.survey, problem.config.design
    if not survey.individuals:
        return design.fixes if design and design.collared else 0
    seen, size = survey.encounters, len(survey.individuals)
    fixes = np.bincount(survey.fixes.individual, minlength=size)
    return float((np.bincount(seen.individual, seen.count, size) + fixes).max())


def summing_is_quicker(problem: TrapProblem) -> bool:
    spacing, traps = Spacing.guessed(problem), len(problem.survey.traps)
    work = spacing.nodes(problem) * (traps + len(problem.survey.encounters.count))
    return work < _COST_OF_LATENT_CENTERS * problem.M * traps


def _likely_sigmas(problem: TrapProblem) -> tuple[float, float]:
    """From the records, from a study's truth, or else from the priors."""
    survey, truth = replace(problem.survey, fixes=problem.every_fix), problem.config.truth
    scales = Scales(survey, problem.space, problem.config.data.units, problem.ranges)
    priors, moved = problem.sigma.baseline.priors, scales.tracked_spread or scales.recapture_spread
    low, high = np.transpose([prior.quantile(np.array([0.01, 0.99])) for prior in priors])
    given = truth.values if truth and not survey.individuals else {}
    if true := [value for name, value in given.items() if base_name(name) == "sigma"]:
        return min(true) / _MARGIN, max(true) * _MARGIN
    if moved:
        likely = float(np.clip(moved, low.min(), high.max()))
        return likely, likely * _MARGIN
    is_vague = high.max() > 10 * low.min()
    return float(scales.sigma[0] / 5 if is_vague else low.min()), float(high.max())
