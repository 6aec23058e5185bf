"""The simulated surveys that are measured."""

import math

import numpy as np
import pandas as pd

from jscr import Config

# The book's simulated grid has 10 x 10 traps in a square of 100, and an animal for two traps.
_SPACING, _BUFFER, _TRAPS_AN_ANIMAL = 70 / 9, 15, 2


def grid_counts(traps: int) -> Config:
    """Counts on a square grid of about this many traps, with M four times N."""
    side = round(math.sqrt(traps))
    animals = side**2 // _TRAPS_AN_ANIMAL
    return Config(
        design={"grid": {"nx": side, "ny": side, "spacing": _SPACING}, "occasions": 5},
        space={"buffer": _BUFFER},
        truth={"N": animals, "sigma": 5, "lam0": 0.5},
        model={"M": 4 * animals},
        priors={"sigma": "Uniform(0, 200)", "lam0": "Uniform(0, 5)"},
        sampler={"seed": 1},
    )


def pixel_captures(pixels: int) -> Config:
    """300 identified animals at 200 traps, on one landscape cut into about this many pixels."""
    rows = round(math.sqrt(pixels / 2))
    size = 15 / rows
    column, row = np.indices((2 * rows, rows)).reshape(2, -1)
    x, y = (column + 0.5) * size - 5.5, (row + 0.5) * size - 3
    cover = np.sin(x / 3) + np.cos(y / 2)
    return Config(
        design={"grid": {"nx": 20, "ny": 10, "spacing": 1}, "occasions": 5},
        space={"pixels": pd.DataFrame({"x": x, "y": y, "cover": cover}), "pixel_size": size},
        truth={"N": 300, "sigma": 0.7, "lam0": 0.3, "beta_density": 0.5},
        model={"marks": "all", "M": 600, "density": "~ cover"},
        priors={"sigma": "Uniform(0, 5)", "lam0": "Uniform(0, 5)"},
        sampler={"seed": 1},
    )
