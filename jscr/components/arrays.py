"""Array helpers that serve NumPy and JAX alike, and import no JAX."""

from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np

# A NumPy array or a number while a part is being built, and a JAX array after `on_device`.
Leaf: TypeAlias = Any


def bucket(size: int, per_doubling: int = 2) -> int:
    """The next of 16, 32, 48, 64, 96, 128, 192, ..., so that similar surveys share their shapes."""
    step = max(16, (1 << size.bit_length()) // (2 * per_doubling))
    return max(-(-size // step), 1) * step


def whole_vectors(size: int) -> int:
    """The least multiple of a vector register's 16 lanes that holds this many."""
    return -(-size // 16) * 16


def padded(values: Any, size: int, fill: float = 0, axis: int = 0) -> np.ndarray:
    widths = [(0, 0)] * np.ndim(values)
    widths[axis] = (0, size - np.shape(values)[axis])
    return np.pad(values, widths, constant_values=fill)


class _Namespace:
    """An array library's functions, with its special functions beside them."""

    def __init__(self, *modules: str) -> None:
        self._modules = modules

    def __getattr__(self, name: str) -> Any:
        main, special = self._modules
        module = import_module(main)
        found = getattr(module if hasattr(module, name) else import_module(special), name)
        setattr(self, name, found)
        return found


_NUMPY, _JAX = _Namespace("numpy", "scipy.special"), _Namespace("jax.numpy", "jax.scipy.special")


def quick_functions(*values: Any) -> Any:
    """As `array_namespace`, for the `exp` and `log` of every pair of an animal and a trap."""
    return np if array_namespace(*values) is _NUMPY else import_module("jscr_kernels.elementary")


def array_namespace(*values: Any) -> Any:
    """The array library that suits these values, so that one formula serves JAX and NumPy.

    Args:
        values: Arrays or numbers.

    Returns:
        The functions of `jax.numpy` and `jax.scipy.special` if any of the values is a JAX array,
        and otherwise those of `numpy` and `scipy.special`: `xp.exp` and `xp.gammaln` alike.
    """
    arrays = (x for x in values if hasattr(x, "__array_namespace__"))
    return _NUMPY if all(x.__array_namespace__() is np for x in arrays) else _JAX


def on_the_cpu() -> AbstractContextManager:
    """For JAX's work beside the sampling, which is small, and should leave a GPU alone."""
    import jax

    try:
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out
        return nullcontext()


def on_the_cpu_if_numpy(xp: Any) -> AbstractContextManager:
    """For a call of JAX in a formula that serves both libraries. `xp` is its `array_namespace`."""
    return on_the_cpu() if xp is _NUMPY else nullcontext()
