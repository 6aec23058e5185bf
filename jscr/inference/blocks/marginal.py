"""Births, deaths and moves of the unmarked animals, one after another."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax, random

from jscr.inference.blocks.shear import Shear
from jscr.inference.tuning import Tuning
from jscr.models.counts import Sums
from jscr.models.model import Model
from jscr.models.parameters import Position
from jscr.models.values import Values, for_classes
from jscr_kernels import birth_death, block_flips
from jscr_kernels.birth_death import Population
from jscr_kernels.rates import half_normal

_FLIPS, _MOVES = 40, 10
_SLOTS_PER_ROUND = 1_000  # a round copies every slot, so a longer list gets longer rounds
_LARGEST_BLOCK = 3
_MIN_ACCEPTANCE, _MAX_ACCEPTANCE = 0.25, 0.42  # of births and deaths


def round_length(population: Population) -> tuple[int, int]:
    """The births and deaths in a round, and the moves."""
    times = max(len(population.classes) // _SLOTS_PER_ROUND, 1)
    return _FLIPS * times, _MOVES * times


def tuned_block(tuning: Tuning) -> Array:
    rate = tuning.means["flip"]
    change = (rate > _MAX_ACCEPTANCE).astype(jnp.int32) - (rate < _MIN_ACCEPTANCE)
    return jnp.clip(tuning.block + change, 1, _LARGEST_BLOCK)


def update_population(
    key: Array,
    model: Model,
    position: Position,
    population: Population,
    sums: Sums,
    jump: Array,
    rounds: Array,
    block: Array,
) -> tuple[Position, Population, Sums, dict[str, Array]]:
    """The position changes too where there is a shear. `jump` is in units of sigma."""
    assert model.counts is not None
    theta, shear = model.layout.constrain(position), Shear.of(model)
    values = model.values(theta)
    baseline = shear.relative_baseline(theta) if shear else values.baseline
    of_sums = model.counts.of_sums(model.detection, baseline)
    exposure = model.detection.exposure(baseline)
    held = shear.log_baseline(theta) + shear.shift(exposure, sums) if shear else jnp.zeros(())

    def log_likelihood(sums: Sums) -> Array:
        if shear is None:
            return of_sums(sums, jnp.zeros(()))
        log_baseline = held - shear.shift(exposure, sums)
        return of_sums(sums, log_baseline) + shear.log_prior(log_baseline)

    target, reach = _target(model, values, log_likelihood), jump_length(model, values, jump)
    flips, moves = round_length(population)
    flip, move = block_flips.build_kernel(flips, _LARGEST_BLOCK), birth_death.build_kernel(0, moves)

    def one_round(number: Array, carry: tuple) -> tuple:
        state, flipped = flip(random.fold_in(key, 2 * number), carry[0], target, block)
        state, info = move(random.fold_in(key, 2 * number + 1), state, target, reach)
        return state, carry[1] + jnp.array([flipped, info.accepted_moves], float)

    start = birth_death.init(population, sums, target), jnp.zeros(2)
    state, (flipped, moved) = lax.fori_loop(0, rounds, one_round, start)
    if shear:
        position = shear.placed(position, held - shear.shift(exposure, state.sums))
    reports = {"flip": flipped / (rounds * flips), "move": moved / (rounds * moves)}
    return position, state.population, state.sums, reports


def jump_length(model: Model, values: Values, jump: Array) -> Array:
    return jnp.maximum(jump * values.sigma.mean(), model.habitat.least_jump)


def _target(
    model: Model, values: Values, log_likelihood: Callable[[Sums], Array]
) -> birth_death.Target:
    habitat, detection, abundance = model.habitat, model.detection, model.abundance
    assert abundance is not None

    def rates(center: Array, of_class: Array) -> Sums:
        sigma = for_classes(values.sigma, of_class)
        row = half_normal(habitat.location(center), detection.traps, sigma)
        if detection.strata == 1:
            return row[None]
        return jnp.where(jnp.arange(detection.strata)[:, None] == of_class, row, 0)

    return birth_death.Target(
        rates=rates,
        log_likelihood=log_likelihood,
        log_weight=lambda *animal: model.log_unmarked_density(values, *animal) + habitat.log_cover,
        log_growth=lambda size: abundance.log_growth(size, values.psi),
        propose=habitat.propose,
        shares=values.shares,
    )
