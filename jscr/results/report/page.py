"""The report's opening, and its sections in order.

A new section is a function, a template in `templates/sections`, and an entry in `SECTIONS`. Its
`charts` and its `maps` are also written as files.
"""

from collections.abc import Callable, Iterator

from matplotlib.figure import Figure

from jscr.results.headline import ShownUnit, headline, headline_note, shown_rows
from jscr.results.report import ReportData, Section, diagnostics, effects, render
from jscr.results.report.figures import drawn, figure_files
from jscr.results.report.limits import limits_section
from jscr.results.report.maps import maps_section
from jscr.results.report.methods import bound_text, methods_section, prior_texts
from jscr.results.summary import readable

_MAX_ROWS = 300
_ENDINGS = {
    "converged": "the target was reached",
    "fixed": "at the length that was asked for",
    "max_seconds": "time ran out",
    "interrupted": "it was interrupted",
    "stalled": "the chains stopped gaining",
}


def report_files(data: ReportData) -> dict[str, bytes]:
    """report.html and any figures, by their paths in the output folder."""
    files = {"report.html": render_report(data).encode()}
    if format := data.problem.config.output.figures:
        files |= figure_files(_figures(data), format)
    return files


def render_report(data: ReportData) -> str:
    config = data.problem.config
    return render(
        "report.html",
        title=config.file.name if config.file else None,
        by_mcmc=data.run is not None,
        density_unit=ShownUnit.of(config).words,
        estimates=headline(data.summary, config),
        headline_note=headline_note(data.summary),
        verdict=data.verdict,
        warnings=data.warnings,
        notes=data.problem.notes,
        sections=list(_sections(data)),
    )


def _sections(data: ReportData) -> Iterator[tuple[str, str, dict]]:
    for name, title, section in SECTIONS:
        if (shown := section(data)) is not None:
            yield name, title, shown


def _figures(data: ReportData) -> Iterator[tuple[str, Figure]]:
    for _, _, shown in _sections(data):
        yield from ((chart.name, drawn(chart)) for chart in shown.get("charts", ()))
        yield from ((each.name, each.figure) for each in shown.get("maps", ()))


def _summary(data: ReportData) -> Section:
    rows = shown_rows(data.summary.head(_MAX_ROWS), data.problem.config)
    return {"rows": rows, "left_out": len(data.summary) - len(rows)}


def _fitted_section(data: ReportData) -> Section:
    problem, facts = data.problem, {"Survey and model": data.checks.facts()}
    if data.run:
        facts |= {"Sampling": _sampling_facts(data), "Priors": prior_texts(problem)}
    else:
        facts["The maximum"] = {
            "Log-likelihood": f"{data.maximum['log_likelihood']:,.2f}",
            "Parameters": str(data.maximum["parameters"]),
            "AIC": f"{data.maximum['aic']:,.2f}",
        }
    return {"facts": facts, "choices": problem.choices, "config": problem.config.to_toml()}


SECTIONS: tuple[tuple[str, str, Callable[[ReportData], Section]], ...] = (
    ("sessions", "By session", effects.sessions_section),
    ("maps", "Maps", maps_section),
    ("covariates", "Density and its covariates", effects.covariates_section),
    ("detection", "Detection and movement", effects.detection_section),
    ("predictive", "Does the model fit?", diagnostics.predictive_section),
    ("information", "Can the data tell N?", diagnostics.information_section),
    ("sensitivity", "How much is the prior?", diagnostics.sensitivity_section),
    ("limits", "M and the buffer", limits_section),
    ("methods", "Methods", methods_section),
    ("summary", "All parameters", _summary),
    ("traces", "Traces, priors and posteriors", diagnostics.traces_section),
    ("fitted", "What was fitted", _fitted_section),
)


def _sampling_facts(data: ReportData) -> dict[str, str]:
    run = data.run
    assert run is not None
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
