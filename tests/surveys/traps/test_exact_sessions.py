"""Several sessions against exact posteriors.

Given the parameters, sessions are independent. So each has the weights of a survey of its own,
times the likelihood of every other.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pytest

from jscr.mcmc.sampling import sample
from jscr.surveys import build_sampler
from tests.support import exact_cases as cases
from tests.support.exact_cases import (
    COUNTS,
    COVER,
    EFFORT,
    FIRST,
    NOTHING,
    RECTANGLE,
    SECOND,
    TRAPS,
)
from tests.support.exact_checks import deviates_by_name, parameter_comparisons, place_comparisons
from tests.support.exact_posterior import SCRAMBLINGS, normalized, prior_points, weighed
from tests.support.monte_carlo import assert_means
from tests.support.toy_fits import pin_tiling, sessions_problem
from tests.support.toy_models import Animal, Data, Space, Toy, deviates, gamma, lattice, normal
from tests.surveys.traps import test_exact_further_parts as parts

pytestmark = pytest.mark.exact

LABELS, TIMES = ("a", "b", "c"), (0.0, 1.0, 2.5)
FEWER = np.array([[0, 1], [0, 0], [0, 2]])
THIRD = Animal(np.array([[0, 1], [0, 0], [0, 1]]))
ELSEWHERE = Space("pixels", lattice(2, 2), cover=COVER[2:])


class Case(NamedTuple):
    whole: Toy  # with the formulas and the priors of all the sessions
    sessions: list[tuple[Toy, Data]]
    own: Callable = lambda theta, at: {}  # what a session's toy calls its parameters


def of_counts(space=cases.PIXELS):
    """The first two share a shape. The last has other traps, fewer occasions and its own M."""
    toy, data = parts.counts(space)
    last = replace(toy, traps=TRAPS[:2] + 0.3, effort=EFFORT[:2, :1], M=5)
    return Case(toy, [(toy, data), (toy, Data(FEWER)), (last, Data(COUNTS[:2, :1]))])


def of_identified(space=cases.PIXELS):
    """Nothing was detected in the last."""
    toy, data = parts.identified(space)
    return Case(toy, [(toy, data), (toy, Data(animals=(THIRD,))), (toy, Data())])


def on_a_rectangle():
    toy = replace(parts.identified(RECTANGLE)[0], priors=cases.PLAIN, formulas={})
    return Case(toy, [(toy, Data(animals=(FIRST, SECOND))), (toy, Data(animals=(THIRD,)))])


def of_known_marks(**changes):
    """Three marks, and then two."""
    toy, data = cases.known_marks()
    toy = replace(toy, **changes)
    return Case(toy, [(toy, data), (toy, Data(FEWER, (THIRD, Animal(NOTHING)), 0 * FEWER))])


def of_unknown_marks():
    toy, data = cases.unknown_marks()
    later = Data(FEWER, (THIRD._replace(sex="male"),), np.array([0, 1]))
    toy = replace(toy, priors={x: y for x, y in toy.priors.items() if "density" not in x})
    toy = replace(toy, formulas={"sigma": "sex", "lam0": "sex"})
    return Case(toy, [(toy, data), (toy, later)])


def of_the_cut():
    toy, data = cases.cut()
    return Case(toy, [(toy, data), (toy, Data(COUNTS, (THIRD, Animal(NOTHING))))])


def of_thinned_bursts():
    toy, data = parts.random_effect(*parts.bursts(*parts.thinned()))
    return Case(toy, [(toy, data), (toy, Data(animals=(THIRD,), unidentified=FEWER // 2))])


def changed(case, change):
    sessions = [(change(toy), data) for toy, data in case.sessions]
    return case._replace(whole=change(case.whole), sessions=sessions)


def with_terms(case, name, terms, priors, own):
    """The sessions' toys stay as they are, and `own` gives each its value of the parameter."""
    formulas = case.whole.formulas | {name: " + ".join([*case.whole.terms(name), terms])}
    whole = replace(case.whole, formulas=formulas, priors=case.whole.priors | priors)
    return Case(whole, case.sessions, lambda theta, at: case.own(theta, at) | own(theta, at))


def without_cover(case):
    """With no density formula, each session has its own psi."""

    def plain(toy):
        priors = {name: law for name, law in toy.priors.items() if "cover" not in name}
        return replace(toy, priors=priors, formulas={})

    return changed(case, plain)


def poisson(case):
    return changed(case, lambda toy: parts.poisson_size(toy, None)[0])


def trend(case):
    def own(theta, at):
        return {"D0": theta["D0"] * np.exp(theta["beta_density[time]"] * TIMES[at])}

    priors = {"beta_density[time]": normal(-0.1, 0.3)}
    return with_terms(poisson(case), "density", "time", priors, own)


def by_session(case, name, has_formula):
    """Each has a prior of its own."""
    laws = {f"{name}[{x}]": gamma(6, 5 + 2 * at) for at, x in enumerate(LABELS)}
    priors = {key: law for key, law in case.whole.priors.items() if key != name} | laws
    whole = replace(case.whole, priors=priors, formulas={name: "session"} if has_formula else {})
    return Case(whole, case.sessions, lambda theta, at: {name: theta[f"{name}[{LABELS[at]}]"]})


def session_effect(case):
    def own(theta, at):
        effect = theta["sd_lam0[session]"] * theta[f"deviate[session, {at}]"]
        return {"lam0": theta["lam0"] * np.exp(effect)}

    priors = {"sd_lam0[session]": gamma(6, 8)} | deviates("session", len(case.sessions))
    return with_terms(case, "lam0", "(1 | session)", priors, own)


def at_two_sites(case):
    (first, (toy, data), *_) = case.sessions
    return case._replace(sessions=[first, (replace(toy, space=ELSEWHERE, M=6), data)])


NUTS = {"continuous": "nuts", "draws": 20_000}
FINE = {"points": 65_536}
EVERY = "marginal local tiled latent"
# The case, its samplers, and any options.
CASES = {
    "counts": (of_counts(RECTANGLE), EVERY, {}),
    "counts with a trend": (trend(of_counts()), EVERY, {}),
    "counts with a trend by nuts": (trend(of_counts()), "marginal", NUTS),
    "counts with a D0 each": (
        by_session(poisson(without_cover(of_counts())), "D0", False),
        "marginal latent",
        {},
    ),
    "counts at two sites": (at_two_sites(poisson(of_counts())), "marginal local tiled", {}),
    "counts with a session effect": (session_effect(of_counts(RECTANGLE)), "marginal", NUTS),
    "identified": (on_a_rectangle(), "integrated latent", {"order": 4}),
    "identified with a lam0 each": (
        by_session(without_cover(of_identified()), "lam0", True),
        "integrated latent",
        {},
    ),
    "identified with a D0 each": (
        by_session(poisson(without_cover(of_identified())), "D0", False),
        "integrated latent",
        {},
    ),
    "identified with a trend": (trend(of_identified()), "integrated latent", {}),
    "identified at two sites": (at_two_sites(poisson(of_identified())), "integrated", {}),
    "identified with a session effect": (
        session_effect(without_cover(of_identified())),
        "integrated",
        NUTS,
    ),
    "known": (of_known_marks(), EVERY, {"order": 4}),
    "known with a trend": (trend(of_known_marks()), "marginal", {"order": 4}),
    "unknown": (of_unknown_marks(), "marginal latent", {}),
    "cut": (of_the_cut(), "marginal", {"draws": 10_000}),
    "thinning bursts trap effect": (
        poisson(of_thinned_bursts()),
        "latent local tiled",
        NUTS | FINE,
    ),
}
QUICK = {"counts with a trend, marginal", "identified with a lam0 each, integrated"}


def exact_sessions(case, points, order):
    """Each session's posterior. Its values are those of the whole model's parameters."""
    theta = prior_points(case.whole.priors, case.whole.is_poisson, points)
    thetas = [theta | case.own(theta, at) for at in range(len(case.sessions))]
    found = [weighed(*x, own, order) for x, own in zip(case.sessions, thetas, strict=True)]
    likelihoods = np.array([weights.sum((1, 2)) for weights, *_ in found])
    for at, (session, own) in enumerate(zip(case.sessions, thetas, strict=True)):
        others = np.delete(likelihoods, at, axis=0).prod(0)
        exact = normalized(*session, own, order, [(x.T * others).T for x in found[at]])
        shared = {name: x.reshape(SCRAMBLINGS, -1, 1, 1) for name, x in theta.items()}
        sizes = {name: x for name, x in exact.values.items() if name not in own}
        yield exact._replace(values=shared | sizes)


def covariance_of_sizes(run, exacts, first, second):
    """It comes only from what they share, so sessions with one random stream would fail."""
    weights, factors = exacts[first].weights.sum((2, 3)), []
    for at in (first, second):
        exact, mean = exacts[at], exacts[at].expectation(lambda x: x["N"]).mean()
        given = (exact.weights * exact.values["N"]).sum((2, 3)) / np.maximum(weights, 1e-300)
        factors.append((run.parts[at].draws["N"][0] - mean, given - mean))
    (one, given_one), (other, given_other) = factors
    return one * other, (weights * given_one * given_other).sum(1)


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        pytest.param(name, x, marks=() if f"{name}, {x}" in QUICK else pytest.mark.slow)
        for name, (_, samplers, _) in CASES.items()
        for x in samplers.split()
    ],
)
def test_the_posterior_is_exact(name, algorithm, monkeypatch):
    case, _, options = CASES[name]
    options, sessions = {"draws": 40_000, **options}, len(case.sessions)
    exacts = list(exact_sessions(case, options.pop("points", 4096), options.pop("order", 3)))
    pin_tiling(monkeypatch, width=1.6, max_sigma=3.0, capacity=8)
    given = dict(zip(LABELS, case.sessions, strict=False)), TIMES[:sessions]
    run = sample(
        sessions_problem(case.whole, *given, algorithm=algorithm, **options), build_sampler
    )

    comparisons = {}
    for label, part, exact, (toy, _) in zip(LABELS, run.parts, exacts, case.sessions, strict=False):
        chain = {name: values[0] for name, values in (part.draws | run.draws).items()}
        chain |= deviates_by_name(run, case.whole)
        own = parameter_comparisons(chain, exact, exact.values)
        own |= place_comparisons(part, exact, toy.space)
        comparisons |= {f"{name} in {label}": pair for name, pair in own.items()}
    for pair in combinations(range(sessions), 2):
        comparisons[f"covariance of N in {pair}"] = covariance_of_sizes(run, exacts, *pair)
    assert_means(comparisons)
