"""Output streams that ignore write errors, so that a closed pipe or full disk cannot end a run."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any


class _Tolerant:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with suppress(OSError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def tolerant(stream: Any) -> Any:
    """Wrap a stream so that output which cannot be written is dropped. None stays None."""
    return None if stream is None else _Tolerant(stream)


@contextmanager
def tolerant_output() -> Iterator[None]:
    """Make stdout and stderr tolerant, for a command whose real output is its files."""
    with redirect_stdout(tolerant(sys.stdout)), redirect_stderr(tolerant(sys.stderr)):
        yield
