"""Compiling the tests' programs cheaply, and keeping them from piling up."""

import gc
import sys
import time
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import psutil

# XLA's older emitters, with fewer of LLVM's passes, compile a sweep in half the time. Only that of
# a large survey runs slower.
_QUICK_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
_MAX_MAPPINGS = 40_000  # Linux allows a process 65,530, and one test may add thousands
_MAX_GROWTH = 3e9  # bytes
_SECONDS_BETWEEN_LOOKS = 3  # listing the mappings takes longer than most tests


@contextmanager
def compiling_quickly():
    """In this process only. The options that a function is jitted with prevail."""
    from jax._src import compiler  # JAX has no public way to change XLA's options for a while
    from jaxlib import _jax

    from jscr_kernels.compiling import quick_compile_options

    supported = quick_compile_options("cpu")  # later XLAs have dropped the older emitters
    cheaper = {name: value for name, value in _QUICK_OPTIONS.items() if name in supported}
    usual, had_tracebacks = compiler.get_compile_options, _jax.tracebacks_enabled()

    def quick(*arguments, env_options_overrides=None, **named):
        options = cheaper | dict(env_options_overrides or {})
        return usual(*arguments, env_options_overrides=options, **named)

    compiler.get_compile_options = quick
    _jax.set_tracebacks_enabled(False)  # JAX would record the stack at each traced operation
    try:
        yield
    finally:
        compiler.get_compile_options = usual
        _jax.set_tracebacks_enabled(had_tracebacks)


class ProgramLimit:
    """JAX keeps every program, and a process that runs out of mappings for them crashes."""

    def __init__(self):
        self._looked, self._floor = time.process_time(), _resident_bytes()

    def enforce(self):
        if time.process_time() < self._looked + _SECONDS_BETWEEN_LOOKS or "jax" not in sys.modules:
            return
        if _mappings() > _MAX_MAPPINGS or _resident_bytes() > self._floor + _MAX_GROWTH:
            import_module("jscr.mcmc.compilation").clear_programs()
            gc.collect()
            self._floor = _resident_bytes()  # freed memory is reused, but seldom given back
        self._looked = time.process_time()


def _resident_bytes():
    return psutil.Process().memory_info().rss


def _mappings():
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:  # only Linux has the file, and the limit
        return 0
