"""Animals that stand somewhere on each occasion, and the counts of them in plots.

A cell is one plot on one occasion, numbered plot * occasions + occasion. The last plot stands for
everywhere else, and also holds the animals that are not available and the spare slots.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int


class Paths(NamedTuple):
    """The animals come before the spare slots. Places after an animal's stay mean nothing."""

    centers: Any  # (slots, ...)
    stays: Int[Array, " slots"]  # the occasions for which each is available; 0 in a spare slot
    places: Any  # (occasions, slots, ...)
    plots: Int[Array, "occasions slots"]  # that the places lie in

    @property
    def size(self) -> Array:
        return (self.stays > 0).sum(dtype=jnp.int32)

    @property
    def available(self) -> Bool[Array, "occasions slots"]:
        return jnp.arange(len(self.plots))[:, None] < self.stays

    def take(self, slots: Array | slice) -> "Paths":
        centers, stays, places, plots = self
        return Paths(centers[slots], stays[slots], places[:, slots], plots[:, slots])

    def placed(self, where: Bool[Array, "occasions slots"], other: "Paths") -> "Paths":
        """With the other's places on some occasions."""
        wide = where.reshape(where.shape + (1,) * (self.places.ndim - 2))
        return self._replace(
            places=jnp.where(wide, other.places, self.places),
            plots=jnp.where(where, other.plots, self.plots),
        )


class Trials(NamedTuple):
    """With n animals in a cell, its likelihood is miss^n times n! / (n - seen)! for each trial."""

    seen: Int[Array, "cells trials"]
    log_miss: Float[Array, " cells"]  # of all the cell's trials

    def cells(self, plots: Int[Array, " occasions"], stay: Array | int) -> Array:
        """Those of one animal."""
        occasion = jnp.arange(len(plots), dtype=jnp.int32)
        elsewhere = len(self.log_miss) - len(plots)
        return occasion + jnp.where(occasion < stay, plots * len(plots), elsewhere)

    def log_ratios(self, occupancy: Array, old: Array, new: Array) -> Float[Array, " occasions"]:
        """Of the likelihood on each occasion, if one animal goes from the old cells to the new."""
        gain = self._log_growth(new, _at(occupancy, new) + 1)
        return jnp.where(old == new, 0, gain - self._log_growth(old, _at(occupancy, old)))

    def _log_growth(self, cells: Array, size: Array) -> Array:
        """From size - 1 animals to size. It is infinite where all of them were seen."""
        unseen = size[:, None] - _at(self.seen, cells)
        shares = unseen.astype(self.log_miss.dtype) / size[:, None]
        return _at(self.log_miss, cells) - jnp.log(shares).sum(-1)


def occupancy_of(paths: Paths, plots: int) -> Int[Array, " cells"]:
    """How many slots are in each cell. `plots` does not count the last."""
    occasions = len(paths.plots)
    cells = jnp.where(paths.available, paths.plots, plots) * occasions
    cells += jnp.arange(occasions, dtype=jnp.int32)[:, None]
    return jnp.zeros((plots + 1) * occasions, jnp.int32).at[cells].add(1)


def shifted(occupancy: Array, old: Array, new: Array) -> Array:
    """After one animal has gone from the old cells to the new. It needs no scatter."""
    cells, occasions = jnp.concatenate([old, new]), len(old)

    def count(at: Array, occupancy: Array) -> Array:
        cell = get(cells, at)
        return put(occupancy, cell, get(occupancy, cell) + jnp.where(at < occasions, -1, 1))

    changes = jnp.where((old != new).any(), 2 * occasions, 0)
    return lax.fori_loop(0, changes, count, occupancy)


def get(values: Array, at: Array) -> Array:
    return lax.dynamic_index_in_dim(values, at, keepdims=False, allow_negative_indices=False)


def put(values: Array, at: Array, value: Array) -> Array:
    value = value.astype(values.dtype)
    return lax.dynamic_update_index_in_dim(values, value, at, 0, allow_negative_indices=False)


def _at(values: Array, cells: Array) -> Array:
    return values.at[cells].get(mode="promise_in_bounds", wrap_negative_indices=False)
