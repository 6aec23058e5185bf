"""The defaults and the refusals of thinning, bursts, random terms and a Poisson N."""

import math

import pytest

import jscr
from tests.support.made_up_runs import count_problem
from tests.support.small_surveys import IDENTIFIED, RESIGHTED, TABLES, faults_of, write_config

ONCE_EACH = {"encounters": "individual,trap,occasion\nann,A,1\nann,B,3\nbob,E,2\n"}
THINNED = ONCE_EACH | {"unidentified": TABLES["unidentified"]}


def test_default_priors():
    priors = count_problem(
        model__abundance="poisson",
        model__observation="negative-binomial",
        model__lam0="~ (1 | trap)",
        model__density="~ gp(x, y, k=3)",
    ).named_priors
    assert "psi" not in priors
    assert priors["dispersion"].quantile([0.5, 0.9]) == pytest.approx([2, 10], rel=1e-4)
    for name in "sd_lam0[trap]", "sd_density[gp]":
        assert priors[name].quantile(0.6827) == pytest.approx(1, rel=1e-3)
    # M is 200, on a square of 1,000 m. One sd above the median is the 84% quantile.
    for name, median, log_sd in ("D0", 50, 2), ("range_density[gp]", 250, 0.75):
        expected = [median, median * math.exp(log_sd)]
        assert priors[name].quantile([0.5, 0.84134]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "tables", "message"),
    [
        ('observation = "binary"', THINNED, "cannot be modelled under binary"),
        ('observation = "bernoulli"', THINNED, "cannot be modelled under bernoulli"),
        ('observation = "multi-catch"', THINNED, "cannot be modelled under multi-catch"),
        ('lam0 = "~ b"', THINNED, "some records name no animal"),
        ('[sampler]\nalgorithm = "integrated"', THINNED, "some records name no animal"),
        ('lam0 = "~ (1 | individual)"', {}, "differs among animals"),
        ('lam0 = "~ (1 | sex)"', {"individuals": TABLES["individuals"]}, "differs among animals"),
        ('sigma = "~ (1 | trap)"', {}, "Move it to lam0 or p0"),
        ('lam0 = "~ gp(x, y)"', {}, "Move it to [model] density"),
        ('abundance = "poisson"\n[priors]\npsi = 0.5', {}, "The model has no psi"),
        ('observation = "negative-binomial"\n[priors]\ndispersion = 1', {}, "must be above 1"),
    ],
)
def test_what_has_no_meaning_is_refused(tmp_path, model, tables, message):
    with pytest.raises(jscr.InputError) as caught:
        jscr.check(write_config(tmp_path, IDENTIFIED, f'[model]\nmarks = "all"\n{model}', **tables))
    assert message in str(caught.value)


def test_the_cut_cannot_have_a_poisson_n_with_unknown_marks(tmp_path):
    model = 'marks = "unknown"\nmax_marked = 9\nabundance = "poisson"\ndetection_from = "marked"'
    (fault,) = faults_of(tmp_path, RESIGHTED, f"[model]\n{model}")
    assert "depends on the unmarked too" in fault


@pytest.mark.parametrize(
    ("model", "tables", "message"),
    [
        ('lam0 = "~ (1 | trap)"', {}, "an integral over them"),
        ('density = "~ gp(x, y)"', {}, "an integral over them"),
        ("", THINNED, "could be any animal's"),
    ],
)
def test_maximum_likelihood_is_refused(tmp_path, model, tables, message):
    config = write_config(tmp_path, IDENTIFIED, f'[model]\nmarks = "all"\n{model}', **tables)
    with pytest.raises(jscr.InputError, match=message):
        jscr.fit(config, method="ml")
