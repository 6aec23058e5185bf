"""Records that name no animal, listed one by one so that each can be given an owner."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jscr.models.counts import Sums, cell_rates
from jscr.models.detection import Detection
from jscr.models.pytrees import Leaf, bucket, namespace, pytree, static
from jscr_kernels.draws import choose_in_rows, first_arrivals


@pytree
class Visits:
    """Under `bernoulli`, the records of one trap and occasion come from distinct trials."""

    visit: Int[Leaf, " records"]  # `visits` for padding, and at the traps of other models
    rank: Int[Leaf, " records"]  # within the visit
    trials: Int[Leaf, " records"]  # for each animal: the visit's effort
    visits: int = static()
    most_records: int = static()
    most_trials: int = static()


@pytree
class Totals:
    """Records whose trap was not noted."""

    occasion: Int[Leaf, " records"]
    cell: Int[Leaf, "occasions traps"]
    effort: Float[Leaf, "occasions traps"]

    def draw_cells(self, uniform: Array, rates: Float[Array, "groups traps"]) -> Array:
        trap, _ = choose_in_rows(uniform, self.effort * rates.ravel()[self.cell], self.occasion)
        return self.cell[self.occasion, trap]


@pytree
class Sightings:
    cell: Int[Leaf, " records"]  # with `totals`, any cell of the record's occasion
    counted: Bool[Leaf, " records"]  # false for padding
    visits: Visits | None
    totals: Totals | None

    def uncensored_effort(
        self, key: Array, detection: Detection, baseline: Array, sums: Sums, traps: Array
    ) -> Float[Array, "groups traps"]:
        """Draw the effort that went by until each binary detection, which makes it Poisson.

        Only the effort of `traps` changes.
        """
        whole = detection.occasion_effort.ravel()[self.cell]
        used = first_arrivals(key, whole * cell_rates(baseline, sums).ravel()[self.cell])

        def by_cell(values: Array) -> Array:
            total = jnp.zeros(detection.effort.size).at[self.cell].add(self.counted * values)
            return total.reshape(detection.effort.shape)

        # Whole occasions are taken off first, or rounding would swamp a very early arrival.
        silent = jnp.round((detection.effort - by_cell(whole)) / detection.occasion_effort)
        until = silent * detection.occasion_effort + by_cell(used * whole)
        return jnp.where(traps, until, detection.effort)

    def joined(self, other: "Sightings") -> "Sightings":
        """With more records, at additive traps."""
        visits, more = self.visits, len(other.cell)
        if visits:
            visit, rank, trials = (
                jnp.pad(values, (0, more), constant_values=fill)
                for values, fill in (
                    (visits.visit, visits.visits),
                    (visits.rank, 0),
                    (visits.trials, 1),
                )
            )
            visits = replace(visits, visit=visit, rank=rank, trials=trials)
        cell = jnp.concatenate([self.cell, other.cell])
        return Sightings(cell, jnp.concatenate([self.counted, other.counted]), visits, None)


class Room(NamedTuple):
    """What a list of records must be able to hold."""

    records: Any
    visits: Any  # the traps and occasions with any
    most_records: Any  # in one visit

    @classmethod
    def of(cls, counts: Leaf) -> "Room":
        return cls(counts.sum(), (counts > 0).sum(), counts.max(initial=0))

    def rounded_up(self) -> "Room":
        return Room(*(bucket(int(size)) for size in self))


class Listing(NamedTuple):
    """Each record of a table of counts, in order of trap. Padding is the first trap's first."""

    trap: Leaf
    occasion: Leaf
    rank: Leaf  # how many of its trap and occasion come before it
    counted: Leaf

    @classmethod
    def of(cls, counts: Int[Leaf, "traps occasions"], size: int) -> "Listing":
        xp, sizes = namespace(counts), counts.ravel()
        ends, number = xp.cumsum(sizes), xp.arange(size)
        counted = number < ends[-1]
        visit = xp.where(counted, xp.searchsorted(ends, number, side="right"), 0)
        rank = xp.where(counted, number - (ends - sizes)[visit], 0)
        trap, occasion = xp.divmod(visit, counts.shape[1])
        return cls(trap, occasion, rank, counted)


def one_by_one(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The trap and occasion of each record, in order of trap."""
    return Listing.of(counts, int(counts.sum()))[:2]


def build_sightings(counts: Leaf, cell: Leaf, effort: Leaf, room: Room | None = None) -> Sightings:
    """`counts` are by trap and occasion, or totals by occasion. Traced ones need a `room`."""
    room = room or Room.of(counts).rounded_up()
    trap, occasion, _, counted = Listing.of(counts.reshape(-1, counts.shape[-1]), room.records)
    if counts.ndim == 2:
        return Sightings(cell[trap, occasion], counted, None, None)
    totals = Totals(occasion, cell.T, 1.0 * effort.T)
    return Sightings(cell[effort.argmax(0)[occasion], occasion], counted, None, totals)


def with_visits(
    sightings: Sightings,
    counts: Leaf,
    detection: Detection,
    effort: Leaf,
    most_trials: int,
    room: Room | None = None,
) -> Sightings:
    """For a survey in which some traps are not additive."""
    xp, room = namespace(counts), room or Room.of(counts).rounded_up()
    trap, occasion, rank, counted = Listing.of(counts, room.records)
    distinct = counted & ~detection.observation.where("additive")[trap]
    visits = Visits(
        visit=xp.where(distinct, xp.cumsum(rank == 0) - 1, room.visits),
        rank=rank,
        trials=xp.where(distinct, effort[trap, occasion], 1).astype("int32"),
        visits=room.visits,
        most_records=room.most_records,
        most_trials=most_trials,
    )
    return replace(sightings, visits=visits)
