"""The case studies of Royle, Chandler, Sollmann and Gardner (2014), as tables and configs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from jscr.examples.original import (
    Original,
    boundary_geojson,
    csv,
    encounters_csv,
    numbered,
    points_csv,
    wide_csv,
)

_GOOSE_BUFFER_KM = 4.5
_GOOSE_SEXES = {1: "female", 2: "male"}
_SALAMANDER_NETWORK = slice(15, 79)  # the rows of the one stream network that the book analyses


@dataclass(frozen=True)
class CaseStudy:
    """One of the book's surveys: its original file, its conversion and the book's model."""

    original: Original
    tables: Callable[[dict[str, Any]], dict[str, str]]  # from R objects to text, by file name
    collectors: str
    description: str  # the comment at the top of the config
    config: str

    def files(self, source: Path | None, base_url: str | None) -> dict[str, str]:
        """Return the text of each file by name. The arguments are those of `Original.read`."""
        config = f"{self.description}{self.original.credit(self.collectors)}\n{self.config}"
        return self.tables(self.original.read(source, base_url)) | {"config.toml": config}


def _parula_tables(objects: dict[str, Any]) -> dict[str, str]:
    data = objects["nopa"]
    traps = np.asarray(data["X"].coords["dim_0"])
    return {
        "traps.csv": points_csv(data["X"], trap=traps),
        "counts.csv": wide_csv(traps, data["n"].loc[traps]),
    }


parula = CaseStudy(
    Original("nopa.rda", "685faa338148dcedd1daeaab100b6e0a2408a3f4f0be3c880468946c4761037c"),
    _parula_tables,
    collectors="the book's authors, at Patuxent, Maryland",
    description="""\
# Northern parulas counted on 3 visits to 105 points, 50 m apart. No bird can be told from another.
""",
    config="""\
[data]
traps = "traps.csv"
counts = "counts.csv"
units = "m"

[space]
bounds = { x = [-600, 600], y = [-400, 400] }

[model]
observation = "poisson"
M = 300

[priors]
# Published home-range sizes suggest sigma = "Gamma(13, 0.2)" instead.
sigma = "Uniform(0, 500)"
lam0 = "Uniform(0, 5)"

[sampler]
seed = 1
min_ess = 1000
""",
)


def _wolverine_tables(objects: dict[str, Any]) -> dict[str, str]:
    data = objects["wolverine"]
    cameras = data["wtraps"].to_numpy(dtype=float)  # number, easting, northing, then the days
    _, animal, day, camera = np.asarray(data["wcaps"]).astype(int).T
    traps, animals = numbered("W", len(cameras)), numbered("V", animal.max())
    encounters = {"individual": animals[animal - 1], "trap": traps[camera - 1], "occasion": day}
    return {
        "traps.csv": points_csv(cameras[:, 1:3], trap=traps),
        "effort.csv": wide_csv(traps, cameras[:, 3:]),
        "encounters.csv": csv(encounters),
        "pixels.csv": points_csv(data["grid2"].round(1)),
    }


wolverine = CaseStudy(
    Original("wolverine.rda", "5a2ad513ce4db45b06238a88b969fbd4a6d6dd633d13eb203b4cf81a741b89f5"),
    _wolverine_tables,
    collectors="Magoun and others (2011)",
    description="""\
# 21 wolverines identified at 37 cameras, each of which ran on some of 165 days.
""",
    config="""\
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
""",
)


def _raccoon_tables(objects: dict[str, Any]) -> dict[str, str]:
    data = objects["racdata"]
    traps, animals = numbered("C", len(data["X"])), numbered("R", len(data["y"]))
    unread = data["mall"] - data["mi"]  # pictures of marked animals, less those identified
    shore_in_metres = np.asarray(data["SSp"].polygons[0].Polygons[0].coords)
    collared = animals[np.flatnonzero(data["telID"] == "TRUE")]
    tracked = np.repeat(collared, [len(fixes) for fixes in data["locs"]])
    return {
        "traps.csv": points_csv(data["X"], trap=traps),
        # The original's counts include the pictures of identified animals.
        "counts.csv": wide_csv(traps, data["n"] - data["y"].sum(axis=0)),
        # The original repeats the effort for every animal.
        "effort.csv": wide_csv(traps, data["Eff"][0].round(6)),
        "encounters.csv": encounters_csv(animals, traps, data["y"]),
        "individuals.csv": csv({"individual": animals}),
        "telemetry.csv": points_csv(np.concatenate(data["locs"]), individual=tracked),
        "unidentified.csv": csv({"occasion": range(1, len(unread) + 1), "count": unread}),
        "boundary.geojson": boundary_geojson(shapely.Polygon(shore_in_metres / 1000)),
    }


raccoons = CaseStudy(
    Original("ch15racdata.rda", "eabcb6c0258e19c60bd99c786afebc2279560dd3f809ec906c01103a8d3cbe11"),
    _raccoon_tables,
    collectors="Sollmann and others (2013)",
    description="""\
# Raccoons photographed by 20 cameras on an island. 104 carry tags, which cannot be read in every
# picture, and 38 of those have radio collars too. Effort is the weeks that a camera ran.
""",
    config="""\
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
""",
)


def _goose_tables(objects: dict[str, Any]) -> dict[str, str]:
    data = objects["newgeesedata"]
    xy = data["X"][:, ::-1]  # the original has northing first
    traps, birds = numbered("S", len(xy)), numbered("G", len(data["y"]))
    sexes = [_GOOSE_SEXES.get(code) for code in data["Sex"]]
    boundary = shapely.MultiPoint(xy).convex_hull.buffer(_GOOSE_BUFFER_KM, quad_segs=16)
    return {
        "traps.csv": points_csv(xy, trap=traps),
        "counts.csv": wide_csv(traps, data["n"]),
        "effort.csv": wide_csv(traps, data["Eff"]),
        "encounters.csv": encounters_csv(birds, traps, data["y"]),
        "individuals.csv": csv({"individual": birds, "sex": sexes}),
        "boundary.geojson": boundary_geojson(boundary),
    }


geese = CaseStudy(
    Original("geesedata.rda", "10a10d3ba78cb3965f93942ef721297c9788c80de50d4055a7e6062a6306344a"),
    _goose_tables,
    collectors="Rutledge (2013)",
    description=f"""\
# Canada geese counted at 57 sites on 21 occasions. 751 were banded, of which an unknown number are
# still there. The boundary lies {_GOOSE_BUFFER_KM} km outside the convex hull of the sites.
""",
    config="""\
[data]
traps = "traps.csv"
counts = "counts.csv"
effort = "effort.csv"
encounters = "encounters.csv"
individuals = "individuals.csv"
units = "km"

[space]
polygon = "boundary.geojson"

[model]
observation = "bernoulli"
marks = "unknown"
max_marked = 751
M = 7751
sigma = "~ sex"

[priors]
sigma = "Uniform(0, 5)"
p0 = "Uniform(0, 1)"

[sampler]
seed = 1
min_ess = 400
""",
)


def _salamander_tables(objects: dict[str, Any]) -> dict[str, str]:
    sites, removals = objects["pt.data"], objects["dfus11.rem"]
    sites = sites.iloc[_SALAMANDER_NETWORK]
    traps = sites["SiteName"].to_numpy(str)
    counts = np.swapaxes(removals.loc[traps].to_numpy(), 1, 2)  # the original has passes first
    trap, occasion, number = np.indices(counts.shape).reshape(3, -1)
    rows = {"trap": traps[trap], "occasion": occasion + 1, "pass": number + 1}
    return {
        "traps.csv": points_csv(sites[["coords.x1", "coords.x2"]].round(2), trap=traps),
        "counts.csv": csv({**rows, "count": counts.ravel()}),
    }


salamanders = CaseStudy(
    Original(
        "salrem11.gzip",
        "5676c8bd888a5bbedd44e2a4ca77aa5e4a1a1f2cf67783f96d3378dc487be64e",
        folder="Ch18-Unmarked/R",
    ),
    _salamander_tables,
    collectors="Grant and others (2010)",
    description="""\
# Dusky salamanders, removed in up to three passes from each of 64 stream segments, and put back.
# Fewer are above ground on each of the three visits.
""",
    config="""\
[data]
traps = "traps.csv"
counts = "counts.csv"
units = "m"

[space]
segments = "traps.csv"

[model]
observation = "removal"
availability = "declining"
M = 300

[priors]
# The book reports a tau near 27, where this posterior has next to no mass. tau = 30 holds it there.
tau = "Uniform(0, 1000)"
p = "Beta(1, 1)"
phi = "Beta(1, 1)"

[sampler]
seed = 1
min_ess = 1000
""",
)
