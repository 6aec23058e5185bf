"""Tiny surveys of plots, enumerated in plain NumPy. It shares no code with jscr."""

import itertools

import numpy as np
from scipy import stats

GONE = -1


def nodes(low, high, count=10):
    """Gauss-Legendre nodes for a uniform distribution, and their weights."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (points + 1) / 2, weights / 2


def fixed(value):
    return np.array([value]), np.ones(1)


def crossed(**rules):
    """Each combination of the rules' nodes, by name, and its weight."""
    for picks in itertools.product(*(zip(*rule, strict=True) for rule in rules.values())):
        values, weights = zip(*picks, strict=True)
        yield dict(zip(rules, values, strict=True)), np.prod(weights)


def binomial(counts, present, p):
    return np.prod([stats.binom.pmf(y, present, p) for y in counts if y == y], axis=0)


def removal(counts, present, p):
    chance, left = 1.0, present
    for y in counts[~np.isnan(counts)]:
        chance, left = chance * stats.binom.pmf(y, np.maximum(left, 0), p), left - y
    return chance


def double_observer(counts, present, first, second):
    if np.isnan(counts).all():
        return 1.0
    cells = [first * (1 - second), (1 - first) * second, first * second, (1 - first) * (1 - second)]
    total = counts.sum()
    return np.array(
        [n >= total and stats.multinomial.pmf([*counts, n - total], n, cells) for n in present]
    )


def half_normal_average(inner, outer, sigma):
    radius, weights = nodes(inner, outer, 30)
    return np.average(np.exp(-(radius**2) / (2 * sigma**2)), weights=weights * radius)


def exact_means(*, size_prior, occasions, moving, ground, detecting, likelihood):
    """Posterior means by name, from every combination of paths that up to M animals can have.

    `moving` and `detecting` are quadrature rules by parameter. `ground(**moving values)` gives the
    centres' chances, their x, each one's chances of standing in each plot, and phi by occasion.
    `likelihood(plot, occasion, present, **detecting values)` is a cell's, for an array of sizes.
    """
    slots, grid = len(size_prior) - 1, list(crossed(**moving))
    plots = ground(**grid[0][0])[2].shape[1]
    paths = np.array(
        [
            [*where, *[GONE] * (occasions - stay)]
            for stay in range(1, occasions + 1)
            for where in itertools.product(range(plots + 1), repeat=stay)
        ]
    )
    chances, with_x = np.moveaxis([_path_chances(paths, *ground(**at)) for at, _ in grid], 1, 0)
    possible = chances.any(0)
    paths, chances, with_x = paths[possible], chances[:, possible], with_x[:, possible]
    sums = {}
    for size, prior in enumerate(size_prior):
        who = np.array(list(itertools.product(range(len(paths)), repeat=size)), int)
        occupancy = (paths[who][:, :, None, :] == np.arange(plots)[:, None]).sum(1)
        fit, by_detection = _over_detection(occupancy, slots, detecting, likelihood)
        who, occupancy, weights = who[fit > 0], occupancy[fit > 0], [w for _, w in grid]
        by_detection, fit = {k: v[fit > 0] for k, v in by_detection.items()}, fit[fit > 0]
        others = prior * np.array(weights)[:, None] * chances[:, who[:, 1:]].prod(-1)
        joint = others * chances[:, who[:, :1]].prod(-1)
        posterior = joint.sum(0) * fit
        found = {
            "total": posterior.sum(),
            "N": size * posterior.sum(),
            "N = M": (size == slots) * posterior.sum(),
            "sum of x": size * (others * with_x[:, who[:, :1]].prod(-1)).sum(0) @ fit,
            **{name: np.array([at[name] for at, _ in grid]) @ joint @ fit for name in moving},
            **{name: joint.sum(0) @ values for name, values in by_detection.items()},
        }
        for k in range(occasions):
            found[f"N[{k + 1}]"] = posterior @ (paths[who][..., k] != GONE).sum(1)
            found |= {f"in {j} on {k}": posterior @ occupancy[:, j, k] for j in range(plots)}
        sums = {name: sums.get(name, 0) + value for name, value in found.items()}
    return {name: value / sums["total"] for name, value in sums.items() if name != "total"}


def _path_chances(paths, centers, x, in_plots, phi):
    steps = np.column_stack([in_plots, 1 - in_plots.sum(1), np.ones(len(x))])  # the last for GONE
    there = paths != GONE
    stays = np.where(there[:, 1:], phi, np.where(there[:, :-1], 1 - np.asarray(phi), 1)).prod(1)
    given_center = steps[:, paths].prod(-1) * stays
    return centers @ given_center, (centers * x) @ given_center


def _over_detection(occupancy, slots, detecting, likelihood):
    total, moments = 0, dict.fromkeys(detecting, 0)
    for at, weight in crossed(**detecting):
        for j, k in np.ndindex(occupancy.shape[1:]):
            by_size = np.ones(slots + 1) * likelihood(j, k, np.arange(slots + 1), **at)
            weight = weight * by_size[occupancy[:, j, k]]
        total = total + weight
        moments = {name: moments[name] + at[name] * weight for name in at}
    return total, moments
