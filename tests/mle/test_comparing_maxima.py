import numpy as np
import pandas as pd
import pytest

import jscr
from tests.support.stored_work import STORED

FOLDER = STORED / "identified"


@pytest.fixture(scope="module")
def animals():
    table = pd.read_csv(FOLDER / "individuals.csv")
    return table.assign(
        sex=(["female"] * 2 + ["male", None] + ["female"] * len(table))[: len(table)]
    )


def fitted(animals, **settings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jscr.results.report.page.render_report", lambda *_: "")
        settings |= {"data.individuals": animals}
        return jscr.fit(FOLDER / "config.toml", method="ml", settings=settings)


@pytest.fixture(scope="module")
def fits(animals):
    # Sex is in the second's likelihood and has no effect, which is what the first must become.
    idle = {"model.lam0": "~ sex + x"}
    return {
        "plain": fitted(animals, **{"model.lam0": "~ x"}),
        "idle sex": fitted(animals, **idle, **{'priors."beta_lam0[sex[male]]"': 0}),
    }


def test_a_fit_without_sex_gains_the_likelihood_of_the_recorded_sexes(fits, animals):
    comparison = jscr.compare(fits)
    table, own = comparison.table, fits["idle sex"]
    assert abs(fits["plain"].aic - own.aic) > 1
    np.testing.assert_allclose(table["aic"], own.aic, atol=0.02)
    k = own.record["parameters"]
    np.testing.assert_allclose(
        table["aicc"] - table["aic"], 2 * k * (k + 1) / (len(animals) - k - 1)
    )
    assert [warning.code for warning in comparison.warnings] == ["classes_added"]


@pytest.mark.slow
def test_density_is_averaged_by_the_weights(fits, animals):
    simpler = fitted(animals)
    comparison = jscr.compare({"trend": fits["plain"], "none": simpler})
    gaps = comparison.table["aicc"] - comparison.table["aicc"].min()
    weights = np.exp(-gaps / 2) / np.exp(-gaps / 2).sum()
    np.testing.assert_allclose(comparison.table["weight"], weights)
    each = pd.DataFrame(
        {"trend": fits["plain"].summary().loc["D"], "none": simpler.summary().loc["D"]}
    ).T
    mean = weights @ each["estimate"]
    error = (weights @ (each["se"] ** 2 + (each["estimate"] - mean) ** 2)) ** 0.5
    assert comparison.average.loc["D", ["estimate", "se"]].tolist() == pytest.approx([mean, error])
    assert "averaged over the models" in comparison._repr_html_()


@pytest.mark.slow
def test_other_recorded_sexes_are_other_data(fits, animals):
    other = fitted(animals.assign(sex=animals["sex"][::-1].to_numpy()), **{"model.lam0": "~ sex"})
    with pytest.raises(jscr.InputError, match="recorded sex differ"):
        jscr.compare([fits["idle sex"], other])
