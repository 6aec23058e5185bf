"""What halving a grid's step would do to the posterior means, found by reweighting some draws."""

import math

from jscr.components.arrays import Leaf, array_namespace
from jscr.components.layout import Theta
from jscr.config.sections import Sampler


def tolerance(settings: Sampler, chains: int) -> float:
    """A tenth of a mean's Monte Carlo error, in posterior standard deviations."""
    return 0.1 / math.sqrt(settings.draws * chains if settings.draws else settings.min_ess)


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
    logs = (fine[0] - coarse[0]).sum(1)
    weights = xp.exp(logs - logs.max())
    weights = weights / weights.mean()
    values = xp.concatenate(list(theta.values()), axis=1)
    offsets = values - values[0]  # exactly 0 where a parameter is fixed
    offsets = offsets - offsets.mean(0)
    shifts = (weights[:, None] * offsets).mean(0) / xp.maximum(offsets.std(0), 1e-30)
    middle = coarse[1].mean()
    size_shift = (weights * (fine[1] - middle) - (coarse[1] - middle)).mean()
    return xp.abs(
        xp.append(shifts, xp.where(size_sd > 0, size_shift / xp.maximum(size_sd, 1e-30), 0))
    ).max()
