"""The report's sections on the checks, the priors and the chains."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from jscr.components.parameters import base_name
from jscr.components.priors import Prior
from jscr.mcmc.diagnostics import is_constant
from jscr.problem.problem import Problem
from jscr.results.checks import MIN_P, Discrepancy
from jscr.results.correlogram import LEVEL, Correlogram
from jscr.results.derived import ESA
from jscr.results.report import ReportData, Section
from jscr.results.report.chart import Chart, Mark, span, with_unit
from jscr.results.report.methods import prior_text
from jscr.results.sensitivity import STRONGER, WEAKER, Reweighted
from jscr.results.shifts import ENDS
from jscr.results.units import density_unit, is_length

_MAX_PANELS = 60
_DERIVED = ("D", "D_expected", ESA)  # their plots would repeat those of other quantities
MAX_CHAINS = 4
_TRACE_POINTS = 250
_BINS = 40
_RUST, _GREY = 4, 5


def predictive_section(data: ReportData) -> Section:
    if not (checks := data.findings and data.findings.predictive):
        return None
    return {"checks": checks, "charts": list(map(_scatter, checks)), "least": MIN_P}


def information_section(data: ReportData) -> Section:
    if not (data.findings and data.checks.identifiability_note):
        return None
    found, units = data.findings.correlogram, data.problem.config.data.units
    return {
        "identifiability_note": data.checks.identifiability_note,
        "sources": data.findings.information,
        "is_too_wide": data.findings.information and data.warned("N_not_identified"),
        "correlogram": found,
        "charts": [_correlogram(found, units)] if found and len(found.moran) else [],
        "level": LEVEL,
        "of_sessions": bool(data.problem.sessions),
    }


def sensitivity_section(data: ReportData) -> Section:
    findings, run = data.findings, data.run
    if not (run and findings and findings.sensitivity):
        return None
    of_priors = (x for x in data.warnings if x.code.startswith("prior_") and x.severity != "minor")
    return {
        "priors": findings.sensitivity,
        "flagged": [name for warning in of_priors for name in warning.parameters],
        "as_fitted": Reweighted(np.quantile(run.sizes, ENDS), reliable=True),
        "scale_prior": findings.scale_prior,
        "powers": (WEAKER, STRONGER),
        "is_summed": bool(run.sessions),
        "cut": run.problem.config.model.detection_from == "marked",
    }


def _scatter(check: Discrepancy) -> Chart:
    limits = span([check.observed, check.simulated], 0.05)
    marks = [
        Mark("guide", limits, limits, colour=_GREY),
        Mark("dots", check.observed, check.simulated),
    ]
    labels = "Discrepancy of the real records", "Discrepancy of simulated records"
    title = f"Predictive check: {check.title}"
    return Chart(f"check-{check.title}", title, *labels, marks, x_range=limits, y_range=limits)


def _correlogram(found: Correlogram, units: str | None) -> Chart:
    top = 1.15 * max(np.abs(found.moran).max(), np.abs(found.by_chance).max(), 0.01)
    across = 0.0, found.distance[0] / 2 + found.distance[-1]
    marks = [
        Mark("ranges", found.distance, found.by_chance[0], found.by_chance[1], colour=_GREY),
        Mark("guide", across, 0, colour=_GREY),
        Mark("trace", found.distance, found.moran),
        Mark("points", found.distance, found.moran),
    ]
    labels = with_unit("Distance between traps", units), "Correlation of counts (Moran's I)"
    return Chart("correlogram", "Correlogram of the counts", *labels, marks, y_range=(-top, top))


@dataclass(frozen=True)
class ShownPrior:
    text: str
    cdf: Callable[[np.ndarray], np.ndarray]
    bounds: tuple[float, float]


def shown_priors(problem: Problem) -> dict[str, ShownPrior]:
    priors = problem.named_priors
    for factor in problem.classes.factors:
        for label, weight in zip(factor.labels, factor.concentration, strict=True):
            if rest := sum(factor.concentration) - weight:
                priors[f"share[{label}]"] = Prior("Beta", (weight, rest))
    shown = {name: ShownPrior(prior_text(x), x.cdf, x.bounds) for name, x in priors.items()}
    for parameter in (p for p in problem.parameters if p.is_coupled):
        for name in parameter.names:  # the order gives each level another marginal than its own
            del shown[name]
    return shown | problem.joined(list(map(_abundance_prior, problem.parts)))


def _abundance_prior(problem: Problem) -> dict[str, ShownPrior]:
    """A Beta prior on psi makes the number of slots in use beta-binomial."""
    shapes = problem.psi_shapes
    if shapes is None or (problem.marks == "unknown" and not problem.shares_slots):
        return {}
    is_apart = problem.marks == "known" and not problem.marked_by_place
    least = len(problem.survey.individuals) * is_apart
    slots = problem.M - least
    # One pass, where SciPy's own cdf would sum from 0 again for every point.
    (a, b), real = shapes, np.arange(slots + 1)  # N is beta-binomial
    logs = betaln(real + a, slots - real + b) - betaln(a, b) - betaln(real + 1, slots - real + 1)
    cumulative = np.cumsum(np.exp(logs)) / (slots + 1)
    tops = least + np.arange(slots + 1) + 0.5

    def cdf(x: np.ndarray) -> np.ndarray:
        return np.interp(x, [least - 0.5, *tops], [0, *cumulative])

    text = f"from psi, on {least:,} to {problem.M:,}"
    return {"N": ShownPrior(text, cdf, (least, problem.M))}


def traces_section(data: ReportData) -> Section:
    if data.run is None:
        return None
    draws, priors, config = data.run.draws, shown_priors(data.problem), data.problem.config
    names = [
        name
        for name, values in draws.items()
        if base_name(name) not in _DERIVED and not is_constant(values) and np.isfinite(values).all()
    ]
    charts = []
    for name in names[:_MAX_PANELS]:
        base = base_name(name)
        unit = density_unit(config) if base == "D0" else is_length(base) and config.data.units
        label, values = with_unit(name, unit or None), np.asarray(draws[name], float)
        charts += [
            trace_chart(name, label, values),
            posterior_chart(name, label, values, priors.get(name)),
        ]
    shown = {"charts": charts, "left_out": max(len(names) - _MAX_PANELS, 0)}
    return shown | {"chains": len(data.run.sizes), "most_chains": MAX_CHAINS} if names else None


def trace_chart(name: str, label: str, values: np.ndarray) -> Chart:
    kept = np.arange(0, values.shape[1], -(-values.shape[1] // _TRACE_POINTS))
    marks = [Mark("trace", kept, x[kept], colour=at) for at, x in enumerate(values[:MAX_CHAINS])]
    limits = span([mark.y for mark in marks])
    return Chart(f"trace-{name}", f"Trace of {name}", "Draw", label, marks, y_range=limits)


def posterior_chart(name: str, label: str, values: np.ndarray, prior: ShownPrior | None) -> Chart:
    edges = _bin_edges(values, prior)
    heights = np.histogram(values, edges)[0] / values.size / np.diff(edges)
    marks = [Mark("band", np.repeat(edges, 2)[1:-1], 0, np.repeat(heights, 2))]
    if prior:
        middles, density = (edges[1:] + edges[:-1]) / 2, np.diff(prior.cdf(edges)) / np.diff(edges)
        marks.append(Mark("dashes", middles, density, colour=_RUST))
    return Chart(
        f"posterior-{name}",
        f"Prior and posterior of {name}",
        label,
        "Probability density",
        marks,
        f"prior: {prior.text}" if prior else "",
        y_range=(0, 1.12 * heights.max()),
    )


def _bin_edges(values: np.ndarray, prior: ShownPrior | None) -> np.ndarray:
    """A little wider than the posterior, to show what the prior does beside it."""
    low, high = np.quantile(values, [0.003, 0.997])
    if low == high:
        low, high = values.min(), values.max()
    least, greatest = prior.bounds if prior else (0 if values.min() >= 0 else -np.inf, np.inf)
    margin = 0.15 * (high - low)
    low, high = max(low - margin, min(least, low)), min(high + margin, max(greatest, high))
    if (values != np.round(values)).any():
        return np.linspace(low, high, _BINS + 1)
    # Each bin holds as many whole numbers as the next, or the bars would look like a comb.
    first, count = np.floor(low), np.ceil(high) - np.floor(low) + 1
    width = np.ceil(count / _BINS)
    return first - 0.5 + width * np.arange(np.ceil(count / width) + 1)
