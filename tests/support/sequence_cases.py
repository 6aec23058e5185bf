"""Toy surveys with competing traps, behavioural responses, losses and searched polygons."""

from dataclasses import replace

import numpy as np

from tests.support.exact_cases import COVERED, PIXELS
from tests.support.toy_histories import COMPETING
from tests.support.toy_models import Animal, Data, Toy, beta, cut_below, gamma, normal

TRAPS = np.array([[0.6, 0.4], [1.7, 1.3], [2.5, 0.6], [0.9, 1.8]])
HEIGHT, RAIN = np.array([-1.0, 0.5, 1.0, 0.2]), np.array([0.3, -1, 0.5, 1.2, 0, 0.3])
# Nothing works on the third occasion, which lies between records. The first and last are alike.
EFFORT = np.array([[1, 2, 0, 1, 3, 1], [2, 1, 0, 2, 1, 2], [0, 2, 0, 1, 1, 0], [1, 1, 0, 0, 2, 1]])
# Each animal's records as (trap, occasion from 0, count), its sex, and the occasion of its death.
RECORDS = (
    ([(0, 0, 1), (0, 1, 2), (1, 1, 1), (0, 3, 1), (1, 4, 1), (1, 5, 2), (3, 5, 1)], "female", None),
    ([(2, 1, 1), (1, 3, 2), (2, 4, 1), (3, 4, 2)], None, 5),
    ([(3, 0, 1)], "male", 1),
    ([(1, 0, 2), (3, 1, 1), (0, 4, 3), (1, 5, 1)], "male", 6),
    ([(1, 5, 1)], None, None),
)


def _box(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north)]


# A frame round a hole, two parts, an arrowhead, and a sliver with a pixel's middle on its edge.
AREAS = (
    [_box(0, 0, 1.2, 0.3), _box(0, 0.7, 1.2, 1), _box(0, 0.3, 0.3, 0.7), _box(0.8, 0.3, 1.2, 0.7)],
    [_box(1.2, 0.8, 1.9, 1.7), _box(2.2, 1.6, 3.4, 2.3)],
    [
        [(1.8, -0.2), (2.2, 0.1), (2.6, 0.4), (2.4, 1.2)],
        [(2.4, 1.2), (2.6, 0.4), (2.9, 0.2), (3.3, 0)],
    ],
    [_box(0.5, 1.2, 0.7, 2.6)],
)
PLACES = (
    [(0.1, 0.5), (1.0, 0.9), (0.6, 0.1)],
    [(1.5, 1.1), (2.9, 2.0)],
    [(2.4, 0.6)],
    [(0.6, 1.4), (0.55, 2.4)],
)


def survey(observation, formula, *, kinds=None, baseline=None, losses=True, **changes):
    """`formula` is the first trap's baseline's, and also the other baseline's where there are two.

    `baseline` chooses lam0 for multi-catch traps.
    """
    each = kinds or (observation,) * len(TRAPS)
    chances = ("bernoulli", "multi-catch", "single-catch")
    names = {baseline or ("p0" if name in chances else "lam0") for name in each}
    priors = {"sigma": gamma(12, 15), "psi": beta(2, 3)} | COVERED
    formulas = {"density": "cover"} | dict.fromkeys(names, formula or "1")
    for name in sorted(names):
        priors[name] = beta(3, 7) if name == "p0" else gamma(4, 3 if "area" in observation else 10)
        for at, term in enumerate(formula.split(" + ") if formula else ()):
            label = term.replace("sex", "sex[male]")
            priors[f"beta_{name}[{label}]"] = normal(0.4 * (-1) ** at, 0.5)
    if "sex" in formula:
        formulas["sigma"] = "sex"
        priors |= {"sigma[female]": priors.pop("sigma"), "sigma[male]": gamma(12, 11)}
        priors["share[female]"] = beta(3, 2)
    is_search = "area" in observation
    if changes.get("detection") == "hazard-rate":
        priors["shape"] = cut_below(gamma(8, 2), 2) if is_search else gamma(8, 2)
    if observation == "zero-inflated":
        priors["blind"] = beta(2, 5)
    effort = EFFORT if "bernoulli" in each else EFFORT * np.array([[0.7], [1], [1.3], [0.5]])
    toy = Toy(PIXELS, TRAPS, effort, 12, priors, observation, "all", None, formulas, HEIGHT)
    toy = replace(toy, rain=RAIN, kinds=kinds, areas=AREAS if is_search else None, **changes)
    return toy, Data(animals=tuple(_animal(toy, *own, losses) for own in RECORDS))


def _animal(toy, records, sex, died, losses):
    """With those of its records that the traps could have made."""
    history, places = np.zeros(EFFORT.shape, int), []
    competes = np.array([toy.observation_at(j) in COMPETING for j in range(len(TRAPS))])
    for j, k, count in records:
        observation = toy.observation_at(j)
        if observation != "counts" and not (competes[j] and history[competes, k].any()):
            history[j, k] = 1 if competes[j] or observation == "binary" else count
    for j, k in np.argwhere(history) if toy.areas else ():
        places += [(j, k, *PLACES[j][(k + n) % len(PLACES[j])]) for n in range(history[j, k])]
    return Animal(history, (), sex, died if losses else None, places)
