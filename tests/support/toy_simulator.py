"""Parameters from a toy model's priors, and a survey from those. Nothing here comes from jscr."""

import numpy as np

from tests.support.toy_models import SEXES, Animal, Data

_FIXES = 3
_CHANCE_SEX_IS_RECORDED = 0.6
_CANDIDATES = 256


def simulate(toy, generator, *, marked=0, collared=0, unidentified=None):
    """The true values by their reported names, and the data.

    `marked` is m where it is known. The first `collared` marked animals have fixes, and are there
    by design. `unidentified` is "by trap" or "totals".
    """
    theta = {name: law.quantile(generator.random(1)) for name, law in toy.priors.items()}
    truth = {name: values[0] for name, values in theta.items()}
    reserved = {"all": toy.M, "unknown": toy.max_marked}.get(toy.marks, marked)
    if toy.marks == "all":
        marked = generator.binomial(toy.M, truth["psi"])
    if toy.marks == "unknown":
        marked = truth["m"] = collared + generator.binomial(
            reserved - collared, truth["psi_marked"]
        )
    size = truth["N"] = marked + generator.binomial(toy.M - reserved, truth["psi"])

    centers = _centers(toy, theta, size, generator)
    sex = generator.choice(toy.sexes, size, p=toy.shares(theta)[0])
    rates = toy.rates(theta, centers)[0, sex, np.arange(size)]
    if toy.observation == "bernoulli":
        records = generator.binomial(toy.effort.astype(int), rates)
    else:
        records = generator.poisson(toy.effort * rates)
    histories, counts, unread = records[:marked], records[marked:].sum(0), None
    if toy.observation == "binary":
        histories, counts = np.minimum(histories, 1), np.minimum(counts, 1)
    if unidentified:
        lost = generator.binomial(histories, 1 - toy.predicted("c", theta)[0, 0])
        histories, unread = histories - lost, lost.sum(0 if unidentified == "by trap" else (0, 1))

    animals = []
    for at, history in enumerate(histories):
        sigma = toy.sigma(theta)[0, sex[at]]
        fixes = centers[at] + sigma * _offsets(toy, _FIXES * (at < collared), generator)
        recorded = generator.random() < _CHANCE_SEX_IS_RECORDED
        if toy.marks == "known" or len(fixes) or history.any():
            animals.append(Animal(history, fixes, SEXES[sex[at]] if recorded else None))
    return truth, Data(None if toy.marks == "all" else counts, tuple(animals), unread)


def _offsets(toy, size, generator):
    """The exponential in the plane is a normal whose variance is Gamma(3 / 2, scale 2)."""
    normal = generator.normal(size=(size, 2))
    if toy.detection == "half-normal":
        return normal
    return normal * np.sqrt(generator.gamma(1.5, 2, (size, 1)))


def _centers(toy, theta, size, generator):
    """By rejection. A log-linear density is greatest at a corner of some square."""
    space, kept = toy.space, np.zeros((0, 2))
    half = 0 if space.kind == "pixels" else space.side / 2
    corners = space.middles[:, None] + half * np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
    squares = np.arange(len(space.middles)).repeat(4)
    peak = toy.intensity(theta, corners.reshape(-1, 2), squares).max()
    while len(kept) < size:
        square = generator.integers(len(space.middles), size=_CANDIDATES)
        points = space.middles[square] + half * generator.uniform(-1, 1, (_CANDIDATES, 2))
        accepted = peak * generator.random(_CANDIDATES) < toy.intensity(theta, points, square)[0]
        kept = np.vstack([kept, points[accepted]])
    return kept[:size]
