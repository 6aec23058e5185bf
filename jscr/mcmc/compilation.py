"""Compiled programs: the cache on disk, a bound on those in memory, and quick compilation."""

import hashlib
import os
import platform
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from jscr.mcmc.devices import default_platform
from jscr.staging import staging_folder
from jscr_kernels.compiling import quick_compile_options

_MAX_BYTES = 300_000_000
# JAX keeps an entry as MODULE-HASH-cache, and the time of its last use as MODULE-HASH-atime.
_ENTRY, _LAST_USE = "-cache", "-atime"
_FAILURE = "Error (reading|writing) persistent compilation cache entry for '(.*?)'"
# JAX keeps the programs of every shape of problem. A fit's hold some 620 memory mappings, and Linux
# allows a process 65,530.
_MAX_PROBLEMS = 10
_COMPILED = "/jax/core/compile/backend_compile_duration"  # also for one read from the disk cache
_problems = 0  # that have compiled something since JAX's caches were last cleared
_own_folder: Path | None = None
held_programs: list[dict] = []  # beside JAX's own, and cleared with them


@contextmanager
def compilation_cache() -> Iterator[None]:
    """Turn on JAX's cache for a while, unless the caller has set up one already."""
    global _own_folder
    folder = None if jax.config.values["jax_compilation_cache_dir"] else _usable_folder()
    if folder is None:
        yield
        return
    wanted = {
        "jax_compilation_cache_dir": str(folder),
        "jax_compilation_cache_max_size": _MAX_BYTES,
        "jax_persistent_cache_min_compile_time_secs": 0.0,
    }
    before = {name: jax.config.values[name] for name in wanted}
    _configure(wanted)
    _own_folder = folder
    try:
        with _repairing(folder):
            yield
    finally:
        _own_folder = None
        _configure(before)


def own_cache_folder() -> Path | None:
    """That of `compilation_cache`, while it is on."""
    return _own_folder


@contextmanager
def without_cache() -> Iterator[None]:
    """For a program that is stored otherwise. XLA cannot store again one that it has read."""
    before = jax.config.values["jax_enable_compilation_cache"]
    _configure({"jax_enable_compilation_cache": False})
    try:
        yield
    finally:
        _configure({"jax_enable_compilation_cache": before})


@contextmanager
def _repairing(folder: Path) -> Iterator[None]:
    """JAX writes an entry in place and never replaces one, so one cut short would stay broken.

    It warns of an entry that it cannot read, then compiles afresh, and writes if the entry is gone.
    """
    _restore_last_uses(folder)
    with warnings.catch_warnings():
        show = warnings.showwarning

        def repair_or_show(message: Warning | str, *rest: Any, **named: Any) -> None:
            if not (failure := re.match(_FAILURE, str(message))):
                show(message, *rest, **named)
            elif failure[1] == "reading":
                _remove_last_used(folder, failure[2])

        warnings.filterwarnings("always", _FAILURE)
        warnings.showwarning = repair_or_show
        yield


def _restore_last_uses(folder: Path) -> None:
    """One entry without its time of last use stops JAX from writing any other."""
    with suppress(OSError):
        names = set(os.listdir(folder))
        for key in (name.removesuffix(_ENTRY) for name in names if name.endswith(_ENTRY)):
            if key + _LAST_USE not in names:
                (folder / (key + _LAST_USE)).touch()  # which JAX reads as long ago


def _remove_last_used(folder: Path, module: str) -> None:
    """The warning names only the module, but JAX has just noted its use of the entry."""
    with suppress(OSError, ValueError):
        uses = folder.glob(f"{module}-*{_LAST_USE}")
        last = max(uses, key=lambda path: int.from_bytes(path.read_bytes(), "little"))
        last.with_name(last.name.removesuffix(_LAST_USE) + _ENTRY).unlink(missing_ok=True)
        last.unlink()


def _configure(values: dict) -> None:
    for name, value in values.items():
        jax.config.update(name, value)
    reset_cache()


def _usable_folder() -> Path | None:
    root = os.environ.get("JSCR_CACHE", platformdirs.user_cache_dir("jscr"))
    if not root:
        return None
    with suppress(OSError):
        folder = Path(os.path.expanduser(root), _processor())
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with staging_folder(folder, ".probe-"):
            return folder
    return None


def _processor() -> str:
    """A cluster's nodes share a home folder, but cannot all run one another's code."""
    features = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        features = next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"


@contextmanager
def bounded_programs() -> Iterator[None]:
    """For the work on one problem. Work that finds its programs compiled does not count."""
    global _problems
    if _problems >= _MAX_PROBLEMS:
        clear_programs()
        _problems = 0
    held = sum(map(len, held_programs))
    events: set[str] = set()

    def note(event: str, duration_secs: float, **_: Any) -> None:
        events.add(event)

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
        _problems += _COMPILED in events or sum(map(len, held_programs)) > held


def clear_programs() -> None:
    jax.clear_caches()
    for programs in held_programs:
        programs.clear()


def jit_quickly(function: Callable) -> Callable:
    return jax.jit(function, compiler_options=quick_compile_options(default_platform()))
