"""The true values of a simulation: those in `[truth]`, and draws for the rest."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, random

from jscr.components.distributions import REAL, UNIT
from jscr.components.layout import Layout, Theta
from jscr.components.parameters import PARAMETERS, Factor, base_name, share_key
from jscr.components.pytrees import pytree, static
from jscr.config.sections import Truth
from jscr.faults import Faults, listing, suggestion
from jscr.problem.priors import former_label
from jscr.problem.problem import Problem

_SIZES = ("N", "m", "D")
_INCLUSION = ("psi", "psi_marked")


def check_ranges(truth: Truth, faults: Faults) -> None:
    """Each true value lies in its parameter's range. A probability may be 0 or 1."""
    for name, value in truth.values.items():
        base = base_name(name)
        low, high = (
            PARAMETERS[base].range if base in PARAMETERS else UNIT if base == "share" else REAL
        )
        if high == math.inf and value <= low:
            faults.add(f"[truth] {name}", f"It is {value:g}.", f"Give a number above {low:g}.")
        elif not low <= value <= high:
            remedy = f"Give a number from {low:g} to {high:g}."
            faults.add(f"[truth] {name}", f"It is {value:g}.", remedy)


def read_theta(truth: Truth, problem: Problem, faults: Faults) -> dict[str, np.ndarray]:
    """A vector for each parameter, with NaN where neither `[truth]` nor a prior fixes a value."""
    given, names = truth.values, problem.reported_names
    known = [name for own in names.values() for name in own]
    latest = {former_label(name, problem.survey): name for name in known}
    given = {latest.get(name, name): value for name, value in given.items()}
    _check_names(given, known, faults)

    def value(name: str, fixed: float | None = None) -> float:
        return given.get(name, given.get(base_name(name), math.nan if fixed is None else fixed))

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


def _check_names(given: Mapping[str, float], known: list[str], faults: Faults) -> None:
    bases = dict.fromkeys(map(base_name, known))
    for name in given:
        base = base_name(name)
        if name in (*_SIZES, *bases, *known):
            continue
        if levels := [other for other in known if other.startswith(f"{base}[")]:
            problem, remedy = f"The model has no {name}.", suggestion(name, levels)
        elif base in (*_SIZES, *bases):
            problem, remedy = f"{base} has one value, and no levels.", f"Give it as {base}."
        else:
            problem = f"The model has no {base}."
            remedy = f"Remove it, or change the model. Its parameters are {listing(bases)}."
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


class TrueValues(NamedTuple):
    theta: Theta  # has psi and psi_marked only where a number of animals is drawn with them
    size: Array  # N
    marked: Array  # m, which is N where every animal is identified


@pytree
class TruthSource:
    """How to come by the `TrueValues`. A number of animals that is None is drawn."""

    theta: Theta  # NaN where a value is drawn from `priors`
    size: Array | None
    marked: Array | None  # always None where every animal is identified
    collared: Array  # under unknown marks, they are there whatever psi_marked is
    priors: Layout | None = static()
    marks: str = static()
    M: int = static()
    max_marked: int = static()
    by_place: bool = static()  # whether animals are marked by where they live


def draw_truth(source: TruthSource, key: Array) -> TrueValues:
    for_theta, for_marked, for_size = random.split(key, 3)
    theta, size, marked = source.theta, source.size, source.marked
    if source.priors is not None:
        drawn = source.priors.simulate(for_theta)
        theta = {name: jnp.where(jnp.isnan(x), drawn[name], x) for name, x in theta.items()}

    def real(key: Array, psi: str, first: Array | int, last: int) -> Array:
        """How many of the slots from `first` on hold an animal."""
        present = random.uniform(key, (last,)) < theta[psi][0]
        return (present & (jnp.arange(last) >= first)).sum(dtype=jnp.int32)

    if source.marks == "all":
        if size is None:
            size = real(for_size, "psi", 0, source.M)
        return TrueValues(theta, size, size)
    if source.by_place:  # the simulator finds m, and one psi covers all the slots
        return TrueValues(
            theta, real(for_size, "psi", 0, source.M) if size is None else size, jnp.int32(0)
        )
    if marked is None:
        by_chance = real(for_marked, "psi_marked", source.collared, source.max_marked)
        marked = source.collared + by_chance
    if size is None:
        reserved = source.max_marked if source.marks == "unknown" else marked
        size = marked + real(for_size, "psi", reserved, source.M)
    return TrueValues(theta, size, marked)
