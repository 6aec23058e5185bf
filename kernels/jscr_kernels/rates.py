"""Sums of a detection function over animals or over traps, never holding all pairs at once.

Except in `rate_sums`, traps are laid out as (2, traps), which keeps each coordinate contiguous.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from jscr_kernels import elementary
from jscr_kernels._pages import pad_to_multiple, sum_pages
from jscr_kernels.compiling import as_one_kernel, read_apart
from jscr_kernels.half_normal import log_half_normal
from jscr_kernels.indexing import get
from jscr_kernels.windows import Packing, Strips, Windows, pack

ANIMALS_PER_PAGE = 16
TRAPS_PER_PAGE = 256
_MOST_IN_A_PASS = 32  # animals of a tile
_PAIRS_AT_ONCE = 2**20
UNSERVED = "unserved"  # in a compiled program, names the loops over what the windows cannot serve


# log e, of squared distances and sigma. As a `Partial`, its own parameters may be traced.
LogDetection = Callable[..., Array]


class Sources(NamedTuple):
    """Animals as the traps see them.

    Attributes:
        centers: Their activity centres, (animals, 2).
        sigma: Their scales of detection, (animals,).
        weights: What each adds to each class's sums, (classes, animals). 0 leaves one out.
        log_detection: The detection function.
    """

    centers: Float[Array, "animals 2"]
    sigma: Float[Array, " animals"]
    weights: Float[Array, "classes animals"]
    log_detection: LogDetection


def squared_distances(centers: Float[Array, "... 2"], traps: Array) -> Array:
    """`centers[..., None]` against `traps[0]` and `traps[1]`, broadcast."""
    return (centers[..., :1] - traps[0]) ** 2 + (centers[..., 1:] - traps[1]) ** 2


def detection_rows(
    log_detection: LogDetection, centers: Float[Array, "... 2"], traps: Array, sigma: Array
) -> Float[Array, "... traps"]:
    """e between each centre and each trap. `sigma` has a value for each centre."""
    return elementary.exp(log_detection(squared_distances(centers, traps), sigma[..., None]))


@jax.jit
def rate_sums(
    centers: Float[ArrayLike, "animals 2"],
    traps: Float[ArrayLike, "traps 2"],
    sigma: Float[ArrayLike, " *animals"],
    weights: Float[ArrayLike, " *animals"] = 1.0,
    windows: Windows | None = None,
    log_detection: LogDetection | None = None,
) -> Float[Array, " traps"]:
    """Sum a detection function over the animals, for each trap.

    Trap j gets the sum over i of `weight_i e(|s_i - x_j|, sigma_i)`. With z for the weights, that
    is Lambda_j / lam0 in the model of Chandler and Royle (2013). The animals are taken 16 at a
    time, so memory is linear in their number and in the traps'.

    The sums are differentiable in the first four arguments. In float32 a UTM northing has a
    resolution of half a metre, so subtract an origin in float64 first.

    Args:
        centers: The activity centres, (animals, 2).
        traps: The traps' coordinates, (traps, 2).
        sigma: The scale of detection: one number, or (animals,).
        weights: One number, or (animals,).
        windows: From `trap_windows`. Pairs beyond their reach may then be skipped, so that the cost
            is linear in the area. The result then has reverse-mode derivatives only.
        log_detection: log e as a function of the squared distance and sigma, wrapped in
            `jax.tree_util.Partial`, which can bind parameters of its own too. By default it is the
            half-normal, -d^2 / (2 sigma^2). With another, give `trap_windows` its `reach`.

    Returns:
        The sums, (traps,).
    """
    points, columns = jnp.asarray(centers, float), jnp.asarray(traps, float).T
    sigma, weights = (
        jnp.broadcast_to(jnp.asarray(x, float), len(points)) for x in (sigma, weights)
    )
    sources = Sources(points, sigma, weights[None], log_detection or Partial(log_half_normal))
    if not len(points):
        return jnp.zeros_like(columns[0])
    if windows is not None:
        packing = pack(windows, points, jnp.ones(len(points), bool))
        return windowed_sums(sources, columns, windows, packing)[0]
    padded = _whole_pages(sources)
    page = jax.checkpoint(lambda page: _page_sums(page, (padded, columns))[0])
    pages = jnp.arange(len(padded.sigma) // ANIMALS_PER_PAGE)
    return lax.scan(lambda sums, at: (sums + page(at), None), jnp.zeros_like(columns[0]), pages)[0]


def leading_sums(sources: Sources, traps: Array, size: Array) -> Float[Array, "classes traps"]:
    """The sums at a cost of `size` rows, where the later animals all have weight 0."""
    pages = (size + ANIMALS_PER_PAGE - 1) // ANIMALS_PER_PAGE
    return sum_pages(_page_sums, pages, (_whole_pages(sources), traps))


def dense_sums(sources: Sources, traps: Array) -> Float[Array, "classes traps"]:
    """The sums over every pair, in steps that are few and as many whatever the weights."""
    animals = len(sources.sigma)
    pages = -(-animals * traps.shape[1] // _PAIRS_AT_ONCE)
    each = -(-animals // pages)
    operands = _whole_pages(sources, each), traps
    return sum_pages(partial(_dense_page, each), -(-animals // each), operands)


def windowed_sums(
    sources: Sources, traps: Array, windows: Windows, packing: Packing
) -> Float[Array, "classes traps"]:
    """The sums by tile. Animals that the windows cannot serve are summed over every trap.

    `packing` is by `windows.locate`, and may leave out animals whose weight is fixed at 0.
    """
    served = (packing.tile < windows.tiles) & (sources.sigma <= windows.max_sigma)
    local = sources._replace(weights=jnp.where(served, sources.weights, 0))
    near = windows.by_trap(tile_sums(local, packing, traps, windows)).sum(-1)
    is_needed = (packing.counted & ~served).any() | (packing.sizes > windows.capacity).any()
    with jax.named_scope(UNSERVED):  # one loop for both cases, since a GPU waits at each
        return near + sum_pages(
            _unserved_sums, is_needed, (sources, traps, windows, packing, served)
        )


def _unserved_sums(_: Array, operands: tuple) -> Array:
    """Of further passes over the crowded tiles, and of the stray animals over every trap."""
    sources, traps, windows, packing, served = operands
    local = sources._replace(weights=jnp.where(served, sources.weights, 0))
    each, usual = _passes(windows)
    further = (packing.sizes.max() + each - 1) // each - usual
    given = local, packing, windows.gather(traps)
    crowded = sum_pages(partial(_tile_page_sums, each, usual), further, given)
    stray = sources._replace(weights=jnp.where(served, 0, sources.weights))
    last = jnp.where(packing.counted & ~served, jnp.arange(len(served)) + 1, 0).max()
    return windows.by_trap(crowded).sum(-1) + leading_sums(stray, traps, last)


def strip_sums(
    sources: Sources, traps: Array, strips: Strips, size: Array
) -> Float[Array, "classes traps"]:
    """The sums of the first `size` animals, one after another. They have no derivative.

    Each must lie in some strip. If the strips cannot serve some sigma, every pair is visited.
    It is for one chain on a CPU.
    """
    centers, sigma, weights, log_detection = sources
    served = sigma.max() <= strips.max_sigma
    (tiles, band), classes = strips.traps.shape, len(weights)
    places, listed = strips.listed(traps), strips.traps.ravel()
    cut = partial(lax.dynamic_slice_in_dim, axis=1, allow_negative_indices=False)
    put = partial(lax.dynamic_update_slice_in_dim, axis=1, allow_negative_indices=False)

    def add_animal(at: Array, sums: Array) -> Array:
        center = get(centers, at)
        tile = strips.locate(center)
        first = read_apart(lambda tile: tile * band + strips.window_start(tile, center), tile)
        near = cut(places, first, strips.window)
        row = detection_rows(log_detection, center, near, get(sigma, at))
        return put(sums, cut(sums, first, strips.window) + cut(weights, at, 1) * row, first)

    def work() -> Array:
        by_strip = jnp.zeros((classes, tiles * band))
        by_strip = lax.fori_loop(0, jnp.where(served, size, 0), add_animal, by_strip)

        def add_entry(at: Array, sums: Array) -> Array:
            trap = get(listed, at)
            return put(sums, cut(sums, trap, 1) + cut(by_strip, at, 1), trap)

        return lax.fori_loop(0, len(listed), add_entry, jnp.zeros((classes, traps.shape[1] + 1)))

    return as_one_kernel(work)[:, :-1] + leading_sums(sources, traps, jnp.where(served, 0, size))


def tile_sums(
    sources: Sources, packing: Packing, traps: Array, windows: Windows
) -> Float[Array, "classes tiles window"]:
    """What each tile's animals add to each trap of its window.

    A tile that is over its capacity may lack some animals. The sums in the padding mean nothing.
    """
    (each, passes), operands = _passes(windows), (sources, packing, windows.gather(traps))
    return sum_pages(partial(_tile_page_sums, each, 0), passes, operands)


def _passes(windows: Windows) -> tuple[int, int]:
    """The animals of a tile in one pass, and the passes that cover its capacity."""
    passes = -(-windows.capacity // _MOST_IN_A_PASS)
    return -(-windows.capacity // passes), passes


def sum_over_traps(
    pair: Callable[[Array, Any, Any], Array],
    centers: Float[Array, "animals 2"],
    traps: Array,
    by_trap: Any,
    shared: Any,
    windows: Windows | None = None,
    sigma: Array | float = jnp.inf,
) -> Float[Array, "animals ..."]:
    """For each centre, the sum over traps of a term that vanishes beyond the windows' reach.

    Args:
        pair: `pair(squared_distances, by_trap, shared)` adds up one centre's terms over some traps.
        centers: (animals, 2).
        traps: (2, traps).
        by_trap: A pytree whose leaves' last axis runs over the traps. Zeros there must give a term
            of 0.
        shared: A pytree of any other traced values that `pair` needs.
        windows: The traps near each tile. Without them, every pair is visited.
        sigma: The largest in use. If it is too large for the windows, every pair is visited.

    Returns:
        What `pair` gives, with a leading axis of animals.
    """

    if windows is None and traps.shape[1] <= 2 * TRAPS_PER_PAGE:
        return _every_pair(pair, centers, traps, by_trap, shared)
    paged = jax.tree.map(
        partial(pad_to_multiple, multiple=TRAPS_PER_PAGE, axis=-1), (traps, by_trap)
    )
    pages, term = jnp.int32(paged[0].shape[1] // TRAPS_PER_PAGE), partial(_trap_page, pair)
    if windows is None:
        return sum_pages(term, pages, (centers, paged, shared))
    tile, local = windows.locate(centers), jax.tree.map(windows.gather, (traps, by_trap))

    def nearby(center: Array, tile: Array) -> Array:
        traps, by_trap = jax.tree.map(lambda x: jnp.take(x, tile, axis=-2, mode="clip"), local)
        return pair(squared_distances(center, traps), by_trap, shared)

    served = (tile < windows.tiles).all() & (sigma <= windows.max_sigma)
    with jax.named_scope(UNSERVED):
        everywhere = sum_pages(term, pages * ~served, (centers, paged, shared))
    return jnp.where(served, jax.vmap(nearby)(centers, tile), everywhere)


def sum_over_near_traps(
    pair: Callable[[Array, Any, Any], Array],
    centers: Float[Array, "animals 2"],
    traps: Float[Array, "2 groups traps"],
    by_trap: Any,
    shared: Any,
    pages: Int[Array, "pages groups"],
    count: Array,
) -> Float[Array, "animals ..."]:
    """As `sum_over_traps`, for centres that are close together, over some groups of traps.

    Args:
        pair: `pair(squared_distances, by_trap, shared)` adds up one centre's terms over some traps.
        centers: (animals, 2).
        traps: (2, groups, traps in a group).
        by_trap: A pytree whose leaves' last two axes are those of `traps`.
        shared: A pytree of any other traced values that `pair` needs.
        pages: The groups that are summed together, from the nearest outward: (pages, groups).
        count: How many of those pages are summed. It may be traced.

    Returns:
        What `pair` gives, with a leading axis of animals.
    """
    return sum_pages(partial(_near_page, pair), count, (centers, (traps, by_trap), shared, pages))


def _near_page(pair: Callable, page: Array, operands: tuple) -> Array:
    centers, grouped, shared, pages = operands
    near = jax.tree.map(lambda x: x[..., pages[page], :].reshape(*x.shape[:-2], -1), grouped)
    # Otherwise the gathers would be repeated for each centre.
    traps, by_trap = lax.optimization_barrier(near)
    return _every_pair(pair, centers, traps, by_trap, shared)


def _whole_pages(sources: Sources, each: int = ANIMALS_PER_PAGE) -> Sources:
    return Sources(
        pad_to_multiple(sources.centers, each),
        pad_to_multiple(sources.sigma, each, fill=1),
        pad_to_multiple(sources.weights, each, axis=1),
        sources.log_detection,
    )


def _page_rows(each: int, page: Array, sources: Sources, traps: Array) -> tuple[Array, Array]:
    """A page's weights, (classes, animals), and its e, (animals, traps)."""
    centers, sigma, weights, log_detection = sources
    cut = partial(lax.dynamic_slice_in_dim, start_index=page * each, slice_size=each)
    return cut(weights, axis=1), detection_rows(log_detection, cut(centers), traps, cut(sigma))


def _page_sums(page: Array, operands: tuple[Sources, Array]) -> Array:
    # With AVX2, XLA does not vectorize exponentials that are fused into a sum down the columns.
    return jnp.matmul(*_page_rows(ANIMALS_PER_PAGE, page, *operands), precision="highest")


def _dense_page(each: int, page: Array, operands: tuple[Sources, Array]) -> Array:
    weights, rows = _page_rows(each, page, *operands)
    return (weights[..., None] * rows).sum(1)


def _tile_page_sums(
    each: int, first: int, page: Array, operands: tuple[Sources, Packing, Array]
) -> Array:
    (centers, sigma, weights, log_detection), packing, traps = operands
    members, filled = packing.page(first + page, each)
    centers, sigma, weights = (
        centers[members],
        sigma[members],
        jnp.where(filled, weights[:, members], 0),
    )
    # Written out, so that the loop along the window is the one that is vectorized.
    rows = (
        detection_rows(log_detection, centers[:, at], traps, sigma[:, at]) for at in range(each)
    )
    return reduce(jnp.add, (weights[..., at, None] * row for at, row in enumerate(rows)))


def _every_pair(pair: Callable, centers: Array, traps: Array, by_trap: Any, shared: Any) -> Array:
    return jax.vmap(lambda center: pair(squared_distances(center, traps), by_trap, shared))(centers)


def _trap_page(pair: Callable, page: Array, operands: tuple) -> Array:
    centers, paged, shared = operands
    traps, by_trap = jax.tree.map(
        lambda x: lax.dynamic_slice_in_dim(x, page * TRAPS_PER_PAGE, TRAPS_PER_PAGE, axis=-1), paged
    )
    return _every_pair(pair, centers, traps, by_trap, shared)
