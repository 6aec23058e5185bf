"""The sections on the checks of fit, of the data's information, and of the priors."""

from typing import Any

import numpy as np

from jscr.results.checks import correlogram, predictive, sensitivity
from jscr.results.families import family_of
from jscr.results.report.axes import VIEW_BOX, dots, points, ticks
from jscr.results.report.material import Material, Shown


def predictive_section(material: Material) -> Shown:
    charts = [_scatter(check) for check in material.findings.predictive]
    return {"charts": charts, "view_box": VIEW_BOX, "least": predictive.MIN_P} if charts else None


def information_section(material: Material) -> Shown:
    found, why_hard = material.findings.correlogram, family_of(material.run.problem).why_hard
    if not why_hard:
        return None
    return {
        "why_hard": why_hard,
        "sources": material.findings.information,
        "correlogram": found,
        "chart": _correlogram(found) if found and len(found.moran) else None,
        "level": correlogram.LEVEL,
    }


def sensitivity_section(material: Material) -> Shown:
    findings, run = material.findings, material.run
    if not findings.sensitivity:
        return None
    as_fitted = np.quantile(run.draws["N"], [0.025, 0.5, 0.975])
    return {
        "priors": findings.sensitivity,
        "as_fitted": sensitivity.Reweighted(as_fitted, reliable=True),
        "scale_prior": findings.scale_prior,
        "powers": (sensitivity.WEAKER, sensitivity.STRONGER),
        "notable": sensitivity.NOTABLE,
        "cut": run.problem.config.model.detection_from == "marked",
    }


def _scatter(check: predictive.Discrepancy) -> dict[str, Any]:
    both = np.array([check.observed, check.simulated], dtype=float)
    margin = 0.05 * np.ptp(both) or 1.0
    low, high = both.min() - margin, both.max() + margin
    return {
        "check": check,
        "dots": dots(*(both - low) / (high - low)),
        "ticks": ticks(low, high, 4),
    }


def _correlogram(found: correlogram.Correlogram) -> dict[str, Any]:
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
