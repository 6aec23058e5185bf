"""A replicate of a survey of plots or of points, whose data have the same shape every time."""

import jax.numpy as jnp
from jax import Array, random

from jscr.inference.plain import PlainSampler
from jscr.inference.traced_fit import Fitted, Schedule
from jscr.models.plots.model import PlotModel, build_plot_model
from jscr.models.plots.plane import Plane
from jscr.models.plots.simulation import scatter_in_plots
from jscr.models.points import PointModel, build_point_model, scatter_points
from jscr.models.pytrees import Leaf, pytree, static
from jscr.models.simulation_centers import Scattered
from jscr.models.simulation_truth import Recipe, Truth, draw_truth
from jscr.problem.plots.problem import PlotProblem
from jscr.study.plain_setting import PlainProblem
from jscr.study.scenario import replicate_key
from jscr.study.trial import Simulation, fit_replicate


def true_model(problem: PlainProblem) -> PlotModel | PointModel:
    return (
        build_plot_model(problem)
        if isinstance(problem, PlotProblem)
        else build_point_model(problem)
    )


def scatter(model: PlotModel | PointModel, recipe: Recipe, key: Array) -> tuple[Truth, Scattered]:
    for_truth, for_survey = random.split(key)
    truth = draw_truth(recipe, for_truth)
    if isinstance(model, PlotModel):
        return truth, scatter_in_plots(model, truth.theta, truth.size, for_survey)
    return truth, scatter_points(model, truth.theta, truth.size, for_survey)


@pytree
class PlainTrial:
    """As `Trial`."""

    seed: Leaf
    model: PlotModel | PointModel  # the true one
    recipe: Recipe
    sampler: PlainSampler
    schedule: Schedule = static()
    same_space: bool = static()

    def run(self, number: Array, batched: bool) -> tuple[Simulation, Fitted]:
        key = replicate_key(self.seed, number)
        truth, survey = scatter(self.model, self.recipe, key)
        model, within, available = (
            self.sampler.model.with_data(survey.data),
            truth.size,
            survey.available,
        )
        if not self.same_space and isinstance(model.ground, Plane):
            real = jnp.arange(len(survey.locations)) < truth.size
            within = (real & model.ground.habitat.contains(survey.locations)).sum(dtype=jnp.int32)
            available = None
        records = survey.data.sum() if isinstance(model, PlotModel) else truth.size
        simulation = Simulation(truth, within, records, survey.complete, jnp.array(True), available)
        sampler = self.sampler.with_model(model)
        return simulation, fit_replicate(sampler, None, key, self.schedule, batched)
