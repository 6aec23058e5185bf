"""Histories whose occasions must be told apart: competing traps, behaviour, losses and areas.

Until an animal's first record, and but for the traps that it has met, its chance of no record on
an occasion is the same as any other animal's at that centre. So that is summed over the traps once,
in a table with a row for each distinct occasion and response. Each animal then takes its own sum of
the rows, and corrects it at the few traps to which it responds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jscr.components.arrays import Leaf, array_namespace, padded
from jscr.components.pytrees import pytree, sum_by
from jscr.surveys.traps.model.detection import ByClass, Detection, Values
from jscr.surveys.traps.model.distances import Distances, Owners, Table
from jscr.surveys.traps.model.histories import (
    HistoryLikelihood,
    Records,
    class_axis_first,
    log_detection_at,
    log_none,
    records_log_odds,
    sum_log_none,
)

_LEAST_HAZARD = 1e-12  # (exp(H) - 1) / H is 1 below it, and its gradient stays finite


class Events(NamedTuple):
    """Records in order of animal, trap and occasion. Padding comes last, with a count of 0."""

    owner: Int[Leaf, " records"]
    trap: Int[Leaf, " records"]
    occasion: Int[Leaf, " records"]
    count: Leaf
    died: Leaf | None
    xy: Float[Leaf, "2 records"] | None  # in an area search


class Changes(NamedTuple):
    """For each record, effort that is added to some cells or, where negative, taken from them."""

    cell: Int[Leaf, "*changes records"]
    effort: Float[Leaf, "*changes records"]


class Consequences(NamedTuple):
    """What each record adds to a history's likelihood, beside its own log odds."""

    xy: Float[Leaf, "2 records"] | None
    later: Changes | None  # at its trap, by the response to it; on an animal's first record there
    # Where traps compete and an animal responds to each: the row of the record's occasion, and
    # what those responses change in it, by (trap, the cell that gains and the one that loses).
    row: Int[Leaf, " records"] | None
    rivals: Changes | None


class _Entries(NamedTuple):
    records: Records
    consequences: Consequences

    @property
    def owner(self) -> Leaf:
        return self.records.owner


@pytree
class Calendar:
    """The occasions of a survey, as rows of effort. It holds no records."""

    cell: Int[Leaf, "traps occasions"]  # of an animal that has never been recorded
    effort: Float[Leaf, "traps occasions"]
    row_cell: Int[Leaf, "rows traps"]
    row_effort: Float[Leaf, "rows traps"]
    # A part is the traps that compete, which come first, or the others.
    row: Int[Leaf, "parts responses occasions"]

    @classmethod
    def of(cls, detection: Detection, cell: np.ndarray, effort: np.ndarray) -> "Calendar":
        width, competes = detection.effort.shape[1], detection.observation.where("exclusive")
        parts = [part for part in (competes[: len(cell)], ~competes[: len(cell)]) if part.any()]
        efforts = np.array(parts)[:, None, None] * effort.T  # (parts, 1, occasions, traps)
        cells = cell.T + detection.responses.offset[:, :1, None]
        cells = np.where(efforts > 0, cells, np.arange(len(cell)))
        both = np.concatenate(np.broadcast_arrays(cells, efforts), axis=-1)
        rows, row = np.unique(both.reshape(-1, both.shape[-1]), axis=0, return_inverse=True)
        row_cell, row_effort = (padded(x, width, axis=1) for x in np.hsplit(rows, 2))
        return cls(cell, effort, row_cell.astype(int), row_effort, row.reshape(both.shape[:3]))

    @property
    def undetected(self) -> Float[Array, " rows"]:
        """How often each row applies to an animal that is never recorded."""
        rows = array_namespace(self.row).arange(len(self.row_cell))
        return (self.row[:, 0, :, None] == rows).sum((0, 1))


@pytree
class Sequences(HistoryLikelihood):
    """Each record stands apart, in the cell of the response that its animal then had."""

    records: Records
    consequences: Consequences
    calendar: Calendar
    # How much more often each row applies to each animal than to one that is never recorded.
    exposure: Float[Leaf, "animals rows"] | None
    # At competing traps, where a record's row alone gives its occasion's hazard.
    captures: Float[Leaf, "animals rows"] | None

    def log_undetected(self, detection: Detection, values: Values, at: Distances) -> ByClass:
        return self._undetected(self._tables(detection, values, at)[0])

    def log_odds(self, detection: Detection, values: Values, at: Distances) -> ByClass:
        return self.log_chances(detection, values, at)[1]

    def log_chances(
        self, detection: Detection, values: Values, at: Distances
    ) -> tuple[ByClass, ByClass]:
        table, shares = self._tables(detection, values, at)
        term = _RecordTerm(detection, values, table, shares)
        logs = at.sum_over_records(term, _Entries(self.records, self.consequences))
        if self.exposure is not None:
            logs = logs + at.weighted_rows(table, self.exposure)
        if self.captures is not None:
            logs = logs + at.weighted_rows(log_competition(-table), self.captures)
        return self._undetected(table), logs

    def at_traps(self, chosen: Leaf) -> Self:
        calendar = replace(self.calendar, row_effort=self.calendar.row_effort * chosen)
        return replace(self, calendar=calendar)

    def places(self, detection: Detection) -> Array:
        return super().places(detection) if self.consequences.xy is None else self.consequences.xy

    def with_records(self, more: Records) -> Self:
        def longer(values: Array) -> Array:
            return jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, len(more.owner))])

        consequences = jax.tree.map(longer, self.consequences)
        return replace(self, records=self.records.joined(more), consequences=consequences)

    def compacted(self) -> Self:
        """On the host: without the rivals that change nothing, which are most of them."""
        if (rivals := self.consequences.rivals) is None:
            return self
        matters = (rivals.effort[:, :1] > 0) & (rivals.cell[:, :1] != rivals.cell[:, 1:])
        order = np.argsort(~matters, axis=0, kind="stable")[: max(matters.sum(0).max(), 1)]
        rivals = Changes(*(np.take_along_axis(values, order, 0) for values in rivals))
        return replace(self, consequences=self.consequences._replace(rivals=rivals))

    def _undetected(self, table: Table) -> ByClass:
        return (table * self.calendar.undetected[:, None]).sum(-2)

    def _tables(
        self, detection: Detection, values: Values, at: Distances
    ) -> tuple[Table, Table | None]:
        """The log probability of no record, by row; in an area search, the polygons' shares too."""
        calendar, observation = self.calendar, detection.observation
        baseline, effort = values.baseline_by_cell[:, calendar.row_cell], calendar.row_effort
        if not detection.outlines:
            table = sum_log_none(log_none, detection, values, at, observation, baseline, effort)
            return table.swapaxes(-1, -2), None
        shares = at.at_centers(
            lambda centers: detection.shares_in_areas(values, centers, values.sigma[None])
        )
        # One axis of centres: with a leading axis of length 1, the CPU compiler of JAX 0.10
        # gets this sum wrong, unless it has the samplers' options.
        flat = shares.reshape(-1, shares.shape[-2], 1, shares.shape[-1])
        table = -(flat * (baseline * effort)).sum(-1)
        table = table.reshape(*shares.shape[:-2], *table.shape[1:])
        return table.swapaxes(-1, -2), shares.swapaxes(-1, -2)


@dataclass(frozen=True)
class _RecordTerm:
    detection: Detection
    values: Values
    table: Table  # the log probability of no record, by row
    shares: Table | None  # in an area search, by polygon

    def __call__(self, entries: _Entries, owners: Owners) -> Array:
        detection, values, observation = self.detection, self.values, self.detection.observation
        records, (xy, later, row, rivals) = entries
        trap, function = detection.trap_of(records.cell), detection.function
        if xy is None:
            log_e = log_detection_at(detection, values, owners, trap)
        else:  # the integral of f over the polygon cancels
            squares = owners.squared_distances(xy)
            sigma = class_axis_first(values.sigma, squares)
            log_e = function.log_density(squares, sigma, **values.of(function))
        logs = records_log_odds(detection, values, observation, records, log_e)
        if later is not None:
            e = self._detected(owners, trap)
            logs = _add_in_turn(logs, partial(self._log_none, e, trap), later)
        if rivals is None:
            return logs
        unseen = owners.look_up(self.table, row)
        unseen = _add_in_turn(unseen, partial(self._at_rival, owners), rivals)
        competes = records.number * observation.where("exclusive")[trap]
        return logs + competes * log_competition(-unseen)

    def _at_rival(self, owners: Owners, pair: Changes) -> Array:
        trap = self.detection.trap_of(pair.cell[0])
        e = self._detected(owners, trap)
        gained, lost = (self._log_none(e, trap, each) for each in map(Changes, *pair))
        return gained + lost

    def _detected(self, owners: Owners, trap: Array) -> Array:
        if self.shares is not None:
            return owners.look_up(self.shares, trap)
        log_e = log_detection_at(self.detection, self.values, owners, trap)
        return array_namespace(log_e).exp(log_e)

    def _log_none(self, e: Array, trap: Array, changes: Changes) -> Array:
        values, xp = self.values, array_namespace(self.table)
        rate, effort = values.baseline_by_cell[:, changes.cell] * e, xp.abs(changes.effort)
        logs = self.detection.observation.select(
            lambda x: x.log_none(rate, effort, **values.of(x)), trap
        )
        return xp.sign(changes.effort) * logs


def _add_in_turn(total: Array, term: Callable[[Changes], Array], changes: Changes) -> Array:
    """Along their first axis. XLA does not vectorize it as one sum, which is ten times slower."""
    if isinstance(total, np.ndarray):
        return sum(map(term, map(Changes, *changes)), total)
    return lax.scan(lambda total, each: (total + term(each), None), total, changes)[0]


def log_competition(hazard: Array) -> Array:
    """Traps whose hazards h add up to H catch an animal with probability (1 - exp(-H)) h / H each.

    This is the log of that over h exp(-H), which it would be if they did not compete.
    """
    xp = array_namespace(hazard)
    hazard = xp.maximum(hazard, _LEAST_HAZARD)
    return hazard + xp.log(-xp.expm1(-hazard) / hazard)


def build_sequences(
    detection: Detection, calendar: Calendar, events: Events, animals: int, rivals: int
) -> Sequences:
    """From NumPy's arrays or traced ones. No animal has records at more traps than `rivals`."""
    owner, trap, occasion, count, died, xy = events
    xp, responses, competing = array_namespace(count), detection.responses, detection.observation
    occasions, entry = calendar.cell.shape[1], xp.arange(len(owner))

    def on_occasions(index: Leaf, values: Leaf, size: int) -> Leaf:
        sums = sum_by(index * occasions + occasion, 1.0 * values, size * occasions)
        return sums.reshape(size, occasions) > 0

    general = response_after(on_occasions(owner, count, animals))  # (animals, occasions)
    alive = xp.ones_like(general) if died is None else ~_before(on_occasions(owner, died, animals))
    exposure, captures, rows = None, None, len(calendar.row_cell)
    if died is not None or responses.is_general:
        index = xp.arange(animals)[:, None] * rows + calendar.row[:, general, xp.arange(occasions)]
        weights = xp.broadcast_to(1.0 * alive, index.shape)
        exposure = (
            sum_by(index, weights, animals * rows).reshape(animals, rows) - calendar.undetected
        )

    then, local, later, others = general[owner, occasion], 0, None, None
    if responses.is_local:
        same = (owner == xp.roll(owner, 1)) & (trap == xp.roll(trap, 1)) & (entry > 0)
        first = (count > 0) & ~same  # of an animal's records at a trap
        pair = xp.maximum(xp.cumsum(first) - 1, 0)
        recorded = on_occasions(pair, count, len(owner))
        at_trap = response_after(recorded)[pair]  # (records, occasions)
        cells = [calendar.cell[trap] + responses.offset[general[owner], x] for x in (at_trap, 0)]
        effort = calendar.effort[trap] * alive[owner] * first[:, None]
        local, later = at_trap[entry, occasion], _by_group(detection, trap, cells, effort)
        if competing.any("exclusive"):
            effort = effort * competing.where("exclusive")[trap, None]
            others = _on_own_occasion(events, first, cells, effort, animals, rivals)
    cell = calendar.cell[trap, occasion] + responses.offset[then, local]
    row = calendar.row[0, then, occasion]
    if others is None and competing.any("exclusive"):
        caught = 1.0 * count * competing.where("exclusive")[trap]
        captures = sum_by(owner * rows + row, caught, animals * rows).reshape(animals, rows)
    consequences = Consequences(xy, later, None if others is None else row, others)
    return Sequences(Records(owner, cell, 1.0 * count), consequences, calendar, exposure, captures)


def response_after(recorded: Leaf) -> Leaf:
    """Along the occasions: 0 until a record, 2 just after one, and 1 at other later times."""
    xp = array_namespace(recorded)
    just_before = xp.roll(recorded, 1, axis=-1) & (xp.arange(recorded.shape[-1]) > 0)
    return _before(recorded).astype("int32") + just_before


def _before(happened: Leaf) -> Leaf:
    return array_namespace(happened).cumsum(happened, axis=-1) > happened


def _by_group(detection: Detection, trap: Leaf, cells: list[Leaf], effort: Leaf) -> Changes:
    """The effort, by record and occasion, moves to the first of `cells` from the second."""
    xp, (groups, width) = array_namespace(effort), detection.effort.shape
    places = (cell // width * len(trap) + xp.arange(len(trap))[:, None] for cell in cells)
    gained, lost = (sum_by(place, 1.0 * effort, groups * len(trap)) for place in places)
    return Changes(xp.arange(groups)[:, None] * width + trap, (gained - lost).reshape(groups, -1))


def _on_own_occasion(
    events: Events, first: Leaf, cells: list[Leaf], effort: Leaf, animals: int, rivals: int
) -> Changes:
    """The same move, on each record's occasion, at every trap where its animal has records."""
    xp, owner = array_namespace(effort), events.owner
    traps = sum_by(owner, 1.0 * first, animals).astype("int32")
    rank, firsts = xp.arange(rivals)[:, None], xp.argsort(~first, stable=True)
    other = firsts[xp.minimum((xp.cumsum(traps) - traps)[owner] + rank, len(owner) - 1)]
    moved = effort[other, events.occasion] * (rank < traps[owner])
    both = [cell[other, events.occasion] for cell in cells]
    return Changes(xp.stack(both, 1), xp.stack([moved, -moved], 1))
