"""Nested dicts and lists of arrays and plain values, as one .npz file that holds no pickle."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

_ARRAY = "__array__"


def write_archive(tree: Any, path: Path) -> None:
    """The file at `path` is the old one or the new one, whatever happens meanwhile."""
    arrays: dict[str, Any] = {}

    def set_aside(value: np.ndarray | np.generic) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays[name := str(len(arrays))] = value
        return {_ARRAY: name}

    outline = np.frombuffer(json.dumps(tree, default=set_aside).encode(), np.uint8)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            np.savez(file, outline=outline, **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def read_archive(path: Path) -> Any:
    """Tuples come back as lists. The zip format's checksums catch a damaged file."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return json.loads(
            arrays["outline"].tobytes(),
            object_hook=lambda item: arrays[item[_ARRAY]] if _ARRAY in item else item,
        )
