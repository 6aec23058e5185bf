"""Births, deaths and moves of the unmarked animals, in all tiles at once."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, random

from jscr.inference.blocks.marginal import jump_length
from jscr.models.counts import Sums
from jscr.models.model import Model
from jscr.models.values import Values
from jscr_kernels import tiled
from jscr_kernels.birth_death import Population
from jscr_kernels.windows import Packing, Windows

_FLIPS, _MOVES = 12, 4
STEPS_PER_ROUND = _FLIPS + _MOVES


def update_tiles(
    key: Array,
    model: Model,
    values: Values,
    population: Population,
    sums: Sums,
    windows: Windows,
    jump: Array,
    rounds: Array,
    run: Callable,
) -> tuple[Population, Packing, dict[str, Array]]:
    detection, sightings, abundance = model.detection, model.sightings, model.abundance
    assert sightings is not None
    assert abundance is not None
    psi_key, arrival_key, step_key = random.split(key, 3)
    effort = detection.effort
    if detection.observation.censored:
        traps = detection.observation.where("censored")
        effort = sightings.uncensored_effort(arrival_key, detection, values.baseline, sums, traps)
    exposure, classes = detection.exposure(values.baseline, effort), len(values.shares)
    by_cell = values.baseline.reshape(detection.strata, -1)
    target = tiled.Target(
        traps=detection.traps,
        sigma=jnp.broadcast_to(values.sigma, classes),
        shares=values.shares,
        exposure=jnp.broadcast_to(exposure, (classes, exposure.shape[1])),
        detected_at=detection.trap_of(sightings.cell),
        counted=sightings.counted,
        baselines=by_cell[:, sightings.cell] if detection.strata > 1 else None,
        log_density=partial(model.log_unmarked_density, values),
        location=model.habitat.location,
        log_odds=abundance.log_odds(psi_key, population.size, values.psi),
        slots=abundance.free,
    )
    population, info = tiled.build_kernel(_FLIPS, _MOVES, run)(
        step_key, population, target, windows, jump_length(model, values, jump), rounds
    )
    return (
        population,
        info.packing,
        {
            "move": info.accepted_moves / jnp.maximum(info.moves, 1).astype(float),
            "full": info.full_tiles.astype(float) / windows.tiles,
        },
    )
