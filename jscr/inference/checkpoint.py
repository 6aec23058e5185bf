"""The file from which a run that was stopped goes on."""

import itertools
import logging
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jscr.faults import InputError, listing, refusal
from jscr.inference.archive import read_archive, write_archive
from jscr.inference.identity import identity
from jscr.problem import AnyProblem

CHECKPOINT = "checkpoint.npz"
FORMAT_VERSION = 1
_RUNNING_FOR_WRITING = 20  # seconds of sampling, at least, for each that a checkpoint takes
_AFRESH = "To start afresh, leave out --resume; the checkpoint is then kept under another name."

State = dict[str, Any]
_log = logging.getLogger(__name__)


class Checkpoint:
    """Whoever makes one must have the folder to themselves."""

    def __init__(self, folder: Path, problem: AnyProblem) -> None:
        self.path = folder / CHECKPOINT
        self.identity = identity(problem)
        self.resumed: State | None = None
        self._interval = problem.config.sampler.checkpoint_seconds
        self._next = time.monotonic() + self._interval
        self._failing = False

    def read(self) -> None:
        """Take up the state in the file, if it is that of this very problem."""
        try:
            saved = read_archive(self.path)
            if (found := saved["format_version"]) != FORMAT_VERSION:
                problem = f"It has format {found}, and this jscr reads format {FORMAT_VERSION}."
                raise self.refused(problem, "Resume with the jscr that wrote it.")
            then, state = dict(saved["identity"]), saved["state"]
        except InputError:
            raise
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
            problem = "It is damaged, or is no checkpoint of jscr's."
            raise self.refused(problem, "Restore it from a copy.") from error
        self.require_same(then, self.identity)
        self.resumed = state

    def require_same(self, then: Mapping[str, Any], now: Mapping[str, Any]) -> None:
        changed = [name for name in {**then, **now} if then.get(name) != now.get(name)]
        if changed:
            changes = listing(_change(name, then.get(name), now.get(name)) for name in changed)
            problem = f"It is of another run. What differs: {changes}."
            raise self.refused(problem, "Put that back as it was.")

    def refused(self, problem: str, remedy: str) -> InputError:
        return refusal(str(self.path), problem, f"{remedy} {_AFRESH}")

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def write(self, state: State) -> None:
        """A full disk does not end the run: there may be room again when the results are due."""
        began = time.monotonic()
        saved = {"format_version": FORMAT_VERSION, "identity": self.identity, "state": state}
        try:
            write_archive(saved, self.path)
            self._failing = False
        except OSError as error:
            if not self._failing:
                reason = error.strerror or error
                _log.warning(
                    "%s cannot be written (%s). Any earlier one stands.", self.path, reason
                )
            self._failing = True
        now = time.monotonic()
        self._next = now + max(self._interval, _RUNNING_FOR_WRITING * (now - began))

    def set_aside(self) -> Path:
        """Give the file a name that nothing overwrites."""
        names = (self.path.with_stem(f"{self.path.stem}-{n}") for n in itertools.count(1))
        return self.path.rename(next(name for name in names if not name.exists()))


def _change(name: str, then: Any, now: Any) -> str:
    if str(then).startswith("sha256:"):
        return name
    was, has_become = ("not set" if value is None else value for value in (then, now))
    return f"{name} (was {was}, is {has_become})"
