"""Which sweeps a chunk makes and keeps, with a sampler that only counts."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jscr.components.pytrees import pytree, static
from jscr.mcmc.chunks import Chunk, advance_batched, unpacked
from jscr.mcmc.sampler import Draw, Sampler

ROOM = 4


@pytree
class Counting(Sampler):
    """Its chain is the number of sweeps made, and each draw holds that of its own sweep."""

    each: int = static()
    start = sweep = close_window = None

    @property
    def sweeps_at_once(self):
        return self.each

    def next_batch(self, key, chain, iteration):
        return jnp.where(chain == iteration.sweep, chain + self.each, -1000)

    def draw(self, number):
        places = number + jnp.arange(6.0).reshape(3, 2)
        return Draw({"a": places[0]}, number, -number, places, places[:, 0] % 2 == 0, None)

    def batch_of_draws(self, chain):
        return jax.vmap(self.draw)(chain - self.each + jnp.arange(self.each))


@pytest.mark.parametrize("each", [1, 5])
def test_a_run_keeps_every_thin_th_sweep_however_it_is_cut(each):
    sampler, chains, first = Counting(each), jnp.zeros(2, jnp.int32), 0
    run = jax.jit(jax.vmap(partial(advance_batched, sampler, room=ROOM), (0, None, None)))
    for draws, thin in [(0, 1), (3, 1), (1, 1), (0, 3), (4, 7), (2, 2), (4, 1), (1, 5), (4, 5)]:
        chunk = Chunk(*np.int32([first, draws, thin]), np.False_)
        chains, tables = run(chains, jax.random.key(0), chunk)
        found = unpacked([np.asarray(x)[1, :draws] for x in tables], sampler.draw(np.int32(0)))
        kept = first + thin * np.arange(1, draws + 1, dtype=np.int32) - 1
        jax.tree.map(np.testing.assert_array_equal, found, jax.vmap(sampler.draw)(kept))
        first += draws * thin
        assert first <= chains[0] < first + each
    assert [table.shape for table in tables] == [(2, ROOM, 8), (2, ROOM, 2), (2, ROOM, 3)]
