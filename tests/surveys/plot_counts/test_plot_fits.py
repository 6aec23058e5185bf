"""A survey of plots from its simulation to its report."""

from pathlib import Path

import numpy as np
import pytest

import jscr

CONFIGS = Path(__file__).resolve().parents[3] / "configs" / "plots"
SHORT = {"sampler.warmup": 350, "sampler.draws": 300}


@pytest.fixture(scope="module")
def stream(tmp_path_factory):
    folder, simulated = (
        tmp_path_factory.mktemp("stream"),
        jscr.simulate(CONFIGS / "stream-removal.toml"),
    )
    simulated.save(folder)
    jscr.fit(folder / "config.toml", settings=SHORT, out=folder / "fit")
    return simulated, jscr.load(folder / "fit"), folder / "fit"


def test_a_stream_has_sizes_by_occasion_and_no_density(stream):
    simulated, result, _ = stream
    summary = result.summary()
    assert set(summary.index) == set(simulated.truth) | {"psi"}
    assert "D" not in summary.index
    assert (result.posterior["N_occasion"].diff("survey_occasion") <= 0).all()
    assert summary["mean"]["N[4]"] == pytest.approx(
        simulated.truth["N[4]"], abs=4 * summary["sd"]["N[4]"]
    )


def test_its_map_shares_N_among_the_segments(stream):
    simulated, result, folder = stream
    cells = result.density()
    assert tuple(cells["segment"]) == simulated.survey.traps
    assert cells["realized"].sum() == pytest.approx(result.summary()["mean"]["N"])
    assert not (folder / "density.tif").exists()


def test_its_report_checks_the_passes_and_speaks_of_plots(stream):
    _, result, folder = stream
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Counts by pass" in page
    assert "Scale of movement, tau" in page
    assert "poor_fit" not in [warning.code for warning in result.warnings]
    assert np.isfinite(jscr.compare({"a": result, "b": folder}).table["elpd"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["distance", "double-observer", "repeat-counts"])
def test_a_survey_in_the_plane_recovers_its_density(name, tmp_path):
    simulated = jscr.simulate(CONFIGS / f"{name}.toml")
    simulated.save(tmp_path)
    result = jscr.fit(
        tmp_path / "config.toml", settings={"sampler.min_ess": 100}, out=tmp_path / "fit"
    )
    density = result.summary().loc["D"]
    assert density["mean"] == pytest.approx(simulated.truth["D"], abs=4 * density["sd"])
