"""Where animals' centres are, as a history likelihood sees them.

A sampler with latent centres gives each animal one, and summing the centres out gives it many. The
likelihood is written once, against `Distances`, and each of its users supplies a subclass.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jscr.surveys.traps.model.detection import Detection, Values
from jscr_kernels.near_pairs import near_sums
from jscr_kernels.rates import sum_over_traps
from jscr_kernels.subsets import Subset
from jscr_kernels.windows import Windows

# Something for each centre, whoever's it is.
Table = Float[Array, "*centers rows #classes"]


class Owners(NamedTuple):
    """The centres of the animals that some entries belong to. They broadcast with the entries."""

    x: Any
    y: Any
    # `look_up(table, row)` gives (#classes, *row's shape): those rows, at each entry's centre.
    look_up: Callable[[Any, Any], Any]

    def squared_distances(self, xy: Any) -> Any:
        """To a point for each entry, whose first axis is of x and y."""
        return (self.x - xy[0]) ** 2 + (self.y - xy[1]) ** 2


class Distances(ABC):
    """Some centres, and which of them each animal may have.

    Results by centre have the centres' axes first. Results by animal are by each pair of an animal
    and a centre that it may have. The last axis of both is of the classes, and may have length 1.
    """

    @abstractmethod
    def sum_over_traps(self, term: Callable, by_trap: Any, shared: Any) -> Any:
        """By centre: `term(squared distances, by_trap, shared)` summed over its last axis.

        That axis runs over traps in the distances, in the leaves of `by_trap`, and in the term,
        which is by (..., #classes, traps). It must vanish beyond the detection function's reach.
        """

    @abstractmethod
    def at_centers(self, function: Callable[[Array], Array]) -> Any:
        """By centre: `function` of some centres (n, 2), whose result has the same first axis."""

    @abstractmethod
    def sum_over_records(self, term: Callable[[Any, Owners], Array], entries: Any) -> Any:
        """By animal: `term(entries, their owners' centres)`, summed over its own entries.

        `entries` is a pytree with an `owner`. The entries run along the last axis of its leaves,
        which may be given one more axis. The term is by (#classes, *the shape of `owner`).
        """

    @abstractmethod
    def weighted_rows(self, table: Table, weights: Float[Array, "animals rows"]) -> Any:
        """By animal: the table's rows at its centre, summed with its own weights."""


class DenseDistances(Distances):
    """In JAX: from each slot's centre to every trap, or to those that are near it."""

    def __init__(
        self,
        detection: Detection,
        values: Values,
        locations: Array,
        windows: Windows | None = None,
        subset: Subset | None = None,
    ) -> None:
        """With a `subset`, the other slots' sums over the traps are 0."""
        self._detection, self._sigma = detection, values.sigma
        self._locations, self._windows, self._subset = locations, windows, subset

    def sum_over_traps(self, term: Callable, by_trap: Any, shared: Any) -> Array:
        detection, sigma = self._detection, self._sigma.max()
        given = partial(summed_term, term), self._locations, detection.traps, by_trap, shared
        if self._subset is None:
            return sum_over_traps(*given, self._windows, sigma)
        return near_sums(*given, detection.function.reach * sigma, self._subset)

    def at_centers(self, function: Callable[[Array], Array]) -> Array:
        return function(self._locations)

    def sum_over_records(self, term: Callable[[Any, Owners], Array], entries: Any) -> Array:
        owner = entries.owner
        at = jnp.take(self._locations, owner, axis=0, mode="clip")
        owners = Owners(
            at[:, 0], at[:, 1], lambda table, row: jnp.moveaxis(table[owner, row], -1, 0)
        )
        return sum_by_owner(owner, term(entries, owners).T, len(self._locations))

    def weighted_rows(self, table: Table, weights: Array) -> Array:
        own = jnp.take(weights, jnp.arange(len(table)), axis=0, mode="fill", fill_value=0)
        return (table * own[..., None]).sum(1)


def summed_term(term: Callable, *arguments: Any) -> Array:
    return term(*arguments).sum(-1)


def sum_by_owner(owner: Array, values: Array, slots: int) -> Array:
    """Each slot's sum of the values along the first axis. Those of later slots are left out."""
    if not is_short(len(owner), slots):
        return jax.ops.segment_sum(values, owner, slots)
    own = owner == jnp.arange(slots).reshape(-1, *[1] * values.ndim)
    return jnp.where(own, values.T, 0).sum(-1)


def is_short(records: int, slots: int) -> bool:
    """Whether records are summed by comparing every pair, which unlike a scatter can be fused."""
    return records * slots <= 2**14
