"""New places and new stays for animals whose centres are held."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import UInt32

from jscr_kernels.draws import unit
from jscr_kernels.paths import Paths, Trials, get, put, shifted


def move(
    bits: UInt32[Array, "occasions+1 slots"],
    paths: Paths,
    fresh: Paths,
    occupancy: Array,
    trials: Trials,
    declining: bool,
    run: Callable,
) -> tuple[Paths, Array, Array]:
    """Returns the paths, the occupancy and the share of the new places that were accepted.

    Each animal in turn is offered its `fresh` place on each occasion, and then its fresh stay.
    Those come from their prior given the centre, so the likelihood alone decides. The order of the
    slots must not depend on the places or the stays.
    """
    occasions, size = len(paths.plots), paths.size
    held, offered, log_uniforms = paths.plots.T, fresh.plots.T, jnp.log(unit(bits)).T

    def visit(slot: Array, state: tuple) -> tuple:
        occupancy, taken, stays = state
        stay, log_uniform = get(paths.stays, slot), get(log_uniforms, slot)
        own, other = get(held, slot), get(offered, slot)
        old = trials.cells(own, stay)
        # After the stay nothing is at stake, so a longer one finds fresh places there.
        accept = log_uniform[:occasions] < trials.log_ratios(
            occupancy, old, trials.cells(other, stay)
        )
        path = jnp.where(accept, other, own)
        new = trials.cells(path, stay)
        occupancy = shifted(occupancy, old, new)
        if declining:
            proposal = get(fresh.stays, slot)
            log_ratio = trials.log_ratios(occupancy, new, trials.cells(path, proposal)).sum()
            stay = jnp.where(log_uniform[occasions] < log_ratio, proposal, stay)
            occupancy = shifted(occupancy, new, trials.cells(path, stay))
        return occupancy, put(taken, slot, accept), put(stays, slot, stay)

    start = occupancy, jnp.zeros(held.shape, bool), paths.stays
    occupancy, taken, stays = run(lambda: lax.fori_loop(jnp.int32(0), size, visit, start))
    rate = (taken.T & paths.available).sum() / jnp.maximum(paths.stays.sum(), 1)
    return paths.placed(taken.T, fresh)._replace(stays=stays), occupancy, rate
