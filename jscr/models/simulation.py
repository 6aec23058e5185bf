"""One survey from a model and its true values, in shapes that depend on neither N nor m.

The first m slots hold the marked animals, the collared ones leading, and the next N - m the
unmarked. Coordinates are the model's: they are measured from `origin_of(problem)`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random
from jaxtyping import Bool, Float, Int

from jscr.models.model import Model
from jscr.models.pytrees import pytree, static
from jscr.models.simulation_centers import draw_centers
from jscr.models.simulation_records import Animals, Recorder, Schedule
from jscr.models.simulation_truth import Recipe, Truth, draw_truth
from jscr.models.telemetry import simulate_fixes
from jscr.models.values import Values, for_classes

MOST_RECORDS = 1e5  # of one animal at one trap and occasion; float32 cannot draw many more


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


class Outcome(NamedTuple):
    """Slots beyond N, or beyond m, have no records; the rest of what they hold means nothing."""

    centers: Float[Array, "slots 2"]
    classes: Int[Array, " slots"]
    counts: Int[Array, "traps occasions"] | None
    encounters: Int[Array, "marked_slots near occasions"] | None
    near: Int[Array, "marked_slots near"] | None  # their traps; None for every trap in order
    unidentified: Int[Array, "*traps occasions"] | None
    fixes: Float[Array, "collared fixes 2"]
    recorded: Bool[Array, "marked_slots factors"]
    sound: Bool[Array, ""]  # false where the density was too steep or a rate too high to draw from


def simulate_replicate(scenario: Scenario, recipe: Recipe, key: Array) -> tuple[Truth, Outcome]:
    for_truth, for_survey = random.split(key)
    truth = draw_truth(recipe, for_truth)
    return truth, simulate_survey(scenario, truth, for_survey)


def simulate_survey(scenario: Scenario, truth: Truth, key: Array) -> Outcome:
    for_animals, for_counts, for_encounters, for_fixes, for_notes = random.split(key, 5)
    model, schedule = scenario.model, scenario.schedule
    values = model.values(truth.theta)
    ceiling = MOST_RECORDS / jnp.maximum(schedule.effort.max(), 1e-6)
    within_range = (values.baseline <= ceiling).all() & jnp.isfinite(values.sigma).all()
    # A Poisson draw at an infinite rate would never end.
    values = values._replace(baseline=jnp.minimum(values.baseline, ceiling))
    animals, placed = _draw_animals(scenario, values, truth.size, for_animals)
    recorder = Recorder(model.detection, schedule, animals)

    counts = unidentified = encounters = near = None
    if scenario.has_counts:
        counts, unidentified = _nameless_records(scenario, recorder, values, truth, for_counts)
    if leading := scenario.marked_slots:
        identified = values.baseline * (1 if values.identified is None else values.identified)
        marked = jnp.arange(leading) < truth.marked
        encounters = recorder.histories(for_encounters, identified, marked)
        near = schedule.traps_near(animals.locations[:leading]) if schedule.windows else None
    homes, sigma, _ = (part[: scenario.collared] for part in animals)
    notes = random.uniform(for_notes, (leading, len(model.layout.factors)))
    return Outcome(
        centers=animals.locations,
        classes=animals.classes,
        counts=counts,
        encounters=encounters,
        near=near,
        unidentified=unidentified,
        fixes=simulate_fixes(for_fixes, homes, sigma, scenario.fixes),
        recorded=notes >= scenario.unrecorded,
        sound=placed & within_range,
    )


def _draw_animals(
    scenario: Scenario, values: Values, size: Array, key: Array
) -> tuple[Animals, Array]:
    (for_centers, for_shares), model, slots = random.split(key), scenario.model, scenario.slots
    centers, placed = draw_centers(model, values, for_centers, size, slots)
    classes = jnp.zeros(slots, jnp.int32)
    if len(values.shares) > 1:
        classes = random.choice(for_shares, len(values.shares), (slots,), p=values.shares)
    sigma = for_classes(values.sigma, classes)
    return Animals(model.habitat.location(centers), sigma, classes), placed


def _nameless_records(
    scenario: Scenario, recorder: Recorder, values: Values, truth: Truth, key: Array
) -> tuple[Array, Array | None]:
    """The counts of unmarked animals, and the records of marks that could not be read."""
    observation, effort = recorder.detection.observation, scenario.schedule.effort
    slot = jnp.arange(scenario.slots)
    unmarked = (slot >= truth.marked) & (slot < truth.size)
    if not observation.additive:
        return recorder.summed_histories(key, values.baseline, unmarked), None
    rates = recorder.rates(values.baseline, unmarked)
    if values.identified is None:
        return observation.simulate(key, rates, effort), None
    unread = recorder.rates(values.baseline * (1 - values.identified), slot < truth.marked)
    counts, unidentified = observation.simulate(key, jnp.stack([rates, unread]), effort)
    return counts, unidentified.sum(0) if scenario.unidentified == "total" else unidentified
