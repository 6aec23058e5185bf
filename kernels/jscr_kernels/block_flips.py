"""Births and deaths of a few animals at once, which keep their direction until one is refused.

One at a time, N is a random walk, and needs the square of its range in steps to cross it. Blocks
lengthen the steps. Keeping the direction is the lifting of Turitsyn, Chertkov and Vucelja (2011),
and makes them add up.

The animals stand in a queue. A block is born at its back. Before a death the front block is sent to
the back, and dies there or stays. So a death is the exact reverse of a birth. The turn before it
changes nothing, since every order of the same animals is as likely.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jscr_kernels.birth_death import BirthDeathState, Population, Target
from jscr_kernels.draws import below, choose, random_bits, unit

Entries = Float[Array, "animals 4"]  # x, y, class and log weight

_cut = partial(lax.dynamic_slice_in_dim, allow_negative_indices=False)


class _Queue(NamedTuple):
    """The animals are the entries from `first` to `end`. The tape has room for all the steps."""

    tape: Entries
    front: Entries  # read ahead: XLA would copy the whole tape to read and write it at once
    first: Array
    end: Array
    sums: Array
    log_likelihood: Array
    birth: Array
    accepted: Array


def build_kernel(steps: int, largest: int) -> Callable[..., tuple[BirthDeathState, Array]]:
    reach = steps * largest

    def kernel(
        rng_key: Array, state: BirthDeathState, target: Target, most: Array
    ) -> tuple[BirthDeathState, Array]:
        """Blocks have 1 to `most` animals, which is at most `largest`. Also counts the accepted."""
        (centers, classes, size), sums, log_likelihood = state
        each = 3 if len(target.shares) == 1 else 4
        bits = random_bits(rng_key, (each * largest + 2, steps))
        own = bits[2:].reshape(each, reach).T
        # A new class is drawn from its prior, which then cancels from the ratio.
        newborn = _entries(
            target, target.propose(own[:, :3]), choose(unit(own[:, -1]), target.shares)
        )
        proposals = (
            1 + below(bits[0] >> 1, most),
            newborn.reshape(steps, largest, -1),
            jnp.log(unit(bits[1])),
        )
        sizes = size + jnp.arange(-reach, reach, dtype=jnp.int32)
        growth = jnp.where(sizes < len(classes), target.log_growth(sizes), -jnp.inf)
        tape = jnp.pad(_entries(target, centers, classes), ((0, reach + largest), (0, 0)))
        zero, birth = jnp.int32(0), bits[0, 0] % 2 == 0
        queue = _Queue(tape, tape[:largest], zero, size, sums, log_likelihood, birth, zero)
        step = partial(_step, target, lambda fewer: _cut(growth, fewer - sizes[0], largest))
        queue = lax.scan(step, queue, proposals)[0]
        kept = _cut(queue.tape, queue.first, len(classes))
        population = Population(kept[:, :2], kept[:, 2].astype(jnp.int32), queue.end - queue.first)
        return BirthDeathState(population, queue.sums, queue.log_likelihood), queue.accepted

    return kernel


def _entries(target: Target, centers: Array, classes: Array) -> Entries:
    weights = jax.vmap(target.log_weight)(centers, classes)
    return jnp.stack([centers[:, 0], centers[:, 1], classes.astype(weights.dtype), weights], axis=1)


def _step(
    target: Target, log_growth: Callable[[Array], Array], queue: _Queue, proposal: tuple
) -> tuple[_Queue, None]:
    """A birth or a death, both through the same arithmetic, so that nothing branches."""
    (count, newborn, log_uniform), birth = proposal, queue.birth
    block, largest = jnp.where(birth, newborn, queue.front), len(newborn)
    fewer = queue.end - queue.first - jnp.where(birth, 0, count)  # the size without the block
    counted, sign = jnp.arange(largest) < count, jnp.where(birth, 1, -1).astype(block.dtype)

    def with_row(at: Array, sums: Array) -> Array:
        entry = lax.dynamic_index_in_dim(block, at, keepdims=False, allow_negative_indices=False)
        return sums + sign * target.rates(entry[:2], entry[2].astype(jnp.int32))

    trial = lax.fori_loop(jnp.int32(0), count, with_row, queue.sums)
    proposed = target.log_likelihood(trial)
    log_prior_ratio = sign * jnp.where(counted, log_growth(fewer) + block[:, 3], 0).sum()
    accept = (fewer >= 0) & (log_uniform < proposed - queue.log_likelihood + log_prior_ratio)

    count = jnp.where(fewer >= 0, count, 0)
    tape = lax.dynamic_update_slice_in_dim(
        queue.tape, block, queue.end, 0, allow_negative_indices=False
    )
    first = queue.first + jnp.where(birth, 0, count)
    return _Queue(
        tape=tape,
        front=_cut(tape, first, largest),
        first=first,
        end=queue.end + jnp.where(birth == accept, count, 0),
        sums=jnp.where(accept, trial, queue.sums),
        log_likelihood=jnp.where(accept, proposed, queue.log_likelihood),
        birth=birth == accept,
        accepted=queue.accepted + accept,
    ), None
