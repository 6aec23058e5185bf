"""One replicate as a pure function of its number: simulate a survey, and fit it."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, random

from jscr.inference.cut import Cut
from jscr.inference.guesses import Guesses
from jscr.inference.sweep import Sampler
from jscr.inference.traced_fit import Fitted, Schedule, fit_traced
from jscr.models.pytrees import Leaf, pytree, static
from jscr.models.simulation import Scenario, simulate_replicate
from jscr.models.simulation_truth import Recipe, Truth
from jscr.study.observing import Observer, Rooms
from jscr.study.scenario import replicate_key

_FIT_STREAM = 0xF17


class Simulation(NamedTuple):
    """What is kept of a replicate's survey."""

    truth: Truth
    within: Array  # the true number of centres in the fitted state space
    records: Array
    sound: Array
    fits: Array  # whether the lists had room for all of its records
    available: Array | None = None  # in plots: the true N[k]


@pytree
class Trial:
    """The sampler and guesses are of a survey with no records."""

    seed: Leaf  # its 32 bits, as a signed integer
    scenario: Scenario
    recipe: Recipe
    observer: Observer
    sampler: Sampler | Cut
    guesses: Guesses
    rooms: Rooms = static()
    schedule: Schedule = static()
    same_space: bool = static()

    def needed_rooms(self, number: Array) -> Rooms:
        model = self.sampler.model
        _, outcome = simulate_replicate(self.scenario, self.recipe, self._key(number))
        return self.observer.rooms(model, self.observer.tables(model, outcome))

    def observe(self, number: Array) -> tuple[Simulation, Sampler | Cut, Guesses]:
        truth, outcome = simulate_replicate(self.scenario, self.recipe, self._key(number))
        tables, within = self.observer.tables(self.sampler.model, outcome), truth.size
        model = self.observer.filled(self.sampler.model, tables, outcome, truth.marked, self.rooms)
        if not self.same_space:
            real = jnp.arange(len(outcome.centers)) < truth.size
            within = (real & model.habitat.contains(outcome.centers)).sum(dtype=jnp.int32)
        spare = jax.tree.map(jnp.subtract, self.rooms, self.observer.rooms(model, tables))
        fits = (jnp.array(jax.tree.leaves(spare)) >= 0).all()
        guesses = replace(self.guesses, precision=jnp.sqrt(1.0 + tables.records))
        return (
            Simulation(truth, within, tables.records, outcome.sound, fits),
            self.sampler.with_model(model),
            guesses.with_homes(model, tables.counts, self.observer.effort),
        )

    def run(self, number: Array, batched: bool) -> tuple[Simulation, Fitted]:
        simulation, sampler, guesses = self.observe(number)
        key = self._key(number)
        return simulation, fit_replicate(sampler, guesses, key, self.schedule, batched)

    def _key(self, number: Array) -> Array:
        return replicate_key(self.seed, number)


def fit_replicate(
    sampler: Any, guesses: Guesses | None, key: Array, schedule: Schedule, batched: bool
) -> Fitted:
    """`key` is the replicate's."""
    key = random.fold_in(key, _FIT_STREAM)
    if not batched:  # Philox is several times quicker on a CPU, but JAX 0.10 cannot shard it
        key = random.wrap_key_data(random.key_data(key), impl="philox4x32")
    return fit_traced(sampler, guesses, key, schedule, batched)
