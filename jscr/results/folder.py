"""The output folder, whose results are replaced all together or not at all."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from jscr.config import Config
from jscr.faults import InputError, refusal

RECORD = "run.json"
OUTPUTS = (
    "summary.csv",
    "posterior.nc",
    "covariance.csv",
    "density.csv",
    "density.tif",
    "centers.csv",
    "report.html",
    RECORD,
)
_LOCK = ".jscr.lock"
_STAGING = ".jscr-staging-"


def require_usable(folder: Path, config: Config) -> None:
    """Refuse a folder that could not take the results. It leaves no trace."""
    with writing_into(folder):
        target = Path(os.path.realpath(folder))
        existing = next(path for path in (target, *target.parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise _unusable(folder, f"{existing} is a file, not a folder.")
        with tempfile.TemporaryDirectory(prefix=".jscr-probe-", dir=existing) as probe:
            (probe / target.relative_to(existing)).mkdir(parents=True, exist_ok=True)
        sources = {path.resolve() for path in _paths(config.sections())}
        for name in OUTPUTS:
            if (target / name).is_dir():
                raise _unusable(folder, f"{name} in it is a folder, where a result must go.")
            if target / name in sources:
                raise _unusable(folder, f"{name} in it is an input, which a result would replace.")


@contextmanager
def replacing_results(folder: Path) -> Iterator[Path]:
    """Yield an empty folder. If all goes well, its files take the place of the earlier results."""
    with writing_into(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / _LOCK):
            staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
            try:
                yield staging
                _swap(staging, folder)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
            # Under the lock, any other staging folder is that of a run which was killed.
            for leftover in folder.glob(f"{_STAGING}*"):
                shutil.rmtree(leftover, ignore_errors=True)


@contextmanager
def writing_into(folder: Path) -> Iterator[None]:
    """Turn a failure to write into a fault that names the folder."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise _unusable(folder, f"The folder cannot be written ({reason}).") from error


def _paths(value: object) -> list[Path]:
    if isinstance(value, dict):
        return [path for item in value.values() for path in _paths(item)]
    return [value] if isinstance(value, Path) else []


def _unusable(folder: Path, problem: str) -> InputError:
    remedy = "Choose another output folder, one that you may write to and that has room."
    return refusal(str(folder), problem, remedy)


def _swap(staging: Path, folder: Path) -> None:
    """Move the old files out, then the new ones in, so that two runs are never mixed.

    The record leaves first and arrives last: even after a kill, a folder that has one is whole.
    """
    new = sorted((path.name for path in staging.iterdir()), key=lambda name: name == RECORD)
    for name in new:
        _flush(staging / name)
    old = sorted({*new, *_earlier_outputs(folder)}, key=lambda name: name != RECORD)
    earlier = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
    moves = [(folder / name, earlier / name) for name in old if os.path.lexists(folder / name)]
    try:
        _move_all(moves + [(staging / name, folder / name) for name in new])
    except BaseException:
        # If they could not all be put back, this folder holds the only copy of earlier results.
        if not any(earlier.iterdir()):
            earlier.rmdir()
        raise


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        raise


def _earlier_outputs(folder: Path) -> list[str]:
    """What the last run says it wrote. A `centers.csv` that it does not list is the user's."""
    try:
        written = json.loads((folder / RECORD).read_bytes())["files"]
        return [name for name in OUTPUTS if name in written]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _flush(path: Path) -> None:
    """Some file systems report a full disk only now, while the earlier results still stand."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())
