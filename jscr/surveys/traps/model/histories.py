"""The history likelihood: the probability of one animal's whole history, given its centre.

It is split as log P(history | s) = `log_undetected` + `log_odds` + a constant, since the first part
is the same for every animal at s, and the second needs only the traps with records. It is written
against `Distances`, so that MCMC, maximum likelihood, `log_density` and the pointwise checks share
it.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jscr.components.arrays import Leaf, array_namespace
from jscr.components.observation.base import ObservationModel
from jscr.components.pytrees import pytree
from jscr.surveys.traps.model.detection import ByClass, Detection, Observations, Values
from jscr.surveys.traps.problem import TrapProblem
from jscr_kernels.rates import LogDetection, sum_over_traps
from jscr_kernels.windows import Windows


class Records(NamedTuple):
    """An entry is `number` records of one owner in one cell. Padding has a number of 0."""

    owner: Int[Leaf, " records"]
    cell: Int[Leaf, " records"]
    number: Float[Leaf, " records"]

    def joined(self, other: "Records") -> "Records":
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), self, other)


class Distances(ABC):
    """Some centres, with their squared distances to the traps and to their animals' records."""

    @abstractmethod
    def sum_over_traps(self, term: Callable, by_trap: Any, shared: Any) -> ByClass:
        """For each centre, `term(squared distances, by_trap, shared)` summed over its last axis.

        That axis runs over traps in the distances, in the leaves of `by_trap`, and in the term,
        which is by (#classes, traps). It must vanish beyond the detection function's reach.
        """

    @abstractmethod
    def sum_over_records(
        self, term: Callable[[Records, Array], Array], records: Records
    ) -> ByClass:
        """For each centre, `term(entries, squared distances)` summed over its animal's entries."""


class HistoryLikelihood(ABC):
    """The likelihood of the identified records of some animals, as a pytree."""

    records: Records

    @abstractmethod
    def log_undetected(self, detection: Detection, values: Values, at: Distances) -> ByClass:
        """The log probability of no record at all, for each centre and class."""

    @abstractmethod
    def log_odds(self, detection: Detection, values: Values, at: Distances) -> ByClass:
        """The log odds of each animal's history against that, less `log_constants`."""


@pytree
class IndependentCells(HistoryLikelihood):
    """Given its centre, an animal's counts at different traps and occasions are independent."""

    records: Records
    effort: Float[Leaf, "groups traps"]
    observation: Observations

    def log_undetected(self, detection: Detection, values: Values, at: Distances) -> ByClass:
        shared = detection.log_detection(values), values.sigma[:, None]
        if self.observation.all("poisson_process"):  # its groups can be added up first
            exposure = detection.exposure(values.baseline, self.effort)
            return -at.sum_over_traps(_expected_records, exposure, shared)
        return reduce(
            operator.add,
            (
                at.sum_over_traps(
                    partial(_log_none, model), (values.baseline, effort), (shared, values.of(model))
                )
                for model, effort in self.observation.by_model(self.effort)
            ),
        )

    def log_odds(self, detection: Detection, values: Values, at: Distances) -> ByClass:
        def term(entries: Records, squares: Array) -> Array:
            _, cell, number = entries
            baseline = values.baseline.reshape(len(values.baseline), -1)[:, cell]
            log_e = detection.log_detection(values)(squares, values.sigma[:, None])
            log_rate = array_namespace(baseline).log(baseline) + log_e
            effort = detection.occasion_effort.ravel()[cell]
            return self.observation.select(
                lambda model: model.log_odds(number, log_rate, effort, **values.of(model)),
                detection.trap_of(cell),
            )

        return at.sum_over_records(term, self.records)


def build_histories(records: Records, effort: Leaf, observation: Observations) -> HistoryLikelihood:
    """The likelihood that suits these observation models. A new one is chosen here."""
    return IndependentCells(records, effort, observation)


def log_constants(problem: TrapProblem, detection: Detection) -> np.ndarray:
    """For each listed animal, the terms of its history's log probability that hold no parameter."""
    seen, survey = problem.survey.encounters, problem.survey
    effort = survey.effort[seen.trap, seen.occasion]
    terms = detection.observation.select(lambda x: x.log_constant(seen.count, effort), seen.trap)
    return np.bincount(seen.individual, terms, len(survey.individuals))


class DenseDistances(Distances):
    """In JAX: from each slot's centre to every trap, or to those in its tile's window."""

    def __init__(
        self, detection: Detection, values: Values, locations: Array, windows: Windows | None = None
    ) -> None:
        self._detection, self._sigma = detection, values.sigma
        self._locations, self._windows = locations, windows

    def sum_over_traps(self, term: Callable, by_trap: Any, shared: Any) -> ByClass:
        where = self._locations, self._detection.traps
        pair = partial(_summed, term)
        return sum_over_traps(pair, *where, by_trap, shared, self._windows, self._sigma.max())

    def sum_over_records(
        self, term: Callable[[Records, Array], Array], records: Records
    ) -> ByClass:
        at = jnp.take(self._locations, records.owner, axis=0, mode="clip")
        traps, trap = self._detection.traps, self._detection.trap_of(records.cell)
        squares = (at[:, 0] - traps[0, trap]) ** 2 + (at[:, 1] - traps[1, trap]) ** 2
        return sum_by_owner(records.owner, term(records, squares).T, len(self._locations))


def sum_by_owner(owner: Array, values: Array, slots: int) -> Array:
    """Each slot's sum of the values along the first axis. Those of later slots are left out."""
    if not is_short(len(owner), slots):
        return jax.ops.segment_sum(values, owner, slots)
    own = owner == jnp.arange(slots).reshape(-1, *[1] * values.ndim)
    return jnp.where(own, values.T, 0).sum(-1)


def is_short(records: int, slots: int) -> bool:
    """Whether records are summed by comparing every pair, which unlike a scatter can be fused."""
    return records * slots <= 2**14


def _summed(term: Callable, *arguments: Any) -> Array:
    return term(*arguments).sum(-1)


def _detected(
    squares: Array, log_detection: LogDetection, sigma: Array
) -> Float[Array, "#classes traps"]:
    return array_namespace(squares).exp(log_detection(squares, sigma))


def _expected_records(squares: Array, exposure: Array, shared: tuple) -> Array:
    return exposure * _detected(squares, *shared)


def _log_none(model: ObservationModel, squares: Array, by_trap: tuple, shared: tuple) -> Array:
    (baseline, effort), (function, parameters) = by_trap, shared
    return model.log_none(
        baseline * _detected(squares, *function)[:, None], effort, **parameters
    ).sum(1)
