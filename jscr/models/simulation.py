"""One survey from a model and its true values, in shapes that depend on neither N nor m.

The first m slots hold the marked animals, the collared ones leading, and the next N - m the
unmarked. Coordinates are the model's: they are measured from `origin_of(problem)`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, random
from jaxtyping import Bool, Float, Int

from jscr.models.model import Model
from jscr.models.observation.poisson import POISSON
from jscr.models.pytrees import pytree, static
from jscr.models.simulation_centers import draw_centers
from jscr.models.simulation_records import Animals, Recorder, Schedule
from jscr.models.simulation_truth import Recipe, Truth, draw_truth
from jscr.models.telemetry import simulate_fixes
from jscr.models.values import Values, for_classes

MAX_RECORDS = 1e5  # of one animal at one trap and occasion; float32 cannot draw many more


@pytree
class Scenario:
    """A model, and a survey's design. The model's data are not used."""

    model: Model
    schedule: Schedule
    unrecorded: Array  # the chance that a marked animal's level of a factor is not noted
    slots: int = static()  # at least N, in whole pages
    marked_slots: int = static()  # at least m, likewise
    collared: int = static()
    fixes: int = static()
    has_counts: bool = static()
    unidentified: str | None = static()  # "trap" or "total"
    status_unseen: bool = static()
    identifies: Array | None  # by trap, where some only count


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
    sound: Bool[Array, ""]  # false where the density was too steep or a rate too high to draw from


def simulate_replicate(scenario: Scenario, recipe: Recipe, key: Array) -> tuple[Truth, Outcome]:
    for_truth, for_survey = random.split(key)
    truth = draw_truth(recipe, for_truth)
    outcome = simulate_survey(scenario, truth, for_survey)
    return truth._replace(marked=outcome.marked), outcome


def simulate_survey(scenario: Scenario, truth: Truth, key: Array) -> Outcome:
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

    recorder, leading = Recorder(model.detection, schedule, animals), scenario.marked_slots
    shares = _shares(scenario, values)
    counts = unidentified = status_unseen = encounters = near = None
    if scenario.has_counts:
        counts, unidentified, status_unseen = _nameless_records(
            scenario, recorder, values.baseline, shares, truth, for_counts
        )
    if leading:
        marked = jnp.arange(leading) < truth.marked
        encounters = recorder.histories(for_encounters, values.baseline * shares.identified, marked)
        near = schedule.traps_near(animals.locations[:leading]) if schedule.windows else None
    if scenario.identifies is not None and encounters is not None:
        counts, encounters = _without_identities(scenario, recorder, counts, encounters)

    homes, sigma, _ = (part[: scenario.collared] for part in animals)
    notes = random.uniform(for_notes, (leading, len(model.layout.factors)))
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
        fixes=simulate_fixes(for_fixes, homes, sigma, scenario.fixes),
        recorded=notes >= scenario.unrecorded,
        sound=placed & within_range,
    )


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
    key: Array, model: Model, values: Values, animals: Animals, size: Array
) -> tuple[Animals, Array, Array | None]:
    """Mark the animals by where they live. Returns them in their new order, m, and the captures."""
    assert model.marking is not None
    is_marked, captures = model.marking.simulate(key, values, animals.locations, animals.sigma)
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
    seen = 1 if values.omega is None else 1 - values.omega
    identified = seen * (1 if values.identified is None else values.identified)
    if scenario.identifies is None:
        return _Shares(seen, identified)
    return _Shares(*(jnp.where(scenario.identifies, share, 1) for share in (seen, identified)))


def _nameless_records(
    scenario: Scenario,
    recorder: Recorder,
    baseline: Array,
    shares: _Shares,
    truth: Truth,
    key: Array,
) -> tuple[Array, Array | None, Array | None]:
    """The counts of unmarked animals, and the records whose mark or status could not be read."""
    effort, slot = scenario.schedule.effort, jnp.arange(scenario.slots)
    unmarked = (slot >= truth.marked) & (slot < truth.size)
    if recorder.detection.observation.additive:
        counts = recorder.drawn(
            key, recorder.rates(baseline * shares.status_seen, unmarked), effort
        )
    else:
        counts = recorder.summed_histories(key, baseline * shares.status_seen, unmarked)
        counts = _as_noted(recorder, counts)

    def poisson(stream: int, share: Array, animals: Array) -> Array:
        rates = recorder.rates(baseline * share, slot < animals)
        return POISSON.simulate(random.fold_in(key, 2**31 - stream), rates, effort)

    unidentified = status_unseen = None
    if scenario.unidentified:
        unidentified = poisson(1, shares.status_seen - shares.identified, truth.marked)
        unidentified = unidentified.sum(0) if scenario.unidentified == "total" else unidentified
    if scenario.status_unseen:
        status_unseen = poisson(2, 1 - shares.status_seen, truth.size)
    return counts, unidentified, status_unseen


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
