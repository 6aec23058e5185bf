"""The files of an export, whether it is a folder or a zip archive."""

import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from jscr.faults import InputError, listing, refusal
from jscr.importing.account import Account
from jscr.limits import check_size

_TABLES = (".csv", ".tsv", ".gz", ".xlsx")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError)


class Package:
    """An export's files, by their paths from its root folder. Archives are unpacked on demand."""

    def __init__(self, source: Path, folder: Path, archive: zipfile.ZipFile | None = None) -> None:
        self.source, self._folder, self._archive = source, folder, archive
        self._root, self._opened = PurePosixPath(), set[str]()
        if archive:
            paths = [PurePosixPath(name) for name in archive.namelist() if name[-1:] != "/"]
        else:
            patterns = ("*", "*/*.json", *(f"*/*{suffix}" for suffix in _TABLES))
            found = (path for pattern in patterns for path in folder.glob(pattern))
            paths = [PurePosixPath(path.relative_to(folder).as_posix()) for path in found]
        self._paths = sorted(path for path in paths if not path.name.startswith("."))

    def enter(self, *marks: str) -> None:
        """Set the root to the topmost folder that holds one of these files."""
        folders = {path.parent for path in self._paths if path.name.casefold() in marks}
        depth = min((len(folder.parts) for folder in folders), default=0)
        top = sorted(folder for folder in folders if len(folder.parts) == depth)
        if len(top) > 1:
            problem = f"It holds several exports: {listing(top)}."
            raise refusal(str(self.source), problem, "Give the folder of one of them.")
        self._root = top[0] if top else self._root

    @property
    def names(self) -> list[str]:
        inside = (path for path in self._paths if path.is_relative_to(self._root))
        return [str(path.relative_to(self._root)) for path in inside]

    def path(self, name: str) -> Path:
        self._opened.add(str(PurePosixPath(name)))
        member = str(self._root / name)
        if self._archive is None:
            return self._folder / member
        try:
            check_size(self._archive.getinfo(member).file_size, name)
            return Path(self._archive.extract(member, self._folder))
        except _DAMAGE as error:
            raise _unreadable(self.source, error) from None

    def report_unread(self, account: Account) -> None:
        beside = (name for name in self.names if "/" not in name and name not in self._opened)
        tables = [name for name in beside if name.casefold().endswith(_TABLES)]
        account.leave_out_named(tables, "files", "not read")


@contextmanager
def open_package(source: Path) -> Iterator[Package]:
    """Open a folder, any file in it, or a zip archive. Unpacked files are removed on exit."""
    if source.is_dir() or source.suffix.casefold() != ".zip":
        yield Package(source, source if source.is_dir() else source.parent)
        return
    try:
        archive = zipfile.ZipFile(source)
    except _DAMAGE as error:
        raise _unreadable(source, error) from None
    with archive, tempfile.TemporaryDirectory() as scratch:
        yield Package(source, Path(scratch), archive)


def _unreadable(source: Path, error: Exception) -> InputError:
    problem = f"The archive cannot be read ({error})."
    return refusal(source.name, problem, "Unpack it, and give the folder.")
