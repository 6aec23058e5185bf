"""Models with marked animals against exact posteriors."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import exact_cases as cases
from tests.support.exact_checks import assert_exact
from tests.support.exact_posterior import exact_posterior
from tests.support.toy_models import Animal, Data, beta, normal

pytestmark = pytest.mark.exact


@pytest.mark.slow  # test_exact_integrated.py has this case, under the sampler that is chosen here
def test_every_animal_identified_on_pixels():
    """Bernoulli trials, a density covariate, and the exact draw of pixels."""
    assert_exact(*cases.all_identified(), draws=20_000)


def test_collared_animals_that_were_never_detected_inform_sigma_and_not_n():
    """One is of unknown sex, one of known, and one is only listed. A detected one has fixes too."""
    priors, formulas = cases.BY_SEX | {"psi": beta(2, 3)}, {"sigma": "sex", "lam0": "sex"}
    toy = replace(cases.all_identified(observation="poisson")[0], priors=priors, formulas=formulas)
    animals = cases.SOME_NEVER_DETECTED
    run = assert_exact(toy, Data(animals=animals), points=4096, draws=20_000)
    assert run.draws["N"].min() == 2


def test_known_marks_with_telemetry_and_unidentified_records_by_trap():
    assert_exact(*cases.known_marks(), order=4, algorithm="marginal", draws=30_000)


@pytest.mark.slow
def test_unknown_marks_with_latent_sex_and_unidentified_totals():
    assert_exact(*cases.unknown_marks(), points=4096, algorithm="marginal", draws=30_000)


@pytest.mark.optimized  # a scatter in its sweep would not compile as one kernel
def test_the_cut():
    toy, data = cases.cut()
    run = assert_exact(toy, data, points=512, algorithm="marginal", draws=2_000, warmup=350)
    uncut = exact_posterior(replace(toy, cut=False), data, 128).expectation(lambda x: x["lam0"])
    assert uncut.mean() - run.draws["lam0"].mean() > run.draws["lam0"].std()


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["poisson", "binary"])
def test_every_animal_identified_with_continuous_centres_and_nuts(observation):
    toy, data = cases.all_identified(cases.CONTINUOUS_PIXELS, observation)
    data = data._replace(animals=(*data.animals, cases.COLLARED))
    assert_exact(toy, data, order=4, continuous="nuts")


@pytest.mark.slow
def test_p0_by_a_trap_covariate_and_occasion():
    toy, data = cases.all_identified()
    toy = replace(
        toy,
        priors=toy.priors | {"beta_p0[height]": normal(0, 1), "beta_p0[occasion[2]]": normal(1, 1)},
        formulas=toy.formulas | {"p0": "height + occasion"},
        height=cases.HEIGHT,
    )
    assert_exact(toy, data)


@pytest.mark.slow
def test_unknown_marks_with_binary_records():
    toy, _ = cases.binary_on_pixels()
    toy = replace(toy, marks="unknown", max_marked=4, M=9)
    toy = replace(toy, priors=toy.priors | {"psi_marked": beta(2, 2)})
    animals = cases.FIRST, Animal(cases.NOTHING)
    assert_exact(toy, Data(cases.DETECTIONS, animals), algorithm="marginal")


@pytest.mark.slow
def test_unknown_marks_of_which_none_was_identified():
    toy, _ = cases.unknown_marks()
    unidentified = np.array([[0, 1], [1, 0], [0, 2]])
    data = Data(cases.COUNTS, (), unidentified)
    assert_exact(toy, data, points=4096, algorithm="marginal", continuous="nuts")
