"""Running a loop of small operations on a CPU as one compiled kernel."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata


def as_one_kernel(function: Callable[..., Any], *operands: Any) -> Any:
    """Call the function, and have XLA compile the call whole.

    XLA's CPU runtime dispatches each operation of a loop separately unless the loop touches under
    a kilobyte, which costs several times the arithmetic of a birth or a death. These are the marks
    that it puts on such small loops; unlike its flag for their size, they reach one call only.
    The function must not sort, scatter, close over a traced value or run under `vmap`.
    """
    leaves, structure = jax.tree.flatten(operands)
    filled = {at: leaf for at, leaf in enumerate(leaves) if leaf.size}

    # JAX 0.10's compiler aborts if such a call has an operand that nothing reads. So empty arrays
    # are not passed, and a value of each of the others goes into a result that is thrown away.
    def reading_all(filled: dict[int, Array]) -> tuple[Any, Array]:
        whole = [filled[at] if x.size else jnp.zeros(x.shape, x.dtype) for at, x in enumerate(leaves)]
        return function(*structure.unflatten(whole)), sum(map(_first_value, filled.values()))  # type: ignore[return-value]

    result = jax.jit(reading_all)(filled)
    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")[0]


def _first_value(values: Array) -> Array:
    if jnp.issubdtype(values.dtype, jax.dtypes.prng_key):
        values = jax.random.key_data(values)
    return values.ravel()[0].astype(jnp.float32)
