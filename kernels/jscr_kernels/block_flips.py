"""Lifted (non-reversible) births and deaths of several animals at once.

With single births and deaths N is a random walk, which takes about R^2 steps to cross a range R.
Blocks make each step longer, and lifting keeps the direction until a proposal is rejected, so that
successive steps do not cancel.

The animals form a queue, and a block is born at the back. Before a death is proposed, the block at
the front is rotated to the back, where it is removed or stays. A death is then the exact reverse of
a birth. The rotation leaves the target invariant, because the animals are exchangeable.

The state and the target are those of `birth_death`, whose `init` creates the state.

References:
    Turitsyn, Chertkov and Vucelja (2011). Irreversible Monte Carlo algorithms for efficient
    sampling. Physica D 240.
    docs/samplers.md, "marginal".
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jscr_kernels.birth_death import BirthDeathState, Population, Target
from jscr_kernels.compiling import scan_written_out
from jscr_kernels.draws import below, choose, random_bits, unit
from jscr_kernels.indexing import get

_Entries = Float[Array, "animals 4"]  # x, y, class and log weight

_slice = partial(lax.dynamic_slice_in_dim, allow_negative_indices=False)


class _Queue(NamedTuple):
    """The animals are `buffer[first:end]`. The buffer is long enough never to wrap around."""

    buffer: _Entries
    front: _Entries  # prefetched: reading and writing the buffer in one step would copy it
    first: Array
    end: Array
    sums: Array
    log_likelihood: Array
    birth: Array
    accepted: Array


def build_kernel(
    steps: int, largest: int, batched: bool = False
) -> Callable[..., tuple[BirthDeathState, Array]]:
    """Build a lifted birth-death kernel.

    Args:
        steps: The number of proposals per call.
        largest: A static bound on the size of a block.
        batched: For use under `vmap`: every row of a block is evaluated, and the spare ones masked.

    Returns:
        `kernel(rng_key, state, target, most)`, which returns a new state and the number of accepted
        proposals.
    """
    max_change = steps * largest

    def kernel(
        rng_key: Array, state: BirthDeathState, target: Target, most: Array
    ) -> tuple[BirthDeathState, Array]:
        """Propose `steps` births or deaths of blocks.

        The first direction is birth or death with probability 1/2, and each rejection reverses it.
        A block has k animals, with k uniform on 1, ..., `most`. A birth draws their centres from g
        and their classes from the shares. With L and L' the current and proposed likelihoods, and
        P, g and w as in `Target`, a proposal is accepted with probability min(1, r):

            birth: r = (L' / L) (P(N + k) / P(N)) prod_block w(s, c)
            death: r = (L' / L) (P(N - k) / P(N)) / prod_block w(s, c)

        It is rejected if r is NaN, or if N would be negative or would not fit in the list.

        Args:
            rng_key: A JAX random key.
            state: The current state, which must have been made for this `target`. Deaths take the
                animals in order, so that order must not depend on their centres or classes.
            target: The distribution to sample.
            most: The largest block in this call, a scalar from 1 to `largest`. It may be traced.

        Returns:
            The new state, and the number of accepted proposals.
        """
        (centers, classes, size), sums, log_likelihood = state
        bits_per_animal = 3 if len(target.shares) == 1 else 4
        bits = random_bits(rng_key, (bits_per_animal * largest + 2, steps))
        animal_bits = bits[2:].reshape(bits_per_animal, max_change).T
        # A new class is drawn from its prior, which then cancels from the ratio.
        newborn = _entries(
            target,
            target.propose(animal_bits[:, :3]),
            choose(unit(animal_bits[:, -1]), target.shares),
        )
        proposals = (
            1 + below(bits[0] >> 1, most),
            newborn.reshape(steps, largest, -1),
            jnp.log(unit(bits[1])),
        )
        sizes = size + jnp.arange(-max_change, max_change, dtype=jnp.int32)
        growth = jnp.where(sizes < len(classes), target.log_growth(sizes), -jnp.inf)
        buffer = jnp.pad(_entries(target, centers, classes), ((0, max_change + largest), (0, 0)))
        zero, birth = jnp.int32(0), bits[0, 0] % 2 == 0
        queue = _Queue(buffer, buffer[:largest], zero, size, sums, log_likelihood, birth, zero)
        step = partial(
            _step, target, batched, lambda base_size: _slice(growth, base_size - sizes[0], largest)
        )
        queue = (scan_written_out if batched else lax.scan)(step, queue, proposals)[0]
        kept = _slice(queue.buffer, queue.first, len(classes))
        population = Population(kept[:, :2], kept[:, 2].astype(jnp.int32), queue.end - queue.first)
        return BirthDeathState(population, queue.sums, queue.log_likelihood), queue.accepted

    return kernel


def _entries(target: Target, centers: Array, classes: Array) -> _Entries:
    weights = jax.vmap(target.log_weight)(centers, classes)
    return jnp.stack([centers[:, 0], centers[:, 1], classes.astype(weights.dtype), weights], axis=1)


def _step(
    target: Target,
    batched: bool,
    log_growth: Callable[[Array], Array],
    queue: _Queue,
    proposal: tuple,
) -> tuple[_Queue, None]:
    """One birth or death of a block. Both use the same arithmetic, so there is no branch."""
    (count, newborn, log_uniform), birth = proposal, queue.birth
    block, largest = jnp.where(birth, newborn, queue.front), len(newborn)
    base_size = queue.end - queue.first - jnp.where(birth, 0, count)  # N without the block
    in_block, sign = jnp.arange(largest) < count, jnp.where(birth, 1, -1).astype(block.dtype)

    def add_rates(entry: Array, sums: Array) -> Array:
        return sums + sign * target.rates(entry[:2], entry[2].astype(jnp.int32))

    proposed_sums = queue.sums
    if batched:
        for entry, is_used in zip(block, in_block, strict=True):
            proposed_sums = jnp.where(is_used, add_rates(entry, proposed_sums), proposed_sums)
    else:
        proposed_sums = lax.fori_loop(
            jnp.int32(0), count, lambda at, sums: add_rates(get(block, at), sums), proposed_sums
        )
    proposed = target.log_likelihood(proposed_sums)
    log_prior_ratio = sign * jnp.where(in_block, log_growth(base_size) + block[:, 3], 0).sum()
    accept = (base_size >= 0) & (log_uniform < proposed - queue.log_likelihood + log_prior_ratio)

    count = jnp.where(base_size >= 0, count, 0)
    buffer = lax.dynamic_update_slice_in_dim(
        queue.buffer, block, queue.end, 0, allow_negative_indices=False
    )
    first = queue.first + jnp.where(birth, 0, count)
    return _Queue(
        buffer=buffer,
        front=_slice(buffer, first, largest),
        first=first,
        end=queue.end + jnp.where(birth == accept, count, 0),
        sums=jnp.where(accept, proposed_sums, queue.sums),
        log_likelihood=jnp.where(accept, proposed, queue.log_likelihood),
        birth=birth == accept,
        accepted=queue.accepted + accept,
    ), None
