"""Movement in the plane: each occasion's place is normal about the centre."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jaxtyping import Float

from jscr.models.density import Surface, build_surface
from jscr.models.habitat import Centers, Habitat, build_habitat
from jscr.models.parameters import Theta
from jscr.models.plots.atlas import Atlas, build_atlas
from jscr.models.plots.movement import Movement
from jscr.models.pytrees import Leaf, pytree
from jscr.models.simulation_centers import draw_centers
from jscr.problem.plots.problem import PlotProblem
from jscr.space import quadrature
from jscr_kernels.draws import unit
from jscr_kernels.paths import Paths

_STRIP_TAUS = 3


@pytree
class Plane:
    """A `Ground`. Places are not confined to the state space."""

    habitat: Habitat
    surface: Surface | None
    atlas: Atlas
    inner_points: Float[Leaf, "plots 2"]
    nearest_homes: Float[Leaf, "plots 2"]  # well within the state space

    @property
    def columns(self) -> Leaf:
        return self.surface.nodes if self.surface else None

    def movement(self, theta: Theta) -> Movement:
        trend = self.surface.trend(theta[self.surface.coefficients]) if self.surface else None
        return Movement(theta["tau"][0], trend)

    def location(self, centers: Centers) -> Centers:
        return self.habitat.location(centers)

    def log_relative(self, movement: Movement, centers: Centers) -> Array:
        """The density of centres that are in the space, over that of a uniform one."""
        if self.surface is None or movement.trend is None:
            return jnp.zeros(centers.shape[:-1])
        return self.surface.log_relative(self.habitat, movement.trend, centers)

    def propose_centers(self, bits: Array) -> Centers:
        return self.habitat.propose(bits.T)

    def log_weights(self, movement: Movement, centers: Centers) -> Array:
        habitat = self.habitat
        inside = self.log_relative(movement, centers) + (habitat.log_cover - habitat.log_area)
        return jnp.where(habitat.contains(centers), inside, -jnp.inf)

    def draw_centers(self, key: Array, movement: Movement, size: Array, slots: int) -> tuple:
        return draw_centers(self.habitat, self.surface, movement.trend, key, size, slots)

    def draw_places(self, bits: Array, movement: Movement, centers: Centers) -> tuple[Array, Array]:
        x, y = self.location(centers).T[:, None] + movement.tau * _normal(bits)
        return jnp.stack([x, y], -1), self.atlas.plot_at(x, y)

    def log_step(self, movement: Movement, centers: Centers, places: Array) -> Array:
        return _squared(places - self.location(centers)) * (-0.5 / movement.tau**2)

    def evidence(self, paths: Paths) -> Callable[[Movement], list[Array]]:
        each = _squared(paths.places - self.location(paths.centers))
        squares, present = jnp.where(paths.available, each, 0).sum(), paths.stays > 0
        return lambda movement: [
            squares * (-0.5 / movement.tau**2),
            -2 * paths.stays.sum() * jnp.log(movement.tau),
            jnp.where(present, self.log_relative(movement, paths.centers), 0),
        ]

    def redraw_centers(self, bits: Array, movement: Movement, paths: Paths) -> Centers:
        """Propose from the normal that the places imply, widened where centres jump by pixels."""
        count, tau = jnp.maximum(paths.stays, 1), movement.tau
        mean = jnp.where(paths.available[..., None], paths.places, 0).sum(0) / count[:, None]
        variance = tau**2 / count + (self.habitat.least_jump / 3) ** 2
        proposal = mean + (jnp.sqrt(variance) * _normal(bits[:2])).T

        def log_importance(centers: Centers) -> Array:
            fit = _squared(self.location(centers) - mean) * (-0.5 * count / tau**2)
            proposed = _squared(centers - mean) * (-0.5 / variance)
            return self.log_weights(movement, centers) + (fit - proposed)

        accept = jnp.log(unit(bits[2])) < log_importance(proposal) - log_importance(paths.centers)
        return jnp.where(accept[:, None], proposal, paths.centers)

    def rank(self, bits: Array, movement: Movement, centers: Centers) -> Array:
        """Along strips a few tau wide, which lie at a random angle."""
        angle, (x, y) = 2 * jnp.pi * unit(bits[-1]), centers.T / (_STRIP_TAUS * movement.tau)
        cos, sin = jnp.cos(angle), jnp.sin(angle)
        along = y * cos - x * sin + unit(bits[:-1])
        # No strip is longer than this, so they follow one another.
        length = jnp.abs(self.habitat.axes).sum() * max(self.habitat.index.shape)
        return jnp.floor(x * cos + y * sin) + along / (1 + length / movement.tau)

    def footholds(self) -> tuple[Array, Array]:
        inside = self.habitat.contains(self.inner_points)[:, None]
        return jnp.where(inside, self.inner_points, self.nearest_homes), self.inner_points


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
    homes, inner = points[weights >= np.median(weights)], shapes.inner_points.reshape(-1, 2)
    return Plane(
        habitat=build_habitat(space, origin),
        surface=build_surface(problem.density, space, origin) if problem.density else None,
        atlas=build_atlas(shapes, origin),
        inner_points=inner - origin,
        nearest_homes=homes[KDTree(homes).query(inner)[1]] - origin,
    )
