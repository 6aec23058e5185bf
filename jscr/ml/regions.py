"""The share of the expected number of animals that each of `[output] regions` holds."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import shapely
from jax import Array
from jax.nn import logsumexp

from jscr.ml.posing import Posed
from jscr.space.grids import BORDER_NUDGE, even_nodes

_NODES = 200_000  # on which a density surface is integrated


def region_shares(problem: Posed) -> Callable[[Array | None], Array]:
    """A function of the density's coefficients, with an entry for each region."""
    space, regions = problem.space, list(problem.regions.values())
    if not regions:
        return lambda _: jnp.zeros(0)
    points, weights, pixel = even_nodes(space, _NODES if problem.density else 1)
    nudged = (points + BORDER_NUDGE * np.sqrt(space.area)).T
    inside = np.array([shapely.contains_xy(region, *nudged) for region in regions]) * weights
    if not space.categorical:
        for own, region in zip(inside, regions, strict=True):
            part = shapely.intersection(region, space.geometry)
            if not own.any():  # smaller than the nodes' spacing
                own[shapely.distance(region, shapely.points(points)).argmin()] = 1
            own *= part.area / own.sum()  # so that only the surface is approximated, not the area
    if problem.density is None:
        return lambda _: jnp.asarray(inside.sum(1) / weights.sum())
    matrix = problem.density.design.matrix(space.covariates_at(points, pixel))

    def shares(coefficients: Array | None) -> Array:
        logs = matrix @ coefficients
        return inside @ jnp.exp(logs - logsumexp(logs, b=weights))

    return shares
