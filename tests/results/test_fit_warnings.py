import numpy as np
import pandas as pd
import pytest
import shapely

from tests.support.made_up_runs import (
    OCCASIONS,
    count_problem,
    counts_table,
    made_up_run,
    marked_problem,
    result_of,
    traps_table,
)

SHAPE = (2, 500)
RISING = np.linspace(0.2, 4, 16)[:, None]


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def warned(problem, draws=None, **fields):
    result = result_of(made_up_run(problem, draws, **fields))
    return {warning.code: str(warning) for warning in result.warnings}


def test_a_sound_fit_has_none():
    assert warned(count_problem()) == {}
    assert warned(marked_problem()) == {}


def test_n_presses_on_m_only_when_the_tail_reaches_it(rng):
    found = warned(count_problem(), {"N": rng.integers(20, 201, SHAPE)})
    assert list(found) == ["N_presses_on_M"]
    assert "say to 400" in found["N_presses_on_M"]
    assert warned(count_problem(), {"N": rng.binomial(16, 0.5, SHAPE) + 180}) == {}


def test_a_long_thin_tail_that_carries_the_mean_follows_m(rng):
    sizes = np.minimum(rng.lognormal(1.5, 0.5, SHAPE).round(), 200)
    assert warned(count_problem(), {"N": sizes}).keys() <= {"prior_sensitive"}
    sizes.flat[:40] = np.linspace(40, 200, 40).round()
    assert np.mean(sizes > 170) < 0.01
    assert (
        "long tail that reaches M = 200" in warned(count_problem(), {"N": sizes})["N_presses_on_M"]
    )


def test_marked_and_unmarked_slots_run_out_separately(rng):
    problem = marked_problem(model__marks="unknown", model__max_marked=100)
    marked = {"m": rng.integers(60, 101, SHAPE)}
    unmarked = {"N": rng.integers(60, 104, SHAPE)}
    assert list(warned(problem, marked | {"N": marked["m"] + 20})) == ["m_presses_on_max_marked"]
    assert "room for 100 unmarked" in warned(problem, unmarked)["N_presses_on_M"]


def test_bounds_that_a_prior_set_are_reported(rng):
    problem = count_problem(priors__sigma="Uniform(0, 80)", priors__lam0="Uniform(0.2, 5)")
    draws = {"sigma": rng.uniform(30, 80, SHAPE), "lam0": 0.2 + rng.exponential(0.1, SHAPE)}
    found = warned(problem, draws)
    assert "upper bound, 80" in found["sigma_at_bound"]
    assert "lam0 presses on its prior's lower bound, 0.2" in found["parameter_at_bound"]


def test_natural_ends_far_bounds_and_fixed_values_are_not(rng):
    assert warned(count_problem(), {"lam0": rng.exponential(0.1, SHAPE)}) == {}
    skewed = {"sigma": rng.lognormal(3.5, 0.8, SHAPE)}
    assert warned(count_problem(priors__sigma="Uniform(1, 5000)"), skewed) == {}
    assert "sigma_at_bound" not in warned(count_problem(priors__sigma=60))


def test_a_near_edge_is_worded_by_the_kind_of_space():
    narrow = warned(count_problem(space__buffer=120, priors__sigma=60))
    assert "12 of the 16 traps" in narrow["buffer_too_small"]
    assert "240 m" in narrow["buffer_too_small"]
    shore = shapely.Polygon([(-20, -400), (700, -400), (800, 700), (-20, 700)])
    island = warned(count_problem(space__buffer=None, space__polygon=shore))
    assert "8 of the 16 traps" in island["edge_near_traps"]
    assert "real_edge = true" in island["edge_near_traps"]
    assert not warned(
        count_problem(space__buffer=None, space__polygon=shore, space__real_edge=True)
    )
    fenced = count_problem(space__buffer=120, space__real_edge=True)
    assert "buffer_too_small" in warned(fenced)
    assert "real_edge has no effect" in fenced.notes[0]


def test_the_buffer_must_suit_the_widest_ranging_class(rng):
    draws = {"sigma[male]": rng.normal(200, 5, SHAPE)}
    assert list(warned(marked_problem(), draws)) == ["buffer_too_small"]


@pytest.mark.parametrize(
    ("ending", "code"),
    [("max_seconds", "out_of_time"), ("stalled", "stalled"), ("interrupted", "interrupted")],
)
def test_an_early_ending_is_named(ending, code):
    result = result_of(made_up_run(count_problem(), ending=ending))
    assert [warning.code for warning in result.warnings] == [code]
    assert not result.converged


def test_a_fixed_length_run_is_judged_by_its_chains(rng):
    apart = {"lam0": rng.normal([[0.3], [0.5]], 0.02, SHAPE)}
    found = warned(count_problem(), apart, ending="fixed", divergences=3)
    assert list(found) == ["low_ess", "chains_disagree", "divergences"]
    assert "about lam0" in found["chains_disagree"]
    assert not result_of(made_up_run(count_problem(), apart, ending="fixed")).converged
    assert result_of(made_up_run(count_problem(), ending="fixed")).converged


def test_bursts_of_records_are_overdispersed(rng):
    counts = counts_table(traps_table(), 5 * rng.poisson(RISING, (16, OCCASIONS)))
    assert list(warned(count_problem(data__counts=counts))) == ["overdispersed"]
    binary = count_problem(data__counts=counts, model__observation="binary")
    assert "overdispersed" not in warned(binary)


def test_the_remedy_for_bursts_names_only_models_that_can_serve(rng):
    counts = counts_table(traps_table(), 5 * rng.poisson(RISING, (16, OCCASIONS)))
    remedy = warned(count_problem(data__counts=counts))["overdispersed"]
    assert 'observation = "negative-binomial"' in remedy
    followed = count_problem(data__counts=counts, model__observation="negative-binomial")
    assert warned(followed, {"dispersion": rng.normal(5, 0.3, SHAPE)}) == {}

    unread = pd.DataFrame({"trap": ["t00000"], "occasion": [1], "count": [1]})
    remedy = warned(marked_problem(data__counts=counts, data__unidentified=unread))["overdispersed"]
    assert ("negative-binomial" in remedy, "binary" in remedy) == (True, False)
    remedy = warned(marked_problem(data__counts=counts, data__status_unseen=unread))
    assert remedy["overdispersed"].endswith("one record for each visit, and give the effort.")


def test_variation_that_effort_or_the_formula_explains_is_not(rng):
    levels = np.array([0.1, 1, 2, 0.2, 3, 1])
    counts = counts_table(traps_table(), rng.poisson(5 * RISING * levels, (16, OCCASIONS)))
    effort = counts_table(traps_table(), np.tile(levels, (16, 1)))
    by_occasion = {f"lam0[{k + 1}]": rng.normal(v, v / 50, SHAPE) for k, v in enumerate(levels)}
    assert 'lam0 = "~ occasion"' in warned(count_problem(data__counts=counts))["overdispersed"]
    assert warned(count_problem(data__counts=counts, data__effort=effort)) == {}
    assert warned(count_problem(data__counts=counts, model__lam0="~ occasion"), by_occasion) == {}
