import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import jscr
from jscr.cli.printing import print_conclusions
from jscr.results.report.diagnostics import posterior_chart, shown_priors
from jscr.results.report.maps import MapFrame
from jscr.space import map_grid
from tests.support.made_up_runs import (
    OCCASIONS,
    count_config,
    count_problem,
    counts_table,
    made_up_run,
    marked_problem,
    result_of,
    traps_table,
    with_snapshots,
)

RACCOONS = Path(__file__).parents[3] / "shared" / "cases" / "raccoons.toml"


def page_of(run, folder):
    result_of(run).save(folder)
    return (folder / "report.html").read_text(encoding="utf-8")


def test_the_page_opens_with_the_estimate_and_needs_nothing_else(tmp_path):
    run = made_up_run(marked_problem(model__density="~ x"), length=20_000, ending="interrupted")
    page = page_of(run, tmp_path)
    low, median, high = np.quantile(run.draws["N"], [0.025, 0.5, 0.975]).astype(int)
    order = [f">{median} <span>per km²", f"{low} to {high}", "is sound", "was interrupted"]
    order += ["<img", "Density against x", "Detection curve", "Home range (95%), male", "area, esa"]
    order += ["Correlogram", "N if weaker", "M = 200 is large", "We fitted a spatial mark"]
    assert [page.index(text) for text in order] == sorted(page.index(text) for text in order)
    assert re.findall(r'alt="Map: ([^"]+)"', page) == [
        "Detections and recaptures",
        "Realized density",
        "Uncertainty of realized density",
        "Expected density",
        "Uncertainty of expected density",
        "Marked animals",
    ]
    assert not re.search(r'(src|href)="(?!data:|#)|url\(', page)
    assert len(page) < 600_000


def test_a_run_of_one_draw_with_fixed_parameters_has_a_report(tmp_path):
    problem = count_problem(priors__sigma=60, priors__lam0=0.3)
    page = page_of(made_up_run(problem, length=1, ending="interrupted"), tmp_path)
    assert "fixed at 60" in page
    assert "Trace of sigma" not in page
    one = made_up_run(problem, length=1, ending="fixed")
    one.draws["psi"][:] = one.draws["N"][:] = one.draws["D"][:] = one.draws["D_expected"][:] = 1
    assert result_of(one).verdict.level == "unreliable"


@pytest.mark.parametrize("name", ["N", "sigma"])
def test_draws_from_the_prior_lie_on_the_prior_line(name):
    rng = np.random.default_rng(0)
    draws = {
        "N": rng.binomial(200, rng.beta(2, 5, (2, 50_000))),
        "sigma": rng.gamma(13, 5, (2, 50_000)),
    }
    problem = count_problem(priors__psi="Beta(2, 5)", priors__sigma="Gamma(13, 0.2)")
    bars, line = posterior_chart(name, name, draws[name], shown_priors(problem)[name]).marks
    np.testing.assert_allclose(bars.top[::2], line.y, atol=0.04 * line.y.max())


def test_counts_with_no_spatial_correlation_do_not_identify_n(tmp_path):
    traps = traps_table(10)
    counts = counts_table(traps, np.random.default_rng(0).poisson(2, (100, OCCASIONS)))
    scattered = count_problem(data__traps=traps, data__counts=counts)
    assert "N is not identified by the data" in page_of(made_up_run(scattered), tmp_path)
    page = page_of(made_up_run(count_problem(data__traps=traps)), tmp_path)
    assert "not identified" not in page
    assert "This estimate is sound." in page


def test_the_methods_give_the_priors_and_a_reference_for_each_citation(tmp_path):
    problem = marked_problem(priors__sigma="Gamma(13, 0.2)", model__detection_from="marked")
    page = page_of(with_snapshots(made_up_run(problem, continuous="nuts"), 5), tmp_path)
    text, references = re.search(r'"prose">(.*?)</p>(.*?)</ul>', page, re.DOTALL).groups()
    assert "each sigma, Gamma(13, 0.2); lam0, Uniform(0, 5); psi, Beta(1, 1)" in text
    cited = set(re.findall(r"[(;] ?([A-Z][a-z]+)(?: and \w+| et al\.)? (\d{4})", text))
    assert len(cited) == 9
    assert cited == set(re.findall(r"<li>(\w+),.*?\((\d{4})\)", references))


def test_the_methods_say_what_a_reviewer_asks(tmp_path):
    unread = pd.DataFrame({"trap": ["t00000"], "occasion": [1], "count": [1]})
    given = {"data__unidentified": unread, "priors__home_range": ["3 ha", "15 ha"]}
    told = {"data__occasion_days": 7, "data__effort_unit": "week", "data__independence_minutes": 30}
    page = page_of(
        with_snapshots(made_up_run(marked_problem(**given, **told), thin=1), 20), tmp_path
    )
    for phrase in (
        *("6 occasions of 7 days", "96 trap-weeks", "within 30 minutes", "lam0 was per week"),
        *("350 m beyond", "between 3 ha and 15 ha", "identified with probability c"),
        *("a random sample", "realized density", "the model failed"),
    ):
        assert phrase in re.search(r'"prose">(.*?)</p>', page, re.DOTALL)[1]
    assert ("one in every" in page, "will also ask" in page) == (False, False)
    assert "[data] occasion_days" in page_of(made_up_run(count_problem(), length=50), tmp_path)


def test_the_unit_of_density_changes_what_is_shown_and_no_table(tmp_path, capsys):
    run = made_up_run(count_problem(output__density_unit="per 1,000 km²"), length=50)
    page, result = page_of(run, tmp_path), result_of(run)
    print_conclusions(result)
    median = np.median(run.draws["N"])  # in one square kilometre
    assert f"Realized density, D: {1000 * median:,.0f} per 1,000 km²" in capsys.readouterr().out
    assert f">{1000 * median:,.0f} <span>per 1,000 km²" in page
    assert pd.read_csv(tmp_path / "summary.csv", index_col=0).loc["D", "q50"] == median


def test_slivers_of_coast_do_not_set_a_maps_scale():
    problem = count_problem(space__buffer=None, space__polygon=shapely.Point(150, 150).buffer(500))
    grid = map_grid(problem.space, 100)
    figure, axes = (frame := MapFrame(problem, grid)).figure()
    frame.shade(figure, axes, (grid.areas.max() / grid.areas) ** 0.5, grid.areas, "Purples", "")
    assert axes.images[0].get_clim()[1] < 1.25
    assert [text.get_text() for text in figure.texts] == ["200 m"]  # the scale bar's


def test_figures_are_files_that_follow_the_result(tmp_path):
    def names():
        return sorted(path.name for path in (tmp_path / "figures").iterdir())

    fixed = {"priors__sigma": 60, "priors__lam0": 0.3, "priors__psi": 0.2}
    page_of(made_up_run(count_problem(output__figures="SVG", **fixed), length=50), tmp_path)
    assert {"detection-lam0.svg", "map-records.svg", "trace-n.svg"} < set(names())
    assert ">Distance (m)<" in (tmp_path / "figures" / "detection-lam0.svg").read_text(
        encoding="utf-8"
    )
    (tmp_path / "figures" / "trace-n.svg").unlink()
    jscr.load(tmp_path).save(tmp_path / "copy")
    assert len(list((tmp_path / "copy" / "figures").iterdir())) == len(names())
    (tmp_path / "figures" / "mine.svg").write_text("mine")
    (tmp_path / "figures" / "map-records.svg").write_text("edited")
    with pytest.raises(jscr.InputError, match=r"It has figures/map-records\.svg, which"):
        jscr.fit(count_config(output__figures="svg"), out=tmp_path)
    page_of(made_up_run(count_problem(**fixed), length=50), tmp_path)
    assert names() == ["map-records.svg", "mine.svg"]


@pytest.mark.slow
@pytest.mark.skipif(not RACCOONS.exists(), reason="the shared cases are not beside the project")
def test_the_raccoons_identify_n(tmp_path):
    jscr.fit(RACCOONS, settings={"sampler.warmup": 400, "sampler.draws": 400}, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "not identified" not in page
    assert "the telemetry of 38 animals" in page
