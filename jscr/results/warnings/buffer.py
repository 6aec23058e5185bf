"""Whether the state space reaches as far as the animals that the traps can detect."""

import copy
from collections.abc import Iterator, Mapping

import numpy as np
import shapely

from jscr.problem.families import AnyProblem
from jscr.results.families import family_of
from jscr.results.families.family import Reach
from jscr.results.rounding import readable
from jscr.results.warnings.warning import FitWarning

MIN_SIGMAS = 2.5  # the radius of a 95% home range
_AMPLE_SIGMAS = 4


def edge_warnings(problem: AnyProblem, draws: Mapping[str, np.ndarray]) -> Iterator[FitWarning]:
    family = family_of(problem)
    reach = family.reach(draws)
    if not (reach and problem.space and (near := sites_near_edge(problem, reach))):
        return
    unit = f" {problem.config.data.units}" if problem.config.data.units else ""
    ample, sites = readable(reach.margin + _AMPLE_SIGMAS * reach.scale) + unit, family.sites
    message = (
        f"{reach.name} is about {readable(reach.scale)}{unit}, and the edge of the state space is "
        f"within {MIN_SIGMAS} {reach.name} of {near:,} of the {len(problem.survey.traps):,} "
        f"{sites}. Any animals that live beyond it are counted as living inside, which makes D "
        "too high."
    )
    if problem.space.kind == "rectangle" or problem.config.space.buffer is not None:
        remedy = f"Leave at least {ample} around the {sites}, with [space] buffer or bounds."
        yield FitWarning("buffer_too_small", message, remedy)
    else:
        remedy = (
            "If that edge is the real edge of the habitat, such as a shore, nothing is wrong. "
            f"Otherwise extend the state space to {ample} beyond the {sites}."
        )
        yield FitWarning("edge_near_traps", message, remedy)


def sites_near_edge(problem: AnyProblem, reach: Reach) -> int:
    """Those outside the space are among them."""
    assert problem.space is not None
    distance = reach.margin + MIN_SIGMAS * reach.scale
    region, xy = copy.copy(problem.space.geometry), problem.survey.xy
    edge = region.boundary
    shapely.prepare([region, edge])
    near = shapely.dwithin(edge, shapely.points(xy), distance) | ~shapely.contains_xy(region, *xy.T)
    return int(np.count_nonzero(near))
