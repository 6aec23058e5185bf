"""Compiled programs that are kept whole, so that a later fit of the same shapes traces nothing.

JAX's own cache is keyed by the traced program, and tracing a sweep takes a second or more. These
are keyed by all that the trace depends on: the source, the versions, JAX's settings, and the
arguments' structure and shapes.
"""

import copyreg
import hashlib
import os
import pickle
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import psutil
from jax.experimental.layout import Layout
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jscr.mcmc.compilation import held_programs, own_cache_folder, without_cache
from jscr.mcmc.devices import cores
from jscr.mcmc.identity import versions
from jscr.mcmc.interrupts import in_threads
from jscr.staging import staging_folder

_MAX_BYTES = 200_000_000
_PACKAGES = "jscr", "jscr_kernels"
_PLAIN = type(None), bool, int, float, str
_wanted_modules: list[str] = []

# JAX 0.12.2 has this singleton in every array's type, and pickles it as a copy. The results of a
# loaded program would then match no other array's type, and could not be carried through a loop.
if pickle.loads(pickle.dumps(Layout.AUTO)) is not Layout.AUTO:
    copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))


class Program:
    """A jitted function on one CPU device, whose compiled code is stored while the cache is on."""

    def __init__(self, name: str, jit: Callable[[], Any]) -> None:
        """`name` must tell it from every other. `jit` makes it, and is called only if need be."""
        self._name, self._jit = name, cache(jit)
        self._loaded: dict[Any, Callable] = {}
        held_programs.append(self._loaded)
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        key = _key(arguments)
        with self._lock:
            if not self.find(*arguments):
                compile_together([(self, arguments)])
            found = self._loaded[key]
        return found(*arguments)

    def find(self, *arguments: Any) -> bool:
        """Whether the code for these arguments is in memory, or could be loaded."""
        key = _key(arguments)
        if key not in self._loaded and jax.config.values["jax_disable_jit"]:
            self._loaded[key] = self._jit()
        if key not in self._loaded and (path := self._path(*key)) and path.exists():
            load = partial(_load, path, jax.tree.structure((arguments, {})))
            with suppress(Exception):  # it is damaged, and is then made afresh
                (self._loaded[key],) = _in_background([load])
        return key in self._loaded

    def results(self, device: Any, *arguments: Any) -> Any:
        """Stand-ins for what it would return, from which another program can be compiled."""
        where = jax.sharding.make_single_device_sharding(device)
        shapes = self._jit().eval_shape(*arguments)
        return jax.tree.map(lambda shape: shape.update(sharding=where), shapes)

    def _compiling(self, arguments: tuple) -> Callable[[], None]:
        """Trace it now. What is returned compiles it, and may run in another thread."""
        key, lowered = _key(arguments), self._jit().lower(*arguments)
        path = self._path(*key)

        def compile_and_store() -> None:
            compiled = self._loaded[key] = lowered.compile()
            if path:
                with suppress(OSError, ValueError, NotImplementedError, pickle.PicklingError):
                    _store(path, pickle.dumps(serialize(compiled)[::2]))

        return compile_and_store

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


def compile_together(calls: Iterable[tuple[Program, tuple]]) -> None:
    """Each program is traced while those before it compile."""
    with without_cache() if own_cache_folder() else nullcontext():
        _in_background(program._compiling(arguments) for program, arguments in calls)


def _key(arguments: tuple) -> tuple[Any, tuple]:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, (jax.enable_x64.value, *map(jax.typeof, leaves))


def _in_background(works: Iterable[Callable[[], Any]]) -> list:
    """This thread makes the works, one after another, and then imports the wanted modules."""
    wide, remaining = jax.enable_x64.value, iter(works)
    ready: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def task(work: Callable[[], Any]) -> Any:
        with jax.enable_x64(wide):  # the setting belongs to a thread
            return work()

    def meanwhile() -> None:
        work = next(remaining, None)
        ready.put(work and partial(task, work))
        if work is None and _wanted_modules:
            with suppress(ImportError):  # whoever needs it will say so
                import_module(_wanted_modules.pop(0))

    try:
        meanwhile()
        return [x for _, x in in_threads(iter(ready.get, None), cores(), meanwhile, 0.01)]
    finally:
        ready.put(None)


def _load(path: Path, arguments: Any) -> Callable:
    content = path.read_bytes()
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        raise ValueError(f"{path} is damaged.")
    with suppress(OSError):
        path.touch()
    code, results = pickle.loads(content[32:])
    if b"lapack_" in code:
        _link_lapack()
    return deserialize_and_load(code, arguments, results, "cpu", jax.devices("cpu")[:1])


@cache
def _link_lapack() -> None:
    """JAX finds LAPACK only when it lowers a call of it. Until then a loaded one is a segfault."""
    matrix = jax.ShapeDtypeStruct((2, 2), "float32")
    jax.jit(jax.lax.linalg.cholesky).trace(matrix).lower(lowering_platforms=("cpu",))


def _store(path: Path, content: bytes) -> None:
    """Whole or not at all, and in place of the programs that were used longest ago."""
    path.parent.mkdir(exist_ok=True)
    with staging_folder(path.parent, ".writing-") as folder:
        (folder / path.name).write_bytes(hashlib.sha256(content).digest() + content)
        (folder / path.name).replace(path)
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
