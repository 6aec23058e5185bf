"""The compiled loop: sweep one chain, and note a draw every so often."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from jscr.inference.sweeper import Clock, Draw, Sweeper
from jscr_kernels.compiling import as_one_kernel, as_written


class Stint(NamedTuple):
    """All are traced, so that one compilation serves warm-up and sampling alike."""

    first_sweep: Any
    draws: Any
    thin: Any
    adapting: Any


def advance(
    sampler: Sweeper, chain: Any, key: Array, stint: Stint, room: int, animals: bool = True
) -> tuple[Any, Draw]:
    """Fill the first `stint.draws` of `room` rows, and leave out the slots without `animals`.

    A sweep's random numbers depend on its number alone, however the run is cut into stints.
    """

    def sweep(number: Array, chain: Any) -> Any:
        return sampler.sweep(random.fold_in(key, number), chain, Clock(number, stint.adapting))

    def one_draw(row: Array, carry: tuple[Any, Draw]) -> tuple[Any, Draw]:
        first, run = (
            stint.first_sweep + row * stint.thin,
            as_one_kernel if sampler.fuses_whole else as_written,
        )
        chain = run(lambda: lax.fori_loop(first, first + stint.thin, sweep, carry[0]))
        draw = note(sampler, chain, animals)
        return chain, jax.tree.map(lambda rows, value: rows.at[row].set(value), carry[1], draw)

    shapes = jax.eval_shape(lambda: note(sampler, chain, animals))
    blank = jax.tree.map(lambda shape: jnp.zeros((room, *shape.shape), shape.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), stint.draws, one_draw, (chain, blank))


def note(sampler: Sweeper, chain: Any, animals: bool) -> Draw:
    draw = sampler.draw(chain)
    return draw if animals else draw.without_animals()
