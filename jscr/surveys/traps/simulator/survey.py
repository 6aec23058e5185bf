"""One survey from a model and its true values, in shapes that depend on neither N nor m.

The first m slots hold the marked animals, the collared ones leading, and the next N - m the
unmarked. Coordinates are the model's: they are measured from `problem.origin`.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random
from jaxtyping import Bool, Float, Int

from jscr.components.density import draw_centers
from jscr.components.pytrees import KeyGenerator, pytree, static
from jscr.data.shown_classes import UNNAMED
from jscr.simulation.setting import MAX_RECORDS
from jscr.simulation.truth import TrueValues, TruthSource, draw_truth
from jscr.surveys.traps.model.detection import Detection, Values, for_classes
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.model.occasions import Meetings, Memory
from jscr.surveys.traps.model.unmarked import Sums, cell_rates
from jscr_kernels.rates import detection_rows, rate_sums
from jscr_kernels.windows import Windows

PAGE = 16  # animals whose records are drawn at once; a number of slots is a multiple of it
Baseline = Float[Array, "#classes groups traps"]


@pytree
class TrapSchedule:
    """When each trap works, and on a large survey which traps an animal can reach."""

    cell: Int[Array, "traps occasions"]
    effort: Float[Array, "traps occasions"]
    windows: Windows | None  # must serve every sigma that is simulated

    @property
    def near(self) -> int:
        return len(self.cell) if self.windows is None else self.windows.traps.shape[1]

    def traps_near(self, locations: Array) -> Int[Array, "animals near"]:
        """Padded with the number of traps. Without windows every trap is near."""
        if self.windows is None:
            return jnp.broadcast_to(jnp.arange(len(self.cell)), (len(locations), len(self.cell)))
        return self.windows.traps[self.windows.locate(locations)]


@pytree
class Scenario:
    """A model, and a survey's design. The model's data are not used."""

    model: TrapModel
    schedule: TrapSchedule
    unrecorded: Array  # the chance that a marked animal's level of a factor is not noted
    slots: int = static()  # at least N, in whole pages
    marked_slots: int = static()  # at least m, likewise
    collared: int = static()
    fixes: int = static()
    has_counts: bool = static()
    unidentified: str | None = static()  # "trap" or "total"
    status_unseen: bool = static()
    identifies: Array | None  # by trap, where some only count
    losses: Array | None  # the chance that an animal dies on an occasion when it is recorded
    classed: Array  # the chance that a record which names no animal shows its class
    shown: dict[str, Array]  # as in `Classes`, for the tables whose records may
    in_sequence: bool = static()  # whether an animal's records depend on its others


class Outcome(NamedTuple):
    """Slots beyond N, or beyond m, have no records; the rest of what they hold means nothing."""

    centers: Float[Array, "slots 2"]
    classes: Int[Array, " slots"]
    counts: Int[Array, "traps occasions"] | None
    encounters: Int[Array, "marked_slots near occasions"] | None
    near: Int[Array, "marked_slots near"] | None  # their traps; None for every trap in order
    unidentified: Int[Array, "*traps occasions"] | None
    status_unseen: Int[Array, "traps occasions"] | None
    captures: Int[Array, "marked_slots marking_traps marking_occasions"] | None
    marked: Int[Array, ""]  # m
    fixes: Float[Array, "collared fixes 2"]
    recorded: Bool[Array, "marked_slots factors"]
    shown: dict[str, Array]  # as the counts of `ShownClasses`, by their table's key
    valid: Bool[Array, ""]  # false if the density was too steep, a rate too high or a fix too far
    died: Int[Array, " marked_slots"] | None = None  # on which occasion; -1 if it did not
    places: Float[Array, "records 2"] | None = None  # in an area search, once they are drawn


def simulate_replicate(
    scenario: Scenario, source: TruthSource, key: Array
) -> tuple[TrueValues, Outcome]:
    for_truth, for_survey = random.split(key)
    truth = draw_truth(source, for_truth)
    outcome = simulate_survey(scenario, truth, for_survey)
    return truth._replace(marked=outcome.marked), outcome


def simulate_survey(scenario: Scenario, truth: TrueValues, key: Array) -> Outcome:
    for_animals, for_counts, for_encounters, for_fixes, for_notes = random.split(key, 5)
    model, schedule = scenario.model, scenario.schedule
    values = model.values(truth.theta)
    ceiling = MAX_RECORDS / jnp.maximum(schedule.effort.max(), 1e-6)
    within_range = (values.baseline <= ceiling).all() & jnp.isfinite(values.sigma).all()
    # A Poisson draw at an infinite rate would never end.
    values = values._replace(baseline=jnp.minimum(values.baseline, ceiling))
    animals, placed = _draw_animals(scenario, values, truth.size, for_animals)
    captures = None
    if model.marking:
        for_marks = random.fold_in(for_animals, 2)
        animals, marked, captures = _marked_first(for_marks, model, values, animals, truth.size)
        truth = truth._replace(marked=marked)

    recorder, leading = Recorder(model.detection, values, schedule, animals), scenario.marked_slots
    shares = _shares(scenario, values)
    encounters = near = died = None
    counts, unidentified, status_unseen = _nameless_records(
        scenario, recorder, values.baseline, shares, truth, for_counts
    )
    if leading:
        marked = jnp.arange(leading) < truth.marked
        given = for_encounters, values.baseline * shares.identified, marked
        if scenario.in_sequence:
            encounters, died = recorder.sequences(*given, scenario.losses)
        else:
            encounters = recorder.histories(*given)
        near = schedule.traps_near(animals.locations[:leading]) if schedule.windows else None
    if scenario.identifies is not None and encounters is not None:
        counts, encounters = _without_identities(scenario, recorder, counts, encounters)

    tables: dict[str, Any] = {"counts": counts, "unidentified": unidentified}
    shown = {
        name: _shown_classes(scenario, recorder, name, tables[name], truth, for_notes)
        for name in scenario.shown
    }
    collared, sigma, _ = (part[: scenario.collared] for part in animals)
    function, size = model.detection.function, (len(sigma), scenario.fixes)
    offsets = function.simulate_offsets(KeyGenerator(for_fixes), size, **values.of(function))
    fixes = collared[:, None] + sigma[:, None, None] * offsets
    # A heavy tail may put a fix so far away that its squared distance overflows.
    within_range &= jnp.isfinite(fixes**2).all()
    notes = random.uniform(for_notes, (leading, len(model.layout.factors)))
    can_be_noted = jnp.array([factor.recorded for factor in model.layout.factors], bool)
    return Outcome(
        centers=animals.locations,
        classes=animals.classes,
        counts=counts,
        encounters=encounters,
        near=near,
        unidentified=unidentified,
        status_unseen=status_unseen,
        captures=None if captures is None else captures[:leading],
        marked=truth.marked,
        fixes=fixes,
        recorded=(notes >= scenario.unrecorded) & can_be_noted,
        valid=placed & within_range & truth.valid,
        died=died,
        shown=shown,
    )


class Animals(NamedTuple):
    locations: Float[Array, "slots 2"]
    sigma: Float[Array, " slots"]
    classes: Int[Array, " slots"]


def _draw_animals(
    scenario: Scenario, values: Values, size: Array, key: Array
) -> tuple[Animals, Array]:
    (for_centers, for_shares), model, slots = random.split(key), scenario.model, scenario.slots
    centers, placed = draw_centers(
        model.habitat, model.surface, values.trend, for_centers, size, slots
    )
    classes = jnp.zeros(slots, jnp.int32)
    if len(values.shares) > 1:
        classes = random.choice(for_shares, len(values.shares), (slots,), p=values.shares)
    sigma = for_classes(values.sigma, classes)
    return Animals(model.habitat.location(centers), sigma, classes), placed


def _marked_first(
    key: Array, model: TrapModel, values: Values, animals: Animals, size: Array
) -> tuple[Animals, Array, Array | None]:
    """Mark the animals by where they live. Returns them in their new order, m, and the captures."""
    assert model.marking is not None
    is_marked, captures = model.marking.simulate(
        key, model.detection, values, animals.locations, animals.sigma
    )
    is_marked &= jnp.arange(len(is_marked)) < size
    order, marked = jnp.argsort(~is_marked, stable=True), is_marked.sum(dtype=jnp.int32)
    if captures is not None:
        captures = (captures * is_marked[:, None, None])[order]
    return Animals(*(part[order] for part in animals)), marked, captures


class _Shares(NamedTuple):
    """Of the records in each cell."""

    status_seen: Any
    identified: Any  # of a marked animal's; at a trap that only counts, they are parted later


def _shares(scenario: Scenario, values: Values) -> _Shares:
    seen, identified = values.status_seen, values.named
    if scenario.identifies is None:
        return _Shares(seen, identified)
    return _Shares(*(jnp.where(scenario.identifies, share, 1) for share in (seen, identified)))


@pytree
class Recorder:
    detection: Detection
    values: Values
    schedule: TrapSchedule
    animals: Animals

    def histories(
        self, key: Array, baseline: Baseline, present: Bool[Array, " leading"]
    ) -> Int[Array, "leading near occasions"]:
        """The records of each of the leading animals, at the traps near it."""
        pages = lax.map(
            lambda page: self._page(key, baseline, present, page)[1],
            jnp.arange(len(present) // PAGE),
        )
        return pages.reshape(len(present), *pages.shape[2:])

    def sequences(
        self, key: Array, baseline: Baseline, present: Array, losses: Array | None
    ) -> tuple[Int[Array, "leading near occasions"], Array | None]:
        """The same, one occasion after another. Also returns the occasion of each one's death."""
        locations, sigma, classes = (values[: len(present)] for values in self.animals)
        schedule, values = self.schedule, self.values._replace(baseline=baseline)
        near, stratum = (
            schedule.traps_near(locations),
            for_classes(jnp.arange(len(baseline)), classes),
        )
        e = self.detection.detected(values, locations, sigma, near)
        meetings = Meetings(self.detection, values, stratum, near, e)

        def on_occasion(state: tuple[Memory, Array], occasion: Array) -> tuple[tuple, Array]:
            (memory, died), (for_counts, own) = state, random.split(random.fold_in(key, occasion))
            effort = jnp.take(schedule.effort[:, occasion], near, mode="fill", fill_value=0)
            given = schedule.cell[near, occasion], effort * (present & (died < 0))[:, None]
            for_trap, for_death = random.uniform(own, (2, len(present), 1))
            counts, _ = meetings.replicate(
                partial(KeyGenerator, for_counts), for_trap, memory, *given
            )
            if losses is not None:
                died = jnp.where(counts.any(1) & (for_death[:, 0] < losses), occasion, died)
            return (memory.after(counts), died), counts

        start = meetings.naive, jnp.full(len(present), -1, jnp.int32)
        occasions = jnp.arange(schedule.effort.shape[1], dtype=jnp.int32)
        (_, died), counts = lax.scan(on_occasion, start, occasions)
        return jnp.moveaxis(counts, 0, -1), None if losses is None else died

    def summed_histories(
        self, key: Array, baseline: Baseline, present: Bool[Array, " slots"]
    ) -> Int[Array, "traps occasions"]:
        """Counts under any observation model, at the cost of a draw for each animal."""

        def add(page: Array, counts: Array) -> Array:
            near, records = self._page(key, baseline, present, page)
            return counts.at[near].add(records, mode="drop")

        pages = jnp.where(present, jnp.arange(len(present)) // PAGE + 1, 0).max()
        return lax.fori_loop(0, pages, add, jnp.zeros_like(self.schedule.cell))

    def rates(
        self, baseline: Baseline, present: Bool[Array, " slots"]
    ) -> Float[Array, "traps occasions"]:
        """The sum of the animals' rates, for one unit of effort."""
        return cell_rates(baseline, self.sums(present)).ravel()[self.schedule.cell]

    def sums(self, present: Bool[Array, " slots"]) -> Sums:
        baseline = self.values.baseline
        (locations, sigma, classes), schedule = self.animals, self.schedule
        traps, strata = len(schedule.cell), len(baseline)
        xy = self.detection.traps.T[:traps]

        def of_stratum(stratum: Array) -> Array:
            members = present & (for_classes(jnp.arange(strata), classes) == stratum)
            return rate_sums(
                locations,
                xy,
                sigma,
                members.astype(float),
                schedule.windows,
                self.detection.log_detection(self.values),
            )

        sums = lax.map(of_stratum, jnp.arange(strata))
        return jnp.pad(sums, ((0, 0), (0, baseline.shape[-1] - traps)))

    def _page(
        self, key: Array, baseline: Baseline, present: Array, page: Array
    ) -> tuple[Array, Array]:
        slot, schedule = page * PAGE + jnp.arange(PAGE), self.schedule
        locations, sigma, classes = (values[slot] for values in self.animals)
        near = schedule.traps_near(locations)
        kernel = detection_rows(
            self.detection.log_detection(self.values),
            locations,
            self.detection.traps[:, near],
            sigma,
        )
        stratum = for_classes(jnp.arange(len(baseline)), classes)
        at_home = baseline.reshape(len(baseline), -1)[stratum[:, None, None], schedule.cell[near]]
        effort = jnp.take(schedule.effort, near, axis=0, mode="fill", fill_value=0)
        rates, effort = at_home * kernel[..., None], effort * present[slot, None, None]
        return near, self.drawn(random.fold_in(key, page), rates, effort, near[..., None])

    def drawn(self, key: Array, rates: Array, effort: Array, traps: Array | None = None) -> Array:
        """Records by each trap's own model. Without `traps`, the last axes are traps, occasions."""
        traps = jnp.arange(len(self.schedule.cell))[:, None] if traps is None else traps
        rng, observation = partial(KeyGenerator, key), self.detection.observation
        return observation.replicate(rng, self.values, rates, (effort, effort), traps)[0]


def _nameless_records(
    scenario: Scenario,
    recorder: Recorder,
    baseline: Array,
    shares: _Shares,
    truth: TrueValues,
    key: Array,
) -> tuple[Array | None, Array | None, Array | None]:
    """The counts of unmarked animals, and the records whose mark or status could not be read."""
    effort, slot = scenario.schedule.effort, jnp.arange(scenario.slots)
    unmarked = (slot >= truth.marked) & (slot < truth.size)
    if not scenario.has_counts:
        counts = None
    elif recorder.detection.observation.all("additive"):
        counts = recorder.drawn(
            key, recorder.rates(baseline * shares.status_seen, unmarked), effort
        )
    else:
        counts = recorder.summed_histories(key, baseline * shares.status_seen, unmarked)
        counts = _as_noted(recorder, counts)

    def thinned(stream: int, share: Array, animals: Array) -> Array:
        rates = recorder.rates(baseline * share, slot < animals)
        return recorder.drawn(random.fold_in(key, 2**31 - stream), rates, effort)

    unidentified = status_unseen = None
    if scenario.unidentified:
        unidentified = thinned(1, shares.status_seen - shares.identified, truth.marked)
        unidentified = unidentified.sum(0) if scenario.unidentified == "total" else unidentified
    if scenario.status_unseen:
        status_unseen = thinned(2, 1 - shares.status_seen, truth.size)
    return counts, unidentified, status_unseen


def _shown_classes(
    scenario: Scenario, recorder: Recorder, name: str, table: Array, truth: TrueValues, key: Array
) -> Array:
    """Given a cell's Poisson count, its records' classes are in proportion to their rates."""
    slot, values, schedule = jnp.arange(scenario.slots), recorder.values, scenario.schedule
    marked, unmarked = (
        recorder.sums(present)[:, None]
        for present in (slot < truth.marked, (slot >= truth.marked) & (slot < truth.size))
    )
    identifies = True if scenario.identifies is None else scenario.identifies
    if name == "counts":
        rates = values.baseline * (unmarked + jnp.where(identifies, 0, marked))
    else:
        rates = values.baseline * jnp.where(identifies, values.unnamed * marked, 0)
    rates = rates.reshape(len(rates), -1)[:, schedule.cell] * schedule.effort
    is_poisson = recorder.detection.observation.where("name", "poisson")[: len(schedule.cell), None]
    chance = scenario.classed * (is_poisson if table.ndim == 2 else is_poisson.any())
    rng = KeyGenerator(random.fold_in(key, UNNAMED.index(name) + 2))
    left, rates, shown = rng.binomial(table, chance), rates if table.ndim == 2 else rates.sum(1), []
    by_combination = (scenario.shown[name].reshape(-1, len(rates), *[1] * table.ndim) * rates).sum(
        1
    )
    for rate, rest in zip(by_combination, lax.cumsum(by_combination, reverse=True), strict=True):
        shown.append(rng.binomial(left, jnp.where(rest > 0, jnp.minimum(rate / rest, 1), 0)))
        left -= shown[-1]
    return jnp.stack(shown, -1)


def _without_identities(
    scenario: Scenario, recorder: Recorder, counts: Array | None, encounters: Array
) -> tuple[Array, Array]:
    """At the traps that only count, the marked animals' records join the counts."""
    assert scenario.identifies is not None
    near = scenario.schedule.traps_near(recorder.animals.locations[: len(encounters)])
    named = encounters * scenario.identifies[near][..., None]
    counts = jnp.zeros_like(scenario.schedule.cell) if counts is None else counts
    return _as_noted(recorder, counts.at[near].add(encounters - named, mode="drop")), named


def _as_noted(recorder: Recorder, counts: Array) -> Array:
    censored = recorder.detection.observation.where("censored")[: len(counts), None]
    return jnp.where(censored, jnp.minimum(counts, 1), counts)
