"""The report's maps, as embedded images."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from jscr.mcmc.run import Run
from jscr.problem.problem import Problem
from jscr.results.checks import SurveyChecks
from jscr.results.density import can_write_geotiff, density_unit, has_one_map
from jscr.results.posterior import centers_table
from jscr.results.report import ReportData, Section
from jscr.space.grids import MapGrid

_RASTER_SIDE = 640
_DPI = 130
_INK = "#22303a"
_THINNEST = 0.05  # a straight stream's map, as a share of its length
_ACCENT = "#c2410c"
_MAX_SESSIONS = 6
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
}


class MapFrame:
    def __init__(self, problem: Problem, grid: MapGrid | None) -> None:
        """A stream has no grid: its segments are drawn as discs."""
        self.problem, self._outline = problem, []
        stream = problem.segments
        self._segments = stream.xy if stream else np.zeros((0, 2))
        corners = np.reshape(grid.space.geometry.bounds if grid else (), (-1, 2))
        everything = np.vstack([corners, self._segments, problem.survey.corners])
        margin = (0.02 if grid else _THINNEST) * (np.ptp(everything, axis=0).max() or 1)
        self._low, self._high = everything.min(axis=0) - margin, everything.max(axis=0) + margin
        self._size = self._high - self._low
        if grid:
            self._cells = grid.locate(self._dots())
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
        return figure, axes

    def shade(
        self, figure: Figure, axes: Axes, values: np.ndarray, colours: str, label: str
    ) -> None:
        shown = values if len(self._segments) else values[self._cells[self._cells >= 0]]
        shown = shown if len(shown) else values
        # A few sharp peaks, or slivers along an edge, must not wash out all the rest.
        top = np.quantile(shown, 0.998) or shown.max() or 1.0
        image = self._paint(axes, values, cmap=colours, vmin=0, vmax=top)
        total = figure.get_figheight()
        scale = figure.add_axes((5.25 / 6.1, 0.55 / total, 0.13 / 6.1, (total - 0.8) / total))
        bar = figure.colorbar(image, scale, extend="max" if shown.max() > top else "neither")
        bar.set_label(label, fontsize=9, color=_INK)
        scale.tick_params(labelsize=8, colors=_INK)
        scale.yaxis.get_offset_text().set_fontsize(8)
        scale.spines[:].set_visible(False)

    def legend(self, sites: str) -> str:
        if self.problem.survey.areas is None:
            return f"Dots are {sites}."
        return "Bold outlines are the searched areas."

    def _dots(self) -> np.ndarray:
        """Looking each dot's cell up costs the same for any number and any rotation of cells."""
        dots = np.maximum(_RASTER_SIDE * self._size / self._size.max(), 64).astype(int)
        x, y = (
            self._low[axis] + (np.arange(dots[axis]) + 0.5) * self._size[axis] / dots[axis]
            for axis in (0, 1)
        )
        return np.stack(np.meshgrid(x, y), axis=-1)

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
        axes.plot(*xy.T, "o", color=_INK, markeredgecolor="white", zorder=3, **style)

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
    title: str
    caption: str
    image: str  # a data URL


def maps_section(data: ReportData) -> Section:
    run = data.run
    if not run.totals.draws:
        return None
    draw = partial(_draw_maps, with_sds=not run.sessions)
    each = map(draw, run.parts, data.checks.parts, data.density)
    return shown_maps(each, run.problem, run.totals.grid)


def shown_maps(each: Iterable[Iterable[Map]], problem: Problem, grid: MapGrid | None) -> Section:
    """`each` draws the maps of each session, as they are asked for."""
    labels = [f", session {label}" for label in problem.sessions][:_MAX_SESSIONS] or [""]
    sessions, is_one_raster = zip(labels, each, strict=False), grid and has_one_map(problem)
    return {
        "maps": [replace(x, title=x.title + label) for label, maps in sessions for x in maps],
        "left_out": len(problem.parts) - len(labels),
        "projected": problem.coordinates.projected,
        "geotiff": is_one_raster and can_write_geotiff(),
        "is_one_raster": is_one_raster,
    }


def density_maps(
    frame: MapFrame, density: pd.DataFrame, columns: list[str], sites: str
) -> Iterator[Map]:
    unit = density_unit(frame.problem.config)
    for column in columns:
        (title, caption, colours), (figure, axes) = _LAYERS[column], frame.figure()
        frame.shade(figure, axes, density[column].to_numpy(), colours, f"animals {unit}")
        yield Map(title, f"{caption} {frame.legend(sites)}", embedded(figure))


def _draw_maps(
    run: Run, checks: SurveyChecks, density: pd.DataFrame, with_sds: bool
) -> Iterator[Map]:
    problem, centers = run.problem, centers_table(run)
    frame, kinds = MapFrame(problem, run.totals.grid), ["expected"] * problem.density_varies
    kinds += ["realized"] * checks.maps_realized_density
    layers = [name for name in _LAYERS if (name.split("_")[0] if with_sds else name) in kinds]
    yield from density_maps(frame, density, layers, checks.sites)
    if len(centers):
        figure, axes = frame.figure()
        _draw_centers(axes, centers)
        caption = (
            "Each one's posterior mean centre, with an ellipse that holds about 95% of its "
            f"posterior. An animal with no record and no fix is left out. {frame.legend('traps')}"
        )
        yield Map("Marked animals", caption, embedded(figure))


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


def embedded(figure: Figure) -> str:
    """As a data URL."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes here, and rightly in the tables.
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 4})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")
