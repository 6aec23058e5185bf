"""The output folder, whose results are replaced all together or not at all."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from jscr.config import Config
from jscr.config.origin import paths_in
from jscr.faults import InputError, listing, refusal, writing_to
from jscr.mcmc.checkpoint import unused_name
from jscr.staging import new_folder, staging_folder

RECORD = "run.json"
_TABLES = ("summary.csv", "draws.csv", "covariance.csv", "density.csv", "centers.csv")
OUTPUTS = (*_TABLES, "posterior.nc", "density.tif", "report.html", RECORD)
FIGURES = "figures"
_FIGURE = re.compile(rf"{FIGURES}/[\w-]+\.(pdf|svg|png)")
_FIGURE_STEMS = (
    *("map-", "check-", "trace-", "posterior-", "density-by-"),
    *("detection-", "detection.", "sessions.", "correlogram."),
)
_LOCK = ".jscr.lock"
_STAGING = ".jscr-staging-"
_ELSEWHERE = "Choose another output folder, one that you may write to and that has room."
SET_ASIDE = "set-aside"  # with a number, a folder for what jscr wrote and can no longer use


def is_output(name: str) -> bool:
    """Whether a fit could have written a file of this name. A record may have been edited."""
    return name in OUTPUTS or bool(_FIGURE.fullmatch(name))


def figures_like_ours(folder: Path, format: str | None) -> list[str]:
    """The files there that a fit's figures might replace. Their names are known only afterwards."""
    found = (folder / FIGURES).glob(f"*.{format}") if format else ()
    return sorted(f"{FIGURES}/{x.name}" for x in found if x.name.startswith(_FIGURE_STEMS))


def files_in(staging: Path) -> list[str]:
    return sorted(x.relative_to(staging).as_posix() for x in staging.rglob("*") if x.is_file())


def write_contents(files: Mapping[str, bytes], staging: Path) -> None:
    for name, content in files.items():
        (staging / name).parent.mkdir(exist_ok=True)
        (staging / name).write_bytes(content)


def require_usable(folder: Path, config: Config) -> None:
    """Refuse a folder that could not take the results. It leaves no trace."""
    with writing_into(folder):
        target = Path(os.path.realpath(folder))
        existing = next(path for path in (target, *target.parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise _unusable(folder, f"{existing} is a file, not a folder.")
        with staging_folder(existing, ".jscr-probe-") as probe:
            (probe / target.relative_to(existing)).mkdir(parents=True, exist_ok=True)
        within = target / FIGURES
        if config.output.figures and os.path.lexists(within) and not within.is_dir():
            raise _unusable(folder, f"{FIGURES} in it is a file, where a folder must go.")
        sources = {path.resolve() for path in paths_in(config.sections())}
        for name in OUTPUTS:
            if (target / name).is_dir():
                raise _unusable(folder, f"{name} in it is a folder, where a result must go.")
            if target / name in sources:
                raise _unusable(folder, f"{name} in it is an input, which a result would replace.")


def require_replaceable(folder: Path, names: Iterable[str], staging: Path | None = None) -> None:
    """Refuse a folder in which writing these files would replace one that no fit wrote."""
    with writing_into(folder):
        require_own(folder, names, _earlier_outputs(folder, staging), "fit")


def set_aside(folder: Path) -> Path:
    """Move the results into a new folder within it, all together or not at all, and return that."""
    with writing_into(folder), FileLock(folder / _LOCK):
        names = sorted(_earlier_outputs(folder), key=lambda name: name == RECORD)
        (target := unused_name(folder / SET_ASIDE)).mkdir()
        _move_all([(folder / name, target / name) for name in names])
    return target


@contextmanager
def replacing_results(folder: Path) -> Iterator[Path]:
    """Yield an empty folder. If all goes well, its files take the place of the earlier results."""
    with writing_into(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / _LOCK):
            with staging_folder(folder, _STAGING) as staging:
                yield staging
                _swap(staging, folder)
            # Under the lock, any other staging folder is that of a run which was killed.
            for leftover in folder.glob(f"{_STAGING}*"):
                shutil.rmtree(leftover, ignore_errors=True)


def writing_into(folder: Path) -> AbstractContextManager[None]:
    """Turn a failure to write into a fault that names the folder."""
    return writing_to(folder, _ELSEWHERE)


def _unusable(folder: Path, problem: str) -> InputError:
    return refusal(str(folder), problem, _ELSEWHERE)


def _swap(staging: Path, folder: Path) -> None:
    """Move the old files out, then the new ones in, so that two runs are never mixed.

    The record leaves first and arrives last: even after a kill, a folder that has one is whole.
    """
    new = sorted(files_in(staging), key=lambda name: name == RECORD)
    for name in new:
        _flush(staging / name)
    old = sorted({*new, *_earlier_outputs(folder, staging)}, key=lambda name: name != RECORD)
    earlier = new_folder(folder, _STAGING)
    moves = [(folder / name, earlier / name) for name in old if os.path.lexists(folder / name)]
    try:
        _move_all(moves + [(staging / name, folder / name) for name in new])
    except BaseException:
        # If they could not all be put back, this folder holds the only copy of earlier results.
        if not files_in(earlier):
            shutil.rmtree(earlier)
        raise
    if any(map(_FIGURE.fullmatch, old)):
        with suppress(OSError):  # unless it still has figures, or files of the user's
            (folder / FIGURES).rmdir()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(exist_ok=True)
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        raise


def _earlier_outputs(folder: Path, staging: Path | None = None) -> set[str]:
    """What the last run says it wrote. A `centers.csv` that it does not list is the user's.

    A run that was killed as it moved its files left their records in its staging folders.
    `staging` is the present run's, whose record says nothing of what is in the folder.
    """
    if os.path.lexists(folder / RECORD):
        return listed_files(folder, [folder / RECORD])
    staged = (path for path in folder.glob(f"{_STAGING}*/{RECORD}") if path.parent != staging)
    return listed_files(folder, staged)


def _flush(path: Path) -> None:
    """Some file systems report a full disk only now, while the earlier results still stand."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def content_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def listed_files(
    folder: Path, records: Iterable[Path], counts: Callable[[str], bool] = is_output
) -> set[str]:
    """The files that are as one of the records says that a fit wrote them.

    A record of jscr 0.1.0 has no digests, so its list is taken on trust.
    """
    found = set()
    for path in records:
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            record = json.loads(path.read_bytes())
            digests = record.get("sha256", {})
            found |= {
                name
                for name in filter(counts, record["files"])
                if (folder / name).is_file()
                and (name not in digests or digests[name] == file_digest(folder / name))
            }
    return found


def require_own(folder: Path, names: Iterable[str], own: Collection[str], writer: str) -> None:
    """Refuse if writing these files would replace any but those in `own`."""
    if others := [name for name in names if name not in own and os.path.lexists(folder / name)]:
        problem = (
            f"It has {listing(others)}, which no {writer} wrote, or which changed afterwards. "
            "The results would take the same name."
        )
        remedy = "Move or rename what is yours, or choose another output folder."
        raise refusal(str(folder), problem, remedy)
