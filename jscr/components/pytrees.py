"""What every part needs to be an argument of a compiled function."""

from dataclasses import dataclass, field
from itertools import chain, count
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np
from jax import Array, random

T = TypeVar("T")


def static() -> Any:
    """A field that shapes the compiled program, and so must be hashable."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    return jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))


def sum_by(index: Any, values: Any, size: int) -> Any:
    """Floats: for each of `size` places, the sum of the values whose index it is."""
    if isinstance(values, np.ndarray):
        return np.bincount(np.ravel(index), values.ravel(), size).astype(float)
    return jax.ops.segment_sum(values.ravel().astype(float), index.ravel(), size)


def on_device(tree: Any, device: Any = None) -> Any:
    return jax.device_put(in_working_types(tree), device)


def in_working_types(tree: Any) -> Any:
    """Give every leaf the working precision, and 32-bit integers whatever that is."""
    types: dict[str, Any] = {"f": jax.dtypes.canonicalize_dtype(float), "b": bool}

    def convert(leaf: Any) -> np.ndarray:
        values = np.asarray(leaf)
        return values.astype(types.get(values.dtype.kind, np.int32), copy=False)

    return jax.tree.map(convert, tree)


class KeyGenerator:
    """Draws from a JAX key by the methods of NumPy's `Generator`, so one simulator serves both."""

    def __init__(self, key: Array) -> None:
        # Folding in a small number would give one of the keys that the first draw splits off.
        self._keys = chain([key], (random.fold_in(key, number) for number in count(2**30)))

    def poisson(self, lam: Array) -> Array:
        return random.poisson(next(self._keys), lam, dtype=np.int32)

    def binomial(self, n: Array | int, p: Array) -> Array:
        if isinstance(n, int) and n == 1:  # far cheaper
            return random.bernoulli(next(self._keys), p).astype(np.int32)
        return random.binomial(next(self._keys), 1.0 * n, p).astype(np.int32)

    def gamma(self, shape: Array | float, scale: Array | float = 1.0, size: Any = None) -> Array:
        size = size or np.broadcast_shapes(np.shape(shape), np.shape(scale))
        return scale * random.gamma(next(self._keys), shape, size)

    def standard_normal(self, size: Any) -> Array:
        return random.normal(next(self._keys), size)

    def random(self, size: Any) -> Array:
        return random.uniform(next(self._keys), size)
