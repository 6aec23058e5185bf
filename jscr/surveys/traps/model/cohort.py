"""Slots whose records all have owners, so that they are independent given the parameters.

z and the class are summed out. An idle slot's centre is uniform over the state space, which
changes nothing that is reported, and lets a centre move without regard to z. Where the slots are
shared with other animals, their z are not independent, and are held instead.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jscr.components.arrays import Leaf
from jscr.components.observation.base import ObservationModel
from jscr.components.pytrees import pytree, static
from jscr.surveys.traps.model.detection import ByClass, Detection, Observations, Values
from jscr.surveys.traps.model.marking import Marking
from jscr.surveys.traps.model.telemetry import Telemetry
from jscr_kernels.rates import sum_over_traps
from jscr_kernels.windows import Windows


class Records(NamedTuple):
    """An entry is `number` records of one owner in one cell. Padding has a number of 0."""

    owner: Int[Leaf, " records"]
    cell: Int[Leaf, " records"]
    number: Float[Leaf, " records"]

    def joined(self, other: "Records") -> "Records":
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), self, other)

    def by_owner(self, values: Array, slots: int) -> Array:
        """Each slot's sum of number times value. Records of later slots are left out."""
        weighted = self.number.reshape(-1, *[1] * (values.ndim - 1)) * values
        if not is_short(len(self.owner), slots):
            return jax.ops.segment_sum(weighted, self.owner, slots)
        own = self.owner == jnp.arange(slots).reshape(-1, *[1] * values.ndim)
        return jnp.where(own, weighted.T, 0).sum(-1)


def is_short(records: int, slots: int) -> bool:
    """Whether records are summed by comparing every pair, which unlike a scatter can be fused."""
    return records * slots <= 2**14


@pytree
class Roster:
    """What is known of each slot apart from its records."""

    listed: Bool[Leaf, " slots"]  # z is 1
    by_design: Bool[Leaf, " slots"]  # z is 1, and no draw of psi
    possible: Bool[Leaf, "slots classes"] | None
    telemetry: Telemetry | None


@pytree
class Cohort:
    roster: Roster
    records: Records
    effort: Float[Leaf, "groups traps"]
    observation: Observations
    marking: Marking | None
    held: Bool[Array, " slots"] | None  # z, where it is not summed out
    psi: str = static()  # the field of `Values` that its z are otherwise drawn with
    is_marked: bool = static()

    @property
    def slots(self) -> int:
        return len(self.roster.listed)

    def first(self, slots: int) -> "Cohort":
        roster, held = jax.tree.map(lambda values: values[:slots], (self.roster, self.held))
        return replace(self, roster=roster, held=held)

    def sightings(self) -> Float[Array, " slots"]:
        """The records and fixes of each slot."""
        number = self.records.by_owner(jnp.ones_like(self.records.number), self.slots)
        return number + (0 if self.roster.telemetry is None else self.roster.telemetry.fixes)

    def mean_location(self, detection: Detection) -> Float[Array, "slots 2"]:
        """Of each slot's records and fixes."""
        traps, fixes = (
            detection.traps[:, detection.trap_of(self.records.cell)].T,
            self.roster.telemetry,
        )
        total = self.records.by_owner(traps, self.slots)
        total += 0 if fixes is None else fixes.fixes[:, None] * fixes.mean
        return total / jnp.maximum(self.sightings(), 1)[:, None]

    def certain(self) -> Bool[Array, " slots"]:
        return self.roster.listed | (self.sightings() > 0)

    def log_likelihood(
        self, detection: Detection, values: Values, locations: Array, windows: Windows | None = None
    ) -> ByClass:
        """Of each slot's data, if it is an animal of each class."""
        unseen = self.log_unseen(detection, values, locations, windows)
        return unseen + self.log_seen(detection, values, locations)

    def log_unseen(
        self, detection: Detection, values: Values, locations: Array, windows: Windows | None = None
    ) -> ByClass:
        """The chance of no record at all."""

        def total(pair: Callable[..., Array], *by_trap: Array) -> ByClass:
            sigma = values.sigma
            return sum_over_traps(
                pair, locations, detection.traps, by_trap, sigma, windows, sigma.max()
            )

        def of_form(form: ObservationModel, effort: Array) -> ByClass:
            if form.additive:
                return total(_linear_misses, detection.exposure(values.baseline, effort))
            return total(partial(_misses, form), values.baseline, effort)

        if self.observation.additive:
            return of_form(self.observation.forms[0], self.effort)
        return reduce(jnp.add, (of_form(*part) for part in self.observation.by_form(self.effort)))

    def log_seen(self, detection: Detection, values: Values, locations: Array) -> ByClass:
        """The odds of the slot's records against none, its fixes, and its being marked or not."""
        owner, cell, _ = self.records
        at, trap = jnp.take(locations, owner, axis=0, mode="clip"), detection.trap_of(cell)
        squares = sum((at[:, axis] - detection.traps[axis, trap]) ** 2 for axis in (0, 1))
        baseline = values.baseline.reshape(len(values.baseline), -1)[:, cell]
        log_rate = jnp.log(baseline) - squares / (2 * values.sigma[:, None] ** 2)
        effort = detection.occasion_effort.ravel()[cell]
        hits = self.observation.select(lambda form: form.log_hit_at(log_rate, effort), trap)
        seen = self.records.by_owner(hits.T, self.slots)
        if self.marking:
            status = self.marking.log_marked if self.is_marked else self.marking.log_unmarked
            seen += status(values, locations)
        if self.roster.telemetry is None:
            return seen
        return seen + self.roster.telemetry.log_likelihood(locations, values.sigma)

    def log_classes(self, values: Values, likelihood: ByClass) -> Float[Array, "slots classes"]:
        joint = likelihood + jnp.log(values.shares)
        possible = self.roster.possible
        return joint if possible is None else jnp.where(possible, joint, -jnp.inf)

    def log_present(self, values: Values, likelihood: ByClass, log_relative: Array) -> Array:
        psi, joint = getattr(values, self.psi), self.log_classes(values, likelihood)
        psi = psi if self.held is None else None
        log_psi = 0.0 if psi is None else jnp.where(self.roster.by_design, 0, jnp.log(psi))
        return log_psi + log_relative + _log_sum(list(joint.T))

    def log_absent(self, values: Values) -> Array:
        psi = getattr(values, self.psi)
        if psi is None:
            return jnp.full(self.slots, -jnp.inf, float)
        return jnp.where(self.certain(), -jnp.inf, jnp.log1p(-psi))

    def log_density(self, values: Values, likelihood: ByClass, log_relative: Array) -> Array:
        """Of each slot's data and its centre, which must lie in the state space."""
        present = self.log_present(values, likelihood, log_relative)
        if self.held is not None:
            return jnp.where(self.held, present, 0)
        if getattr(values, self.psi) is None:
            return present
        return jnp.logaddexp(present, self.log_absent(values))


def _log_sum(logs: list[Array]) -> Array:
    """By a list of classes: a reduction over so short an axis is not vectorized."""
    if len(logs) == 1:
        return logs[0]
    top = lax.stop_gradient(reduce(jnp.maximum, logs))
    return top + jnp.log(sum(jnp.exp(log - top) for log in logs))


def _kernel(squares: Array, sigma: Array) -> Float[Array, "#classes traps"]:
    return jnp.exp(squares * (-0.5 / sigma[:, None] ** 2))


def _linear_misses(squares: Array, by_trap: tuple, sigma: Array) -> Array:
    return -(by_trap[0] * _kernel(squares, sigma)).sum(-1)


def _misses(observation: ObservationModel, squares: Array, by_trap: tuple, sigma: Array) -> Array:
    baseline, effort = by_trap
    return (effort * observation.log_miss(baseline * _kernel(squares, sigma)[:, None])).sum((1, 2))
