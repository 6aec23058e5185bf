"""The continuous parameters, given where the animals are."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jax.scipy.special import xlogy

from jscr.components.layout import Layout, Position
from jscr.components.parameters import PARAMETERS, Outdates
from jscr.components.pytrees import pytree, static
from jscr.mcmc.tuning import Tuning, nuts_reports
from jscr.surveys.traps.model.cohort import Cohort
from jscr.surveys.traps.model.detection import ByClass, Values
from jscr.surveys.traps.model.histories import Records
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.model.unmarked import Sums
from jscr.surveys.traps.sampler.shear import Shear
from jscr_kernels import coordinate_walk, nuts, reflection
from jscr_kernels.birth_death import Population
from jscr_kernels.coordinate_walk import WalkState, log_ratio
from jscr_kernels.rates import dense_sums, leading_sums, strip_sums, windowed_sums
from jscr_kernels.windows import Packing, Strips, Windows

Terms = list[Array]


class Placed(NamedTuple):
    cohort: Cohort
    centers: Array


class Evaluated(NamedTuple):
    """A position, with the costly parts of its density."""

    position: Position
    sums: Any  # `Sums` or None
    likelihoods: Any  # a `ByClass` for each cohort


class Group(NamedTuple):
    """Parameters whose change makes the same parts of the density stale."""

    names: tuple[str, ...]
    coordinates: tuple[int, ...]
    stale: frozenset[Outdates]

    def outdates(self, *caches: Outdates) -> bool:
        return not self.stale.isdisjoint(caches)

    @property
    def moves_cohorts(self) -> bool:
        """Whether it outdates the likelihoods of their slots."""
        return self.outdates("rate sums", "histories", "marking")


class ParameterDensity(ABC):
    """The density of some continuous parameters given the animals, as terms that add up to it."""

    @property
    @abstractmethod
    def layout(self) -> Layout: ...

    @property
    @abstractmethod
    def shear(self) -> Shear | None: ...

    @abstractmethod
    def evaluated(self, position: Position) -> Evaluated: ...

    @abstractmethod
    def terms_at(self, at: Evaluated) -> Terms: ...

    @abstractmethod
    def varying(
        self, group: Group, current: Evaluated
    ) -> Callable[[Position], tuple[Terms, Evaluated]]:
        """The density of positions that differ from the current one in this group only."""

    def sheared(self, current: Evaluated) -> Position:
        """The coordinates that `varying` takes."""
        shear, position = self.shear, current.position
        if shear is None:
            return position
        return position + shear.offset(self.layout.constrain(position), current.sums)


@pytree
class Conditional(ParameterDensity):
    """That of one session's parameters."""

    model: TrapModel
    population: Population | None
    cohorts: tuple[Placed, ...]
    unidentified: Records | None
    windows: Windows | None
    packing: Packing | Strips | None  # of the population, or strips that it lies in
    # In warm-up sigma is kept within the windows, beyond which a large survey is very slow.
    sigma_wall: Array | None
    batched: bool = static()  # under `vmap`

    @property
    def layout(self) -> Layout:
        return self.model.layout

    @property
    def shear(self) -> Shear | None:
        return None if self.population is None else Shear.of(self.model)

    def sums(self, values: Values) -> Sums | None:
        population, traps = self.population, self.model.detection.traps
        if population is None:
            return None
        sources = self.model.sources(
            self._walled(values), population.centers, population.classes, population.present
        )
        if self.windows is None or self.packing is None:
            if self.batched:
                return dense_sums(sources, traps)
            return leading_sums(sources, traps, population.size)
        if isinstance(self.packing, Strips):
            return strip_sums(sources, traps, self.packing, population.size)
        return windowed_sums(sources, traps, self.windows, self.packing)

    def likelihoods(self, values: Values) -> tuple[ByClass, ...]:
        model, values = self.model, self._walled(values)
        return tuple(
            cohort.log_likelihood(model.detection, values, model.habitat.location(at), self.windows)
            for cohort, at in self.cohorts
        )

    def evaluated(self, position: Position) -> Evaluated:
        values = self.model.values_at(position)
        return Evaluated(position, self.sums(values), self.likelihoods(values))

    def varying(
        self, group: Group, current: Evaluated
    ) -> Callable[[Position], tuple[Terms, Evaluated]]:
        model, shear = self.model, self.shear
        held = model.values_at(current.position)

        def evaluate(position: Position) -> tuple[Terms, Evaluated]:
            theta = model.layout.constrain(position)
            values = model.updated(held, theta, group.names)
            sums = self.sums(values) if group.outdates("rate sums") else current.sums
            if shear and sums is not None:
                position = position - shear.offset(theta, sums)
                values = values._replace(baseline=model.values_at(position).baseline)
            likelihoods = self.likelihoods(values) if group.moves_cohorts else current.likelihoods
            evaluated = Evaluated(position, sums, likelihoods)
            return self.terms(values, evaluated), evaluated

        return evaluate

    def terms_at(self, at: Evaluated) -> Terms:
        return self.terms(self.model.values_at(at.position), at)

    def terms(self, values: Values, at: Evaluated) -> Terms:
        return self.layout.log_prior(at.position) + self.terms_beside_priors(values, at)

    def terms_beside_priors(self, values: Values, at: Evaluated) -> Terms:
        model = self.model
        terms = model.poisson_terms(values)
        for (cohort, centers), likelihood in zip(self.cohorts, at.likelihoods, strict=True):
            terms.append(
                cohort.log_density(values, likelihood, model.log_relative(values, centers))
            )
        if model.marked:
            terms += model.marked.identification_terms(values.identified, self.unidentified)
        if model.marked and model.marked.undetected:
            terms.append(model.marked.undetected.log_likelihood(model.detection, values))
        if model.bursts:
            terms += model.bursts.terms(values)
        if model.anonymous:
            terms += model.anonymous.status_terms(values.scalars.get("omega"))
        for cohort, _ in self.cohorts:
            if model.abundance and cohort.held is not None and not cohort.is_marked:
                terms += model.abundance.log_density(cohort.held.sum(), values.psi)
        if self.population is not None and at.sums is not None:
            terms += self._population_terms(values, self.population, at.sums)
        if self.sigma_wall is not None:
            terms.append(jnp.where(values.sigma.max() > self.sigma_wall, -jnp.inf, 0.0))
        return terms

    def _population_terms(self, values: Values, population: Population, sums: Sums) -> Terms:
        model, present = self.model, population.present
        assert model.counts is not None
        assert model.abundance is not None
        terms = [model.counts.terms(model.detection, values, sums)]
        terms += model.abundance.log_density(population.size, values.psi)
        if model.surface:
            terms.append(jnp.where(present, model.log_relative(values, population.centers), 0))
        if model.marking:
            unmarked = model.log_unmarked(values, population.centers, population.classes)
            terms.append(jnp.where(present, unmarked, 0))
        if len(values.shares) > 1:
            members = jnp.arange(len(values.shares))[:, None] == population.classes
            terms.append(xlogy((members & present).sum(1, dtype=float), values.shares))
        return terms

    def _walled(self, values: Values) -> Values:
        if self.sigma_wall is None:
            return values
        return values._replace(sigma=jnp.minimum(values.sigma, self.sigma_wall))


def groups_of(model: TrapModel, frozen: Collection[str] = ()) -> list[Group]:
    """Those with a free coordinate, in the order of a sweep. `frozen` parameters are left out."""
    layout, groups = model.layout, []
    for cache in get_args(Outdates):
        names = tuple(
            name
            for name in layout.names
            if outdated_by(name, model) == cache and name not in frozen
        )
        groups.append(Group(names, layout.coordinates(*names), frozenset([cache])))
    return [group for group in groups if group.coordinates]


def outdated_by(name: str, model: TrapModel) -> Outdates:
    if name == "psi_marked" and model.marking:
        return "marking"
    return PARAMETERS[name].outdates if name in PARAMETERS else "nothing"  # the classes' shares


def joined(groups: list[Group]) -> Group:
    names = tuple(name for group in groups for name in group.names)
    coordinates = tuple(at for group in groups for at in group.coordinates)
    return Group(names, coordinates, frozenset().union(*(group.stale for group in groups)))


def _exchange_levels(
    key: Array, conditional: ParameterDensity, current: Evaluated, groups: list[Group]
) -> tuple[Array, Evaluated]:
    """A Metropolis step by `Layout.exchange`, if it moves only these groups. Returns a key too."""
    matrix, group = conditional.layout.exchange, joined(groups)
    if matrix is None:
        return key, current
    if not set(np.flatnonzero((matrix != np.eye(len(matrix))).any(1))) <= set(group.coordinates):
        return key, current
    key, own = random.split(key)
    exchanged = conditional.layout.exchanged(conditional.sheared(current))
    terms, proposed = conditional.varying(group, current)(exchanged)
    accepted = jnp.log(random.uniform(own)) < log_ratio(terms, conditional.terms_at(current))
    return key, jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposed, current)


def walk(
    key: Array,
    conditional: ParameterDensity,
    current: Evaluated,
    groups: list[Group],
    tuning: Tuning,
    adapting: Array,
) -> tuple[Evaluated, dict[str, Array]]:
    """One Metropolis step for each coordinate, with its acceptance rate."""
    key, current = _exchange_levels(key, conditional, current, groups)
    step_sizes = tuning.step_size("walk", adapting)
    terms = conditional.terms_at(current)
    state = WalkState(conditional.sheared(current), terms, current)
    rates: dict[int, Array] = {}
    for group_key, group in zip(random.split(key, len(groups)), groups, strict=True):
        chosen = group.coordinates
        state, info = coordinate_walk.build_kernel(chosen)(
            group_key, state, conditional.varying(group, state.cache), step_sizes[jnp.array(chosen)]
        )
        rates.update(zip(chosen, info.acceptance_rate, strict=True))
    by_coordinate = [rates.get(at, jnp.zeros(())) for at in range(len(step_sizes))]
    return state.cache, {"walk": jnp.stack(by_coordinate)}


def no_u_turn(
    key: Array,
    conditional: ParameterDensity,
    current: Evaluated,
    groups: list[Group],
    tuning: Tuning,
    adapting: Array,
) -> tuple[Evaluated, dict[str, Array]]:
    """One NUTS transition of all the groups together."""
    key, current = _exchange_levels(key, conditional, current, groups)
    group = joined(groups)
    evaluate, start = conditional.varying(group, current), conditional.sheared(current)
    terms = conditional.terms_at(current)
    free = jnp.array(group.coordinates)
    state, info = nuts.build_kernel()(
        key,
        nuts.init(start[free]),
        lambda position: log_ratio(evaluate(start.at[free].set(position))[0], terms),
        tuning.step_size("nuts", adapting),
        tuning.metric,
    )
    return evaluate(start.at[free].set(state.position))[1], nuts_reports(info)


def reflect_baseline(key: Array, conditional: ParameterDensity, current: Evaluated) -> Evaluated:
    """Where lam0 is held while N changes, reflecting it pushes N on the way that it was going."""
    if (shear := conditional.shear) is None or not shear.is_poisson:
        return current

    def evaluate(position: Array) -> tuple[Terms, Evaluated]:
        at = current._replace(position=position)
        return conditional.terms_at(at), at

    mirror = shear.mirror(shear.layout.constrain(current.position), current.sums)
    state = WalkState(current.position, *evaluate(current.position))
    return reflection.build_kernel(shear.coordinate)(key, state, evaluate, mirror)[0].cache
