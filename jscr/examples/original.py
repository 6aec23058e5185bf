"""Fetching the book's R data files, and writing their arrays as jscr's tables.

The files state no licence, so they are downloaded on demand and never shipped.
"""

import hashlib
import json
import os
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from jscr.faults import InputError, refusal

COMMIT = "6554f7cf3af819870a001022a25c020379db475f"
BOOK_URL = f"https://raw.githubusercontent.com/jaroyle/scrbook/{COMMIT}"
_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Original:
    """An R data file in the book's repository."""

    file: str
    sha256: str
    folder: str = "Rpackage/scrbook/data"  # within the repository

    def credit(self, collectors: str) -> str:
        """The comment that credits the data at the top of a config."""
        return (
            f"# Data: {collectors}.\n"
            f"# Converted from {self.file} in scrbook, the R package of Royle, Chandler, Sollmann\n"
            "# and Gardner (2014), Spatial Capture-Recapture: github.com/jaroyle/scrbook\n"
        )

    def read(self, source: Path | None, base_url: str | None = None) -> dict[str, Any]:
        """Return the file's R objects by name, from the local copy `source` or else a download.

        Raises:
            InputError: If the file cannot be fetched or read, or has the wrong SHA-256.
        """
        if source is not None:
            self._verify(source)
            return self._convert(source)
        base = base_url or os.environ.get("JSCR_EXAMPLES_URL") or f"{BOOK_URL}/{self.folder}"
        with tempfile.TemporaryDirectory() as folder:
            return self._convert(self._download(f"{base.rstrip('/')}/{self.file}", folder))

    def _error(self, source: object, problem: str) -> InputError:
        url = f"{BOOK_URL}/{self.folder}/{self.file}"
        remedy = f"Get a copy of {url} and give its path with --from FILE."
        return refusal(str(source), problem, remedy)

    def _download(self, url: str, folder: str) -> Path:
        import pooch

        # pooch.retrieve would log to the terminal, and report a bad URL and a bad hash alike.
        path = Path(folder, self.file)
        try:
            pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(url, path, None)
        except (OSError, ValueError) as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            cause = f"the server answered {status}" if status else "the server cannot be reached"
            raise self._error(url, f"The download failed: {cause}.") from None
        self._verify(path, url)
        return path

    def _verify(self, path: Path, url: str | None = None) -> None:
        try:
            with path.open("rb") as stream:
                found = hashlib.file_digest(stream, "sha256").hexdigest()
        except OSError as error:
            raise self._error(path, f"The file cannot be read ({error.strerror}).") from None
        if found != self.sha256:
            problem = f"This is not the book's {self.file}: its SHA-256 is {found}, "
            raise self._error(url or path, f"{problem}not {self.sha256}.")

    def _convert(self, path: Path) -> dict[str, Any]:
        import rdata

        try:
            # rdata warns of unmarked encodings and of sp's classes, neither of which matters here.
            with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
                return rdata.read_rda(stream)
        except Exception as error:  # rdata has no error class of its own
            raise self._error(self.file, f"The file cannot be read as R data ({error}).") from None


def numbered(prefix: str, count: int) -> np.ndarray:
    """Names such as C01, C02, ..., padded so that they sort in order."""
    return np.array([f"{prefix}{n:0{len(str(count))}d}" for n in range(1, count + 1)])


def csv(columns: dict[str, Any]) -> str:
    """CSV text, with 12 significant digits and NA for missing values."""
    table = pd.DataFrame(columns)
    return table.to_csv(index=False, float_format="%.12g", na_rep="NA", lineterminator="\n")


def points_csv(xy: ArrayLike, **names: Sequence[str] | np.ndarray) -> str:
    """A row for each point (n, 2), with the columns `names` before x and y."""
    x, y = np.asarray(xy, dtype=float).T
    return csv({**names, "x": x, "y": y})


def wide_csv(traps: np.ndarray, values: ArrayLike) -> str:
    """A row for each trap and a column for each occasion."""
    occasions = enumerate(np.asarray(values, dtype=float).T, start=1)
    return csv({"trap": traps, **{f"occ{number}": column for number, column in occasions}})


def encounters_csv(individuals: np.ndarray, traps: np.ndarray, counts: np.ndarray) -> str:
    """A row for each count above 0 in an array (individuals, traps, occasions)."""
    who, where, when = np.nonzero(counts)
    columns = {"individual": individuals[who], "trap": traps[where], "occasion": when + 1}
    return csv({**columns, "count": counts[who, where, when]})


def boundary_geojson(polygon: shapely.Geometry) -> str:
    """GeoJSON text of a polygon in kilometres, rounded to the centimetre."""
    rounded = shapely.transform(shapely.orient_polygons(polygon), lambda xy: xy.round(5))
    feature = {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(rounded)}
    return json.dumps({"type": "FeatureCollection", "features": [feature]}) + "\n"
