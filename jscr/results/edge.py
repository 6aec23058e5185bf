"""Whether the state space is wide enough, and how far its edge moves D."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from jscr.mcmc.run import Sample
from jscr.problem.choices import rounded
from jscr.results import shifts
from jscr.results.checks import Reach, SurveyChecks, by_session
from jscr.results.summary import readable
from jscr.results.verdict import FitWarning

TOO_OFTEN = 0.2  # the share of the draws that may break the rule
_AMPLE_FOR = 0.95  # the share of the draws that the remedy's buffer is ample for
_ALL_THE_WAY = 0.8  # of the least buffer, as a median over the outline
_OUTLINE_POINTS = 200


class Edge(NamedTuple):
    """The rule is that no site lies within the least buffer of the edge, or outside it."""

    reach: Reach
    share: float  # of the draws that break it
    near: int  # the sites that do, at the scale below
    scale: float  # the median of the scale of movement in the draws that break it, or in all

    @property
    def is_near(self) -> bool:
        return self.share > TOO_OFTEN


def edge_of(sample: Sample, checks: SurveyChecks) -> Edge | None:
    """Of one session. None where the survey has no scale of movement in the plane."""
    problem = sample.problem
    if problem.space is None or (reach := checks.reach(sample)) is None:
        return None
    region, sites = copy.copy(problem.space.geometry), problem.survey.shapes
    outline = region.boundary
    shapely.prepare([region, outline])
    needed = reach.margin + reach.ranges.least_buffer * reach.scales
    gaps = np.where(shapely.contains(region, sites), np.inf, 0.0)
    close = (gaps > 0) & shapely.dwithin(outline, sites, min(needed.max(), outline.length))
    lines = shapely.shortest_line(outline, sites[close])  # which, unlike distance, is prepared
    gaps[close] = shapely.length(lines)
    broken = needed >= gaps.min()
    scale = float(np.median(reach.scales[broken] if broken.mean() > TOO_OFTEN else reach.scales))
    near = np.count_nonzero(gaps <= reach.margin + reach.ranges.least_buffer * scale)
    return Edge(reach, float(broken.mean()), int(near), scale)


def edge_is_real(sample: Sample) -> bool:
    """A buffer is never the edge of a habitat."""
    space = sample.problem.config.space
    return space.real_edge and space.buffer is None


def edge_warnings(sample: Sample, checks: SurveyChecks) -> Iterator[FitWarning]:
    return by_session(sample.problem, map(_edge_warnings, sample.parts, checks.parts))


def _edge_warnings(sample: Sample, checks: SurveyChecks) -> Iterator[FitWarning]:
    if edge_is_real(sample) or not (edge := edge_of(sample, checks)) or not edge.is_near:
        return
    problem, reach = sample.problem, edge.reach
    assert problem.space is not None
    if np.isinf(reach.ranges.buffer):
        yield FitWarning(
            "buffer_too_small",
            "The tail of detection is so heavy that no buffer is wide enough, so D depends on the "
            "state space.",
            "Give the habitat's real edge under [space], with real_edge = true; or keep shape well "
            "above 2.",
        )
        return
    unit = f" {problem.config.data.units}" if problem.config.data.units else ""
    sites = checks.site_words
    when = "" if edge.share > 0.995 else f"In {edge.share:.0%} of the draws, "
    message = (
        f"{when}{reach.name} is about {readable(edge.scale)}{unit}, and the edge of the state "
        f"space is within {reach.ranges.least_buffer} {reach.name} of {edge.near:,} of the "
        f"{len(problem.survey.traps):,} {sites}. Any animals that live beyond it are counted as "
        "living inside, which makes D too high."
    )
    width = reach.margin + reach.ranges.buffer * np.quantile(reach.scales, _AMPLE_FOR)
    ample = f"{readable(rounded(width, 2))}{unit}"
    more_slots = ", and raise M with the area" * (problem.config.model.M is not None)
    if problem.config.space.buffer is not None:
        code, remedy = "buffer_too_small", f"Set [space] buffer to {ample} or more{more_slots}."
    else:
        code = "buffer_too_small" if problem.space.kind == "rectangle" else "edge_near_traps"
        remedy = (
            "If that is the real edge of the habitat, such as a shore or a fence, set [space] "
            f"real_edge = true. Otherwise extend the state space to {ample} beyond the "
            f"{sites}{more_slots}."
        )
    bias = checks.edge_bias(sample, _accounted_for(sample, edge))
    shift = None if bias is None else shifts.by_bias(sample.evenly_spaced(len(bias)).sizes, bias)
    warning = FitWarning.weighed(code, message, remedy, shift)
    # Where the edge was drawn, it may well be real.
    is_drawn = code == "edge_near_traps" and warning.severity == "severe"
    yield replace(warning, severity="moderate") if is_drawn else warning


def _accounted_for(sample: Sample, edge: Edge) -> shapely.Geometry:
    """The state space, and the ground that seems to have been left out of it on purpose.

    If its convex hull mostly keeps the buffer, its lakes and bays were not drawn by a buffer.
    """
    problem, reach = sample.problem, edge.reach
    assert problem.space is not None
    region, hull = problem.space.geometry, problem.space.geometry.convex_hull
    if problem.config.space.buffer is not None:
        return region
    gaps = gaps_along(hull, problem.survey.shapes)
    needed = reach.margin + reach.ranges.least_buffer * edge.scale
    return hull if np.median(gaps) >= _ALL_THE_WAY * needed else region


def gaps_along(region: shapely.Geometry, sites: np.ndarray) -> np.ndarray:
    """From evenly spaced points of a region's outline, the distance to the nearest site."""
    along = np.linspace(0, 1, _OUTLINE_POINTS, endpoint=False)
    outline = shapely.line_interpolate_point(region.boundary, along, normalized=True)
    found = shapely.STRtree(sites).query_nearest(outline, return_distance=True, all_matches=False)
    return np.asarray(found[1])
