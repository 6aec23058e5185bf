"""The likelihood of identified animals' histories, with N Poisson and the centres summed out."""

import math
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jscr.components.arrays import Leaf
from jscr.components.layout import Layout, Theta
from jscr.components.pytrees import on_device, pytree
from jscr.mle.optimize import Likelihood, Search, compiled
from jscr.surveys.traps.integrated.grid import Grid, build_grid
from jscr.surveys.traps.integrated.marginal import detected_cohort, log_poisson_size, sum_out
from jscr.surveys.traps.model.histories import log_constants
from jscr.surveys.traps.model.model import TrapModel, build_model
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sampler.start import guess
from jscr.surveys.traps.spacing import MAX_NODES, WIDENING, Spacing


@pytree
class TrapLikelihood(Likelihood):
    """Unless the model has D0, the last coordinate of a position is the log of the mean of N."""

    model: TrapModel
    grid: Grid
    animals: Leaf
    constant: Leaf  # the terms that hold no parameter, so that AIC compares observation models too

    @property
    def layout(self) -> Layout:
        return self.model.layout

    @property
    def nodes(self) -> int:
        return self.grid.nodes

    def log_likelihood(self, position: Array) -> Array:
        found = sum_out(self.model, self.grid, self.layout.constrain(position))
        poisson = log_poisson_size(self.animals, self._log_mean(position), found.detection)
        return self.constant + poisson + found.histories.sum() + found.collars

    def expected_size(self, position: Array) -> Array:
        return jnp.exp(self._log_mean(position))

    def _log_mean(self, position: Array) -> Array:
        if self.model.poisson is None:
            return position[-1]
        theta = self.layout.constrain(position)
        return self.model.poisson.log_mean_at(theta, self.grid.log_density(theta)[1])

    def moment_estimate(self, theta: Theta) -> Array:
        """The mean of N that is best for these parameters."""
        return self.animals / sum_out(self.model, self.grid, theta).detection


def likelihood_search(problem: TrapProblem) -> Search:
    """From the samplers' guesses, on a grid whose step is then halved again and again."""
    model = build_model(problem, integrate_psi=False, list_sightings=False)
    layout, guesses = model.layout, guess(problem, model)
    spacing = problem.grid_plan.spacing(guesses.sigma, 2 * guesses.sigma)
    likelihood = build_likelihood(problem, model, spacing)
    placed, theta = on_device((likelihood, guesses.theta))
    start, nudged = (np.asarray(layout.unconstrain(x)) for x in (theta, guesses.nudged))
    scale = np.abs(nudged - start)
    if model.poisson is None:
        size = compiled(TrapLikelihood.moment_estimate)(placed, theta)
        start, scale = np.append(start, np.log(size)), np.append(scale, 1)
    scale = scale / math.sqrt(likelihood.animals)
    return Search(likelihood, start, scale, partial(_finer, problem, model, spacing.max_sigma))


def build_likelihood(problem: TrapProblem, model: TrapModel, spacing: Spacing) -> TrapLikelihood:
    grid = build_grid(problem, spacing, detected_cohort(model).slots)
    constants = log_constants(problem, model.detection)
    constant = float(constants.sum() - math.lgamma(len(constants) + 1))
    return TrapLikelihood(model, grid, len(constants), constant)


def _finer(
    problem: TrapProblem,
    model: TrapModel,
    first_max_sigma: float,
    likelihood: TrapLikelihood,
    position: np.ndarray,
) -> TrapLikelihood | None:
    grid = likelihood.grid
    if grid.is_exact:
        return likelihood
    theta = model.layout.constrain(jnp.asarray(position))
    sigma = WIDENING * float(on_device(model.detection.sigma)(theta).max())
    if grid.step is None and sigma <= first_max_sigma:
        return likelihood
    if grid.step is not None and 4 * grid.nodes > MAX_NODES:
        return None
    return build_likelihood(problem, model, Spacing((grid.step or 0) / 2, sigma))
