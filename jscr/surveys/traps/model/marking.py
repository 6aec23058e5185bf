"""Marks that are not a random sample: an animal whose centre is s is marked with chance q(s).

A marked animal's centre is weighted by q, or by the likelihood of its captures, and an unmarked
one's by 1 - q. Both come by class, since a trapping survey shares sigma.
"""

from dataclasses import replace
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jaxtyping import Bool, Float, Int

from jscr.components.arrays import Leaf, array_namespace
from jscr.components.habitat import Habitat, build_habitat
from jscr.components.observation import OBSERVATIONS
from jscr.components.observation.base import ObservationModel
from jscr.components.pytrees import KeyGenerator, pytree, static, sum_by
from jscr.surveys.traps.model.detection import ByClass, Detection, Values, occasion_groups
from jscr.surveys.traps.problem import TrapProblem
from jscr_kernels.half_normal import log_half_normal
from jscr_kernels.rates import detection_rows, squared_distances

# Finite, so that an idle slot outside the region leaves no NaN in a ratio or a gradient.
LOG_IMPOSSIBLE = -1e30


def _log(chance: Array) -> Array:
    return jnp.where(chance > 0, jnp.log(jnp.where(chance > 0, chance, 1)), LOG_IMPOSSIBLE)


class _ByChance:
    """Where nothing is known of how an animal came to be marked but that it was."""

    def log_marked(self, detection: Detection, values: Values, locations: Array) -> ByClass:
        raise NotImplementedError

    def log_unmarked(self, detection: Detection, values: Values, locations: Array) -> ByClass:
        return _log(-jnp.expm1(self.log_marked(detection, values, locations)))

    def simulate(
        self, key: Array, detection: Detection, values: Values, locations: Array, sigma: Array
    ) -> tuple[Bool[Array, " animals"], None]:
        return random.bernoulli(
            key, jnp.exp(self.log_marked(detection, values, locations)[:, 0])
        ), None


@pytree
class Region(_ByChance):
    area: Habitat

    def log_marked(self, detection: Detection, values: Values, locations: Array) -> ByClass:
        return _log(values.scalars["theta"] * self.area.contains(locations))[..., None]


@pytree
class Centroid(_ByChance):
    point: Float[Leaf, "2"]

    def log_marked(self, detection: Detection, values: Values, locations: Array) -> ByClass:
        squares = ((locations - self.point) ** 2).sum(-1, keepdims=True)
        return _log(values.scalars["theta"]) + log_half_normal(
            squares, values.scalars["sigma_marking"]
        )


@pytree
class AtRandom(_ByChance):
    """Where N is Poisson and m unknown: any animal is marked with the chance psi_marked."""

    def log_marked(self, detection: Detection, values: Values, locations: Array) -> ByClass:
        return jnp.broadcast_to(_log(values.scalars["psi_marked"]), (*locations.shape[:-1], 1))


@pytree
class Trapping:
    """Its occasions are pooled into groups and cells as those of `Detection` are."""

    traps: Float[Leaf, "2 traps"]
    cell: Int[Leaf, "traps occasions"]
    schedule: Float[Leaf, "traps occasions"]  # the effort
    effort: Float[Leaf, "groups traps"]
    occasion_effort: Float[Leaf, "groups traps"]
    captures: Float[Leaf, "slots groups traps"]
    observation: ObservationModel = static()
    baseline: str = static()

    def log_marked(self, detection: Detection, values: Values, locations: Array) -> ByClass:
        """Of the first slots, one for each location."""
        log_rates = self._log_rates(detection, values, locations)[..., None, :]
        captures = self.captures[: len(locations), None]
        seen = self.observation.log_odds(captures, log_rates, self.occasion_effort).sum((-2, -1))
        return seen + self.log_unmarked(detection, values, locations)

    def log_unmarked(self, detection: Detection, values: Values, locations: Array) -> ByClass:
        rates = jnp.exp(self._log_rates(detection, values, locations))[..., None, :]
        effort = self.effort.sum(0, keepdims=True) if self.observation.linear else self.effort
        return self.observation.log_none(rates, effort).sum((-2, -1))

    def simulate(
        self, key: Array, detection: Detection, values: Values, locations: Array, sigma: Array
    ) -> tuple[Bool[Array, " animals"], Int[Array, "animals traps occasions"]]:
        e = detection_rows(detection.log_detection(values), locations, self.traps, sigma)
        rates, effort = values.scalars[self.baseline] * e[..., None], self.schedule
        captures = self.observation.replicate(KeyGenerator(key), rates, effort, effort)[0]
        return captures.any((1, 2)), captures

    def pooled(self, slot: Leaf, trap: Leaf, occasion: Leaf, number: Leaf, slots: int) -> Leaf:
        """`captures`, from a list of them."""
        xp, cells = array_namespace(number), self.effort.size
        place = xp.broadcast_to(slot * cells + self.cell[trap, occasion], number.shape)
        return sum_by(place, number, slots * cells).reshape(slots, *self.effort.shape)

    def _log_rates(
        self, detection: Detection, values: Values, locations: Array
    ) -> Float[Array, "... classes traps"]:
        squares = squared_distances(locations, self.traps)[..., None, :]
        log_e = detection.log_detection(values)(squares, values.sigma[:, None])
        return jnp.log(values.scalars[self.baseline]) + log_e


Marking: TypeAlias = Region | Centroid | AtRandom | Trapping


def build_marking(problem: TrapProblem, origin: np.ndarray) -> Marking | None:
    marking, survey = problem.marking, problem.survey.trapping
    if marking is None:
        return AtRandom() if problem.marked_at_random and problem.marked_slots else None
    if marking.region is not None:
        return Region(build_habitat(marking.region, origin))
    if marking.centroid is not None:
        return Centroid(marking.centroid - origin)
    assert survey is not None
    observation, seen = OBSERVATIONS[marking.observation], survey.encounters
    group = occasion_groups(survey.effort, [observation])
    shape = int(group.max()) + 1, len(survey.traps)
    cell = group * shape[1] + np.arange(shape[1])[:, None]
    effort, occasions = (
        sum_by(cell, values, shape[0] * shape[1]).reshape(shape)
        for values in (survey.effort, survey.effort > 0)
    )
    each = np.where(effort > 0, effort / np.maximum(occasions, 1), 1)
    traps, name = (survey.xy - origin).T, marking.parameters[0].name
    blank = Trapping(traps, cell, survey.effort, effort, each, None, observation, name)
    captures = blank.pooled(
        seen.individual, seen.trap, seen.occasion, seen.count, problem.marked_slots
    )
    return replace(blank, captures=captures)
