"""Observed points: locations that are known, to which only the density model is fitted."""

from jscr.surveys.kind import SurveyKind, lazily
from jscr.surveys.point_pattern.problem import build_point_problem, has_points

KIND = SurveyKind(
    describes=has_points,
    read=build_point_problem,
    build_sampler=lazily(f"{__name__}.model:build_point_sampler"),
    checks=lazily(f"{__name__}.checks:PointChecks"),
    simulator=lazily(f"{__name__}.model:PointSimulator"),
    likelihood=lazily(f"{__name__}.model:likelihood_search"),
    log_density=lazily(f"{__name__}.model:PointLogDensity"),
)
