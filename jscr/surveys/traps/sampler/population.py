"""Births, deaths and moves of the unmarked animals: anywhere, tile by tile, or in all at once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax, random

from jscr.components.layout import Position
from jscr.mcmc.tuning import Tuning
from jscr.surveys.traps.model.detection import Values, for_classes
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.model.unmarked import Sums
from jscr.surveys.traps.sampler.shear import Shear, relative_baseline
from jscr_kernels import birth_death, block_flips, local, tiled
from jscr_kernels.birth_death import Population
from jscr_kernels.rates import detection_rows
from jscr_kernels.windows import Packing, Strips, Windows

_FLIPS, _MOVES = 40, 2  # in a round, which repeats its moves where births are seldom accepted
_SLOTS_PER_ROUND = 1_000  # a round copies every slot, so a longer list gets longer rounds
_LARGEST_BLOCK = 3
# Under `vmap` a sweep's length is fixed: a round for so many slots, a fifth or so of them real.
_SLOTS_PER_FIXED_ROUND, _FIXED_MOVES = 200, 10
_MIN_ACCEPTANCE, _MAX_ACCEPTANCE = 0.25, 0.42  # of births and deaths
_TILE_FLIPS, _TILE_MOVES = 12, 4
_CAPACITY_PER_ROUND = 16  # of a tile, which gives an animal about three steps in a sweep
_STRIP_STEPS = 256  # in one visit
_STRIP_STEPS_PER_ANIMAL = 3  # in a sweep. More would leave sigma behind


def round_length(population: Population) -> tuple[int, int]:
    """The births and deaths in a round, and the moves."""
    times = max(len(population.classes) // _SLOTS_PER_ROUND, 1)
    return _FLIPS * times, _MOVES * times


def tuned_steps(tuning: Tuning) -> Tuning:
    """Blocks pay where births are often accepted, and moves only where they seldom are."""
    rate = tuning.means["flip"]
    change = (rate > _MAX_ACCEPTANCE).astype(jnp.int32) - (rate < _MIN_ACCEPTANCE)
    block = jnp.clip(tuning.block + change, 1, _LARGEST_BLOCK)
    return tuning._replace(block=block, moves=jnp.clip(0.5 - 2 * rate, 0.02, 0.4))


def update_population(
    key: Array,
    model: TrapModel,
    position: Position,
    population: Population,
    sums: Sums,
    jump: Array,
    tuning: Tuning,
    batched: bool,
) -> tuple[Position, Population, Sums, dict[str, Array]]:
    """The position changes too where there is a shear. `jump` is in units of sigma."""
    assert model.counts is not None
    theta, shear = model.layout.constrain(position), Shear.of(model)
    values = model.values(theta)
    baseline = relative_baseline(model.detection, theta) if shear else values.baseline
    of_sums = model.counts.of_sums(model.detection, values._replace(baseline=baseline))
    exposure = model.detection.exposure(baseline)
    held = (
        shear.log_baseline(theta) + shear.shift((exposure * sums).sum()) if shear else jnp.zeros(())
    )

    def log_likelihood(sums: Sums) -> Array:
        if shear is None:
            return of_sums(sums, jnp.zeros(()))
        log_baseline = held - shear.shift((exposure * sums).sum())
        return of_sums(sums, log_baseline) + shear.log_prior(log_baseline)

    target, reach = _target(model, values, log_likelihood), jump_length(model, values, jump)
    rounds: Any
    repeats: Any
    if batched:
        flips, moves, repeats = _FLIPS, _FIXED_MOVES, 1
        rounds = max(round(len(population.classes) / _SLOTS_PER_FIXED_ROUND), 1)
    else:
        flips, moves = round_length(population)
        rounds, repeats = tuning.rounds, jnp.ceil(tuning.moves * flips / moves).astype(jnp.int32)
    flip = block_flips.build_kernel(flips, _LARGEST_BLOCK, batched)
    move = birth_death.build_kernel(0, moves, batched)

    def one_round(number: Array, carry: tuple) -> tuple:
        def some_moves(repeat: Array, carry: tuple) -> tuple:
            state, info = move(random.fold_in(key, first + repeat), carry[0], target, reach)
            return state, carry[1] + jnp.array([0, info.accepted_moves], float)

        first = number * (repeats + 1)
        state, flipped = flip(random.fold_in(key, first), carry[0], target, tuning.block)
        start = state, carry[1] + jnp.array([flipped, 0], float)
        return lax.fori_loop(jnp.int32(1), repeats + 1, some_moves, start)

    start = birth_death.init(population, sums, target), jnp.zeros(2)
    state, (flipped, moved) = lax.fori_loop(0, rounds, one_round, start)
    if shear:
        position = shear.placed(position, held - shear.shift((exposure * state.sums).sum()))
    reports = {"flip": flipped / (rounds * flips), "move": moved / (rounds * repeats * moves)}
    return position, state.population, state.sums, reports


def jump_length(model: TrapModel, values: Values, jump: Array) -> Array:
    return jnp.maximum(
        jump * model.detection.spread * values.sigma.mean(), model.habitat.least_jump
    )


def _rates(model: TrapModel, values: Values, center: Array, of_class: Array, traps: Array) -> Sums:
    """What one animal adds to the sums of these traps."""
    detection, sigma = model.detection, for_classes(values.sigma, of_class)
    location = model.habitat.location(center)
    row = detection_rows(detection.log_detection(values), location, traps, sigma)
    if detection.strata == 1:
        return row[None]
    return jnp.where(jnp.arange(detection.strata)[:, None] == of_class, row, 0)


def _target(
    model: TrapModel, values: Values, log_likelihood: Callable[[Sums], Array]
) -> birth_death.Target:
    habitat, detection, abundance = model.habitat, model.detection, model.abundance
    assert abundance is not None

    return birth_death.Target(
        rates=partial(_rates, model, values, traps=detection.traps),
        log_likelihood=log_likelihood,
        log_weight=lambda *animal: model.log_unmarked_density(values, *animal) + habitat.log_cover,
        log_growth=lambda size: abundance.log_growth(size, values.psi),
        propose=habitat.propose,
        shares=values.shares,
    )


def update_strips(
    key: Array,
    model: TrapModel,
    position: Position,
    population: Population,
    sums: Sums,
    strips: Strips,
    jump: Array,
    tuning: Tuning,
    run: Callable,
) -> tuple[Position, Population, Sums, dict[str, Array]]:
    """Where lam0 can follow the animals it does, and the position changes too."""
    detection, counts, abundance = model.detection, model.counts, model.abundance
    assert counts is not None
    assert abundance is not None
    arrival_key, step_key = random.split(key)
    theta, shear = model.layout.constrain(position), Shear.of(model)
    values = model.values(theta)
    effort = model.uncensored_effort(arrival_key, values, sums)
    by_kind, baselines = counts.by_kind(values.baseline)
    target = local.Target(
        traps=detection.traps,
        rates=partial(_rates, model, values),
        counts=by_kind,
        baselines=baselines,
        exposure=detection.exposure(values.baseline, effort),
        log_density=partial(model.log_unmarked_density, values),
        log_growth=lambda size: abundance.log_growth(size, values.psi),
        shares=values.shares,
        log_factor_prior=partial(shear.log_prior_of_factor, theta) if shear else None,
    )
    steps = jnp.maximum(tuning.rounds * (_STRIP_STEPS / strips.used), 2)  # in each strip
    rounds = jnp.ceil(steps / _STRIP_STEPS)
    moves = jnp.ceil(tuning.moves / (1 + tuning.moves) * steps / rounds)
    flips = jnp.floor(steps / rounds) - moves
    # Skipping a sweep keeps the posterior exact.
    rounds = jnp.where(values.sigma.max() > strips.max_sigma, 0, rounds)
    rounds, flips, moves = (x.astype(jnp.int32) for x in (rounds, flips, moves))
    pace = local.Pace(rounds, flips, moves, tuning.block, jump_length(model, values, jump))
    kernel = local.build_kernel(_STRIP_STEPS, _LARGEST_BLOCK, run)
    population, info = kernel(step_key, population, sums, target, strips, pace)
    if shear:
        position = shear.placed(position, shear.log_baseline(theta) + info.log_factor)
    return position, population, info.sums, {"flip": info.flip_rate, "move": info.move_rate}


def strip_rounds(size: Array) -> Array:
    """`local`'s steps in a sweep, over those of a full visit."""
    return jnp.ceil(size * (_STRIP_STEPS_PER_ANIMAL / _STRIP_STEPS) + 1).astype(jnp.int32)


def update_tiles(
    key: Array,
    model: TrapModel,
    values: Values,
    population: Population,
    sums: Sums,
    windows: Windows,
    jump: Array,
    run: Callable,
) -> tuple[Population, Sums, Packing, dict[str, Array]]:
    detection, sightings, abundance = model.detection, model.sightings, model.abundance
    assert sightings is not None
    assert abundance is not None
    psi_key, arrival_key, step_key = random.split(key, 3)
    effort = model.uncensored_effort(arrival_key, values, sums)
    exposure, classes = detection.exposure(values.baseline, effort), len(values.shares)
    baselines = values.baseline.reshape(detection.strata, -1)[:, sightings.cell]
    if sightings.classes:
        baselines *= sightings.classes.by_record.T
    target = tiled.Target(
        traps=detection.traps,
        log_detection=detection.log_detection(values),
        sigma=jnp.broadcast_to(values.sigma, classes),
        shares=values.shares,
        exposure=jnp.broadcast_to(exposure, (classes, exposure.shape[1])),
        detected_at=detection.trap_of(sightings.cell),
        counted=sightings.counted,
        baselines=baselines if detection.strata > 1 else None,
        log_density=partial(model.log_unmarked_density, values),
        location=model.habitat.location,
        log_odds=abundance.log_odds(psi_key, population.size, values.psi),
        slots=abundance.free,
    )
    rounds = max(windows.capacity // _CAPACITY_PER_ROUND, 1)
    population, info = tiled.build_kernel(_TILE_FLIPS, _TILE_MOVES, rounds, run)(
        step_key, population, sums, target, windows, jump_length(model, values, jump)
    )
    return (
        population,
        info.sums,
        info.packing,
        {
            "move": info.accepted_moves / jnp.maximum(info.moves, 1).astype(float),
            "full": info.full_tiles.astype(float) / windows.tiles,
        },
    )
