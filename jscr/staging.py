"""Folders in which files are made, before they are moved to where the user will find them."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def new_folder(parent: Path, prefix: str) -> Path:
    """Make a folder of a new name, with the permissions of any other in `parent`.

    On Windows, a file from one of `tempfile`'s folders stays private to its owner when it is moved,
    and `tempfile` tries two billion names in a folder that it may not write to.
    """
    folder = parent / f"{prefix}{secrets.token_hex(6)}"
    folder.mkdir()
    return folder


@contextmanager
def staging_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """Yield a `new_folder`, and then remove it with whatever is left in it."""
    folder = new_folder(parent, prefix)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
