"""Everything that a run and an exact posterior can be compared in."""

import numpy as np
from scipy.spatial import KDTree

from tests.support.exact_posterior import exact_posterior
from tests.support.monte_carlo import assert_means
from tests.support.toy_fits import fit

_RAREST = 0.02  # the mean of a rarer event is too far from normal
_LINEAR_ONLY = ("psi", "psi_marked", "D_expected")  # the oracle has only their conditional means


def assert_exact(toy, data, *, points=2048, order=3, draws=40_000, **sampler):
    """Fit the model, compare, and return the run."""
    run = fit(toy, data, draws=draws, **sampler)
    exact = exact_posterior(toy, data, points, order)
    chain = {name: values[0] for name, values in run.draws.items()}
    chain |= deviates_by_name(run, toy)
    comparisons = parameter_comparisons(chain, exact, exact.values)
    assert_means(comparisons | place_comparisons(run, exact, toy.space))
    return run


def deviates_by_name(run, toy):
    """The toy lists them in the order of the run's vectors."""
    names = [name for name in toy.priors if name.startswith("deviate")]
    columns = [column for values in run.deviates.values() for column in values[0].T]
    return dict(zip(names, columns, strict=True))


def parameter_comparisons(draws, exact, names):
    """Means, variances, covariances with N, and the probability of each N and m."""
    comparisons = {}

    def compare(label, function, rarest=-np.inf):
        if (value := exact.expectation(function)).mean() > rarest:
            comparisons[label] = function(draws), value

    def mean(name):
        return exact.expectation(lambda x: x[name]).mean()

    for name in names:
        values = exact.values[name]
        compare(f"mean of {name}", lambda x, name=name: x[name])
        if np.ptp(values) < 1e-12:
            continue
        for other in {"N"} if name in _LINEAR_ONLY else {"N", name}:
            a, b = (name, mean(name)), (other, mean(other))
            label = f"covariance of {name} and {other}"
            compare(label, lambda x, a=a, b=b: (x[a[0]] - a[1]) * (x[b[0]] - b[1]))
        for n in np.unique(values) if name in ("N", "m") else ():
            compare(f"P({name} = {n})", lambda x, name=name, n=n: x[name] == n, _RAREST)
    return comparisons


def place_comparisons(run, exact, space):
    """The number of animals in each square and of each sex, and the same of each listed one."""
    (animals,) = run.animals
    distance, square = KDTree(space.middles).query(animals.centers, p=np.inf)
    farthest = 1e-4 + (0 if space.kind == "pixels" else space.side / 2)
    assert distance[animals.present].max() <= farthest
    assert (animals.present.sum(1) == run.draws["N"][0]).all()

    groups = {"animals": (slice(None), exact.occupancy)}
    groups |= {f"animal {i}": ([i], exact.homes[:, i]) for i in range(exact.homes.shape[1])}
    comparisons = {}
    for who, (slots, expected) in groups.items():
        for label, codes, axis in (("in square", square, 1), ("of sex", animals.classes, 2)):
            for code, value in enumerate(expected.sum(axis).T):
                if value.mean() > _RAREST:
                    number = (animals.present[:, slots] & (codes[:, slots] == code)).sum(1)
                    comparisons[f"{who} {label} {code}"] = number, value
    return comparisons
