"""XLA options and hints for fast, repeatable code, applied per function and never globally."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, subjaxprs

T = TypeVar("T")
_SIGNALLING_NAN = 0x7F800001  # the bits of a float32 that no sum gives

# In JAX 0.10 this fusion gets some sums of products wrong, where a leading axis has length 1.
_NO_YNN_FUSION = {"xla_cpu_experimental_ynn_fusion_type": ""}
_CPU_OPTIONS: dict[str, Any] = {
    # Without this, half of an AVX-512 register is idle.
    "xla_cpu_prefer_vector_width": 512,
    # Each of these passes stops a reduction from fusing with its exponentials, which are then
    # written to memory. Together they make a rate sum three to seven times slower.
    **_NO_YNN_FUSION,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}
# A GPU would add up a scatter's floats in whatever order its threads came, and one seed would then
# give different draws. With this, XLA sorts them first.
_GPU_OPTIONS: dict[str, Any] = {"xla_gpu_exclude_nondeterministic_ops": True}
# These compile about five times faster, to code that is three times slower.
_QUICK_COMPILE_OPTIONS: dict[str, Any] = {
    **_NO_YNN_FUSION,
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}


def quick_compile_options(platform: str) -> dict[str, Any]:
    """Compiler options for code that takes longer to compile than to run.

    Args:
        platform: "cpu", "gpu" or "tpu".

    Returns:
        The `compiler_options` for `jax.jit`, without any that this version of XLA would reject.
    """
    return _supported({"cpu": _QUICK_COMPILE_OPTIONS, "gpu": _GPU_OPTIONS}.get(platform, {}))


def compiler_options(platform: str, spare_cores: bool) -> dict[str, Any]:
    """Compiler options for code whose run time matters, such as a sweep.

    Args:
        platform: "cpu", "gpu" or "tpu".
        spare_cores: Whether XLA may split one operation among threads. Pass false when every core
            already runs a chain.

    Returns:
        The `compiler_options` for `jax.jit`, without any that this version of XLA would reject.
    """
    options = dict({"cpu": _CPU_OPTIONS, "gpu": _GPU_OPTIONS}.get(platform, {}))
    if platform == "cpu" and not spare_cores:
        options["xla_disable_hlo_passes"] += ",cpu-parallel-task-assigner"
    return _supported(options)


def _supported(options: dict[str, Any]) -> dict[str, Any]:
    """Each trial takes a compilation, so they are first tried together."""
    if not options or _are_supported(*options.items()):
        return dict(options)
    return dict(filter(_are_supported, options.items()))


@cache
def _are_supported(*options: tuple[str, Any]) -> bool:
    try:
        jax.jit(jnp.negative, compiler_options=dict(options)).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def as_one_kernel(work: Callable[[], T]) -> T:
    """Call `work`, and have XLA's CPU backend compile the whole call as one native function.

    The CPU runtime dispatches each operation of a loop separately, unless the loop touches under a
    kilobyte. That overhead is several times the arithmetic of a birth or a death. This sets the
    attributes that XLA itself gives to such small loops. Unlike XLA's flag for the size threshold,
    they affect only this call.

    Args:
        work: A function of no arguments that returns a pytree of arrays. It must not run under
            `vmap`. If it sorts or scatters, it is compiled as usual.

    Returns:
        The result of `work()`.
    """
    traced, shapes = jax.make_jaxpr(work, return_shape=True)()
    if _sorts_or_scatters(traced.jaxpr):
        leaves = jax.core.eval_jaxpr(traced.jaxpr, traced.consts)
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)
    operands = {at: value for at, value in enumerate(traced.consts) if value.size}

    # JAX 0.10's compiler aborts if such a call has an unused operand, as it may once it has been
    # simplified. So empty arrays are not passed, a result seems to depend on one element of every
    # other operand, and a barrier keeps XLA from copying constant operands into the call.
    def use_every_operand(operands: dict[int, Array]) -> list:
        constants = [
            operands[at] if x.size else jnp.zeros(x.shape, x.dtype)
            for at, x in enumerate(traced.consts)
        ]
        leaves = list(jax.core.eval_jaxpr(traced.jaxpr, constants))
        total = sum(map(_first_value, operands.values()), jnp.float32(1))
        never = jax.lax.bitcast_convert_type(total, jnp.int32) == _SIGNALLING_NAN
        at = min(range(len(leaves)), key=lambda at: leaves[at].size or math.inf)
        leaves[at] = jnp.where(never, jnp.zeros_like(leaves[at]), leaves[at])
        return leaves

    result = jax.jit(use_every_operand)(jax.lax.optimization_barrier(operands))
    leaves = set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)


def as_written(work: Callable[[], T]) -> T:
    """Return `work()`. Use it in place of `as_one_kernel` under `vmap` or on an accelerator."""
    return work()


def scan_written_out(step: Callable, start: Any, inputs: Any) -> tuple[Any, Any]:
    """`lax.scan`, whose steps an accelerator's compiler gets one by one, and can fuse across.

    That halves their launches on a GPU. A CPU keeps the loop, or it would take minutes to compile.
    """
    loop = partial(jax.lax.scan, step, start, inputs)
    return jax.lax.platform_dependent(cpu=loop, default=partial(loop, unroll=True))


def read_apart(read: Callable[[Array], T], at: Array) -> T:
    """Return `read(at)`, as an operation of its own, for an index `at` that is not negative.

    XLA fuses a read of an array into each use of what was read. If a loop's step also writes to the
    array, and some use is not sure to come first, it copies the whole array at every step. It
    removes barriers before it decides this, but it cannot see through a loop of one trip.
    """
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(read, at))
    trips = jnp.minimum(at + 1, 1)
    return jax.lax.fori_loop(jnp.zeros_like(at), trips, lambda zero, _: read(at + zero), blank)


def _sorts_or_scatters(jaxpr: Jaxpr) -> bool:
    found = any(step.primitive.name.startswith(("scatter", "sort")) for step in jaxpr.eqns)
    return found or any(map(_sorts_or_scatters, subjaxprs(jaxpr)))


def _first_value(values: Array) -> Array:
    if jnp.issubdtype(values.dtype, jax.dtypes.prng_key):
        values = jax.random.key_data(values)
    return values.ravel()[0].astype(jnp.float32)
