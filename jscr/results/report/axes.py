"""Points and ticks for small plots in inline SVG, which cost far less time than matplotlib's."""

from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

WIDTH, HEIGHT = 1000, 100
VIEW_BOX = f"0 0 {WIDTH} {HEIGHT}"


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
