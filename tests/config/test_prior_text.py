import inspect
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jscr.components.distributions import FAMILIES
from jscr.components.priors import Prior
from jscr.faults import InputError

SPECIAL = {
    "AsymmetricLaplaceQuantile": "0.5, 2, 0.3",
    "BetaProportion": "0.3, 5",
    "DoublyTruncatedPowerLaw": "-1.5, 1, 4",
    "FoldedDistribution": "Normal(1, 2)",
    "LowerTruncatedPowerLaw": "-2.5, 1.5",
    "TruncatedCauchy": "1, 2, low=0",
    "TruncatedDistribution": "Laplace(1, 2), low=0, high=5",
    "TruncatedGamma": "2, 1.5, low=0.5, high=4",
    "TruncatedNormal": "1, 2, low=0, high=5",
}


def example(family):
    usual = ", ".join(["1.5", "2.5", "0.75"][: len(FAMILIES[family].arguments)])
    return Prior.parse(f"{family}({SPECIAL.get(family, usual)})")


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_is_numpyros(family):
    from numpyro import distributions

    signature = inspect.signature(getattr(distributions, family)).parameters
    for argument, theirs in zip(FAMILIES[family].arguments, signature.values(), strict=False):
        assert argument.name == theirs.name
        assert not isinstance(theirs.default, float) or argument.default == theirs.default
    prior, levels = example(family), np.array([0.1, 0.5, 0.9])
    points, distribution = prior.quantile(levels), prior.distribution()
    np.testing.assert_allclose(prior.cdf(points), levels, rtol=1e-6)
    np.testing.assert_allclose(np.exp(distribution.log_prob(points)), prior.pdf(points), rtol=1e-4)
    support = distribution.support
    ends = getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)
    assert tuple(map(float, ends)) == prior.bounds
    assert Prior.parse(str(prior)) == prior


def test_each_family_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "priors.md").read_text(encoding="utf-8")
    assert [family for family in FAMILIES if f"`{family}(" not in page] == []


@pytest.mark.parametrize(
    "text", ["Gamma(13, 0.2)", " dist.Gamma(13., rate=2e-1) ", "Gamma(rate=.2, concentration=+13)"]
)
def test_arguments_go_by_position_or_by_name(text):
    assert Prior.parse(text) == Prior("Gamma", (13, 0.2))


@pytest.mark.parametrize("value", [0.5, "0.5"])
def test_a_number_fixes_the_parameter(value):
    prior = Prior.parse(value)
    assert (prior.fixed, prior.bounds, prior.quantile(0.1)) == (0.5, (0.5, 0.5), 0.5)


def test_a_beta_is_known_under_its_other_names():
    texts = ["Beta(0.001, 1)", "Uniform(0, 1)", "BetaProportion(0.25, 4)", "Uniform(0, 0.5)"]
    assert [Prior.parse(text).beta_shapes for text in texts] == [(0.001, 1), (1, 1), (1, 3), None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Gama(1, 2)", "Did you mean Gamma"),
        ("Gamma()", "lacks its concentration"),
        ("Gamma(1, 2, 3)", "too many arguments"),
        ("Gamma(1, scale=2)", r"Write Gamma\(concentration, rate\)"),
        ("Gamma(-1, 2)", "must be above 0"),
        ("Uniform(5, 1)", "smaller one first"),
        ("Uniform(0, inf)", "improper"),
        ("Poisson(3)", "discrete"),
        ("Gamma(1, 1/5)", "not a number"),
        ("Gamma(1, 2", "cannot be read"),
        (True, "not a prior"),
    ],
)
def test_a_faulty_prior_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        Prior.parse(text)


def test_a_prior_is_never_run(tmp_path):
    with pytest.raises(InputError):
        Prior.parse(f"Gamma(1, open({str(tmp_path / 'made')!r}, 'w'))")
    assert not list(tmp_path.iterdir())


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.sampled_from(list(FAMILIES)), st.lists(st.floats() | st.floats(0.1, 9), max_size=3))
def test_any_arguments_are_refused_or_give_a_prior_that_reads_back(family, arguments):
    try:
        prior = Prior.parse(f"{family}({', '.join(map(repr, arguments))})")
    except InputError:
        return
    assert prior.bounds[0] < prior.bounds[1]
    assert Prior.parse(str(prior)) == prior
