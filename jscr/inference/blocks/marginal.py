"""Births, deaths and moves of the unmarked animals, one after another."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax, random

from jscr.inference.blocks.shear import Shear
from jscr.models import Model, Values
from jscr.models.counts import Sums
from jscr.models.parameters import Position
from jscr.models.values import for_classes
from jscr_kernels import birth_death
from jscr_kernels.birth_death import Population
from jscr_kernels.rates import half_normal

_FLIPS, _MOVES = 40, 14
STEPS_A_ROUND = _FLIPS + _MOVES


def update_population(
    key: Array,
    model: Model,
    position: Position,
    population: Population,
    sums: Sums,
    jump: Array,
    rounds: Array,
) -> tuple[Position, Population, dict[str, Array]]:
    """The position changes too where there is a shear. `jump` is in units of sigma."""
    assert model.counts is not None
    theta, shear = model.layout.constrain(position), Shear.of(model)
    values = model.values(theta)
    baseline = shear.relative_baseline(theta) if shear else values.baseline
    of_sums = model.counts.of_sums(model.detection, baseline)
    exposure = model.detection.exposure(baseline)
    held = position[shear.coordinate] + shear.shift(exposure, sums) if shear else jnp.zeros(())

    def log_likelihood(sums: Sums) -> Array:
        if shear is None:
            return of_sums(sums, jnp.ones(()))
        factor, log_prior = shear.baseline_and_log_prior(held - shear.shift(exposure, sums))
        return of_sums(sums, factor) + log_prior

    target = _target(model, values, log_likelihood)
    kernel, reach = birth_death.build_kernel(_FLIPS, _MOVES), jump_length(model, values, jump)

    def one_round(number: Array, carry: tuple) -> tuple:
        state, info = kernel(random.fold_in(key, number), carry[0], target, reach)
        return state, carry[1] + jnp.array(info, float)

    start = birth_death.init(population, sums, target), jnp.zeros(2)
    state, (flipped, moved) = lax.fori_loop(0, rounds, one_round, start)
    if shear:
        chosen = jnp.arange(len(position)) == shear.coordinate
        position = jnp.where(chosen, held - shear.shift(exposure, state.sums), position)
    reports = {"flip": flipped / (rounds * _FLIPS), "move": moved / (rounds * _MOVES)}
    return position, state.population, reports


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
