"""The report's opening, and its sections in order.

A new section is a function, a template in `templates/sections`, and an entry in `SECTIONS`.
"""

from collections.abc import Callable

from jscr.results.density import density_unit
from jscr.results.families import family_of
from jscr.results.report import charts, facts, limits, maps, methods, panels
from jscr.results.report.material import Material, Shown
from jscr.results.report.templating import REPORT, render
from jscr.results.rounding import readable_summary
from jscr.results.verdict import verdict_on

_MAX_ROWS = 300


def render_report(material: Material) -> str:
    config, summary = material.run.problem.config, material.summary
    movement = family_of(material.run.problem).movement
    sections = ((name, title, shown(material)) for name, title, shown in SECTIONS)
    return render(
        REPORT,
        "report.html",
        title=config.file.name if config.file else None,
        density_unit=density_unit(config),
        length_unit=config.data.units or "",
        estimates=readable_summary(summary[summary.index.isin(["N", "D", movement])]),
        movement=movement,
        verdict=verdict_on(material.warnings),
        warnings=material.warnings,
        notes=material.run.problem.notes,
        sections=[section for section in sections if section[2] is not None],
    )


def _summary(material: Material) -> Shown:
    rows = readable_summary(material.summary.head(_MAX_ROWS))
    return {"rows": rows, "left_out": len(material.summary) - len(rows)}


SECTIONS: tuple[tuple[str, str, Callable[[Material], Shown]], ...] = (
    ("maps", "Maps", maps.section),
    ("predictive", "Does the model fit?", charts.predictive_section),
    ("information", "Can the data tell N?", charts.information_section),
    ("sensitivity", "How much is the prior?", charts.sensitivity_section),
    ("limits", "M and the buffer", limits.section),
    ("methods", "Methods", methods.section),
    ("summary", "All parameters", _summary),
    ("traces", "Traces, priors and posteriors", panels.section),
    ("fitted", "What was fitted", facts.section),
)
