"""Compiled programs that are kept whole, so that a later fit of the same shapes traces nothing.

JAX's own cache is keyed by the traced program, and tracing a sweep takes a second or more. These
are keyed by all that the trace depends on: the source, the versions, JAX's settings, and the
arguments' structure and shapes.
"""

import hashlib
import os
import pickle
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import psutil
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jscr.mcmc.compilation import held_programs, own_cache_folder, without_cache
from jscr.mcmc.identity import versions
from jscr.mcmc.interrupts import in_threads

_MAX_BYTES = 200_000_000
_PACKAGES = "jscr", "jscr_kernels"
_PLAIN = type(None), bool, int, float, str
_wanted_modules: list[str] = []


class Program:
    """A jitted function on one CPU device, whose compiled code is stored while the cache is on."""

    def __init__(self, name: str, jit: Callable[[], Any]) -> None:
        """`name` must tell it from every other. `jit` makes it, and is called only if need be."""
        self._name, self._jit = name, cache(jit)
        self._loaded: dict[Any, Callable] = {}
        held_programs.append(self._loaded)
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = jax.enable_x64.value, *map(jax.typeof, leaves)
        with self._lock:
            if (found := self._loaded.get((structure, shapes))) is None:
                found = self._loaded[structure, shapes] = self._find(arguments, structure, shapes)
        return found(*arguments)

    def _find(self, arguments: tuple, structure: Any, shapes: tuple) -> Callable:
        if jax.config.values["jax_disable_jit"]:
            return self._jit()
        if (path := self._path(structure, shapes)) is None:
            return _in_background(self._jit().lower(*arguments).compile)
        with suppress(Exception):  # it is missing or damaged, and is then made afresh
            return _in_background(partial(_load, path, jax.tree.structure((arguments, {}))))
        with without_cache():
            compiled = _in_background(self._jit().lower(*arguments).compile)
        with suppress(OSError, ValueError, NotImplementedError, pickle.PicklingError):
            _store(path, pickle.dumps(serialize(compiled)[::2]))
        return compiled

    def _path(self, structure: Any, shapes: tuple) -> Path | None:
        if (folder := own_cache_folder()) is None or (source := _source_digest()) is None:
            return None
        settings = {x: y for x, y in jax.config.values.items() if "cache" not in x}
        around = source, dict(versions()), settings, os.environ.get("XLA_FLAGS")
        try:
            whole = repr((self._name, around, shapes, list(_nodes(structure))))
        except _Foreign:
            return None
        return folder / "programs" / hashlib.sha256(whole.encode()).hexdigest()


@contextmanager
def importing_meanwhile(modules: Iterable[str]) -> Iterator[None]:
    """Import these while a program is compiled or loaded, which leaves Python idle."""
    _wanted_modules[:] = modules
    try:
        yield
    finally:
        _wanted_modules.clear()


def _in_background(work: Callable[[], Any]) -> Any:
    wide = jax.enable_x64.value

    def task() -> Any:
        with jax.enable_x64(wide):  # the setting belongs to a thread
            return work()

    def import_one() -> None:
        with suppress(IndexError, ImportError):  # whoever needs it will say so
            import_module(_wanted_modules.pop(0))

    return dict(in_threads([task], 1, import_one, seconds_between_looks=0.01))[0]


def _load(path: Path, arguments: Any) -> Callable:
    content = path.read_bytes()
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        raise ValueError(f"{path} is damaged.")
    with suppress(OSError):
        path.touch()
    code, results = pickle.loads(content[32:])
    return deserialize_and_load(code, arguments, results, "cpu", jax.devices("cpu")[:1])


def _store(path: Path, content: bytes) -> None:
    """Whole or not at all, and in place of the programs that were used longest ago."""
    path.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        Path(folder, path.name).write_bytes(hashlib.sha256(content).digest() + content)
        Path(folder, path.name).replace(path)
    files, total = {x: x.stat() for x in path.parent.iterdir() if x.is_file()}, 0
    for file in sorted(files, key=lambda x: -files[x].st_mtime):
        if (total := total + files[file].st_size) > _MAX_BYTES:
            file.unlink()


@cache
def _source_digest() -> str | None:
    """None where the files may not be the code that is running."""
    digest, began = hashlib.sha256(), psutil.Process().create_time()
    try:
        for package in _PACKAGES:
            files = sorted(Path(str(import_module(package).__file__)).parent.rglob("*.py"))
            if not files or any(file.stat().st_mtime > began + 1 for file in files):
                return None
            for file in files:
                digest.update(file.read_bytes())
    except OSError:
        return None
    return digest.hexdigest()


class _Foreign(Exception):
    """A part whose code is not jscr's, such as a user's detection function, could have changed."""


def _nodes(structure: Any) -> Iterator[Any]:
    yield _described(structure.node_data()), len(structure.children())
    for child in structure.children():
        yield from _nodes(child)


def _described(value: Any) -> Any:
    """As plain values whose `repr` is whole, and the same in every process."""
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, type):
        package = value.__module__.partition(".")[0]
        if package not in ("builtins", *_PACKAGES):
            raise _Foreign
        return value.__module__, value.__qualname__
    if isinstance(value, tuple | list):
        parts: Any = value
    elif isinstance(value, dict):
        parts = value.items()
    elif is_dataclass(value):
        parts = (getattr(value, x.name) for x in fields(value))
    elif hasattr(value, "__dict__") and type(value).__module__ != "builtins":
        parts = vars(value).items()
    else:
        raise _Foreign
    return _described(type(value)), *map(_described, parts)
