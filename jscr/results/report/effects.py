"""What the formulas estimate: density by session and by covariate, and the detection curve."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jscr.components.detection.base import ENDLESS
from jscr.faults import listing
from jscr.formula.design import Input
from jscr.problem.formulas import class_frame
from jscr.results.density import Cells
from jscr.results.derived import ESA, effective_areas
from jscr.results.equations import Equation, equations_of
from jscr.results.headline import (
    ShownUnit,
    density_kind,
    in_shown_unit,
    interval_columns,
    shown_rows,
)
from jscr.results.report import ReportData, Section
from jscr.results.report.chart import COLOURS, Chart, Mark, with_unit
from jscr.results.shifts import ENDS
from jscr.results.summary import readable

_POINTS, _MAX_CHARTS, _MAX_LEVELS = 60, 12, 30
_DRAWS_FOR_ESA, _DRAWS_FOR_RADII = 200, 200
_HOME_RANGE = 0.95
_FAINT, _FARTHEST = 0.01, 12  # a curve runs until e is so low, or for so many sigmas


def sessions_section(data: ReportData) -> Section:
    problem, summary = data.problem, data.summary
    if not (labels := list(problem.sessions)):
        return None
    columns, unit = interval_columns(summary), ShownUnit.of(problem.config).words
    estimates, places = in_shown_unit(summary, problem.config)[columns], np.arange(len(labels))
    middle, low, high = estimates.loc[[f"D[{label}]" for label in labels]].to_numpy(float).T
    marks = [Mark("ranges", places, low, high), Mark("points", places, middle)]
    caption = (
        "Dots are the estimates, and bars their 95% intervals. The sessions are evenly spaced."
    )
    expected = [f"D_expected[{label}]" for label in labels]
    if problem.density is not None and expected[0] in estimates.index:
        marks.append(Mark("dashes", places, estimates.loc[expected, columns[0]], colour=4))
        caption += " The dashed line is the density that the formula expects."
    y_label = with_unit(f"{density_kind(summary).capitalize()} density", unit)
    chart = Chart("sessions", "Density", "Session", y_label, marks, caption, categories=labels)
    rows = shown_rows(summary, problem.config)
    texts = {
        label: {
            name: "{} ({} to {})".format(*(rows[f"{name}[{label}]"][x] for x in columns))
            for name in ("D", "N", ESA)
            if f"{name}[{label}]" in rows
        }
        for label in labels
    }
    return {"charts": [chart], "rows": texts}


def covariates_section(data: ReportData) -> Section:
    equation = next(iter(equations_of(data.problem, data.run is not None).values()))
    if equation.design is None or not equation.design.inputs:
        return None
    # The process is left at 0, which is its mean.
    equation = replace(equation, basis=None)
    cells = map(Cells.of, data.problem.parts, data.grids)
    frame = pd.concat([own.covariates()[equation.needs] for own in cells])
    inputs = _by_column(equation)
    typical = {name: _typical(entry, frame) for name, entry in inputs.items()}
    charts = (_against(data, equation, entry, frame, typical) for entry in inputs.values())
    return {"charts": list(itertools.islice(charts, _MAX_CHARTS))}


def _by_column(equation: Equation) -> dict[str, Input]:
    """A column that serves both as a factor and as a number can take only the factor's levels."""
    ordered = sorted(equation.inputs, key=lambda entry: entry.levels is not None)
    return {entry.column: entry for entry in ordered if entry.column in equation.needs}


def _typical(entry: Input, frame: pd.DataFrame) -> Any:
    if entry.levels:
        return entry.levels[0]
    return float(np.quantile(frame[entry.column].astype(float), 0.5, method="nearest"))


def _held_at(values: Mapping[str, Any]) -> str:
    texts = (f"{name} = {x if isinstance(x, str) else readable(x)}" for name, x in values.items())
    return f" It is drawn at {listing(texts, 8)}." * bool(values)


def _against(
    data: ReportData, equation: Equation, entry: Input, frame: pd.DataFrame, typical: dict[str, Any]
) -> Chart:
    name, unit, levels = entry.column, ShownUnit.of(data.problem.config), entry.levels
    x: np.ndarray
    if levels:
        levels = levels[:_MAX_LEVELS]
        values, x = np.array(levels, object), np.arange(len(levels))
    else:
        values = x = np.linspace(frame[name].min(), frame[name].max(), _POINTS)
    results = equation.at(pd.DataFrame(typical | {name: values}), data.uncertainty.values)
    middle, low, high = unit.factor * data.uncertainty.ends(results, equation.link)
    interval, estimate = ("ranges", "points") if levels else ("band", "line")
    return Chart(
        f"density-by-{name}",
        f"Density against {name}",
        with_unit(name, data.problem.config.data.units if name in ("x", "y") else None),
        with_unit("Expected density", unit.words),
        [Mark(interval, x, low, high), Mark(estimate, x, middle)],  # type: ignore[arg-type]
        "With its 95% interval, over the values in the state space."
        + _held_at({other: value for other, value in typical.items() if other != name}),
        categories=levels or (),
    )


def detection_section(data: ReportData) -> Section:
    problem, equations = data.problem, equations_of(data.problem, data.run is not None)
    if "sigma" not in equations:
        return None
    predictors = {x.baseline.name: x for x in problem.parts[0].predictors}
    typical = {
        column: _typical(entry, predictor.covariates)
        for name, predictor in predictors.items()
        if name in ("sigma", "lam0", "p0")
        for column, entry in _by_column(equations[name]).items()
    }
    classes = class_frame(problem.classes).head(len(COLOURS))
    held = {name: value for name, value in typical.items() if name not in classes}
    frame = classes.assign(**held)
    labels = [", ".join(map(str, row)) for row in classes.to_numpy()]
    sigmas = equations["sigma"].at(frame, data.uncertainty.values)
    # In an area search, lam0 is a rate over the whole plane.
    baselines: list[str] = [
        x for x in ("lam0", "p0") if x in equations and problem.survey.areas is None
    ]
    charts = [
        _curve(data, equations.get(name), frame, sigmas, labels, _held_at(held))
        for name in baselines or [""]
    ]
    figures = {}
    if data.checks.movement == "sigma":
        figures = dict(_home_ranges(data, sigmas, labels)) | dict(_effective_areas(data))
    return {"charts": charts, "figures": figures}


def _own_parameters(data: ReportData) -> dict[str, np.ndarray]:
    function = data.problem.config.model.detection_function
    return {spec.name: data.uncertainty.values[spec.name] for spec in function.parameters}


def _curve(
    data: ReportData,
    baseline: Equation | None,
    frame: pd.DataFrame,
    sigmas: np.ndarray,
    labels: list[str],
    held: str,
) -> Chart:
    config, own = data.problem.config, _own_parameters(data)
    function, multiples = config.model.detection_function, np.linspace(0, _FARTHEST, 4 * _POINTS)
    typical = {name: np.median(values) for name, values in own.items()}
    is_seen = function.log_detection(multiples**2, 1.0, **typical) > math.log(_FAINT)
    distances = np.linspace(0, 1.15 * multiples[is_seen][-1] * np.median(sigmas, 1).max(), _POINTS)
    levels = baseline.at(frame, data.uncertainty.values) if baseline else np.ones_like(sigmas)
    marks = []
    for at, label in enumerate(labels):
        with np.errstate(all="ignore"):
            e = np.exp(function.log_detection(distances[:, None] ** 2, sigmas[at], **own))
        middle, low, high = data.uncertainty.ends(
            levels[at] * e, baseline.link if baseline else "logit"
        )
        marks += [
            Mark("band", distances, low, high, at),
            Mark("line", distances, middle, None, at, label),
        ]
    per, name = config.data.effort_unit or "unit of effort", baseline.name if baseline else ""
    y_label = {"lam0": f"Encounter rate per {per}", "p0": "Probability of detection"}
    is_naive = " It is that of an animal with no record yet." * bool(
        baseline and baseline.responses
    )
    return Chart(
        f"detection-{name}",
        "Detection curve" + f", from {name}" * bool(name),
        with_unit("Distance", config.data.units),
        y_label.get(name, "Relative detection"),
        marks,
        f"With its 95% interval.{held}{is_naive}",
    )


def _home_ranges(
    data: ReportData, sigmas: np.ndarray, labels: list[str]
) -> Iterator[tuple[str, str]]:
    config, own = data.problem.config, _own_parameters(data)
    function = config.model.detection_function
    chosen = np.unique(np.linspace(0, sigmas.shape[1] - 1, _DRAWS_FOR_RADII).astype(int))
    chosen = chosen if own and data.run else np.arange(sigmas.shape[1])
    each = ({name: values[at] for name, values in own.items()} for at in (chosen if own else [0]))
    radii = np.array([function.radius(_HOME_RANGE, **values) for values in each])
    areas = math.pi * (radii * sigmas[:, chosen]) ** 2 / config.data.area_unit
    for label, ends in zip(labels, data.uncertainty.ends(areas, "log").T, strict=True):
        title = f"Home range ({_HOME_RANGE:.0%}){f', {label}' * bool(label)}"
        has_area = np.median(radii) < ENDLESS
        yield title, _area(data, ends) if has_area else "none: the tail is too heavy"


def _effective_areas(data: ReportData) -> Iterator[tuple[str, str]]:
    rows = data.summary[interval_columns(data.summary)]
    found = {str(x): rows.loc[x].to_numpy() for x in rows.index if x.partition("[")[0] == ESA}
    if not found and data.run:
        areas = effective_areas(data.run.evenly_spaced(_DRAWS_FOR_ESA), data.checks)
        found = {name: np.quantile(values, ENDS)[[1, 0, 2]] for name, values in areas.items()}
    for name, ends in itertools.islice(found.items(), _MAX_CHARTS):
        yield f"Effective sampling area, {name}", _area(data, ends)


def _area(data: ReportData, ends: np.ndarray) -> str:
    """From the unit that D is given for."""
    unit, factor = ("km²", 1) if data.problem.config.data.units else ("square units", 1)
    if unit == "km²" and ends[0] < 1:
        unit, factor = "ha", 100
    middle, low, high = (readable(factor * end) for end in ends)
    return f"{middle} {unit} ({low} to {high})"
