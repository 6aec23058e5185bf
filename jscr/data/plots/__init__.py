"""The tables of a survey of plots: counts by pass, the plots' shapes, and stream segments."""

from jscr.data.plots.counts import Columns
from jscr.data.plots.segments import read_segments
from jscr.data.plots.shapes import Shapes, circles, polygons, rings
from jscr.data.plots.survey import PlotSurvey, plot_tables, read_plot_survey
from jscr.data.survey import Segments

__all__ = [
    "Columns",
    "PlotSurvey",
    "Segments",
    "Shapes",
    "circles",
    "plot_tables",
    "polygons",
    "read_plot_survey",
    "read_segments",
    "rings",
]
