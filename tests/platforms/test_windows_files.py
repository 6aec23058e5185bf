"""What Windows does differently with files, acted out so that every system can test it."""

import errno
import ntpath
import os
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

from jscr.config import load_config
from jscr.faults import InputError, writing_to
from jscr.results import locking
from jscr.staging import staging_folder


def test_a_file_on_another_drive_keeps_its_whole_path(folder, monkeypatch):
    config = load_config(folder.config(counts="trap,occ1\nA,1"))
    monkeypatch.setattr(os.path, "relpath", lambda *_, of=ntpath.relpath: of("D:/a", "C:/b"))
    written = tomllib.loads(config.to_toml(folder.path))
    assert written["data"]["traps"] == (folder.path / "traps.csv").resolve().as_posix()


def test_a_file_that_is_open_in_excel_is_named(tmp_path):
    error = PermissionError(errno.EACCES, "It is being used by another process", "summary.csv")
    error.winerror = 32
    expected = r"summary\.csv is open in another program.*Close it"
    with pytest.raises(InputError, match=expected), writing_to(tmp_path, "Choose another."):
        raise error


def test_a_fit_that_wrote_nothing_leaves_no_folder(tmp_path, monkeypatch):
    locks, make, unlink = [], locking.FileLock, Path.unlink

    def noted(*arguments, **named):
        locks.append(make(*arguments, **named))
        return locks[-1]

    def unless_open(path, **named):
        if locks[0].is_locked:
            raise PermissionError(errno.EACCES, "It is being used by another process")
        unlink(path, **named)

    monkeypatch.setattr(locking, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(locking, "FileLock", noted)
    monkeypatch.setattr(Path, "unlink", unless_open)
    with locking._locked(tmp_path / "new" / "fit"):
        assert locks[0].is_locked
    assert not list(tmp_path.iterdir())


def test_a_staging_folder_is_no_more_private_than_another_and_is_removed(tmp_path):
    (plain := tmp_path / "plain").mkdir()
    with staging_folder(tmp_path, ".writing-") as staging:
        (staging / "left.csv").touch()
        assert staging.stat().st_mode == plain.stat().st_mode
    assert list(tmp_path.iterdir()) == [plain]
