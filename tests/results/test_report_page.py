import re

import numpy as np
import pytest

from jscr.results import Result
from jscr.results.report.panels import HEIGHT, panel
from jscr.results.report.priors import shown_priors
from tests.support.made_up_runs import count_problem, made_up_run, marked_problem


def page_of(run, folder):
    Result(run, 0).save(folder)
    return (folder / "report.html").read_text(encoding="utf-8")


def heights(points):
    return np.array([HEIGHT - float(point.split(",")[1]) for point in points.split()])


def test_the_page_opens_with_the_estimate_and_needs_nothing_else(tmp_path):
    run = made_up_run(marked_problem(model__density="~ x"), length=20_000, ending="interrupted")
    page = page_of(run, tmp_path)
    low, median, high = np.quantile(run.draws["N"], [0.025, 0.5, 0.975]).astype(int)
    order = [f">{median} <span>animals", f"{low} to {high}", "was interrupted", "<table", "<img"]
    assert [page.index(text) for text in order] == sorted(page.index(text) for text in order)
    assert re.findall(r'alt="Map: ([^"]+)"', page) == [
        "Realized density",
        "Uncertainty of realized density",
        "Expected density",
        "Uncertainty of expected density",
        "Marked animals",
    ]
    assert not re.search(r'(src|href)="(?!data:)|url\(', page)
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
