"""The checks of a survey by traps."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import shapely
import xarray as xr

from jscr.mcmc.run import Run, Sample
from jscr.results.checks import Discrepancy, Reach, SurveyChecks
from jscr.results.correlogram import LEVEL, Correlogram
from jscr.results.verdict import FitWarning
from jscr.surveys.traps.checks.detectability import edge_bias, effective_areas, sigmas_in
from jscr.surveys.traps.checks.draws import HostModel
from jscr.surveys.traps.checks.information import count_correlogram, sources_of_information
from jscr.surveys.traps.checks.misfit import dispersion_warnings, remedy_for_misfit
from jscr.surveys.traps.checks.pointwise import pointwise_log_likelihood
from jscr.surveys.traps.checks.predictive import predictive_checks
from jscr.surveys.traps.checks.words import TrapWords
from jscr.surveys.traps.integrated.rounding import hazard_limit
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sessions import SessionsProblem

_DRAWS_FOR_HAZARDS, _DRAWS_FOR_THE_EDGE = 100, 400


class TrapChecks(SurveyChecks[TrapProblem | SessionsProblem]):
    sites, movement = "traps", "sigma"
    more_information = "add telemetry or marked animals, or set the traps closer"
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

    def poor_fit_remedy(self, failed: Sequence[Discrepancy]) -> str:
        return remedy_for_misfit(self.problem.parts[0], [check.title for check in failed])

    def warnings(self, sample: Sample) -> Iterator[FitWarning]:
        return dispersion_warnings(sample, self._models)

    def sampler_warnings(self, run: Run) -> Iterator[FitWarning]:
        if (grid := run.grid) and grid.fails:
            yield FitWarning.weighed(
                "grid_too_coarse",
                f"With {grid.nodes:,} nodes, halving the grid's step would still move a posterior "
                f"mean by {grid.shift:.2g} of its sd, where {grid.tolerance:.2g} is allowed.",
                'Set [sampler] algorithm = "latent", which needs no grid.',
                grid.shift if math.isfinite(grid.shift or 0) else None,
            )
        if run.algorithm == "integrated" and any(map(_nears_hazard_limit, run.parts, self._models)):
            yield FitWarning(
                "rate_near_limit",
                "Some draws make a record so certain that rounding hides the differences among "
                "them. Still higher rates were left out, so the posterior may be cut short.",
                "Give the baseline and its coefficients narrower priors.",
            )

    def correlogram(self, sample: Sample) -> Correlogram | None:
        return count_correlogram(sample, self._models)

    def information(self, correlogram: Correlogram | None) -> tuple[str, ...]:
        return sources_of_information(self.problem.parts, correlogram)

    @property
    def scaling_parameters(self) -> tuple[str, ...]:
        own = self.problem.parts[0]
        return tuple(x.baseline.name for x in (own.sigma, own.baseline, own.trial_baseline) if x)

    def lack_of_information(self, correlogram: Correlogram | None) -> str:
        return f"{_lack(correlogram)} Nothing else in the data shows how far the animals move."

    def reach(self, sample: Sample) -> Reach:
        """That of the class that ranges widest."""
        (model,) = self._models
        values, function = model.typical_values(sample.draws), model.detection.function
        sigmas = sigmas_in(model, sample.evenly_spaced(_DRAWS_FOR_THE_EDGE).thetas)
        return Reach("sigma", sigmas.max(1), function.ranges(**values.of(function)))

    def edge_bias(self, sample: Sample, region: shapely.Geometry) -> np.ndarray | None:
        return edge_bias(self._models[0], sample.evenly_spaced(_DRAWS_FOR_THE_EDGE), region)

    def effective_areas(self, thetas: Sequence[Mapping[str, np.ndarray]]) -> np.ndarray:
        return effective_areas(self._models[0], thetas)

    def facts(self) -> dict[str, str]:
        return TrapWords(self).facts()

    def unknown_facts(self) -> dict[str, str]:
        return TrapWords(self).unknown_facts()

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
