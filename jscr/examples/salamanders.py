"""Removal counts of dusky salamanders along a stream."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from jscr.examples.original import BOOK_URL, Original
from jscr.examples.tables import csv, points_csv
from jscr.faults import InputError, refusal

_FOLDER_URL = BOOK_URL.replace("Rpackage/scrbook/data", "Ch18-Unmarked/R")
_NETWORK = slice(15, 79)  # the rows of the one stream network that the book analyses


class _Workspace(Original):
    """A file of several R objects, which lies with its chapter and not in the package."""

    def read(self, source: Path | None, base_url: str | None = None) -> Any:
        return super().read(source, base_url or os.environ.get("JSCR_EXAMPLES_URL") or _FOLDER_URL)

    def _error(self, source: object, problem: str) -> InputError:
        remedy = f"Get a copy of {_FOLDER_URL}/{self.file} and give its path with --from FILE."
        return refusal(str(source), problem, remedy)

    def _convert(self, path: Path) -> Any:
        return [
            Original(self.file, self.sha256, name)._convert(path)
            for name in ("pt.data", self.variable)
        ]


ORIGINAL = _Workspace(
    "salrem11.gzip",
    "5676c8bd888a5bbedd44e2a4ca77aa5e4a1a1f2cf67783f96d3378dc487be64e",
    "dfus11.rem",
)

CONFIG = f"""\
# Dusky salamanders, removed in up to three passes from each of 64 stream segments, and put back.
# Fewer are above ground on each of the three visits.
{ORIGINAL.credit("Grant and others (2010)")}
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
"""


def files(source: Path | None, base_url: str | None) -> dict[str, str]:
    sites, removals = ORIGINAL.read(source, base_url)
    sites = sites.iloc[_NETWORK]
    traps = sites["SiteName"].to_numpy(str)
    counts = np.swapaxes(removals.loc[traps].to_numpy(), 1, 2)  # the original has passes first
    trap, occasion, number = np.indices(counts.shape).reshape(3, -1)
    rows = {"trap": traps[trap], "occasion": occasion + 1, "pass": number + 1}
    return {
        "traps.csv": points_csv(sites[["coords.x1", "coords.x2"]].round(2), trap=traps),
        "counts.csv": csv({**rows, "count": counts.ravel()}),
        "config.toml": CONFIG,
    }
