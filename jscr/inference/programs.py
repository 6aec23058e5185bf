"""A bound on the compiled programs that a process holds in memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

# JAX keeps the programs of every shape of problem. A fit's hold some 620 memory mappings, and Linux
# allows a process 65,530.
_MAX_PROBLEMS = 10
_COMPILED = "/jax/core/compile/backend_compile_duration"  # also for one read from the disk cache

_problems = 0  # that have compiled something since JAX's caches were last cleared


@contextmanager
def bounded_programs() -> Iterator[None]:
    """For the work on one problem. Work that finds its programs compiled does not count."""
    global _problems
    if _problems >= _MAX_PROBLEMS:
        jax.clear_caches()
        _problems = 0
    events: set[str] = set()

    def note(event: str, duration_secs: float, **_: Any) -> None:
        events.add(event)

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
        _problems += _COMPILED in events
