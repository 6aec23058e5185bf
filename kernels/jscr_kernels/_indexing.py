"""One entry of an array, in a loop. With no negative index to allow for, XLA does less."""

from jax import Array, lax


def get(values: Array, at: Array, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(values, at, axis, keepdims=False, allow_negative_indices=False)


def put(values: Array, at: Array, value: Array) -> Array:
    value = value.astype(values.dtype)
    return lax.dynamic_update_index_in_dim(values, value, at, 0, allow_negative_indices=False)
