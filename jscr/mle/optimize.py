"""Maximizing a likelihood by L-BFGS, on a grid of centres that is refined until it settles."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jscr.components.layout import Layout
from jscr.components.pytrees import on_device
from jscr.faults import refusal
from jscr.mcmc.devices import computing_on, place
from jscr.mcmc.launch_model import accelerator_pays
from jscr.problem.problem import Problem
from jscr_kernels.compiling import compiler_options

_MAX_STEPS = 300
_FLAT_SLOPE = 1e-5  # in coordinates that are scaled to about a standard error
_STEP = 1e-4  # for the curvature, in the same
# Halving has changed nothing if it moves no estimate, and not the log-likelihood, by more.
_SAME_ESTIMATE, _SAME_LOG_LIKELIHOOD = 0.01, 0.01  # the first is in standard errors


class Optimum(NamedTuple):
    """Where L-BFGS stopped.

    Attributes:
        position: The unconstrained coordinates, (coordinates,).
        log_likelihood: Its value there.
        covariance: The inverse of the observed information, (coordinates, coordinates). It is NaN
            unless that is positive definite.
        steps: The number of iterations.
        reached: Whether a Newton step would gain less than 1e-4 in log-likelihood.
        out_of_time: Whether the deadline ended the search before that.
    """

    position: np.ndarray
    log_likelihood: float
    covariance: np.ndarray
    steps: int
    reached: bool
    out_of_time: bool


class Likelihood(ABC):
    """A model's log-likelihood, as a pytree whose leaves are the data.

    A position holds the coordinates of `layout`, and then any others that the likelihood has.
    """

    @property
    @abstractmethod
    def layout(self) -> Layout: ...

    @property
    def nodes(self) -> int | None:
        """The number of them that the centres are summed over."""
        return None

    @abstractmethod
    def log_likelihood(self, position: Array) -> Array:
        """log L at a position, (coordinates,), with every constant. It must be differentiable."""

    @abstractmethod
    def expected_size(self, position: Array) -> Array:
        """The mean of N, or of each session's."""


def compiled(function: Callable) -> Callable:
    """Jitted as a sweep is. Under its own options, XLA's CPU code is slower, and has been wrong."""
    options = compiler_options(jnp.zeros(()).devices().pop().platform, spare_cores=True)
    return jax.jit(function, compiler_options=options)


def find_optimum(
    likelihood: Likelihood, start: np.ndarray, scale: np.ndarray, deadline: float
) -> Optimum:
    """Maximize a likelihood by Optax's L-BFGS, with a backtracking line search.

    The search is over u, where position = start + scale * u. The observed information is from
    central differences of the exact gradient.

    Args:
        likelihood: What is maximized.
        start: The first position, (coordinates,).
        scale: A guess at each coordinate's standard error, (coordinates,).
        deadline: A reading of `time.perf_counter`, after which no step but the first begins.

    Returns:
        The optimum, with its covariance and whether it was reached.
    """

    def loss(data: Any, shift: Array) -> Array:
        return -data.log_likelihood(start + scale * shift)

    data = on_device(likelihood)

    # A line search that needs no slopes keeps the compiled step small.
    search = optax.scale_by_backtracking_linesearch(40, increase_factor=4)
    optimizer = optax.lbfgs(linesearch=search)
    with_slope = compiled(jax.value_and_grad(loss, 1))

    @compiled
    def step(data: Any, shift: Array, state: Any, value: Array, slope: Array) -> tuple[Array, Any]:
        change, state = optimizer.update(
            slope, state, shift, value=value, grad=slope, value_fn=lambda at: loss(data, at)
        )
        return shift + change, state

    shift: Any = np.zeros(len(start))
    state, steps, last = optimizer.init(shift), 0, np.inf
    value, slope = with_slope(data, shift)
    out_of_time = False
    while steps < _MAX_STEPS and value < last and np.abs(slope).max(initial=0) > _FLAT_SLOPE:
        if out_of_time := steps > 0 and time.perf_counter() > deadline:
            break
        shift, state = step(data, shift, state, value, slope)
        steps, last, (value, slope) = steps + 1, value, with_slope(data, shift)

    # Differences of exact slopes are good to eight digits, and need no second compilation.
    nudges = _STEP * np.eye(len(start))
    rows = [with_slope(data, shift + x)[1] - with_slope(data, shift - x)[1] for x in nudges]
    curvature = np.reshape(rows, nudges.shape) / (2 * _STEP)
    covariance = _inverse((curvature + curvature.T) / 2)
    left_to_gain = np.asarray(slope) @ np.nan_to_num(covariance) @ np.asarray(slope) / 2
    reached = bool(np.isfinite(value) and steps < _MAX_STEPS and left_to_gain < 1e-4)
    position = start + scale * np.asarray(shift)
    covariance *= np.outer(scale, scale)
    return Optimum(position, -float(value), covariance, steps, reached, out_of_time and not reached)


def _inverse(curvature: np.ndarray) -> np.ndarray:
    if np.isfinite(curvature).all() and (np.linalg.eigvalsh(curvature) > 1e-9).all():
        return np.linalg.inv(curvature)
    return np.full(curvature.shape, np.nan)


class Search(NamedTuple):
    """Where the search for a maximum begins."""

    likelihood: Likelihood
    start: np.ndarray
    scale: np.ndarray  # a guess at each coordinate's standard error
    # From a likelihood and its peak, the same on a finer grid. It returns the likelihood itself
    # where the grid is exact, and None where it can be no finer.
    finer: Callable[[Any, np.ndarray], Likelihood | None] = lambda likelihood, _: likelihood


@dataclass(frozen=True)
class Maximum:
    """The end of a search."""

    problem: Problem
    likelihood: Likelihood
    optimum: Optimum
    device: str
    grid_settled: bool
    out_of_time: bool  # before the peak was reached, or the grid was checked


def maximize(problem: Problem, begin: Callable[[Any], Search]) -> Maximum:
    """Find the maximum in float64, and again on finer grids of centres until it settles.

    It has settled when a refinement moves no estimate by 0.01 of its standard error, and the
    log-likelihood by less than 0.01.

    Args:
        problem: What is fitted. Its config gives the device and `max_seconds`.
        begin: From the problem to its first likelihood, its start and its finer grids.

    Returns:
        The last optimum, and the likelihood on the grid that gave it.

    Raises:
        InputError: If the device is absent, or is a TPU, which has no float64.
    """
    deadline = time.perf_counter() + (problem.config.sampler.max_seconds or math.inf)
    with problem.config.locating():
        settings = problem.config.sampler.model_copy(update={"vectorize": None})
        placement = place(settings, accelerator_pays(problem) and jax.default_backend() != "tpu")
        if placement.platform == "tpu":
            fault = "Maximum likelihood needs float64, and a TPU has none."
            raise refusal("[sampler] device", fault, 'Set device = "cpu".')
    with computing_on(placement.devices[0], "float64"):
        likelihood, start, scale, finer = begin(problem)
        optimum = find_optimum(likelihood, start, scale, deadline)
        if (layout := likelihood.layout).exchange is not None:
            other = layout.second_start(optimum.position[: layout.size], start[: layout.size])
            other = np.append(other, optimum.position[layout.size :])
            second = find_optimum(likelihood, other, scale, deadline)
            optimum = max(optimum, second, key=lambda found: found.log_likelihood)
        settled, late = False, False
        while not settled and np.isfinite(optimum.covariance).all():
            refined = finer(likelihood, optimum.position)
            if (settled := refined is likelihood) or refined is None:
                break
            if late := time.perf_counter() > deadline:
                break
            likelihood, coarser, errors = refined, optimum, np.diag(optimum.covariance) ** 0.5
            optimum = find_optimum(likelihood, coarser.position, errors, deadline)
            moved = np.abs((optimum.position - coarser.position) / errors).max()
            gained = abs(optimum.log_likelihood - coarser.log_likelihood)
            settled = bool(moved < _SAME_ESTIMATE and gained < _SAME_LOG_LIKELIHOOD)
    late |= optimum.out_of_time
    return Maximum(problem, likelihood, optimum, placement.platform, settled, late)
