"""The top of a smooth function, by Optax's L-BFGS, and its curvature there."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jax import Array

_MAX_STEPS = 300
_FLAT_SLOPE = 1e-5  # in coordinates that are scaled to about a standard error
_STEP = 1e-4  # for the curvature, in the same


class Summit(NamedTuple):
    position: np.ndarray
    height: float
    covariance: np.ndarray  # NaN where the top is not a peak
    steps: int
    reached: bool
    out_of_time: bool


def climb(
    function: Callable[[Any, Array], Array],
    data: Any,
    start: np.ndarray,
    scale: np.ndarray,
    deadline: float,
) -> Summit:
    """`function(data, position)`. `scale` is a guess at each coordinate's standard error.

    No step but the first begins after the `deadline`, a reading of `time.perf_counter`.
    """

    def depth(data: Any, shift: Array) -> Array:
        return -function(data, start + scale * shift)

    # A line search that needs no slopes keeps the compiled step small.
    optimizer = optax.lbfgs(
        linesearch=optax.scale_by_backtracking_linesearch(40, increase_factor=4)
    )
    with_slope = jax.jit(jax.value_and_grad(depth, 1))

    @jax.jit
    def step(data: Any, shift: Array, state: Any, value: Array, slope: Array) -> tuple[Array, Any]:
        change, state = optimizer.update(
            slope, state, shift, value=value, grad=slope, value_fn=lambda at: depth(data, at)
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
    left_to_climb = np.asarray(slope) @ np.nan_to_num(covariance) @ np.asarray(slope) / 2
    reached = bool(np.isfinite(value) and steps < _MAX_STEPS and left_to_climb < 1e-4)
    position = start + scale * np.asarray(shift)
    covariance *= np.outer(scale, scale)
    return Summit(position, -float(value), covariance, steps, reached, out_of_time and not reached)


def _inverse(curvature: np.ndarray) -> np.ndarray:
    if np.isfinite(curvature).all() and (np.linalg.eigvalsh(curvature) > 1e-9).all():
        return np.linalg.inv(curvature)
    return np.full(curvature.shape, np.nan)
