"""The report's section on M, max_marked and the buffer."""

from typing import NamedTuple

import numpy as np

from jscr.mcmc.run import Sample
from jscr.results.checks import SurveyChecks
from jscr.results.edge import TOO_OFTEN, edge_is_real, edge_of
from jscr.results.report import ReportData, Section
from jscr.results.summary import readable
from jscr.results.warnings import slot_warnings


class Limit(NamedTuple):
    ample: bool
    headline: str
    figures: str
    use: float = 0.0  # how much of the limit is taken up


def limits_section(data: ReportData) -> Section:
    """Of several sessions, the one that comes nearest to each limit speaks for them all."""
    if data.run is None:
        return None
    found, labels = [], list(data.problem.sessions)
    for check in (_slots, _marked_slots, _buffer):
        each = list(map(check, data.run.parts, data.checks.parts))
        at = max(range(len(each)), key=lambda at: ((x := each[at]) and (not x.ample, x.use)) or ())
        if limit := each[at]:
            where = f"In session {labels[at]}, which comes nearest to it: " if labels else ""
            found.append(limit._replace(figures=where + limit.figures))
    return {"limits": found} if found else None


def _slots(sample: Sample, _: SurveyChecks) -> Limit | None:
    problem, sizes = sample.problem, sample.draws["N"]
    if problem.fills_slots:
        return None
    return _bound("M", problem.M, "N", sizes, not _warns(sample, "N_presses_on_M"))


def _marked_slots(sample: Sample, _: SurveyChecks) -> Limit | None:
    problem, draws = sample.problem, sample.draws
    if problem.marks != "unknown":
        return None
    ample = not _warns(sample, "m_presses_on_max_marked")
    return _bound("max_marked", problem.marked_slots, "m", draws["m"], ample)


def _warns(sample: Sample, code: str) -> bool:
    return any(warning.code == code for warning in slot_warnings(sample))


def _bound(key: str, bound: int, name: str, draws: np.ndarray, ample: bool) -> Limit:
    return Limit(
        ample,
        f"{key} = {bound:,} is large enough." if ample else f"{key} = {bound:,} cuts {name} short.",
        f"97.5% of the posterior of {name} lies at or below {np.quantile(draws, 0.975):,.0f}, and "
        f"the greatest draw is {draws.max():,.0f}.",
        draws.max() / bound,
    )


def _buffer(sample: Sample, checks: SurveyChecks) -> Limit | None:
    if (edge := edge_of(sample, checks)) is None:
        return None
    if edge_is_real(sample):
        return Limit(True, "The edge of the state space is real,", "by [space] real_edge.")
    reach, least, sites = edge.reach, edge.reach.ranges.least_buffer, checks.site_words
    if np.isinf(least):
        figures = "The tail of detection is so heavy that no distance holds 95% of it."
        return Limit(False, "No buffer is wide enough.", figures)
    length = f"{readable(least * np.median(reach.scales))} {sample.problem.config.data.units or ''}"
    figures = (
        f"An animal spends 95% of its time within {least} {reach.name} of its centre, which here "
        f"is about {length.strip()}. Some of the {sites} lie so near the edge in "
        f"{edge.share:.0%} of the draws, and {TOO_OFTEN:.0%} is allowed."
    )
    if not edge.is_near:
        return Limit(True, "The buffer is wide enough.", figures, edge.share)
    figures += " That is harmless only where the habitat really ends there."
    return Limit(False, "The buffer is not wide enough.", figures, edge.share)
