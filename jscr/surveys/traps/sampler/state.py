"""What one chain carries from sweep to sweep."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jscr.components.layout import Position
from jscr.mcmc.tuning import Tuning
from jscr.surveys.traps.model.histories import Records
from jscr.surveys.traps.model.unmarked import Sums
from jscr_kernels.birth_death import Population


class Slots(NamedTuple):
    """Augmented animals, each in a place of its own."""

    centers: Float[Array, "slots 2"]
    classes: Int[Array, " slots"]
    present: Bool[Array, " slots"]
    allocated: Records | None  # the owners of the records that name no animal
    trials: Int[Array, " records"] | None  # under `bernoulli`, which of the owner's trials


class Owners(NamedTuple):
    """Of the records that could be anybody's. Those of unmarked animals have a number of 0."""

    records: Records
    trials: Int[Array, " records"] | None


class Chain(NamedTuple):
    position: Position
    marked: Slots | None
    latent: Slots | None  # the unmarked animals of the `latent` sampler
    population: Population | None  # those of the other two
    sums: Sums | None  # of the population, at the position's sigma
    tuning: Tuning
    anonymous: Owners | None = None

    def slots(self, cohort: str) -> Slots:
        """`cohort` is "marked" or "latent"."""
        return getattr(self, cohort)

    def with_slots(self, cohort: str, slots: Slots) -> "Chain":
        return self._replace(marked=slots) if cohort == "marked" else self._replace(latent=slots)

    def every_slot(self, unmarked_slots: int) -> tuple[Array, ...]:
        """The centres, z and classes, of the marked slots first."""
        parts = [(s.centers, s.present, s.classes) for s in (self.marked, self.latent) if s]
        if (listed := self.population) is not None:
            whole = listed.centers, listed.present, listed.classes
            parts.append(jax.tree.map(lambda values: values[:unmarked_slots], whole))
        return tuple(jnp.concatenate(values) for values in zip(*parts, strict=True))

    @property
    def size(self) -> Array:
        return self.marked_size + self.unmarked_size

    @property
    def unmarked_size(self) -> Array:
        return self.population.size if self.population else _number_present(self.latent)

    @property
    def marked_size(self) -> Array:
        return _number_present(self.marked)


def _number_present(slots: Slots | None) -> Array:
    return slots.present.sum(dtype=jnp.int32) if slots else jnp.int32(0)
