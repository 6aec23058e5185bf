"""Observed points, as a binomial point process. Coordinates are from `origin_of(problem)`."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jscr.models.density import Surface, build_surface
from jscr.models.habitat import Centers, Habitat, build_habitat
from jscr.models.model import origin_of
from jscr.models.parameters import Layout, Theta
from jscr.models.pytrees import Leaf, pytree, static
from jscr.models.simulation_centers import Scattered, draw_centers
from jscr.models.values import Trend
from jscr.problem.points import PointProblem


@pytree
class PointModel:
    habitat: Habitat
    surface: Surface
    points: Float[Leaf, "points 2"]
    mean_columns: Float[Leaf, " columns"]  # over the points: all that the likelihood needs of them
    layout: Layout = static()

    def trend(self, theta: Theta) -> Trend:
        return self.surface.trend(theta[self.surface.coefficients])

    def log_likelihood(self, theta: Theta) -> Array:
        """Over that of points that are spread evenly."""
        coefficients, log_mean = self.trend(theta)
        return len(self.points) * ((self.mean_columns * coefficients).sum() - log_mean)

    def with_data(self, points: Centers) -> "PointModel":
        columns = self.surface.columns_at(self.habitat, points)
        return replace(self, points=points, mean_columns=columns.mean(0))


def scatter_points(model: PointModel, theta: Theta, size: Array, key: Array) -> Scattered:
    habitat, slots = model.habitat, len(model.points)
    points, complete = draw_centers(
        habitat, model.surface, model.trend(theta), key, jnp.asarray(size), slots
    )
    return Scattered(points, habitat.location(points), complete)


def build_point_model(problem: PointProblem) -> PointModel:
    origin = origin_of(problem)
    surface = build_surface(problem.density, problem.space, origin)
    return PointModel(
        habitat=build_habitat(problem.space, origin),
        surface=surface,
        points=problem.survey.xy - origin,
        mean_columns=problem.columns().mean(0) - surface.means,
        layout=Layout(problem.parameters, ()),
    )
