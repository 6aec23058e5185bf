"""The checks of a survey by traps, and its words in the report."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from jscr.components.parameters import PARAMETERS
from jscr.mcmc.run import Run
from jscr.problem.formulas import BEHAVIOURS
from jscr.results.checks import Discrepancy, FitWarning, Reach, SurveyChecks
from jscr.results.correlogram import LEVEL, Correlogram
from jscr.results.summary import in_words, several
from jscr.surveys.traps.checks.draws import HostModel
from jscr.surveys.traps.checks.information import (
    count_correlogram,
    dispersion_warnings,
    sources_of_information,
)
from jscr.surveys.traps.checks.pointwise import pointwise_log_likelihood
from jscr.surveys.traps.checks.predictive import predictive_checks
from jscr.surveys.traps.integrated.rounding import hazard_limit
from jscr.surveys.traps.problem import TrapProblem, observation_text, unidentified_words

_DRAWS_FOR_HAZARDS = 100
_MARKS = {
    "none": "no animal is identified",
    "all": "every animal is identified",
    "known": "some animals, a known number",
    "unknown": "some animals, an unknown number",
}
_MODELS = {
    "none": "a spatial count model for unmarked animals (Chandler and Royle 2013)",
    "all": "a spatial capture-recapture model (Royle et al. 2014)",
    "known": "a spatial mark-resight model with a known number of marked animals "
    "(Chandler and Royle 2013; Sollmann et al. 2013)",
    "unknown": "a spatial mark-resight model with an unknown number of marked animals "
    "(Chandler and Royle 2013; Royle et al. 2014)",
}
_MARKINGS = {
    "region": "Only animals living in the marking region were marked, each with chance theta.",
    "centroid": "The chance of being marked fell from theta as a half-normal function of the "
    "distance from the marking centroid, with scale sigma_marking.",
    "trapping": "The captures in which the marks were put on were modelled too, with the same "
    "sigma and a baseline of their own (Whittington et al. 2018).",
}


class TrapChecks(SurveyChecks[TrapProblem]):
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
    def _model(self) -> HostModel:
        return HostModel(self.problem)

    def predictive_checks(self, run: Run) -> tuple[Discrepancy, ...]:
        return predictive_checks(run, self._model)

    def log_likelihood(self, run: Run) -> xr.Dataset:
        return pointwise_log_likelihood(run, self._model)

    def warnings(self, run: Run) -> Iterator[FitWarning]:
        yield from dispersion_warnings(run, self._model)
        if (grid := run.grid) and grid.fails:
            yield FitWarning(
                "grid_too_coarse",
                f"With {grid.nodes:,} nodes, halving the grid's step would still move a posterior "
                f"mean by {grid.shift:.2g} of its sd, where {grid.tolerance:.2g} is allowed.",
                'Set [sampler] algorithm = "latent", which needs no grid.',
            )
        if run.algorithm == "integrated" and self._nears_hazard_limit(run):
            yield FitWarning(
                "rate_near_limit",
                "Some draws make a record so certain that rounding hides the differences among "
                "them. Still higher rates were left out, so the posterior may be cut short.",
                "Give the baseline and its coefficients narrower priors.",
            )

    def _nears_hazard_limit(self, run: Run) -> bool:
        """By the hazard at one trap, which the sum over them all seldom exceeds a hundredfold."""
        detection = self._model.detection
        limit = hazard_limit(detection, self.problem.has_sequences, run.precision) / 100
        if run.snapshots is None or math.isinf(limit):
            return False
        return any(
            detection.exposure(draw.values.baseline).max()
            * detection.greatest_response(draw.values)
            > limit
            for draw in self._model.draws(run.snapshots, _DRAWS_FOR_HAZARDS)
        )

    def correlogram(self, run: Run) -> Correlogram | None:
        return count_correlogram(run, self._model)

    def information(self, correlogram: Correlogram | None) -> tuple[str, ...]:
        return sources_of_information(self.problem, correlogram)

    def not_identified(self, correlogram: Correlogram | None) -> tuple[str, str]:
        return (
            f"{_lack(correlogram)} Nothing else shows how far the animals move, so the estimate "
            "rests on what was assumed about sigma.",
            "Take sigma from home ranges measured elsewhere, with [priors] home_range, and say "
            "that N depends on it; or add telemetry or marked animals, or set traps closer.",
        )

    def reach(self, draws: Mapping[str, np.ndarray]) -> Reach:
        """The posterior median, for the class that ranges widest."""
        values, function = self._model.typical_values(draws), self._model.detection.function
        return Reach("sigma", float(values.sigma.max()), function.ranges(**values.of(function)))

    def facts(self) -> dict[str, str]:
        problem, survey = self.problem, self.problem.survey
        counted = {
            "Searched polygons" if survey.areas else "Traps": len(survey.traps),
            "Occasions": len(survey.occasions),
            "Marked animals listed": len(survey.individuals),
            **{what.capitalize(): count for what, count in self._records().items()},
            "Telemetry fixes": len(problem.every_fix.xy),
        }
        is_cut = problem.config.model.detection_from == "marked"
        return {
            **{label: f"{count:,.0f}" for label, count in counted.items() if count},
            "State space": f"{problem.space.kind}, {self.area_text()}",
            "Observation": observation_text(problem),
            "Detection": problem.config.model.detection,
            "Marks": _MARKS[problem.marks],
            **({"Marking": f"by {problem.marking.way}"} if problem.marking else {}),
            **self.problem.config.model.formulas,
            **({"Detection from": "marked animals only"} if is_cut else {}),
        }

    def sentences(self) -> Iterator[str]:
        yield from self._survey_sentences()
        problem = self.problem
        function = problem.config.model.detection_function
        for model in dict.fromkeys(problem.config.model.observation_models):
            start = "" if model.searched else f" from {model.baseline}"
            yield (
                f"{model.description} that fell{start} as {function.description} of "
                "the distance from its activity centre, with scale sigma"
                f"{' (Efford 2011)' * model.searched}."
            )
        if "single-catch" in problem.observations:
            yield "Single-catch traps were fitted as multi-catch (Efford et al. 2009)."
        for parameter in problem.own_parameters:
            yield f"The parameter {parameter.name} was {PARAMETERS[parameter.name].meaning}."
        if problem.kinds:
            yield f"The kinds of trap were {observation_text(problem)}."
        if problem.identification and problem.marks == "all":
            yield (
                "Each record was identified with probability c, and the others could be of any "
                "animal, whether or not it was ever identified: random thinning (Jiménez et al. "
                "2021)."
            )
        for key, shown in problem.survey.shown_classes.items():
            yield (
                f"Of the {'counted' if key == 'counts' else key} records, {shown.counts.sum():,} "
                f"showed their animal's {' or '.join(shown.levels.columns)}, and were taken to be "
                "of an animal that matched; whether a record did so was taken as independent of "
                "its animal."
            )
        if problem.omega:
            yield "Any record lost its mark status with chance omega."
        if problem.marking:
            yield _MARKINGS[problem.marking.way]
        yield (
            "The population was taken as closed, with centres spread "
            f"{'log-linearly' if problem.density else 'uniformly'} over a state space of "
            f"{self.area_text()}."
        )
        yield from self.covariate_sentences()
        for predictor in (p for p in problem.predictors if p.random):
            assert predictor.random is not None
            sd, name = predictor.random.sd, predictor.baseline.name
            yield (
                f"Each level of {in_words(list(sd.labels))} had a normal random effect on the "
                f"{predictor.link} of {name}, with mean 0 and standard deviation "
                f"{in_words(list(sd.names))}, so that {name} was that of the median level."
            )
        for name in problem.responses:
            yield f"The behavioural response {name} was 1 {BEHAVIOURS[name]}, and otherwise 0."
        for parameter in (p for p in problem.parameters if p.order):
            yield (
                "The factor h2 was a finite mixture (Pledger 2000): each animal belonged to one of "
                "two classes that were never recorded, independently of any other factor. The "
                f"classes were ordered so that {parameter.order_text}."
            )
        if problem.config.model.detection_from == "marked":
            yield "Detection was estimated from the marked animals alone, as a cut (Plummer 2015)."

    def _survey_sentences(self) -> Iterator[str]:
        survey = self.problem.survey
        sites = several(len(survey.traps), "searched polygon" if survey.areas else "trap")
        records = [f"{count:,} {what}" for what, count in self._records().items() if count]
        yield (
            f"We fitted {_MODELS[self.problem.marks]} to {in_words(records or ['no records'])}, "
            f"from {sites} on {several(len(survey.occasions), 'occasion')}."
        )
        if survey.individuals:
            yield f"The individually known animals numbered {len(survey.individuals):,}."
        if (died := survey.encounters.died) is not None:
            lost = len(np.unique(survey.encounters.individual[died]))
            yield (
                f"Of those, {lost:,} died or were removed: they counted in N, and were not at "
                "risk on later occasions."
            )
        if fixes := len(self.problem.every_fix.xy):
            is_normal = self.problem.config.model.detection_function.is_normal
            how = "normal" if is_normal else "distributed like the detection function"
            yield f"We took {fixes:,} telemetry fixes as {how} about their animals' centres."
        if others := self.problem.undetected:
            animals = several(len(others.names), "listed or collared animal")
            own = self.problem.config.model.detection_function.parameters
            informed = in_words(["sigma", *(spec.name for spec in own)])
            use = f", whose fixes informed {informed} alone" * bool(len(others.fixes.xy))
            yield f"We did not add to N the {animals} with no identified record{use}."

    def _records(self) -> dict[str, int]:
        survey, all_identify = self.problem.survey, self.problem.identifies.all()
        tables = {
            "records of unmarked animals" if all_identify else "counted records": survey.counts,
            "identified records": survey.encounters.count,
            unidentified_words(self.problem): survey.unidentified,
            "records of unseen status": survey.status_unseen,
        }
        return {what: int(table.sum()) for what, table in tables.items() if table is not None}


def _lack(correlogram: Correlogram | None) -> str:
    if correlogram is None:
        return "No animal was recorded at more than one place."
    if not len(correlogram.moran):
        return "The traps are too few, or their counts too alike, to show spatial correlation."
    return (
        "The counts show no clear spatial correlation "
        f"(p = {correlogram.p_value:.2g}, where {LEVEL} or less is needed)."
    )
