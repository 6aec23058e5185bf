"""The parameters' values in `[truth]`, matched to those that the model has."""

import math
from collections.abc import Mapping

import numpy as np

from jscr.config.families import POSITIVE, UNIT
from jscr.config.prior_entries import RANGES, family_of
from jscr.config.sections import Truth
from jscr.faults import Faults, listing, suggestion
from jscr.models.parameters import reported_names, share_key
from jscr.problem.families import AnyProblem
from jscr.problem.priors import former_label
from jscr.problem.problem import Factor, Problem

_SIZES = ("N", "m", "D")
_INCLUSION = ("psi", "psi_marked")


def check_ranges(truth: Truth, faults: Faults) -> None:
    for name, value in truth.values.items():
        bounds = {**RANGES, "share": UNIT}.get(family_of(name))
        if bounds == POSITIVE and value <= 0:
            faults.add(f"[truth] {name}", f"It is {value:g}.", "Give a number above 0.")
        elif bounds == UNIT and not 0 <= value <= 1:
            faults.add(f"[truth] {name}", f"It is {value:g}.", "Give a number from 0 to 1.")


def read_theta(truth: Truth, problem: AnyProblem, faults: Faults) -> dict[str, np.ndarray]:
    """A vector for each parameter, with NaN where neither `[truth]` nor a prior fixes a value."""
    given, names = truth.values, reported_names(problem)
    known = [name for own in names.values() for name in own]
    latest = {former_label(name, problem.survey): name for name in known}
    given = {latest.get(name, name): value for name, value in given.items()}
    _check_names(given, known, faults)

    def value(name: str, fixed: float | None = None) -> float:
        return given.get(name, given.get(family_of(name), math.nan if fixed is None else fixed))

    theta = {
        parameter.name: np.array(
            [value(n, p.fixed) for n, p in zip(parameter.names, parameter.priors, strict=True)]
        )
        for parameter in problem.parameters
    }
    for factor in problem.classes.factors:
        shares = np.array([value(name) for name in factor.share_names])
        theta[share_key(factor)] = _completed(shares, factor, truth.from_prior, faults)
    for key, values in theta.items():
        missing = [f'"{name}"' for name in np.array(names[key])[np.isnan(values)]]
        if missing and not truth.from_prior and key not in _INCLUSION:
            remedy = "Add what is missing, or set from_prior = true."
            faults.add("[truth]", f"There is no value for {listing(missing)}.", remedy)
    return theta


def largest_sigma(problem: Problem, theta: Mapping[str, np.ndarray]) -> float | None:
    """Over the classes. None where it is drawn, or is no length."""
    sigma = problem.sigma
    values = theta[sigma.baseline.name][sigma.level]
    if sigma.coefficients:
        with np.errstate(over="ignore"):
            values = values * np.exp(sigma.matrix @ theta[sigma.coefficients.name])
    return float(values.max()) if 0 < values.max() < np.inf else None


def _check_names(given: Mapping[str, float], known: list[str], faults: Faults) -> None:
    families = dict.fromkeys(map(family_of, known))
    for name in given:
        family = family_of(name)
        if name in (*_SIZES, *families, *known):
            continue
        if levels := [other for other in known if other.startswith(f"{family}[")]:
            problem, remedy = f"The model has no {name}.", suggestion(name, levels)
        elif family in (*_SIZES, *families):
            problem, remedy = f"{family} has one value, and no levels.", f"Give it as {family}."
        else:
            problem = f"The model has no {family}."
            remedy = f"Remove it, or change the model. Its parameters are {listing(families)}."
        faults.add(f"[truth] {name}", problem, remedy)


def _completed(shares: np.ndarray, factor: Factor, from_prior: bool, faults: Faults) -> np.ndarray:
    """One level that is left out takes the rest."""
    missing, total = np.isnan(shares), np.nansum(shares)
    if missing.sum() == 1:
        shares = np.where(missing, max(round(1 - total, 12), 0), shares)
    if missing.sum() <= 1 and abs(shares.sum() - 1) > 1e-6:
        problem = f"The shares of {factor.name} add up to {total:g}."
        faults.add("[truth]", problem, "Make them add up to 1. One may be left out, for the rest.")
    elif from_prior and 1 < missing.sum() < len(shares):
        problem = f"Only some shares of {factor.name} are given, and they are drawn together."
        faults.add("[truth]", problem, "Give all but one of them, or none.")
    return shares
