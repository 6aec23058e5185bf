"""The file that a config came from: its folder for paths, and its lines for messages."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jscr.faults import Fault

PATH_KEYS = {
    "data": (
        "traps",
        "areas",
        "counts",
        "effort",
        "encounters",
        "individuals",
        "telemetry",
        "unidentified",
        "status_unseen",
        "occasion_covariates",
        "sessions",
        "points",
        "plots",
    ),
    "space": ("polygon", "pixels", "segments", "distances"),
    "marking": ("region", "traps", "captures", "effort"),
    "output": ("regions",),
    "design": ("traps", "areas", "effort", "sessions"),
}


@dataclass(frozen=True)
class Origin:
    """Two configs with the same values are equal wherever they came from."""

    file: Path | None = field(default=None, compare=False)
    text: str = field(default="", compare=False, repr=False)

    def anchored(self, sections: Mapping[str, Any]) -> dict[str, Any]:
        """The sections with every path made absolute."""
        folder = self.file.parent if self.file else Path.cwd()
        anchored = dict(sections)
        for section, keys in PATH_KEYS.items():
            if isinstance(table := sections.get(section), Mapping):
                anchored[section] = {
                    name: _with_file(value, folder) if name in keys else value
                    for name, value in table.items()
                }
        space = anchored.get("space")
        if isinstance(space, dict) and isinstance(rasters := space.get("rasters"), Mapping):
            space["rasters"] = {name: _with_file(entry, folder) for name, entry in rasters.items()}
        return anchored

    def locate(self, faults: Iterable[Fault]) -> list[Fault]:
        """Add the file's name, and the key's row, to faults whose source is `[section] key`."""
        return [self._located(fault) for fault in faults]

    def _located(self, fault: Fault) -> Fault:
        match = re.fullmatch(r"\[([^\]]+)\] ?(.*)", fault.source)
        if not self.file or not match:
            return fault
        row = fault.row or self._row_of(match[1], match[2])
        return replace(fault, source=f"{self.file.name} {fault.source}", row=row)

    def _row_of(self, section: str, key: str) -> int | None:
        current = None
        for row, line in enumerate(self.text.split("\n"), start=1):
            if header := re.match(r"\s*\[\s*([\w.-]+)\s*\]", line):
                current = header[1]
                if current == section and not key:
                    return row
            elif current == section and "=" in line:
                name = line.partition("=")[0].strip().strip("\"'")
                if name in (key, key.partition(".")[0]):
                    return row
        return None


def paths_in(value: object) -> list[Path]:
    """Those among a config's sections, at any depth."""
    if isinstance(value, dict):
        return [path for item in value.values() for path in paths_in(item)]
    return [value] if isinstance(value, Path) else []


def _with_file(entry: Any, folder: Path) -> Any:
    if isinstance(entry, Mapping) and "file" in entry:
        return {**entry, "file": _absolute(entry["file"], folder)}
    return _absolute(entry, folder)


def _absolute(value: Any, folder: Path) -> Any:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        return value
    path = folder / os.path.expanduser(value)
    if "\\" in str(value) and not os.path.exists(path):  # written on Windows
        path = folder / str(value).replace("\\", "/")
    # Not normpath: `..` after a symbolic link leads elsewhere than it seems to.
    return Path(os.path.realpath(path.parent), path.name)
