"""A sum whose number of terms is known only at run time, with a gradient."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def sum_pages(term: Callable[[Array, Any], Array], pages: Array, operands: Any) -> Array:
    """Add up `term(page, operands)` for page = 0, ..., pages - 1, one page in memory at a time.

    Unlike `lax.cond`, a loop of no pages costs nothing under `vmap` either, so this also serves
    for work that is rarely needed. `term` must take every traced value from `operands`.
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
    pages, operands = saved
    leaves, structure = jax.tree.flatten(operands)
    real = {i: x for i, x in enumerate(leaves) if jnp.issubdtype(jnp.result_type(x), jnp.floating)}

    def add_page(page: Array, total: dict[int, Array]) -> dict[int, Array]:
        def on_page(real: dict[int, Array]) -> Array:
            return term(
                page, jax.tree.unflatten(structure, [real.get(i, x) for i, x in enumerate(leaves)])
            )

        return jax.tree.map(jnp.add, total, jax.vjp(on_page, real)[1](cotangent)[0])

    zeros = jax.tree.map(jnp.zeros_like, real)
    total = lax.fori_loop(jnp.int32(0), jnp.asarray(pages, jnp.int32), add_page, zeros)
    return None, jax.tree.unflatten(structure, [total.get(i) for i in range(len(leaves))])


sum_pages.defvjp(_forward, _backward)


def pad_to_multiple(values: Array, multiple: int, axis: int = 0, fill: float = 0) -> Array:
    widths = [(0, 0)] * values.ndim
    widths[axis] = (0, -values.shape[axis] % multiple)
    return jnp.pad(values, widths, constant_values=fill)
