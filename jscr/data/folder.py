"""Writing a survey's files: all of them or none, and never over a user's own."""

import tempfile
from contextlib import suppress
from pathlib import Path

from jscr.faults import Fault, InputError


def write_files(files: dict[str, str], out: Path) -> None:
    """Put the texts in `out` under their names. A file that is already there must be the same."""
    try:
        present = {name for name in files if (out / name).exists() or (out / name).is_symlink()}
        if changed := sorted(name for name in present if not _holds(out / name, files[name])):
            problem = "This file exists, and differs from the one to be written."
            remedy = "Choose another folder with --out, or move the file away."
            raise InputError(Fault(str(out / name), problem, remedy) for name in changed)
        if missing := {name: text for name, text in files.items() if name not in present}:
            _write_all(missing, out)
    except OSError as error:
        problem = f"The files cannot be written here ({error.strerror})."
        remedy = "Give --out a folder that you can write to, on a disk with room."
        raise InputError([Fault(str(out), problem, remedy)]) from None


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes().splitlines() == text.encode().splitlines()


def _write_all(files: dict[str, str], out: Path) -> None:
    new_folders = [folder for folder in (out, *out.parents) if not folder.exists()]
    placed = []
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=out, prefix=".writing-") as staging:
            for name, text in files.items():
                Path(staging, name).write_bytes(text.encode())
            # The config comes last, so that a killed run never leaves one without its tables.
            for name in sorted(files, key=lambda name: name == "config.toml"):
                placed.append(Path(staging, name).replace(out / name))
    except BaseException:
        for path in placed:
            path.unlink()
        for folder in new_folders:
            with suppress(OSError):
                folder.rmdir()
        raise
