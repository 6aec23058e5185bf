"""Simulated histories as a list of records, and in an area search the place of each."""

import jax.numpy as jnp
from jax import Array, lax, random

from jscr.components.pytrees import KeyGenerator
from jscr.simulation.truth import TrueValues
from jscr.surveys.traps.model.detection import for_classes
from jscr.surveys.traps.model.sequences import Events
from jscr.surveys.traps.model.unmarked import Listing
from jscr.surveys.traps.simulator.survey import Outcome, Scenario

_STREAM = 0xA7EA
_TRIES, _MAX_ROUNDS = 64, 100_000


def list_events(histories: Array, traps: Array, outcome: Outcome, capacity: int) -> Events:
    """`histories` are (animals, near, occasions), and `traps` says which trap each place is."""
    is_search = outcome.places is not None
    entries = (histories if is_search else histories > 0).reshape(-1, histories.shape[2])
    pair, occasion, _, counted = Listing.of(entries.astype(jnp.int32), capacity)
    animal, place = jnp.divmod(pair, histories.shape[1])
    count = counted * (1 if is_search else histories[animal, place, occasion])
    died = None if outcome.died is None else counted & (outcome.died[animal] == occasion)
    trap = jnp.where(counted, traps[animal, place], 0)
    places = None if outcome.places is None else outcome.places.T
    animal, trap, occasion = (x.astype(jnp.int32) for x in (animal, trap, occasion))
    return Events(animal, trap, occasion, count, died, places)


def with_places(
    scenario: Scenario, truth: TrueValues, outcome: Outcome, key: Array, capacity: int
) -> Outcome:
    """Draw each record's place from its animal's range, until one lies in its polygon.

    A record that takes many tries was as unlikely to be made, so the expected work is bounded.
    """
    detection, histories = scenario.model.detection, outcome.encounters
    assert histories is not None
    values, function, outlines = (
        detection.values(truth.theta),
        detection.function,
        detection.outlines,
    )
    assert outlines is not None
    pair, _, _, counted = Listing.of(histories.reshape(-1, histories.shape[2]), capacity)
    animal, polygon = jnp.divmod(pair, histories.shape[1])

    def place(number: Array, center: Array, sigma: Array, polygon: Array, counted: Array) -> tuple:
        own = random.fold_in(random.fold_in(key, _STREAM), number)

        def attempt(state: tuple) -> tuple:
            rng = KeyGenerator(random.fold_in(own, state[0]))
            points = center + sigma * function.simulate_offsets(
                rng, (_TRIES,), **values.of(function)
            )
            inside = outlines.contains(points, polygon)
            return state[0] + 1, points[inside.argmax()], inside.any()

        start = jnp.int32(0), center, ~counted
        return lax.while_loop(lambda x: ~x[2] & (x[0] < _MAX_ROUNDS), attempt, start)[1:]

    sigma = for_classes(values.sigma, outcome.classes[animal])
    records = jnp.arange(capacity), outcome.centers[animal], sigma, polygon, counted
    places, found = lax.map(lambda x: place(*x), records)
    return outcome._replace(places=places, valid=outcome.valid & found.all())
