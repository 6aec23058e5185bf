"""The joint density of a model of traps, with nothing summed out but the owners of records."""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jax.scipy.special import gammaln, xlog1py, xlogy

from jscr.components.arrays import padded
from jscr.components.layout import Theta
from jscr.components.pytrees import on_device
from jscr.faults import refusal
from jscr.mcmc.log_density import LogDensity
from jscr.surveys.traps.model.detection import Values, build_detection, of_own_class
from jscr.surveys.traps.model.expected import (
    ExpectedRecords,
    counted_effort,
    identified_histories,
    log_poisson,
)
from jscr.surveys.traps.model.model import TrapModel, build_model
from jscr.surveys.traps.model.unmarked import Sums, shown_in
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sampler.start import guess, place_animals
from jscr.surveys.traps.sampler.state import Chain
from jscr_kernels.rates import Sources, detection_rows, leading_sums


class TrapLogDensity(LogDensity):
    """The marked slots come first, and then the unmarked."""

    def __init__(self, problem: TrapProblem) -> None:
        if problem.sessions:
            fault = f"There are {len(problem.sessions)} sessions, and a density has one population."
            remedy = "Make one for each, with [data] session, and add up their given_parameters."
            raise refusal("[data]", fault, remedy)
        if problem.config.model.detection_from == "marked":
            fault = "A cut is not a posterior, so it has no joint density."
            raise refusal("[model] detection_from", fault, "Remove it.")
        problem.choose_algorithm("cpu")  # refuses counts whose likelihood is not known
        super().__init__(problem)
        self._traps, self._cell = problem, build_detection(problem, problem.origin)[1]
        host = build_model(problem, integrate_psi=False, list_sightings=False)
        self._model, guesses = on_device((host, guess(problem, host)))
        empty = Chain(None, None, None, None, None, None)  # type: ignore[arg-type]
        chain = place_animals(random.split(random.key(0), 3), empty, self._model, guesses, False)
        centers, z, classes = chain.every_slot(int(host.abundance.free) if host.abundance else 0)
        self.initial = self._point(guesses.theta, z, self._model.habitat.location(centers), classes)

    def _terms(
        self, theta: Theta, z: Array, centers: Array, classes: Array
    ) -> tuple[Array, list[Array]]:
        model, problem, marked = self._model, self._traps, self._traps.marked_slots
        values, inside = model.values(theta), model.habitat.contains(centers)
        centers = jnp.where(inside[:, None], centers, self.initial.centers)
        own = (
            jnp.where(inside, model.log_relative(values, centers), -jnp.inf)
            + jnp.log(values.shares)[classes]
        )
        parts = [
            jnp.where(z[marked:], model.log_unmarked(values, centers[marked:], classes[marked:]), 0)
        ]
        records = _Expected(problem, model, self._cell, values, (centers, classes, z))
        if marked:
            parts.insert(
                0, self._log_marked(records, z[:marked], centers[:marked], classes[:marked])
            )
        shared = self._nameless_records(records)
        if model.marked and model.marked.undetected:
            shared.append(model.marked.undetected.log_likelihood(model.detection, values).sum())
        if model.poisson and values.log_mean is not None:
            size = model.poisson.log_weight(values.log_mean, z.sum(), model.by_design)
            shared += [size, self._log_idle_orders(z), *model.design_terms(values)]
            return own + jnp.concatenate(parts), shared
        if problem.shares_slots:
            return own + jnp.concatenate(parts), [*shared, self._log_shared_slots(values, z)]
        return own + jnp.concatenate(parts) + self._log_inclusion(values, z), shared

    def _log_marked(self, records: "_Expected", z: Array, centers: Array, classes: Array) -> Array:
        """Each marked slot's history, fixes, marking and recorded class."""
        model, values, known = self._model, records.identified_values, self._model.marked
        assert known is not None
        histories = identified_histories(self._traps, model.detection, known)
        cohort = replace(model.marked_cohort(z), histories=histories)
        likelihood = cohort.log_likelihood(model.detection, values, model.habitat.location(centers))
        if known.roster.possible is not None:
            likelihood = jnp.where(known.roster.possible, likelihood, -jnp.inf)
        absent = jnp.where(known.roster.listed, -jnp.inf, 0)
        return jnp.where(z, of_own_class(likelihood, classes), absent)

    def _log_inclusion(self, values: Values, z: Array) -> Array:
        """z ~ Bernoulli(psi), or psi_marked, unless the animal is there by design."""
        problem, psi = self._traps, values.scalars["psi"]
        psi = jnp.where(
            np.arange(len(z)) < problem.marked_slots, values.scalars.get("psi_marked", psi), psi
        )
        return jnp.where(
            padded(problem.by_design, len(z), False), 0, jnp.log(jnp.where(z, psi, 1 - psi))
        )

    def _log_shared_slots(self, values: Values, z: Array) -> Array:
        """N ~ Binomial(M, psi), times N! / (m! (N - m)!) ways to choose the marked.

        Any z with the same numbers of marked and of unmarked animals is as likely as this one.
        """
        M, psi, size = self._traps.M, values.scalars["psi"], z.sum(dtype=float)
        ways = self._log_idle_orders(z) - gammaln(jnp.maximum(M - size, 0) + 1)
        return jnp.where(size <= M, ways + xlogy(size, psi) + xlog1py(M - size, -psi), -jnp.inf)

    def _log_idle_orders(self, z: Array) -> Array:
        marked = self._traps.marked_slots
        return gammaln(jnp.stack([(~z[:marked]).sum(), (~z[marked:]).sum()]) + 1.0).sum()

    def _nameless_records(self, records: "_Expected") -> list[Array]:
        survey, terms = self._traps.survey, []
        if survey.counts is not None:
            cells = np.nonzero(counted_effort(self._traps))
            terms.append(records.log_counts(cells, partial(records.chances, cells)).sum())
        if survey.unidentified is not None:
            terms.append(records.log_unidentified().sum())
        if survey.status_unseen is not None:
            terms.append(log_poisson(survey.status_unseen, records.status_unseen).sum())
        for key in survey.shown_classes:
            if shown := shown_in(self._traps, key):
                terms.append(shown.log_shares(records.class_rates(key)).sum())
        return terms


class _Expected(ExpectedRecords):
    def __init__(
        self,
        problem: TrapProblem,
        model: TrapModel,
        cell: np.ndarray,
        values: Values,
        animals: tuple,
    ) -> None:
        super().__init__(problem, model.detection, cell, values)
        self._model, self._animals = model, animals

    def rate_sums(self, marked: bool) -> Sums:
        sources = self._sources(marked)
        return leading_sums(sources, self.detection.traps, jnp.int32(len(sources.sigma)))

    def chances(self, cells: tuple[np.ndarray, ...], chosen: np.ndarray) -> Array:
        """As `log_counts` takes them."""
        (trap, occasion), sources = cells, self._sources(self.problem.marks == "all")
        centers, sigma, weights, log_detection = sources
        e = detection_rows(log_detection, centers, self.detection.traps[:, trap[chosen]], sigma)
        baseline = self.by_occasion(self.values.baseline)[:, trap[chosen], occasion[chosen]]
        return (e * (weights[..., None] * baseline[:, None]).sum(0)).T

    def _sources(self, marked: bool) -> Sources:
        centers, classes, z = self._animals
        is_marked = np.arange(len(z)) < self.problem.marked_slots
        return self._model.sources(self.values, centers, classes, z & (is_marked == marked))
