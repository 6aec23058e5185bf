"""The report's figures as files that are fit to print, and as images within a page."""

import base64
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from jscr.results.folder import FIGURES
from jscr.results.report.chart import COLOURS, Chart, Mark

_PRINT_DPI = 300
_MAX_CATEGORIES, _UPRIGHT_LETTERS = 30, 40
# Text stays text, which journals ask for. With no date or random names, a seed gives the same file.
_STYLE: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "jscr"}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def figure_files(figures: Iterable[tuple[str, Figure]], format: str) -> dict[str, bytes]:
    """By their paths in the output folder. A name may hold any text of the user's."""
    files: dict[str, bytes] = {}
    for name, figure in figures:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^a-z0-9_]+", "-", letters.lower())[:60].strip("-")
        paths = (f"{FIGURES}/{stem}{f'-{x + 1}' * bool(x)}.{format}" for x in range(len(files) + 1))
        files[next(path for path in paths if path not in files)] = _saved(
            figure, format, _PRINT_DPI
        )
    return files


def embedded(figure: Figure) -> str:
    """As a data URL."""
    return "data:image/png;base64," + base64.b64encode(_saved(figure, "png", figure.dpi)).decode()


def _saved(figure: Figure, format: str, dpi: float) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes here, and rightly in the tables.
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure.set_dpi(dpi)
        if format == "png":
            FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 4})
        else:
            with mpl.rc_context(_STYLE):
                figure.savefig(buffer, format=format, dpi=dpi, metadata=_UNDATED[format])
    return buffer.getvalue()


def literal(value: object) -> str:
    """matplotlib takes text between dollar signs for mathematics."""
    return str(value).replace("$", r"\$")


def drawn(chart: Chart) -> Figure:
    """One column of a journal wide. Its title is left to the paper's caption."""
    figure = Figure((3.5, 2.7), layout="constrained", facecolor="white")
    axes = figure.subplots()
    for mark in chart.marks:
        _draw(axes, mark)
    axes.set(xlim=chart.x_limits, ylim=chart.y_limits)
    axes.set_xlabel(literal(chart.x_label), fontsize=8)
    axes.set_ylabel(literal(chart.y_label), fontsize=8)
    axes.xaxis.set_major_formatter(ScalarFormatter(useOffset=False))
    axes.locator_params(nbins=5)
    if labels := list(map(literal, chart.categories)):
        places = range(0, len(labels), -(-len(labels) // _MAX_CATEGORIES))
        is_long = len(labels) * max(map(len, labels)) > _UPRIGHT_LETTERS
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_long else {}
        axes.set_xticks(places, [labels[at] for at in places], **slant)  # type: ignore[arg-type]
    if chart.legend:
        lines = [axes.plot([], [], color=colour)[0] for colour in chart.legend.values()]
        axes.legend(lines, map(literal, chart.legend), frameon=False, fontsize=7)
    axes.tick_params(labelsize=7)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _draw(axes: Axes, mark: Mark) -> None:
    colour, (x, y) = COLOURS[mark.colour], np.broadcast_arrays(mark.x, mark.y)
    if mark.kind == "band":
        axes.fill_between(x, y, mark.top, color=colour, alpha=0.25, linewidth=0)
    elif mark.kind == "ranges":
        axes.vlines(x, y, mark.top, colour, alpha=0.3, linewidth=5)
    elif mark.kind in ("dots", "points"):
        size, alpha = (2.5, 0.65) if mark.kind == "dots" else (5, 1)
        axes.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, alpha=alpha)
    else:
        width = 0.5 if mark.kind in ("guide", "trace") else 1.4
        axes.plot(x, y, "--" if mark.kind == "dashes" else "-", color=colour, linewidth=width)


def forest_plot(panels: Mapping[str, pd.DataFrame]) -> Figure:
    """Each table has a row for each fit, with the lower end, the estimate and the upper end."""
    rows = len(next(iter(panels.values())))
    size = 6.4, len(panels) * (0.7 + 0.27 * rows)
    figure = Figure(size, dpi=150, layout="constrained", facecolor="white")
    for axes, (label, table) in zip(
        figure.subplots(len(panels), squeeze=False).flat, panels.items(), strict=True
    ):
        (low, middle, high), places = table.to_numpy().T, -np.arange(len(table))
        axes.axvspan(low[0], high[0], color=COLOURS[0], alpha=0.1, linewidth=0)
        axes.axvline(middle[0], color=COLOURS[5], linewidth=0.6)
        axes.errorbar(middle, places, xerr=[middle - low, high - middle], fmt="o", color=COLOURS[0])
        axes.set_yticks(places, list(map(literal, table.index)))
        axes.set_xlabel(literal(label), fontsize=9)
        axes.set_xlim(left=0)
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    return figure
