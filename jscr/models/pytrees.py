"""What every part needs to be an argument of a compiled function."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import numpy as np

T = TypeVar("T")
# A NumPy array or a number while a part is being built, and a JAX array after `on_device`.
Leaf: TypeAlias = Any


def static() -> Any:
    """A field that shapes the compiled program, and so must be hashable."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    return jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))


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


def sum_by(index: Any, values: Any, size: int) -> Any:
    """Floats: for each of `size` places, the sum of the values whose index it is."""
    if isinstance(values, np.ndarray):
        return np.bincount(np.ravel(index), values.ravel(), size).astype(float)
    return jax.ops.segment_sum(values.ravel().astype(float), index.ravel(), size)


def on_device(tree: T, device: Any = None) -> T:
    """Give every leaf the working precision, and 32-bit integers whatever that is."""
    types: dict[str, Any] = {"f": jax.dtypes.canonicalize_dtype(float), "b": bool}

    def convert(leaf: Any) -> np.ndarray:
        values = np.asarray(leaf)
        return values.astype(types.get(values.dtype.kind, np.int32), copy=False)

    return jax.device_put(jax.tree.map(convert, tree), device)
