"""The book's R data files, which state no licence and so are fetched and never shipped."""

import hashlib
import os
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jscr.faults import Fault, InputError

COMMIT = "6554f7cf3af819870a001022a25c020379db475f"
BOOK_URL = f"https://raw.githubusercontent.com/jaroyle/scrbook/{COMMIT}/Rpackage/scrbook/data"
_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Original:
    file: str
    sha256: str
    variable: str  # the R object in the file

    def credit(self, collectors: str) -> str:
        """A comment to head a config."""
        return (
            f"# Data: {collectors}.\n"
            f"# Converted from {self.file} in scrbook, the R package of Royle, Chandler, Sollmann\n"
            "# and Gardner (2014), Spatial Capture-Recapture: github.com/jaroyle/scrbook\n"
        )

    def read(self, source: Path | None, base_url: str | None = None) -> Any:
        """The R object, from a local copy or else a download. Either must have the right hash."""
        if source is not None:
            self._verify(source)
            return self._convert(source)
        base = base_url or os.environ.get("JSCR_EXAMPLES_URL") or BOOK_URL
        with tempfile.TemporaryDirectory() as folder:
            return self._convert(self._download(f"{base.rstrip('/')}/{self.file}", folder))

    def _error(self, source: object, problem: str) -> InputError:
        remedy = f"Get a copy of {BOOK_URL}/{self.file} and give its path with --from FILE."
        return InputError([Fault(str(source), problem, remedy)])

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

    def _convert(self, path: Path) -> Any:
        import rdata

        try:
            # rdata warns of unmarked encodings and of sp's classes, neither of which matters here.
            with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
                return rdata.read_rda(stream)[self.variable]
        except Exception as error:  # rdata has no error class of its own
            raise self._error(self.file, f"The file cannot be read as R data ({error}).") from None
