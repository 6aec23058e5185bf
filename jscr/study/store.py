"""A study's folder: the config that it belongs to, and the batches that are finished."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from jscr.config import Config
from jscr.config.kinds import is_frame, is_geometry
from jscr.data import write_table
from jscr.faults import listing, refusal
from jscr.results.folder import RECORD

FORMAT_VERSION = 1
STUDY, BATCHES = "study.json", "batches"
TABLES = ("replicates.csv", "summary.csv", "calibration.csv", "design.csv")
REPORT = "report.html"
_LOCK = ".jscr-study.lock"
_ELSEWHERE = "Choose another output folder."


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def record(self) -> dict[str, Any]:
        path = self.folder / STUDY
        try:
            record = json.loads(path.read_bytes())
            version = int(record["format_version"])
        except (OSError, ValueError, KeyError, TypeError):
            raise refusal(str(path), "This is not the record of a study.", _ELSEWHERE) from None
        if version > FORMAT_VERSION:
            problem = f"Its format is {version}, and this jscr reads up to {FORMAT_VERSION}."
            raise refusal(str(path), problem, "Upgrade jscr.")
        return dict(record)

    def add(self, setting: int, rows: pd.DataFrame) -> None:
        name = f"{setting + 1:05}-{rows['replicate'].iloc[0]:09}.csv"
        self.write(f"{BATCHES}/{name}", rows)

    def rows(self) -> pd.DataFrame:
        """All that are finished, with the number of their `setting`, from 0."""
        parts = [
            pd.read_csv(path).assign(setting=int(path.name[:5]) - 1)
            for path in sorted((self.folder / BATCHES).glob("[0-9]*.csv"))
        ]
        return pd.concat(parts) if parts else pd.DataFrame(columns=["setting", "replicate"])

    def write(self, name: str, content: str | pd.DataFrame) -> None:
        """A file is there whole or not at all."""
        path = self.folder / name
        unfinished = path.with_name(f".{path.name}.part")
        with self._writing():
            path.parent.mkdir(exist_ok=True)
            if isinstance(content, str):
                unfinished.write_text(content, encoding="utf-8")
            else:
                write_table(content, unfinished)
            with unfinished.open("rb+") as file:
                os.fsync(file.fileno())
            unfinished.replace(path)

    @contextmanager
    def claimed(self, record: Mapping[str, Any]) -> Iterator[None]:
        """Begin a study here, or take up one with the same `identity`."""
        with self._writing():
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.folder / _LOCK)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                remedy = "Let it finish, or choose another output folder."
                raise refusal(str(self.folder), "A study is running here.", remedy) from None
        try:
            if os.path.lexists(self.folder / STUDY):
                self._require_same(record["identity"])
            else:
                self._require_clear()
                text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=2)
                self.write(STUDY, text + "\n")
            yield
        finally:
            lock.release()

    def _require_same(self, identity: Mapping[str, Any]) -> None:
        earlier = self.record().get("identity", {})
        if changed := sorted(k for k in {*earlier, *identity} if earlier.get(k) != identity.get(k)):
            problem = f"It holds a study whose config differs in {listing(changed)}."
            remedy = "Results are never mixed: restore the config, or choose another output folder."
            raise refusal(str(self.folder), problem, remedy)

    def _require_clear(self) -> None:
        names = (*TABLES, REPORT, BATCHES, RECORD)
        if found := [name for name in names if os.path.lexists(self.folder / name)]:
            problem = f"It has {listing(found)}, which no study wrote."
            raise refusal(str(self.folder), problem, _ELSEWHERE)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            problem = f"The folder cannot be written ({error.strerror or error})."
            remedy = "Make room and run the study again, or choose another output folder."
            raise refusal(str(self.folder), problem, remedy) from error


def identity_of(config: Config, varied: Sequence[Config]) -> dict[str, Any]:
    """Every key with its value. A file stands for its content, so that a study may be moved."""
    keys = {
        f"{section}.{name}": _comparable(value)
        for section, table in config.sections().items()
        for name, value in table.items()
    }
    files = sorted({_comparable(path) for each in varied for path in _files(each)})
    return dict(json.loads(json.dumps(keys | {"the files that it reads": files})))


def _files(config: Config) -> Iterator[Path]:
    for table in config.sections().values():
        yield from (value for value in table.values() if isinstance(value, Path))
    yield from (raster.file for raster in config.space.rasters.values())


def _comparable(value: Any) -> Any:
    if isinstance(value, Mapping):  # as pairs, since the order of `vary` numbers the settings
        return [[name, _comparable(item)] for name, item in value.items()]
    if isinstance(value, list | tuple):
        return [_comparable(item) for item in value]
    if isinstance(value, Path):
        return hashlib.sha256(value.read_bytes()).hexdigest()
    if is_frame(value) or is_geometry(value):
        return hashlib.sha256(value.to_csv().encode() if is_frame(value) else value.wkb).hexdigest()
    return value if isinstance(value, int | float | str) else str(value)
