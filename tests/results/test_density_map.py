import numpy as np
import pandas as pd
import pytest
import shapely

from jscr.results import density
from tests.support.made_up_runs import count_problem, made_up_run, marked_problem, result_of


def test_realized_density_adds_up_to_n_on_a_polygon():
    disc = shapely.Point(150, 150).buffer(600)
    run = made_up_run(count_problem(space__buffer=None, space__polygon=disc))
    table = result_of(run).density()
    assert table["area"].sum() == pytest.approx(disc.area / 1e6)
    assert table["realized"] @ table["area"] == pytest.approx(run.draws["N"][0, :200].mean())
    np.testing.assert_allclose(table["expected"], run.draws["D_expected"].mean())


@pytest.mark.parametrize("at_once", [7_000, 250_000])
def test_expected_density_follows_the_covariate(monkeypatch, at_once):
    monkeypatch.setattr(density, "_VALUES_AT_ONCE", at_once)
    x, y = (100.0 * steps - 300 for steps in np.divmod(np.arange(100), 10))
    # So large an offset would overflow a surface that was not normalized on the log scale.
    pixels = pd.DataFrame({"x": x, "y": y, "height": 5000.0 + (x > 350)})
    space = {"space__buffer": None, "space__pixels": pixels, "space__pixel_size": 100}
    run = made_up_run(count_problem(**space, model__density="~ height"))
    ratio = np.exp(run.draws["beta_density[height]"])
    high = run.draws["D_expected"] * ratio / (0.7 + 0.3 * ratio)
    table = result_of(run).density()
    cell = table[table["x"] > 350].iloc[0]
    assert cell["expected"] == pytest.approx(high.mean())
    assert cell["expected_sd"] == pytest.approx(high.std(ddof=1))
    assert cell["expected_q97.5"] == pytest.approx(np.quantile(high, 0.975), rel=0.01)
    assert table["expected"].mean() == pytest.approx(run.draws["D_expected"].mean())


def test_marked_animals_have_centres_and_classes():
    centers = result_of(made_up_run(marked_problem())).centers()
    assert list(centers.index) == ["a", "b", "c"]
    np.testing.assert_allclose(centers[["x", "y"]], [[0, 0], [100, 100], [200, 200]], atol=5)
    np.testing.assert_allclose(centers[["x_sd", "y_sd"]], 20, rtol=0.15)
    assert centers["detections"].tolist() == [2, 2, 2]
    assert centers["probability[male]"].tolist() == [0, 1, 0]
    assert result_of(made_up_run(count_problem())).centers().empty
