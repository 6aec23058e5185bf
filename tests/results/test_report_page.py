import re
from pathlib import Path

import numpy as np
import pytest

import jscr
from jscr.results.report.charts import HEIGHT, panel, shown_priors
from tests.support.made_up_runs import (
    OCCASIONS,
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


def heights(points):
    return np.array([HEIGHT - float(point.split(",")[1]) for point in points.split()])


def test_the_page_opens_with_the_estimate_and_needs_nothing_else(tmp_path):
    run = made_up_run(marked_problem(model__density="~ x"), length=20_000, ending="interrupted")
    page = page_of(run, tmp_path)
    low, median, high = np.quantile(run.draws["N"], [0.025, 0.5, 0.975]).astype(int)
    order = [f">{median} <span>animals", f"{low} to {high}", "Do not rely", "was interrupted"]
    order += ["<img", "Correlogram", "N if weaker", "M = 200 is large", "We fitted a spatial mark"]
    assert [page.index(text) for text in order] == sorted(page.index(text) for text in order)
    assert re.findall(r'alt="Map: ([^"]+)"', page) == [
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


@pytest.mark.parametrize("name", ["N", "sigma"])
def test_draws_from_the_prior_lie_on_the_prior_line(name):
    rng = np.random.default_rng(0)
    draws = {
        "N": rng.binomial(200, rng.beta(2, 5, (2, 50_000))),
        "sigma": rng.gamma(13, 5, (2, 50_000)),
    }
    problem = count_problem(priors__psi="Beta(2, 5)", priors__sigma="Gamma(13, 0.2)")
    shown = panel(name, draws[name], shown_priors(problem)[name])
    np.testing.assert_allclose(heights(shown.posterior)[1:-1:2], heights(shown.prior), atol=4)


def test_counts_with_no_spatial_correlation_do_not_identify_n(tmp_path):
    traps = traps_table(10)
    counts = counts_table(traps, np.random.default_rng(0).poisson(2, (100, OCCASIONS)))
    scattered = count_problem(data__traps=traps, data__counts=counts)
    assert "N is not identified by the data" in page_of(made_up_run(scattered), tmp_path)
    page = page_of(made_up_run(count_problem(data__traps=traps)), tmp_path)
    assert "not identified" not in page
    assert "can be trusted" in page


def test_the_methods_give_the_priors_and_a_reference_for_each_citation(tmp_path):
    problem = marked_problem(priors__sigma="Gamma(13, 0.2)", model__detection_from="marked")
    page = page_of(with_snapshots(made_up_run(problem, continuous="nuts"), 5), tmp_path)
    text, references = re.search(r'"prose">(.*?)</p>(.*?)</ul>', page, re.DOTALL).groups()
    assert "each sigma, Gamma(13, 0.2); lam0, Uniform(0, 5); psi, Beta(1, 1)" in text
    cited = set(re.findall(r"[(;] ?([A-Z][a-z]+)(?: and \w+| et al\.)? (\d{4})", text))
    assert len(cited) == 9
    assert cited == set(re.findall(r"<li>(\w+),.*?\((\d{4})\)", references))


@pytest.mark.slow
@pytest.mark.skipif(not RACCOONS.exists(), reason="the shared cases are not beside the project")
def test_the_raccoons_identify_n(tmp_path):
    jscr.fit(RACCOONS, settings={"sampler.warmup": 400, "sampler.draws": 400}, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "not identified" not in page
    assert "the telemetry of 38 animals" in page
