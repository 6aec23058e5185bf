"""jscr sensitivity. Most tests give it a stand-in for the sampler."""

import numpy as np
import pandas as pd
import pytest
import shapely
from typer.testing import CliRunner

import jscr
from jscr.cli.application import app
from tests.support.example_configs import EXAMPLES, FOLDER
from tests.support.made_up_runs import count_config, stand_in_for_sampler

SHORT = {"sampler.warmup": 20, "sampler.draws": 10}


@pytest.fixture
def sampled(monkeypatch):
    """The problems that were fitted. N is always about 40, whatever the area."""
    return stand_in_for_sampler(monkeypatch, length=100)


def test_each_refit_changes_one_thing(sampled, tmp_path):
    result = jscr.sensitivity(count_config(priors__home_range=["4 ha", "12 ha"]), tmp_path)
    given, *others = problems = sampled
    by_name = dict(zip(result.fits, problems, strict=True))
    assert by_name["larger-M"].M == 2 * given.M
    wider = by_name["wider-buffer"]
    assert pytest.approx(wider.area / given.area, rel=0.01) == wider.M / given.M
    assert by_name["prior-of-N"].psi_shapes == (0.001, 1)
    higher, sigma = (
        x.named_priors["sigma"].quantile([0.1, 0.9]) for x in (by_name["sigma-higher"], given)
    )
    np.testing.assert_allclose(higher, 1.25 * sigma, rtol=1e-4)
    changed = [sum(x.named_priors[n] != p for n, p in given.named_priors.items()) for x in others]
    assert changed == [0, 0, 1, 1, 1, 1, 1]

    table = pd.read_csv(tmp_path / "sensitivity.csv", index_col="refit")
    sd = np.log(table["q97.5"] / table["q2.5"])["as-given"] / 3.92
    assert table["shift"]["wider-buffer"] == pytest.approx(
        np.log(given.area / wider.area) / sd, 1e-3
    )
    assert result.conclusion.endswith(f"with: {table['change']['wider-buffer']}.")
    assert (tmp_path / "figures" / "sensitivity.png").read_bytes().startswith(b"\x89PNG")

    (tmp_path / "sensitivity.csv").write_text("mine")
    with pytest.raises(jscr.InputError, match=r"sensitivity\.csv"):
        jscr.sensitivity(count_config(), tmp_path)


def test_a_polygon_is_widened_unless_its_edge_is_real(sampled):
    island = {"space__buffer": None, "space__polygon": shapely.Point(150, 150).buffer(500)}
    jscr.sensitivity(count_config(**island))
    assert sampled[2].space.geometry.contains(sampled[0].space.geometry.buffer(100))
    result = jscr.sensitivity(count_config(**island, space__real_edge=True))
    assert "wider-buffer" not in result.fits
    assert "its edge is real" in result.notes[0]


@pytest.mark.slow
def test_the_command_finds_a_bound_that_is_too_low_and_resumes(tmp_path):
    config = jscr.example("simulated", tmp_path)
    command = ["sensitivity", str(config), "--out", str(tmp_path / "out"), "--set", "model.M=55"]
    done = CliRunner().invoke(app, command)
    assert done.exit_code == 0
    table = pd.read_csv(tmp_path / "out" / "sensitivity.csv", index_col="refit")
    assert table["interval_shift"]["larger-M"] > 1
    written = (tmp_path / "out" / "larger-M" / "run.json").read_bytes()
    assert CliRunner().invoke(app, [*command, "--resume"]).stdout == done.stdout
    assert (tmp_path / "out" / "larger-M" / "run.json").read_bytes() == written


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_has_its_figures_and_can_be_refitted(name, tmp_path, monkeypatch):
    config = jscr.simulate(FOLDER / f"{name}.toml").config.with_settings(SHORT)
    result = jscr.fit(config, settings={"output.figures": "png"}, out=tmp_path)
    assert len(list((tmp_path / "figures").iterdir())) >= 3

    def check_only(config, *_, **__):
        jscr.check(config)
        return result

    monkeypatch.setattr("jscr.api.refitting.fit_by_mcmc", check_only)
    assert not [note for note in jscr.sensitivity(config).notes if "no refit" in note]
