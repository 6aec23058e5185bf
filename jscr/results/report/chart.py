"""A chart as plain data, and its geometry as inline SVG, which costs far less than matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

WIDTH, HEIGHT = 1000, 100  # of the view box, which the page stretches
COLOURS = ("#0f6b73", "#e69f00", "#7b61b8", "#56b4e9", "#c2410c", "#5b6b76")
_MAX_LABELS, _MAX_LETTERS = 6, 12
Limits = tuple[float, float]


class Mark(NamedTuple):
    """A `band` or `ranges` runs from `y` to `top`. A `guide` is thin, and `dots` are small."""

    kind: Literal["line", "trace", "dashes", "guide", "dots", "points", "band", "ranges"]
    x: Any
    y: Any
    top: Any = None
    colour: int = 0  # a position in COLOURS
    label: str = ""


class Tick(NamedTuple):
    percent: float  # of the way along its axis
    label: str


class Shape(NamedTuple):
    kind: str
    colour: str
    path: str


@dataclass(frozen=True)
class Chart:
    """With `categories`, x is a position among them."""

    name: str  # of its file
    title: str
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    caption: str = ""
    x_range: Limits | None = None
    y_range: Limits | None = None  # from 0 to the highest mark, unless it is given
    categories: Sequence[str] = ()

    @cached_property
    def x_limits(self) -> Limits:
        if self.categories:
            return -0.5, len(self.categories) - 0.5
        return self.x_range or span([mark.x for mark in self.marks])

    @cached_property
    def y_limits(self) -> Limits:
        tops = [mark.y if mark.top is None else np.fmax(mark.y, mark.top) for mark in self.marks]
        return self.y_range or (0.0, 1.08 * span([0.0, *tops])[1])

    @property
    def x_ticks(self) -> list[Tick]:
        if not (count := len(self.categories)):
            return _ticks(*self.x_limits, 4)
        named = range(0, count, -(-count // _MAX_LABELS))
        return [Tick(round(100 * (x + 0.5) / count, 1), _short(self.categories[x])) for x in named]

    @property
    def y_ticks(self) -> list[Tick]:
        return _ticks(*self.y_limits, 5)

    @property
    def legend(self) -> dict[str, str]:
        return {mark.label: COLOURS[mark.colour] for mark in self.marks if mark.label}

    @property
    def shapes(self) -> list[Shape]:
        return [Shape(mark.kind, COLOURS[mark.colour], self._path(mark)) for mark in self.marks]

    def _path(self, mark: Mark) -> str:
        points = self._points(mark.x, mark.y)
        if mark.kind in ("dots", "points"):
            # Strokes with no length, whose round caps stay round when the plot is stretched.
            return "".join(f"M{point}h0" for point in points)
        if mark.top is None:
            return f"M{' '.join(points)}"
        tops = self._points(mark.x, mark.top)
        if mark.kind == "band":
            return f"M{' '.join([*points, *tops[::-1]])}z"
        return "".join(f"M{low} {high}" for low, high in zip(points, tops, strict=True))

    def _points(self, x: Any, y: Any) -> list[str]:
        across, up = (
            (np.asarray(values, float) - low) / (high - low)
            for values, (low, high) in ((x, self.x_limits), (y, self.y_limits))
        )
        depths = HEIGHT * (1 - np.clip(np.nan_to_num(up), -1, 3))
        return [f"{x:.0f},{y:.1f}" for x, y in np.broadcast(WIDTH * across, depths)]


def span(parts: Sequence[Any], margin: float = 0.0) -> Limits:
    """Of the finite values in some arrays. It is never empty."""
    values = np.concatenate([np.ravel(part) for part in parts]).astype(float)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    return (
        (low - margin * (high - low), high + margin * (high - low))
        if low < high
        else (low, low + 1)
    )


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def _ticks(low: float, high: float, most: int) -> list[Tick]:
    values = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [
        Tick(round(100 * (value - low) / (high - low), 1), f"{value + 0.0:,.7g}")
        for value in values
        if low <= value <= high
    ]


def _short(label: str) -> str:
    return label if len(label) <= _MAX_LETTERS else f"{label[: _MAX_LETTERS - 1]}…"
