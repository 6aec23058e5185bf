from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from jscr.api.fitting import compare
from jscr.faults import InputError
from jscr.mcmc.run import Animals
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

COUNTS = np.random.default_rng(0).poisson(2, (16, OCCASIONS))


def conjugate_fit(shape, rate, counts=COUNTS, length=250, **fields):
    """One animal that is everywhere: counts are Poisson(lam0), whose prior is Gamma."""
    table = counts_table(traps_table(), counts)
    problem = count_problem(data__counts=table, priors__sigma=1e7, output__check_draws=2 * length)
    lam0 = np.random.default_rng(1).gamma(
        shape + counts.sum(), 1 / (rate + counts.size), (2, length)
    )
    one = Animals(np.zeros((length, 1, 2)), np.ones((length, 1), bool), np.zeros((length, 1)))
    run = with_snapshots(made_up_run(problem, {"lam0": lam0}, length), length, [one, one])
    return result_of(replace(run, **fields))


def exact_by_trap(shape, rate):
    others = rate + COUNTS.size - 1
    return stats.nbinom.logpmf(COUNTS, shape + COUNTS.sum() - COUNTS, others / (others + 1)).sum(1)


def codes(comparison):
    return {warning.code for warning in comparison.warnings}


@pytest.fixture(scope="module")
def vague():
    return conjugate_fit(1, 0.1)


def test_scores_match_exact_leave_one_out(vague):
    comparison = compare({"<wrong>": conjugate_fit(500, 50), "vague": vague})
    table, good, bad = comparison.table, exact_by_trap(1, 0.1), exact_by_trap(500, 50)
    assert list(table.index) == ["vague", "<wrong>"]
    assert table.loc["vague", "elpd"] == pytest.approx(good.sum(), abs=0.2)
    assert table.loc["vague", "p_loo"] == pytest.approx(1, abs=0.3)
    assert table.loc["<wrong>", "difference"] == pytest.approx((bad - good).sum(), rel=0.02)
    assert table["difference_se"].iloc[1] == pytest.approx(4 * (bad - good).std(ddof=1), rel=0.02)
    assert codes(comparison) == {"few_points", "conditional_likelihood"}
    assert "&lt;wrong&gt;" in comparison._repr_html_()


def test_a_small_difference_and_an_unfinished_fit_are_pointed_out(vague):
    comparison = compare([vague, conjugate_fit(2, 1, ending="interrupted")])
    assert {"small_difference", "not_converged"} <= codes(comparison)


def test_a_point_that_sways_the_fit_has_a_high_k():
    swayed = conjugate_fit(1, 0.1, np.where(np.arange(96).reshape(16, -1) == 0, 300, COUNTS))
    comparison = compare([swayed, swayed])
    assert comparison.table["high_k"].tolist() == [1, 1]
    assert "high_pareto_k" in codes(comparison)


def test_a_cut_is_pointed_out_and_sex_does_not_change_the_data():
    problems = marked_problem(model__sigma=None), marked_problem(model__detection_from="marked")
    comparison = compare([result_of(with_snapshots(made_up_run(p), 50)) for p in problems])
    assert "cut_model" in codes(comparison)


def test_what_cannot_be_compared_is_refused(vague):
    with pytest.raises(InputError, match="not fitted to the same data as fit 1: the counts"):
        compare([vague, conjugate_fit(1, 0.1, COUNTS[::-1], 50)])
    with pytest.raises(InputError, match="check_draws"):
        compare([vague, conjugate_fit(1, 0.1, length=20)])
    with pytest.raises(InputError, match="two or more"):
        compare([vague])
