"""The nodes that centres are summed over, in tiles, with the traps and the animals near each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jscr.components.arrays import Leaf, padded, whole_vectors
from jscr.components.density_formula import GaussianProcess, field_at
from jscr.components.layout import Theta
from jscr.components.pytrees import pytree, static
from jscr.components.stacks import Stacks
from jscr.space.nodes import Nodes, compact_groups, lay_nodes
from jscr.surveys.traps.model.detection import Detection, Values
from jscr.surveys.traps.model.distances import Distances, Owners, Table, summed_term
from jscr.surveys.traps.model.stacking import stack_as
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.spacing import Spacing
from jscr_kernels.rates import sum_over_near_traps, sum_over_traps

_LOG_NEVER = -1e6  # for the padding: infinity would make the gradient NaN
_NODES_IN_A_TILE, _NODES_IN_A_LARGE_TILE = 64, 512  # large where every trap is near
_TRAPS_IN_A_GROUP, _GROUPS_IN_A_PAGE = 16, 8
_FEW_TRAPS = 512
_SMALL_TILES_AT_ONCE = 8  # on an accelerator
_PAIRS_AT_ONCE = 2**17  # of a node and a record
TRIES_IN_A_BOX = 8


@pytree
class NearTraps:
    """Neighbouring traps in groups, and for each tile the groups from the nearest outward."""

    groups: Int[Leaf, "groups traps"]  # padded by the number of traps
    pages: Int[Leaf, "tiles pages groups"]
    # No trap of the page is nearer to a node of the tile. None where every page is always summed.
    gaps: Float[Leaf, "tiles pages"] | None


@pytree
class Boxes:
    """Where in its cell a node's centre may lie, on a continuous space."""

    middles: Float[Leaf, "tiles nodes 2"]
    axes: Float[Leaf, "2 2"]
    inside: Float[Leaf, "tiles nodes 2"]
    # Of a point in the cell, if it is the first in the space among `tries` from the box.
    log_density: Float[Leaf, "tiles nodes"]
    tries: int = static()


@pytree
class Grid:
    """Coordinates are measured from `problem.origin`. The last tile may be padded."""

    points: Float[Leaf, "tiles nodes 2"]
    log_areas: Float[Leaf, "parts tiles nodes"]
    columns: Float[Leaf, "columns parts tiles nodes"] | None  # of the density's formula
    means: Float[Leaf, " columns"] | None  # that were taken off them
    sines: Float[Leaf, "parts tiles nodes 2 k"] | None  # of its Gaussian process
    near_traps: NearTraps | None  # None where each tile takes every trap
    near_animals: Int[Leaf, "near animals"] | None  # each one's tiles; None where it has them all
    boxes: Boxes | None
    nodes: int = static()  # without the padding
    step: float | None = static()  # None on categorical pixels
    process: GaussianProcess | None = static()

    @property
    def is_exact(self) -> bool:
        """Every animal is summed over every pixel, so there is nothing to refine."""
        return self.step is None and not self.is_limited

    @property
    def is_limited(self) -> bool:
        """Whether it leaves out what is beyond the reach of its spacing's `max_sigma`."""
        near = self.near_traps
        lacks_traps = near is not None and math.prod(near.pages.shape[-2:]) < near.groups.shape[-2]
        return self.near_animals is not None or (self.has_fixed_pages and lacks_traps)

    @property
    def has_fixed_pages(self) -> bool:
        return self.near_traps is not None and self.near_traps.gaps is None

    def with_fixed_pages(self, reach: float) -> "Grid":
        """Each tile sums as many pages of traps whatever sigma is, so that a GPU need not wait."""
        if (near := self.near_traps) is None or near.gaps is None:
            return self
        pages = max(int((near.gaps < reach).sum(-1).max()), 1)
        return replace(self, near_traps=NearTraps(near.groups, near.pages[..., :pages, :], None))

    def log_density(self, theta: Theta) -> tuple[Float[Array, "tiles nodes"], Array]:
        """The probability that a centre is at each node, and the mean of the density's formula."""
        logs, beta = self.log_areas, theta.get("beta_density", jnp.zeros(0))
        if self.columns is None:
            return logs[0], jnp.zeros(()) if self.means is None else (self.means * beta).sum()
        logs += sum(column * b for column, b in zip(self.columns, beta, strict=True))
        if self.process:
            logs += field_at(self.sines, self.process.weights(theta))
        logs = jax.nn.logsumexp(logs, 0) if len(logs) > 1 else logs[0]
        total = jax.nn.logsumexp(logs)
        return logs - total, total + (self.means * beta).sum()


class NodeDistances(Distances):
    """Results by centre are (tiles, nodes, ...), and by animal (near, animals, nodes, ...)."""

    def __init__(self, grid: Grid, detection: Detection, values: Values, animals: int) -> None:
        self._grid, self._traps, self._animals = grid, detection.traps, animals
        self._reach = detection.function.reach * lax.stop_gradient(values.sigma.max())

    def sum_over_traps(self, term: Callable, by_trap: Any, shared: Any) -> Array:
        pair, near = partial(summed_term, term), self._grid.near_traps
        if near is None:
            return self.at_centers(
                lambda at: sum_over_traps(pair, at, self._traps, by_trap, shared)
            )
        traps, by_trap = jax.tree.map(
            lambda x: jnp.take(x, near.groups, axis=-1, mode="fill", fill_value=0),
            (self._traps, by_trap),
        )

        def on_tile(points: Array, pages: Array, gaps: Array | None) -> Array:
            within_reach = jnp.int32(len(pages)) if gaps is None else (gaps < self._reach).sum()
            return sum_over_near_traps(pair, points, traps, by_trap, shared, pages, within_reach)

        return self._each(on_tile, self._grid.points, near.pages, near.gaps)

    def at_centers(self, function: Callable[[Array], Array]) -> Array:
        return self._each(function, self._grid.points)

    def sum_over_records(self, term: Callable[[Any, Owners], Array], entries: Any) -> Array:
        owner, columns = entries.owner, jax.tree.map(lambda x: x[..., None], entries)

        def on_tiles(tile: Array) -> Array:
            tile = tile[owner] if tile.ndim else tile

            def look_up(table: Table, row: Array) -> Array:
                return jnp.transpose(table, (3, 0, 2, 1))[:, tile, row[..., 0]]

            x, y = self._grid.points[..., 0], self._grid.points[..., 1]
            # Fused into the scatter, the terms would not be vectorized.
            terms = lax.optimization_barrier(term(columns, Owners(x[tile], y[tile], look_up)))
            sums = jax.vmap(lambda x: jax.ops.segment_sum(x, owner, self._animals))(terms)
            return jnp.moveaxis(sums, 0, -1)

        return self._each(on_tiles, self._tiles)

    def weighted_rows(self, table: Table, weights: Array) -> Array:
        own = weights[: self._animals, None, :, None]
        return self._each(lambda tile: (table[tile] * own).sum(-2), self._tiles)

    def for_animals(self, by_center: Array) -> Array:
        """From a result by centre, one by animal, whose axis of animals may have length 1."""
        near = self._grid.near_animals
        return by_center[:, None] if near is None else by_center[near]

    def at_own_centers(self, function: Callable[[Array], Array]) -> Array:
        """By animal: `function` of a centre for each animal, (animals, 2)."""

        def on_tiles(tile: Array) -> Array:
            points = self._grid.points[jnp.broadcast_to(tile, self._animals)]
            return jax.vmap(function, 1, 1)(points)

        return self._each(on_tiles, self._tiles)

    @property
    def _tiles(self) -> Array:
        """At each step, one tile for each animal, or one for them all."""
        near = self._grid.near_animals
        return jnp.arange(len(self._grid.points)) if near is None else near

    def _each(self, function: Callable, *arrays: Any) -> Array:
        """Along their first axis, in turn. A gradient holds one step in memory at a time."""
        if len(arrays[0]) == 1:
            return function(*jax.tree.map(lambda x: x[0], arrays))[None]
        at_once = _SMALL_TILES_AT_ONCE if self._grid.has_fixed_pages else None
        return lax.map(jax.checkpoint(lambda step: function(*step)), arrays, batch_size=at_once)


def build_grid(problem: TrapProblem, spacing: Spacing, animals: int, records: int = 0) -> Grid:
    """`animals` and `records` are the lengths of those axes, where they are padded."""
    survey, origin, nodes = problem.survey, problem.origin, lay_nodes(problem.space, spacing.step)
    reach = math.inf if survey.areas else problem.config.model.detection_function.reach
    is_large = len(survey.traps) > _FEW_TRAPS and math.isfinite(reach)
    most = np.clip(
        _PAIRS_AT_ONCE // max(len(survey.encounters.count), records, 1), 16, _NODES_IN_A_LARGE_TILE
    )
    tiles = math.ceil(len(nodes.points) / (_NODES_IN_A_TILE if is_large else most))
    node = compact_groups(nodes.points, whole_vectors(math.ceil(len(nodes.points) / tiles)))
    real, node = node >= 0, np.where(node >= 0, node, node[:, :1])
    points = nodes.points[node] - origin
    areas = nodes.areas if problem.density_varies else nodes.areas.sum(1, keepdims=True)
    areas = np.moveaxis(areas[node], -1, 0) * real / areas.sum()
    extents = _Extents(points)
    return Grid(
        points=points,
        log_areas=np.log(areas, out=np.full(areas.shape, _LOG_NEVER), where=areas > 0),
        **_density_terms(problem, nodes, node),
        near_traps=_near_traps(survey.xy - origin, extents) if is_large else None,
        near_animals=_near_animals(problem, extents, reach * spacing.max_sigma, animals),
        boxes=_boxes(nodes, node, origin),
        nodes=len(nodes.points),
        step=nodes.step,
    )


def stacked_grids(parts: Sequence[TrapProblem], spacing: Spacing, models: Stacks) -> Stacks[Grid]:
    """A grid for each session, stacked as their `TrapModel`s are."""
    grids: dict[int, Grid] = {}
    for members, model in zip(models.members, models.parts, strict=True):
        records = [len(parts[at].survey.encounters.count) for at in members]
        animals = model.marked.listed_at_most
        own = [build_grid(parts[at], spacing, animals, max(records)) for at in members]
        are_near = any(records) and all(x.near_animals is not None for x in compress(own, records))
        own = [
            _with_blank_tile(x, animals) if are_near else replace(x, near_animals=None) for x in own
        ]
        grids.update(zip(members, own, strict=True))
    return stack_as(models, [grids[at] for at in range(len(parts))])


def _with_blank_tile(grid: Grid, animals: int) -> Grid:
    """A last one, with no area, which pads the lists of tiles near each animal."""

    def longer(values: Any, axis: int, fill: float = 0) -> Any:
        return None if values is None else padded(values, len(grid.points) + 1, fill, axis)

    near, boxes = grid.near_traps, grid.boxes
    by_tile = ("middles", "inside", "log_density") if boxes else ()
    return replace(
        grid,
        points=longer(grid.points, 0),
        log_areas=longer(grid.log_areas, 1, _LOG_NEVER),
        columns=longer(grid.columns, 2),
        sines=longer(grid.sines, 1),
        near_animals=np.full((1, animals), -1) if grid.near_animals is None else grid.near_animals,
        near_traps=near
        and NearTraps(near.groups, longer(near.pages, 0), longer(near.gaps, 0, np.inf)),
        boxes=boxes and replace(boxes, **{x: longer(getattr(boxes, x), 0) for x in by_tile}),
    )


class _Extents:
    """The bounding boxes of some groups of points, (groups, points, 2)."""

    def __init__(self, points: np.ndarray) -> None:
        self.low, self.high = points.min(1), points.max(1)

    def gaps(self, other: "_Extents") -> np.ndarray:
        """(these, others): no two of their points are nearer."""
        apart = np.maximum(self.low[:, None] - other.high, other.low - self.high[:, None])
        return np.hypot(*np.moveaxis(np.maximum(apart, 0), -1, 0))


def _density_terms(problem: TrapProblem, nodes: Nodes, node: np.ndarray) -> dict[str, Any]:
    """The fields of a `Grid` that hold the density's formula. `node` is (tiles, nodes)."""
    if (density := problem.density) is None or not problem.density_varies:
        means = density and density.level_columns(problem.space)
        return dict.fromkeys(("columns", "sines", "process")) | {"means": means}
    pixel = None if nodes.pixel is None else nodes.pixel.ravel()
    frame = problem.space.covariates_at(nodes.parts.reshape(-1, 2), pixel)
    matrix = density.design.matrix(frame)
    columns = (matrix - matrix.mean(0)).reshape(*nodes.areas.shape, matrix.shape[1]).T
    return {
        "columns": columns[..., node],
        "means": matrix.mean(0),
        "sines": density.sines(np.moveaxis(nodes.parts[node], 2, 0)),
        "process": density.process,
    }


def _near_traps(traps: np.ndarray, tiles: _Extents) -> NearTraps:
    groups = compact_groups(traps, _TRAPS_IN_A_GROUP)
    gaps = tiles.gaps(_Extents(traps[np.where(groups >= 0, groups, groups[:, :1])]))
    room = len(groups) + -len(groups) % _GROUPS_IN_A_PAGE
    gaps, nowhere = padded(gaps, room, np.inf, axis=1), whole_vectors(len(traps))
    pages = (
        np.argsort(gaps, kind="stable").astype(np.int32).reshape(len(gaps), -1, _GROUPS_IN_A_PAGE)
    )
    groups = padded(np.where(groups >= 0, groups, nowhere), room, nowhere)
    return NearTraps(groups, pages, np.take_along_axis(gaps, pages[..., 0], axis=1))


def _near_animals(
    problem: TrapProblem, tiles: _Extents, reach: float, animals: int
) -> np.ndarray | None:
    """The tiles within reach of the box around each animal's records and fixes."""
    survey, seen = problem.survey, problem.survey.encounters
    if math.isinf(reach) or not len(seen.count):
        return None
    owner = np.append(seen.individual, survey.fixes.individual)
    places = np.vstack([survey.encounter_xy, survey.fixes.xy]) - problem.origin
    corners = np.full((len(survey.individuals), 2, 2), np.inf) * [[1], [-1]]
    np.minimum.at(corners[:, 0], owner, places)
    np.maximum.at(corners[:, 1], owner, places)
    gaps = _Extents(corners).gaps(tiles)
    # Its traps may lie outside the space, and the nearest nodes are then farther off.
    outside = np.zeros(len(corners))
    np.maximum.at(outside, owner, problem.space.distance_outside(places + problem.origin))
    near = int((gaps <= reach + (outside + (problem.space.pixel_size or 0))[:, None]).sum(1).max())
    if not 0 < 2 * near <= gaps.shape[1]:
        return None
    return padded(np.argsort(gaps, kind="stable")[:, :near], animals).T


def _boxes(nodes: Nodes, node: np.ndarray, origin: np.ndarray) -> Boxes | None:
    if (cells := nodes.cells) is None:
        return None
    filled = np.minimum(nodes.areas.sum(1) / abs(np.linalg.det(cells.axes)), 1)
    tries = 1 if filled.min() > 1 - 1e-3 else TRIES_IN_A_BOX
    log_density = np.log(np.polyval(np.ones(tries), 1 - filled))
    middles, inside = cells.middles[node] - origin, cells.inside[node] - origin
    return Boxes(middles, cells.axes, inside, log_density[node], tries)
