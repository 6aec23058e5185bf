"""exp and log for the innermost loops on a CPU, where XLA's own take two thirds of the time.

These are as accurate in float32, to two units in the last place, and take about half as long,
because they leave out the handling of infinities and subnormal numbers. In float64, and on
an accelerator, they are JAX's.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, custom_jvp, lax
from numpy.polynomial import Chebyshev, Polynomial

_MANTISSA_BITS = 23
_LOWEST_EXPONENT = -87.0  # exp of which is still a normal number
_LOG_2_HEAD = 355 / 512  # so short that its product with an exponent is exact
_ROOT_HALF = math.sqrt(0.5)


def _interpolated(function: np.ufunc, degree: int, low: float, high: float) -> list[float]:
    """The coefficients of p, from the highest, such that function(x) = x + x^2 p(x)."""
    series = Chebyshev.interpolate(lambda x: (function(x) - x) / x**2, degree, (low, high))
    return series.convert(kind=Polynomial).coef[::-1].tolist()


_EXPM1 = _interpolated(np.expm1, 4, -0.35, 0.36)
_LOG1P = _interpolated(np.log1p, 8, _ROOT_HALF - 1, 2 * _ROOT_HALF - 1)


def _series(coefficients: list[float], x: Array) -> Array:
    total = coefficients[0] * x
    for coefficient in coefficients[1:]:
        total = (total + coefficient) * x
    return x + x * total


def exp(x: Array) -> Array:
    """For x below 88. Below -87, and at -inf, it may give exp(-87), which is 2e-38."""
    return _exp(x) if x.dtype == jnp.float32 else jnp.exp(x)


def log(x: Array) -> Array:
    """For x that is positive, finite and not subnormal."""
    return _log(x) if x.dtype == jnp.float32 else jnp.log(x)


@custom_jvp
def _exp(x: Array) -> Array:
    return lax.platform_dependent(x, cpu=_exp_by_series, default=jnp.exp)


@custom_jvp
def _log(x: Array) -> Array:
    return lax.platform_dependent(x, cpu=_log_by_series, default=jnp.log)


_exp.defjvps(lambda change, value, _: change * value)
_log.defjvps(lambda change, _, x: change / x)


def _exp_by_series(x: Array) -> Array:
    x = lax.select(x < _LOWEST_EXPONENT, jnp.full_like(x, _LOWEST_EXPONENT), x)  # NaN stays
    twos = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = (x - twos * _LOG_2_HEAD) - twos * (math.log(2) - _LOG_2_HEAD)
    # Adding a power of two leaves a whole number in the low bits, sooner than a conversion does.
    biased = lax.bitcast_convert_type(twos + (2.0**_MANTISSA_BITS + 127), jnp.int32)
    power = lax.bitcast_convert_type(biased << _MANTISSA_BITS, jnp.float32)
    return power + power * _series(_EXPM1, rest)


def _log_by_series(x: Array) -> Array:
    bits = lax.bitcast_convert_type(x, jnp.int32)
    twos = (bits - np.float32(_ROOT_HALF).view(np.int32)) >> _MANTISSA_BITS
    near_one = lax.bitcast_convert_type(bits - (twos << _MANTISSA_BITS), jnp.float32)
    return _series(_LOG1P, near_one - 1) + twos.astype(jnp.float32) * math.log(2)
