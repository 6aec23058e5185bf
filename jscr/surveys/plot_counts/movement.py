"""Where animals live and how they move: in the plane, or among a stream's segments."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import shapely
from jax import Array, lax, random
from jax.scipy.special import ndtri
from jaxtyping import Float, Int

from jscr.components.arrays import Leaf, padded
from jscr.components.density import DensitySurface, Trend, build_surface, draw_centers
from jscr.components.habitat import Centers, Habitat, build_habitat
from jscr.components.layout import Theta
from jscr.components.pytrees import pytree
from jscr.data.table import positions
from jscr.problem.formulas import segment_frame
from jscr.space import quadrature
from jscr.surveys.plot_counts.problem import PlotProblem
from jscr.surveys.plot_counts.shapes import Shapes
from jscr_kernels import elementary
from jscr_kernels.draws import below, choose_in_rows, unit
from jscr_kernels.half_normal import log_half_normal
from jscr_kernels.indexing import entries
from jscr_kernels.paths import Paths

_SQUARES_PER_PLOT, _MAX_SQUARES = 64, 1_000_000
_STRIP_TAUS = 3
# A barrier may be written as any huge distance, whose square must still fit in float32.
_FARTHEST = 1e12


class Movement(NamedTuple):
    """The parameters of the centres and the places."""

    tau: Array
    trend: Trend | None


@pytree
class PlotIndex:
    """A grid of squares, each with the plots that may reach into it."""

    corner: Float[Leaf, "2"]
    side: Leaf
    candidates: Int[Leaf, "candidates columns rows"]
    middles: Float[Leaf, "2 plots"]
    squared_radii: Float[Leaf, "rings+1 plots"] | None
    edges: Float[Leaf, "4 plots edges"] | None  # of polygons: x1, y1, x2, y2

    def plot_at(self, x: Array, y: Array) -> Array:
        """ring * plots + plot; or, outside all of them, rings * plots."""
        _, columns, rows = self.candidates.shape
        column = jnp.clip((x - self.corner[0]) / self.side, 0, columns - 1).astype(jnp.int32)
        row = jnp.clip((y - self.corner[1]) / self.side, 0, rows - 1).astype(jnp.int32)
        near = jnp.stack([entries(table.ravel(), column * rows + row) for table in self.candidates])
        plots = self.middles.shape[1]
        if self.squared_radii is None:
            return jnp.where(self._encloses(near, x, y), near, plots).min(0)
        east, north = (entries(axis, near) for axis in self.middles)
        square = (x - east) ** 2 + (y - north) ** 2
        ring = sum((square >= entries(x, near)).astype(jnp.int32) for x in self.squared_radii) - 1
        rings = len(self.squared_radii) - 1
        return jnp.where((ring >= 0) & (ring < rings), ring * plots + near, rings * plots).min(0)

    def _encloses(self, plot: Array, x: Array, y: Array) -> Array:
        assert self.edges is not None
        (x1, y1, x2, y2), x, y = self.edges[:, plot], x[..., None], y[..., None]
        to_the_left = ((x - x1) * (y2 - y1) < (y - y1) * (x2 - x1)) == (y2 > y1)
        return (((y1 > y) != (y2 > y)) & to_the_left).sum(-1) % 2 == 1


def build_plot_index(shapes: Shapes, origin: np.ndarray) -> PlotIndex:
    boxes = shapes.boxes - np.tile(origin, 2)
    corner = boxes[:, :2].min(0)
    extent = boxes[:, 2:].max(0) - corner
    side = np.sqrt(extent.prod() / min(_SQUARES_PER_PLOT * len(boxes), _MAX_SQUARES))
    shape = np.ceil(extent / side).astype(int)
    lows = corner + side * np.indices(shape).reshape(2, -1).T
    # The margin is for points that float32 rounds into the next square.
    squares = shapely.box(*(lows - side / 100).T, *(lows + 1.01 * side).T)
    square, plot = shapely.STRtree(shapely.box(*boxes.T)).query(squares)
    number = np.arange(len(square)) - np.searchsorted(square, square)
    candidates = np.zeros((number.max() + 1, len(squares)), int)  # a needless one does no harm
    candidates[number, square] = plot
    return PlotIndex(
        corner=corner,
        side=side,
        candidates=candidates.reshape(-1, *shape),
        middles=(shapes.middles - origin).T,
        squared_radii=None if shapes.radii is None else shapes.radii**2,
        edges=None if shapes.outlines is None else _edges(shapes.outlines, origin),
    )


def _edges(outlines: np.ndarray, origin: np.ndarray) -> np.ndarray:
    def of(outline: shapely.Geometry) -> np.ndarray:
        rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(outline)))
        return np.vstack([np.hstack([xy[:-1] - origin, xy[1:] - origin]) for xy in rings])

    each = list(map(of, outlines))
    most = max(map(len, each))  # the padding has no length, so no ray crosses it
    return np.moveaxis(np.stack([padded(edges, most) for edges in each]), -1, 0)


@pytree
class Plane:
    """Centres and places that are points of the plane. Places are not confined to the space."""

    habitat: Habitat
    surface: DensitySurface | None
    plot_index: PlotIndex
    inner_points: Float[Leaf, "plots 2"]
    nearest_centers: Float[Leaf, "plots 2"]  # well within the state space

    @property
    def columns(self) -> Leaf:
        """The density formula's columns, centred, at points all over the space."""
        return self.surface.nodes if self.surface else None

    def movement(self, theta: Theta) -> Movement:
        trend = self.surface.trend(theta) if self.surface else None
        return Movement(theta["tau"][0], trend)

    def location(self, centers: Centers) -> Centers:
        return self.habitat.location(centers)

    def log_relative(self, movement: Movement, centers: Centers) -> Array:
        """The density of centres that are in the space, over that of a uniform one."""
        if self.surface is None or movement.trend is None:
            return jnp.zeros(centers.shape[:-1])
        return self.surface.log_relative(self.habitat, movement.trend, centers)

    def propose_centers(self, bits: Array) -> Centers:
        """Uniform centres, from (3, slots) random bits."""
        return self.habitat.propose(bits.T)

    def log_weights(self, movement: Movement, centers: Centers) -> Array:
        """The log density of centres, over that of `propose_centers`."""
        habitat = self.habitat
        inside = self.log_relative(movement, centers) + (habitat.log_cover - habitat.log_area)
        return jnp.where(habitat.contains(centers), inside, -jnp.inf)

    def draw_centers(self, key: Array, movement: Movement, size: Array, slots: int) -> tuple:
        """Centres from their density for the first `size` slots, and whether all could be drawn."""
        return draw_centers(self.habitat, self.surface, movement.trend, key, size, slots)

    def draw_places(self, bits: Array, movement: Movement, centers: Centers) -> tuple[Array, Array]:
        """Places from their prior, (occasions, slots, 2), and the plots that they lie in."""
        x, y = self.location(centers).T[:, None] + movement.tau * _normal(bits)
        return jnp.stack([x, y], -1), self.plot_index.plot_at(x, y)

    def draw_distances(self, bits: Array, movement: Movement, paths: Paths) -> tuple[Array, Array]:
        """As `draw_places`, but each keeps its bearing from the centre, which is far cheaper."""
        home = self.location(paths.centers).T[:, None]
        offsets = jnp.moveaxis(paths.places, -1, 0) - home
        squares = offsets[0] ** 2 + offsets[1] ** 2
        stretch = movement.tau * jnp.sqrt(-2 * elementary.log(unit(bits)) / squares)
        x, y = home + jnp.where(squares > 0, stretch, 0) * offsets
        return jnp.stack([x, y], -1), self.plot_index.plot_at(x, y)

    def log_step(self, movement: Movement, centers: Centers, places: Array) -> Array:
        """The log density of places given centres, up to a constant."""
        return log_half_normal(_squared(places - self.location(centers)), movement.tau)

    def evidence(self, paths: Paths) -> Callable[[Movement], list[Array]]:
        """Terms of the paths' log density. `redraw_centers` must follow any use of them."""
        squares, present = self.squares(paths).sum(), paths.stays > 0
        return lambda movement: [
            *self.log_places(movement.tau, squares, paths.stays.sum()),
            jnp.where(present, self.log_relative(movement, paths.centers), 0),
        ]

    def squares(self, paths: Paths) -> Float[Array, " slots"]:
        """The sum of the squared distances from each centre to its places."""
        each = _squared(paths.places - self.location(paths.centers))
        return jnp.where(paths.available, each, 0).sum(0)

    def log_places(self, tau: Array, squares: Array, number: Array) -> list[Array]:
        """Terms of the log density of so many places, given their sum of `squares`."""
        return [log_half_normal(squares, tau), -2 * number * jnp.log(tau)]

    def redraw_centers(self, bits: Array, movement: Movement, paths: Paths) -> Centers:
        """Propose from the normal that the places imply, widened where centres jump by pixels."""
        count, tau = jnp.maximum(paths.stays, 1), movement.tau
        mean = jnp.where(paths.available[..., None], paths.places, 0).sum(0) / count[:, None]
        variance = tau**2 / count + (self.habitat.least_jump / 3) ** 2
        proposal = mean + (jnp.sqrt(variance) * _normal(bits[:2])).T

        def log_importance(centers: Centers) -> Array:
            fit = count * log_half_normal(_squared(self.location(centers) - mean), tau)
            proposed = log_half_normal(_squared(centers - mean), jnp.sqrt(variance))
            return self.log_weights(movement, centers) + (fit - proposed)

        accept = jnp.log(unit(bits[2])) < log_importance(proposal) - log_importance(paths.centers)
        return jnp.where(accept[:, None], proposal, paths.centers)

    def rank(self, bits: Array, movement: Movement, centers: Centers) -> Array:
        """A random key to sort by, which brings centres within a few tau of each other together.

        It runs along strips a few tau wide, which lie at a random angle.
        """
        angle, (x, y) = 2 * jnp.pi * unit(bits[-1]), centers.T / (_STRIP_TAUS * movement.tau)
        cos, sin = jnp.cos(angle), jnp.sin(angle)
        along = y * cos - x * sin + unit(bits[:-1])
        # No strip is longer than this, so they follow one another.
        length = jnp.abs(self.habitat.axes).sum() * max(self.habitat.index.shape)
        return jnp.floor(x * cos + y * sin) + along / (1 + length / movement.tau)

    def starting_points(self) -> tuple[Array, Array]:
        """For each plot, a centre near it and a place in it."""
        inside = self.habitat.contains(self.inner_points)[:, None]
        return jnp.where(inside, self.inner_points, self.nearest_centers), self.inner_points


def _squared(offsets: Array) -> Array:
    return offsets[..., 0] ** 2 + offsets[..., 1] ** 2


def _normal(bits: Array) -> Array:
    """The lowest bit gives the sign, since float32 has fewer values near 1 than near 0."""
    return jnp.where(bits % 2 == 0, 1, -1) * ndtri(unit(bits) / 2)


def build_plane(problem: PlotProblem, origin: np.ndarray) -> Plane:
    from scipy.spatial import KDTree

    space, shapes = problem.space, problem.shapes
    assert space is not None
    assert shapes is not None
    points, weights, _ = quadrature(space, smooth=False)
    centers, inner = points[weights >= np.median(weights)], shapes.inner_points.reshape(-1, 2)
    return Plane(
        habitat=build_habitat(space, origin),
        surface=build_surface(problem.density, space, origin) if problem.density else None,
        plot_index=build_plot_index(shapes, origin),
        inner_points=inner - origin,
        nearest_centers=centers[KDTree(centers).query(inner)[1]] - origin,
    )


@pytree
class Stream:
    """Centres and places that are the numbers of segments, so that centres can be summed out.

    Its methods are those of `Plane`.
    """

    xy: Float[Leaf, "segments 2"]
    squares: Float[Leaf, "centers places"]  # of the distances
    plot_of: Int[Leaf, " segments"]  # the number of plots, where a segment is none
    segment_of: Int[Leaf, " plots"]
    columns: Float[Leaf, "columns segments"] | None  # of the density's formula, centred

    def movement(self, theta: Theta) -> Movement:
        if self.columns is None:
            return Movement(theta["tau"][0], None)
        beta = theta["beta_density"]
        log_total = jax.nn.logsumexp((self.columns * beta[:, None]).sum(0))
        return Movement(theta["tau"][0], Trend(beta, log_total - np.log(len(self.xy)).item()))

    def location(self, centers: Array) -> Array:
        return self.xy[centers]

    def propose_centers(self, bits: Array) -> Array:
        return below(bits[0], len(self.xy))

    def log_weights(self, movement: Movement, centers: Array) -> Array:
        return self._log_relative(movement)[centers]

    def draw_centers(self, key: Array, movement: Movement, size: Array, slots: int) -> tuple:
        chances = jax.nn.softmax(self._log_relative(movement))
        centers = random.choice(key, len(chances), (slots,), p=chances)
        return centers.astype(jnp.int32), jnp.bool_(True)

    def draw_places(self, bits: Array, movement: Movement, centers: Array) -> tuple[Array, Array]:
        uniform = unit(bits[0])
        rows = jnp.broadcast_to(centers, uniform.shape).ravel()
        places = choose_in_rows(uniform.ravel(), self._kernel(movement), rows)[0]
        places = places.reshape(uniform.shape).astype(jnp.int32)
        return places, self.plot_of[places]

    def log_step(self, movement: Movement, centers: Array, places: Array) -> Array:
        exponent = log_half_normal(self.squares[centers, places], movement.tau)
        return exponent - self._log_totals(movement)[centers]

    def evidence(self, paths: Paths) -> Callable[[Movement], list[Array]]:
        log_joint = self._log_joint(paths)
        return lambda movement: [
            jnp.where(paths.stays > 0, jax.nn.logsumexp(log_joint(movement), axis=1), 0)
        ]

    def redraw_centers(self, bits: Array, movement: Movement, paths: Paths) -> Array:
        """From their exact conditional."""
        log_joint = self._log_joint(paths)(movement)
        weights = jnp.exp(log_joint - log_joint.max(1, keepdims=True))
        slots = jnp.arange(len(weights), dtype=jnp.int32)
        return choose_in_rows(unit(bits[0]), weights, slots)[0].astype(jnp.int32)

    def rank(self, bits: Array, movement: Movement, centers: Array) -> Array:
        away = jnp.sqrt(self.squares[below(bits[-1], len(self.xy))])[centers]
        return away + 2 * movement.tau * unit(bits[:-1])

    def starting_points(self) -> tuple[Array, Array]:
        return self.segment_of, self.segment_of

    def _kernel(self, movement: Movement) -> Float[Array, "centers places"]:
        return jnp.exp(log_half_normal(self.squares, movement.tau))

    def _log_totals(self, movement: Movement) -> Float[Array, " centers"]:
        return jnp.log(self._kernel(movement).sum(1))  # its own segment adds 1, so this is safe

    def _log_relative(self, movement: Movement) -> Float[Array, " centers"]:
        if self.columns is None or movement.trend is None:
            return jnp.zeros(len(self.xy))
        beta, log_mean, _ = movement.trend
        return (self.columns * beta[:, None]).sum(0) - log_mean

    def _log_joint(self, paths: Paths) -> Callable[[Movement], Float[Array, "slots centers"]]:
        """Of each animal's places and each centre that it might have."""
        by_place = self.squares.T

        def add(total: Array, occasion: tuple[Array, Array]) -> tuple[Array, None]:
            places, available = occasion
            return total + available[:, None] * by_place[places], None

        blank = jnp.zeros((len(paths.stays), len(self.xy)))
        squares = lax.scan(add, blank, (paths.places, paths.available))[0]
        return lambda movement: (
            self._log_relative(movement)
            + log_half_normal(squares, movement.tau)
            - paths.stays[:, None] * self._log_totals(movement)
        )


MovementModel = Plane | Stream


def build_stream(problem: PlotProblem, origin: np.ndarray) -> Stream:
    segments, plots, columns = problem.segments, problem.survey.traps, None
    assert segments is not None
    if problem.density:
        matrix = problem.density.design.matrix(segment_frame(segments))
        columns = (matrix - matrix.mean(0)).T
    segment_of = positions(np.array(plots, object), segments.names)
    plot_of = np.full(len(segments.names), len(plots))
    plot_of[segment_of] = np.arange(len(plots))
    squares = np.minimum(segments.distances, _FARTHEST) ** 2
    return Stream(segments.xy - origin, squares, plot_of, segment_of, columns)
