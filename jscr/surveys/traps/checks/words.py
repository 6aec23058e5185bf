"""A survey by traps in the report's words: its facts, and its sentences for a paper's methods."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from jscr.components.parameters import PARAMETERS
from jscr.faults import listing
from jscr.problem.formulas import BEHAVIOURS
from jscr.results.checks import SurveyChecks
from jscr.results.summary import in_words, readable, several
from jscr.surveys.traps.problem import TrapProblem, observation_text, unidentified_words
from jscr.surveys.traps.sessions import SessionsProblem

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
_MARKS_HOLD = "We assumed that no mark was lost or misread."
_MARKINGS = {
    "random": "The marked animals were taken to be a random sample of all those in the state "
    "space, so that D depends on that space being the one they were drawn from.",
    "region": "Only animals living in the marking region were marked, each with chance theta.",
    "centroid": "The chance of being marked fell from theta as a half-normal function of the "
    "distance from the marking centroid, with scale sigma_marking.",
    "trapping": "The captures in which the marks were put on were modelled too, with the same "
    "sigma and a baseline of their own (Whittington et al. 2018).",
}


class TrapWords:
    """Numbers are totals over the sessions. The model is the same in each."""

    def __init__(self, checks: SurveyChecks[TrapProblem | SessionsProblem]) -> None:
        self._checks, self._whole = checks, checks.problem
        self._parts: list[TrapProblem] = [part.problem for part in checks.parts]
        self.problem = self._whole if isinstance(self._whole, TrapProblem) else self._whole.richest

    def facts(self) -> dict[str, str]:
        problem, survey = self.problem, self.problem.survey
        overview = self._whole.overview()
        counted = {
            "Sessions": len(self._whole.sessions),
            "Searched polygons" if survey.areas else "Traps": overview["traps"],
            "Occasions": overview["occasions"],
            "Marked animals listed": self._total(lambda x: len(x.survey.individuals)),
            **{what.capitalize(): count for what, count in self._records().items()},
            "Telemetry fixes": self._total(lambda x: len(x.every_fix.xy)),
        }
        is_cut = problem.config.model.detection_from == "marked"
        return {
            **{label: f"{count:,.0f}" for label, count in counted.items() if count},
            "State space": f"{problem.space.kind}, {self._checks.area_text()}",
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
        if "lam0" in problem.reported_names:
            yield f"The rate lam0 was per {self._effort_unit}."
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
        elif problem.identification:
            yield (
                "A marked animal's record could be identified with probability c; the others were "
                "modelled as counts of marked animals."
            )
        for key, shown in problem.survey.shown_classes.items():
            each = (x.survey.shown_classes.get(key) for x in self._parts)
            number = sum(own.counts.sum() for own in each if own)
            yield (
                f"Of the {'counted' if key == 'counts' else key} records, {number:,} "
                f"showed their animal's {' or '.join(shown.levels.columns)}, and were taken to be "
                "of an animal that matched; whether a record did so was taken as independent of "
                "its animal."
            )
        if problem.omega:
            yield "Any record lost its mark status with chance omega."
        if problem.marks != "none":
            yield _MARKS_HOLD
        if problem.marks in ("known", "unknown"):
            yield _MARKINGS[problem.marking.way if problem.marking else "random"]
        if self._whole.sessions:
            density = "followed the formula" if problem.density else "was estimated apart"
            yield (
                "Each session had a population of its own, so that an animal in two sessions was "
                f"two animals. Their expected density {density}, and they shared every other "
                "parameter unless a formula said otherwise."
            )
        yield from self._checks.covariate_sentences()
        for predictor in (p for p in problem.predictors if p.random):
            assert predictor.random is not None
            sd, name = predictor.random.sd, predictor.baseline.name
            yield (
                f"Each level of {in_words(list(sd.labels))} had a normal random effect on the "
                f"{predictor.link} of {name}, with mean 0 and standard deviation "
                f"{in_words(list(sd.names))}, so that {name} was that of the median level."
            )
        if recorded := [factor.name for factor in problem.classes.factors if factor.recorded]:
            yield (
                f"An animal's {in_words(recorded)} was latent wherever it was not recorded, with "
                "class shares that were estimated."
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
        yield (
            "The population was taken as closed, with independent activity centres spread "
            f"{'by the density formula' if problem.density_varies else 'uniformly'} over a state "
            f"space of {self._checks.area_text()}."
        )

    def unknown_facts(self) -> dict[str, str]:
        data, unknown = self.problem.config.data, {}
        if data.occasion_days is None:
            unknown["occasion_days"] = "the length of an occasion"
        if data.effort_unit is None and not self._effort_is_occasions:
            unknown["effort_unit"] = "the unit of effort"
        models = self.problem.config.model.observation_models
        if data.independence_minutes is None and any(x.can_be_thinned for x in models):
            unknown["independence_minutes"] = "any interval between independent records"
        return unknown

    @property
    def _effort_is_occasions(self) -> bool:
        return all(np.isin(part.survey.effort, (0, 1)).all() for part in self._parts)

    @property
    def _effort_unit(self) -> str:
        usual = "occasion" if self._effort_is_occasions else "unit of effort"
        return (self.problem.config.data.effort_unit or usual).removesuffix("s")

    def _effort_sentences(self) -> Iterator[str]:
        data, total = self.problem.config.data, readable(self._whole.overview()["effort"], 4)
        site = "search" if self.problem.survey.areas else "trap"
        has_unit = data.effort_unit or self._effort_is_occasions
        total += f" {site}-{self._effort_unit}s" if has_unit else " units"
        uneven = ", and was modelled by trap and occasion" * (not self._is_even)
        yield f"Effort came to {total}{uneven}."
        if minutes := data.independence_minutes:
            yield f"Records at one trap within {minutes:g} minutes were counted as one."

    @property
    def _is_even(self) -> bool:
        return not any(np.ptp(part.survey.effort) for part in self._parts)

    def _survey_sentences(self) -> Iterator[str]:
        problem, sessions, overview = self.problem, self._whole.sessions, self._whole.overview()
        sites = several(overview["traps"], "searched polygon" if problem.survey.areas else "trap")
        records = [f"{count:,} {what}" for what, count in self._records().items() if count]
        when = several(overview["occasions"], "occasion")
        if days := problem.config.data.occasion_days:
            when += f" of {days:g} day{'s' * (days != 1)}"
        when += f" in {len(sessions):,} sessions ({listing(sessions, 8)})" * bool(sessions)
        yield (
            f"We fitted {_MODELS[problem.marks]} to {in_words(records or ['no records'])}, "
            f"from {sites} on {when}."
        )
        yield from self._effort_sentences()
        if animals := self._total(lambda x: len(x.survey.individuals)):
            again = ", counted once in each session" * bool(sessions)
            yield f"The individually known animals numbered {animals:,}{again}."
        if lost := self._total(_lost):
            yield (
                f"Of those, {lost:,} {'was' if lost == 1 else 'were'} lost during the survey. "
                "Losses counted in N, and were not at risk on later occasions."
            )
        function = problem.config.model.detection_function
        if fixes := self._total(lambda x: len(x.every_fix.xy)):
            how = "normal" if function.is_normal else "distributed like the detection function"
            yield f"We took {fixes:,} telemetry fixes as {how} about their animals' centres."
        if others := [part.undetected for part in self._parts if part.undetected]:
            who = several(sum(len(x.names) for x in others), "listed or collared animal")
            informed = in_words(["sigma", *(spec.name for spec in function.parameters)])
            use = f", whose fixes informed {informed} alone" * any(len(x.fixes.xy) for x in others)
            yield f"We did not add to N the {who} with no identified record{use}."

    def _records(self) -> Counter[str]:
        totals: Counter[str] = Counter()
        for problem in self._parts:
            survey, all_identify = problem.survey, problem.identifies.all()
            tables = {
                "records of unmarked animals" if all_identify else "counted records": survey.counts,
                "identified records": survey.encounters.count,
                unidentified_words(problem): survey.unidentified,
                "records of unseen status": survey.status_unseen,
            }
            totals.update({what: int(x.sum()) for what, x in tables.items() if x is not None})
        return totals

    def _total(self, count: Callable[[TrapProblem], int]) -> int:
        return sum(map(count, self._parts))


def _lost(problem: TrapProblem) -> int:
    seen = problem.survey.encounters
    return 0 if seen.died is None else len(np.unique(seen.individual[seen.died]))
