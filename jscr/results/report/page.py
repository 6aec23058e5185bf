"""The report's opening, and its sections in order.

A new section is a function, a template in `templates/sections`, and an entry in `SECTIONS`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jscr.mcmc.run import Run
from jscr.problem.problem import Problem
from jscr.results.checks import SurveyChecks
from jscr.results.density import density_unit
from jscr.results.report import ReportData, Section, charts, render
from jscr.results.report.maps import maps_section
from jscr.results.report.methods import bound_text, methods_section, prior_texts
from jscr.results.summary import readable, readable_summary
from jscr.results.warnings import sites_near_edge, slot_warnings, verdict_on

_MAX_ROWS = 300
_ENDINGS = {
    "converged": "the target was reached",
    "fixed": "at the length that was asked for",
    "max_seconds": "time ran out",
    "interrupted": "it was interrupted",
    "stalled": "the chains stopped gaining",
}


def render_report(data: ReportData) -> str:
    config, summary = data.run.problem.config, data.summary
    movement, ends = data.checks.movement, end_sessions(data.run.problem)
    headline = ["N", "D", movement, *(f"D[{label}]" for label in ends)]
    sections = ((name, title, shown(data)) for name, title, shown in SECTIONS)
    return render(
        "report.html",
        title=config.file.name if config.file else None,
        density_unit=density_unit(config),
        length_unit=config.data.units or "",
        estimates=readable_summary(summary[summary.index.isin(headline)]),
        ends=ends,
        movement=movement,
        verdict=verdict_on(data.warnings),
        warnings=data.warnings,
        notes=data.run.problem.notes,
        sections=[section for section in sections if section[2] is not None],
    )


def end_sessions(problem: Problem) -> list[str]:
    """The first and the last of several, whose densities head a report."""
    labels = list(problem.sessions)
    return labels[:1] + labels[-1:]


def _sessions(data: ReportData) -> Section:
    estimates = data.summary[["q50", "q2.5", "q97.5"]]
    return charts.sessions_section(data.run.problem, estimates, readable_summary(data.summary))


def _summary(data: ReportData) -> Section:
    rows = readable_summary(data.summary.head(_MAX_ROWS))
    return {"rows": rows, "left_out": len(data.summary) - len(rows)}


def _fitted_section(data: ReportData) -> Section:
    run, problem = data.run, data.run.problem
    facts = {
        "Survey and model": data.checks.facts(),
        "Sampling": _sampling_facts(run),
        "Priors": prior_texts(problem),
    }
    return {"facts": facts, "choices": problem.choices, "config": problem.config.to_toml()}


def _limits_section(data: ReportData) -> Section:
    """Of several sessions, the one that comes nearest to each limit speaks for them all."""
    found, labels = [], list(data.run.problem.sessions)
    for check in (_slots, _marked_slots, _buffer):
        each = list(map(check, data.run.parts, data.checks.parts))
        at = max(range(len(each)), key=lambda at: ((x := each[at]) and (not x.ample, x.use)) or ())
        if limit := each[at]:
            where = f"In session {labels[at]}, which comes nearest to it: " if labels else ""
            found.append(limit._replace(figures=where + limit.figures))
    return {"limits": found} if found else None


SECTIONS: tuple[tuple[str, str, Callable[[ReportData], Section]], ...] = (
    ("sessions", "By session", _sessions),
    ("maps", "Maps", maps_section),
    ("predictive", "Does the model fit?", charts.predictive_section),
    ("information", "Can the data tell N?", charts.information_section),
    ("sensitivity", "How much is the prior?", charts.sensitivity_section),
    ("limits", "M and the buffer", _limits_section),
    ("methods", "Methods", methods_section),
    ("summary", "All parameters", _summary),
    ("traces", "Traces, priors and posteriors", charts.traces_section),
    ("fitted", "What was fitted", _fitted_section),
)


def _sampling_facts(run: Run) -> dict[str, str]:
    chains, draws = run.sizes.shape
    seconds = sum(run.seconds.get(phase, 0) for phase in ("warmup", "sampling"))
    return {
        "Ended": _ENDINGS[run.ending],
        "Algorithm": f"{run.algorithm}, with {run.continuous}",
        **({"M": bound_text(run.problem)} if run.problem.is_augmented else {}),
        "Device": f"{run.device}, {run.precision}",
        "Chains": f"{chains:,}",
        "Draws per chain": f"{draws:,}",
        "Sweeps per draw": f"{run.thin:,}",
        "Sweeps in all": f"{run.sweeps:,}",
        "Time sampling": f"{readable(seconds, 2)} s",
        "Seed": str(run.problem.config.sampler.seed),
    }


class Limit(NamedTuple):
    ample: bool
    headline: str
    figures: str
    use: float = 0.0  # how much of the limit is taken up


def _slots(run: Run, _: SurveyChecks) -> Limit | None:
    problem, sizes = run.problem, run.draws["N"]
    if problem.fills_slots:
        return None
    return _bound("M", problem.M, "N", sizes, not _warns(run, "N_presses_on_M"))


def _marked_slots(run: Run, _: SurveyChecks) -> Limit | None:
    problem, draws = run.problem, run.draws
    if problem.marks != "unknown":
        return None
    ample = not _warns(run, "m_presses_on_max_marked")
    return _bound("max_marked", problem.marked_slots, "m", draws["m"], ample)


def _warns(run: Run, code: str) -> bool:
    return any(warning.code == code for warning in slot_warnings(run))


def _bound(key: str, bound: int, name: str, draws: np.ndarray, ample: bool) -> Limit:
    return Limit(
        ample,
        f"{key} = {bound:,} is large enough." if ample else f"{key} = {bound:,} cuts {name} short.",
        f"97.5% of the posterior of {name} lies at or below {np.quantile(draws, 0.975):,.0f}, and "
        f"the greatest draw is {draws.max():,.0f}.",
        draws.max() / bound,
    )


def _buffer(run: Run, checks: SurveyChecks) -> Limit | None:
    problem = run.problem
    if (reach := checks.reach(run.draws)) is None:
        return None
    near, least = sites_near_edge(problem, reach), reach.ranges.least_buffer
    unit, sites = problem.config.data.units or "", checks.sites
    if np.isinf(least):
        figures = "The tail of detection is so heavy that no distance holds 95% of it."
        return Limit(False, "No buffer is wide enough.", figures)
    length = f"{readable(least * reach.scale)} {unit}".strip()
    figures = (
        f"An animal spends 95% of its time within {least} {reach.name} of its centre, which "
        f"here is {length}. {f'{near:,}' if near else 'None'} of the "
        f"{len(problem.survey.traps):,} {sites} lie so near the edge."
    )
    if not near:
        return Limit(True, "The buffer is wide enough.", figures, reach.scale)
    figures += " That is harmless only where the habitat really ends there."
    return Limit(False, f"The edge of the state space is near the {sites}.", figures, near)
