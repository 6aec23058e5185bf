"""The report's maps, as embedded images."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from jscr.problem.problem import Problem
from jscr.results.density import can_write_geotiff, has_one_map
from jscr.results.headline import ShownUnit
from jscr.results.posterior import centers_table
from jscr.results.report import ReportData, Section
from jscr.results.report.figures import embedded
from jscr.results.summary import several
from jscr.space.grids import MapGrid

_RASTER_SIDE = 640
_DPI = 130
_INK = "#22303a"
_THINNEST = 0.05  # a straight stream's map, as a share of its length
_ACCENT, _RECORDS, _FIXES = "#c2410c", "#0f6b73", "#7b61b8"
_SLIVER = 0.7  # of a whole cell's area
_MAX_SESSIONS, _MANY_TRAPS = 6, 3_000
_MAX_NAMES = 30  # beyond this, the animals' names would hide the map
_RADIUS_95 = 2.448  # in standard deviations, for a bivariate normal
_LAYERS = {
    "realized": (
        "Realized density",
        "Where this population's activity centres lie: the posterior mean. Far from the survey it "
        "falls back to the expected density.",
        "YlGnBu",
    ),
    "realized_sd": (
        "Uncertainty of realized density",
        "The posterior standard deviation in each cell. It is large where cells are small, since "
        "a cell then holds either one centre or none.",
        "Purples",
    ),
    "expected": ("Expected density", "The surface that the density formula describes.", "YlGnBu"),
    "expected_sd": (
        "Uncertainty of expected density",
        "The posterior standard deviation of that surface.",
        "Purples",
    ),
    "expected_se": ("Uncertainty of expected density", "Its standard error.", "Purples"),
}


class MapFrame:
    def __init__(
        self, problem: Problem, grid: MapGrid | None, shown: np.ndarray | None = None
    ) -> None:
        """A stream has no grid: its segments are discs. The map closes in on any `shown` points."""
        self.problem, self._grid, self._outline = problem, grid, []
        stream = problem.segments
        self._segments = stream.xy if stream else np.zeros((0, 2))
        corners = np.reshape(grid.space.geometry.bounds if grid else (), (-1, 2))
        everything = np.vstack([corners, self._segments, problem.survey.corners])
        is_close = shown is not None and grid is not None and np.ptp(shown, axis=0).any()
        everything = np.asarray(shown) if is_close else everything
        share = 0.1 if is_close else 0.02 if grid else _THINNEST
        margin = share * (np.ptp(everything, axis=0).max() or 1)
        self._low, self._high = everything.min(axis=0) - margin, everything.max(axis=0) + margin
        self._size = self._high - self._low
        if grid:
            self._outline = _outline(grid.space.geometry, self._size.max() / _RASTER_SIDE)

    def figure(self) -> tuple[Figure, Axes]:
        # Sizes are in inches, and fixed: a layout engine would draw everything twice.
        scale = min(4.2 / self._size[0], 4.6 / self._size[1])
        width, height = scale * self._size
        total = max(height, 1.3) + 0.8
        figure = Figure(figsize=(6.1, total), dpi=_DPI, facecolor="white")
        left, bottom = 0.9 + (4.2 - width) / 2, 0.55 + (total - 0.8 - height) / 2
        axes = figure.add_axes((left / 6.1, bottom / total, width / 6.1, height / total))
        axes.add_collection(LineCollection(self._outline, colors=_INK, linewidths=0.6, zorder=2))
        self._draw_traps(axes)
        self._draw_axes(axes, width, height)
        self._draw_scale_bar(figure, left / 6.1, (bottom + height + 0.1) / total, scale / 6.1)
        return figure, axes

    def shade(
        self,
        figure: Figure,
        axes: Axes,
        values: np.ndarray,
        areas: np.ndarray,
        colours: str,
        label: str,
    ) -> None:
        # Neither slivers along an edge nor a few sharp peaks may wash out all the rest.
        shown = values[np.isfinite(values) & (areas >= _SLIVER * np.quantile(areas, 0.9))]
        top = (np.quantile(shown, 0.998) or shown.max() if len(shown) else 0) or 1.0
        image = self._paint(axes, values, cmap=colours, vmin=0, vmax=top)
        total = figure.get_figheight()
        scale = figure.add_axes((5.25 / 6.1, 0.55 / total, 0.13 / 6.1, (total - 0.8) / total))
        bar = figure.colorbar(image, scale, extend="max" if (values > top).any() else "neither")
        bar.set_label(label, fontsize=9, color=_INK)
        scale.tick_params(labelsize=8, colors=_INK)
        scale.yaxis.get_offset_text().set_fontsize(8)
        scale.spines[:].set_visible(False)

    def legend(self, sites: str) -> str:
        if self.problem.survey.areas is None:
            return f"Dots are {sites}."
        return "Bold outlines are the searched areas."

    @cached_property
    def _cells(self) -> np.ndarray:
        """Looking each dot's cell up costs the same for any number and any rotation of cells."""
        assert self._grid is not None
        dots = np.maximum(_RASTER_SIDE * self._size / self._size.max(), 64).astype(int)
        x, y = (
            self._low[axis] + (np.arange(dots[axis]) + 0.5) * self._size[axis] / dots[axis]
            for axis in (0, 1)
        )
        return self._grid.locate(np.stack(np.meshgrid(x, y), axis=-1))

    def _paint(self, axes: Axes, values: np.ndarray, **colouring: Any) -> Any:
        if len(self._segments):
            x, y = self._segments.T
            return axes.scatter(x, y, 60, values, edgecolors=_INK, linewidths=0.3, **colouring)
        return axes.imshow(
            np.ma.masked_array(values[self._cells], self._cells < 0),
            origin="lower",
            extent=(self._low[0], self._high[0], self._low[1], self._high[1]),
            aspect="auto",
            interpolation="nearest",
            interpolation_stage="data",  # the same picture, without resampling four colours
            **colouring,
        )

    def _draw_traps(self, axes: Axes) -> None:
        xy, areas = self.problem.survey.xy, self.problem.survey.areas
        if areas is not None:
            # Not simplified: an area smaller than a dot of the map would vanish.
            rings = shapely.get_rings(shapely.get_parts(areas))
            edges = list(map(shapely.get_coordinates, rings))
            axes.add_collection(LineCollection(edges, colors="white", linewidths=2, zorder=3))
            axes.add_collection(LineCollection(edges, colors=_INK, linewidths=1.1, zorder=3))
            return
        size = float(np.clip(45 / np.sqrt(len(xy)), 0.8, 1.5 if len(self._segments) else 4))
        style: dict[str, Any] = {"markersize": size, "markeredgewidth": size / 8 if size > 2 else 0}
        if len(xy) > _MANY_TRAPS:  # they would hide all else
            style |= {"markersize": 0.5, "alpha": 0.3}
        axes.plot(*xy.T, "o", color=_INK, markeredgecolor="white", zorder=3, **style)

    def _draw_scale_bar(self, figure: Figure, left: float, bottom: float, per_unit: float) -> None:
        """Above the map, where it hides nothing. Places are in shares of the figure."""
        most, units = 0.3 * self._size.max(), self.problem.config.data.units or "units"
        decade = 10.0 ** math.floor(math.log10(most))
        length = max(step * decade for step in (1, 2, 5) if step * decade <= most)
        text = (
            f"{length / 1000:,g} km" if units == "m" and length >= 1000 else f"{length:,g} {units}"
        )
        right = left + length * per_unit
        figure.add_artist(
            Line2D(
                [left, right], [bottom, bottom], linewidth=2.5, color=_INK, solid_capstyle="butt"
            )
        )
        figure.text(right + 0.01, bottom, text, fontsize=8, color=_INK, va="center")

    def _draw_axes(self, axes: Axes, width: float, height: float) -> None:
        axes.set(xlim=(self._low[0], self._high[0]), ylim=(self._low[1], self._high[1]))
        units = self.problem.config.data.units
        for axis, name, inches in ((axes.xaxis, "x", width), (axes.yaxis, "y", height)):
            axis.set_label_text(f"{name} ({units})" if units else name, fontsize=9, color=_INK)
            axis.set_major_locator(MaxNLocator(int(inches) + 1, min_n_ticks=1, steps=[1, 2, 5, 10]))
            whole = ScalarFormatter(useOffset=False, useMathText=False)
            whole.set_scientific(False)
            axis.set_major_formatter(whole)
        axes.tick_params(labelsize=8, colors=_INK, length=2)
        axes.spines[:].set_visible(False)
        axes.grid(visible=False)
        axes.set_facecolor("white")


def _outline(geometry: shapely.Geometry, tolerance: float) -> list[np.ndarray]:
    edge = shapely.simplify(geometry.boundary, tolerance, preserve_topology=False)
    return [shapely.get_coordinates(line) for line in shapely.get_parts(edge)]


@dataclass(frozen=True)
class Map:
    name: str  # of its file
    title: str
    caption: str
    figure: Figure

    @property
    def image(self) -> str:
        return embedded(self.figure)


def maps_section(data: ReportData) -> Section:
    problem = data.problem
    maps: list[Map] = []
    labels = [f", session {label}" for label in problem.sessions][:_MAX_SESSIONS] or [""]
    for at, label in enumerate(labels):
        maps += (
            replace(each, name=f"map-{each.name}{label}", title=each.title + label)
            for each in _session_maps(data, at)
        )
    is_one_raster = data.grids[0] and has_one_map(problem)
    return {
        "maps": maps,
        "left_out": len(problem.parts) - len(labels),
        "projected": problem.coordinates.projected,
        "geotiff": is_one_raster and can_write_geotiff(),
        "is_one_raster": is_one_raster,
    }


def _session_maps(data: ReportData, at: int) -> Iterator[Map]:
    checks, density, run = data.checks.parts[at], data.density[at], data.run and data.run.parts[at]
    problem, has_animals = checks.problem, bool(run and run.totals.draws)
    frame, unit = MapFrame(problem, data.grids[at]), ShownUnit.of(problem.config)
    if checks.maps_realized_density:
        yield _records_map(problem, data.grids[at], checks.sites)
    kinds = ["expected"] * problem.density_varies
    kinds += ["realized"] * (checks.maps_realized_density and has_animals)
    for column in filter(density.columns.__contains__, _LAYERS):
        if (column if data.problem.sessions else column.split("_")[0]) in kinds:
            (title, caption, colours), (figure, axes) = _LAYERS[column], frame.figure()
            values, areas = unit.factor * density[column].to_numpy(), density["area"].to_numpy()
            frame.shade(figure, axes, values, areas, colours, f"animals {unit.words}")
            yield Map(column, title, f"{caption} {frame.legend(checks.sites)}", figure)
    if run and has_animals and len(centers := centers_table(run)):
        figure, axes = frame.figure()
        _draw_centers(axes, centers)
        caption = (
            "Each one's posterior mean centre, with an ellipse that holds about 95% of its "
            f"posterior. An animal with no record and no fix is left out. {frame.legend('traps')}"
        )
        yield Map("centers", "Marked animals", caption, figure)


def _records_map(problem: Problem, grid: MapGrid | None, sites: str) -> Map:
    survey, seen, fixes = problem.survey, problem.survey.encounters, problem.survey.fixes
    frame = MapFrame(problem, grid, shown=np.vstack([survey.corners, fixes.xy]))
    (figure, axes), places, parts = frame.figure(), survey.encounter_xy, [frame.legend(sites)]
    totals = np.bincount(seen.trap, seen.count, len(survey.traps)) * (survey.areas is None)
    tables = survey.counts, survey.unidentified, survey.status_unseen
    totals = totals + sum(x.sum(1) for x in tables if x is not None and x.ndim == 2)
    if totals.any():
        largest = float(np.clip(25_000 / len(totals), 25, 400))
        sizes, xy = largest * totals[totals > 0] / totals.max(), survey.xy[totals > 0]
        axes.scatter(xy[:, 0], xy[:, 1], sizes, _RECORDS, alpha=0.45, linewidths=0, zorder=2)
        parts.append(
            f"A disc's area is the number of records there; the most is {totals.max():,.0f}."
        )
    if seen.xy is not None:
        axes.plot(*places.T, ".", color=_RECORDS, markersize=3, zorder=4)
        parts.append("Dots are the records.")
    if len(fixes.xy):
        axes.plot(*fixes.xy.T, "+", color=_FIXES, markersize=3, markeredgewidth=0.4, zorder=2)
        parts.append("Crosses are telemetry fixes.")
    order = np.lexsort((seen.occasion, seen.individual))
    steps = np.stack([places[order[:-1]], places[order[1:]]], axis=1)
    moved = (np.diff(seen.individual[order]) == 0) & (steps[:, 0] != steps[:, 1]).any(1)
    if moved.any():
        style: dict[str, Any] = {"colors": _ACCENT, "linewidths": 0.7, "alpha": 0.7, "zorder": 2.5}
        axes.add_collection(LineCollection(list(steps[moved]), **style))
        animals = several(len(np.unique(seen.individual[order[1:]][moved])), "animal")
        parts.append(
            f"Lines join the successive records of the {animals} found in two places or more."
        )
    return Map(
        "records", "Detections" + " and recaptures" * bool(moved.any()), " ".join(parts), figure
    )


def _draw_centers(axes: Axes, centers: pd.DataFrame) -> None:
    seen = centers[centers["detections"] + centers["fixes"] > 0]
    x, y, x_sd, y_sd, correlation = (
        seen[[column]].to_numpy() for column in ("x", "y", "x_sd", "y_sd", "correlation")
    )
    angle = np.linspace(0, 2 * np.pi, 40)
    across = x + _RADIUS_95 * x_sd * np.cos(angle)
    up = y + _RADIUS_95 * y_sd * np.cos(angle - np.arccos(correlation))
    rings = list(np.stack([across, up], axis=-1))
    axes.add_collection(LineCollection(rings, colors=_ACCENT, linewidths=0.6, alpha=0.45))
    axes.plot(seen["x"], seen["y"], "x", color=_ACCENT, markersize=4, zorder=4)
    if len(seen) <= _MAX_NAMES:
        for name, place in seen[["x", "y"]].iterrows():
            _name_point(axes, str(name), tuple(place))


def _name_point(axes: Axes, name: str, place: tuple[float, float]) -> None:
    axes.annotate(
        name if len(name) <= 16 else f"{name[:15]}…",
        place,
        xytext=(3, 3),
        textcoords="offset points",
        fontsize=7,
        color=_ACCENT,
        parse_math=False,
        usetex=False,
    )
