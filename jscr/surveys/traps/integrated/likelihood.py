"""The likelihood of identified animals' histories, with N Poisson and the centres summed out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jscr.components.arrays import Leaf
from jscr.components.layout import Layout, Theta
from jscr.components.pytrees import on_device, pytree, static
from jscr.components.stacks import Stacks
from jscr.mle.optimize import Likelihood, Search, compiled
from jscr.surveys.traps.integrated.building import grid_shapes
from jscr.surveys.traps.integrated.grid import Grid, build_grid, stacked_grids
from jscr.surveys.traps.integrated.marginal import detected_cohort, log_poisson_size, sum_out
from jscr.surveys.traps.model.detection import build_detection
from jscr.surveys.traps.model.histories import log_constants
from jscr.surveys.traps.model.model import TrapModel, build_model
from jscr.surveys.traps.model.stacking import in_each_session, shared_layout, stack_sessions
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sampler.start import guess, joined_guesses, with_shared
from jscr.surveys.traps.sessions import SessionsProblem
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
        return self.given(self.layout.constrain(position), self._log_mean(position))

    def expected_size(self, position: Array) -> Array:
        return jnp.exp(self._log_mean(position))

    def given(self, theta: Theta, log_mean: Array) -> Array:
        found = sum_out(self.model, self.grid, theta)
        poisson = log_poisson_size(self.animals, log_mean, found.detection)
        return self.constant + poisson + found.histories.sum() + found.collars

    def log_poisson_mean(self, theta: Theta) -> Array:
        assert self.model.poisson is not None
        return self.model.poisson.log_mean_at(theta, self.grid.log_density(theta)[1])

    def _log_mean(self, position: Array) -> Array:
        if self.model.poisson is None:
            return position[-1]
        return self.log_poisson_mean(self.layout.constrain(position))

    def moment_estimate(self, theta: Theta) -> Array:
        """The mean of N that is best for these parameters."""
        return self.animals / sum_out(self.model, self.grid, theta).detection


@pytree
class SessionsLikelihood(Likelihood):
    """The product of the sessions' likelihoods. Each has a D0, its own or a shared one."""

    sessions: Stacks[TrapLikelihood]
    joint: Layout = static()
    own: tuple[str, ...] = static()  # the parameters with an entry for each session

    @property
    def layout(self) -> Layout:
        return self.joint

    @property
    def nodes(self) -> int:
        return max(part.nodes for part in self.sessions.parts)

    def log_likelihood(self, position: Array) -> Array:
        def own(session: TrapLikelihood, theta: Theta) -> Array:
            return session.given(theta, session.log_poisson_mean(theta))

        return self._each(own, position).sum()

    def expected_size(self, position: Array) -> Array:
        return jnp.exp(self._each(TrapLikelihood.log_poisson_mean, position))

    def _each(self, function: Callable[[TrapLikelihood, Theta], Array], position: Array) -> Array:
        theta = self.joint.constrain(position)
        return in_each_session(self.sessions, function, theta, self.own).gathered()


def likelihood_search(problem: TrapProblem | SessionsProblem) -> Search:
    """From the samplers' guesses, on a grid whose step is then halved again and again."""
    models = [build_model(x, integrate_psi=False, list_sightings=False) for x in problem.parts]
    each = list(map(guess, problem.parts, models))
    build: Callable[[Spacing], TrapLikelihood | SessionsLikelihood]
    if isinstance(problem, TrapProblem):
        build, guesses = partial(build_likelihood, problem, models[0]), each[0]
    else:
        stacks = stack_sessions(models, False, grid_shapes(problem))
        each = with_shared(each, problem.richest_at, shared_layout(problem).names)
        each = [replace(own, marked=None) for own in each]
        guesses = joined_guesses(jax.tree.map(lambda *x: np.stack(x), *each), problem.by_session)
        build = partial(_of_sessions, problem, stacks)
    sigma = max(own.sigma for own in each)
    spacing = problem.grid_plan.spacing(sigma, 2 * sigma)
    likelihood = build(spacing)
    layout, theta = likelihood.layout, on_device(guesses.theta)
    start, nudged = (np.asarray(layout.unconstrain(x)) for x in (theta, guesses.nudged))
    scale = np.abs(nudged - start)
    if problem.D0 is None:
        size = compiled(TrapLikelihood.moment_estimate)(on_device(likelihood), theta)
        start, scale = np.append(start, np.log(size)), np.append(scale, 1)
    scale = scale / math.sqrt(sum(len(x.survey.individuals) for x in problem.parts))
    return Search(likelihood, start, scale, partial(_finer, models, build, spacing.max_sigma))


def build_likelihood(problem: TrapProblem, model: TrapModel, spacing: Spacing) -> TrapLikelihood:
    grid = build_grid(problem, spacing, detected_cohort(model).slots)
    return TrapLikelihood(model, grid, *_constants(problem))


def _of_sessions(
    problem: SessionsProblem, models: Stacks[TrapModel], spacing: Spacing
) -> SessionsLikelihood:
    grids, constants = stacked_grids(problem.parts, spacing, models), map(_constants, problem.parts)
    own = map(models.spread, np.transpose(list(constants)))
    layout = Layout(problem.parameters, problem.classes.factors)
    return SessionsLikelihood(models.each(TrapLikelihood, grids, *own), layout, problem.by_session)


def _constants(problem: TrapProblem) -> tuple[int, float]:
    """The number of animals, and the terms that hold no parameter."""
    constants = log_constants(problem, build_detection(problem, problem.origin)[0])
    return len(constants), float(constants.sum() - math.lgamma(len(constants) + 1))


def _finer(
    models: Sequence[TrapModel],
    build: Callable[[Spacing], Likelihood],
    first_max_sigma: float,
    likelihood: TrapLikelihood | SessionsLikelihood,
    position: np.ndarray,
) -> Likelihood | None:
    parts = (likelihood,) if isinstance(likelihood, TrapLikelihood) else likelihood.sessions.parts
    if all(part.grid.is_exact for part in parts):
        return likelihood
    theta = likelihood.layout.constrain(jnp.asarray(position))
    sigma = WIDENING * max(float(on_device(x.detection.sigma)(theta).max()) for x in models)
    step = max(part.grid.step or 0 for part in parts)
    if not step and sigma <= first_max_sigma:
        return likelihood
    if step and 4 * likelihood.nodes > MAX_NODES:
        return None
    return build(Spacing(step / 2, sigma))
