"""The example surveys."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jscr.api import Folder


def example(name: str, out: Folder, *, source: Folder | None = None) -> Path:
    """Write an example's data and config into a folder, and return the config's path.

    `source` is a local copy of the original file, to use in place of downloading it.
    `cameras` has no config until it is imported, and gives its folder.
    """
    from jscr.examples.registry import write_example

    original = None if source is None else Path(os.path.expanduser(source))
    return write_example(name, Path(os.path.expanduser(out)), original)
