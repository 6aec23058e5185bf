"""The file from which a run that was stopped goes on."""

import itertools
import logging
import time
import zipfile
from pathlib import Path
from typing import Any

from jscr.faults import InputError, listing, refusal
from jscr.inference import format_1
from jscr.inference.archive import read_archive, write_archive
from jscr.inference.corrections import CORRECTIONS, why_outdated
from jscr.inference.identity import changed_versions, differences, identity
from jscr.problem.families import AnyProblem

CHECKPOINT = "checkpoint.npz"
FORMAT_VERSION = 2
_RUNNING_FOR_WRITING = 20  # seconds of sampling, at least, for each that a checkpoint takes
_AFRESH = "To start afresh, leave out --resume; the checkpoint is then kept under another name."

State = dict[str, Any]
_log = logging.getLogger(__name__)


class Checkpoint:
    """Whoever makes one must have the folder to themselves."""

    def __init__(self, folder: Path, problem: AnyProblem) -> None:
        self.path = folder / CHECKPOINT
        self._problem, self._identity = problem, identity(problem)
        self.found = self.path.exists()
        self.resumed: State | None = None
        self._interval = problem.config.sampler.checkpoint_seconds
        self._next = time.monotonic() + self._interval
        self._failing = False

    def read(self) -> None:
        """Take up the state in the file, if it is that of this very problem.

        A state that may be of a wrong posterior is set aside, and the run begins again.
        """
        saved = self._contents()
        if reason := why_outdated(saved, self._problem, self._identity):
            _log.warning(
                "The checkpoint cannot be used. %s It is kept as %s, and the run starts from the "
                "beginning.",
                *(reason, self.set_aside()),
            )
            return
        if changes := differences(saved["identity"], self._identity):
            problem = f"It is of another run. What differs: {listing(changes)}."
            remedy = "Put that back as it was. If jscr chose it, give its value in the config."
            raise self.refused(problem, remedy)
        if upgrades := changed_versions(saved["identity"]):
            _log.warning(
                "The checkpoint was written with other versions: %s. The run goes on validly, but "
                "its draws may differ from an unbroken run's.",
                listing(upgrades),
            )
        self.resumed = saved["state"]

    def _contents(self) -> dict[str, Any]:
        """In the present format."""
        try:
            saved = read_archive(self.path)
            if (found := saved["format_version"]) > FORMAT_VERSION:
                problem = f"It has format {found}, and this jscr reads up to {FORMAT_VERSION}."
                raise self.refused(problem, "Resume with the jscr that wrote it.")
            if found == 1:
                saved = format_1.migrated(saved, self._problem)
            return {**saved, "identity": dict(saved["identity"]), "state": dict(saved["state"])}
        except InputError:
            raise
        except (OSError, EOFError, ValueError, LookupError, TypeError, zipfile.BadZipFile) as error:
            problem = "It is damaged, or is no checkpoint of jscr's."
            raise self.refused(problem, "Restore it from a copy.") from error

    def refused(self, problem: str, remedy: str) -> InputError:
        return refusal(str(self.path), problem, f"{remedy} {_AFRESH}")

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def write(self, state: State) -> None:
        """A full disk does not end the run: there may be room again when the results are due."""
        began = time.monotonic()
        saved = {
            "format_version": FORMAT_VERSION,
            "identity": self._identity,
            "corrections": list(CORRECTIONS),
            "state": state,
        }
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
        return self.path.rename(unused_name(self.path))


def unused_name(path: Path) -> Path:
    """The first of NAME-1, NAME-2 and so on that is free."""
    names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())
