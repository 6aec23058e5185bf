"""From a problem to its maximum, on a grid that is halved until that changes nothing."""

import math
import time
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jscr.faults import refusal
from jscr.inference.guesses import guess
from jscr.inference.placement import place
from jscr.inference.points import build_point_sampler
from jscr.ml.climbing import Summit, climb
from jscr.ml.histories import Histories, build_histories
from jscr.ml.posing import Posed
from jscr.models.model import build_model
from jscr.models.parameters import Layout
from jscr.models.points import PointModel
from jscr.models.pytrees import on_device
from jscr.problem.points import PointProblem
from jscr.problem.problem import Problem

_MIN_NODES, _MAX_NODES = 1_000, 1_000_000
_FIRST_STEP = 0.5  # between nodes, in sigmas
# Halving has changed nothing if it moves no estimate, and not the log-likelihood, by more.
_SAME_ESTIMATE, _SAME_HEIGHT = 0.01, 0.01  # the first is in standard errors


@dataclass(frozen=True)
class Maximum:
    problem: Posed
    layout: Layout
    summit: Summit  # of the layout's coordinates; and then, at traps, the log of the mean of N
    device: str
    nodes: int | None = None  # that the centres were summed over
    grid_settled: bool = True
    out_of_time: bool = False  # before the peak was reached, or the grid was checked


def maximize(problem: Posed) -> Maximum:
    deadline = time.perf_counter() + (problem.config.sampler.max_seconds or math.inf)
    with problem.config.locating():
        placement = place(problem.config.sampler)
        if placement.platform == "tpu":
            fault = "Maximum likelihood needs float64, and a TPU has none."
            raise refusal("[sampler] device", fault, 'Set device = "cpu".')
    with jax.enable_x64(True), jax.default_device(placement.devices[0]):
        if isinstance(problem, PointProblem):
            return _of_points(problem, placement.platform, deadline)
        return _of_histories(problem, placement.platform, deadline)


def _of_points(problem: PointProblem, device: str, deadline: float) -> Maximum:
    sampler = build_point_sampler(problem, "nuts", fuse=False)
    layout, even = sampler.model.layout, -problem.M * math.log(problem.space.area)

    def height(model: PointModel, position: Array) -> Array:
        return even + model.log_likelihood(layout.constrain(position))

    summit = climb(
        height, on_device(sampler.model), np.zeros(layout.size), sampler.spread / 5, deadline
    )
    return Maximum(problem, layout, summit, device, out_of_time=summit.out_of_time)


def _of_histories(problem: Problem, device: str, deadline: float) -> Maximum:
    model = build_model(problem, integrate_psi=False, list_sightings=False)
    layout, guesses, space = model.layout, guess(problem, model), problem.space

    def height(histories: Histories, position: Array) -> Array:
        return histories.log_likelihood(layout.constrain(position[:-1]), jnp.exp(position[-1]))

    wanted = space.area / (_FIRST_STEP * float(guesses.sigma)) ** 2
    nodes = int(np.clip(wanted, _MIN_NODES, _MAX_NODES / 4))
    histories, theta = on_device((build_histories(problem, model, nodes), guesses.theta))
    start, nudged = (np.asarray(layout.unconstrain(x)) for x in (theta, guesses.nudged))
    scale = np.append(np.abs(nudged - start), 1) / math.sqrt(histories.animals)
    expected = jax.jit(Histories.moment_estimate)(histories, theta)
    summit, settled = (
        climb(height, histories, np.append(start, np.log(expected)), scale, deadline),
        space.categorical,
    )
    while not settled and 4 * nodes <= _MAX_NODES and np.isfinite(summit.covariance).all():
        if time.perf_counter() > deadline:
            return Maximum(problem, layout, summit, device, histories.node_count, False, True)
        nodes, coarser = 4 * nodes, summit
        histories, errors = (
            on_device(build_histories(problem, model, nodes)),
            np.diag(coarser.covariance) ** 0.5,
        )
        summit = climb(height, histories, coarser.position, errors, deadline)
        moved = np.abs((summit.position - coarser.position) / errors).max()
        settled = moved < _SAME_ESTIMATE and abs(summit.height - coarser.height) < _SAME_HEIGHT
    nodes = histories.node_count
    return Maximum(problem, layout, summit, device, nodes, bool(settled), summit.out_of_time)
