"""The rate sum against NumPy, and against bare exponentials."""

import os
import timeit
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.measures import Row, apart

_ANIMALS_IN_CACHE = 32


def rates(device: str) -> Iterator[Row]:
    for animals, side in ((200, 10), (2_000, 32), (20_000, 100)):
        yield apart(time_rate_sums, animals, side, device)


def time_rate_sums(animals: int, side: int, device: str) -> Row:
    """Millions of pairs per second, in float32 and on one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax

    from jscr_kernels.compiling import compiler_options
    from jscr_kernels.rates import rate_sums
    from jscr_kernels.windows import trap_windows

    traps = np.indices((side, side), np.float32).reshape(2, -1).T
    centers = np.random.default_rng(1).uniform(0, side - 1, (animals, 2)).astype(np.float32)
    sigma, pairs = 0.64, animals * len(traps)

    def with_numpy() -> np.ndarray:
        (x, y), sums = np.ascontiguousarray(traps.T), np.zeros(len(traps), np.float32)
        for page in np.array_split(centers, animals // _ANIMALS_IN_CACHE):
            squares = (page[:, :1] - x) ** 2 + (page[:, 1:] - y) ** 2
            # NumPy is many times slower where the result underflows.
            sums += np.exp(np.maximum(squares * (-0.5 / sigma**2), -80)).sum(0)
        return sums

    compiled = jax.jit(rate_sums, compiler_options=compiler_options(device, spare_cores=False))
    windows = trap_windows(traps, [[0, 0], [side, side]], sigma)
    *given, windows = jax.device_put((centers, traps, sigma, 1.0, windows), jax.devices(device)[0])
    for chosen in (None, windows):
        np.testing.assert_allclose(compiled(*given, chosen), with_numpy(), rtol=1e-3, atol=1e-5)
    exponents = np.linspace(-20, 0, 4096, dtype=np.float32).repeat(8)
    out = np.empty_like(exponents)
    return {
        "animals": animals,
        "traps": len(traps),
        "bare_exponentials": _millions(len(out), lambda: np.exp(exponents, out=out)),
        "numpy": _millions(pairs, with_numpy),
        "jscr": _millions(pairs, lambda: compiled(*given, None).block_until_ready()),
        "jscr_with_windows": _millions(
            pairs, lambda: compiled(*given, windows).block_until_ready()
        ),
    }


def _millions(size: int, work: Callable[[], object]) -> float:
    timer = timeit.Timer(work)
    calls, _ = timer.autorange()
    return size * calls / min(timer.repeat(3, calls)) / 1e6
