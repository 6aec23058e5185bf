"""The true parameters and numbers of animals: those in `[truth]`, and draws for the rest."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from jscr.components.abundance import PoissonSize
from jscr.components.density import DensitySurface
from jscr.components.density_formula import LogSurface
from jscr.components.distributions import REAL, UNIT
from jscr.components.layout import Layout, Theta
from jscr.components.parameters import PARAMETERS, Factor, Parameter, base_name, share_key
from jscr.components.priors import LEAST_MASS, Prior
from jscr.components.pytrees import pytree, static
from jscr.config import Config
from jscr.config.sections import SurveyDesign, Truth
from jscr.faults import Faults, listing, suggestion
from jscr.problem.priors import former_label
from jscr.problem.problem import Problem
from jscr.space import quadrature

T = TypeVar("T")

_MARGIN = 4  # of a bound that is chosen, over the true number
_MIN_UNMARKED_SLOTS, _MIN_MARKED_SLOTS = 200, 20
_MAX_ANIMALS = 50_000_000
_SIZES = ("N", "m", "D")
_INCLUSION = ("psi", "psi_marked", "D0")
_MAX_TRIES = 10_000  # to draw a Poisson N that its bounds allow


@dataclass(frozen=True)
class Sizes:
    """A number of animals that is None is drawn with its psi."""

    marks: str
    N: int | None
    m: int | None  # also None where every animal is identified
    collared: int
    M: int
    max_marked: int  # 0 unless the number of marks is unknown
    by_place: bool = False  # animals are marked by where they live, so m is a matter of chance
    poisson: bool = False  # N is drawn with D0, and not with psi

    @property
    def most_animals(self) -> int:
        return self.M if self.N is None else self.N

    @property
    def most_marked(self) -> int:
        if self.marks == "all" or self.by_place:
            return self.most_animals
        return self.max_marked if self.m is None else self.m

    @property
    def drawn_with(self) -> tuple[str, ...]:
        """Those of psi, psi_marked and D0 that have a true value."""
        marked = self.marks == "unknown" and self.m is None and not self.by_place
        return ("D0" if self.poisson else "psi",) * (self.N is None) + ("psi_marked",) * marked

    def with_true_values(self, theta: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """`theta`, less what a number of animals that was given leaves without one."""
        unused = set(_INCLUSION) - set(self.drawn_with)
        return {name: values for name, values in theta.items() if name not in unused}


def read_sizes(config: Config, marks: str, problem: Problem | None, faults: Faults) -> Sizes:
    """`problem` is None where the config is too faulty to have one."""
    given, model = (config.truth or Truth()).values, config.model
    area = problem.area if problem and problem.space else None
    mean, poisson = _poisson_mean(problem), model.abundance == "poisson"
    size, marked = _whole(given, "N", faults), _whole(given, "m", faults)
    if given.get("D", 0) < 0:
        faults.add("[truth] D", f"It is {given['D']:g}.", "Give a density of 0 or more.")
    elif "D" in given and size is None and area is not None:
        size = round(min(given["D"] * area, 2.0 * _MAX_ANIMALS))
    _check_sources(config, marks, mean is not None, faults)
    likely = math.ceil(min(mean or 0, 2.0 * _MAX_ANIMALS)) if size is None else size
    if size is None and model.M and likely > model.M:
        fault = f"It is {model.M:,}, and the true values make the mean of N {likely:,}."
        faults.add("[model] M", fault, "Raise it well above that, or leave it out.")
    marked = {"none": 0, "all": None}.get(marks, marked)
    max_marked, collared = 0, (config.design or SurveyDesign()).collared
    if config.way_of_marking != "random" and marks in ("known", "unknown"):
        bound = model.M or max(_MARGIN * likely, _MIN_UNMARKED_SLOTS)
        if marks == "unknown":
            max_marked = model.max_marked or (bound if size is None else size)
        sizes = Sizes(
            marks, size, None, collared, bound, max_marked, by_place=True, poisson=poisson
        )
    else:
        if marks == "unknown":
            max_marked = model.max_marked or max(_MARGIN * (marked or 0), _MIN_MARKED_SLOTS)
        free = max(_MARGIN * (likely - (marked or 0)), _MIN_UNMARKED_SLOTS)
        bound = model.M or (max_marked or marked or 0) + free
        sizes = Sizes(marks, size, marked, collared, bound, max_marked, poisson=poisson)
    _check_order(sizes, "[truth] N" if "N" in given else "[truth] D", faults)
    return sizes


def _poisson_mean(problem: Problem | None) -> float | None:
    """That of N, if `[truth]` settles it."""
    if problem is None or problem.D0 is None or problem.space is None:
        return None
    theta = read_theta(problem.config.truth or Truth(), problem, Faults())
    level = 1.0
    if problem.density:
        points, weights, pixel = quadrature(problem.space)
        logs = LogSurface(problem.density, problem.space.covariates_at(points, pixel))(theta)
        with np.errstate(over="ignore"):
            level = np.average(np.exp(logs), weights=weights)
    mean = float(theta["D0"][0] * problem.area * level)
    return None if math.isnan(mean) else mean


def _whole(given: dict[str, float], name: str, faults: Faults) -> int | None:
    if (value := given.get(name)) is None:
        return None
    if value >= 0 and value == int(value):
        return int(value)
    faults.add(f"[truth] {name}", f"It is {value:g}.", "Give a whole number, 0 or more.")
    return None


def _check_sources(config: Config, marks: str, has_mean: bool, faults: Faults) -> None:
    """Each number of animals is given in one way, or can be drawn."""
    truth = config.truth or Truth()
    given = truth.values

    def check(names: tuple[str, ...], bound: str) -> None:
        number, psi = names[0], names[-1]
        found = [name for name in names if name in given]
        is_fixed = isinstance(config.priors.get(psi), int | float)
        if len(found) > 1:
            problem = f"It has {' and '.join(found)}, and each would settle {number}."
            faults.add("[truth]", problem, "Keep one of them.")
        elif not (found or truth.from_prior or is_fixed):
            remedy = f"Give {' or '.join(names)}, or set from_prior = true."
            faults.add("[truth]", f"There is no value for {number}.", remedy)
        elif psi == "D0" and has_mean:
            return
        elif found in ([], [psi]) and getattr(config.model, bound) is None:
            problem = f"{number} is drawn with {psi}, and nothing says from how many slots."
            faults.add(f"[model] {bound}", problem, f"Give {bound}, or [truth] {number}.")

    check(("N", "D", "D0" if config.model.abundance == "poisson" else "psi"), "M")
    if config.way_of_marking != "random":
        for name in {"m", "psi_marked"} & set(given):
            problem = "Animals are marked by where they live, so their number is left to chance."
            faults.add(f"[truth] {name}", problem, "Remove it.")
    elif marks == "unknown":
        check(("m", "psi_marked"), "max_marked")
    elif marks == "known" and "m" not in given:
        problem = 'There is no value for m, which has no prior with marks = "known".'
        faults.add("[truth]", problem, "Give m, the number of marked animals.")
    elif marks != "known" and given.get("m"):
        problem = f'With marks = "{marks}", there is no number of marked animals to give.'
        faults.add("[truth] m", problem, 'Remove it, or set marks to "known" or "unknown".')


def _check_order(sizes: Sizes, source: str, faults: Faults) -> None:
    size, marked, collared, max_marked = sizes.N, sizes.m, sizes.collared, sizes.max_marked
    if sizes.by_place and 0 < max_marked < sizes.most_marked:
        problem = f"It is {max_marked:,}, and any of {sizes.most_marked:,} animals may be marked."
        faults.add("[model] max_marked", problem, "Raise it, or leave it out.")
    max_marked *= not sizes.by_place  # it then sets no slots apart
    if sizes.most_animals > _MAX_ANIMALS:
        problem = f"More than {_MAX_ANIMALS:,} animals cannot be simulated."
        faults.add("[model] M" if size is None else source, problem, "Lower it.")
    if size is not None and marked is not None and marked > size:
        problem = f"It is {marked:,}, and N, which includes the marked animals, is {size:,}."
        faults.add("[truth] m", problem, "Lower m, or raise N.")
    if size is not None and marked is None and max_marked > size and not sizes.poisson:
        problem = f"N is {size:,}, and as many as max_marked = {max_marked:,} may be drawn for m."
        faults.add(source, problem, "Give m as well, or lower max_marked.")
    if max_marked and marked is not None and marked > max_marked:
        problem = f"It is {marked:,}, above max_marked = {max_marked:,}."
        faults.add("[truth] m", problem, "Lower m, or raise [model] max_marked.")
    max_marked *= not sizes.poisson  # nor does it then
    unmarked = (size or 0) - (collared if marked is None else marked)
    if size is not None and size > sizes.M:
        problem = f"N is {size:,}, above M = {sizes.M:,}."
        faults.add(source, problem, "Raise [model] M, or leave it out.")
    elif size is not None and max_marked and unmarked > (free := sizes.M - max_marked):
        problem = f"There are up to {unmarked:,} unmarked animals, and M - max_marked is {free:,}."
        faults.add(source, problem, "Raise [model] M, or leave it out.")
    is_settled = sizes.marks != "none" and (sizes.marks != "known" or marked is not None)
    if is_settled and collared > sizes.most_marked:
        problem = f"It is {collared:,}, and at most {sizes.most_marked:,} animals are marked."
        faults.add("[design] collared", problem, "Collar fewer, or mark more.")


def check_ranges(truth: Truth, faults: Faults) -> None:
    """Each true value lies in its parameter's range. A probability may be 0 or 1."""
    for name, value in truth.values.items():
        base = base_name(name)
        otherwise = UNIT if base == "share" else REAL
        low, high = PARAMETERS[base].range if base in PARAMETERS else otherwise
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
    _check_names(given, [*known, *problem.config.spare_parameters], faults)

    def value(name: str, fixed: float | None = None) -> float:
        return given.get(name, given.get(base_name(name), math.nan if fixed is None else fixed))

    values = {name: value(name, prior.fixed) for name, prior in problem.named_priors.items()}
    theta = {p.name: np.array([values[name] for name in p.names]) for p in problem.parameters}
    for parameter in problem.parameters:
        if parameter.order:
            _check_levels(parameter, theta[parameter.name], faults)
    for factor in problem.classes.factors:
        shares = np.array([value(name) for name in factor.share_names])
        theta[share_key(factor)] = _completed(shares, factor, truth.from_prior, faults)
    for key, vector in theta.items():
        missing = [f'"{name}"' for name in np.array(names[key])[np.isnan(vector)]]
        if missing and not truth.from_prior and key not in _INCLUSION:
            remedy = "Add what is missing, or set from_prior = true."
            faults.add("[truth]", f"There is no value for {listing(missing)}.", remedy)
    return theta | {x.name: np.full(len(x.labels), np.nan) for x in problem.deviates}


def _check_levels(parameter: Parameter, values: np.ndarray, faults: Faults) -> None:
    """A mixture's levels are in their order, or can be drawn so. Equal ones are no mixture."""
    (lower, upper), source = parameter.ordered_pair(values), f"[truth] {parameter.name}"
    rule = f"The levels of the mixture are ordered so that {parameter.order_text}"
    if lower > upper:
        problem = f"{rule}, and {upper:g} is below {lower:g}."
        faults.add(source, problem, "Exchange the two levels, in every parameter and the shares.")
    elif math.isnan(lower) != math.isnan(upper):
        first, second = (
            prior if math.isnan(value) else Prior.parse(value)
            for value, prior in zip((lower, upper), parameter.ordered_priors, strict=True)
        )
        # A prior is cut off at its fellow's fixed value, and knows nothing of another true one.
        is_moved = (first, second) != parameter.ordered_priors and not parameter.is_coupled
        if is_moved or first.chance_below(second) < LEAST_MASS:
            problem = f"{rule}, and the priors cannot give the other level beside this one."
            faults.add(source, problem, "Give both levels, or neither.")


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
    log_mean: Array | None = None  # of N, where that was drawn as a Poisson number
    valid: Any = True  # false if no such number kept within its bounds


@pytree
class TruthSource:
    """How to come by the `TrueValues`. A number of animals that is None is drawn."""

    theta: Theta  # NaN where a value is drawn from `priors`
    size: Array | None
    marked: Array | None  # always None where every animal is identified
    collared: Array  # under unknown marks, they are there whatever psi_marked is
    poisson: PoissonSize | None
    surface: DensitySurface | None  # beside that
    priors: Layout | None = static()
    marks: str = static()
    M: int = static()
    max_marked: int = static()
    by_place: bool = static()  # whether animals are marked by where they live


def draw_truth(source: TruthSource, key: Array) -> TrueValues:
    if source.poisson is None:
        return _with_binomial_sizes(source, key)
    return until_valid(partial(_with_poisson_size, source), lambda truth: truth.valid, key)


def try_truth(source: TruthSource, key: Array) -> TrueValues:
    """One draw, in which a Poisson N may be outside its bounds."""
    return (_with_poisson_size if source.poisson else _with_binomial_sizes)(source, key)


def until_valid(draw: Callable[[Array], T], is_valid: Callable[[T], Array], key: Array) -> T:
    """The bounds cut off the joint prior, so the parameters are drawn again with the numbers."""

    def again(state: tuple[Array, T]) -> tuple[Array, T]:
        return state[0] + 1, draw(random.fold_in(key, state[0]))

    shapes = jax.eval_shape(draw, key)
    blank = jnp.int32(0), jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    return lax.while_loop(lambda x: ~is_valid(x[1]) & (x[0] < _MAX_TRIES), again, blank)[1]


def draw_theta(source: TruthSource, key: Array) -> Theta:
    if source.priors is None:
        return source.theta
    drawn = source.priors.simulate(key, source.theta)
    return {name: jnp.where(jnp.isnan(x), drawn[name], x) for name, x in source.theta.items()}


def _with_poisson_size(source: TruthSource, key: Array) -> TrueValues:
    assert source.poisson is not None
    for_theta, for_marked, for_size = random.split(key, 3)
    theta, size, marked, log_mean = draw_theta(source, for_theta), source.size, source.marked, None
    if size is None:
        trend = source.surface.trend(theta) if source.surface else None
        log_mean = source.poisson.log_mean(theta, source.surface, trend)
        # A draw at a far greater mean could not be kept, and might never end.
        size = random.poisson(for_size, jnp.minimum(jnp.exp(log_mean), 2.0 * source.M + 100))
        size = size.astype(jnp.int32)
    if source.marks == "all" or source.by_place:
        marked = size if source.marks == "all" else jnp.int32(0)
    elif marked is None:
        others = jnp.maximum(size - source.collared, 0).astype(float)
        by_chance = random.binomial(for_marked, others, theta["psi_marked"][0])
        marked = source.collared + by_chance.astype(jnp.int32)
    most_marked = source.max_marked if source.marks == "unknown" else source.M
    valid = (marked <= size) & (size <= source.M) & (marked <= most_marked)
    size, marked = jnp.minimum(size, source.M), jnp.minimum(marked, most_marked)
    return TrueValues(theta, size, marked, log_mean, valid)


def _with_binomial_sizes(source: TruthSource, key: Array) -> TrueValues:
    for_theta, for_marked, for_size = random.split(key, 3)
    theta, size, marked = draw_theta(source, for_theta), source.size, source.marked

    def real(key: Array, psi: str, first: Array | int, last: int) -> Array:
        """How many of the slots from `first` on hold an animal."""
        present = random.uniform(key, (last,)) < theta[psi][0]
        return (present & (jnp.arange(last) >= first)).sum(dtype=jnp.int32)

    if source.marks == "all" or source.by_place:  # one psi covers all the slots
        size = real(for_size, "psi", 0, source.M) if size is None else size
        # Where marks depend on place, the simulator finds m.
        return TrueValues(theta, size, size if source.marks == "all" else jnp.int32(0))
    if marked is None:
        by_chance = real(for_marked, "psi_marked", source.collared, source.max_marked)
        marked = source.collared + by_chance
    if size is None:
        reserved = source.max_marked if source.marks == "unknown" else marked
        size = marked + real(for_size, "psi", reserved, source.M)
    return TrueValues(theta, size, marked)
