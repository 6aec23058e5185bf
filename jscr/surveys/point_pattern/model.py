"""Observed points as a binomial point process: its sampler, its likelihood and its simulator."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float

from jscr.components.arrays import Leaf
from jscr.components.density import DensitySurface, build_surface, draw_centers
from jscr.components.habitat import Centers, Habitat, build_habitat
from jscr.components.layout import Layout, Position, Theta
from jscr.components.pytrees import on_device, pytree, static
from jscr.config import Config
from jscr.data import Survey
from jscr.mcmc.continuous import Block, BlockSampler
from jscr.mcmc.log_density import LogDensity
from jscr.mcmc.sampler import Adaptation, Draw, Iteration
from jscr.mcmc.tuning import Tuning
from jscr.mle.optimize import Likelihood, Search
from jscr.problem.problem import Plan
from jscr.simulation.fixed_shape import FixedShapeSimulator, SimulatedData
from jscr.simulation.truth import Sizes
from jscr.surveys.point_pattern.problem import PointProblem, blank_point_problem

_STANDARD_ERRORS = 5  # between the starts
_SPREAD = 0.5  # of the starts of a Gaussian process, in the unconstrained coordinates


@pytree
class PointModel:
    habitat: Habitat
    surface: DensitySurface
    points: Float[Leaf, "points 2"]
    mean_columns: Float[Leaf, " columns"]  # over the points: all that the likelihood needs of them
    mean_sines: Leaf  # the same of a Gaussian process's products, (k, k), if it has one
    layout: Layout = static()

    def log_likelihood(self, theta: Theta) -> Array:
        """Over that of points that are spread evenly."""
        coefficients, log_mean, weights = self.surface.trend(theta)
        mean = (self.mean_columns * coefficients).sum()
        mean = mean if weights is None else mean + (self.mean_sines * weights).sum()
        return len(self.points) * (mean - log_mean)

    def with_data(self, points: Centers) -> "PointModel":
        columns = self.surface.columns_at(self.habitat, points)
        sines = _mean_products(self.surface.sines_at(self.habitat, points))
        return replace(self, points=points, mean_columns=columns.mean(0), mean_sines=sines)

    def simulate(self, key: Array, theta: Theta, size: Array) -> SimulatedData:
        trend, slots = self.surface.trend(theta), len(self.points)
        points, valid = draw_centers(self.habitat, self.surface, trend, key, size, slots)
        return SimulatedData(points, size, self.habitat.location(points), valid)


def _mean_products(sines: Leaf) -> Leaf:
    return None if sines is None else (sines[:, 0, :, None] * sines[:, 1, None, :]).mean(0)


def build_point_model(problem: PointProblem) -> PointModel:
    origin = problem.origin
    surface = build_surface(problem.density, problem.space, origin)
    return PointModel(
        habitat=build_habitat(problem.space, origin),
        surface=surface,
        points=problem.survey.xy - origin,
        mean_columns=problem.density.design.matrix(problem.covariates()).mean(0) - surface.means,
        mean_sines=_mean_products(problem.density.sines(problem.places())),
        layout=Layout((*problem.parameters, *problem.deviates), ()),
    )


class PointChain(NamedTuple):
    position: Position
    tuning: Tuning


@pytree
class PointSampler(BlockSampler):
    model: PointModel

    def start(self, key: Array) -> PointChain:
        return PointChain(*self._first_position(key))

    def sweep(self, key: Array, chain: PointChain, iteration: Iteration) -> PointChain:
        block = Block(self.walked, lambda theta: [self.model.log_likelihood(theta)])
        position, reports = self._update_position(key, [block], chain, iteration)
        return PointChain(position, chain.tuning.observe(reports, iteration.adapting))

    def draw(self, chain: PointChain) -> Draw:
        points = self.model.points
        return Draw(
            theta=self.model.layout.constrain(chain.position),
            marked=jnp.int32(0),
            unmarked=jnp.int32(len(points)),
            locations=points,
            present=jnp.ones(len(points), bool),
            classes=jnp.zeros(len(points), jnp.int16),
        )


def build_point_sampler(
    problem: PointProblem, plan: Plan, fuse: bool
) -> tuple[PointSampler, Adaptation]:
    model = build_point_model(problem)
    spread = _STANDARD_ERRORS * _standard_errors(problem, model)
    spread = np.pad(spread, (0, model.layout.size - len(spread)), constant_values=_SPREAD)
    return PointSampler(
        model, problem.density.typical_values(), spread, plan.continuous, fuse
    ), Adaptation()


@pytree
class PointLikelihood(Likelihood):
    model: PointModel
    log_even: Leaf  # of points that are spread evenly

    @property
    def layout(self) -> Layout:
        return self.model.layout

    def log_likelihood(self, position: Array) -> Array:
        return self.log_even + self.model.log_likelihood(self.layout.constrain(position))

    def expected_size(self, position: Array) -> Array:
        return jnp.asarray(1.0 * len(self.model.points))


def likelihood_search(problem: PointProblem) -> Search:
    model, log_even = build_point_model(problem), -problem.M * math.log(problem.space.area)
    likelihood = PointLikelihood(model, log_even)
    return Search(likelihood, np.zeros(model.layout.size), _standard_errors(problem, model))


class PointLogDensity(LogDensity):
    """The points are data, so there are no slots."""

    def __init__(self, problem: PointProblem) -> None:
        super().__init__(problem)
        self._model = on_device(build_point_model(problem))
        theta = problem.density.typical_values()
        self.initial = self._point(theta, jnp.zeros(0, bool), jnp.zeros((0, 2)), jnp.zeros(0, int))

    def _terms(
        self, theta: Theta, z: Array, centers: Array, classes: Array
    ) -> tuple[Array, list[Array]]:
        return jnp.zeros(0), [self._model.log_likelihood(theta)]


class PointSimulator(FixedShapeSimulator):
    survey_keys = ("model.observation", "space.")
    build_model = staticmethod(build_point_model)
    build_sampler = staticmethod(build_point_sampler)

    def blank_problem(self, config: Config) -> PointProblem:
        return blank_point_problem(config)

    def bounded(self, problem: PointProblem, sizes: Sizes) -> tuple[PointProblem, Sizes]:
        points = problem.survey.xy.repeat(sizes.most_animals, 0)
        return problem.with_points(points), replace(sizes, M=len(points))

    def refitted(self, fit: Config, true: PointProblem) -> PointProblem:
        return blank_point_problem(fit).with_points(true.survey.xy)

    def recorded(self, problem: PointProblem, data: np.ndarray, centers: np.ndarray) -> Survey:
        return problem.with_points(centers).survey

    def sections(self, problem: PointProblem, survey: Survey) -> dict[str, Any]:
        return {"data": {"points": pd.DataFrame(survey.xy, columns=["x", "y"])}}


def _standard_errors(problem: PointProblem, model: PointModel) -> np.ndarray:
    """A guess at those of the free coefficients, which stays small however few the points are."""
    variances = model.surface.nodes**2 @ np.exp(model.surface.log_weights)
    coefficients = problem.density.coefficients
    free = np.array([x.fixed is None for x in coefficients.priors] if coefficients else [], bool)
    return 1 / np.sqrt((problem.M + _STANDARD_ERRORS**2) * variances[free])
