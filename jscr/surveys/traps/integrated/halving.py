"""What halving a grid's step would do to the posterior means, found by reweighting some draws."""

import math

from jscr.components.arrays import Leaf, array_namespace
from jscr.components.layout import Theta
from jscr.config.sections import Sampler


def tolerance(settings: Sampler, chains: int) -> float:
    """A tenth of a mean's Monte Carlo error, in posterior standard deviations."""
    return 0.1 / math.sqrt(max(settings.min_ess, (settings.draws or 0) * chains))


def halving_shift(
    theta: Theta, size_sd: Leaf, coarse: tuple[Leaf, Leaf], fine: tuple[Leaf, Leaf]
) -> Leaf:
    """The most that any mean moves, in its own standard deviations. For NumPy or JAX.

    Args:
        theta: Draws of the posterior on the coarser grid, each (draws, entries).
        size_sd: The posterior standard deviation of N.
        coarse: On that grid, each draw's terms of the log-density and its mean of N.
        fine: The same on the finer grid.
    """
    xp = array_namespace(coarse[0])
    values = xp.concatenate(list(theta.values()), axis=1)
    # A normal approximation may reach where there is no density, and a value that has been rounded
    # to its bound has no position. That is no fault of the grid, so a sound draw stands in.
    is_sound = xp.isfinite(coarse[0]).all(1)
    rows = xp.where(is_sound, xp.arange(len(values)), is_sound.argmax())
    values, before, after = values[rows], coarse[1][rows], fine[1][rows]
    logs = (fine[0][rows] - coarse[0][rows]).sum(1)
    weights = xp.exp(logs - logs.max())
    weights = weights / weights.mean()
    offsets = values - values[0]  # exactly 0 where a parameter is fixed
    offsets = offsets - offsets.mean(0)
    shifts = (weights[:, None] * offsets).mean(0) / xp.maximum(offsets.std(0), 1e-30)
    middle = before.mean()
    size_shift = (weights * (after - middle) - (before - middle)).mean()
    size_shift = xp.where(size_sd > 0, size_shift / xp.maximum(size_sd, 1e-30), 0)
    return xp.abs(xp.append(shifts, size_shift)).max()
