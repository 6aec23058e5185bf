"""Toy surveys that several samplers are tried on. Each is a model and its data.

The priors are informative, the data pull against them, and nothing is symmetric, so that a term
left out of any ratio moves some mean by many standard errors.
"""

from dataclasses import replace

import numpy as np

from tests.support.toy_models import (
    Animal,
    Data,
    Space,
    Toy,
    beta,
    cut_below,
    fixed,
    gamma,
    lattice,
    normal,
    uniform,
)

TRAPS = np.array([[0.6, 0.4], [1.7, 1.3], [2.5, 0.6]])
EFFORT = np.array([[1, 2], [3, 1], [0, 2]])
COUNTS = np.array([[1, 2], [2, 0], [0, 1]])
DETECTIONS = np.array([[1, 1], [0, 1], [0, 1]])
NOTHING = np.zeros((3, 2), int)
COVER = np.array([-1.0, 0.3, 1.2, -0.4, 0.0, 0.8])
HEIGHT = np.array([-1.0, 0.5, 1.0])

RECTANGLE = Space("bounds", lattice(3, 2))
PIXELS = Space("pixels", lattice(3, 2), cover=COVER)
CONTINUOUS_PIXELS = Space("continuous pixels", lattice(3, 2)[:5], cover=COVER[:5])
RING = Space("polygon", np.delete(lattice(3, 3), 4, axis=0))

PLAIN = {"sigma": gamma(12, 15), "lam0": gamma(4, 5), "psi": beta(2, 3)}
COVERED = {"beta_density[cover]": normal(0.5, 0.7)}
BY_SEX = {
    "sigma[female]": gamma(12, 20),
    "sigma[male]": gamma(12, 11),
    "lam0[female]": gamma(6, 5),
    "lam0[male]": gamma(6, 15),
    "share[female]": beta(3, 2),
}

FIRST = Animal(np.array([[1, 1], [1, 0], [0, 0]]))
SECOND = Animal(np.array([[0, 0], [0, 0], [0, 2]]))
COLLARED = Animal(NOTHING, fixes=[(2.9, 1.2), (1.8, 2.3)])  # one fix is outside the space
SOME_NEVER_DETECTED = (
    Animal(NOTHING, fixes=[(5.0, 1.2), (2.9, 2.3), (4.4, -0.9), (3.1, 0.1)]),
    FIRST._replace(sex="female", fixes=[(0.9, 0.2)]),
    COLLARED._replace(sex="female"),
    SECOND,
    Animal(NOTHING, sex="male"),
)


def ring():
    """Three slots with the 1/N prior, in a polygon with a hole."""
    return Toy(RING, TRAPS, EFFORT, 3, PLAIN | {"psi": beta(0.001, 1)}), Data(COUNTS)


def binary_on_pixels():
    """Unequal efforts, a density covariate, and bounded priors, of which psi's is no Beta."""
    priors = PLAIN | COVERED | {"lam0": uniform(0.1, 2), "psi": uniform(0.1, 0.7)}
    effort = np.array([[0.4, 2.5], [1.5, 0.7], [0, 1]])
    toy = Toy(PIXELS, TRAPS, effort, 7, priors, "binary", formulas={"density": "cover"})
    return toy, Data(DETECTIONS)


def two_sexes(observation="poisson"):
    """sigma and lam0 by sex, with psi fixed."""
    priors, formulas = BY_SEX | {"psi": fixed(0.4)}, {"sigma": "sex", "lam0": "sex"}
    toy = Toy(CONTINUOUS_PIXELS, TRAPS, EFFORT, 7, priors, observation, formulas=formulas)
    return toy, Data(COUNTS if observation == "poisson" else DETECTIONS)


def sloping():
    """A trap covariate, and a density that is smooth in x."""
    priors = PLAIN | {"beta_lam0[height]": normal(0.3, 0.5), "beta_density[x]": normal(-0.4, 0.6)}
    formulas = {"lam0": "height", "density": "x"}
    return Toy(RECTANGLE, TRAPS, EFFORT, 8, priors, formulas=formulas, height=HEIGHT), Data(COUNTS)


def bernoulli_counts():
    """Counts above the effort, which one animal cannot make, and a high p0."""
    priors = {"sigma": gamma(12, 12), "p0": beta(6, 3), "psi": beta(2, 3)}
    counts = np.array([[2, 3], [2, 0], [0, 1]])
    return Toy(RECTANGLE, TRAPS, EFFORT, 7, priors, "bernoulli"), Data(counts)


def all_identified(space=PIXELS, observation="bernoulli"):
    baseline = {"p0": beta(3, 4)} if observation == "bernoulli" else {"lam0": gamma(4, 8)}
    priors = {"sigma": gamma(12, 15), "psi": beta(2, 3)} | baseline | COVERED
    toy = Toy(space, TRAPS, EFFORT, 8, priors, observation, "all", formulas={"density": "cover"})
    second = SECOND._replace(history=SECOND.history // 2) if observation == "binary" else SECOND
    return toy, Data(animals=(FIRST, second))


def known_marks():
    """Telemetry, an animal that was never seen, and unidentified records by trap."""
    priors = PLAIN | {"c[1]": beta(4, 2), "c[2]": beta(2, 3)}
    toy = Toy(RECTANGLE, TRAPS, EFFORT, 9, priors, marks="known", formulas={"c": "occasion"})
    unidentified = np.array([[0, 1], [0, 0], [0, 2]])
    return toy, Data(COUNTS, (FIRST, COLLARED, Animal(NOTHING)), unidentified)


def unknown_marks():
    """Sexes that were not all recorded, telemetry, and unidentified records as totals."""
    priors = BY_SEX | COVERED | {"c": beta(3, 2), "psi": beta(2, 3), "psi_marked": beta(2, 2)}
    formulas = {"sigma": "sex", "lam0": "sex", "density": "cover"}
    toy = Toy(PIXELS, TRAPS, EFFORT, 11, priors, "poisson", "unknown", 6, formulas)
    animals = FIRST._replace(sex="female"), SECOND, COLLARED._replace(sex="male")
    return toy, Data(COUNTS, animals, np.array([1, 2]))


def cut():
    """The marked animals were seldom seen, and the few unmarked slots were seen often."""
    priors = PLAIN | {"lam0": gamma(3, 4)}
    toy = Toy(PIXELS, TRAPS, EFFORT, 7, priors, marks="known", cut=True)
    seen_once = Animal(np.array([[0, 1], [0, 0], [0, 0]]))
    return toy, Data(np.array([[0, 5], [7, 0], [0, 4]]), (seen_once, Animal(NOTHING)))


def hazard_rate_counts():
    """A distant trap sees the tail. Half of shape's prior lies below 2, where A is infinite."""
    priors = PLAIN | {"shape": gamma(4, 1.8)}
    traps, effort = np.vstack([TRAPS, [7.0, 1.0]]), np.vstack([EFFORT, [40, 60]])
    toy = Toy(PIXELS, traps, effort, 7, priors, detection="hazard-rate")
    return toy, Data(np.vstack([COUNTS, [1, 3]]))


def hazard_rate_identified(space=PIXELS, observation="bernoulli"):
    toy, data = all_identified(space, observation)
    return replace(toy, detection="hazard-rate", priors=toy.priors | {"shape": gamma(4, 1.8)}), data


def hazard_rate_collars(space=PIXELS):
    """Fixes of a detected animal and of an undetected one, which cut off the prior of shape."""
    toy, _ = hazard_rate_identified(space)
    toy = replace(toy, priors=toy.priors | {"shape": cut_below(gamma(4, 1.8), 2)})
    collared = COLLARED._replace(fixes=[*COLLARED.fixes, (5.1, 0.4)])
    return toy, Data(animals=(FIRST._replace(fixes=[(0.9, 0.2), (2.4, 0.1)]), SECOND, collared))


# Level 1 has the larger prior mean, so the truncation takes most of the prior away.
MIXED_SIGMA = {"sigma[1]": gamma(8, 9), "sigma[2]": uniform(0.4, 1.2), "share[1]": beta(3, 2)}


def mixture_by_level(space=PIXELS):
    """sigma and p0 both by h2, of which only sigma is ordered. Every animal is identified."""
    priors = MIXED_SIGMA | {"p0[1]": beta(4, 3), "p0[2]": beta(2, 5), "psi": beta(2, 3)}
    toy = Toy(
        space, TRAPS, EFFORT, 8, priors, "bernoulli", "all", None, {"sigma": "h2", "p0": "h2"}
    )
    return toy, Data(animals=(FIRST, SECOND))


def mixture_by_coefficient(space=PIXELS):
    """h2 beside a trap covariate, so that its coefficient is what is ordered."""
    effects = {"beta_lam0[h2[2]]": normal(-0.2, 0.8), "beta_lam0[height]": normal(0.3, 0.5)}
    priors = PLAIN | effects | {"lam0": gamma(4, 8), "share[1]": beta(3, 2)}
    formulas = {"lam0": "h2 + height"}
    toy = Toy(space, TRAPS, EFFORT, 8, priors, marks="all", formulas=formulas, height=HEIGHT)
    return toy, Data(animals=(FIRST, SECOND))


def mixture_counts():
    """No marks, and an ordered lam0 whose upper level has no upper limit."""
    priors = {"sigma": gamma(12, 15), "lam0[1]": gamma(4, 5), "lam0[2]": gamma(3, 4)}
    priors |= {"share[1]": beta(3, 2), "psi": beta(2, 3)}
    return Toy(PIXELS, TRAPS, EFFORT, 7, priors, formulas={"lam0": "h2"}), Data(COUNTS)
