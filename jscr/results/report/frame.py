"""What all the maps share: their extent, the outline, the traps and the raster of cells."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from jscr.problem.families import AnyProblem
from jscr.problem.plots.problem import PlotProblem
from jscr.space.grids import MapGrid

_RASTER_SIDE = 640
_DPI = 130
_INK = "#22303a"
_THINNEST = 0.05  # a straight stream's map, as a share of its length


class Frame:
    def __init__(self, problem: AnyProblem, grid: MapGrid | None) -> None:
        """A stream has no grid: its segments are drawn as discs."""
        self.problem, self._outline = problem, []
        stream = problem.segments if isinstance(problem, PlotProblem) else None
        self._segments = stream.xy if stream else np.zeros((0, 2))
        corners = np.reshape(grid.space.geometry.bounds if grid else (), (-1, 2))
        everything = np.vstack([corners, self._segments, problem.survey.xy])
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
            **colouring,
        )

    def _draw_traps(self, axes: Axes) -> None:
        xy = self.problem.survey.xy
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
