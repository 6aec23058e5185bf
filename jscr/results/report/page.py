"""The report's opening, and its sections in order.

A new section is a function, a template in `templates/sections`, and an entry in `SECTIONS`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jscr.mcmc.run import Run
from jscr.results.density import density_unit
from jscr.results.report import ReportData, Section, charts, render
from jscr.results.report.maps import maps_section
from jscr.results.report.methods import methods_section, prior_texts
from jscr.results.summary import readable, readable_summary
from jscr.results.warnings import sites_near_edge, verdict_on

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
    movement = data.checks.movement
    sections = ((name, title, shown(data)) for name, title, shown in SECTIONS)
    return render(
        "report.html",
        title=config.file.name if config.file else None,
        density_unit=density_unit(config),
        length_unit=config.data.units or "",
        estimates=readable_summary(summary[summary.index.isin(["N", "D", movement])]),
        movement=movement,
        verdict=verdict_on(data.warnings),
        warnings=data.warnings,
        notes=data.run.problem.notes,
        sections=[section for section in sections if section[2] is not None],
    )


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
    found = [limit for check in (_slots, _marked_slots, _buffer) if (limit := check(data))]
    return {"limits": found} if found else None


SECTIONS: tuple[tuple[str, str, Callable[[ReportData], Section]], ...] = (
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
    chains, draws = run.draws["N"].shape
    seconds = sum(run.seconds.get(phase, 0) for phase in ("warmup", "sampling"))
    return {
        "Ended": _ENDINGS[run.ending],
        "Algorithm": f"{run.algorithm}, with {run.continuous}",
        **({"M": f"{run.problem.M:,}"} if run.problem.is_augmented else {}),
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


def _slots(data: ReportData) -> Limit | None:
    problem, sizes = data.run.problem, data.run.draws["N"]
    if problem.fills_slots:
        return None
    return _bound("M", problem.M, "N", sizes, not data.warned("N_presses_on_M"))


def _marked_slots(data: ReportData) -> Limit | None:
    problem, draws = data.run.problem, data.run.draws
    if problem.marks != "unknown":
        return None
    ample = not data.warned("m_presses_on_max_marked")
    return _bound("max_marked", problem.marked_slots, "m", draws["m"], ample)


def _bound(key: str, bound: int, name: str, draws: np.ndarray, ample: bool) -> Limit:
    return Limit(
        ample,
        f"{key} = {bound:,} is large enough." if ample else f"{key} = {bound:,} cuts {name} short.",
        f"97.5% of the posterior of {name} lies at or below {np.quantile(draws, 0.975):,.0f}, and "
        f"the greatest draw is {draws.max():,.0f}.",
    )


def _buffer(data: ReportData) -> Limit | None:
    problem, checks = data.run.problem, data.checks
    if (reach := checks.reach(data.run.draws)) is None:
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
        return Limit(True, "The buffer is wide enough.", figures)
    figures += " That is harmless only where the habitat really ends there."
    return Limit(False, f"The edge of the state space is near the {sites}.", figures)
