"""Each parameter's trace, and its prior against its posterior."""

from dataclasses import dataclass

import numpy as np

from jscr.inference.diagnostics import is_constant
from jscr.results.report.axes import VIEW_BOX, Tick, points, ticks
from jscr.results.report.material import Material, Shown
from jscr.results.report.priors import ShownPrior, shown_priors

_MAX_PANELS = 60
_RESCALED = ("D", "D_expected")  # their plots would repeat those of N and psi
MAX_CHAINS = 4
_TRACE_POINTS = 250
_BINS = 40


@dataclass(frozen=True)
class Panel:
    name: str
    traces: list[str]  # a polyline for each chain
    trace_ticks: list[Tick]
    posterior: str
    prior: str | None
    prior_text: str | None
    ticks: list[Tick]


def section(material: Material) -> Shown:
    draws, priors = material.run.draws, shown_priors(material.run.problem)
    names = [
        name
        for name, values in draws.items()
        if name not in _RESCALED and not is_constant(values) and np.isfinite(values).all()
    ]
    if not names:
        return None
    return {
        "panels": [panel(name, draws[name], priors.get(name)) for name in names[:_MAX_PANELS]],
        "left_out": max(len(names) - _MAX_PANELS, 0),
        "view_box": VIEW_BOX,
        "chains": len(draws["N"]),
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
