"""A fit's hold on its output folder, from before it samples until its results are there."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from jscr.faults import InputError, refusal
from jscr.inference.checkpoint import Checkpoint
from jscr.inference.identity import identity
from jscr.problem import AnyProblem
from jscr.results.folder import require_usable, writing_into
from jscr.results.saved import Saved

FINISHED = ("converged", "fixed", "stalled")  # endings that leave nothing to resume
_LOCK = ".jscr-fit.lock"
_log = logging.getLogger(__name__)


@contextmanager
def claimed(folder: Path, problem: AnyProblem, resume: bool) -> Iterator[Checkpoint]:
    """Yield the folder's checkpoint, which has been read if the fit is to resume from it."""
    require_usable(folder, problem.config)
    with locked(folder):
        checkpoint = Checkpoint(folder, problem)
        if resume and checkpoint.path.exists():
            checkpoint.read()
        elif checkpoint.path.exists():
            with writing_into(folder):
                kept = checkpoint.set_aside()
            _log.warning(
                "Starting afresh, though a run in %s was unfinished. Its checkpoint is kept as %s. "
                "To go on with it, stop this run, rename that to %s, and use --resume.",
                *(folder, kept.name, checkpoint.path.name),
            )
        yield checkpoint


def finished_earlier(folder: Path, problem: AnyProblem) -> Saved | None:
    """For a resumed fit with no checkpoint: the result of this very problem, if it is there."""
    with suppress(InputError):
        saved = Saved(folder)
        if saved.record["ending"] in FINISHED and saved.record.get("identity") == identity(problem):
            _log.warning("The run in %s had finished, so there is nothing to resume.", folder)
            return saved
    _log.warning("There is no checkpoint in %s, so the run starts from the beginning.", folder)
    return None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock when its process ends, however that happens."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    lock = FileLock(folder / _LOCK, blocking=False)
    with writing_into(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            remedy = "Wait for it to end, or choose another output folder."
            raise refusal(str(folder), "Another fit is running in this folder.", remedy) from None
    try:
        yield
    finally:
        with suppress(OSError):  # a fit that wrote nothing leaves no folder behind
            if made and [path.name for path in folder.iterdir()] == [_LOCK]:
                (folder / _LOCK).unlink()
                for path in made:
                    path.rmdir()
        lock.release()
