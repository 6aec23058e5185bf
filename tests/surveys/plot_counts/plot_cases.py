"""Tiny models of plots, each as a problem and as its exact posterior means."""

import numpy as np
import pandas as pd
import shapely
from scipy import special, stats

from tests.surveys.plot_counts import plot_oracle as oracle
from tests.surveys.plot_counts.plot_oracle import fixed, nodes
from tests.surveys.plot_counts.plot_surveys import long_counts, points, problem_of

NA = np.nan
STREAM = np.array([[0.0, 0.0], [10.0, 0.0], [12.0, 9.0]])  # the last is never surveyed
STRAIGHT = np.linalg.norm(STREAM[:, None] - STREAM, axis=-1)
DEPTH = np.array([0.0, 1.0, -0.5])
EQUALLY_LIKELY = np.ones(4)


def on_stream(distances=STRAIGHT):
    def ground(tau, phi=1.0, beta_density=0.0):
        steps = special.softmax(-(distances**2) / (2 * tau**2), axis=1)
        return special.softmax(beta_density * DEPTH), STREAM[:, 0], steps[:, :2], phi

    return ground


def stream_problem(counts, model, priors, **space):
    return problem_of(
        data={"traps": points(STREAM[:2]), "counts": counts},
        space={"segments": points(STREAM, "segment", depth=DEPTH), **space},
        model={"M": 3, **model},
        priors={"tau": "Uniform(3, 15)", **priors},
    )


def removal_declining():
    """With a table of distances that differ by direction, a barrier, and passes not made."""
    counts = np.array([[[1, 0], [0, NA], [NA, NA]], [[0, 1], [1, 0], [0, 0]]])
    distances = np.array([[0, 10, 1e30], [6, 0, 8], [25, 14, 0.0]])
    start, end = np.array(list("ABC"))[np.indices((3, 3)).reshape(2, -1)]
    table = pd.DataFrame({"from": start, "to": end, "distance": distances.ravel()})
    model = {"observation": "removal", "availability": "declining"}
    return stream_problem(long_counts(counts), model, {}, distances=table), oracle.exact_means(
        size_prior=EQUALLY_LIKELY,
        occasions=3,
        moving={"tau": nodes(3, 15), "phi": nodes(0, 1, 5)},
        ground=on_stream(distances),
        detecting={"p": nodes(0, 1)},
        likelihood=lambda j, k, n, p: oracle.removal(counts[j, k], n, p),
    )


def binomial_with_density():
    counts = np.array([[[1, 0, 1], [0, NA, 0]], [[0, 1, 1], [2, 1, NA]]])
    model = {"observation": "binomial", "density": "~ depth"}
    priors = {"beta_density": "Uniform(-2, 3)", "psi": "Beta(2, 3)"}
    return stream_problem(long_counts(counts), model, priors), oracle.exact_means(
        size_prior=stats.betabinom.pmf(range(4), 3, 2, 3),
        occasions=2,
        moving={"tau": nodes(3, 15), "beta_density": nodes(-2, 3)},
        ground=on_stream(),
        detecting={"p": nodes(0, 1)},
        likelihood=lambda j, k, n, p: oracle.binomial(counts[j, k], n, p),
    )


def double_observer():
    """Each observer has a p, and psi is a parameter of the chain."""
    counts = np.array([[[1, 0, 0], [NA, NA, NA]], [[0, 0, 1], [1, 1, 0]]])
    table = long_counts(counts, "seen_by", ["first", "second", "both"])
    model = {"observation": "double-observer", "p": "~ observer"}
    psi, weights = nodes(0.1, 0.7)
    return stream_problem(table, model, {"psi": "Uniform(0.1, 0.7)"}), oracle.exact_means(
        size_prior=stats.binom.pmf(np.arange(4)[:, None], 3, psi) @ weights,
        occasions=2,
        moving={"tau": nodes(3, 15)},
        ground=on_stream(),
        detecting={"p": nodes(0, 1, 6), "p 1": nodes(0, 1, 6)},
        likelihood=lambda j, k, n, **p: oracle.double_observer(counts[j, k], n, *p.values()),
    )


def no_data():
    """The prior, with a phi for each occasion."""
    table = long_counts([[[1], [NA], [NA]], [[NA], [NA], [NA]]])
    model = {"observation": "removal", "availability": "declining", "phi": "~ occasion", "M": 12}
    problem = stream_problem(table, model, {"phi[2]": "Beta(4, 1)", "psi": "Beta(2, 3)"})
    problem.survey.made[:] = problem.survey.tallies[:] = 0
    sizes = {"N": 4.8, "N[2]": 4.8 * 0.8, "N[3]": 4.8 * 0.4, "sum of x": 4.8 * STREAM[:, 0].mean()}
    return problem, {**sizes, "tau": 9, "p": 0.5, "phi": 0.8, "phi 1": 0.5}


def _in_plane(centers, weights, in_plots):
    def ground(tau, phi=1.0, beta_density=0.0):
        chances = weights * np.exp(beta_density * centers[:, 0])
        return chances / chances.sum(), centers[:, 0], in_plots(tau), phi

    return ground


def _over_boxes(*boxes):
    rule = [
        ([at["x"], at["y"]], weight * (right - left) * (top - bottom))
        for left, bottom, right, top in boxes
        for at, weight in oracle.crossed(x=nodes(left, right, 16), y=nodes(bottom, top, 16))
    ]
    return (np.array(part) for part in zip(*rule, strict=True))


def distance_with_trend():
    """Two rings around a point, in an L-shaped space whose density has a slope."""
    counts, edges = np.array([[[1, 0], [1, 1]]]), np.array([0, 1.5, 3])
    boxes = (-2, -2, 6, 1), (-2, 1, 1, 4)
    centers, weights = _over_boxes(*boxes)

    def in_rings(tau):
        away = (centers**2).sum(1)[:, None] / tau**2
        return np.diff(stats.ncx2.cdf((edges / tau) ** 2, 2, away), axis=1)

    problem = problem_of(
        data={"traps": points([[0, 0]]), "counts": long_counts(counts, "band"), "bands": [*edges]},
        space={"polygon": shapely.union_all([shapely.box(*box) for box in boxes])},
        model={"observation": "distance", "M": 3, "density": "~ x"},
        priors={"tau": "Uniform(1, 3)", "sigma": "Uniform(1, 4)", "beta_density": "Uniform(-1, 1)"},
    )
    return problem, oracle.exact_means(
        size_prior=EQUALLY_LIKELY,
        occasions=2,
        moving={"tau": nodes(1, 3), "beta_density": nodes(-1, 1)},
        ground=_in_plane(centers, weights, in_rings),
        detecting={"sigma": nodes(1, 4)},
        likelihood=lambda j, k, n, sigma: stats.binom.pmf(
            counts[0, k, j], n, oracle.half_normal_average(*edges[j : j + 2], sigma)
        ),
    )


def polygons_on_pixels():
    """Centres sit at the middles of six pixels, and one plot reaches beyond them."""
    counts = np.array([[[1, 0], [0, 0]], [[0, 1], [1, NA]]])
    boxes = np.array([[0, 0, 2.5, 3], [2.5, 1, 7, 2.5]])
    centers = np.array([[x, y] for x in (1.0, 3, 5) for y in (1.0, 3)])

    def in_boxes(tau):
        below = stats.norm.cdf(boxes, np.tile(centers, 2)[:, None], tau)
        return (below[..., 2:] - below[..., :2]).prod(-1)

    outlines = dict(zip("AB", shapely.box(*boxes.T), strict=True))
    problem = problem_of(
        data={"traps": points([[1, 1], [5, 2]]), "counts": long_counts(counts), "plots": outlines},
        space={"pixels": pd.DataFrame(centers, columns=["x", "y"]), "pixel_size": 2},
        model={"observation": "removal", "availability": "declining", "M": 3},
        priors={"tau": "Uniform(0.7, 2.5)", "phi": 0.6},
    )
    return problem, oracle.exact_means(
        size_prior=EQUALLY_LIKELY,
        occasions=2,
        moving={"tau": nodes(0.7, 2.5), "phi": fixed(np.float32(0.6))},
        ground=_in_plane(centers, np.ones(6), in_boxes),
        detecting={"p": nodes(0, 1)},
        likelihood=lambda j, k, n, p: oracle.removal(counts[j, k], n, p),
    )


def comparisons(problem, draws, exact):
    """Each exact mean, beside the chain's series for it."""
    x = draws.locations[..., 0] + problem.origin[0]
    series = {"N": draws.size, "N = M": draws.size == problem.M}
    series["sum of x"] = (x * draws.present).sum(1)
    for name, values in draws.theta.items():
        series |= {f"{name} {at}".removesuffix(" 0"): one for at, one in enumerate(values.T)}
    for j, k in np.ndindex(draws.occupancy.shape[1:]):
        series[f"in {j} on {k}"] = draws.occupancy[:, j, k]
        series[f"N[{k + 1}]"] = draws.available[:, k]
    return {name: (series[name], mean) for name, mean in exact.items()}
