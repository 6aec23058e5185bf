import numpy as np
import pytest

from jscr.results.summary import mode, readable, readable_summary, summarize


@pytest.mark.parametrize(
    ("draw", "peak", "within"),
    [
        (lambda rng, n: rng.gamma(5, 1, n), 4, 0.3),
        (lambda rng, n: rng.exponential(1, n), 0, 0.03),
        (lambda rng, n: rng.beta(4, 1, n), 1, 0.01),
        (lambda rng, n: 3 + rng.standard_cauchy(n), 3, 0.2),
        (lambda rng, n: rng.lognormal(0, 1.5, n), np.exp(-2.25), 0.1),
        (lambda rng, n: rng.binomial(9, 0.5, n), 4.5, 0.15),
        (lambda rng, n: rng.poisson(30, n) / 0.7, 29.5 / 0.7, 1.2),
        (lambda rng, n: 12 + rng.poisson(0.2, n), 12, 0),
        (lambda rng, n: 6e6 + rng.normal(0, 1e-3, n), 6e6, 3e-4),
    ],
)
def test_the_mode_is_the_peak_of_the_density(draw, peak, within):
    assert mode(draw(np.random.default_rng(0), 20_000)) == pytest.approx(peak, abs=within)


def test_a_row_holds_the_figures_of_a_normal():
    row = summarize({"a": np.random.default_rng(0).normal(10, 2, (4, 5000))}).loc["a"]
    expected = {"mean": 10, "sd": 2, "mode": 10, "q2.5": 6.08, "q50": 10, "q97.5": 13.92}
    expected |= {"mcse": 2 / 20_000**0.5, "ess_bulk": 20_000, "ess_tail": 20_000, "r_hat": 1}
    assert list(row.index) == list(expected)
    assert row.to_dict() == pytest.approx(expected, rel=0.05)


def test_a_constant_has_an_exact_row_without_diagnostics():
    summary = summarize({"sigma": np.full((2, 333), 0.1)})
    assert summary.iloc[0, :7].tolist() == [0.1, 0, 0.1, 0.1, 0.1, 0.1, 0]
    assert readable_summary(summary)["sigma"]["r_hat"] == "-"


def test_a_run_of_one_draw_a_chain_is_summarized():
    row = summarize({"N": np.array([[3], [5]])}).loc["N"]
    assert row["mean"] == 4
    assert 3 <= row["mode"] <= 5
    assert np.isnan(row["ess_bulk"])


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.012345, "0.0123"), (38.0, "38"), (999.7, "1,000"), (123456.7, "123,457"), (2e-7, "2e-07")],
)
def test_numbers_are_rounded_for_reading(value, text):
    assert readable(value) == text
