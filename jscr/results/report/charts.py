"""The report's charts, as inline SVG, which costs far less time than matplotlib."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy.special import betaln

from jscr.components.parameters import base_name
from jscr.components.priors import Prior
from jscr.mcmc.diagnostics import is_constant
from jscr.problem.problem import Problem
from jscr.results.checks import MIN_P, Discrepancy
from jscr.results.correlogram import LEVEL, Correlogram
from jscr.results.report import ReportData, Section
from jscr.results.report.methods import prior_text
from jscr.results.sensitivity import NOTABLE, STRONGER, WEAKER, Reweighted

WIDTH, HEIGHT = 1000, 100
VIEW_BOX = f"0 0 {WIDTH} {HEIGHT}"
_MAX_PANELS, _MAX_LABELS = 60, 6
_RESCALED = ("D", "D_expected")  # their plots would repeat those of N and psi
MAX_CHAINS = 4
_TRACE_POINTS = 250
_BINS = 40


@dataclass(frozen=True)
class Tick:
    percent: float  # of the way along its axis
    label: str


def dots(places: np.ndarray, heights: np.ndarray) -> str:
    """A path of strokes with no length, whose round caps stay round when the plot is stretched."""
    return "".join(f"M{point}h0" for point in points(places, heights).split())


def points(places: np.ndarray, heights: np.ndarray) -> str:
    depths = HEIGHT * (1 - np.clip(np.nan_to_num(heights), 0, 3))
    return " ".join(f"{x:.0f},{y:.1f}" for x, y in zip(WIDTH * places, depths, strict=True))


def ticks(low: float, high: float, most: int) -> list[Tick]:
    values = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [
        Tick(round(100 * (value - low) / (high - low), 1), f"{value + 0.0:,.7g}")
        for value in values
        if low <= value <= high
    ]


def predictive_section(data: ReportData) -> Section:
    charts = [_scatter(check) for check in data.findings.predictive]
    return {"charts": charts, "view_box": VIEW_BOX, "least": MIN_P} if charts else None


def information_section(data: ReportData) -> Section:
    found, identifiability_note = data.findings.correlogram, data.checks.identifiability_note
    if not identifiability_note:
        return None
    return {
        "identifiability_note": identifiability_note,
        "sources": data.findings.information,
        "correlogram": found,
        "chart": _correlogram(found) if found and len(found.moran) else None,
        "level": LEVEL,
        "of_sessions": bool(data.run.sessions),
    }


def sensitivity_section(data: ReportData) -> Section:
    findings, run = data.findings, data.run
    if not findings.sensitivity:
        return None
    as_fitted = np.quantile(run.sizes, [0.025, 0.5, 0.975])
    return {
        "priors": findings.sensitivity,
        "as_fitted": Reweighted(as_fitted, reliable=True),
        "scale_prior": findings.scale_prior,
        "powers": (WEAKER, STRONGER),
        "notable": NOTABLE,
        "is_summed": bool(run.sessions),
        "cut": run.problem.config.model.detection_from == "marked",
    }


def sessions_section(problem: Problem, estimates: pd.DataFrame, rows: dict) -> Section:
    """`estimates` has a row for each parameter: its estimate, and the two ends of its interval."""
    if not (labels := list(problem.sessions)):
        return None
    middle, low, high = estimates.loc[[f"D[{label}]" for label in labels]].to_numpy(float).T
    ends = np.concatenate([middle, high])
    top = 1.08 * ends[np.isfinite(ends)].max(initial=0) or 1.0
    places = (np.arange(len(labels)) + 0.5) / len(labels)
    named = range(0, len(labels), -(-len(labels) // _MAX_LABELS))
    expected = [f"D_expected[{label}]" for label in labels]
    has_curve = problem.density is not None and expected[0] in estimates.index
    columns = list(estimates.columns)
    return {
        "view_box": VIEW_BOX,
        "bands": [
            points(np.array([x, x]), np.array(ys) / top) for x, *ys in np.c_[places, low, high]
        ],
        "dots": dots(places, middle / top),
        "line": points(places, estimates.loc[expected].to_numpy()[:, 0] / top) if has_curve else "",
        "x_ticks": [Tick(round(100 * places[at], 1), labels[at]) for at in named],
        "y_ticks": ticks(0, top, 5),
        "rows": {
            label: {
                name: "{} ({} to {})".format(*(rows[f"{name}[{label}]"][x] for x in columns))
                for name in ("D", "N")
            }
            for label in labels
        },
    }


def _scatter(check: Discrepancy) -> dict[str, Any]:
    both = np.array([check.observed, check.simulated], dtype=float)
    margin = 0.05 * np.ptp(both) or 1.0
    low, high = both.min() - margin, both.max() + margin
    shares = (both - low) / (high - low)
    return {"check": check, "dots": dots(*shares), "ticks": ticks(low, high, 4)}


def _correlogram(found: Correlogram) -> dict[str, Any]:
    top = 1.15 * max(np.abs(found.moran).max(), np.abs(found.by_chance).max(), 0.01)
    end = found.distance[0] / 2 + found.distance[-1]
    places, (low, high) = found.distance / end, (found.by_chance / top + 1) / 2
    heights = (found.moran / top + 1) / 2
    return {
        "view_box": VIEW_BOX,
        "bands": [points(np.array([x, x]), np.array(ys)) for x, *ys in np.c_[places, low, high]],
        "line": points(places, heights),
        "dots": dots(places, heights),
        "x_ticks": ticks(0, end, 5),
        "y_ticks": ticks(-top, top, 5),
    }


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


@dataclass(frozen=True)
class Panel:
    name: str
    traces: list[str]  # a polyline for each chain
    trace_ticks: list[Tick]
    posterior: str
    prior: str | None
    prior_text: str | None
    ticks: list[Tick]


def traces_section(data: ReportData) -> Section:
    draws, priors = data.run.draws, shown_priors(data.run.problem)
    names = [
        name
        for name, values in draws.items()
        if base_name(name) not in _RESCALED
        and not is_constant(values)
        and np.isfinite(values).all()
    ]
    if not names:
        return None
    return {
        "panels": [panel(name, draws[name], priors.get(name)) for name in names[:_MAX_PANELS]],
        "left_out": max(len(names) - _MAX_PANELS, 0),
        "view_box": VIEW_BOX,
        "chains": len(data.run.sizes),
        "most_chains": MAX_CHAINS,
    }


def panel(name: str, draws: np.ndarray, prior: ShownPrior | None) -> Panel:
    values = np.asarray(draws, dtype=float)
    edges = _bin_edges(values, prior)
    mass = np.histogram(values, edges)[0] / values.size
    top = 1.12 * mass.max()
    step = -(-values.shape[1] // _TRACE_POINTS)
    thinned = values[:MAX_CHAINS, ::step]
    low, high = thinned.min(), thinned.max()
    low, high = (low, high) if low < high else (values.min(), values.max())
    return Panel(
        name,
        traces=[_line((chain - low) / (high - low)) for chain in thinned],
        trace_ticks=ticks(low, high, 3),
        posterior=_bars(mass / top),
        prior=_line(np.diff(prior.cdf(edges)) / top, inset=0.5) if prior else None,
        prior_text=prior.text if prior else None,
        ticks=ticks(edges[0], edges[-1], 5),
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


def _line(heights: np.ndarray, inset: float = 0) -> str:
    places = (np.arange(len(heights)) + inset) / max(len(heights) - 1 + 2 * inset, 1)
    return points(places, heights)


def _bars(heights: np.ndarray) -> str:
    places = np.repeat(np.linspace(0, 1, len(heights) + 1), 2)
    return points(places, np.concatenate([[0], np.repeat(heights, 2), [0]]))
