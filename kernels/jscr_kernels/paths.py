"""Animals that stand somewhere on each occasion, and the counts of them in plots.

A cell is one plot on one occasion, numbered plot * occasions + occasion. The last plot stands for
everywhere else, and also holds the animals that are not available and the spare slots.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, UInt32

from jscr_kernels.draws import below, unit


class Paths(NamedTuple):
    """The animals come before the spare slots. Places after an animal's stay mean nothing."""

    centers: Any  # (slots, ...)
    stays: Int[Array, " slots"]  # the occasions for which each is available; 0 in a spare slot
    places: Any  # (occasions, slots, ...)
    plots: Int[Array, "occasions slots"]  # that the places lie in

    @property
    def size(self) -> Array:
        return (self.stays > 0).sum(dtype=jnp.int32)

    @property
    def available(self) -> Bool[Array, "occasions slots"]:
        return jnp.arange(len(self.plots))[:, None] < self.stays

    def take(self, slots: Array | slice) -> "Paths":
        centers, stays, places, plots = self
        return Paths(centers[slots], stays[slots], places[:, slots], plots[:, slots])

    def placed(self, where: Bool[Array, "occasions slots"], other: "Paths") -> "Paths":
        """With the other's places on some occasions."""
        wide = where.reshape(where.shape + (1,) * (self.places.ndim - 2))
        return self._replace(
            places=jnp.where(wide, other.places, self.places),
            plots=jnp.where(where, other.plots, self.plots),
        )


class Trials(NamedTuple):
    """With n animals in a cell, its likelihood is miss^n times n! / (n - seen)! for each trial."""

    seen: Int[Array, "cells trials"]
    log_miss: Float[Array, " cells"]  # of all the cell's trials

    def cells(self, plots: Int[Array, " occasions"], stay: Array | int) -> Array:
        """Those of one animal."""
        occasion = jnp.arange(len(plots), dtype=jnp.int32)
        elsewhere = len(self.log_miss) - len(plots)
        return occasion + jnp.where(occasion < stay, plots * len(plots), elsewhere)

    def log_ratios(self, occupancy: Array, old: Array, new: Array) -> Float[Array, " occasions"]:
        """Of the likelihood on each occasion, if one animal goes from the old cells to the new."""
        gain = self._log_growth(new, _at(occupancy, new) + 1)
        return jnp.where(old == new, 0, gain - self._log_growth(old, _at(occupancy, old)))

    def _log_growth(self, cells: Array, size: Array) -> Array:
        """From size - 1 animals to size. It is infinite where all of them were seen."""
        unseen = size[:, None] - _at(self.seen, cells)
        shares = unseen.astype(self.log_miss.dtype) / size[:, None]
        return _at(self.log_miss, cells) - jnp.log(shares).sum(-1)


def occupancy_of(paths: Paths, plots: int) -> Int[Array, " cells"]:
    """How many slots are in each cell. `plots` does not count the last."""
    occasions = len(paths.plots)
    cells = jnp.where(paths.available, paths.plots, plots) * occasions
    cells += jnp.arange(occasions, dtype=jnp.int32)[:, None]
    return jnp.zeros((plots + 1) * occasions, jnp.int32).at[cells].add(1)


def shifted(occupancy: Array, old: Array, new: Array) -> Array:
    """After one animal has gone from the old cells to the new. It needs no scatter."""
    cells, occasions = jnp.concatenate([old, new]), len(old)

    def count(at: Array, occupancy: Array) -> Array:
        cell = get(cells, at)
        return put(occupancy, cell, get(occupancy, cell) + jnp.where(at < occasions, -1, 1))

    changes = jnp.where((old != new).any(), 2 * occasions, 0)
    return lax.fori_loop(0, changes, count, occupancy)


def get(values: Array, at: Array) -> Array:
    return lax.dynamic_index_in_dim(values, at, keepdims=False, allow_negative_indices=False)


def put(values: Array, at: Array, value: Array) -> Array:
    value = value.astype(values.dtype)
    return lax.dynamic_update_index_in_dim(values, value, at, 0, allow_negative_indices=False)


def _at(values: Array, cells: Array) -> Array:
    return values.at[cells].get(mode="promise_in_bounds", wrap_negative_indices=False)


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


def trade(
    bits: UInt32[Array, "occasions slots"],
    paths: Paths,
    partner: Int[Array, " slots"],
    log_step: Callable[[Array, Array], Float[Array, "occasions slots"]],
) -> Paths:
    """A Gibbs step on who has which place, in all pairs at once.

    `partner` is its own inverse, and depends on the centres at most. `log_step(centers, places)` is
    the log density of movement. Given the centres, each occasion that both animals were there for
    is a choice of its own, and the rest of the longer stay is one more. All animals have the same
    prior for their stays, so that cancels.
    """
    others, slot = paths.take(partner), jnp.arange(len(partner))
    own = jnp.where(paths.available, log_step(paths.centers, paths.places), 0)
    gain = jnp.where(others.available, log_step(paths.centers, others.places), 0) - own
    shared = paths.available & others.available
    gain = jnp.where(shared, gain, jnp.where(shared, 0, gain).sum(0))
    uniform = unit(jnp.where(shared, bits, bits[-1]))
    # The first of a pair decides for both, so that rounding cannot make them disagree.
    wanted = (uniform < jax.nn.sigmoid(gain + gain[:, partner])) & shared[0]
    swap = wanted[:, jnp.minimum(slot, partner)]
    return paths.placed(swap, others)._replace(stays=jnp.where(swap[-1], others.stays, paths.stays))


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
