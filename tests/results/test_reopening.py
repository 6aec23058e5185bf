import json
import shutil
import warnings

import pandas as pd
import pytest
import shapely
import xarray as xr

from jscr.api.fitting import compare, load
from jscr.faults import InputError
from tests.support.made_up_runs import made_up_run, marked_problem, result_of, with_snapshots


@pytest.fixture(scope="module")
def result():
    regions = {"west": shapely.box(0, 0, 100, 100)}
    problem = marked_problem(("007", "=1+1", "None"), ("<b>", "m", None), output__regions=regions)
    return result_of(with_snapshots(made_up_run(problem, ending="interrupted"), 50))


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("saved"))
    return folder


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "copy")


def files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def test_a_result_is_whole_after_its_folder_has_gone(result, saved, copy, tmp_path):
    reopened = load(copy)
    shutil.rmtree(copy)
    for table in ("summary", "density", "centers"):
        pd.testing.assert_frame_equal(getattr(reopened, table)(), getattr(result, table)())
    xr.testing.assert_identical(reopened.posterior, result.posterior)
    xr.testing.assert_identical(reopened.log_likelihood, result.log_likelihood)
    assert (reopened.warnings, reopened.converged) == (result.warnings, False)
    assert (repr(reopened), reopened._repr_html_()) == (repr(result), result._repr_html_())
    for section in ("model", "priors", "space", "sampler"):
        assert getattr(reopened.config, section) == getattr(result.config, section)
    assert compare([reopened, result]).table["difference"].tolist() == [0, 0]
    reopened.save(tmp_path / "elsewhere")
    assert files(tmp_path / "elsewhere") == files(saved)


def test_a_notebook_shows_the_estimate_the_verdict_and_names_as_text(result):
    shown = result._repr_html_()
    assert f"N: {result.summary().loc['N', 'q50']:.0f} animals" in shown
    assert "Do not rely" in shown
    assert "sigma[&lt;b&gt;]" in shown


def test_arviz_takes_the_log_likelihood(saved):
    with warnings.catch_warnings(action="ignore"):
        import arviz

        loo = arviz.loo(
            arviz.from_netcdf(saved / "posterior.nc"), var_name="animals", pointwise=True
        )
    assert loo.pareto_k["animals_individual"].values.tolist() == ["007", "=1+1", "None"]


def test_a_newer_format_is_refused(copy):
    (copy / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match=r"format 99.*Upgrade jscr"):
        load(copy)


@pytest.mark.parametrize("name", ["run.json", "posterior.nc", "summary.csv"])
def test_a_damaged_or_missing_file_is_refused(copy, name):
    (copy / name).write_text("[1]")
    with pytest.raises(InputError, match="not a whole result"):
        load(copy)
    (copy / name).unlink()
    with pytest.raises(InputError, match=name):
        load(copy)
