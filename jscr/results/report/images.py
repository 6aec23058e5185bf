"""A figure as an image that a page can hold within itself."""

import base64
import io
import warnings

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


def embedded(figure: Figure) -> str:
    """As a data URL."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes here, and rightly in the tables.
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        FigureCanvasAgg(figure).print_png(buffer)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")
