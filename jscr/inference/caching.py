"""Compiled code kept on disk, so that a later fit of the same shape need not compile it."""

import hashlib
import os
import platform
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

_MOST_BYTES = 500_000_000


@contextmanager
def compilation_cache() -> Iterator[None]:
    """Turn on JAX's cache for a while, unless the caller has set up one already."""
    folder = None if jax.config.values["jax_compilation_cache_dir"] else _usable_folder()
    if folder is None:
        yield
        return
    wanted = {
        "jax_compilation_cache_dir": str(folder),
        "jax_compilation_cache_max_size": _MOST_BYTES,
        "jax_persistent_cache_min_compile_time_secs": 0.0,
    }
    before = {name: jax.config.values[name] for name in wanted}
    _configure(wanted)
    try:
        with warnings.catch_warnings():
            # JAX then compiles afresh, so only time is lost.
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation")
            yield
    finally:
        _configure(before)


def _configure(values: dict) -> None:
    for name, value in values.items():
        jax.config.update(name, value)
    reset_cache()


def _usable_folder() -> Path | None:
    root = os.environ.get("JSCR_CACHE", platformdirs.user_cache_dir("jscr"))
    if not root:
        return None
    with suppress(OSError):
        folder = Path(root, _processor())
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return folder
    return None


def _processor() -> str:
    """A cluster's nodes share a home folder, but cannot all run one another's code."""
    features = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        features = next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"
