"""Records that name no animal: as counts, or listed one by one so that each can have an owner."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Bool, Float, Int

from jscr.components.arrays import Leaf, array_namespace, bucket
from jscr.components.observation.base import MIN_RATE
from jscr.components.pytrees import pytree, static, sum_by
from jscr.surveys.traps.model.detection import Detection, Values
from jscr.surveys.traps.problem import TrapProblem
from jscr_kernels import elementary
from jscr_kernels.draws import choose_in_rows, first_arrivals

Sums = Float[Array, "#classes traps"]  # of e over the unmarked animals


class Shown(NamedTuple):
    """The records of a table that show a class, by the combination of levels that they show."""

    counts: Int[Leaf, "*cells combinations"]
    possible: Bool[Leaf, "combinations classes"]

    def log_shares(self, rates: Float[Leaf, "classes *cells"]) -> Float[Leaf, " *cells"]:
        """The log probability of those classes given the records, from each class's rate."""
        xp, by_class = array_namespace(rates), array_namespace(rates).moveaxis(rates, 0, -1)
        matching = xp.maximum((by_class[..., None, :] * self.possible).sum(-1), MIN_RATE)
        whole = xp.maximum(by_class.sum(-1, keepdims=True), MIN_RATE)
        return (self.counts * (xp.log(matching) - xp.log(whole))).sum(-1)

    def at(self, traps: Bool[Leaf, " traps"]) -> "Shown":
        return self._replace(counts=self.counts * traps[:, None, None])


def shown_in(problem: TrapProblem, key: str) -> Shown | None:
    """Of the table "counts" or "unidentified"."""
    shown = problem.survey.shown_classes.get(key)
    return Shown(shown.counts, problem.classes.shown[key]) if shown else None


@pytree
class Counts:
    """For additive observation models."""

    totals: Float[Leaf, "groups traps"]
    shown: Shown | None = None  # by the same cells

    def terms(self, detection: Detection, values: Values, sums: Sums) -> Array:
        """The log-likelihood of each cell, less a constant."""
        rate = cell_rates(values.baseline, sums)
        efforts = (detection.occasion_effort, detection.effort)
        logs = detection.observation.select(
            lambda model: model.log_likelihood(self.totals, rate, *efforts, **values.of(model))
        )
        return logs + self.shown.log_shares(values.baseline * sums[:, None]) if self.shown else logs

    def with_sightings(self, more: "Sightings") -> "Counts":
        def added(table: Array, entry: Array, counted: Array) -> Array:
            return table + sum_by(entry, counted, table.size).reshape(table.shape)

        totals, shown = added(self.totals, more.cell, more.counted), self.shown
        if shown and more.classes:
            which, size = more.classes.combination, len(shown.possible)
            entry = more.cell * size + jnp.minimum(which, size - 1)
            shown = shown._replace(counts=added(shown.counts, entry, more.counted & (which < size)))
        return Counts(totals, shown)

    def by_kind(self, baseline: Array) -> tuple[Array, Array | None]:
        """The records of each kind at each trap, and each class's baseline for that kind.

        A kind is a group of occasions, and what a record shows of its class. Where the sums have
        one stratum, all records are of one kind, and no baseline is needed.
        """
        if len(baseline) == 1:
            return self.totals.sum(0, keepdims=True), None
        if self.shown is None:
            return self.totals, baseline
        shown = jnp.moveaxis(self.shown.counts, -1, 0)
        matching = [baseline * own[:, None, None] for own in self.shown.possible]
        kinds = jnp.concatenate([*shown, self.totals - shown.sum(0)])
        return kinds, jnp.concatenate([*matching, baseline], axis=1)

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
            hits = (
                by_trap * elementary.log(jnp.where(sums[0] > MIN_RATE, sums[0], MIN_RATE))
            ).sum()
            return hits + total * log_factor - jnp.exp(log_factor) * (exposure * sums).sum()

        return pooled


def cell_rates(baseline: Array, sums: Sums) -> Float[Array, "groups traps"]:
    return (baseline * sums[:, None]).sum(0)


def build_counts(counts: Leaf, shown: Shown | None, cell: Leaf, detection: Detection) -> Counts:
    def by_cell(table: Leaf) -> Leaf:
        return sum_by(cell, table, detection.effort.size).reshape(detection.effort.shape)

    if shown:
        xp = array_namespace(shown.counts)
        each = [by_cell(table) for table in xp.moveaxis(shown.counts, -1, 0)]
        shown = shown._replace(counts=xp.stack(each, -1))
    return Counts(by_cell(counts), shown)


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

    def means(self, rates: Float[Array, "*kinds groups traps"]) -> Array:
        """(*kinds, occasions, traps), from rates for a unit of effort."""
        return self.effort * rates.reshape(*rates.shape[:-2], -1)[..., self.cell]

    def draw_cells(self, uniform: Array, rates: Array, kind: Array | int) -> Array:
        """`rates` are (kinds, groups, traps), and `kind` says which of them each record has."""
        row = kind * len(self.cell) + self.occasion
        trap, _ = choose_in_rows(uniform, jnp.concatenate(self.means(rates)), row)
        return self.cell[self.occasion, trap]


class RecordClasses(NamedTuple):
    """What each of a list of records shows of its animal's class."""

    combination: Int[Leaf, " records"]
    possible: Bool[Leaf, "combinations+1 classes"]  # the last is for a record that shows nothing

    @property
    def by_record(self) -> Bool[Array, "records classes"]:
        return self.possible[self.combination]


@pytree
class Sightings:
    cell: Int[Leaf, " records"]  # with `totals`, any cell of the record's occasion
    counted: Bool[Leaf, " records"]  # false for padding
    visits: Visits | None
    totals: Totals | None
    rank: Int[Leaf, " records"]  # how many of its trap and occasion come before it
    classes: RecordClasses | None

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
        cell, counted, rank = (
            jnp.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("cell", "counted", "rank")
        )
        if (classes := self.classes) and other.classes:
            both = jnp.concatenate([classes.combination, other.classes.combination])
            classes = classes._replace(combination=both)
        return Sightings(cell, counted, visits, None, rank, classes)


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
    counts: Leaf, shown: Shown | None, cell: Leaf, effort: Leaf, capacity: Capacity | None = None
) -> Sightings:
    """`counts` are by trap and occasion, or totals by occasion. Traced ones need a `capacity`."""
    capacity = capacity or Capacity.of(counts).rounded_up()
    table, classes = counts.reshape(-1, counts.shape[-1]), None
    trap, occasion, rank, counted = Listing.of(table, capacity.records)
    if shown:  # a cell's records stand in the order of their combinations
        xp = array_namespace(shown.counts)
        ends = xp.cumsum(shown.counts.reshape(*table.shape, -1), -1)[trap, occasion]
        possible = xp.pad(shown.possible, ((0, 1), (0, 0)), constant_values=True)
        classes = RecordClasses((rank[:, None] >= ends).sum(-1), possible)
    if counts.ndim == 2:
        return Sightings(cell[trap, occasion], counted, None, None, rank, classes)
    totals = Totals(occasion, cell.T, 1.0 * effort.T)
    working = cell[effort.argmax(0)[occasion], occasion]
    return Sightings(working, counted, None, totals, rank, classes)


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

    def shown_by_unmarked(self, shown: Shown | None) -> Shown | None:
        return shown if shown is None or self.identifies is None else shown.at(self.identifies)

    def anonymous(self, counts: Leaf, status_unseen: Leaf) -> Leaf:
        if self.identifies is None:
            return status_unseen
        return counts * ~self.identifies[:, None] + (0 if status_unseen is None else status_unseen)

    def build(
        self,
        counts: Leaf,
        shown: Shown | None,
        status_unseen: Leaf,
        marked_records: Leaf,
        where: tuple[Detection, Leaf, Leaf, int],
        capacity: Capacity | None = None,
    ) -> Anonymous | None:
        """`where` is the detection, each trap-occasion's cell and effort, and the most effort."""
        (detection, cell, effort, most_trials), table = where, self.anonymous(counts, status_unseen)
        if table is None:
            return None
        if shown:
            shown = shown.at(
                np.zeros(len(table), bool) if self.identifies is None else ~self.identifies
            )
        sightings, censored = build_sightings(table, shown, cell, effort, capacity), None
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
