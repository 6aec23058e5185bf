"""The chance of one animal's history, occasion by occasion and trap by trap.

It is for histories whose parts are not independent: traps that compete, behavioural responses,
losses and searched polygons. Nothing here comes from jscr.
"""

import re

import numpy as np
from scipy import special, stats

COMPETING = ("multi-catch", "single-catch", "area-exclusive")
_GAUSS_POINTS = 24  # along each side of a quadrilateral


def is_in_sequence(toy, data):
    names = {x for terms in toy.formulas.values() for x in re.findall(r"\w+", terms)}
    died = any(animal.died for animal in data.animals)
    is_plain = toy.observation not in (*COMPETING, "area") and not toy.kinds
    return died or not is_plain or bool(names & {"b", "bk", "B", "Bk"})


def responses(history):
    """b, bk, B and Bk, each (traps, occasions)."""
    found = {name: np.zeros(history.shape) for name in ("b", "bk", "B", "Bk")}
    for j, k in np.ndindex(history.shape):
        found["b"][j, k] = history[:, :k].any()
        found["bk"][j, k] = history[j, :k].any()
        found["B"][j, k] = k > 0 and history[:, k - 1].any()
        found["Bk"][j, k] = k > 0 and history[j, k - 1] > 0
    return found


def quadrature(quadrilaterals):
    """Points and weights over convex quadrilaterals, (parts, 4, 2), whose corners go round."""
    steps, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    u, v = (x.reshape(-1, 1) for x in np.meshgrid((steps + 1) / 2, (steps + 1) / 2))
    points, areas = [], []
    for a, b, c, d in np.asarray(quadrilaterals, float):
        points.append((1 - v) * (a + u * (b - a)) + v * (d + u * (c - d)))
        du, dv = (1 - v) * (b - a) + v * (c - d), (1 - u) * (d - a) + u * (c - b)
        jacobian = np.abs(du[:, 0] * dv[:, 1] - du[:, 1] * dv[:, 0])
        areas.append(jacobian * np.outer(weights, weights).ravel() / 4)
    return np.concatenate(points), np.concatenate(areas)


def place_density(toy, theta, points, places):
    """(values, sexes, points, places): f = e / A."""
    whole = 2 * np.pi * toy.sigma(theta) ** 2
    if toy.detection == "hazard-rate":
        whole = whole / 2 * special.gamma(1 - 2 / theta["shape"])[:, None]
    return toy.detected(theta, points, places) / whole[:, :, None, None]


def exposures(toy, theta, points):
    """(values, sexes, points, traps): e, or the integral of f over each polygon."""
    if toy.areas is None:
        return toy.detected(theta, points, toy.traps)
    rules = [quadrature(area) for area in toy.areas]
    return np.stack([place_density(toy, theta, points, u) @ weights for u, weights in rules], -1)


def history_chance(toy, theta, points, animal, exposed=None):
    """(values, sexes, points), given the sex and the centre. `exposed` saves finding it again."""
    exposed = exposures(toy, theta, points) if exposed is None else exposed
    history, (traps, occasions) = animal.history, toy.effort.shape
    baselines = toy.baseline(theta, responses(history))
    chance = np.ones(exposed.shape[:3])
    for k in range(animal.died or occasions):
        hazards, held_in = {}, None
        for j in range(traps):
            observation, effort, count = toy.observation_at(j), toy.effort[j, k], history[j, k]
            rate = baselines[:, :, None, j, k] * exposed[..., j]
            if observation in COMPETING:
                is_chance = toy.baseline_at(j) == "p0"
                hazards[j] = -effort * np.log1p(-rate) if is_chance else effort * rate
                held_in = j if count else held_in
            elif observation != "counts":
                chance = chance * _at_one_trap(observation, count, rate, effort, theta)
        total = sum(hazards.values())
        if held_in is None:
            chance = chance * np.exp(-total)
        else:
            chance = chance * special.exprel(-total) * hazards[held_in]
    for j, _, *place in animal.places:
        chance = chance * place_density(toy, theta, points, [place])[..., 0] / exposed[..., j]
    return chance


def _at_one_trap(observation, count, rate, effort, theta):
    if observation == "bernoulli":
        return stats.binom.pmf(count, effort, rate)
    if observation == "binary":
        return -np.expm1(-effort * rate) if count else np.exp(-effort * rate)
    poisson = np.exp(-effort * rate) * (effort * rate) ** count / special.factorial(count)
    if observation == "negative-binomial":
        dispersion = theta["dispersion"].reshape(-1, *[1] * (rate.ndim - 1))
        size = np.maximum(effort * rate, 1e-200) / (dispersion - 1)
        return stats.nbinom.pmf(count, size, 1 / dispersion)
    if observation == "zero-inflated":
        blind = theta["blind"][:, None, None]
        return (1 - blind) * poisson + blind * (count == 0)
    assert observation in ("poisson", "area")
    return poisson
