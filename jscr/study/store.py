"""A study's folder: the config that it belongs to, and the batches that are finished."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from jscr.config import Config
from jscr.config.values import is_frame, is_geometry
from jscr.data.writing import table_text
from jscr.faults import listing, refusal
from jscr.inference.checkpoint import unused_name
from jscr.results.folder import RECORD, paths_in
from jscr.results.ownership import SET_ASIDE, content_digest, file_digest, require_own
from jscr.study.batch_files import Batches, batch_name, read_batches

FORMAT_VERSION = 2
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

    def write_record(self, record: Mapping[str, Any]) -> None:
        text = json.dumps({**record, "format_version": FORMAT_VERSION}, indent=2)
        self._write(STUDY, f"{text}\n".encode())

    def add(self, setting: int, rows: pd.DataFrame) -> None:
        text = table_text(rows.assign(setting=setting))
        self._write(f"{BATCHES}/{batch_name(setting, rows)}", text.encode())

    def batches(self, record: Mapping[str, Any]) -> Batches:
        return read_batches(self.folder / BATCHES, record)

    def own_tables(self) -> dict[str, list[str]]:
        """The digests of the tables and the report that are there, which must be a study's.

        jscr 0.1.0 kept no digests, so the files beside its record are taken on trust.
        """
        record, names = self.record(), (*TABLES, REPORT)
        with self._writing():
            found = {x: file_digest(self.folder / x) for x in names if (self.folder / x).is_file()}
        if record["format_version"] > 1:
            written = record.get("sha256", {})
            found = {name: x for name, x in found.items() if x in written.get(name, ())}
        require_own(self.folder, names, found, "study")
        return {name: [digest] for name, digest in found.items()}

    def write_tables(self, texts: Mapping[str, str]) -> None:
        """The record first takes each file's old and new digests: a kill may leave either."""
        digests, files = self.own_tables(), {name: text.encode() for name, text in texts.items()}
        for name, content in files.items():
            digests[name] = sorted({*digests.get(name, ()), content_digest(content)})
        self.write_record(self.record() | {"sha256": digests})
        for name, content in files.items():
            self._write(name, content)

    def set_aside(self, paths: Iterable[Path]) -> Path:
        """Move the files into a new folder, and return it."""
        target = unused_name(self.folder / SET_ASIDE)
        with self._writing():
            target.mkdir()
            for path in paths:
                path.rename(target / path.name)
        return target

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
                self.write_record(record)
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

    def _write(self, name: str, content: bytes) -> None:
        """A file is there whole or not at all."""
        path = self.folder / name
        unfinished = path.with_name(f".{path.name}.part")
        with self._writing():
            path.parent.mkdir(exist_ok=True)
            try:
                with unfinished.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                unfinished.replace(path)
            finally:
                unfinished.unlink(missing_ok=True)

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
    files = sorted({_comparable(path) for each in varied for path in paths_in(each.sections())})
    return dict(json.loads(json.dumps(keys | {"the files that it reads": files})))


def _comparable(value: Any) -> Any:
    if isinstance(value, Mapping):  # as pairs, since the order of `vary` numbers the settings
        return [[name, _comparable(item)] for name, item in value.items()]
    if isinstance(value, list | tuple):
        return [_comparable(item) for item in value]
    if isinstance(value, Path):
        return file_digest(value)
    if is_frame(value) or is_geometry(value):
        return content_digest(value.to_csv().encode() if is_frame(value) else value.wkb)
    return value if isinstance(value, int | float | str) else str(value)
