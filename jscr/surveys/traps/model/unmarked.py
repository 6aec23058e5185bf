"""Records that name no animal: as counts, or listed one by one so that each can have an owner."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Bool, Float, Int

from jscr.components.arrays import Leaf, array_namespace, bucket
from jscr.components.observation.base import MIN_RATE
from jscr.components.pytrees import pytree, static, sum_by
from jscr.surveys.traps.model.detection import Detection, Values
from jscr_kernels.draws import choose_in_rows, first_arrivals

Sums = Float[Array, "#classes traps"]  # of e over the unmarked animals


@pytree
class Counts:
    """For additive observation models."""

    totals: Float[Leaf, "groups traps"]

    def terms(self, detection: Detection, values: Values, sums: Sums) -> Array:
        """The log-likelihood of each cell, less a constant."""
        rate = cell_rates(values.baseline, sums)
        efforts = (detection.occasion_effort, detection.effort)
        return detection.observation.select(
            lambda model: model.log_likelihood(self.totals, rate, *efforts, **values.of(model))
        )

    def of_sums(self, detection: Detection, values: Values) -> Callable[[Sums, Array], Array]:
        """The log-likelihood, less a constant, of the sums and a log factor on the baseline."""
        baseline = values.baseline
        if not detection.observation.is_poisson or detection.strata > 1:
            return lambda sums, log_factor: self.terms(
                detection, values._replace(baseline=jnp.exp(log_factor) * baseline), sums
            ).sum()
        by_trap, total = self.totals.sum(0), self.totals.sum()
        exposure = detection.exposure(baseline)

        def pooled(sums: Sums, log_factor: Array) -> Array:
            hits = (by_trap * jnp.log(jnp.maximum(sums[0], MIN_RATE))).sum()
            return hits + total * log_factor - jnp.exp(log_factor) * (exposure * sums).sum()

        return pooled


def cell_rates(baseline: Array, sums: Sums) -> Float[Array, "groups traps"]:
    return (baseline * sums[:, None]).sum(0)


def build_counts(counts: Leaf, cell: Leaf, detection: Detection) -> Counts:
    return Counts(sum_by(cell, counts, detection.effort.size).reshape(detection.effort.shape))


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


class Capacity(NamedTuple):
    """What a list of records must be able to hold."""

    records: Any
    visits: Any  # the traps and occasions with any
    most_records: Any  # in one visit

    @classmethod
    def of(cls, counts: Leaf) -> "Capacity":
        return cls(counts.sum(), (counts > 0).sum(), counts.max(initial=0))

    def rounded_up(self) -> "Capacity":
        return Capacity(*(bucket(int(size)) for size in self))


class Listing(NamedTuple):
    """Each record of a table of counts, in order of trap. Padding is the first trap's first."""

    trap: Leaf
    occasion: Leaf
    rank: Leaf  # how many of its trap and occasion come before it
    counted: Leaf

    @classmethod
    def of(cls, counts: Int[Leaf, "traps occasions"], size: int) -> "Listing":
        xp, sizes = array_namespace(counts), counts.ravel()
        ends, number = xp.cumsum(sizes), xp.arange(size)
        counted = number < ends[-1]
        visit = xp.where(counted, xp.searchsorted(ends, number, side="right"), 0)
        rank = xp.where(counted, number - (ends - sizes)[visit], 0)
        trap, occasion = xp.divmod(visit, counts.shape[1])
        return cls(trap, occasion, rank, counted)


def build_sightings(
    counts: Leaf, cell: Leaf, effort: Leaf, capacity: Capacity | None = None
) -> Sightings:
    """`counts` are by trap and occasion, or totals by occasion. Traced ones need a `capacity`."""
    capacity = capacity or Capacity.of(counts).rounded_up()
    trap, occasion, _, counted = Listing.of(counts.reshape(-1, counts.shape[-1]), capacity.records)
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
    capacity: Capacity | None = None,
) -> Sightings:
    """For a survey in which the effort of some traps counts trials."""
    xp, capacity = array_namespace(counts), capacity or Capacity.of(counts).rounded_up()
    trap, occasion, rank, counted = Listing.of(counts, capacity.records)
    distinct = counted & detection.observation.where("trials")[trap]
    visits = Visits(
        visit=xp.where(distinct, xp.cumsum(rank == 0) - 1, capacity.visits),
        rank=rank,
        trials=xp.where(distinct, effort[trap, occasion], 1).astype("int32"),
        visits=capacity.visits,
        most_records=capacity.most_records,
        most_trials=most_trials,
    )
    return replace(sightings, visits=visits)


@pytree
class Anonymous:
    sightings: Sightings
    censored: Bool[Leaf, " traps"] | None  # the traps that note only whether any animal came
    # Of the records at traps that tell marks: how many lost their status, and how many kept it.
    lost: Leaf
    kept: Leaf

    def status_terms(self, omega: Array | None) -> list[Array]:
        """A record loses its status whoever made it, so only their numbers bear on omega."""
        if omega is None:
            return []
        return [xlogy(jnp.asarray(self.lost, float), omega), xlog1py(1.0 * self.kept, -omega)]


@pytree
class CountSplit:
    """Which of a survey's counts are of unmarked animals, and which could be anybody's."""

    identifies: Bool[Leaf, " traps"] | None  # None where every trap tells marks
    has_unmarked: bool = static()
    censored: bool = static()  # whether some trap that only counts is binary, or bernoulli
    distinct: bool = static()

    def unmarked(self, counts: Leaf) -> Leaf:
        if not self.has_unmarked:
            return None
        return counts if self.identifies is None else counts * self.identifies[:, None]

    def anonymous(self, counts: Leaf, status_unseen: Leaf) -> Leaf:
        if self.identifies is None:
            return status_unseen
        return counts * ~self.identifies[:, None] + (0 if status_unseen is None else status_unseen)

    def build(
        self,
        counts: Leaf,
        status_unseen: Leaf,
        marked_records: Leaf,
        where: tuple[Detection, Leaf, Leaf, int],
        capacity: Capacity | None = None,
    ) -> Anonymous | None:
        """`where` is the detection, each trap-occasion's cell and effort, and the most effort."""
        (detection, cell, effort, most_trials), table = where, self.anonymous(counts, status_unseen)
        if table is None:
            return None
        sightings, censored = build_sightings(table, cell, effort, capacity), None
        if self.distinct:
            sightings = with_visits(sightings, table, detection, effort, most_trials, capacity)
        if self.censored and self.identifies is not None:
            extra = len(detection.observation.kind) - len(self.identifies)
            counting = array_namespace(table).pad(~self.identifies, (0, extra))
            censored = counting & detection.observation.where("censored")
        unmarked = self.unmarked(counts)
        kept = marked_records + (0 if unmarked is None else unmarked.sum())
        return Anonymous(
            sightings, censored, 0 if status_unseen is None else status_unseen.sum(), kept
        )
