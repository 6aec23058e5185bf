"""Many sweeps for each call from the host, with the draws that are kept of them.

Sweep t uses `fold_in(key, t)`, so the draws do not depend on how a run is cut into chunks.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from jscr.mcmc.sampler import Draw, Iteration, Sampler
from jscr_kernels.compiling import as_one_kernel, as_written

SWEEPS = "sweeps"  # names the loop of `advance_batched` in the compiled program


class Chunk(NamedTuple):
    """A run of `draws` x `thin` sweeps.

    All fields are traced, so that one compilation serves warm-up and sampling alike.
    """

    first_sweep: Any
    draws: Any
    thin: Any
    adapting: Any


def advance(
    sampler: Sampler, chain: Any, key: Array, chunk: Chunk, room: int, animals: bool = True
) -> tuple[Any, Draw]:
    """Advance one chain by a chunk of sweeps, and record a draw after every `chunk.thin`.

    Args:
        sampler: The Markov kernel.
        chain: The state to start from.
        key: The chain's PRNG key, which is the same in every call.
        chunk: Which sweeps to make.
        room: The static number of rows to return, at least `chunk.draws`.
        animals: Whether to record each slot's centre, z and class.

    Returns:
        The last state, and a `Draw` of arrays (room, ...) with the first `chunk.draws` rows filled.
    """

    def sweep(number: Array, chain: Any) -> Any:
        return sampler.sweep(random.fold_in(key, number), chain, Iteration(number, chunk.adapting))

    def one_draw(row: Array, carry: tuple[Any, Draw]) -> tuple[Any, Draw]:
        first = chunk.first_sweep + row * chunk.thin
        run = as_one_kernel if sampler.fuses_whole else as_written
        chain = run(lambda: lax.fori_loop(first, first + chunk.thin, sweep, carry[0]))
        draw = take_draw(sampler, chain, animals)
        return chain, jax.tree.map(lambda rows, value: rows.at[row].set(value), carry[1], draw)

    shapes = jax.eval_shape(lambda: take_draw(sampler, chain, animals))
    blank = jax.tree.map(lambda shape: jnp.zeros((room, *shape.shape), shape.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), chunk.draws, one_draw, (chain, blank))


def advance_batched(
    sampler: Sampler, chain: Any, key: Array, chunk: Chunk, room: int, animals: bool = True
) -> tuple[Any, list[Array]]:
    """As `advance`, for a chain under `vmap`. `unpacked` makes a `Draw` of the rows it returns.

    A GPU waits for the host at each trip of a loop and at each branch. So there is one loop and no
    branch: every sweep's draw is written, in the row of the next one that is kept.
    """
    each, first = sampler.sweeps_at_once, chunk.first_sweep
    end = first + chunk.draws * chunk.thin

    def packed(chain: Any) -> list[Array]:
        draws = sampler.batch_of_draws(chain)
        leaves = jax.tree.leaves(draws if animals else draws.without_animals())
        return [
            jnp.hstack([leaves[at].reshape(each, -1) for at in members])
            for members in _by_type(leaves)
        ]

    def recorded(tables: list[Array], chain: Any, number: Array) -> list[Array]:
        """`number` is that of the first sweep of the chain's batch."""
        if each == 1:
            row = lax.div(number - first, chunk.thin)
            pairs = zip(tables, packed(chain), strict=True)
            return [lax.dynamic_update_slice_in_dim(x, new, row, 0) for x, new in pairs]
        made = number + jnp.arange(1, each + 1) - first
        row = jnp.where((made > 0) & (made % chunk.thin == 0), made // chunk.thin - 1, room)
        pairs = zip(tables, packed(chain), strict=True)
        return [table.at[row].set(new, mode="drop") for table, new in pairs]

    def one_batch(batch: Array, carry: tuple) -> tuple:
        iteration = Iteration(batch * each, chunk.adapting)
        chain = sampler.next_batch(random.fold_in(key, iteration.sweep), carry[0], iteration)
        return chain, recorded(carry[1], chain, iteration.sweep)

    tables = [jnp.zeros((room, x.shape[1]), x.dtype) for x in jax.eval_shape(packed, chain)]
    begun, needed = -(-first // each), -(-end // each)
    if each > 1:  # the chunk before may have left some of its last batch
        tables = recorded(tables, chain, (begun - 1) * each)
    with jax.named_scope(SWEEPS):
        return lax.fori_loop(begun, needed, one_batch, (chain, tables))


def unpacked(tables: list[Any], shapes: Draw) -> Draw:
    """From the tables of `advance_batched`, with any leading axes. `shapes` are one draw's.

    A draw is a row in a table for each type of number. That takes few launches to write, and has
    no short last axis, which a TPU would pad to 128.
    """
    leaves, structure = jax.tree.flatten(shapes)
    found = {}
    for table, members in zip(tables, _by_type(leaves), strict=True):
        end = 0
        for at in members:
            start, end = end, end + leaves[at].size
            found[at] = table[..., start:end].reshape(*table.shape[:-1], *leaves[at].shape)
    return jax.tree.unflatten(structure, [found[at] for at in range(len(leaves))])


def _by_type(leaves: list[Any]) -> list[list[int]]:
    types = dict.fromkeys(leaf.dtype for leaf in leaves)
    return [[at for at, leaf in enumerate(leaves) if leaf.dtype == own] for own in types]


def take_draw(sampler: Sampler, chain: Any, animals: bool) -> Draw:
    """The chain's draw, with or without its arrays of slots."""
    draw = sampler.draw(chain)
    return draw if animals else draw.without_animals()
