"""Getting fast code from XLA on a CPU, without changing the settings of anyone else's JAX."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, subjaxprs

T = TypeVar("T")

_CPU_OPTIONS: dict[str, Any] = {
    # Without this, half of an AVX-512 register is idle.
    "xla_cpu_prefer_vector_width": 512,
    # Each of these passes parts a sum from the exponentials that it adds up, which then go through
    # memory. Together they cost a rate sum three to seven times its speed.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}
# These compile some five times faster, to code that is three times slower.
_QUICK_COMPILE_OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}


def quick_compile_options(platform: str) -> dict[str, Any]:
    """For code that takes longer to compile than to run."""
    options = _QUICK_COMPILE_OPTIONS if platform == "cpu" else {}
    return {name: value for name, value in options.items() if _is_known(name, value)}


def compiler_options(platform: str, spare_cores: bool) -> dict[str, Any]:
    """For `jax.jit`: those that this version of XLA knows, since it refuses any other."""
    options = dict(_CPU_OPTIONS) if platform == "cpu" else {}
    if options and not spare_cores:
        options["xla_disable_hlo_passes"] += ",cpu-parallel-task-assigner"
    return {name: value for name, value in options.items() if _is_known(name, value)}


@cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(jnp.negative, compiler_options={name: value}).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def as_one_kernel(work: Callable[[], T]) -> T:
    """Call `work`, and have XLA compile the call whole.

    XLA's CPU runtime dispatches each operation of a loop separately unless the loop touches under
    a kilobyte, which costs several times the arithmetic of a birth or a death. These are the marks
    that it puts on such small loops; unlike its flag for their size, they reach one call only.
    The work must not run under `vmap`. If it sorts or scatters, it is compiled as usual.
    """
    traced, shapes = jax.make_jaxpr(work, return_shape=True)()
    if _needs_the_runtime(traced.jaxpr):
        leaves = jax.core.eval_jaxpr(traced.jaxpr, traced.consts)
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)
    operands = {at: value for at, value in enumerate(traced.consts) if value.size}

    # JAX 0.10's compiler aborts if such a call has an operand that nothing reads. So empty arrays
    # are not passed, a value of each of the others goes into a result that is thrown away, and a
    # barrier keeps XLA from copying constant operands into the call.
    def reading_all(operands: dict[int, Array]) -> tuple[list, Any]:
        known = [
            operands[at] if x.size else jnp.zeros(x.shape, x.dtype)
            for at, x in enumerate(traced.consts)
        ]
        return jax.core.eval_jaxpr(traced.jaxpr, known), sum(map(_first_value, operands.values()))

    result = jax.jit(reading_all)(jax.lax.optimization_barrier(operands))
    leaves, _ = set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)


def as_written(work: Callable[[], T]) -> T:
    """What stands for `as_one_kernel` where that does not apply."""
    return work()


def _needs_the_runtime(jaxpr: Jaxpr) -> bool:
    own = any(step.primitive.name.startswith(("scatter", "sort")) for step in jaxpr.eqns)
    return own or any(map(_needs_the_runtime, subjaxprs(jaxpr)))


def _first_value(values: Array) -> Array:
    if jnp.issubdtype(values.dtype, jax.dtypes.prng_key):
        values = jax.random.key_data(values)
    return values.ravel()[0].astype(jnp.float32)
