import errno
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jscr.examples import write_example
from jscr.faults import InputError


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_simulated_survey_fits_its_stated_truth(tmp_path):
    config = tomllib.loads(write_example("simulated", tmp_path).read_text())
    traps, counts = (pd.read_csv(tmp_path / config["data"][key]) for key in ("traps", "counts"))
    assert list(traps.trap) == list(counts.trap)
    assert counts.shape == (144, 6)
    area = (np.ptp(traps.x) + 2 * config["space"]["buffer"]) ** 2
    assert area == 2.56e6
    expected = 50 / area * 0.5 * 2 * np.pi * 70**2
    assert counts.iloc[:, 1:].to_numpy().mean() == pytest.approx(expected, rel=0.3)


def test_writing_again_fills_gaps_and_keeps_other_files(tmp_path):
    write_example("simulated", tmp_path)
    (tmp_path / "counts.csv").unlink()
    (tmp_path / "notes.txt").write_text("mine")
    write_example("simulated", tmp_path)
    assert names(tmp_path) == ["config.toml", "counts.csv", "notes.txt", "traps.csv"]


def test_a_users_file_is_never_replaced(tmp_path):
    (tmp_path / "config.toml").write_text("mine")
    with pytest.raises(InputError, match=r"config.toml: This file exists.*--out"):
        write_example("simulated", tmp_path)
    assert names(tmp_path) == ["config.toml"]
    assert (tmp_path / "config.toml").read_text() == "mine"


def test_a_failure_midway_leaves_nothing(tmp_path, monkeypatch):
    move = Path.replace

    def fail_on_config(path, target):
        if path.name == "config.toml":
            raise OSError(errno.ENOSPC, "No space left on device")
        return move(path, target)

    monkeypatch.setattr(Path, "replace", fail_on_config)
    with pytest.raises(InputError, match="No space left"):
        write_example("simulated", tmp_path / "new" / "out")
    assert names(tmp_path) == []


def test_out_is_a_file(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="cannot be written here"):
        write_example("simulated", tmp_path / "out")


def test_unknown_name_and_needless_source(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'raccoons'"):
        write_example("racoon", tmp_path)
    with pytest.raises(InputError, match="Leave out --from"):
        write_example("simulated", tmp_path, tmp_path / "any.rda")
