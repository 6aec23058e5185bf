"""What a study makes of the files in its folder. Most start from those that jscr 0.1.0 wrote."""

import errno
import json
import os
import shutil

import pandas as pd
import pytest
from typer.testing import CliRunner

import jscr
from jscr.cli.application import app
from jscr.mcmc.identity import versions
from jscr.study import batches as workers
from jscr.study import report, running
from tests.support.stored_work import STORED, contents, stored

FIRST, SECOND = "00001-000000001.csv", "00001-000000003.csv"


@pytest.fixture(autouse=True)
def ran(monkeypatch):
    """The replicates that were run, from 1. A stand-in gives each the rows of a stored one."""
    numbers = []

    def run_batch(experiment, _, batch, *__):
        name = "study-collars" if experiment.setting.sizes.collared else "study"
        rows = pd.read_csv(STORED / name / "half" / "batches" / FIRST).query("replicate == 1")
        numbers.extend(number + 1 for number in batch)
        return pd.concat([rows.assign(replicate=number + 1) for number in batch])

    monkeypatch.setattr(workers, "run_batch", run_batch)
    monkeypatch.setattr(report, "render_study", lambda *_: "<p>A study</p>")
    return numbers


@pytest.fixture
def half(tmp_path):
    return stored("study", tmp_path) / "half"


def go_on(folder, **options):
    return jscr.study(folder.parent / "study.toml", folder, **options)


def assert_whole(result):
    assert result.finished == result.planned
    assert (result.replicates().groupby("parameter").size() == result.planned).all()
    assert (result.summary()["replicates"] == result.planned).all()


def test_it_goes_on_and_says_that_two_versions_ran_it(half, ran, monkeypatch):
    monkeypatch.setattr(running, "versions", lambda: {**versions(), "jscr": "9"})
    before = contents(half / "batches")
    assert_whole(go_on(half))
    assert ran == [5, 6]
    assert before.items() < contents(half / "batches").items()
    for result in go_on(half), jscr.StudyResult.open(half):
        (note,) = (text for text in result.findings() if "upgrade" in text)
        assert "4 of the replicates" in note
        assert "jscr from 0.1.0 to 9" in note


@pytest.mark.parametrize(
    "cut",
    [
        lambda text: "",
        lambda text: text[:-3],
        lambda text: text[: len(text) // 2],
        lambda text: text.partition("\n")[0] + "\n",
        lambda text: "".join(text.splitlines(keepends=True)[:-1]),
        lambda text: "".join(text.splitlines(keepends=True)[:3]),
        lambda text: text[:-200] + "\0" * 199 + "\n",
    ],
    ids=["empty", "in a cell", "halved", "header", "last line", "first replicate", "zeros"],
)
def test_a_batch_that_was_cut_short_is_run_again(half, ran, cut, caplog):
    path = half / "batches" / SECOND
    path.write_text(damaged := cut(path.read_text()))
    assert jscr.StudyResult.open(half).finished == 2
    assert_whole(go_on(half))
    assert sorted(ran) == [3, 4, 5, 6]
    assert f"{SECOND} is not used: it was cut short" in caplog.text
    assert (half / "set-aside-1" / SECOND).read_text() == damaged


@pytest.mark.parametrize(
    "name", ["00001-000000001 (copy).csv", "00001-000000005.csv", "00002-000000001.csv", "1.csv"]
)
def test_a_stray_copy_is_not_counted(half, ran, name, caplog):
    shutil.copy(half / "batches" / FIRST, half / "batches" / name)
    assert len(jscr.StudyResult.open(half).replicates().query("parameter == 'N'")) == 4
    assert_whole(go_on(half))
    assert ran == [5, 6]
    assert f"{name} is not used" in caplog.text


def test_a_replicate_in_two_files_counts_once(half):
    rows = pd.read_csv(half / "batches" / FIRST).query("replicate == 2")
    rows.to_csv(half / "batches" / "00001-000000002.csv", index=False)
    assert_whole(go_on(half))


def test_a_batch_under_the_name_of_another_setting_is_run_again(half, ran):
    settings, out = {"study.vary": {"sampler.seed": [1, 2]}}, half.with_name("two")
    go_on(out, settings=settings)
    ran.clear()
    shutil.copy(out / "batches" / FIRST, out / "batches" / "00002-000000001.csv")
    go_on(out, settings=settings)
    assert ran == [1, 2]


def test_batches_of_the_wrong_model_of_collars_are_set_aside_once(tmp_path, ran, caplog):
    folder = stored("study-collars", tmp_path) / "half"
    before = contents(folder / "batches")
    assert "needs running again" in jscr.StudyResult.open(folder).findings()[0]
    for _ in range(2):
        assert_whole(result := go_on(folder))
    assert sorted(ran) == [1, 2, 3, 4]
    assert "cannot be used. jscr 0.1.0 had the model wrong" in caplog.text
    assert contents(folder / "set-aside-1") == before
    assert not [text for text in result.findings() if "0.1.0" in text]


def test_batches_fitted_with_other_choices_are_set_aside(half, ran, caplog):
    record = json.loads((half / "study.json").read_text())
    record["settings"][0]["fitted"]["priors"]["psi"] = "Beta(2, 2)"
    (half / "study.json").write_text(json.dumps(record))
    assert_whole(go_on(half))
    assert sorted(ran) == [1, 2, 3, 4, 5, 6]
    assert "chooses differently: [priors] psi" in caplog.text


@pytest.mark.parametrize("name", ["summary.csv", "report.html"])
def test_only_its_own_tables_are_replaced(half, ran, name):
    (half / name).write_text("as the release wrote it")
    go_on(half)
    ran.clear()
    (half / "batches" / FIRST).unlink()
    (half / name).write_text("mine")
    with pytest.raises(jscr.InputError, match=f"{name}, which no study wrote"):
        go_on(half)
    assert ((half / name).read_text(), ran) == ("mine", [])


def fill_the_disk(patch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    patch.setattr(os, "fsync", full)


def test_on_a_full_disk_python_gets_the_result(half, monkeypatch):
    result = go_on(half, progress=lambda *_: fill_the_disk(monkeypatch))
    assert_whole(result)
    assert "No space left" in str(result.save_error)
    assert sorted(os.listdir(half / "batches")) == [FIRST, SECOND]


def test_on_a_full_disk_the_command_prints_the_table(half, monkeypatch):
    monkeypatch.setattr(report, "render_study", lambda *_: fill_the_disk(monkeypatch) or "")
    done = CliRunner().invoke(app, ["study", str(half.parent / "study.toml"), "--out", str(half)])
    assert done.exit_code == 2
    assert "coverage" in done.stdout
    assert "not saved" in done.stderr


def test_a_tilde_is_the_home_folder(half, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(half.parent))
    jscr.study("~/study.toml", "~/half")
    assert jscr.StudyResult.open("~/half").finished == 6
    assert not (tmp_path / "~").exists()


def test_a_study_goes_on_with_the_sampler_that_began_it(half, monkeypatch):
    path, used, run_batch = half / "study.json", set(), workers.run_batch
    record = json.loads(path.read_text())
    assert {setting["algorithm"] for setting in record["settings"]} == {"marginal"}
    record["settings"][0]["algorithm"] = "latent"
    path.write_text(json.dumps(record))

    def noting(experiment, *rest):
        used.add(experiment.plan.algorithm)
        return run_batch(experiment, *rest)

    monkeypatch.setattr(workers, "run_batch", noting)
    assert_whole(go_on(half))
    assert used == {"latent"}
    assert json.loads(path.read_text())["settings"][0]["algorithm"] == "latent"
