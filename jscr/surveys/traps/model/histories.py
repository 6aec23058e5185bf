"""The history likelihood: the probability of one animal's whole history, given its centre.

It is split as log P(history | s) = `log_undetected` + `log_odds` + a constant, since the first part
is the same for every animal at s, and the second needs little but the traps with records. It is
written against `Distances`, so that MCMC, maximum likelihood, `log_density` and the pointwise
checks share it.
"""

import operator
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jscr.components.arrays import Leaf, array_namespace, quick_functions
from jscr.components.observation.base import ObservationModel
from jscr.components.pytrees import pytree
from jscr.surveys.traps.model.detection import ByClass, Detection, Observations, Values
from jscr.surveys.traps.model.distances import Distances, Owners
from jscr.surveys.traps.problem import TrapProblem
from jscr_kernels.rates import LogDetection


class Records(NamedTuple):
    """An entry is `number` records of one owner in one cell. Padding has a number of 0."""

    owner: Int[Leaf, " records"]
    cell: Int[Leaf, " records"]
    number: Float[Leaf, " records"]

    def joined(self, other: "Records") -> "Records":
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), self, other)


class HistoryLikelihood(ABC):
    """The likelihood of the identified records of some animals, as a pytree."""

    records: Records

    @abstractmethod
    def log_undetected(self, detection: Detection, values: Values, at: Distances) -> ByClass:
        """The log probability of no record at all, for each centre and class."""

    @abstractmethod
    def log_odds(self, detection: Detection, values: Values, at: Distances) -> ByClass:
        """The log odds of each animal's history against that, less `log_constants`."""

    @abstractmethod
    def at_traps(self, chosen: Bool[Leaf, " traps"]) -> Self:
        """As if the other traps, which have none of these records, had no effort."""

    def places(self, detection: Detection) -> Float[Array, "2 records"]:
        """Where each record was made."""
        return detection.traps[:, detection.trap_of(self.records.cell)]

    def with_records(self, more: Records) -> Self:
        """With more records, at traps whose cells are independent."""
        return replace(self, records=self.records.joined(more))  # type: ignore[type-var]

    def log_chances(
        self, detection: Detection, values: Values, at: Distances
    ) -> tuple[ByClass, ByClass]:
        """`log_undetected` and `log_odds`, which may share some of their work."""
        return self.log_undetected(detection, values, at), self.log_odds(detection, values, at)


@pytree
class IndependentCells(HistoryLikelihood):
    """Given its centre, an animal's counts at different traps and occasions are independent."""

    records: Records
    effort: Float[Leaf, "groups traps"]
    observation: Observations

    def log_undetected(self, detection: Detection, values: Values, at: Distances) -> ByClass:
        observation = self.observation
        if all(x.poisson_process or x.bursts for x in observation.models):
            # The hazard is in proportion to the rate, so the groups can be added up first.
            exposure = detection.exposure(values.baseline, self.effort)
            if observation.any("bursts"):
                exposure = -observation.select(lambda x: x.log_none(exposure, 1.0, **values.of(x)))
            return -at.sum_over_traps(_expected_records, exposure, _shared(detection, values))
        return sum_log_none(
            _pooled_log_none, detection, values, at, self.observation, values.baseline, self.effort
        )

    def log_odds(self, detection: Detection, values: Values, at: Distances) -> ByClass:
        def term(records: Records, owners: Owners) -> Array:
            log_e = log_detection_at(detection, values, owners, detection.trap_of(records.cell))
            return records_log_odds(detection, values, self.observation, records, log_e)

        return at.sum_over_records(term, self.records)

    def at_traps(self, chosen: Leaf) -> Self:
        return replace(self, effort=self.effort * chosen)


def log_detection_at(detection: Detection, values: Values, owners: Owners, trap: Array) -> Array:
    """log e between the owners' centres and these traps, with a first axis of classes."""
    squares = owners.squared_distances(detection.traps[:, trap])
    return detection.log_detection(values)(squares, class_axis_first(values.sigma, squares))


def class_axis_first(by_class: Array, like: Array) -> Array:
    return by_class.reshape(-1, *[1] * like.ndim)


def records_log_odds(
    detection: Detection, values: Values, observation: Observations, records: Records, log_e: Array
) -> Array:
    """Of each entry's records against none in its cell."""
    _, cell, number = records
    baseline = values.baseline_by_cell[:, cell]
    log_rate = array_namespace(baseline).log(baseline) + log_e
    effort = detection.occasion_effort.ravel()[cell]
    return observation.select(
        lambda model: model.log_odds(number, log_rate, effort, **values.of(model)),
        detection.trap_of(cell),
    )


def sum_log_none(
    term: Any,
    detection: Detection,
    values: Values,
    at: Distances,
    observation: Observations,
    baseline: Float[Array, "#classes groups traps"],
    effort: Float[Array, "groups traps"],
) -> Any:
    """`term` is `log_none`, or a sum of it. It is summed over the traps, each by its own model."""
    shared = _shared(detection, values)
    return reduce(
        operator.add,
        (
            at.sum_over_traps(partial(term, model), (baseline, own), (shared, values.of(model)))
            for model, own in observation.by_model(effort)
        ),
    )


def log_none(model: ObservationModel, squares: Array, by_trap: tuple, shared: tuple) -> Array:
    """(#classes, groups, traps): the log probability of no record in each cell."""
    (baseline, effort), (function, parameters) = by_trap, shared
    return model.log_none(baseline * _detected(squares, *function)[:, None], effort, **parameters)


def log_constants(problem: TrapProblem, detection: Detection) -> np.ndarray:
    """For each listed animal, the terms of its history's log probability that hold no parameter."""
    seen, survey = problem.survey.encounters, problem.survey
    # An area search has an entry for each record, and its count is that of them all.
    entries = [seen.individual, seen.trap, seen.occasion]
    (animal, trap, occasion), which = np.unique(entries, axis=1, return_inverse=True)
    count = np.bincount(which.ravel(), seen.count, len(animal))
    effort = survey.effort[trap, occasion]
    terms = detection.observation.select(lambda x: x.log_constant(count, effort), trap)
    return np.bincount(animal, terms, len(survey.individuals))


def _shared(detection: Detection, values: Values) -> tuple[LogDetection, Array]:
    return detection.log_detection(values), values.sigma[:, None]


def _detected(
    squares: Array, log_detection: LogDetection, sigma: Array
) -> Float[Array, "#classes traps"]:
    return quick_functions(squares).exp(log_detection(squares, sigma))


def _expected_records(squares: Array, exposure: Array, shared: tuple) -> Array:
    return exposure * _detected(squares, *shared)


def _pooled_log_none(*arguments: Any) -> Array:
    return log_none(*arguments).sum(1)
