"""Differentiable sums whose number of terms is known only at run time, and padding for them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jscr_kernels.compiling import as_one_kernel


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def sum_pages(term: Callable[[Array, Any], Array], pages: Array, operands: Any) -> Array:
    """Sum `term(page, operands)` over page = 0, ..., pages - 1, one page in memory at a time.

    A page is one fixed-size chunk of the work. JAX cannot differentiate a loop of traced length in
    reverse mode, so the custom VJP loops over the pages again. There is no forward-mode derivative.

    Unlike an untaken branch of `lax.cond`, a loop of zero pages is free under `vmap` too, so this
    also suits work that is rarely needed.

    Args:
        term: Returns an array of the same shape for every page. It must take every traced value
            from `operands`, and close over none.
        pages: The number of terms, a scalar that may be traced.
        operands: A pytree. Its floating-point leaves are differentiable.

    Returns:
        The sum, with the shape of one term. It is zero if `pages` is 0.
    """
    shape = jax.eval_shape(term, jnp.int32(0), operands)
    return lax.fori_loop(
        jnp.int32(0),
        jnp.asarray(pages, jnp.int32),
        lambda page, total: total + term(page, operands),
        jnp.zeros(shape.shape, shape.dtype),
    )


def _forward(term: Callable, pages: Array, operands: Any) -> tuple[Array, tuple[Array, Any]]:
    return sum_pages(term, pages, operands), (pages, operands)


def _backward(term: Callable, saved: tuple[Array, Any], cotangent: Array) -> tuple[None, Any]:
    return None, _pulled_back(term, *saved, lambda _: cotangent)


def _pulled_back(term: Callable, pages: Array, operands: Any, cotangent: Callable) -> Any:
    """The operands' cotangents, from a function that gives each page's."""
    leaves, structure = jax.tree.flatten(operands)
    floats = {
        i: x for i, x in enumerate(leaves) if jnp.issubdtype(jnp.result_type(x), jnp.floating)
    }

    def add_page(page: Array, total: dict[int, Array]) -> dict[int, Array]:
        def on_page(floats: dict[int, Array]) -> Array:
            return term(
                page,
                jax.tree.unflatten(structure, [floats.get(i, x) for i, x in enumerate(leaves)]),
            )

        return jax.tree.map(jnp.add, total, jax.vjp(on_page, floats)[1](cotangent(page))[0])

    zeros = jax.tree.map(jnp.zeros_like, floats)
    total = lax.fori_loop(jnp.int32(0), jnp.asarray(pages, jnp.int32), add_page, zeros)
    return jax.tree.unflatten(structure, [total.get(i) for i in range(len(leaves))])


sum_pages.defvjp(_forward, _backward)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def stack_pages(
    term: Callable[[Array, Any], Array], room: int, pages: Array, operands: Any
) -> Array:
    """As `sum_pages`, but the terms are stacked along a new first axis, and padded to `room`.

    It is for one chain on a CPU.
    """
    shape = jax.eval_shape(term, jnp.int32(0), operands)

    def add_page(page: Array, stack: Array) -> Array:
        return lax.dynamic_update_index_in_dim(stack, term(page, operands), page, 0)

    blank, pages = jnp.zeros((room, *shape.shape), shape.dtype), jnp.asarray(pages, jnp.int32)
    return as_one_kernel(lambda: lax.fori_loop(jnp.int32(0), pages, add_page, blank))


stack_pages.defvjp(
    lambda term, room, *given: (stack_pages(term, room, *given), given),
    lambda term, _, given, stack: (None, _pulled_back(term, given[0], given[1], stack.__getitem__)),
)


def pad_to_multiple(values: Array, multiple: int, axis: int = 0, fill: float = 0) -> Array:
    """Pad the end of an axis so that its length is a multiple of `multiple`.

    Args:
        values: The array to pad.
        multiple: What the new length must be divisible by.
        axis: The axis to pad.
        fill: The value of the new entries.

    Returns:
        The array with 0 to `multiple - 1` more entries along `axis`.
    """
    widths = [(0, 0)] * values.ndim
    widths[axis] = (0, -values.shape[axis] % multiple)
    return jnp.pad(values, widths, constant_values=fill)
