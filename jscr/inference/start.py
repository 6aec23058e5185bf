"""A chain's first state: the guesses, scattered, and where it pays, climbed toward the mode."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax, random

from jscr.inference.blocks.allocation import latent_cohort
from jscr.inference.blocks.conditional import Evaluated
from jscr.inference.blocks.continuous import joined
from jscr.inference.cut import FIRST_INNER_SWEEPS, Cut, CutChain
from jscr.inference.guesses import Guesses
from jscr.inference.homes import Homes
from jscr.inference.plain import PlainSampler
from jscr.inference.state import Chain, Owners, Slots
from jscr.inference.sweep import Sampler
from jscr.inference.sweeper import Sweeper
from jscr.inference.tuning import first_tuning
from jscr.models.cohort import Records
from jscr.models.marking import Region
from jscr.models.model import Model
from jscr.models.sightings import Sightings
from jscr_kernels.birth_death import Population
from jscr_kernels.coordinate_walk import log_ratio
from jscr_kernels.draws import below, random_bits, unit

_SCATTER = 0.3  # of a large change, either way: chains that start apart make R-hat mean something
_TRIES_NEARBY, _MAX_TRIES = 40, 1_000_000
_CLIMBING_STEPS = 30


def start_chain(sampler: Sweeper, guesses: Guesses | None, key: Array) -> Any:
    if isinstance(sampler, PlainSampler):
        return sampler.start(key)
    assert guesses is not None
    if isinstance(sampler, Sampler):
        return _start(sampler, guesses, key)
    assert isinstance(sampler, Cut)
    stages = _start(sampler.marked_only, guesses, key), _start(sampler.whole, guesses, key)
    return CutChain(*stages, jnp.int32(FIRST_INNER_SWEEPS), jnp.zeros(2))


def _start(sampler: Sampler, guesses: Guesses, key: Array) -> Chain:
    model, keys = sampler.model, random.split(key, 4)
    position = model.layout.unconstrain(guesses.theta)
    spread = jnp.abs(model.layout.unconstrain(guesses.nudged) - position)
    tuning = first_tuning(spread / guesses.precision, joined(sampler.groups).coordinates)
    chain = Chain(position, None, None, None, None, tuning)
    classes = len(model.class_levels)

    if model.marked and guesses.marked:
        roster, unidentified = model.marked.roster, model.marked.unidentified
        centers = _settle(keys[0], model, guesses.marked, marked=True)
        first_class = jnp.zeros(len(centers), jnp.int32)
        if roster.possible is not None:
            first_class = roster.possible.argmax(1).astype(jnp.int32)
        allocated = _records(unidentified, 0) if unidentified else None
        chain = chain._replace(marked=Slots(centers, first_class, roster.listed, allocated, None))
        if model.anonymous:
            chain = _with_first_owners(chain, model.anonymous.sightings)
    if model.abundance and guesses.unmarked:
        centers = _settle(keys[1], model, guesses.unmarked, marked=False)
        drawn = below(random_bits(keys[2], (len(centers),)), classes)
        population, sightings = Population(centers, drawn, guesses.size), model.sightings
        chain = chain._replace(population=population)
        if sampler.algorithm == "latent" and sightings:
            size = model.abundance.slots
            sightings = (
                sightings.joined(model.anonymous.sightings) if model.anonymous else sightings
            )
            more = 0, len(sightings.cell) - len(guesses.owners)
            allocated = _records(sightings, jnp.pad(guesses.owners, more))
            trials = jnp.pad(guesses.trials, more) if sightings.visits else None
            latent = Slots(
                centers[:size], drawn[:size], population.present[:size], allocated, trials
            )
            chain = chain._replace(population=None, latent=latent if size else None)

    if sampler.groups and (model.marked or sampler.continuous == "nuts"):
        position = _climb(sampler, chain, spread)
    position += _SCATTER * spread * (2 * unit(random_bits(keys[3], position.shape)) - 1)
    return sampler.with_fresh_sums(chain._replace(position=position))


def _records(sightings: Sightings, owners: Array | int) -> Records:
    owner = jnp.zeros_like(sightings.cell) + owners
    return Records(owner, sightings.cell, sightings.counted.astype(float))


def _with_first_owners(chain: Chain, sightings: Sightings) -> Chain:
    """Any will do, if one bernoulli visit's are distinct trials of animals that are there."""
    if sightings.visits is None:
        return chain._replace(anonymous=Owners(_records(sightings, 0), None))
    marked, visits = chain.slots("marked"), sightings.visits
    owner, trial = jnp.divmod(visits.rank * (visits.visit < visits.visits), visits.trials)
    present = marked.present | (jnp.arange(len(marked.present)) <= owner.max())
    owners = Owners(_records(sightings, owner), trial)
    return chain._replace(marked=marked._replace(present=present), anonymous=owners)


def _settle(key: Array, model: Model, homes: Homes, marked: bool) -> Array:
    """A point of the space for each slot: near its home if it can be, and failing that anywhere."""

    habitat, marking = model.habitat, model.marking

    def allowed(centers: Array) -> Array:
        if marked and isinstance(marking, Region):
            return habitat.contains(centers) & marking.area.contains(habitat.location(centers))
        return habitat.contains(centers)

    def attempt(carry: tuple) -> tuple:
        number, centers, found = carry
        bits = random_bits(random.fold_in(key, number), (len(centers), 3))
        reach = homes.radius[:, None] * 1.1 ** number.astype(float)
        nearby = (homes.radius > 0) & (number < _TRIES_NEARBY)
        close = homes.near + reach * (2 * unit(bits[:, :2]) - 1)
        centers = jnp.where(
            found[:, None], centers, jnp.where(nearby[:, None], close, habitat.propose(bits))
        )
        return number + 1, centers, allowed(centers)

    start = jnp.int32(0), homes.near, jnp.zeros(len(homes.near), bool)
    return lax.while_loop(lambda c: (c[0] < _MAX_TRIES) & ~c[2].all(), attempt, start)[1]


def _climb(sampler: Sampler, chain: Chain, spread: Array) -> Array:
    """The best position that Adam visits, given the first centres."""
    model, cohorts = sampler.model, {}
    if model.marked and chain.marked:
        # The first owners of unidentified records are arbitrary, and would mislead.
        cohorts["marked"] = model.marked_cohort(chain.marked.present)
    if chain.latent:
        cohorts["latent"] = latent_cohort(
            model, chain.latent, model.detection.effort, model.detection.observation
        )
    conditional = sampler.conditional(
        chain, cohorts, sampler.windows_at(jnp.int32(0)), jnp.array(True)
    )

    def density(shift: Array) -> Array:
        position = chain.position + shift * spread
        values = model.values_at(position)
        at = Evaluated(position, conditional.sums(values), conditional.likelihoods(values))
        terms = conditional.terms(values, at)
        return log_ratio(terms, jax.tree.map(jnp.zeros_like, terms))

    optimizer = optax.chain(optax.zero_nans(), optax.adam(0.15))

    def step(_: Array, carry: tuple) -> tuple:
        shift, state, best, highest = carry
        height, slope = jax.value_and_grad(density)(shift)
        best, highest = jnp.where(height > highest, shift, best), jnp.fmax(height, highest)
        change, state = optimizer.update(-slope, state)
        return shift + change, state, best, highest

    none = jnp.zeros_like(spread)
    carry = none, optimizer.init(none), none, jnp.array(-jnp.inf, float)
    return chain.position + spread * lax.fori_loop(0, _CLIMBING_STEPS, step, carry)[2]
