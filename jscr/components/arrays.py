"""Array helpers that serve NumPy and JAX alike, and import no JAX."""

from typing import Any, TypeAlias

import numpy as np

# A NumPy array or a number while a part is being built, and a JAX array after `on_device`.
Leaf: TypeAlias = Any


def bucket(size: int) -> int:
    """The next of 16, 32, 48, 64, 96, 128, 192, ..., so that similar surveys share their shapes."""
    step = max(16, 1 << max(size.bit_length() - 2, 0))
    return max(-(-size // step), 1) * step


def whole_vectors(size: int) -> int:
    """The least multiple of a vector register's 16 lanes that holds this many."""
    return -(-size // 16) * 16


def padded(values: Any, size: int, fill: float = 0, axis: int = 0) -> np.ndarray:
    widths = [(0, 0)] * np.ndim(values)
    widths[axis] = (0, size - np.shape(values)[axis])
    return np.pad(values, widths, constant_values=fill)


def namespace(values: Any) -> Any:
    """NumPy or jax.numpy. Builders that use it serve a user's survey and a traced one alike."""
    return values.__array_namespace__()
