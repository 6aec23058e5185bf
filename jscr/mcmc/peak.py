"""The normal approximation to a density of a few coordinates, found without its gradient.

Newton's method takes its slope and curvature from differences one standard deviation wide. Those
can all be evaluated side by side, they are not lost to float32's rounding, and they measure the
density's breadth and not only its tip. Each step serves NumPy on the host, and JAX in a study.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jscr.components.arrays import Leaf, array_namespace
from jscr.components.layout import Layout

_MAX_STEPS, _UNDAMPED_STEPS = 25, 10
_FLATTEST, _SHARPEST = 1 / 9, 400.0  # the curvature that one step believes, in its own units
_TOLERATED_FALL = 1.0  # the differences aim at a point a little off the very peak


class Peak(NamedTuple):
    """The state of the search. At its end, the approximation's mean and covariance."""

    mean: Leaf
    root: Leaf  # of the covariance, which is root @ root.T
    best: Leaf  # the highest mean so far, and the log-density there
    height: Leaf
    steps: Leaf
    going: Leaf


def find_peak(
    layout: Layout,
    log_density: Callable[[Leaf], Leaf],
    start: Leaf,
    errors: Leaf,
    limits: Leaf,
    while_loop: Callable[[Callable, Callable, Any], Any] | None = None,
) -> Peak:
    """Search from `start`.

    Args:
        layout: That of the coordinates. With some mixtures there is a second search.
        log_density: From points, (points, coordinates), to their log-densities.
        start: The first guess, (coordinates,).
        errors: A guess at each coordinate's standard deviation.
        limits: The most that each may change in one step.
        while_loop: `lax.while_loop`, where the search is traced.
    """
    xp, offsets = array_namespace(start), _stencil(len(start))

    def step(peak: Peak) -> Peak:
        points = peak.mean + (offsets[:, None] * peak.root).sum(-1)
        return _newton_step(peak, log_density(points), limits)

    def search(start: Leaf) -> Peak:
        first = xp.array(-np.inf, start.dtype), xp.array(0), xp.array(len(start) > 0)
        peak = Peak(start, xp.diag(errors), start, *first)
        if while_loop and len(start):
            return while_loop(lambda peak: peak.going, step, peak)
        while len(start) and peak.going:
            peak = step(peak)
        return peak

    peak = search(start)
    if layout.exchange is None:
        return peak
    other = search(layout.second_start(peak.mean, start))
    return Peak(*map(partial(xp.where, other.height > peak.height), other, peak))


def _stencil(size: int) -> np.ndarray:
    """The middle; a step along each axis, and along each pair of them; and the same steps back."""
    axes = np.eye(size, dtype=np.float32)
    forth = [*axes, *(a + b for a, b in itertools.combinations(axes, 2))]
    return np.array([np.zeros(size), *forth, *(-x for x in forth)], np.float32)


def _newton_step(peak: Peak, heights: Leaf, limits: Leaf) -> Peak:
    xp, size = array_namespace(heights), len(peak.mean)
    is_finite, climbed = xp.isfinite(heights).all(), heights[0] > peak.height - _TOLERATED_FALL
    forth, back = xp.split(xp.where(is_finite, heights[1:] - heights[0], 0), 2)
    slope, bends = (forth - back)[:size] / 2, -(forth + back)
    pair = np.zeros((size, size), int)
    pair[np.triu_indices(size, 1)] = np.arange(size, len(bends))
    mixed = (bends[pair + pair.T] - bends[:size] - bends[:size, None]) / 2
    curvatures, axes = xp.linalg.eigh(xp.where(np.eye(size, dtype=bool), bends[:size], mixed))
    curvatures = xp.clip(xp.abs(curvatures), _FLATTEST, _SHARPEST)
    turned, move = (peak.root[..., None] * axes).sum(1), (slope[:, None] * axes).sum(0) / curvatures
    change = (turned * move).sum(1)
    change = change / xp.maximum(xp.abs(change / limits).max(), 1)
    # Beside a wall, the width would swing between too wide and too narrow.
    root = turned * curvatures ** xp.where(peak.steps < _UNDAMPED_STEPS, -0.5, -0.25)
    good = is_finite & climbed
    arrived = good & (xp.abs(move).max() < 0.3) & (xp.abs(xp.log(curvatures)).max() < 0.4)
    is_best = heights[0] > peak.height
    return Peak(
        mean=xp.where(
            good, peak.mean + change, xp.where(climbed, peak.mean, (2 * peak.best + peak.mean) / 3)
        ),
        root=xp.where(good, root, peak.root / xp.where(climbed, 4, 1)),
        best=xp.where(is_best, peak.mean, peak.best),
        height=xp.where(is_best, heights[0], peak.height),
        steps=peak.steps + 1,
        going=~arrived & (peak.steps + 1 < _MAX_STEPS),
    )
