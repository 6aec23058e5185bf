"""Tiles, each with the traps that an animal inside it could reach: squares, or long strips."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jscr_kernels.half_normal import HALF_NORMAL_REACH

_STRETCHES = 512  # of a strip, each with a window of its own


@dataclass(frozen=True)
class Tiles:
    """One grid of tiles. Rows are padded with an index one past the last trap."""

    origin: Float[Array, "2"]
    width: Float[Array, "*axes"]
    tile_at: Int[Array, "columns rows"]  # `tiles` where the grid has no tile
    corners: Float[Array, "tiles 2"]
    traps: Int[Array, "tiles window"]
    max_sigma: Float[Array, ""]  # the windows hold every trap within reach up to this sigma

    @property
    def tiles(self) -> int:
        return self.traps.shape[-2]

    @property
    def used(self) -> Array:
        """The number of tiles, less those that pad a stack."""
        return (self.tile_at < self.tiles).sum((-2, -1), dtype=jnp.int32)

    def locate(self, centers: Float[Array, "... 2"]) -> Int[Array, "..."]:
        """The tile of each centre, or `tiles` where it lies in none."""
        cell = jnp.floor((centers - self.origin) / self.width).astype(jnp.int32)
        (column, row), (columns, rows) = jnp.unstack(cell, axis=-1), self.tile_at.shape
        # Written out: a reduction over the two axes would be a launch of its own on a GPU.
        inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
        return jnp.where(inside, self.tile_at[column, row], self.tiles)

    def gather(self, values: Array) -> Array:
        """From (..., traps) to (..., tiles, window). The padding is 0."""
        return jnp.take(values, self.traps, axis=-1, mode="fill", fill_value=0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Windows(Tiles):
    """Square tiles. All the animals of a tile have the same window of traps."""

    entries: Int[Array, "traps seen"]  # where each trap stands in `traps.ravel()`, nearest first
    capacity: int = field(metadata={"static": True})  # the most animals that a tile may grow to

    def by_trap(self, values: Float[Array, "... tiles window"]) -> Float[Array, "... traps seen"]:
        flat = values.reshape(*values.shape[:-2], -1)
        return jnp.take(flat, self.entries, axis=-1, mode="fill", fill_value=0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Strips(Tiles):
    """Long, narrow tiles. A strip's traps are in order along it, and a window slides over them.

    So a strip can hold many animals, and each still sees only a short run of adjacent entries.
    """

    firsts: Int[Array, "tiles stretches"]  # where each stretch's window starts in `traps`
    window: int = field(metadata={"static": True})
    along: int = field(metadata={"static": True})  # 0 where the strips run along x, or else 1

    def window_start(self, tile: Array, centers: Float[Array, "... 2"]) -> Int[Array, "..."]:
        """For centres that lie in these tiles."""
        offset = centers[..., self.along] - self.corners[tile, self.along]
        stretch = (offset * (_STRETCHES / self.width[self.along])).astype(jnp.int32)
        return self.firsts[tile, jnp.clip(stretch, 0, _STRETCHES - 1)]

    def listed(self, values: Array) -> Array:
        """From (..., traps) to the entries of `traps.ravel()`. The padding is 0."""
        rows = jnp.pad(values.reshape(-1, values.shape[-1]), ((0, 0), (0, 1)))
        entries = jnp.arange(len(rows))[:, None] * rows.shape[1] + self.traps.ravel()
        found = rows.ravel().at[entries].get(mode="clip", wrap_negative_indices=False)
        return found.reshape(*values.shape[:-1], -1)


class Packing(NamedTuple):
    """Animals sorted by tile."""

    counted: Bool[Array, " animals"]
    tile: Int[Array, " animals"]  # `tiles` for an animal that is not counted, or lies in none
    order: Int[Array, " animals"]
    starts: Int[Array, " tiles"]
    sizes: Int[Array, " tiles"]

    def page(self, page: Array | int, capacity: int) -> tuple[Array, Array]:
        """For each tile, `capacity` of its animals, and which of those places are really filled."""
        rank = page * capacity + jnp.arange(capacity)
        members = jnp.take(self.order, self.starts[:, None] + rank, mode="clip")
        return members, rank < self.sizes[:, None]


def pack(windows: Windows, centers: Array, counted: Bool[Array, " animals"]) -> Packing:
    """Sort the `counted` animals by the tile that their centre lies in."""
    tile = jnp.where(counted, windows.locate(centers), windows.tiles)
    return Packing(counted, tile, *sorted_by_tile(tile, windows.tiles))


def sorted_by_tile(tile: Array, tiles: int) -> tuple[Array, Array, Array]:
    """A `Packing`'s order, starts and sizes. Points whose tile is `tiles` come last."""
    sizes = jnp.zeros(tiles, jnp.int32).at[tile].add(1, mode="drop")
    return _order(tile, tiles), jnp.cumsum(sizes, dtype=jnp.int32) - sizes, sizes


def _order(tile: Array, tiles: int) -> Array:
    """A stable argsort. Sorting one array of keys, where they fit, is several times quicker."""
    animals = len(tile)
    if (tiles + 1) * animals >= 2**31:
        return jnp.argsort(tile).astype(jnp.int32)
    keys = tile * animals + jnp.arange(animals, dtype=jnp.int32)
    return lax.sort(keys, is_stable=False) % animals


def stack_windows(grids: Sequence[Windows], traps: int) -> Windows:
    """Pad grids over the same bounds to one shape, and stack them along a new first axis.

    `traps` may count some more traps, with no effort, after those that the grids were made for.
    """
    tiles, window = np.max([grid.traps.shape for grid in grids], axis=0)
    seen = max(grid.entries.shape[1] for grid in grids)

    def widened(grid: Windows) -> Windows:
        tile, place = np.divmod(np.asarray(grid.entries), grid.traps.shape[1])
        entries = np.where(tile < grid.tiles, tile * window + place, tiles * window)
        entries = _filled(entries.astype(np.int32), (traps, seen), tiles * window)
        return replace(_widened(grid, tiles, window, traps), entries=entries)

    return jax.tree.map(lambda *parts: np.stack(parts), *map(widened, grids))


def stack_strips(grids: Sequence[Strips], traps: int) -> Strips:
    """As `stack_windows`."""
    tiles, band = np.max([grid.traps.shape for grid in grids], axis=0)
    window = max(grid.window for grid in grids)
    cells = tuple(np.max([grid.tile_at.shape for grid in grids], axis=0))

    def widened(grid: Strips) -> Strips:
        firsts = _filled(np.minimum(grid.firsts, int(band - window)), (tiles, _STRETCHES), 0)
        grid = replace(grid, tile_at=_filled(grid.tile_at, cells, grid.tiles))
        return replace(_widened(grid, tiles, band, traps), firsts=firsts, window=window)

    return jax.tree.map(lambda *parts: np.stack(parts), *map(widened, grids))


def _widened(grid: Any, tiles: int, row: int, traps: int) -> Any:
    return replace(
        grid,
        tile_at=np.where(np.asarray(grid.tile_at) < grid.tiles, grid.tile_at, np.int32(tiles)),
        corners=_filled(grid.corners, (tiles, 2), 0),
        traps=_filled(grid.traps, (tiles, row), traps),
    )


def _filled(values: ArrayLike, shape: tuple[int, int], fill: float) -> Any:
    widths = [(0, whole - part) for whole, part in zip(shape, np.shape(values), strict=True)]
    return np.pad(np.asarray(values), widths, constant_values=fill)


def trap_windows(
    traps: ArrayLike,
    bounds: ArrayLike,
    max_sigma: float,
    *,
    width: float | None = None,
    capacity: int = 16,
    offset: tuple[float, float] = (0.0, 0.0),
    margin: float = 0.0,
    occupied: ArrayLike | None = None,
    reach: float = HALF_NORMAL_REACH,
) -> Windows:
    """Lay square tiles over a region, and list the traps within reach of each.

    Call it once, outside `jax.jit`. With the default reach, a pair that the sums skip is over six
    sigma apart, where the half-normal is under 2e-8 of its peak.

    The sums that use the windows are right for any sigma, centre and crowding. They are fast while
    sigma is at most `max_sigma`, centres are within `bounds`, and few tiles hold over `capacity`
    animals. A larger sigma, or a centre outside every tile, costs up to as much as the sums without
    windows. An overfull tile costs another pass over all tiles.

    Args:
        traps: The traps' coordinates, (traps, 2).
        bounds: The region, as [[x0, y0], [x1, y1]].
        max_sigma: The largest sigma that the windows serve.
        width: The side of a tile. By default it is 4 `max_sigma`.
        capacity: The animals that a tile handles in one pass.
        offset: Shifts the grid, in tiles.
        margin: Widens every window by this length.
        occupied: (boxes, 2, 2). Only the tiles that touch one of these boxes are kept.
        reach: The distance, in sigmas, beyond which the detection function is below float32's
            rounding. It is 6 for the half-normal and 18 for the exponential, and may be infinite.

    Returns:
        The `windows` that `rate_sums` takes.
    """
    points, width = np.asarray(traps, float), width or 4 * max_sigma
    origin, tile_at, corners = _lay(bounds, width, offset, occupied)
    tile, trap, distance = _pairs_in_reach(corners, width, points, reach * max_sigma + margin)
    members, place = _table(tile, trap, len(corners), len(points), np.lexsort((trap, tile)), 16)
    entry = tile * members.shape[1] + place
    entries, _ = _table(trap, entry, len(points), members.size, np.lexsort((distance, trap)), 1)
    complete = len(tile) == len(corners) * len(points)
    limit = np.float64(np.inf if complete else max_sigma)
    return Windows(
        origin=jnp.asarray(origin),
        width=jnp.asarray(np.float64(width)),
        tile_at=jnp.asarray(tile_at),
        corners=jnp.asarray(corners),
        traps=jnp.asarray(members),
        entries=jnp.asarray(entries),
        max_sigma=jnp.asarray(limit),
        capacity=capacity,
    )


def trap_strips(
    traps: ArrayLike,
    bounds: ArrayLike,
    max_sigma: float,
    *,
    length: float,
    width: float,
    staggered: bool = False,
    margin: float = 0.0,
    occupied: ArrayLike | None = None,
    reach: float = HALF_NORMAL_REACH,
) -> Strips:
    """Lay strips along the longer side of a region, with NumPy arrays. Not traceable.

    They are at most `length` long. `staggered` ones share no edge within the region with those that
    are not. The other arguments are those of `trap_windows`.
    """
    points, extent = np.asarray(traps, float), np.ptp(np.asarray(bounds, float), axis=0)
    along, reach = int(extent.argmax()), reach * max_sigma + margin
    in_a_row = np.ceil(extent[along] / length)
    # A little is added, so that the region's ends do not begin further strips.
    length = 1.02 * extent[along] / (in_a_row + (staggered and in_a_row > 1))
    is_along = np.arange(2) == along
    sides = np.where(is_along, length, width)
    offset = np.where(is_along, 0, staggered / 2) + 0.005  # so that no centre rounds off the grid
    origin, tile_at, corners = _lay(bounds, sides, offset, occupied)
    tile, trap, _ = _pairs_in_reach(corners, sides, points, reach)
    place = points[trap, along] - corners[tile, along]
    members, _ = _table(tile, trap, len(corners), len(points), np.lexsort((place, tile)), 8)

    def traps_before(shift: float) -> np.ndarray:
        """By tile and edge of a stretch, how many traps have `place + shift` below that edge."""
        edge = np.clip(np.floor((place + shift) * _STRETCHES / length) + 1, 0, _STRETCHES + 1)
        entry, edges = tile * (_STRETCHES + 2) + edge.astype(int), _STRETCHES + 2
        return np.bincount(entry, minlength=len(corners) * edges).reshape(-1, edges).cumsum(1)

    firsts, ends = traps_before(reach)[:, :-2], traps_before(-reach)[:, 1:-1]
    window = -(-max(int((ends - firsts).max()), 1) // 8) * 8
    complete = len(tile) == len(corners) * len(points) and window >= len(points)
    parts: dict[str, Any] = {
        "origin": origin,
        "width": sides,
        "tile_at": tile_at,
        "corners": corners,
        "traps": members,
        "max_sigma": np.float64(np.inf if complete else max_sigma),
        "firsts": np.minimum(firsts, members.shape[1] - window).astype(np.int32),
    }
    return Strips(**parts, window=window, along=along)


def _lay(
    bounds: ArrayLike, width: Any, offset: ArrayLike, occupied: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `origin`, `tile_at` and `corners` of a grid."""
    low, high = np.asarray(bounds, float)
    origin = low - np.asarray(offset) * width
    shape = tuple(np.floor((high - low) / width).astype(int) + 2)
    boxes = np.array([[low, high]]) if occupied is None else np.asarray(occupied, float)
    cells = np.argwhere(_touched(boxes, origin, width, shape))
    tile_at = np.full(shape, len(cells), np.int32)
    tile_at[tuple(cells.T)] = np.arange(len(cells))
    return origin, tile_at, origin + cells * width


def _touched(boxes: np.ndarray, origin: np.ndarray, width: Any, shape: tuple) -> np.ndarray:
    # The hair's breadth keeps a centre that rounds across a tile's edge in some tile.
    spans = (boxes - origin) / width + np.array([[-1e-3], [1e-3]])
    spans = np.clip(np.floor(spans).astype(int), 0, np.array(shape) - 1)
    touched = np.zeros(shape, bool)
    for x0, y0, x1, y1 in np.unique(spans.reshape(-1, 4), axis=0):
        touched[x0 : x1 + 1, y0 : y1 + 1] = True
    return touched


def _pairs_in_reach(
    corners: np.ndarray, width: Any, traps: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    from scipy.spatial import KDTree

    middles, box = corners + width / 2, reach + width / 2
    near = KDTree(middles / box).sparse_distance_matrix(
        KDTree(traps / box), 1 + 1e-9, p=np.inf, output_type="ndarray"
    )
    tile, trap = near["i"], near["j"]
    gaps = np.maximum(np.abs(traps[trap] - middles[tile]) - width / 2, 0)
    distance = np.hypot(*gaps.T)
    keep = distance <= reach
    return tile[keep], trap[keep], distance[keep]


def _table(
    row: np.ndarray, value: np.ndarray, rows: int, fill: int, order: np.ndarray, multiple: int
) -> tuple[np.ndarray, np.ndarray]:
    """Lay values out in padded rows, in the given order, and say in which column each went."""
    sizes = np.bincount(row, minlength=rows)
    column = np.empty(len(row), int)
    column[order] = np.arange(len(row)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    table = np.full((rows, -(-max(int(sizes.max()), 1) // multiple) * multiple), fill, np.int32)
    table[row, column] = value
    return table, column
