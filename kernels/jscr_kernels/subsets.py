"""Work on some of the slots alone, at a cost that follows their number."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jscr_kernels._pages import pad_to_multiple, stack_pages
from jscr_kernels.draws import choose, choose_in_rows

_SLOTS_PER_PAGE = 128
_BLOCK = 16  # slots whose weights are added up, and found again for a draw that falls among them


class Subset(NamedTuple):
    """Some slots. `order` lists them, and is padded with slot 0."""

    chosen: Bool[Array, " slots"]
    order: Int[Array, " slots"]
    rank: Int[Array, " slots"]  # each chosen slot's place in `order`
    size: Int[Array, ""]

    @classmethod
    def of(cls, chosen: Bool[Array, " slots"]) -> "Subset":
        slots, ends = len(chosen), jnp.cumsum(chosen, dtype=jnp.int32)
        places, slot = jnp.where(chosen, ends - 1, slots), jnp.arange(slots, dtype=jnp.int32)
        order = jnp.zeros_like(slot).at[places].set(slot, mode="drop")
        return cls(chosen, order, jnp.maximum(ends - 1, 0), ends[-1])

    def map(self, function: Callable[[Any, Any], Array], by_slot: Any, shared: Any) -> Array:
        """`function(by_slot, shared)` for these slots, and 0 for the others.

        It is given a page of slots at a time, must treat each on its own, and must close over no
        traced value. There is no forward-mode derivative.
        """
        found = self._pages(partial(_page, function), by_slot, shared)
        return self.by_slot(found.reshape(-1, *found.shape[2:]))

    def by_slot(self, listed: Array) -> Array:
        """From values in `order`, with 0 for the other slots."""
        return jnp.where(self.chosen.reshape(-1, *[1] * (listed.ndim - 1)), listed[self.rank], 0)

    def choose(
        self,
        uniform: Float[Array, "2 draws"],
        weigh: Callable[[Any, Any], Array],
        by_slot: Any,
        by_row: Any,
        row: Int[Array, " draws"],
    ) -> tuple[Int[Array, " draws"], Bool[Array, " draws"]]:
        """As `choose_in_rows`, among these slots, without a table of all the weights.

        `weigh(by_slot, by_row)` is given leaves with two leading axes, which broadcast together.
        """

        def block_sums(page: Array, operands: tuple) -> Array:
            own = jax.tree.map(lambda x: x[:, None], _page(lambda x, _: x, page, operands))
            counted = page * _SLOTS_PER_PAGE + jnp.arange(_SLOTS_PER_PAGE) < self.size
            weights = jnp.where(counted[:, None], weigh(own, every_row), 0)
            return sum(weights.reshape(-1, _BLOCK, weights.shape[1]).swapaxes(0, 1), jnp.zeros(()))

        every_row = jax.tree.map(lambda x: x[None], by_row)
        sums = self._pages(block_sums, by_slot, None)
        block, drawn = choose_in_rows(uniform[0], sums.reshape(-1, sums.shape[-1]).T, row)
        place = block * _BLOCK + jnp.arange(_BLOCK, dtype=jnp.int32)[:, None]
        slot = jnp.take(self.order, place, mode="clip")
        own = jax.tree.map(lambda x: x[slot], by_slot), jax.tree.map(lambda x: x[row][None], by_row)
        weights = lax.optimization_barrier(jnp.where(place < self.size, weigh(*own), 0))
        within = choose(uniform[1], weights.T)
        return jnp.take(self.order, block * _BLOCK + within, mode="clip"), drawn

    def _pages(self, term: Callable, by_slot: Any, shared: Any) -> Array:
        order = pad_to_multiple(self.order, _SLOTS_PER_PAGE)
        listed = jax.tree.map(lambda x: x[order], by_slot)
        room, pages = len(order) // _SLOTS_PER_PAGE, -(-self.size // _SLOTS_PER_PAGE)
        return stack_pages(term, room, pages, (listed, shared))


def _page(function: Callable, page: Array, operands: tuple) -> Any:
    listed, shared = operands
    cut = partial(
        lax.dynamic_slice_in_dim, start_index=page * _SLOTS_PER_PAGE, slice_size=_SLOTS_PER_PAGE
    )
    return function(jax.tree.map(cut, listed), shared)
