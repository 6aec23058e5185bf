"""Each animal's sum over the traps that are near it, at a cost that follows the number of pairs.

The traps are sorted into rows, and along each row, so that those near a point lie in a few short
runs. Nothing is laid out for a particular sigma, and so nothing is compiled again when it changes.
It is for one chain on a CPU.

References:
    Allen and Tildesley (2017). Computer Simulation of Liquids, second edition, section 5.3.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jscr_kernels.compiling import as_one_kernel
from jscr_kernels.indexing import get, put
from jscr_kernels.rates import squared_distances, sum_over_traps
from jscr_kernels.subsets import Subset
from jscr_kernels.windows import sorted_by_tile

_RUN = 16  # traps that are worked on at once
_COLUMNS_PER_ROW = 16
_FEW_TRAPS = 64  # it is as quick to visit them all

Pair = Callable[[Array, Any, Any], Array]


class _Pairs(NamedTuple):
    """Which entries of the sorted traps each listed animal is to visit."""

    animals: Int[Array, ""]
    rows: Int[Array, "2 listed"]  # the first, and one past the last
    columns: Int[Array, "2 listed"]
    starts: Int[Array, "rows columns+1"]  # of each cell's traps


def near_sums(
    pair: Pair,
    centers: Float[Array, "animals 2"],
    traps: Float[Array, "2 traps"],
    by_trap: Any,
    shared: Any,
    reach: Array,
    subset: Subset,
) -> Float[Array, "animals ..."]:
    """As `sum_over_traps` for a subset of the centres, and 0 for the others.

    Pairs that are more than `reach` apart may be left out. There is no forward-mode derivative.
    """
    if traps.shape[1] <= _FEW_TRAPS:
        return subset.map(partial(_every_trap, pair), centers, (traps, by_trap, shared))
    listed = centers[subset.order]
    order, pairs = _near(*lax.stop_gradient((listed, traps, reach)), subset.size)
    order = jnp.pad(order, (0, _RUN))
    in_order = jax.tree.map(lambda values: values[..., order], (traps, by_trap))
    return subset.by_slot(_sums(pair, pairs, (listed, in_order, shared)))


def _every_trap(pair: Pair, centers: Array, operands: tuple) -> Array:
    return sum_over_traps(pair, centers, *operands)


def _near(centers: Array, traps: Array, reach: Array, animals: Array) -> tuple[Array, _Pairs]:
    """Rows run along the longer side of the traps' box. Also returns the order of the traps."""
    rows = math.ceil(math.sqrt(traps.shape[1] / _RUN))
    cells = jnp.array([[rows], [rows * _COLUMNS_PER_ROW]])
    low, extent = traps.min(1, keepdims=True), jnp.ptp(traps, axis=1, keepdims=True)

    def cell_of(points: Array) -> Array:
        share = (points - low) / jnp.where(extent > 0, extent, 1)
        share = jnp.where(extent[0] > extent[1], share[::-1], share)
        return jnp.clip(jnp.nan_to_num(share * cells), 0, cells - 1).astype(jnp.int32)

    (row, column), columns = cell_of(traps), rows * _COLUMNS_PER_ROW
    order, starts, _ = sorted_by_tile(row * (columns + 1) + column, rows * (columns + 1))
    spans = jnp.stack([cell_of(centers.T - reach), cell_of(centers.T + reach) + 1], axis=1)
    return order, _Pairs(animals, spans[0], spans[1], starts.reshape(rows, -1))


def _over_runs(pairs: _Pairs, animal: Array, add: Callable, total: Any) -> Any:
    """`add(first entry, which of the run's entries count, total)`, for each run near an animal."""
    (first_row, end_row), (left, right) = (get(x, animal, 1) for x in (pairs.rows, pairs.columns))

    def add_row(row: Array, total: Any) -> Any:
        first, end = (get(get(pairs.starts, row), column) for column in (left, right))

        def add_run(run: Array, total: Any) -> Any:
            at = first + run * _RUN
            return add(at, at + jnp.arange(_RUN, dtype=jnp.int32) < end, total)

        return lax.fori_loop(jnp.int32(0), lax.div(end - first + _RUN - 1, _RUN), add_run, total)

    return lax.fori_loop(first_row, end_row, add_row, total)


def _cut(values: Array, at: Array) -> Array:
    return lax.dynamic_slice_in_dim(values, at, _RUN, axis=-1, allow_negative_indices=False)


def _pieces(operands: tuple, animal: Array, at: Array) -> tuple:
    centers, in_order, shared = operands
    return get(centers, animal), jax.tree.map(lambda x: _cut(x, at), in_order), shared


def _run_sum(pair: Pair, counted: Array, pieces: tuple) -> Array:
    center, (traps, by_trap), shared = pieces
    by_trap = jax.tree.map(lambda x: jnp.where(counted, x, jnp.zeros_like(x)), by_trap)
    return pair(squared_distances(center, traps), by_trap, shared)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _sums(pair: Pair, pairs: _Pairs, operands: tuple) -> Array:
    def run_sum(animal: Array, at: Array, counted: Array) -> Array:
        return _run_sum(pair, counted, _pieces(operands, animal, at))

    one = jax.eval_shape(run_sum, jnp.int32(0), jnp.int32(0), jnp.ones(_RUN, bool))

    def add_animal(animal: Array, sums: Array) -> Array:
        zero = jnp.zeros(one.shape, one.dtype)
        total = _over_runs(pairs, animal, lambda at, on, x: x + run_sum(animal, at, on), zero)
        return put(sums, animal, total)

    blank = jnp.zeros((len(operands[0]), *one.shape), one.dtype)
    return as_one_kernel(lambda: lax.fori_loop(jnp.int32(0), pairs.animals, add_animal, blank))


def _forward(pair: Pair, pairs: _Pairs, operands: tuple) -> tuple[Array, tuple]:
    varied = {at: () for at, leaf in enumerate(jax.tree.leaves(operands)) if leaf.perturbed}
    pairs, operands = jax.custom_derivatives.custom_vjp_primal_tree_values((pairs, operands))
    return _sums(pair, pairs, operands), (pairs, operands, varied)


def _backward(pair: Pair, saved: tuple, cotangent: Array) -> tuple[None, tuple]:
    """Only the operands that vary get a cotangent, since each costs about as much as the sums."""
    pairs, operands, varied = saved
    leaves, structure = jax.tree.flatten(operands)
    by_run = len(leaves) - len(jax.tree.leaves(operands[2]))

    def add_run(animal: Array, at: Array, counted: Array, totals: dict) -> dict:
        pieces = jax.tree.leaves(_pieces(operands, animal, at))

        def of_varied(own: dict[int, Array]) -> Array:
            given = [own.get(leaf, piece) for leaf, piece in enumerate(pieces)]
            return _run_sum(pair, counted, jax.tree.unflatten(structure, given))

        def added(leaf: int, total: Array, more: Array) -> Array:
            if leaf == 0:
                return put(total, animal, get(total, animal) + more)
            if leaf >= by_run:
                return total + more
            return lax.dynamic_update_slice_in_dim(
                total, _cut(total, at) + more, at, -1, allow_negative_indices=False
            )

        pull = jax.vjp(of_varied, {leaf: pieces[leaf] for leaf in varied})[1]
        (found,) = pull(get(cotangent, animal))
        return {leaf: added(leaf, totals[leaf], found[leaf]) for leaf in varied}

    def add_animal(animal: Array, totals: dict) -> dict:
        return _over_runs(pairs, animal, partial(add_run, animal), totals)

    zeros = {leaf: jnp.zeros_like(leaves[leaf]) for leaf in varied}
    totals = as_one_kernel(lambda: lax.fori_loop(jnp.int32(0), pairs.animals, add_animal, zeros))
    return None, jax.tree.unflatten(structure, [totals.get(leaf) for leaf in range(len(leaves))])


_sums.defvjp(_forward, _backward, symbolic_zeros=True)
