"""Entries of an array, in hot code. With no negative index to allow for, XLA does less."""

from jax import Array, lax


def get(values: Array, at: Array, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(values, at, axis, keepdims=False, allow_negative_indices=False)


def put(values: Array, at: Array, value: Array) -> Array:
    value = value.astype(values.dtype)
    return lax.dynamic_update_index_in_dim(values, value, at, 0, allow_negative_indices=False)


def entries(values: Array, at: Array) -> Array:
    """`values[at]`, for indices that are sure to be within bounds."""
    return values.at[at].get(mode="promise_in_bounds", wrap_negative_indices=False)
