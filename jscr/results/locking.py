"""A fit's lock on its output folder, from before it samples until its results are there."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from jscr.faults import Fault, InputError, refusal
from jscr.mcmc.checkpoint import CHECKPOINT, Checkpoint
from jscr.mcmc.identity import differences, identity, why_outdated
from jscr.problem.problem import Problem
from jscr.results.density import can_write_geotiff
from jscr.results.folder import (
    RECORD,
    figures_like_ours,
    require_replaceable,
    require_usable,
    set_aside,
    writing_into,
)
from jscr.results.result import MLResult, Result
from jscr.results.saved import Saved

FINISHED = ("converged", "fixed", "stalled")  # endings that leave nothing to resume
_LOCK = ".jscr-fit.lock"
_log = logging.getLogger(__name__)


@contextmanager
def locked_for_sampling(folder: Path, problem: Problem, resume: bool) -> Iterator[Checkpoint]:
    """Yield the folder's checkpoint, which has been read if the fit is to resume from it."""
    with locked_for_results(folder, problem, "mcmc"):
        checkpoint = Checkpoint(folder, problem)
        if resume and checkpoint.found:
            with writing_into(folder):
                checkpoint.read()
        elif checkpoint.found:
            with writing_into(folder):
                kept = checkpoint.set_aside()
            _log.warning(
                "Starting afresh, though a run in %s was unfinished. Its checkpoint is kept as %s. "
                "To go on with it, stop this run, rename that to %s, and use --resume.",
                *(folder, kept.name, checkpoint.path.name),
            )
        yield checkpoint


@contextmanager
def locked_for_results(folder: Path, problem: Problem, method: str) -> Iterator[None]:
    """Refuse a folder that could not take the results, and keep other fits out of it."""
    require_usable(folder, problem.config)
    with _locked(folder):
        figures = figures_like_ours(folder, problem.config.output.figures)
        require_replaceable(folder, [*_outputs(problem, method), *figures])
        yield


def finished_earlier(folder: Path, problem: Problem) -> Saved | None:
    """For a resumed fit with no checkpoint: the result of this very problem, if it is there.

    One that may be of a wrong posterior is set aside.
    """
    saved, now = None, identity(problem)
    with suppress(InputError):
        saved = Saved.read(folder)
    if saved and "identity" in saved.record and saved.record["ending"] in FINISHED:
        if reason := why_outdated(saved.record, problem, now):
            kept = set_aside(folder)
            _log.warning(
                "The result in %s cannot be used. %s It is kept in %s, and the run starts from "
                "the beginning.",
                *(folder, reason, kept),
            )
            return None
        if not differences(saved.record["identity"], now):
            _log.warning("The run in %s had finished, so there is nothing to resume.", folder)
            shown = [
                (x.output.figures, x.output.density_unit) for x in (saved.config, problem.config)
            ]
            if shown[0] != shown[1]:
                _log.warning("Other [output] figures or density_unit need a fit without --resume.")
            return saved
    _log.warning("There is no checkpoint in %s, so the run starts from the beginning.", folder)
    return None


def save_or_warn(result: Result | MLResult, folder: Path) -> None:
    """A result that cannot be written is not lost: its `save_error` says why."""
    try:
        result.save(folder)
    except InputError as error:
        faults = list(error.faults)
        if isinstance(result, Result) and (folder / CHECKPOINT).exists():
            remedy = "Mend that, or copy this to another output folder, and use --resume."
            faults.append(Fault(str(folder / CHECKPOINT), "The run is kept here.", remedy))
        result.save_error = InputError(faults)
        _log.warning("The results were not written. %s", " ".join(map(str, faults)))


def _outputs(problem: Problem, method: str) -> list[str]:
    names = ["summary.csv", "density.csv", "report.html", RECORD]
    names += ["density.tif"] * (problem.space is not None and can_write_geotiff())
    if method == "ml":
        return [*names, "covariance.csv"]
    return [
        *names,
        "posterior.nc",
        "draws.csv",
        *["centers.csv"] * bool(problem.survey.individuals),
    ]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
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
        if sys.platform == "win32":  # where an open file cannot be removed
            lock.release()
        with suppress(OSError):  # a fit that wrote nothing leaves no folder behind
            if made and {path.name for path in folder.iterdir()} <= {_LOCK}:
                (folder / _LOCK).unlink(missing_ok=True)
                for path in made:
                    path.rmdir()
        lock.release()
