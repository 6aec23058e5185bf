"""The simulated surveys that are measured."""

import math

import numpy as np
import pandas as pd

from benchmarks.peers.course import PRIORS, SLOPE_PRIOR
from jscr import Config

# The book's simulated grid has 10 x 10 traps in a square of 100, and one animal per two traps.
_SPACING, _BUFFER, _TRAPS_PER_ANIMAL = 70 / 9, 15, 2


def grid_counts(traps: int) -> Config:
    """Counts on a square grid of about this many traps, with M four times N."""
    side = round(math.sqrt(traps))
    animals = side**2 // _TRAPS_PER_ANIMAL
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


def yearly_survey(sessions: int, marks: str, buffer: float) -> Config:
    """About 50 animals a session at 64 traps, with a trend in density."""
    truth = {"D0": 0.4, "beta_density": -0.005, "sigma": 0.6, "lam0": 0.4}
    return Config(
        design={"grid": {"nx": 8, "ny": 8, "spacing": 1}, "occasions": 5, "sessions": sessions},
        space={"buffer": buffer},
        truth=truth | ({"m": 10} if marks == "known" else {}),
        model={"marks": marks, "M": 150, "density": "~ time"},
        sampler={"seed": 1},
    )


def contest_survey(model: str, side: int) -> Config:
    """For `side` x `side` traps, "counts", "resight" with a third marked, or "pixels"."""
    animals, edge = side**2 // _TRAPS_PER_ANIMAL + 4, (side - 1) * _SPACING + 2 * _BUFFER
    sections: dict[str, dict] = {
        "design": {"grid": {"nx": side, "ny": side, "spacing": _SPACING}, "occasions": 5},
        "space": {"buffer": _BUFFER},
        "truth": {"N": animals, "sigma": 5, "lam0": 0.5},
        "model": {"M": 3 * animals},
        "priors": {"sigma": "Uniform(0, 10)", **PRIORS},
        "sampler": {"seed": 1},
    }
    if model == "resight":
        sections["model"]["marks"], sections["truth"]["m"] = "known", animals // 3
    if model == "pixels":
        size = edge / (2 * side)
        x, y = (np.indices((2 * side, 2 * side)).reshape(2, -1) + 0.5) * size - _BUFFER
        table = pd.DataFrame({"x": x, "y": y, "cover": np.sin(x / 15) + np.cos(y / 10)})
        sections["space"] = {"pixels": table, "pixel_size": size}
        sections["model"] |= {"marks": "all", "density": "~ cover"}
        sections["truth"]["beta_density"], sections["priors"]["beta_density"] = 0.5, SLOPE_PRIOR
    return Config(**sections)
