"""A model of traps: its state space, its detection, and each kind of record that it has."""

from collections.abc import Collection
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy

from jscr.components.abundance import Abundance, PoissonSize
from jscr.components.density import DensitySurface, build_surface
from jscr.components.habitat import Centers, Habitat, build_habitat
from jscr.components.layout import Layout, Position, Theta
from jscr.components.observation import OBSERVATIONS
from jscr.components.pytrees import pytree, static
from jscr.surveys.traps.model.bursts import BurstTotals
from jscr.surveys.traps.model.cohort import Cohort
from jscr.surveys.traps.model.detection import (
    Detection,
    Values,
    build_detection,
    for_classes,
    of_own_class,
)
from jscr.surveys.traps.model.histories import Records
from jscr.surveys.traps.model.marked import Marked, build_marked
from jscr.surveys.traps.model.marking import AtRandom, Marking, build_marking
from jscr.surveys.traps.model.unmarked import (
    Anonymous,
    Counts,
    CountSplit,
    Sightings,
    build_counts,
    build_sightings,
    shown_in,
    with_visits,
)
from jscr.surveys.traps.problem import TrapProblem
from jscr_kernels.rates import Sources


@pytree
class TrapModel:
    """The parts of one problem, put together. Coordinates are measured from `problem.origin`."""

    habitat: Habitat
    surface: DensitySurface | None
    detection: Detection
    marked: Marked | None
    marking: Marking | None  # None where the marked are a random sample
    anonymous: Anonymous | None
    split: CountSplit
    poisson: PoissonSize | None
    # The next three are None where every animal is identified.
    abundance: Abundance | None
    counts: Counts | None
    sightings: Sightings | None  # and this one where no sampler needs them
    bursts: BurstTotals | None  # within a sweep, once records in bursts are reduced to visits
    layout: Layout
    # The parameters that other sessions share. Its own sampler holds them, and does not shear.
    shared: tuple[str, ...] = static()

    def values(self, theta: Theta) -> Values:
        trend = self.surface.trend(theta) if self.surface else None
        values = self.detection.values(theta)._replace(trend=trend)
        if self.poisson is None:
            return values
        log_mean = self.poisson.log_mean(theta, self.surface, trend)
        scalars = values.scalars | {"psi": self.poisson.psi(log_mean)}
        return values._replace(scalars=scalars, log_mean=log_mean)

    def updated(self, values: Values, theta: Theta, names: Collection[str]) -> Values:
        """`values`, with only what depends on the named parameters taken afresh from `theta`."""
        detection, fresh, trial = self.detection, self.values(theta), self.detection.trial_baseline
        of_visits = ["dispersion"] * (detection.in_visits is not None)
        inputs = {
            "sigma": detection.sigma.names,
            "baseline": (*detection.baseline.names, *(trial.names if trial else ()), *of_visits),
            "identified": detection.identified.names if detection.identified else (),
            "shares": detection.share_keys,
            "trend": self.surface.names if self.surface else (),
        }
        inputs["log_mean"] = (*inputs["trend"], "D0") if self.poisson else ()
        changed = {
            field: getattr(fresh, field) for field, own in inputs.items() if {*own} & {*names}
        }
        names = [*names, *["psi"] * ("log_mean" in changed)]
        scalars = {name: value for name, value in fresh.scalars.items() if name in names}
        return values._replace(**changed, scalars=values.scalars | scalars)

    def values_at(self, position: Position) -> Values:
        return self.values(self.layout.constrain(position))

    @property
    def shares_slots(self) -> bool:
        """Whether the marked and the unmarked animals draw on the same M slots."""
        return self.abundance is not None and self.abundance.taken is not None

    def beside(self, marked: Array) -> "TrapModel":
        """Given the number of marked animals."""
        if self.abundance is None or not self.shares_slots:
            return self
        return replace(self, abundance=replace(self.abundance, taken=marked))

    def given_size(self, key: Array, size: Array) -> "TrapModel":
        """Where N is Poisson, with the auxiliary variables that make it binomial drawn afresh."""
        if self.poisson is None:
            return self
        return replace(self, poisson=self.poisson.given(key, size, self.by_design))

    def poisson_terms(self, values: Values) -> list[Array]:
        """What a Poisson N adds to the terms of psi and of the marking."""
        if self.poisson is None or values.log_mean is None:
            return []
        apart = 0 if self.marking else self.by_design
        return [self.poisson.log_remainder(values.log_mean, apart), *self.design_terms(values)]

    def design_terms(self, values: Values) -> list[Array]:
        """`AtRandom` takes each marked animal for a draw of psi_marked, and some are not."""
        if not isinstance(self.marking, AtRandom):
            return []
        return [-xlogy(1.0 * self.by_design, values.scalars["psi_marked"])]

    @property
    def by_design(self) -> Array | int:
        """The animals that are in the data whatever N is. Marking by place leaves none."""
        if self.marked is None or not isinstance(self.marking, AtRandom | None):
            return 0
        return self.marked.roster.by_design.sum(dtype=jnp.int32)

    def marked_cohort(
        self, present: Array, unidentified: Records | None = None, anonymous: Records | None = None
    ) -> Cohort:
        """Given which of the records that name no animal the marked ones made."""
        assert self.marked is not None
        histories = self.marked.histories(self.detection)
        for records in filter(None, (unidentified, anonymous)):
            histories = histories.with_records(records)
        held = present if self.shares_slots else None
        roster = self.marked.roster.given_owners(unidentified, self.marked.unidentified)
        roster = roster.given_owners(
            anonymous, self.anonymous.sightings if self.anonymous else None
        )
        return Cohort(roster, histories, self.marking, held, self.marked.psi, True)

    def sources(self, values: Values, centers: Centers, classes: Array, present: Array) -> Sources:
        """Animals as the rate sums take them."""
        strata = self.detection.strata
        members = jnp.arange(strata)[:, None] == classes if strata > 1 else True
        weights = jnp.atleast_2d(members & present).astype(float)
        return Sources(
            self.habitat.location(centers),
            for_classes(values.sigma, classes),
            weights,
            self.detection.log_detection(values),
        )

    def uncensored_effort(self, key: Array, values: Values, sums: Array) -> Array:
        """With the first arrivals of any binary counts drawn, which makes them Poisson."""
        detection = self.detection
        if not detection.observation.any("censored"):
            return detection.effort
        assert self.sightings is not None
        traps = detection.observation.where("censored")
        return self.sightings.uncensored_effort(key, detection, values.baseline, sums, traps)

    def log_relative_at(self, values: Values, pixels: Array) -> Array:
        """`log_relative` of categorical centres, by their pixels."""
        return self.log_relative(values, self.habitat.middle_of_cell(pixels))

    def log_relative(self, values: Values, centers: Centers) -> Array:
        """The density of centres that are in the space, over that of a uniform one."""
        if self.surface is None or values.trend is None:
            return jnp.zeros(centers.shape[:-1])
        return self.surface.log_relative(self.habitat, values.trend, centers)

    def log_density(self, values: Values, centers: Centers) -> Array:
        """The density of centres, anywhere in the plane."""
        density = self.log_relative(values, centers) - self.habitat.log_area
        return jnp.where(self.habitat.contains(centers), density, -jnp.inf)

    def log_unmarked(self, values: Values, centers: Centers, classes: Array) -> Array:
        """The chance that animals with these centres were not marked."""
        if self.marking is None:
            return jnp.zeros(classes.shape)
        return of_own_class(
            self.marking.log_unmarked(self.detection, values, self.habitat.location(centers)),
            classes,
        )

    def log_unmarked_density(self, values: Values, centers: Centers, classes: Array) -> Array:
        density = self.log_density(values, centers)
        return density + self.log_unmarked(values, centers, classes) if self.marking else density


def build_model(
    problem: TrapProblem, *, integrate_psi: bool, list_sightings: bool, shared: tuple[str, ...] = ()
) -> TrapModel:
    """A model whose leaves are NumPy arrays in float64. `on_device` makes it fit to use."""
    survey, origin = problem.survey, problem.origin
    detection, cell = build_detection(problem, origin)
    split, abundance, counts, sightings, shapes = _count_split(problem), None, None, None, None
    most_trials, shown = int(survey.effort.max(initial=1)), shown_in(problem, "counts")
    if (unmarked := split.unmarked(survey.counts)) is not None:
        shapes = problem.psi_shapes if integrate_psi else None
        taken = len(survey.individuals) if problem.shares_slots else None
        slots = problem.M - (0 if problem.shares_slots else problem.marked_slots)
        counts_marked = problem.marked_by_place or problem.marked_at_random
        abundance = Abundance(taken, slots, shapes, counts_marked)
        counts = build_counts(unmarked, split.shown_by_unmarked(shown), cell, detection)
        if list_sightings or detection.observation.any("bursts"):
            sightings = build_sightings(
                unmarked, split.shown_by_unmarked(shown), cell, survey.effort
            )
        if sightings and detection.observation.any("trials"):
            sightings = with_visits(sightings, unmarked, detection, survey.effort, most_trials)
    named = survey.encounters.count.sum() + np.sum(
        0 if survey.unidentified is None else survey.unidentified
    )
    where = detection, cell, survey.effort, most_trials
    parameters = tuple(p for p in problem.parameters if not (shapes and p.name == "psi"))
    return TrapModel(
        habitat=build_habitat(problem.space, origin),
        surface=build_surface(problem.density, problem.space, origin) if problem.density else None,
        detection=detection,
        marked=build_marked(problem, detection, cell) if problem.marked_slots else None,
        marking=build_marking(problem, origin),
        anonymous=split.build(survey.counts, shown, survey.status_unseen, named, where),
        split=split,
        poisson=PoissonSize(problem.area, 0.0, problem.M) if problem.D0 else None,
        abundance=abundance,
        counts=counts,
        sightings=sightings,
        bursts=None,
        layout=Layout((*parameters, *problem.deviates), problem.classes.factors),
        shared=shared,
    )


def _count_split(problem: TrapProblem) -> CountSplit:
    has_unmarked = problem.marks != "all" and problem.survey.counts is not None
    kinds = problem.kinds
    if (
        kinds is None
        or all(kinds.identities)
        or problem.survey.counts is None
        or not problem.marked_slots
    ):
        return CountSplit(None, has_unmarked, censored=False, distinct=False)
    pairs = zip(kinds.observations, kinds.identities, strict=True)
    models = [OBSERVATIONS[name] for name, identities in pairs if not identities]
    censored, distinct = any(x.censored for x in models), any(x.trials for x in models)
    return CountSplit(kinds.identifies, has_unmarked, censored, distinct)
