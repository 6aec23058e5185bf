"""The continuous parameters as one unconstrained vector, through NumPyro's transforms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, groupby
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jaxtyping import Float, Int

from jscr.components.arrays import Leaf, array_namespace
from jscr.components.parameters import Factor, Parameter, Predictor, share_key
from jscr.components.priors import Prior
from jscr.components.pytrees import pytree, static

Position = Float[Array, " coordinates"]
Theta = Mapping[str, Leaf]  # a vector for each parameter, and for each factor's shares


@dataclass(frozen=True)
class _Span:
    """Neighbouring entries of one parameter that have the same prior."""

    name: str
    prior: Prior | Factor
    entries: slice
    coordinates: slice
    numbers: Leaf

    @property
    def filled(self) -> Any:
        """The prior, with its numbers."""
        if not isinstance(self.prior, _Blank):
            return self.prior
        return Prior(self.prior.family, tuple(self.numbers[at] for at in self.prior.arguments))

    @property
    def fixed(self) -> float | None:
        return self.filled.fixed if isinstance(self.prior, Prior) else None

    @property
    def size(self) -> int:
        return self.entries.stop - self.entries.start

    @property
    def transform(self) -> Any:
        return _biject_to(self.filled.distribution().support)

    def constrain(self, free: Array) -> Array:
        if self.fixed is not None:
            return jnp.full(self.size, self.fixed, float)
        return self.transform(free)

    def unconstrain(self, values: Array) -> Array:
        return self.transform.inv(values)

    def log_prior(self, free: Array) -> Array:
        return _log_prior(self.filled, self.transform, free)

    def simulate(self, key: Array, given: Array | None) -> Array:
        if self.fixed is not None:
            return jnp.full(self.size, self.fixed, float)
        shape = () if isinstance(self.prior, Factor) else (self.size,)
        return self.filled.distribution().sample(key, shape)


@dataclass(frozen=True)
class _OrderedSpan(_Span):
    """Two free entries, of which the first is a lower limit of the second.

    The Jacobian is triangular, so each entry's own transform gives its term.
    """

    second: Prior

    def constrain(self, free: Array) -> Array:
        first = self.transform(free[0])
        return jnp.stack([first, self._above(first)(free[1])])

    def unconstrain(self, values: Array) -> Array:
        return jnp.stack([self.transform.inv(values[0]), self._above(values[0]).inv(values[1])])

    def log_prior(self, free: Array) -> Array:
        second = _log_prior(self.second, self._above(self.transform(free[0])), free[1])
        return super().log_prior(free[0]) + second

    def simulate(self, key: Array, given: Array | None) -> Array:
        from jscr.components.cut_off import by_rejection

        known = jnp.full(2, jnp.nan) if given is None else given

        def draw(key: Array) -> Array:
            pairs = zip((self.prior, self.second), random.split(key), strict=True)
            drawn = jnp.stack([prior.distribution().sample(own) for prior, own in pairs])
            return jnp.where(jnp.isnan(known), drawn, known)

        return by_rejection(key, draw, lambda x: (x[0] < x[1]) | ~jnp.isnan(known).any())

    def _above(self, first: Array) -> Any:
        from jscr.components.cut_off import between

        low, high = self.second.bounds
        return _biject_to(between(jnp.maximum(first, low), high))


def _biject_to(support: Any) -> Any:
    from numpyro.distributions import biject_to  # which only tracing needs

    return biject_to(support)


def _log_prior(prior: Prior | Factor, transform: Any, free: Array) -> Array:
    value = transform(free)
    log_density = prior.distribution().log_prob(value)
    return (log_density + transform.log_abs_det_jacobian(free, value)).sum()


@dataclass(frozen=True)
class _Blank(Prior):
    """A prior whose arguments are positions in `Layout.numbers`."""


@pytree
class Layout:
    """Where each free parameter lies in the vector that the samplers move, and its prior there."""

    parameters: tuple[Parameter, ...] = static()
    factors: tuple[Factor, ...] = static()
    numbers: Leaf = None

    def with_numbers_apart(self) -> "Layout":
        """With its priors' numbers as a leaf, so that one program serves other numbers too.

        The priors in its `parameters` are then of no use to anyone else.
        """
        numbers: list[float] = []

        def blank(prior: Prior) -> Prior:
            if not prior.can_be_traced:
                return prior
            numbers.extend(prior.arguments)
            return _Blank(prior.family, tuple(range(len(numbers)))[-len(prior.arguments) :])

        def blanked(parameter: Parameter) -> Parameter:
            runs = ([blank(prior)] * len(list(same)) for prior, same in groupby(parameter.priors))
            return replace(parameter, priors=tuple(chain.from_iterable(runs)))

        parameters = tuple(x if x.order else blanked(x) for x in self.parameters)
        return Layout(parameters, self.factors, np.array(numbers, float))

    @cached_property
    def _spans(self) -> tuple[_Span, ...]:
        found: list[_Span] = []

        def places(first: int, size: int, free: int) -> tuple[slice, slice]:
            start = found[-1].coordinates.stop if found else 0
            return slice(first, first + size), slice(start, start + free)

        def add(name: str, prior: Prior | Factor, first: int, size: int, free: int) -> None:
            found.append(_Span(name, prior, *places(first, size, free), self.numbers))

        for parameter in self.parameters:
            if parameter.is_coupled:
                lower, upper = parameter.priors
                found.append(_OrderedSpan(parameter.name, lower, *places(0, 2, 2), None, upper))
                continue
            first = 0
            for prior, same in groupby(parameter.priors):
                size = len(list(same))
                add(parameter.name, prior, first, size, size if prior.fixed is None else 0)
                first += size
        for factor in self.factors:
            add(share_key(factor), factor, 0, len(factor.levels), len(factor.levels) - 1)
        return tuple(found)

    @cached_property
    def _free(self) -> tuple[_Span, ...]:
        return tuple(s for s in self._spans if s.coordinates.stop > s.coordinates.start)

    @property
    def size(self) -> int:
        return self._spans[-1].coordinates.stop

    @property
    def names(self) -> tuple[str, ...]:
        """The keys of a `Theta`."""
        return tuple(dict.fromkeys(span.name for span in self._spans))

    def coordinates(self, *names: str | None) -> tuple[int, ...]:
        chosen = [span.coordinates for span in self._free if span.name in names]
        return tuple(at for part in chosen for at in range(part.start, part.stop))

    def constrain(self, position: Position) -> dict[str, Array]:
        return self._joined([s.constrain(position[s.coordinates]) for s in self._spans])

    def unconstrain(self, theta: Theta) -> Position:
        parts = [s.unconstrain(theta[s.name][s.entries]) for s in self._free]
        return jnp.concatenate([jnp.zeros(0), *parts])

    def log_prior(self, position: Position) -> list[Array]:
        """Terms that add up to the density of the position, Jacobians included."""
        return [span.log_prior(position[span.coordinates]) for span in self._free]

    @cached_property
    def exchange(self) -> np.ndarray | None:
        """The matrix that exchanges a mixture's levels in all but its ordered parameter.

        With the levels the wrong way round, the order holds a search or a chain where the ordered
        pair are equal, and this is the way out. It is its own inverse, so its Jacobian is 1. It is
        None unless two parameters use the mixture.
        """
        at = {
            (s.name, s.entries.start + step): s.coordinates.start + step
            for s in self._free
            for step in range(s.coordinates.stop - s.coordinates.start)
        }
        matrix = np.eye(self.size)
        for parameter in self.parameters:
            for entry, reference, is_difference in parameter.contrasts:
                if (parameter.name, entry) in at and reference in at:
                    pair = [at[reference], at[parameter.name, entry]]
                    matrix[np.ix_(pair, pair)] = (
                        [[1, 1], [0, -1]] if is_difference else 1 - np.eye(2)
                    )
        if (matrix == np.eye(self.size)).all():
            return None
        (share,) = self.coordinates(*(share_key(x) for x in self.factors if not x.recorded))
        matrix[share, share] = -1
        return matrix

    def exchanged(self, positions: Leaf) -> Leaf:
        """By `exchange`, which must not be None. An accelerator would round a matrix product."""
        return (positions[..., None, :] * self.exchange).sum(-1)

    def second_start(self, peak: Leaf, start: Leaf) -> Leaf:
        """For a search: the mixture's levels the other way round, and its ordered pair apart."""
        ordered = self.coordinates(*(p.name for p in self.parameters if p.order))
        is_ordered = np.isin(np.arange(self.size), ordered)
        return array_namespace(peak).where(is_ordered, start, self.exchanged(peak))

    def scalar(self, name: str, coordinate: Array) -> Array:
        """A lone parameter's value, from its coordinate."""
        return self._lone(name).constrain(coordinate)

    def scalar_log_prior(self, name: str, value: Array) -> Array:
        """The density of a lone parameter's value, and not of its coordinate."""
        distribution = self._lone(name).filled.distribution()
        return jnp.where(distribution.support(value), distribution.log_prob(value), -jnp.inf)

    def scalar_coordinate(self, name: str, value: Array) -> Array:
        """The inverse of `scalar`. It is not finite outside the prior's support."""
        support = self._lone(name).filled.distribution().support
        return jnp.where(support(value), _biject_to(support).inv(value), jnp.nan)

    def with_scalar(self, position: Position, name: str, value: Array) -> Position:
        """A value that rounding has put on the prior's bound leaves the position as it was."""
        coordinate = self.scalar_coordinate(name, value)
        chosen = jnp.arange(len(position)) == self.coordinates(name)[0]
        return jnp.where(chosen & jnp.isfinite(coordinate), coordinate, position)

    def simulate(self, key: Array, given: Theta | None = None) -> dict[str, Array]:
        """A draw from the priors. An ordered entry is conditional on its fellow, if that is given.

        `given` is NaN where a value is not known.
        """
        given, keys = given or {}, random.split(key, len(self._spans))
        return self._joined(
            [s.simulate(own, given.get(s.name)) for own, s in zip(keys, self._spans, strict=True)]
        )

    def _lone(self, name: str) -> _Span:
        (span,) = (span for span in self._free if span.name == name)
        return span

    def _joined(self, parts: list[Array]) -> dict[str, Array]:
        by_name: dict[str, list[Array]] = {}
        for span, part in zip(self._spans, parts, strict=True):
            by_name.setdefault(span.name, []).append(part)
        return {name: jnp.concatenate(pieces) for name, pieces in by_name.items()}


@pytree
class LinearPredictor:
    """A `Predictor` as a pytree. Called with a `Theta` of either library, it gives its values."""

    level: Leaf
    matrix: Leaf
    row: Int[Leaf, "#classes #groups #traps"]
    random_level: Int[Leaf, "values terms"] | None
    link: str = static()
    baseline: str = static()
    coefficients: str | None = static()
    random: tuple[str, ...] = static()  # the keys of the sds and of the deviates, if there are any

    @classmethod
    def of(cls, predictor: Predictor, row: np.ndarray) -> "LinearPredictor":
        coefficients = predictor.coefficients.name if predictor.coefficients else None
        matrix, name = np.asarray(predictor.matrix, float), predictor.baseline.name
        effects = predictor.random
        levels, keys = (
            (effects.level, (effects.sd.name, effects.deviates.name)) if effects else (None, ())
        )
        return cls(predictor.level, matrix, row, levels, predictor.link, name, coefficients, keys)

    @property
    def names(self) -> tuple[str | None, ...]:
        return self.baseline, self.coefficients, *self.random

    def __call__(self, theta: Theta) -> Float[Array, "#classes #groups #traps"]:
        levels = theta[self.baseline]
        xp = array_namespace(levels)
        shifts = [(self.matrix * theta[self.coefficients]).sum(-1)] if self.coefficients else []
        if self.random:
            sd, deviates = (theta[key] for key in self.random)
            shifts.append((sd * deviates[self.random_level]).sum(-1))
        if not shifts and len(levels) == 1:
            return xp.broadcast_to(levels[0], self.row.shape)
        values = levels[self.level]
        if shifts:
            shift, log = sum(shifts[1:], shifts[0]), self.link == "log"
            values = values * xp.exp(shift) if log else xp.expit(xp.logit(values) + shift)
        return values[self.row]
