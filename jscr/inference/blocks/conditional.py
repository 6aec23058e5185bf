"""The density of the continuous parameters, given where the animals are."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from jscr.inference.blocks.shear import Shear
from jscr.models.cohort import Cohort, Records
from jscr.models.counts import Sums
from jscr.models.model import Model
from jscr.models.parameters import Position
from jscr.models.values import ByClass, Values
from jscr_kernels.birth_death import Population
from jscr_kernels.rates import leading_sums, windowed_sums
from jscr_kernels.windows import Packing, Windows

Terms = list[Array]


class Placed(NamedTuple):
    cohort: Cohort
    centers: Array


class Evaluated(NamedTuple):
    """A position, with the costly parts of its density."""

    position: Position
    sums: Sums | None
    likelihoods: tuple[ByClass, ...]


@dataclass(frozen=True)
class Conditional:
    model: Model
    population: Population | None
    cohorts: tuple[Placed, ...]
    unidentified: Records | None
    windows: Windows | None = None
    packing: Packing | None = None  # of the population
    # In warm-up sigma is kept within the windows, beyond which a large survey is very slow.
    sigma_wall: Array | None = None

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
            return leading_sums(sources, traps, population.size)
        return windowed_sums(sources, traps, self.windows, self.packing)

    def likelihoods(self, values: Values) -> tuple[ByClass, ...]:
        model, values = self.model, self._walled(values)
        return tuple(
            cohort.log_likelihood(model.detection, values, model.habitat.location(at), self.windows)
            for cohort, at in self.cohorts
        )

    def sheared(self, current: Evaluated) -> Position:
        """The coordinates that `varying` takes."""
        shear, position = self.shear, current.position
        if shear is None or current.sums is None:
            return position
        return position + shear.offset(self.model.layout.constrain(position), current.sums)

    def varying(
        self, fields: Collection[str], current: Evaluated
    ) -> Callable[[Position], tuple[Terms, Evaluated]]:
        """The density of positions that differ from the current one in these `Values` only."""
        model, shear = self.model, self.shear
        held = model.values_at(current.position)

        def evaluate(position: Position) -> tuple[Terms, Evaluated]:
            theta = model.layout.constrain(position)
            fresh = model.values(theta)
            values = held._replace(**{field: getattr(fresh, field) for field in fields})
            sums = self.sums(values) if "sigma" in fields else current.sums
            if shear and sums is not None:
                position = position - shear.offset(theta, sums)
                values = values._replace(baseline=model.values_at(position).baseline)
            stale = not {"sigma", "baseline", "marking"}.isdisjoint(fields)
            likelihoods = self.likelihoods(values) if stale else current.likelihoods
            evaluated = Evaluated(position, sums, likelihoods)
            return self.terms(values, evaluated), evaluated

        return evaluate

    def terms_at(self, at: Evaluated) -> Terms:
        return self.terms(self.model.values_at(at.position), at)

    def terms(self, values: Values, at: Evaluated) -> Terms:
        model = self.model
        terms = model.layout.log_prior(at.position)
        for (cohort, centers), likelihood in zip(self.cohorts, at.likelihoods, strict=True):
            terms.append(
                cohort.log_density(values, likelihood, model.log_relative(values, centers))
            )
        if model.marked:
            terms += model.marked.identification_terms(values.identified, self.unidentified)
        if model.marked and model.marked.undetected:
            terms.append(model.marked.undetected.log_likelihood(values))
        if model.anonymous:
            terms += model.anonymous.status_terms(values.omega)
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
        terms = [model.counts.terms(model.detection, values.baseline, sums)]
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
