"""Mark-resight of Canada geese."""

from pathlib import Path

import shapely

from jscr.examples import tables
from jscr.examples.original import Original

ORIGINAL = Original(
    "geesedata.rda",
    "10a10d3ba78cb3965f93942ef721297c9788c80de50d4055a7e6062a6306344a",
    "newgeesedata",
)
_BUFFER_KM = 4.5
_SEXES = {1: "female", 2: "male"}

CONFIG = f"""\
# Canada geese counted at 57 sites on 21 occasions. 751 were banded, of which an unknown number are
# still there. The boundary lies {_BUFFER_KM} km outside the convex hull of the sites.
{ORIGINAL.credit("Rutledge (2013)")}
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
"""


def files(source: Path | None, base_url: str | None) -> dict[str, str]:
    data = ORIGINAL.read(source, base_url)
    xy = data["X"][:, ::-1]  # the original has northing first
    traps, birds = tables.numbered("S", len(xy)), tables.numbered("G", len(data["y"]))
    sexes = [_SEXES.get(code) for code in data["Sex"]]
    boundary = shapely.MultiPoint(xy).convex_hull.buffer(_BUFFER_KM, quad_segs=16)
    return {
        "traps.csv": tables.points_csv(xy, trap=traps),
        "counts.csv": tables.wide_csv(traps, data["n"]),
        "effort.csv": tables.wide_csv(traps, data["Eff"]),
        "encounters.csv": tables.encounters_csv(birds, traps, data["y"]),
        "individuals.csv": tables.csv({"individual": birds, "sex": sexes}),
        "boundary.geojson": tables.boundary_geojson(boundary),
        "config.toml": CONFIG,
    }
