"""The report's maps, as embedded images."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jscr.inference.run import Run
from jscr.problem.points import PointProblem
from jscr.results.density import density_unit
from jscr.results.families import family_of
from jscr.results.geotiff import can_write_geotiff
from jscr.results.individuals import centers_table
from jscr.results.report.frame import Frame
from jscr.results.report.images import embedded
from jscr.results.report.material import Material, Shown

_ACCENT = "#c2410c"
_MAX_NAMES = 30  # beyond this, the animals' names would hide the map
_RADIUS_95 = 2.448  # in standard deviations, for a bivariate normal


@dataclass(frozen=True)
class Map:
    title: str
    caption: str
    image: str  # a data URL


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
    "expected": (
        "Expected density",
        "The surface that the density formula describes.",
        "YlGnBu",
    ),
    "expected_sd": (
        "Uncertainty of expected density",
        "The posterior standard deviation of that surface.",
        "Purples",
    ),
}


def section(material: Material) -> Shown:
    run = material.run
    if not run.tally.draws:
        return None
    return {
        "maps": list(_draw_maps(run, material.density)),
        "projected": run.problem.coordinates.projected,
        "geotiff": run.tally.grid and can_write_geotiff(),
        "on_stream": run.tally.grid is None,
    }


def density_maps(frame: Frame, density: pd.DataFrame, columns: list[str]) -> Iterator[Map]:
    unit, sites = density_unit(frame.problem.config), family_of(frame.problem).sites
    for column in columns:
        (title, caption, colours), (figure, axes) = _LAYERS[column], frame.figure()
        frame.shade(figure, axes, density[column].to_numpy(), colours, f"animals {unit}")
        yield Map(title, f"{caption} Dots are {sites}.", embedded(figure))


def _draw_maps(run: Run, density: pd.DataFrame) -> Iterator[Map]:
    problem, centers = run.problem, centers_table(run)
    frame, kinds = Frame(problem, run.tally.grid), ["expected"] * bool(problem.density)
    kinds += ["realized"] * (not isinstance(problem, PointProblem))  # the dots show all of it
    yield from density_maps(
        frame, density, [name for name in _LAYERS if name.split("_")[0] in kinds]
    )
    if len(centers):
        figure, axes = frame.figure()
        _draw_centers(axes, centers)
        caption = (
            "Each one's posterior mean centre, with an ellipse that holds about 95% of its "
            "posterior. An animal with no record and no fix is left out. Dots are traps."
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
