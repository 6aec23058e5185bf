"""MCMC updates for counts in plots, where each animal has a latent location on each occasion.

An animal's path is its activity centre, its locations (`places`), and its stay: the number of
occasions, from the first, for which it is available. The counts depend on the paths only through
the occupancy, the number of available animals in each cell. A cell is one plot on one occasion, and
has the index plot * occasions + occasion. An extra last plot stands for everywhere else, and also
holds the unavailable animals and the unused slots.

`Paths` is the state and `Trials` the likelihood. There are three updates:

- `trade` swaps locations between pairs of animals, which changes no count.
- `move` proposes new locations and stays from their prior.
- `flip` proposes births and deaths of whole paths.

References:
    docs/plots.md, "The model", and docs/samplers.md, "paths".
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, UInt32

from jscr_kernels.compiling import as_one_kernel, as_written
from jscr_kernels.draws import below, unit
from jscr_kernels.indexing import entries, get, put


class Paths(NamedTuple):
    """The latent state of every slot. The real animals come before the unused slots.

    Attributes:
        centers: The activity centres, (slots, ...): coordinates, or the indices of segments.
        stays: The number of occasions for which each animal is available, (slots,). It is 0 for
            an unused slot.
        places: The locations, (occasions, slots, ...). Those after an animal's stay are ignored.
        plots: The index of the plot that contains each location, (occasions, slots).
    """

    centers: Any
    stays: Int[Array, " slots"]
    places: Any
    plots: Int[Array, "occasions slots"]

    @property
    def size(self) -> Array:
        """N, the number of real animals."""
        return (self.stays > 0).sum(dtype=jnp.int32)

    @property
    def available(self) -> Bool[Array, "occasions slots"]:
        """Whether each slot holds an available animal on each occasion, (occasions, slots)."""
        return jnp.arange(len(self.plots))[:, None] < self.stays

    def take(self, slots: Array | slice) -> "Paths":
        """The paths of the given slots, in the given order."""
        centers, stays, places, plots = self
        return Paths(centers[slots], stays[slots], places[:, slots], plots[:, slots])

    def placed(self, where: Bool[Array, "occasions slots"], other: "Paths") -> "Paths":
        """These paths, with the locations of `other` where `where` is true."""
        wide = where.reshape(where.shape + (1,) * (self.places.ndim - 2))
        return self._replace(
            places=jnp.where(wide, other.places, self.places),
            plots=jnp.where(where, other.plots, self.plots),
        )


class Trials(NamedTuple):
    """The likelihood of the counts, as a function of the occupancy.

    A trial is one independent count of a cell, such as a repeat count or a whole set of removal
    passes. Up to a constant, a cell with n animals has the likelihood

        miss^n prod_t n! / (n - seen_t)!.

    Attributes:
        seen: The number of animals detected in each trial, (cells, trials).
        log_miss: The log probability that all of a cell's trials miss an animal, (cells,).
    """

    seen: Int[Array, "cells trials"]
    log_miss: Float[Array, " cells"]

    def cells(self, plots: Int[Array, " occasions"], stay: Array | int) -> Array:
        """The cell that one animal is in on each occasion.

        Args:
            plots: The plot of each of its locations, (occasions,).
            stay: Its stay. On later occasions it is in the last plot.

        Returns:
            Cell indices, (occasions,).
        """
        occasion = jnp.arange(len(plots), dtype=jnp.int32)
        elsewhere = len(self.log_miss) - len(plots)
        return occasion + jnp.where(occasion < stay, plots * len(plots), elsewhere)

    def log_ratios(self, occupancy: Array, old: Array, new: Array) -> Float[Array, " occasions"]:
        """The change in log-likelihood if one animal moves from the old cells to the new.

        Args:
            occupancy: The occupancy before the move, (cells,).
            old: The animal's current cells, (occasions,).
            new: Its proposed cells, (occasions,).

        Returns:
            The change on each occasion, (occasions,). It is -inf where a cell would be left with
            fewer animals than were seen in it.
        """
        gain = self._log_growth(new, entries(occupancy, new) + 1)
        return jnp.where(old == new, 0, gain - self._log_growth(old, entries(occupancy, old)))

    def _log_growth(self, cells: Array, size: Array) -> Array:
        """log L(size) / L(size - 1), which is +inf where a trial saw `size` animals."""
        unseen = size[:, None] - entries(self.seen, cells)
        shares = unseen.astype(self.log_miss.dtype) / size[:, None]
        return entries(self.log_miss, cells) - jnp.log(shares).sum(-1)


def occupancy_of(paths: Paths, plots: int) -> Int[Array, " cells"]:
    """Count the slots in each cell.

    Args:
        paths: The current paths.
        plots: The number of plots, without the extra last one.

    Returns:
        The occupancy, ((plots + 1) * occasions,).
    """
    occasions = len(paths.plots)
    cells = jnp.where(paths.available, paths.plots, plots) * occasions
    cells += jnp.arange(occasions, dtype=jnp.int32)[:, None]
    return jnp.zeros((plots + 1) * occasions, jnp.int32).at[cells].add(1)


def joined(paths: Paths, newborn: Paths) -> Paths:
    """Concatenate two sets of paths along the slots, to make the pool that `flip` takes.

    Args:
        paths: The current paths.
        newborn: One proposed animal for each step.

    Returns:
        The slots of `paths`, followed by those of `newborn`.
    """
    parts = zip(paths, newborn, (0, 0, 1, 1), strict=True)
    return Paths(*(jnp.concatenate([old, new], axis) for old, new, axis in parts))


def trade(
    bits: UInt32[Array, "occasions slots"],
    paths: Paths,
    partner: Int[Array, " slots"],
    log_step: Callable[[Array, Array], Float[Array, "occasions slots"]],
) -> Paths:
    """Swap locations between paired animals by a Gibbs step, in all pairs at once.

    A swap leaves the occupancy, and so the likelihood, unchanged. With q the movement density,
    animals i and j swap their locations u on an occasion with probability r / (1 + r), where

        r = q(u_j | s_i) q(u_i | s_j) / (q(u_i | s_i) q(u_j | s_j)).

    Each occasion on which both are available is decided independently. The remainder of the longer
    stay is swapped as one block, together with the stays. All animals have the same prior for
    their stays, so it cancels.

    Args:
        bits: Random bits, (occasions, slots).
        paths: The current paths.
        partner: Each slot's partner, (slots,). It must be its own inverse, and may depend on the
            centres but not on the locations or stays. A pair with an unused slot is skipped.
        log_step: From centres and locations to log q, (occasions, slots).

    Returns:
        The new paths.
    """
    others, slot = paths.take(partner), jnp.arange(len(partner))
    own = jnp.where(paths.available, log_step(paths.centers, paths.places), 0)
    gain = jnp.where(others.available, log_step(paths.centers, others.places), 0) - own
    shared = paths.available & others.available
    gain = jnp.where(shared, gain, jnp.where(shared, 0, gain).sum(0))
    uniform = unit(jnp.where(shared, bits, bits[-1]))
    # The first of a pair decides for both, so that rounding cannot make them disagree.
    decision = (uniform < jax.nn.sigmoid(gain + gain[:, partner])) & shared[0]
    swap = decision[:, jnp.minimum(slot, partner)]
    return paths.placed(swap, others)._replace(stays=jnp.where(swap[-1], others.stays, paths.stays))


def move(
    bits: UInt32[Array, "occasions+1 slots"],
    paths: Paths,
    fresh: Paths,
    occupancy: Array,
    trials: Trials,
    declining: bool,
    batched: bool,
) -> tuple[Paths, Array, Array]:
    """Update each animal's locations, and then its stay, by independence Metropolis-Hastings.

    The animals are updated in sequence. Each occasion's location is accepted separately. Proposals
    come from the prior given the centre, so the acceptance probability is min(1, L' / L), the
    likelihood ratio of the counts.

    Args:
        bits: Random bits, (occasions + 1, slots).
        paths: The current paths. The order of the slots must not depend on the locations or stays.
        fresh: The proposals: for each slot, locations and a stay drawn from their prior.
        occupancy: The occupancy of `paths`, (cells,).
        trials: The likelihood.
        declining: Whether availability declines. If not, the stays are fixed.
        batched: For use under `vmap`, with no loop whose length depends on the state.

    Returns:
        The new paths, their occupancy, and the acceptance rate of the available animals' locations.
    """
    occasions, size = len(paths.plots), paths.size
    current_plots = paths.plots.T
    proposed_plots = fresh.plots.T
    log_uniforms = jnp.log(unit(bits)).T

    def visit(slot: Array, state: tuple) -> tuple:
        occupancy, is_accepted, stays = state
        stay, log_uniform = get(paths.stays, slot), get(log_uniforms, slot)
        own, other = get(current_plots, slot), get(proposed_plots, slot)
        old = trials.cells(own, stay)
        # Locations after the stay are always accepted, so a longer stay gets prior draws there.
        accept = log_uniform[:occasions] < trials.log_ratios(
            occupancy, old, trials.cells(other, stay)
        )
        path = jnp.where(accept, other, own)
        new = trials.cells(path, stay)
        occupancy = _update_occupancy(occupancy, old, new, batched)
        if declining:
            proposal = jnp.where(stay > 0, get(fresh.stays, slot), 0)
            log_ratio = trials.log_ratios(occupancy, new, trials.cells(path, proposal)).sum()
            stay = jnp.where(log_uniform[occasions] < log_ratio, proposal, stay)
            occupancy = _update_occupancy(occupancy, new, trials.cells(path, stay), batched)
        return occupancy, put(is_accepted, slot, accept), put(stays, slot, stay)

    start = occupancy, jnp.zeros(current_plots.shape, bool), paths.stays
    # An unused slot has no stay, so a visit to it changes no count.
    run, visits = (as_written, len(paths.stays)) if batched else (as_one_kernel, size)
    loop = partial(lax.fori_loop, jnp.int32(0), jnp.int32(visits), visit, start)
    occupancy, is_accepted, stays = run(loop)
    rate = (is_accepted.T & paths.available).sum() / jnp.maximum(paths.stays.sum(), 1)
    return paths.placed(is_accepted.T, fresh)._replace(stays=stays), occupancy, rate


def flip(
    bits: UInt32[Array, "3 steps"],
    pool: Paths,
    log_weights: Float[Array, " pool"],
    occupancy: Array,
    trials: Trials,
    log_growth: Float[Array, " slots"],
    batched: bool,
) -> tuple[Paths, Array, Array]:
    """Propose a sequence of births and deaths of whole paths.

    A birth and a death each have probability 1/2. A birth adds that step's proposed animal, and a
    death picks one of the N animals uniformly. With L and L' the current and proposed likelihoods,
    P the prior of N, and w the animal's weight, the acceptance probability is min(1, r):

        birth: r = (L' / L) w P(N + 1) / P(N)
        death: r = (L' / L) P(N - 1) / (P(N) w)

    The loop changes only a list of indices into the pool, and copies no path. It does not leave
    the order of the slots random.

    Args:
        bits: Random bits, (3, steps).
        pool: The current slots, and then one proposed animal for each step, whose stay and
            locations are drawn from their prior. See `joined`.
        log_weights: log w, each centre's prior density over its proposal density, (slots + steps,).
        occupancy: The occupancy of the current slots, (cells,).
        trials: The likelihood.
        log_growth: log P(N + 1) / P(N) for N = 0, ..., slots - 1, (slots,).
        batched: For use under `vmap`, with no loop whose length depends on the state.

    Returns:
        The new paths, their occupancy, and the acceptance rate.

    References:
        Geyer and Moller (1994). Simulation procedures and likelihood inference for spatial point
        processes. Scandinavian Journal of Statistics 21.
    """
    slots, steps = len(log_growth), bits.shape[1]
    plots, size = pool.plots.T, (pool.stays[:slots] > 0).sum(dtype=jnp.int32)
    draws = slots + jnp.arange(steps, dtype=jnp.int32), bits[0] % 2 == 0, bits[1], unit(bits[2])

    def step(state: tuple, draw: tuple) -> tuple[tuple, Array]:
        (members, pending, size, occupancy), (newborn, birth, pick, uniform) = state, draw
        # Each write is deferred to the next step: after the reads, it would make XLA copy the list.
        members, last = put(members, *pending), jnp.maximum(size - 1, 0)
        slot = jnp.where(birth, jnp.minimum(size, slots - 1), below(pick, size))
        occupant, last_member = get(members, slot), get(members, last)
        animal = jnp.where(birth, newborn, occupant)
        path, stay = get(plots, animal), get(pool.stays, animal)
        old = trials.cells(path, jnp.where(birth, 0, stay))
        new = trials.cells(path, jnp.where(birth, stay, 0))

        prior = get(log_growth, jnp.where(birth, slot, last)) + get(log_weights, animal)
        log_ratio = trials.log_ratios(occupancy, old, new).sum() + jnp.where(birth, prior, -prior)
        accept = jnp.where(birth, size < slots, size > 0) & (jnp.log(uniform) < log_ratio)

        # The last animal fills the gap that a death leaves.
        pending = slot, jnp.where(accept, jnp.where(birth, newborn, last_member), occupant)
        size = jnp.where(accept, jnp.where(birth, size + 1, last), size)
        return (
            members,
            pending,
            size,
            _update_occupancy(occupancy, old, jnp.where(accept, new, old), batched),
        ), accept

    start = jnp.arange(slots, dtype=jnp.int32), (jnp.int32(0), jnp.int32(0)), size, occupancy
    run = as_written if batched else as_one_kernel
    (members, pending, size, occupancy), accepted = run(lambda: lax.scan(step, start, draws))
    paths = pool.take(put(members, *pending))
    stays = jnp.where(jnp.arange(slots) < size, paths.stays, 0)
    return paths._replace(stays=stays), occupancy, accepted.mean(dtype=log_weights.dtype)


def _update_occupancy(occupancy: Array, old: Array, new: Array, batched: bool) -> Array:
    """Move one animal from the old cells to the new. `as_one_kernel` could not take a scatter."""
    cells, occasions = jnp.concatenate([old, new]), len(old)
    if batched:
        return occupancy.at[cells].add(jnp.repeat(jnp.array([-1, 1], jnp.int32), occasions))

    def count(at: Array, occupancy: Array) -> Array:
        cell = get(cells, at)
        return put(occupancy, cell, get(occupancy, cell) + jnp.where(at < occasions, -1, 1))

    changes = jnp.where((old != new).any(), 2 * occasions, 0)
    return lax.fori_loop(0, changes, count, occupancy)
