"""Thinning, bursts, classes on records, random terms and a Poisson N against exact posteriors."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import exact_cases as cases
from tests.support.exact_cases import COUNTS, EFFORT, PIXELS, PLAIN, RECTANGLE, TRAPS
from tests.support.exact_checks import assert_exact
from tests.support.toy_fits import pin_tiling
from tests.support.toy_models import Animal, Data, Toy, beta, deviates, gamma, pareto

pytestmark = pytest.mark.exact

UNIDENTIFIED = np.array([[0, 1], [0, 0], [0, 2]])
IN_BURSTS = np.array([[1, 4], [3, 0], [0, 1]])
LINGERING = Animal(np.array([[3, 1], [4, 0], [0, 0]]))
IDENTIFIED = cases.FIRST, cases.SECOND


def poisson_size(toy, data):
    """M cuts off a part of the posterior, and the covariate's mean is not 0."""
    priors = {name: law for name, law in toy.priors.items() if name != "psi"}
    return replace(toy, priors=priors | {"D0": gamma(6, 7)}), data


def bursts(toy, data):
    priors = toy.priors | {"dispersion": pareto(2.5)}
    animals = (
        (LINGERING._replace(sex=data.animals[0].sex), *data.animals[1:]) if data.animals else ()
    )
    data = data._replace(animals=animals, counts=None if data.counts is None else IN_BURSTS)
    return replace(toy, priors=priors, observation="negative-binomial"), data


def random_effect(toy, data, group="trap"):
    name, levels = toy.baseline_at(0), toy.effort.shape[group == "occasion"]
    priors = toy.priors | {f"sd_{name}[{group}]": gamma(6, 8)} | deviates(group, levels)
    return replace(toy, priors=priors, formulas=toy.formulas | {name: f"(1 | {group})"}), data


def field(toy, data):
    priors = {"sd_density[gp]": gamma(8, 4), "range_density[gp]": gamma(6, 4)} | deviates("gp", 4)
    terms = " + ".join([*toy.terms("density"), "gp(x, y, k=2)"])
    return replace(toy, priors=toy.priors | priors, formulas={"density": terms}), data


def counts(space=PIXELS):
    covered = space is PIXELS
    priors, formulas = (
        PLAIN | cases.COVERED if covered else PLAIN,
        {"density": "cover"} if covered else {},
    )
    return Toy(space, TRAPS, EFFORT, 7, priors, formulas=formulas), Data(COUNTS)


def identified(space=PIXELS):
    return cases.all_identified(space, "poisson")


def thinned(unidentified=UNIDENTIFIED):
    toy, data = identified()
    return replace(toy, priors=toy.priors | {"c": beta(3, 2)}), data._replace(
        unidentified=unidentified
    )


def sexed(toy, data, formulas=("sigma",)):
    """Of each table's records some are of males, some of females, and some show neither."""
    by_sex = {name: law for name, law in cases.BY_SEX.items() if name.startswith((*formulas, "sh"))}
    priors = {name: law for name, law in toy.priors.items() if name not in formulas} | by_sex
    shown = {}
    if data.counts is not None:
        shown["counts"] = np.array([[[0, 1], [0, 0], [0, 0]], [[0, 0], [1, 0], [0, 1]]])
    if data.unidentified is not None:
        by_trap = np.array([[[0, 0], [0, 0], [0, 1]], [[0, 1], [0, 0], [0, 0]]])
        shown["unidentified"] = by_trap if data.unidentified.ndim == 2 else by_trap.sum(1)
    toy = replace(toy, priors=priors, formulas=toy.formulas | dict.fromkeys(formulas, "sex"))
    return toy, data._replace(sexed=shown)


def beside_counting_traps(toy, data):
    """The last trap only counts, and the second animal is seen at the one before it instead."""
    animals = data.animals[0], Animal(np.array([[0, 0], [0, 1], [0, 0]]))
    kinds = (toy.observation, toy.observation, "counts")
    # Without a formula, each kind would have a baseline of its own.
    toy = replace(toy, kinds=kinds, formulas=toy.formulas | {"lam0": "1"})
    return toy, Data(np.array([[0, 0], [0, 0], [0, 3]]), animals)


def sexed_at_counting_traps():
    toy, data = sexed(*beside_counting_traps(*identified()), formulas=("sigma",))
    shown = np.array([[[0, 0], [0, 0], [0, 1]]] * 2)
    return toy, data._replace(sexed={"counts": shown})


def with_unknown_marks():
    return replace(cases.unknown_marks()[0], M=8, max_marked=5), cases.unknown_marks()[1]


def after_first_capture(toy, data):
    priors = toy.priors | {"beta_lam0[bk]": cases.normal(0.3, 0.6)}
    return replace(toy, priors=priors, formulas=toy.formulas | {"lam0": "bk"}), data


NUTS = {"continuous": "nuts", "draws": 20_000}
# The case, its samplers, and any options.
CASES = {
    "thinning": (thinned(), "latent local tiled", {}),
    "thinning as totals": (thinned(np.array([1, 2])), "latent", {}),
    "poisson counts": (poisson_size(*counts()), "marginal local tiled latent", {}),
    "poisson identified": (poisson_size(*identified()), "integrated latent", {}),
    "poisson known": (poisson_size(*cases.known_marks()), "marginal latent", {"order": 4}),
    "poisson unknown": (poisson_size(*with_unknown_marks()), "marginal local tiled latent", {}),
    "burst counts": (bursts(*counts()), "marginal local tiled latent", {}),
    "burst identified": (bursts(*identified()), "integrated latent", {}),
    "burst known": (bursts(*cases.known_marks()), "marginal", {"order": 4}),
    "burst unknown": (bursts(*cases.unknown_marks()), "latent", {}),
    "burst responses": (after_first_capture(*bursts(*identified())), "integrated latent", {}),
    "sexed counts": (sexed(*counts()), "marginal local tiled latent", {}),
    "sexed thinning": (sexed(*thinned(), ("sigma", "lam0")), "latent", {}),
    "sexed unknown": (sexed(*cases.unknown_marks(), ("sigma", "lam0")), "marginal", {}),
    "sexed counting traps": (sexed_at_counting_traps(), "latent", {}),
    "trap effect counts": (random_effect(*counts(RECTANGLE)), "marginal", NUTS),
    "trap effect identified": (random_effect(*identified()), "integrated", NUTS),
    "occasion effect p0": (random_effect(*cases.all_identified(), "occasion"), "latent", NUTS),
    "field counts": (field(*counts(RECTANGLE)), "marginal local tiled", NUTS | {"order": 4}),
    "field identified": (field(*poisson_size(*identified())), "integrated latent", NUTS),
    "thinning bursts effect": (random_effect(*bursts(*thinned())), "latent", NUTS),
}
QUICK = {"thinning bursts effect, latent"}


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        pytest.param(name, x, marks=() if f"{name}, {x}" in QUICK else pytest.mark.slow)
        for name, (_, samplers, _) in CASES.items()
        for x in samplers.split()
    ],
)
def test_the_posterior_is_exact(name, algorithm, monkeypatch):
    (toy, data), _, options = CASES[name]
    pin_tiling(monkeypatch, width=1.6, max_sigma=3.0, capacity=8)
    assert_exact(toy, data, algorithm=algorithm, **{"points": 4096} | options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sexed thinning", "poisson unknown", "burst counts"])
def test_it_is_exact_where_idle_slots_sit_sweeps_out(name, monkeypatch):
    monkeypatch.setattr("jscr.surveys.traps.sampler.PAIRS_TO_PICK", 0)
    assert_exact(*CASES[name][0], algorithm="latent", points=4096)
