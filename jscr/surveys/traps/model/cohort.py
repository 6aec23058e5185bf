"""Slots whose records all have owners, so that they are independent given the parameters.

z and the class are summed out. An idle slot's centre is uniform over the state space, which
changes nothing that is reported, and lets a centre move without regard to z. Where the slots are
shared with other animals, their z are not independent, and are held instead.

Most idle slots can sit a sweep out. Each one is a candidate with some chance rho, and so is every
real animal. Given that, no other slot is real, and a candidate's odds of being real are divided by
rho. So only the candidates' likelihoods are needed, and the cost follows N and not M.
"""

from dataclasses import replace
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jscr.components.arrays import Leaf
from jscr.components.pytrees import pytree, static
from jscr.surveys.traps.model.detection import ByClass, Detection, Values
from jscr.surveys.traps.model.distances import DenseDistances, sum_by_owner
from jscr.surveys.traps.model.histories import HistoryLikelihood, Records
from jscr.surveys.traps.model.marking import LOG_IMPOSSIBLE, Marking
from jscr.surveys.traps.model.telemetry import Telemetry
from jscr.surveys.traps.model.unmarked import Sightings
from jscr_kernels.subsets import Subset
from jscr_kernels.windows import Windows


@pytree
class Roster:
    """What is known of each slot apart from its records."""

    listed: Bool[Leaf, " slots"]  # z is 1
    by_design: Bool[Leaf, " slots"]  # z is 1, and no draw of psi
    possible: Bool[Leaf, "slots classes"] | None
    telemetry: Telemetry | None

    def given_owners(self, records: Records | None, sightings: Sightings | None) -> "Roster":
        """An animal has any class that the records allocated to it show."""
        if records is None or sightings is None or sightings.classes is None:
            return self
        ruled_out = records.number[:, None] * ~sightings.classes.by_record
        possible = sum_by_owner(records.owner, ruled_out, len(self.listed)) == 0
        return replace(
            self, possible=possible if self.possible is None else possible & self.possible
        )


@pytree
class Cohort:
    """The marked slots, or under `latent` the unmarked ones, with all that is recorded of them."""

    roster: Roster
    histories: HistoryLikelihood
    marking: Marking | None
    held: Bool[Array, " slots"] | None  # z, where it is not summed out
    psi: str = static()  # the parameter that its z are otherwise drawn with
    is_marked: bool = static()
    log_boost: Float[Array, " slots"] | None = None  # to each one's odds of being real
    candidates: Subset | None = None

    def with_candidates(self, chosen: Bool[Array, " slots"], chance: Array) -> "Cohort":
        """`chosen` holds the real animals, and each idle slot with this chance."""
        log_boost = jnp.where(chosen, -jnp.log(chance), LOG_IMPOSSIBLE)
        return replace(self, log_boost=log_boost, candidates=Subset.of(chosen))

    @property
    def slots(self) -> int:
        return len(self.roster.listed)

    @property
    def records(self) -> Records:
        return self.histories.records

    def first(self, slots: int) -> "Cohort":
        """Its first slots alone."""
        fixes, rest = self.roster.telemetry, replace(self.roster, telemetry=None)
        roster, held, log_boost = jax.tree.map(
            lambda values: values[:slots], (rest, self.held, self.log_boost)
        )
        roster = replace(roster, telemetry=fixes and fixes.first(slots))
        return replace(self, roster=roster, held=held, log_boost=log_boost, candidates=None)

    def sightings(self) -> Float[Array, " slots"]:
        """The records and fixes of each slot."""
        number = sum_by_owner(self.records.owner, self.records.number, self.slots)
        return number + (0 if self.roster.telemetry is None else self.roster.telemetry.fixes)

    def mean_location(self, detection: Detection) -> Float[Array, "slots 2"]:
        """Of each slot's records and fixes."""
        traps = self.histories.places(detection).T
        fixes = self.roster.telemetry
        total = sum_by_owner(self.records.owner, self.records.number[:, None] * traps, self.slots)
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
        """The probability of no record at all: with no `candidates`, at any locations."""
        at = DenseDistances(detection, values, locations, windows, self.candidates)
        return self.histories.log_undetected(detection, values, at)

    def log_seen(self, detection: Detection, values: Values, locations: Array) -> ByClass:
        """The odds of the slot's records against none, its fixes, and its being marked or not."""
        seen = self.histories.log_odds(
            detection, values, DenseDistances(detection, values, locations)
        )
        if self.marking:
            status = self.marking.log_marked if self.is_marked else self.marking.log_unmarked
            seen += status(detection, values, locations)
        if self.roster.telemetry is None:
            return seen
        return seen + self.roster.telemetry.log_likelihood(detection, values, locations)

    def log_classes(self, values: Values, likelihood: ByClass) -> Float[Array, "slots classes"]:
        joint = likelihood + jnp.log(values.shares)
        possible = self.roster.possible
        return joint if possible is None else jnp.where(possible, joint, -jnp.inf)

    def log_present(self, values: Values, likelihood: ByClass, log_relative: Array) -> Array:
        psi, joint = values.scalars.get(self.psi), self.log_classes(values, likelihood)
        psi = psi if self.held is None else None
        log_psi = 0.0 if psi is None else jnp.where(self.roster.by_design, 0, jnp.log(psi))
        log_boost = 0.0 if self.log_boost is None else self.log_boost
        return log_psi + log_relative + _log_sum(list(joint.T)) + log_boost

    def log_absent(self, values: Values) -> Array:
        psi = values.scalars.get(self.psi)
        if psi is None:
            return jnp.full(self.slots, -jnp.inf, float)
        return jnp.where(self.certain(), -jnp.inf, jnp.log1p(-psi))

    def log_density(self, values: Values, likelihood: ByClass, log_relative: Array) -> Array:
        """Of each slot's data and its centre, which must lie in the state space."""
        present = self.log_present(values, likelihood, log_relative)
        if self.held is not None:
            return jnp.where(self.held, present, 0)
        if values.scalars.get(self.psi) is None:
            return present
        return jnp.logaddexp(present, self.log_absent(values))


def _log_sum(logs: list[Array]) -> Array:
    """By a list of classes: a reduction over so short an axis is not vectorized."""
    if len(logs) == 1:
        return logs[0]
    top = lax.stop_gradient(reduce(jnp.maximum, logs))
    return top + jnp.log(sum(jnp.exp(log - top) for log in logs))
