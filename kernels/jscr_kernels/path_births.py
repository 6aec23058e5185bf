"""Births and deaths of animals together with their paths, one at a time."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, UInt32

from jscr_kernels.draws import below, unit
from jscr_kernels.paths import Paths, Trials, get, put, shifted


def joined(paths: Paths, newborn: Paths) -> Paths:
    parts = zip(paths, newborn, (0, 0, 1, 1), strict=True)
    return Paths(*(jnp.concatenate([old, new], axis) for old, new, axis in parts))


def flip(
    bits: UInt32[Array, "3 steps"],
    pool: Paths,
    log_weights: Float[Array, " pool"],
    occupancy: Array,
    trials: Trials,
    log_growth: Float[Array, " slots"],
    run: Callable,
) -> tuple[Paths, Array, Array]:
    """Returns the paths, the occupancy and the share of the steps that were accepted.

    The pool has the slots, and then a newborn for each step, whose stay and places come from their
    prior. `log_weights` is each centre's prior density over that of its proposal, and
    `log_growth[N]` is log P(N + 1) / P(N). Only a list of positions in the pool changes.
    """
    slots, steps = len(log_growth), bits.shape[1]
    plots, size = pool.plots.T, (pool.stays[:slots] > 0).sum(dtype=jnp.int32)
    draws = slots + jnp.arange(steps, dtype=jnp.int32), bits[0] % 2 == 0, bits[1], unit(bits[2])

    def step(state: tuple, draw: tuple) -> tuple[tuple, Array]:
        (members, edit, size, occupancy), (newborn, birth, pick, uniform) = state, draw
        # An edit waits for the next step. Made after the reads, it would cost a copy of the list.
        members, last = put(members, *edit), jnp.maximum(size - 1, 0)
        slot = jnp.where(birth, jnp.minimum(size, slots - 1), below(pick, size))
        occupant, heir = get(members, slot), get(members, last)
        animal = jnp.where(birth, newborn, occupant)
        path, stay = get(plots, animal), get(pool.stays, animal)
        old = trials.cells(path, jnp.where(birth, 0, stay))
        new = trials.cells(path, jnp.where(birth, stay, 0))

        prior = get(log_growth, jnp.where(birth, slot, last)) + get(log_weights, animal)
        log_ratio = trials.log_ratios(occupancy, old, new).sum() + jnp.where(birth, prior, -prior)
        accept = jnp.where(birth, size < slots, size > 0) & (jnp.log(uniform) < log_ratio)

        # The last animal fills the gap that a death leaves.
        edit = slot, jnp.where(accept, jnp.where(birth, newborn, heir), occupant)
        size = jnp.where(accept, jnp.where(birth, size + 1, last), size)
        return (members, edit, size, shifted(occupancy, old, jnp.where(accept, new, old))), accept

    start = jnp.arange(slots, dtype=jnp.int32), (jnp.int32(0), jnp.int32(0)), size, occupancy
    (members, edit, size, occupancy), accepted = run(lambda: lax.scan(step, start, draws))
    paths = pool.take(put(members, *edit))
    stays = jnp.where(jnp.arange(slots) < size, paths.stays, 0)
    return paths._replace(stays=stays), occupancy, accepted.mean(dtype=log_weights.dtype)
