"""Mark-resight of raccoons, with telemetry."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from jscr.examples import tables
from jscr.examples.original import Original

ORIGINAL = Original(
    "ch15racdata.rda", "eabcb6c0258e19c60bd99c786afebc2279560dd3f809ec906c01103a8d3cbe11", "racdata"
)

CONFIG = f"""\
# Raccoons photographed by 20 cameras on an island. 104 carry tags, which cannot be read in every
# picture, and 38 of those have radio collars too. Effort is the weeks that a camera ran.
{ORIGINAL.credit("Sollmann and others (2013)")}
[data]
traps = "traps.csv"
counts = "counts.csv"
effort = "effort.csv"
encounters = "encounters.csv"
individuals = "individuals.csv"
telemetry = "telemetry.csv"
unidentified = "unidentified.csv"
units = "km"

[space]
polygon = "boundary.geojson"

[model]
observation = "poisson"
marks = "known"
M = 500
lam0 = "~ occasion"
c = "~ occasion"

[priors]
sigma = "Uniform(0, 5)"
lam0 = "Uniform(0, 5)"

[sampler]
seed = 1
min_ess = 1000
"""


def files(source: Path | None, base_url: str | None) -> dict[str, str]:
    data = ORIGINAL.read(source, base_url)
    traps, animals = tables.numbered("C", len(data["X"])), tables.numbered("R", len(data["y"]))
    unread = data["mall"] - data["mi"]  # pictures of marked animals, less those identified
    shore_in_metres = np.asarray(data["SSp"].polygons[0].Polygons[0].coords)
    return {
        "traps.csv": tables.points_csv(data["X"], trap=traps),
        # The original's counts include the pictures of identified animals.
        "counts.csv": tables.wide_csv(traps, data["n"] - data["y"].sum(axis=0)),
        # The original repeats the effort for every animal.
        "effort.csv": tables.wide_csv(traps, data["Eff"][0].round(6)),
        "encounters.csv": tables.encounters_csv(animals, traps, data["y"]),
        "individuals.csv": tables.csv({"individual": animals}),
        "telemetry.csv": _telemetry(data, animals),
        "unidentified.csv": tables.csv({"occasion": range(1, len(unread) + 1), "count": unread}),
        "boundary.geojson": tables.boundary_geojson(shapely.Polygon(shore_in_metres / 1000)),
        "config.toml": CONFIG,
    }


def _telemetry(data: Any, animals: np.ndarray) -> str:
    collared = animals[np.flatnonzero(data["telID"] == "TRUE")]
    owners = np.repeat(collared, [len(fixes) for fixes in data["locs"]])
    return tables.points_csv(np.concatenate(data["locs"]), individual=owners)
