"""The checks of a survey by traps."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from jscr.mcmc.run import Run
from jscr.results.checks import Discrepancy, FitWarning, Reach, SurveyChecks
from jscr.results.correlogram import LEVEL, Correlogram
from jscr.surveys.traps.checks.draws import HostModel
from jscr.surveys.traps.checks.information import (
    count_correlogram,
    dispersion_warnings,
    sources_of_information,
)
from jscr.surveys.traps.checks.pointwise import pointwise_log_likelihood
from jscr.surveys.traps.checks.predictive import predictive_checks
from jscr.surveys.traps.checks.words import TrapWords
from jscr.surveys.traps.integrated.rounding import hazard_limit
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sessions import SessionsProblem

_DRAWS_FOR_HAZARDS = 100


class TrapChecks(SurveyChecks[TrapProblem | SessionsProblem]):
    sites, movement = "traps", "sigma"
    poor_fit_remedy = (
        "Let detection vary by occasion, trap or class of animal, and look for outages, bursts of "
        "records and stray fixes."
    )
    identifiability_note = (
        "Many animals with small ranges leave the same records as a few with large ones, unless "
        "something shows how far they move or what share of them is marked."
    )

    @cached_property
    def parts(self) -> list["TrapChecks"]:
        return [TrapChecks(x) for x in self.problem.parts] if self.problem.sessions else [self]

    @cached_property
    def _models(self) -> list[HostModel]:
        if isinstance(self.problem, TrapProblem):
            return [HostModel(self.problem)]
        return [part._models[0] for part in self.parts]

    def predictive_checks(self, run: Run) -> tuple[Discrepancy, ...]:
        return predictive_checks(run, self._models)

    def log_likelihood(self, run: Run) -> xr.Dataset:
        return pointwise_log_likelihood(run, self._models)

    def warnings(self, run: Run) -> Iterator[FitWarning]:
        yield from dispersion_warnings(run, self._models)
        if (grid := run.grid) and grid.fails:
            yield FitWarning(
                "grid_too_coarse",
                f"With {grid.nodes:,} nodes, halving the grid's step would still move a posterior "
                f"mean by {grid.shift:.2g} of its sd, where {grid.tolerance:.2g} is allowed.",
                'Set [sampler] algorithm = "latent", which needs no grid.',
            )
        if run.algorithm == "integrated" and any(map(_nears_hazard_limit, run.parts, self._models)):
            yield FitWarning(
                "rate_near_limit",
                "Some draws make a record so certain that rounding hides the differences among "
                "them. Still higher rates were left out, so the posterior may be cut short.",
                "Give the baseline and its coefficients narrower priors.",
            )

    def correlogram(self, run: Run) -> Correlogram | None:
        return count_correlogram(run, self._models)

    def information(self, correlogram: Correlogram | None) -> tuple[str, ...]:
        return sources_of_information(self.problem.parts, correlogram)

    def not_identified(self, correlogram: Correlogram | None) -> tuple[str, str]:
        return (
            f"{_lack(correlogram)} Nothing else shows how far the animals move, so the estimate "
            "rests on what was assumed about sigma.",
            "Take sigma from home ranges measured elsewhere, with [priors] home_range, and say "
            "that N depends on it; or add telemetry or marked animals, or set traps closer.",
        )

    def reach(self, draws: Mapping[str, np.ndarray]) -> Reach:
        """The posterior median, for the class that ranges widest. It is asked of one session."""
        (model,) = self._models
        values, function = model.typical_values(draws), model.detection.function
        return Reach("sigma", float(values.sigma.max()), function.ranges(**values.of(function)))

    def facts(self) -> dict[str, str]:
        return TrapWords(self).facts()

    def sentences(self) -> Iterator[str]:
        return TrapWords(self).sentences()


def _nears_hazard_limit(run: Run, model: HostModel) -> bool:
    """By the hazard at one trap, which the sum over them all seldom exceeds a hundredfold."""
    detection = model.detection
    limit = hazard_limit(detection, model.problem.has_sequences, run.precision) / 100
    if run.snapshots is None or math.isinf(limit):
        return False
    return any(
        detection.exposure(draw.values.baseline).max() * detection.greatest_response(draw.values)
        > limit
        for draw in model.draws(run.snapshots, _DRAWS_FOR_HAZARDS)
    )


def _lack(correlogram: Correlogram | None) -> str:
    if correlogram is None:
        return "No animal was recorded at more than one place."
    if not len(correlogram.moran):
        return "The traps are too few, or their counts too alike, to show spatial correlation."
    return (
        "The counts show no clear spatial correlation "
        f"(p = {correlogram.p_value:.2g}, where {LEVEL} or less is needed)."
    )
