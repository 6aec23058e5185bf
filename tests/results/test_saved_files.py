import errno
import json
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from jscr.data.cells import inert
from jscr.faults import InputError
from jscr.mcmc.run import Histories
from jscr.results.folder import replacing_results, require_usable
from tests.support.made_up_runs import (
    count_config,
    count_problem,
    made_up_animals,
    made_up_run,
    marked_problem,
    result_of,
)

NAMES = ("<script>alert(1)</script>", "=1+1", r"$\frac{$ 熊")


@pytest.fixture(scope="module")
def run():
    problem = marked_problem(NAMES, ("<b>f</b>", "m [é]", None))
    west = {"N[west/1]": np.random.default_rng(0).poisson(9, (2, 500))}
    run = made_up_run(problem, west, acceptance={"birth": np.float32(0.25), "move": float("nan")})
    animals = tuple(made_up_animals(problem, numbers) for numbers in run.draws["N"])
    histories = Histories(np.array([0, 3]), np.array([1, 1]), np.ones((2, 500, 2), dtype=int))
    return replace(run, animals=animals, histories=histories)


@pytest.fixture(scope="module")
def saved(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "new" / "fit"
    result_of(run, 10).save(folder)
    return folder


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != ".jscr.lock"}


def write(folder, text, *names):
    with replacing_results(folder) as staging:
        for name in names:
            (staging / name).write_text(text)
        (staging / "run.json").write_text(json.dumps({"files": names, "text": text}))


def test_the_summary_has_its_columns_and_every_parameter(run, saved):
    header = (saved / "summary.csv").read_text(encoding="utf-8").splitlines()[0]
    assert header == "parameter,mean,sd,mode,q2.5,q50,q97.5,mcse,ess_bulk,ess_tail,r_hat"
    table = pd.read_csv(saved / "summary.csv", index_col=0)
    assert table["mean"].to_dict() == pytest.approx({k: v.mean() for k, v in run.draws.items()})


def test_arviz_opens_the_posterior(run, saved):
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz
    posterior = arviz.from_netcdf(saved / "posterior.nc").posterior
    assert posterior["N"].dims == ("chain", "draw")
    sigma = posterior["sigma"].sel(sigma_index="m [é]")
    np.testing.assert_array_equal(sigma, run.draws["sigma[m [é]]"])
    region = posterior["N_region"].sel(region="west/1")
    np.testing.assert_array_equal(region, run.draws["N[west/1]"])
    np.testing.assert_array_equal(posterior["z"].sum("slot"), run.draws["N"])
    np.testing.assert_array_equal(posterior["center"].count("slot")[..., 0], run.draws["N"])
    assert posterior["individual"].values[:4].tolist() == [*sorted(NAMES), ""]
    assert posterior["owner"]["trap"].values.tolist() == ["t00000", "t00003"]


def test_the_record_is_strict_json(saved):
    record = json.loads((saved / "run.json").read_text(), parse_constant=pytest.fail)
    assert record["acceptance"] == {"birth": 0.25, "move": None}
    assert record["config"]["model"]["M"] == 200
    assert (record["algorithm"], record["device"], record["sweeps"]) == ("marginal", "cpu", 12_000)
    assert list(record["seconds"]) == ["compile", "warmup", "sampling", "sampling_cpu", "total"]
    assert record["seconds"]["total"] > 10
    assert record["files"] == sorted(path.name for path in saved.glob("[!.]*"))


def test_names_stay_text_in_the_page_and_in_a_spreadsheet(saved):
    page = (saved / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "<b>" not in page
    assert "sigma[&lt;b&gt;f&lt;/b&gt;]" in page
    assert set(pd.read_csv(saved / "centers.csv")["individual"]) == {NAMES[0], "'=1+1", NAMES[2]}
    assert [inert(text) for text in ("@a", " +b", "-12", "a=b")] == ["'@a", "' +b", "-12", "a=b"]


def test_stale_outputs_go_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, "old", "summary.csv", "centers.csv")
    (tmp_path / ".jscr-staging-killed").mkdir()
    write(tmp_path, "new", "summary.csv")
    assert set(contents(tmp_path)) == {"notes.txt", "summary.csv", "run.json"}
    (tmp_path / "centers.csv").write_text("mine")
    write(tmp_path, "newer", "summary.csv")
    assert contents(tmp_path)["centers.csv"] == "mine"


@pytest.mark.parametrize("failing", range(6))
def test_a_failure_at_any_move_leaves_the_earlier_results(tmp_path, monkeypatch, failing):
    write(tmp_path, "old", "summary.csv", "centers.csv")
    before, moves, move = contents(tmp_path), iter(range(99)), os.replace

    def replace_or_fail(source, target):
        if next(moves) == failing:
            raise OSError(errno.ENOSPC, "full")
        move(source, target)

    monkeypatch.setattr(os, "replace", replace_or_fail)
    with pytest.raises(InputError, match="No space left"):
        write(tmp_path, "new", "summary.csv", "density.csv")
    assert contents(tmp_path) == before


def test_a_failure_while_writing_leaves_the_earlier_results(tmp_path, monkeypatch):
    write(tmp_path, "old", "summary.csv")
    before = contents(tmp_path)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("jscr.results.report.page.render_report", lambda *_: "")
    monkeypatch.setattr("jscr.results.result.write_record", interrupt)
    with pytest.raises(KeyboardInterrupt):
        result_of(made_up_run(count_problem())).save(tmp_path)
    assert contents(tmp_path) == before


def test_runs_into_one_folder_do_not_mix(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda text: write(tmp_path, text, "summary.csv", "density.csv"), "abcdef"))
    found = contents(tmp_path)
    assert found["summary.csv"] == found["density.csv"] == json.loads(found["run.json"])["text"]


def test_an_unusable_folder_is_refused_and_a_usable_one_is_not_made(tmp_path):
    (tmp_path / "density.csv").write_text("")
    (tmp_path / "taken" / "report.html").mkdir(parents=True)
    config = count_config(data__counts=tmp_path / "density.csv")
    reasons = {
        "density.csv/fit": "is a file",
        "taken": "is a folder",
        ".": "is an input",
        "new/" + "x" * 300: "cannot be written",
    }
    for name, reason in reasons.items():
        with pytest.raises(InputError, match=reason):
            require_usable(tmp_path / name, config)
    require_usable(tmp_path / "new" / "fit", config)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["density.csv", "taken"]
