"""Wolverines at camera traps."""

from pathlib import Path

import numpy as np

from jscr.examples.original import Original
from jscr.examples.tables import csv, numbered, points_csv, wide_csv

ORIGINAL = Original(
    "wolverine.rda", "5a2ad513ce4db45b06238a88b969fbd4a6d6dd633d13eb203b4cf81a741b89f5", "wolverine"
)

CONFIG = f"""\
# 21 wolverines identified at 37 cameras, each of which ran on some of 165 days.
{ORIGINAL.credit("Magoun and others (2011)")}
[data]
traps = "traps.csv"
encounters = "encounters.csv"
effort = "effort.csv"
units = "m"

[space]
pixels = "pixels.csv"
pixel_size = 2000

[model]
observation = "bernoulli"
marks = "all"
M = 200

[priors]
sigma = "Uniform(0, 50000)"
p0 = "Uniform(0, 1)"

[sampler]
seed = 1
min_ess = 1000
"""


def files(source: Path | None, base_url: str | None) -> dict[str, str]:
    data = ORIGINAL.read(source, base_url)
    cameras = data["wtraps"].to_numpy(dtype=float)  # number, easting, northing, then the days
    _, animal, day, camera = np.asarray(data["wcaps"]).astype(int).T
    traps, animals = numbered("W", len(cameras)), numbered("V", animal.max())
    encounters = {"individual": animals[animal - 1], "trap": traps[camera - 1], "occasion": day}
    return {
        "traps.csv": points_csv(cameras[:, 1:3], trap=traps),
        "effort.csv": wide_csv(traps, cameras[:, 3:]),
        "encounters.csv": csv(encounters),
        "pixels.csv": points_csv(data["grid2"].round(1)),
        "config.toml": CONFIG,
    }
