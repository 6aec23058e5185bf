"""Where the plots lie: their shapes in the plane, or their places among a stream's segments."""

from pathlib import Path
from typing import Any

import numpy as np

from jscr.config import Config
from jscr.data import Place, Survey
from jscr.data.plots.segments import read_segments
from jscr.data.plots.shapes import Shapes, circles, polygons, rings
from jscr.data.survey import Segments
from jscr.faults import Faults, refusal
from jscr.problem.formulas import formula_variables
from jscr.problem.plots.counting.form import Counting
from jscr.space import Site, read_regions
from jscr.space.polygons import place_geometry
from jscr.space.shapes import polygon_faults

_SHAPE_KEYS = ("radius", "plots", "bands")


def check_ground(config: Config, counting: Counting, faults: Faults) -> None:
    """The keys that say what shape the plots have."""
    given = [key for key in _SHAPE_KEYS if getattr(config.data, key) is not None]
    has_rings, observation = counting.columns_are == "rings", config.model.observation
    if config.space.segments is not None:
        for key in given:
            faults.add(f"[data] {key}", "On a stream, each plot is a whole segment.", "Remove it.")
        if config.space.rasters:
            remedy = "Give their covariates as columns of the segments table."
            faults.add("[space] rasters", "Segments have no pixels.", remedy)
        if has_rings:
            problem = "Distance bands are rings in the plane, and the space is a stream's segments."
            faults.add("[model] observation", problem, "Use another, or another kind of space.")
    elif has_rings and given != ["bands"]:
        problem = "Distance counts are made in bands, which are the plots' only shape."
        faults.add("[data]", problem, "Give bands = [0, 25, 50], say, and no radius or plots.")
    elif not has_rings and "bands" in given:
        problem = f"Counts under {observation} observation have no distance bands."
        faults.add("[data] bands", problem, 'Set observation = "distance", or remove them.')
    elif len(given) > 1:
        faults.add("[data]", "It has radius and plots.", "Keep one of them.")


def read_shapes(config: Config, survey: Survey, place: Place, site: Site) -> Shapes:
    data, faults = config.data, Faults()
    has_column = "radius" in survey.trap_covariates
    if data.bands is not None:
        shapes = rings(survey, data.bands, "[data] bands")
    elif data.plots is not None:
        shapes = polygons(survey, _outlines(data.plots, site), place)
    elif has_column and data.radius is not None:
        raise refusal("[data] radius", f"{place.source} has radii too.", "Keep one of the two.")
    elif has_column or data.radius is not None:
        shapes = circles(survey, data.radius, place)
    else:
        remedy = "Give radius, a radius column in the traps table, plots, or [space] segments."
        raise refusal("[data]", "Nothing says what shape the plots have.", remedy)
    shapes.check_apart(survey.traps, place, faults)
    faults.raise_any()
    return shapes


def _outlines(given: Path | dict[str, Any], site: Site) -> dict[str, Any]:
    if isinstance(given, Path):
        return read_regions(given, site)
    source = "[data] plots"
    flaws = (
        polygon_faults(outline, source, f"The plot {name!r}") for name, outline in given.items()
    )
    Faults(fault for found in flaws for fault in found).raise_any()
    return {name: place_geometry(outline, site, source) for name, outline in given.items()}


def read_stream(config: Config, survey: Survey, place: Place, site: Site) -> Segments:
    keys, names = config.space, formula_variables(config)
    segments = read_segments(keys.segments, keys.distances, config.data, site, names)
    faults = Faults()
    place.report(
        faults,
        ~np.isin(survey.traps, segments.names),
        lambda at: f"The plot {survey.traps[at]!r} is not a segment of {segments.place.source}.",
        "Correct the name, or add the segment there.",
    )
    faults.raise_any()
    return segments
