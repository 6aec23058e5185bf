"""The files of a Frictionless data package: a folder, its datapackage.json, or a zip archive."""

import json
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from jscr.config.limits import check_size
from jscr.config.load import unicode_text
from jscr.data.sheets import read_content
from jscr.faults import refusal

_DESCRIPTOR = "datapackage.json"


@contextmanager
def resources(source: Path, names: Sequence[str]) -> Iterator[list[Path]]:
    """The path of each resource. Those from an archive last as long as the block."""
    if source.is_dir() or source.suffix.casefold() != ".zip":
        folder = source if source.is_dir() else source.parent
        descriptor = source if source.suffix.casefold() == ".json" else folder / _DESCRIPTOR
        content = read_content(descriptor, "package") if descriptor.exists() else b"{}"
        yield [folder / path for path in _paths(content, names)]
        return
    with tempfile.TemporaryDirectory() as scratch:
        try:
            with zipfile.ZipFile(source) as archive:
                paths = _unpack(archive, names, scratch)
        except (zipfile.BadZipFile, zlib.error, KeyError, OSError, RuntimeError) as error:
            problem = f"The archive cannot be read ({error})."
            raise refusal(source.name, problem, "Unpack it, and give the folder.") from None
        yield paths


def _unpack(archive: zipfile.ZipFile, names: Sequence[str], scratch: str) -> list[Path]:
    def extract(path: PurePosixPath) -> Path:
        check_size(archive.getinfo(str(path)).file_size, path.name)
        return Path(archive.extract(str(path), scratch))

    members = sorted(map(PurePosixPath, archive.namelist()), key=lambda path: len(path.parts))
    descriptor = next((m for m in members if m.name == _DESCRIPTOR), PurePosixPath(_DESCRIPTOR))
    paths = _paths(extract(descriptor).read_bytes(), names)
    return [extract(descriptor.parent / path) for path in paths]


def _paths(content: bytes, names: Sequence[str]) -> list[str]:
    """As the descriptor has them, or else by their usual names."""
    try:
        listed = json.loads(unicode_text(content) or content.decode("latin-1")).get("resources", [])
        given = {entry.get("name"): entry.get("path") for entry in listed}
    except (ValueError, RecursionError, AttributeError, TypeError) as error:
        problem = f"This does not describe a data package ({error})."
        raise refusal(_DESCRIPTOR, problem, "Export it again, or remove this file.") from None
    paths = [given.get(name) or f"{name}.csv" for name in names]
    for name, path in zip(names, paths, strict=True):
        is_local = isinstance(path, str) and ":" not in path and not path.startswith(("/", "\\"))
        if not is_local or ".." in path.replace("\\", "/").split("/"):
            problem = f"The {name} are at {path}, which is not one file within the package."
            remedy = f"Put them beside it as {name}.csv, and give that as their path."
            raise refusal(_DESCRIPTOR, problem, remedy)
    return paths
