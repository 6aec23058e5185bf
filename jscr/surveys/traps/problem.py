"""A survey by traps with its model, checked and completed: all that a sampler needs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jscr.components.detection.base import Ranges
from jscr.components.parameters import Parameter, Predictor
from jscr.components.priors import Prior
from jscr.config import Config
from jscr.data import Fixes, Survey
from jscr.faults import listing, refusal
from jscr.problem.description import covariate_lines, extent_text, space_lines
from jscr.problem.problem import (
    MAX_RECORDS_IN_FLOAT32,
    Cost,
    Description,
    Line,
    Problem,
    StoredInputs,
    expected_size,
)
from jscr.problem.scales import Scales
from jscr.space import StateSpace
from jscr.surveys.traps.spacing import VALUES_SIDE_BY_SIDE, GridPlan

WITH_TILES = ("local", "tiled")
LOCAL_FROM_TRAPS = 1_200  # on a CPU: where it overtakes `marginal`, in docs/benchmarks.md
TILES_FOR_THE_IDENTIFIED_FROM_TRAPS = 1_500
_MOST_FOR_INDEPENDENT_PROPOSALS = 12  # free parameters


@dataclass(frozen=True)
class Kinds:
    """The kinds of trap in a survey that has several."""

    names: tuple[str, ...]
    observations: tuple[str, ...]
    identities: tuple[bool, ...]
    of_trap: np.ndarray  # (traps,): a position in `names`

    @property
    def identifies(self) -> np.ndarray:
        """(traps,): whether it tells marked animals apart, and from the unmarked."""
        return np.array(self.identities)[self.of_trap]


@dataclass(frozen=True)
class Marking:
    """How the chance of being marked depends on where an animal lives."""

    way: str  # "region", "centroid" or "trapping"
    parameters: tuple[Parameter, ...]
    region: StateSpace | None = None
    centroid: np.ndarray | None = None
    observation: str = "bernoulli"  # of the trapping survey


@dataclass(frozen=True)
class Undetected:
    """Under `marks = "all"`, the listed or collared animals that have no identified record."""

    names: tuple[str, ...]
    fixes: Fixes  # whose individuals are positions in `names`
    possible: np.ndarray  # (names, classes), as in `Classes`


@dataclass(frozen=True, kw_only=True)
class TrapProblem(Problem):
    """A survey by traps."""

    space: StateSpace
    sigma: Predictor
    baseline: Predictor  # lam0 or p0
    trial_baseline: Predictor | None  # p0 of some traps, beside others with lam0
    identification: Predictor | None  # c, where there are unidentified records
    psi_marked: Parameter | None
    omega: Parameter | None
    loses_status: bool  # False in a session without marks, where others have omega
    own_parameters: tuple[Parameter, ...]  # of the detection function and the observation models
    ranges: Ranges  # at typical values of those
    kinds: Kinds | None
    marking: Marking | None  # None where the marked are a random sample
    undetected: Undetected | None  # they are not among the survey's individuals
    # The marks are known, but not as many in each replicate or session, so some slots stay empty.
    marked_varies: bool = False

    @property
    def parts(self) -> list["TrapProblem"]:
        return [self]

    def describe(self) -> Description:
        return _survey(self, self.config.data.units), space_lines(self, self.space), _model(self)

    def choose_algorithm(self, platform: str) -> str:
        wanted, serving = self.config.sampler.algorithm, self.samplers
        models, source = self.config.model.observation_models, "[sampler] algorithm"
        if not serving:
            names = listing(dict.fromkeys(x.name for x in models if "latent" not in x.samplers))
            fault = f"No sampler can serve this survey's unmarked counts under {names} observation."
            raise refusal("[model] observation", fault, 'Use "poisson", or identify every animal.')
        if wanted == "auto":
            if "integrated" in serving and self.grid_plan.is_quicker_than_sampling(self.M):
                return "integrated"
            least = TILES_FOR_THE_IDENTIFIED_FROM_TRAPS if self.marks == "all" else LOCAL_FROM_TRAPS
            is_large = len(self.survey.traps) >= least
            is_local = math.isfinite(self.config.model.detection_function.reach)
            suits_tiles = is_local and (is_large or (platform != "cpu" and self.marks != "all"))
            order = ["local" if platform == "cpu" else "tiled"] * suits_tiles + [
                "marginal",
                "latent",
            ]
            return next(algorithm for algorithm in order if algorithm in serving)
        if wanted in serving:
            return wanted
        if self.marks == "all" and wanted == "marginal":
            why = "is for unmarked animals, and here every animal can be identified"
        elif wanted == "integrated":
            why = "sums out each animal's centre on its own, and here some records name no animal"
        elif model := next((x for x in models if wanted not in x.samplers), None):
            why = f"cannot serve unmarked {model.name} counts"
            why += ", whose rates do not add up" * (not model.additive)
        else:
            why = "draws no encounter histories, which [output] histories asks for"
        remedy = f'Set algorithm = "{min(serving)}" or "auto".'
        raise refusal(source, f"The {wanted} sampler {why}.", remedy)

    @property
    def samplers(self) -> set[str]:
        """Those that can serve the model."""
        serving = (
            {"latent"} if self.config.output.histories else {"marginal", *WITH_TILES, "latent"}
        )
        if self.marks == "all":
            return serving - {"marginal"} | ({"integrated"} if self.names_every_record else set())
        return serving.intersection(*(x.samplers for x in self.config.model.observation_models))

    def choose_continuous(self, algorithm: str) -> str:
        if algorithm != "integrated":
            return super().choose_continuous(algorithm)
        return continuous_when_integrated(self)

    @property
    def identified_size(self) -> int:
        """The entries of its encounters, and its fixes."""
        return len(self.survey.encounters.count) + len(self.every_fix.xy)

    def needs_float64(self, algorithm: str) -> bool:
        if algorithm == "integrated":
            return self.identified_size > MAX_RECORDS_IN_FLOAT32
        if algorithm == "marginal":  # it compares totals, where the others subtract trap by trap
            return bool(
                np.sum(np.asarray(self.survey.counts), dtype=float) > MAX_RECORDS_IN_FLOAT32
            )
        return super().needs_float64(algorithm)

    def values_per_chain(self, algorithm: str) -> float:
        survey, traps = self.survey, len(self.survey.traps)
        classes = len(self.classes.levels)
        if algorithm == "integrated":
            # Each animal's weights at its nodes, and for each of a batch the rest's and the slots.
            plan, reach = self.grid_plan, self.config.model.detection_function.reach
            near = min((3 * reach * plan.first_spacing().max_sigma) ** 2 / self.space.area, 1)
            each_node = 100 + 4 * near * max(len(survey.individuals), 64)
            one = classes * plan.nodes * each_node
            return 300.0 * self.M + max(one, min(25 * one, 4 * VALUES_SIDE_BY_SIDE))
        records = 0 if survey.counts is None or algorithm == "marginal" else survey.counts.sum()
        independent = self.M if algorithm == "latent" else self.marked_slots
        values = 40 * classes * traps + 40 * float(records)
        if algorithm in WITH_TILES:
            values += 400 * classes * traps + 400 * classes * independent
        else:
            values += 3 * classes * independent * min(traps, 512)
        if algorithm == "latent" and records:
            values += self.M * float(min(traps, records)) + 4 * float(records) * self.M**0.5
        return super().values_per_chain(algorithm) + values

    def cost_of_a_draw(self) -> Cost:
        algorithm, traps = self.choose_algorithm("cpu"), len(self.survey.traps)
        near = len(self.classes.levels) * min(traps, 512)
        if algorithm == "integrated":  # two proposals, of a batch of 25
            return Cost(2 * 3e-9 * self.grid_plan.nodes * near, 50)
        slots = self.M if algorithm == "latent" else self.marked_slots
        # 80 sweeps on a CPU, and four times as many of `tiled`.
        return Cost(80 * (0.5e-6 * traps + 5e-9 * slots * near), 4 * 80 * 200)

    def leaner_algorithm(self, algorithm: str) -> str | None:
        return (
            "tiled" if algorithm in ("latent", "integrated") and "tiled" in self.samplers else None
        )

    def for_maximum_likelihood(self) -> Self:
        if not self.names_every_record:
            return super().for_maximum_likelihood()
        self.require_fixed_effects()
        if self.D0:
            return self
        # psi has no part in the likelihood, and fixing it leaves it no coordinate.
        return replace(self, psi=Parameter("psi", (), (Prior.parse(0.5),)))

    def expected_size(self, parameters: Mapping[str, Any], marked: Any) -> Any:
        if self.shares_slots:
            apart = marked * (self.marking is None)
            return apart + (self.M - apart) * parameters["psi"]
        reserved = 0 if self.marks == "all" else self.marked_slots
        chances = parameters["psi"], parameters.get("psi_marked", 1.0)
        return expected_size(self.M, reserved, int(self.by_design.sum()), *chances)

    def stored_inputs(self) -> StoredInputs:
        others, marking, stored = self.undetected, self.marking, StoredInputs()
        if others:
            animals = others.names, others.fixes.individual, others.fixes.xy, others.possible
            stored = stored._replace(undetected=animals)
        if marking:
            stored = stored._replace(places=(marking.region, marking.centroid, marking.observation))
        return stored

    @property
    def observed_locations(self) -> np.ndarray:
        return self.every_fix.xy

    @property
    def marked_by_place(self) -> bool:
        return self.marking is not None

    @property
    def marked_at_random(self) -> bool:
        """Whether psi_marked is each animal's chance of a mark, as it is where N is Poisson."""
        return self.D0 is not None and self.psi_marked is not None

    @property
    def names_every_record(self) -> bool:
        is_thinned = self.survey.unidentified is not None
        return self.marks == "all" and bool(self.identifies.all()) and not is_thinned

    @property
    def by_design(self) -> np.ndarray:
        """(individuals,): whether it is in the data whatever its records, and no draw of psi."""
        if self.marks != "unknown":
            return np.full(len(self.survey.individuals), self.marks == "known")
        return is_tracked(self.survey) | ~is_detected(self.survey)

    @property
    def every_fix(self) -> Fixes:
        """Those of the survey, and then those of the undetected, who are numbered on."""
        fixes = self.survey.fixes
        if self.undetected is None:
            return fixes
        more = self.undetected.fixes
        animals = more.individual + len(self.survey.individuals)
        return Fixes(np.append(fixes.individual, animals), np.vstack([fixes.xy, more.xy]))

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        found = self.sigma, self.baseline, self.trial_baseline, self.identification
        return tuple(filter(None, found))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        found = [part for predictor in self.predictors for part in predictor.parameters]
        of_density = self.density.parameters if self.density else ()
        rest = *self._other_scalars, self.D0, *of_density, self.psi, self.psi_marked
        return (*found, *filter(None, rest))

    @property
    def deviates(self) -> tuple[Parameter, ...]:
        return (*(p.random.deviates for p in self.predictors if p.random), *super().deviates)

    def effects(self, theta: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        terms = filter(None, (predictor.random for predictor in self.predictors))
        own = {
            x.deviates.name: theta[x.sd.name][..., x.term] * theta[x.deviates.name] for x in terms
        }
        return own | super().effects(theta)

    @property
    def scalars(self) -> tuple[Parameter, ...]:
        """The parameters that can have no formula, less an omega that only other sessions have."""
        unused = None if self.loses_status else self.omega
        scalars = [*self._other_scalars, self.psi, self.psi_marked]
        return tuple(x for x in scalars if x and x is not unused)

    @property
    def _other_scalars(self) -> list[Parameter | None]:
        return [
            *self.own_parameters,
            self.omega,
            *(self.marking.parameters if self.marking else ()),
        ]

    @property
    def observations(self) -> tuple[str, ...]:
        return self.config.model.observations

    @property
    def identifies(self) -> np.ndarray:
        """(traps,): whether it tells marked animals apart, and from the unmarked."""
        return self.kinds.identifies if self.kinds else np.ones(len(self.survey.traps), bool)

    @property
    def identifying_effort(self) -> np.ndarray:
        return self.survey.effort * self.identifies[:, None]

    @property
    def grid_plan(self) -> GridPlan:
        """For summing the centres out."""
        survey = replace(self.survey, fixes=self.every_fix)
        scales = Scales(survey, self.space, self.config.data.units, self.ranges)
        return GridPlan(self.config, self.space, scales, self.sigma.baseline)

    @property
    def responding_rows(self) -> dict[str, np.ndarray]:
        """The `state_rows` of each predictor that has them, by its name."""
        return {p.baseline.name: p.state_rows for p in self.predictors if p.state_rows is not None}

    @property
    def responses(self) -> tuple[str, ...]:
        """The behavioural ones that the formulas name."""
        return tuple(dict.fromkeys(name for p in self.predictors for name in p.responses))

    @property
    def has_sequences(self) -> bool:
        """Whether an animal's history is more than independent counts at points."""
        models, has_losses = (
            self.config.model.observation_models,
            self.survey.encounters.died is not None,
        )
        return bool(self.responses) or has_losses or any(x.exclusive or x.searched for x in models)

    @property
    def shares_slots(self) -> bool:
        return self.marked_by_place or self.marked_at_random or self.marked_varies

    def traps_with(self, quality: str, value: Any = True) -> np.ndarray:
        """(traps,): whether this attribute of its observation model has this value."""
        return traps_with(self.config, self.kinds, self.survey, quality, value)


def continuous_when_integrated(problem: Problem) -> str:
    """Independent proposals, until there are too many parameters for them to be accepted."""
    free = sum(x.fixed is None for p in problem.parameters if p.name != "psi" for x in p.priors)
    free += sum(len(factor.levels) - 1 for factor in problem.classes.factors)
    return "nuts" if problem.deviates or free > _MOST_FOR_INDEPENDENT_PROPOSALS else "metropolis"


def _survey(problem: TrapProblem, units: str | None) -> Iterator[Line]:
    survey = problem.survey
    effort, seen, fixes = survey.effort, survey.encounters, problem.every_fix
    site, corners = "trap" if survey.areas is None else "area", survey.corners
    yield f"{site}s", f"{len(survey.traps):,}: {listing(survey.traps, 5)}"
    yield f"{site} extent", extent_text(corners.min(axis=0), corners.max(axis=0), units)
    yield "occasions", f"{len(survey.occasions):,}: {listing(survey.occasions, 8)}"
    idle = f"0 on {np.count_nonzero(effort == 0):,} of {effort.size:,} trap-occasions"
    yield "effort", f"{effort.sum():,.8g} in all; {idle}"
    if (counts := survey.counts) is not None:
        where = f"at {np.count_nonzero(counts.any(axis=1)):,} traps"
        yield "unmarked", f"{counts.sum():,} records {where}; at most {counts.max():,} at once"
    if survey.individuals:
        yield "individuals", f"{len(survey.individuals):,}: {listing(survey.individuals, 5)}"
        animals = len(np.unique(seen.individual))
        spots, spot = (seen.trap, "trap") if seen.xy is None else (seen.xy, "place")
        visits = np.unique(np.column_stack([seen.individual, spots]), axis=0)
        moved = np.count_nonzero(np.bincount(visits[:, 0].astype(int)) > 1)
        who = f"of {animals:,} animals; {moved:,} seen at more than one {spot}"
        yield "identified", f"{seen.count.sum():,} records {who}"
    if others := problem.undetected:
        yield "never detected", f"{len(others.names):,}: {listing(others.names, 5)}"
    if survey.unidentified is not None:
        form = "by trap" if survey.unidentified.ndim == 2 else "as totals for each occasion"
        yield "unidentified", f"{survey.unidentified.sum():,} records, {form}"
    if survey.status_unseen is not None:
        yield "status unseen", f"{survey.status_unseen.sum():,} records"
    if trapping := survey.trapping:
        where = f"{len(trapping.traps):,} traps on {len(trapping.occasions):,} occasions"
        yield "trapping", f"{trapping.encounters.count.sum():,} captures, from {where}"
    if len(fixes.xy):
        where = extent_text(fixes.xy.min(axis=0), fixes.xy.max(axis=0), units)
        tracked = len(np.unique(fixes.individual))
        yield "telemetry", f"{len(fixes.xy):,} fixes of {tracked:,} animals; {where}"
    yield from covariate_lines("trap", survey.trap_covariates)
    yield from covariate_lines("occasion", survey.occasion_covariates)
    yield from covariate_lines("individual", survey.individual_covariates)


def unidentified_words(problem: TrapProblem) -> str:
    return "unidentified records" if problem.marks == "all" else "records of unreadable marks"


def observation_text(problem: TrapProblem) -> str:
    if not (kinds := problem.kinds):
        return problem.observations[0]
    each = zip(kinds.names, kinds.observations, kinds.identities, strict=True)
    return "; ".join(
        f"{name}: {observation}" + ", counts only" * (not identities)
        for name, observation, identities in each
    )


def _model(problem: TrapProblem) -> Iterator[Line]:
    model = problem.config.model
    detail = {
        "known": f"m = {len(problem.survey.individuals):,}",
        "unknown": f"max_marked = {problem.marked_slots:,}",
    }.get(problem.marks)
    yield "observation", observation_text(problem)
    yield "detection", model.detection
    yield "marks", f"{problem.marks}, {detail}" if detail else problem.marks
    if problem.marking:
        yield "marking", f"by {problem.marking.way}"
    if problem.D0:
        yield "abundance", "poisson"
    yield "M", f"{problem.M:,}"
    yield from model.formulas.items()
    if model.detection_from == "marked":
        yield "detection from", "the marked animals alone"


def is_detected(survey: Survey) -> np.ndarray:
    """(individuals,): whether it has an identified record."""
    return np.bincount(survey.encounters.individual, minlength=len(survey.individuals)) > 0


def is_tracked(survey: Survey) -> np.ndarray:
    """(individuals,): whether it has telemetry fixes."""
    return np.bincount(survey.fixes.individual, minlength=len(survey.individuals)) > 0


def traps_with(
    config: Config, kinds: Kinds | None, survey: Survey, quality: str, value: Any = True
) -> np.ndarray:
    """As `TrapProblem.traps_with`, for a problem that is still being put together."""
    holds = [getattr(model, quality) == value for model in config.model.observation_models]
    return np.array(holds)[kind_of_trap(kinds, survey)]


def kind_of_trap(kinds: Kinds | None, survey: Survey) -> np.ndarray:
    """(traps,): each one's position among the config's observation models."""
    return kinds.of_trap if kinds else np.zeros(len(survey.traps), int)
