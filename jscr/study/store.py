"""A study's folder: its config, its finished batches, and taking it up again."""

import io
import json
import logging
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from filelock import FileLock, Timeout

from jscr.config import Config
from jscr.config.origin import PATH_KEYS, paths_in
from jscr.config.values import is_frame, is_geometry
from jscr.data.writing import table_text
from jscr.faults import listing, refusal, writing_to
from jscr.mcmc.checkpoint import replacing_file, unused_name
from jscr.mcmc.identity import DECISIVE, Traits, missed_corrections
from jscr.results.folder import RECORD, SET_ASIDE, content_digest, file_digest, require_own
from jscr.study.tables import FLAGS

_NAME = re.compile(r"(\d{5})-\d{9}\.csv")
_CUT_SHORT = "it was cut short or damaged"
_STRAY = "its name is not that of the replicates that it holds"
_REPEATED = "another file holds the same replicates"
FORMAT_VERSION = 2
STUDY, BATCHES = "study.json", "batches"
TABLES = ("replicates.csv", "summary.csv", "calibration.csv", "design.csv", "verdicts.csv")
REPORT = "report.html"
_LOCK = ".jscr-study.lock"
_ELSEWHERE = "Choose another output folder."
_MAKE_ROOM = "Make room and run the study again, or choose another output folder."
Record = Mapping[str, Any]
_FILES = (*PATH_KEYS["space"], "rasters")  # which may have moved
_log = logging.getLogger(__name__)


class Batches(NamedTuple):
    rows: dict[Path, pd.DataFrame]  # with the number of their `setting`, from 0
    unusable: dict[Path, str]  # and why

    def table(self, *more: pd.DataFrame) -> pd.DataFrame:
        parts = [*self.rows.values(), *more]
        return pd.concat(parts) if parts else pd.DataFrame(columns=["setting", "replicate"])


def batch_name(setting: int, rows: pd.DataFrame) -> str:
    return f"{setting + 1:05}-{rows['replicate'].iloc[0]:09}.csv"


def setting_of(path: Path) -> int | None:
    match = _NAME.fullmatch(path.name)
    return int(match[1]) - 1 if match else None


def read_batches(folder: Path, record: Mapping[str, Any]) -> Batches:
    """`record` is the study's."""
    by_setting: list[dict[Path, pd.DataFrame]] = [{} for _ in record["settings"]]
    unusable = {}
    for path in sorted(folder.glob("[!.]*.csv")):
        setting = setting_of(path)
        if setting is None or setting not in range(len(by_setting)):
            unusable[path] = _STRAY
        elif (rows := _read_batch(path)) is None:
            unusable[path] = _CUT_SHORT
        elif not _belongs(rows, path, setting, record["replicates"]):
            unusable[path] = _STRAY
        else:
            by_setting[setting][path] = rows.assign(setting=setting)
    for own, about in zip(by_setting, record["settings"], strict=True):
        unusable |= _incomplete_or_repeated(own, about.get("parameters"))
    usable = {path: own[path] for own in by_setting for path in own if path not in unusable}
    return Batches(usable, unusable)


def _read_batch(path: Path) -> pd.DataFrame | None:
    try:
        content = path.read_bytes()
        rows = pd.read_csv(io.BytesIO(content))
        whole = content.endswith(b"\n") and b"\0" not in content and len(rows) > 0
        kinds = rows["replicate"].dtype.kind + "".join(rows[flag].dtype.kind for flag in FLAGS)
        return rows if whole and kinds == "i" + "b" * len(FLAGS) and "parameter" in rows else None
    except (OSError, ValueError, KeyError):
        return None


def _belongs(rows: pd.DataFrame, path: Path, setting: int, replicates: int) -> bool:
    """jscr 0.1.0 wrote the setting in the file's name alone."""
    return bool(
        path.name == batch_name(setting, rows)
        and rows["replicate"].between(1, replicates).all()
        and ("setting" not in rows or (rows["setting"] == setting).all())
    )


def _incomplete_or_repeated(
    batches: Mapping[Path, pd.DataFrame], parameters: list[str] | None
) -> dict[Path, str]:
    """A file that was cut at the end of a line lacks its last replicate's last parameters.

    Where the record does not list them, they are those that any batch has.
    """
    needed = set(parameters or (name for rows in batches.values() for name in rows["parameter"]))
    faults: dict[Path, str] = {}
    finished: set[int] = set()
    for path, rows in batches.items():
        numbers = set(rows["replicate"])
        if rows["parameter"].isin(needed).sum() != len(needed) * len(numbers):
            faults[path] = _CUT_SHORT
        elif numbers & finished:
            faults[path] = _REPEATED
        else:
            finished |= numbers
    return faults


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

    def batches(self, record: Record) -> Batches:
        return read_batches(self.folder / BATCHES, record)

    def own_tables(self) -> dict[str, list[str]]:
        """The digests of the tables and the report that are there, which must be a study's.

        jscr 0.1.0 kept no digests, so the files beside its record are taken on trust.
        """
        record, names = self.record(), (*TABLES, REPORT)
        with writing_to(self.folder, _MAKE_ROOM):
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
        with writing_to(self.folder, _MAKE_ROOM):
            target.mkdir()
            for path in paths:
                path.rename(target / path.name)
        return target

    @contextmanager
    def locked(self, record: Mapping[str, Any]) -> Iterator[None]:
        """Begin a study here, or take up one with the same `identity`."""
        with writing_to(self.folder, _MAKE_ROOM):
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

        with writing_to(self.folder, _MAKE_ROOM):
            path.parent.mkdir(exist_ok=True)
            with replacing_file(path, ".part") as file:
                file.write(content)


def identity_of(config: Config, varied: Sequence[Config]) -> dict[str, Any]:
    """Every key with its value. A file stands for its content, so that a study may be moved."""
    keys = {
        f"{section}.{name}": _comparable(value)
        for section, table in config.sections().items()
        for name, value in table.items()
    }
    files = sorted({_comparable(path) for each in varied for path in paths_in(each.sections())})
    keys |= {name: digest for each in varied for name, digest in each.fingerprints.items()}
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


def resume_study(store: Store, record: Record) -> None:
    """Set aside the batches that cannot be used, and bring the folder's record up to date."""
    earlier, tables = store.record(), store.own_tables()
    _set_aside_outdated(store, earlier, record)
    batches = store.batches(record)
    if batches.unusable:
        kept = store.set_aside(batches.unusable)
        for path, reason in batches.unusable.items():
            _log.warning("%s is not used: %s. It is kept in %s.", path, reason, kept)
    finished = batches.table()
    done = len(finished.drop_duplicates(["setting", "replicate"]))
    notes, versions = list(earlier["notes"]), record["versions"]
    if done == record["replicates"] * len(record["settings"]):
        versions = earlier["versions"]
    elif done and (changes := _changed_versions(earlier, record)):
        notes.append(
            f"{done:,} of the replicates were run before an upgrade: {listing(changes)}. All are "
            "of the same model, but the tables may differ from an unbroken study's."
        )
        _log.warning("%s", notes[-1])
    begun = set(finished["setting"])
    pairs = zip(earlier["settings"], record["settings"], strict=True)
    settings = [
        now | {"algorithm": then["algorithm"]} if at in begun else now
        for at, (then, now) in enumerate(pairs)
    ]
    store.write_record(
        {**record, "settings": settings, "notes": notes, "versions": versions, "sha256": tables}
    )


def missed_by_setting(record: Record) -> list[str]:
    """For each setting, the corrections that its batches lack, in words."""
    marks = tomllib.loads(record["config"]).get("model", {}).get("marks")
    found = []
    for setting in record["settings"]:
        own = str(setting["labels"].get("model.marks", marks)).casefold()
        traits = Traits(own, undetected=setting["size"]["collared"] > 0)
        found.append(missed_corrections(record, record["versions"]["jscr"], traits))
    return found


def _set_aside_outdated(store: Store, earlier: Record, record: Record) -> None:
    settings = zip(missed_by_setting(earlier), earlier["settings"], record["settings"], strict=True)
    reasons = {at: missed or _change(then, now) for at, (missed, then, now) in enumerate(settings)}
    outdated = {
        path: reason
        for path in (store.folder / BATCHES).glob("*.csv")
        if (setting := setting_of(path)) is not None and (reason := reasons.get(setting))
    }
    if outdated:
        kept = store.set_aside([*(store.folder / name for name in store.own_tables()), *outdated])
        _log.warning(
            "Some finished replicates cannot be used. %s They are kept in %s, and are run again.",
            *(" ".join(dict.fromkeys(outdated.values())), kept),
        )


def _change(then: Record, now: Record) -> str:
    """The config and its files are the same, so any change is in what jscr makes of them."""
    changed = [
        f"[{section}] {name}"
        for section, keys in then["fitted"].items()
        for name, value in keys.items()
        if name not in _FILES and now["fitted"][section].get(name) != value
    ]
    if then["size"] != now["size"] or then.get("inputs", now["inputs"]) != now["inputs"]:
        changed.append("the design and its state space")
    return f"This jscr reads or chooses differently: {listing(changed)}." if changed else ""


def _changed_versions(earlier: Record, record: Record) -> list[str]:
    then, now = earlier["versions"], record["versions"]
    return [
        f"{name} from {then.get(name)} to {now[name]}"
        for name in DECISIVE
        if then.get(name) != now[name]
    ]
