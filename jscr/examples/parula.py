"""Point counts of northern parulas."""

from pathlib import Path

import numpy as np

from jscr.examples.original import Original
from jscr.examples.tables import points_csv, wide_csv

ORIGINAL = Original(
    "nopa.rda", "685faa338148dcedd1daeaab100b6e0a2408a3f4f0be3c880468946c4761037c", "nopa"
)

CONFIG = f"""\
# Northern parulas counted on 3 visits to 105 points, 50 m apart. No bird can be told from another.
{ORIGINAL.credit("the book's authors, at Patuxent, Maryland")}
[data]
traps = "traps.csv"
counts = "counts.csv"
units = "m"

[space]
bounds = {{ x = [-600, 600], y = [-400, 400] }}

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
"""


def files(source: Path | None, base_url: str | None) -> dict[str, str]:
    data = ORIGINAL.read(source, base_url)
    traps = np.asarray(data["X"].coords["dim_0"])
    return {
        "traps.csv": points_csv(data["X"], trap=traps),
        "counts.csv": wide_csv(traps, data["n"].loc[traps]),
        "config.toml": CONFIG,
    }
