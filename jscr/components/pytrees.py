"""What every part needs to be an argument of a compiled function."""

from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np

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
    """Give every leaf the working precision, and 32-bit integers whatever that is."""
    types: dict[str, Any] = {"f": jax.dtypes.canonicalize_dtype(float), "b": bool}

    def convert(leaf: Any) -> np.ndarray:
        values = np.asarray(leaf)
        return values.astype(types.get(values.dtype.kind, np.int32), copy=False)

    return jax.device_put(jax.tree.map(convert, tree), device)
