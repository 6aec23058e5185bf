"""Whether the state space reaches as far as the animals that the traps can detect."""

import copy
from collections.abc import Iterator

import numpy as np
import shapely

from jscr.inference.run import Run
from jscr.problem import Problem
from jscr.results.predictors import typical_values
from jscr.results.rounding import readable
from jscr.results.warnings.warning import FitWarning

LEAST_SIGMAS = 2.5  # the radius of a 95% home range
_AMPLE_SIGMAS = 4


def buffer_warnings(run: Run) -> Iterator[FitWarning]:
    problem = run.problem
    sigma = widest_sigma(run)
    near = traps_near_edge(problem, LEAST_SIGMAS * sigma)
    if not near:
        return
    unit = f" {problem.config.data.units}" if problem.config.data.units else ""
    ample = readable(_AMPLE_SIGMAS * sigma) + unit
    message = (
        f"sigma is about {readable(sigma)}{unit}, and the edge of the state space is within "
        f"{LEAST_SIGMAS} sigma of {near:,} of the {len(problem.survey.traps):,} traps. Any "
        "animals that live beyond it are counted as living inside, which makes D too high."
    )
    if problem.space.kind == "rectangle" or problem.config.space.buffer is not None:
        remedy = f"Leave at least {ample} around the traps, with [space] buffer or bounds."
        yield FitWarning("buffer_too_small", message, remedy)
    else:
        remedy = (
            "If that edge is the real edge of the habitat, such as a shore, nothing is wrong. "
            f"Otherwise extend the state space to {ample} beyond the traps."
        )
        yield FitWarning("edge_near_traps", message, remedy)


def widest_sigma(run: Run) -> float:
    """The posterior median, for the class that ranges widest."""
    return float(typical_values(run.problem.sigma, run.draws).max())


def traps_near_edge(problem: Problem, reach: float) -> int:
    """Those outside the space are among them."""
    region, xy = copy.copy(problem.space.geometry), problem.survey.xy
    edge = region.boundary
    shapely.prepare([region, edge])
    near = shapely.dwithin(edge, shapely.points(xy), reach) | ~shapely.contains_xy(region, *xy.T)
    return int(np.count_nonzero(near))
